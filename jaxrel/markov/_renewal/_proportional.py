"""Races among Weibull clocks of one shape, which have a closed form and so need no quadrature.

With r_k = scale_k^-shape and s their sum, clock k wins with probability r_k / s, after a mean time of
Gamma(1 + 1 / shape) s^(-1 / shape). An exponential clock has shape 1.
"""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxrel.distributions import Distribution, Exponential, Weibull
from jaxrel.numerics.internal import as_float, is_traced


def _shape(law: Any) -> Any:
    return law.shape if type(law) is Weibull else 1.0


def share_a_shape(laws: Sequence[Distribution]) -> bool:
    """Whether the shapes are one traced value or equal plain numbers, so that no derivative can tell them apart."""
    if any(type(law) not in (Weibull, Exponential) for law in laws):
        return False
    first, *others = map(_shape, laws)
    return all(shape is first or (not is_traced(shape, first) and np.array_equal(shape, first)) for shape in others)


def race(laws: Sequence[Any], members: Sequence[Sequence[int]]) -> tuple[jax.Array, jax.Array]:
    """The chance that each clock wins, of shape (race, clock), and the mean length of each race."""
    width = max(map(len, members))
    table = np.array([[*own] + [own[0]] * (width - len(own)) for own in members])
    present = np.arange(width) < np.array([[len(own)] for own in members])
    shape = as_float([_shape(laws[own[0]]) for own in members])
    log_scales = jnp.log(as_float([law.scale for law in laws]))[table]
    # Rates relative to the greatest cannot overflow, and the slope of a chance near 1 suffers no cancellation.
    least = jnp.take_along_axis(log_scales, log_scales.argmin(1, keepdims=True), axis=1)
    rates = jnp.exp(shape[:, None] * (least - log_scales)) * present
    total = rates.sum(1)
    return rates / total[:, None], jnp.exp(least[:, 0] + gammaln(1 + 1 / shape) - jnp.log(total) / shape)
