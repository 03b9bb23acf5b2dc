"""The regularised incomplete gamma functions in log space, with derivatives of any order in both arguments."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._precision import as_float
from jaxrel.numerics._special._stirling import exp_remainder, log_kernel, log_rising
from jaxrel.numerics._special._tails import (
    SERIES_UP_TO,
    Tails,
    beyond_depth,
    both_tails,
    from_one_tail,
    invert_tails,
    log_fall_integral,
    rough_reach,
    with_ends,
)

SERIES_ORDERS = np.arange(1.0, 29.0)
SERIES_COEFFICIENTS = 1 / np.cumprod(-SERIES_ORDERS)


@broadcasts
def log_lower_series(a: jax.Array, log_x: jax.Array) -> jax.Array:
    """log P(a, x) for x up to SERIES_UP_TO. Each part is of order a, so that 1 - P stays accurate for small a."""
    orders = as_float(SERIES_ORDERS)
    terms = as_float(SERIES_COEFFICIENTS) / (a[..., None] + orders) * jnp.exp(orders * log_x[..., None])
    return a * log_x - log_rising(jnp.ones_like(a), a) + jnp.log1p(a * terms.sum(axis=-1))


def gamma_fall(s: jax.Array, slope: jax.Array, curvature: jax.Array, bend: jax.Array) -> jax.Array:
    """How far the log density of a multiple of the log of a gamma variable falls over a distance s."""
    return s * slope + curvature * (s * s * exp_remainder(bend * s))


@lazy_jit
def gamma_tails(a: jax.Array, x: jax.Array, log_x: jax.Array) -> tuple[Tails, jax.Array]:
    """log P(a, x) and log Q(a, x), then the log of x times the hazard. x is finite, and may have underflowed."""
    small = x <= SERIES_UP_TO
    log_density = log_kernel(a, x - a, log_x)
    x = jnp.where(small, SERIES_UP_TO, x)
    upper = ~small & (x >= a)
    side = jnp.where(x >= a, 1.0, -1.0)
    fall = (side * (x - a), x, side)
    log_mills = log_fall_integral(gamma_fall, rough_reach(*fall), *fall)
    series = log_lower_series(a, jnp.where(small, log_x, 0.0))
    tails = both_tails(jnp.where(small, series, log_density + log_mills), ~upper)
    return tails, jnp.where(upper, -log_mills, log_density - tails.logsf)


@lazy_jit
@broadcasts
def gamma_log_quantile(a: jax.Array, target: Tails) -> jax.Array:
    """log(x / a) for the x that has these finite log tails."""
    # Chernoff's bound gives a start beyond the root.
    side = jnp.where(target.logcdf < target.logsf, -1.0, 1.0)
    start = side * beyond_depth(-jnp.minimum(*target) / a, side)
    return invert_tails(lambda u: gamma_tails(a, a * jnp.exp(u), jnp.log(a) + u)[0], target, start)


@lazy_jit
def _checked_tails(a: jax.Array, x: jax.Array) -> Tails:
    inside = jnp.where((x > 0) & (x < jnp.inf), x, 1.0)
    tails, _ = gamma_tails(a, inside, jnp.log(inside))
    return with_ends(tails, x == 0, x == jnp.inf, (a > 0) & (a < jnp.inf) & (x >= 0))


def log_gammainc(a: ArrayLike, x: ArrayLike) -> jax.Array:
    """log P(a, x), where P is the integral of t^(a - 1) exp(-t) / Gamma(a) from 0 to x. NaN unless a > 0 and x >= 0.

    >>> round(float(log_gammainc(1.0, 1e-300)), 6)
    -690.775528
    """
    return _checked_tails(as_float(a), as_float(x)).logcdf


def log_gammaincc(a: ArrayLike, x: ArrayLike) -> jax.Array:
    """log Q(a, x), where Q = 1 - P is the integral of t^(a - 1) exp(-t) / Gamma(a) from x to inf.

    Unlike JAX's `gammaincc`, it does not underflow, and has derivatives of any order in both arguments. It is NaN
    unless a > 0 and x >= 0.

    >>> round(float(log_gammaincc(2.0, 800.0)), 6)
    -793.314139
    """
    return _checked_tails(as_float(a), as_float(x)).logsf


def inverse_log_gammainc(a: ArrayLike, log_tail: ArrayLike, *, upper: bool = False) -> jax.Array:
    """The x at which `log_gammainc(a, x)`, or with `upper` `log_gammaincc(a, x)`, equals `log_tail`."""
    shape = as_float(a)
    return from_one_tail(
        lambda target: shape * jnp.exp(gamma_log_quantile(shape, target)), as_float(log_tail), upper=upper, end=math.inf
    )
