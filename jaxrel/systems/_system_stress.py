"""The chance that a system of components with random strengths bears its stress."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp

from jaxrel.distributions import Distribution
from jaxrel.systems._stress_strength import stress_strength
from jaxrel.systems._structure import Structure
from jaxrel.systems._system import System

Laws = Distribution | Mapping[str, Distribution]


def system_stress_strength(
    structure: Structure, stress: Laws, strength: Laws, *, common: bool, complement: bool = False
) -> jax.Array:
    """The reliability of a structure whose components work if their strength exceeds their stress.

    With `common`, one draw X of the stress loads them all, and it is E h(S_1(X), ..., S_n(X)). Otherwise each has an
    independent stress, and it is h(R_1, ..., R_n) with R_i = P(X_i < Y_i). Strengths are independent. Laws are dicts by
    component, or one law for all. `complement` gives the chance of failure, with its relative accuracy.

    >>> from jaxrel import Exponential
    >>> from jaxrel.systems import parallel
    >>> pair, law = parallel("a", "b"), Exponential(1.0)
    >>> [round(float(system_stress_strength(pair, law, law, common=common)), 4) for common in (True, False)]
    [0.6667, 0.75]
    """
    system = System(structure, strength)
    if common:
        if isinstance(stress, Mapping):
            raise TypeError("a common stress is one law: for a stress on each component, pass common=False")
        return stress_strength(stress, system, complement=complement)

    def chances(stress: Distribution, strength: Distribution) -> jax.Array:
        return jnp.stack([stress_strength(stress, strength, complement=side) for side in (False, True)])

    count = len(structure.components)
    stresses, strengths = (
        laws * (count // len(laws)) for laws in (System(structure, stress)._inner(), system._inner())
    )
    keys = list(zip(map(id, stresses), map(id, strengths), strict=True))
    pairs = dict(zip(keys, zip(stresses, strengths, strict=True), strict=True))
    found = {key: chances(*pair) for key, pair in pairs.items()}
    up, down = jnp.stack([found[key] for key in keys], axis=-1)
    # The two quadratures add to 1 only to their own accuracy.
    return structure.probabilities(up / (up + down), down / (up + down))[bool(complement)]
