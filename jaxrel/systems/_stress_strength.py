"""The chance that a random strength bears a random stress."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.distributions import Distribution
from jaxrel.distributions._combinators._base import atoms_of, check_is_law, expect_between, just_before
from jaxrel.numerics._precision import as_float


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


@eqx.filter_jit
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
