"""Efron's correction for tied failures, at a cost that does not grow with their number.

For d > 0 failures that have a share q of the risk, it is G = the sum of log(1 - q l / d) over l = 0, ..., d - 1. With
z = d / q that is log Gamma(z + 1) - log Gamma(z - d + 1) - d log z, which also serves a fractional d. The three terms
nearly cancel, and q may underflow, so Stirling's series is written out here in the step 1 / z.
"""

import math

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import STIRLING_FROM, epsilon, polynomial, quick_log, stirling_series

_SMALL, _LOG_SERIES = 0.05, tuple(1 / order for order in range(1, 15))
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)  # B2, B4, ...
_DIGAMMA = tuple(number / (2 * order) for order, number in enumerate(_BERNOULLI, 1))


def _ends(share: jax.Array, failures: jax.Array) -> tuple[jax.Array, ...]:
    """The step, 1 - q, the series' two arguments a > b times the step, log(a / b), and that over 1 - b / a."""
    step = share / failures
    rest = 1 - share - jax.lax.stop_gradient(jnp.minimum(1 - share, 0.0))  # rounding may take the share above 1
    high, low = 1 + STIRLING_FROM * step, rest + STIRLING_FROM * step
    drop, log_ratio = share / high, quick_log(high / low)
    small = drop < _SMALL
    slope = jnp.where(small, polynomial(_LOG_SERIES, drop), log_ratio / jnp.where(small, 1.0, drop))
    return step, rest, high, low, log_ratio, slope


@jax.jit
def correction(share: jax.Array, failures: jax.Array) -> jax.Array:
    """G."""
    step, rest, high, low, log_ratio, slope = _ends(share, failures)
    series = stirling_series(step / high) - stirling_series(step / low) - log_ratio / 2
    shifts = [(rest + j * step) / (1 + j * step) for j in range(1, STIRLING_FROM)]
    shifted = quick_log(math.prod(shifts)) if share.dtype == jnp.float64 else sum(map(jnp.log, shifts))
    return failures * (quick_log(high) + low / high * slope - 1) + series + shifted


@jax.jit
def slopes(share: jax.Array, failures: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The first two derivatives of G in q, from the sums of 1 / (1 - q l / d) and of its square.

    For a small q they have few digits, but are only used times q and its square.
    """
    share = jnp.maximum(share, epsilon())
    step, rest, high, low, _, slope = _ends(share, failures)
    first, second = failures * slope / high, failures / (high * low)
    for sign, end, start in ((1, low, rest), (-1, high, 1.0)):
        inverses, x = [1 / (start + j * step) for j in range(1, STIRLING_FROM)], step / end
        first += sign * (sum(inverses) + (0.5 + x * polynomial(_DIGAMMA, x * x)) / end)
        second += sign * (sum(one * one for one in inverses) + (0.5 + x * polynomial(_BERNOULLI, x * x)) / end**2)
    return (failures - first) / share, (2 * first - second - failures) / share**2
