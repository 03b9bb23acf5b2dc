"""The chance that a random strength, or a system of them, bears a random stress."""

import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, check_is_law, expect_between, just_before, parts_of
from jaxrel.numerics.internal import as_float, lazy_filter_jit
from jaxrel.systems._diagrams._structure import Structure
from jaxrel.systems._system import System

Laws = Distribution | Mapping[str, Distribution]


def stress_strength(stress: Distribution, strength: Distribution, *, complement: bool = False) -> jax.Array:
    """The reliability P(stress < strength) for independent laws, or with `complement` the chance of failure.

    It is E F(strength-), where F is the CDF of the stress, so a tie between two point masses is a failure. Either
    probability is computed directly, and keeps its relative accuracy however small it is. The result is differentiable
    in both laws, and NaN if the quadrature does not resolve it.

    >>> from jaxrel import Normal
    >>> f"{stress_strength(Normal(100.0, 3.0), Normal(150.0, 4.0), complement=True):.6e}"
    '7.619853e-24'
    """
    for law in (stress, strength):
        check_is_law("stress_strength", law)
    return _probability(stress, strength, bool(complement))


@lazy_filter_jit
def _probability(stress: Distribution, strength: Distribution, complement: bool) -> jax.Array:
    if any(jax.eval_shape(type(law).logsf, law, 1.0).shape for law in (stress, strength)):
        raise ValueError("stress_strength takes single laws: use jax.vmap or batch for arrays of parameters")
    atoms = atoms_of(stress)

    def given(t: jax.Array) -> jax.Array:
        if atoms:
            t = jnp.minimum(just_before(t), jnp.finfo(t.dtype).max)
        return stress.sf(t) if complement else stress.cdf(t)

    # The integrand has a kink where the support of the stress ends, unless that of the strength ends there too.
    kinks = [
        as_float(end)
        for end, other in zip(stress.support(), strength.support(), strict=True)
        if not (isinstance(end, float) and (math.isinf(end) or (isinstance(other, float) and end == other)))
    ]
    if cuts := atoms + atoms_of(strength) + kinks:
        total = expect_between(strength, given, as_float(-math.inf), as_float(math.inf), cuts)
    else:
        total = strength.expect(given)
    # Rounding can carry the sum past 1. Taking off the excess as a constant keeps the derivatives.
    return total - jax.lax.stop_gradient(jnp.maximum(total - 1, 0.0))


def system_stress_strength(
    structure: Structure, stress: Laws, strength: Laws, *, common: bool, complement: bool = False
) -> jax.Array:
    """The reliability of a structure whose components work if their strength exceeds their stress.

    With h the structure's reliability function, it is E h(S_1(X), ..., S_n(X)) for a common stress X, and otherwise
    h(R_1, ..., R_n) with R_i = P(X_i < Y_i). The integrals are those of `stress_strength`.

    Args:
        structure: The system.
        stress: One law, or for separate stresses a dict of laws by component.
        strength: One law or a dict of laws by component. Strengths are independent.
        common: True if one draw of the stress loads every component, False if each has an independent stress.
        complement: Give the chance of failure, with its relative accuracy.
    """
    system = System(structure, strength)
    if common:
        if isinstance(stress, Mapping):
            raise TypeError("a common stress is one law: for a stress on each component, pass common=False")
        return stress_strength(stress, system, complement=complement)

    def chances(stress: Distribution, strength: Distribution) -> jax.Array:
        return jnp.stack([stress_strength(stress, strength, complement=side) for side in (False, True)])

    count = len(structure.components)
    stresses, strengths = (laws * (count // len(laws)) for laws in map(parts_of, (System(structure, stress), system)))
    keys = list(zip(map(id, stresses), map(id, strengths), strict=True))
    pairs = dict(zip(keys, zip(stresses, strengths, strict=True), strict=True))
    found = {key: chances(*pair) for key, pair in pairs.items()}
    up, down = jnp.stack([found[key] for key in keys], axis=-1)
    # The two quadratures add to 1 only to their own accuracy.
    return structure.probabilities(up / (up + down), down / (up + down))[bool(complement)]
