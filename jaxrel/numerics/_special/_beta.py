"""The regularised incomplete beta function in log space, with derivatives of any order in all three arguments."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._precision import as_float
from jaxrel.numerics._special._logspace import expm1, log1pexp, sigmoid
from jaxrel.numerics._special._stirling import log_kernel, log_rising
from jaxrel.numerics._special._tails import (
    SERIES_UP_TO,
    Tails,
    both_tails,
    from_one_tail,
    invert_tails,
    log_fall_integral,
    refined_reach,
    rough_reach,
    with_ends,
)

_ORDERS = np.arange(1.0, 57.0)  # at x = 1/2 the terms only halve


def log_beta_kernel(a: jax.Array, b: jax.Array, log_x: jax.Array, log_y: jax.Array) -> jax.Array:
    """log(x^a y^b / B(a, b)), where y = 1 - x."""
    excess, log_total = b * jnp.exp(log_x) - a * jnp.exp(log_y), jnp.log(a + b)
    parts = log_kernel(a, excess, log_total + log_x) + log_kernel(b, -excess, log_total + log_y)
    return parts - log_kernel(a + b, jnp.zeros_like(log_total), log_total)


def _log_lower_series(a: jax.Array, b: jax.Array, log_x: jax.Array) -> jax.Array:
    def add_term(state: tuple[jax.Array, jax.Array], order: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        term = state[0] * ((order - b) * x / order)
        return (term, state[1] + term / (a + order)), None

    x = jnp.exp(log_x)
    (_, total), _ = jax.lax.scan(add_term, (jnp.ones_like(x), jnp.zeros_like(x)), as_float(_ORDERS))
    return a * log_x + log_rising(b, a) - log_rising(jnp.ones_like(a), a) + jnp.log1p(a * total)


def _fall(s: jax.Array, a: jax.Array, b: jax.Array, x: jax.Array, side: jax.Array) -> jax.Array:
    """How far the log density of the log odds falls over a distance s."""
    return (a + b) * jnp.log1p(x * expm1(side * s)) - a * (side * s)


@lazy_jit
def beta_tails(a: jax.Array, b: jax.Array, log_x: jax.Array, log_y: jax.Array) -> Tails:
    """log I_x(a, b) and log(1 - I_x(a, b)) from the finite logs of x and y = 1 - x, either of which may underflow."""
    log_density = log_beta_kernel(a, b, log_x, log_y)
    mirrored = log_x > log_y
    a, b, log_x = jnp.where(mirrored, b, a), jnp.where(mirrored, a, b), jnp.where(mirrored, log_y, log_x)
    x = jnp.exp(log_x)
    small = b * x <= SERIES_UP_TO
    series = _log_lower_series(a, jnp.where(small, b, 1.0), log_x)

    b, x = jnp.where(small, 2 * SERIES_UP_TO, b), jnp.where(small, 0.5, x)
    excess = b * x - a * (1 - x)
    upper = x >= a / (a + b)  # not the sign of `excess`, which fused arithmetic may round two ways at the mode
    side = jnp.where(upper, 1.0, -1.0)
    reach = refined_reach(_fall, rough_reach(excess, (a + b) * x * (1 - x), side), a, b, x, side)
    log_mills = log_fall_integral(_fall, reach, a, b, x, side)
    return both_tails(jnp.where(small, series, log_density + log_mills), (small | ~upper) != mirrored)


@lazy_jit
@broadcasts
def beta_log_odds(a: jax.Array, b: jax.Array, target: Tails) -> jax.Array:
    """log(x / (1 - x)) for the x that has these finite log tails."""
    early = target.logcdf < target.logsf
    inner, outer = jnp.where(early, b, a), jnp.where(early, a, b)
    # The odds are a ratio of two gamma variables, and Chernoff's bound on each gives a start beyond the root.
    depth = 1 - jnp.minimum(*target)
    distance = depth / outer + jnp.sqrt(2 * depth / outer) + jnp.log1p(depth / inner + jnp.sqrt(2 * depth / inner))
    start = jnp.log(a) - jnp.log(b) + jnp.where(early, -distance, distance)
    return invert_tails(lambda z: beta_tails(a, b, -log1pexp(-z), -log1pexp(z)), target, start)


@lazy_jit
def _checked_tails(a: jax.Array, b: jax.Array, x: jax.Array) -> Tails:
    inside = jnp.where((x > 0) & (x < 1), x, 0.5)
    valid = (a > 0) & (b > 0) & (a + b < jnp.inf) & (x >= 0) & (x <= 1)
    return with_ends(beta_tails(a, b, jnp.log(inside), jnp.log1p(-inside)), x == 0, x == 1, valid)


def log_betainc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> jax.Array:
    """log I_x(a, b), where I is the integral of t^(a - 1) (1 - t)^(b - 1) / B(a, b) from 0 to x.

    It has derivatives of any order in all three arguments, and is NaN unless a > 0, b > 0 and 0 <= x <= 1.

    >>> round(float(log_betainc(2000.0, 1.0, 0.5)), 6)
    -1386.294361
    """
    return _checked_tails(as_float(a), as_float(b), as_float(x)).logcdf


def log_betaincc(a: ArrayLike, b: ArrayLike, x: ArrayLike) -> jax.Array:
    """log(1 - I_x(a, b)), the upper tail of `log_betainc`."""
    return _checked_tails(as_float(a), as_float(b), as_float(x)).logsf


def inverse_log_betainc(a: ArrayLike, b: ArrayLike, log_tail: ArrayLike, *, upper: bool = False) -> jax.Array:
    """The x at which `log_betainc(a, b, x)`, or with `upper` `log_betaincc(a, b, x)`, equals `log_tail`."""
    return from_one_tail(
        lambda target: sigmoid(beta_log_odds(as_float(a), as_float(b), target)),
        as_float(log_tail),
        upper=upper,
        end=1.0,
    )
