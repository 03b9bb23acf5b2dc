"""Efron's correction for tied failures, at a cost that does not grow with their number."""

import functools
import operator

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import STIRLING_FROM, polynomial, quick_log, stirling_series

_SMALL, _LOG_SERIES = 0.05, tuple(1 / order for order in range(1, 15))


@jax.jit
def correction(share: jax.Array, failures: jax.Array) -> jax.Array:
    """The sum of log(1 - q l / d) over l = 0, ..., d - 1, for d > 0 failures that have a share q of the risk.

    With z = d / q it is log Gamma(z + 1) - log Gamma(z - d + 1) - d log z, which also serves a fractional d. That is
    written in 1 / z, since the three terms nearly cancel, and q may underflow.
    """
    step = share / failures
    rest = 1 - share - jax.lax.stop_gradient(jnp.minimum(1 - share, 0.0))  # rounding may take the share above 1
    high, low = 1 + STIRLING_FROM * step, rest + STIRLING_FROM * step
    drop, log_ratio = share / high, quick_log(low / high)
    small = drop < _SMALL
    slope = jnp.where(small, polynomial(_LOG_SERIES, drop), -log_ratio / jnp.where(small, 1.0, drop))
    series = stirling_series(step / high) - stirling_series(step / low)
    shifted = functools.reduce(operator.mul, ((rest + j * step) / (1 + j * step) for j in range(1, STIRLING_FROM)))
    return failures * (quick_log(high) + low / high * slope - 1) + log_ratio / 2 + series + quick_log(shifted)


def with_slopes(share: jax.Array, failures: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """`correction`, and its first two derivatives in the share."""
    ones = jnp.ones_like(share)

    def first(share: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda share: correction(share, failures), (share,), (ones,))

    (value, slope), (_, curvature) = jax.jvp(first, (share,), (ones,))
    return value, slope, curvature
