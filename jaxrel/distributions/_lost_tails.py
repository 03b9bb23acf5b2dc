"""Tails that rounding takes: ways round that, tests for it, and the warnings of a call outside `jit`."""

import inspect
import math
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions._ends import QUANTILES
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import (
    Array,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    held,
    interior,
    is_traced,
    lazy_filter_jit,
    log,
)

if TYPE_CHECKING:
    from jaxrel.distributions._base import Distribution

_MILESTONES = np.geomspace(1e-15, 1e21, 13)
# The reliability, from a curve's value or from the argument of a quantile function.
_RELIABILITY: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    **dict.fromkeys(("sf", "isf"), lambda p: p),
    **dict.fromkeys(("logsf", "cumhazard", "inverse_cumhazard"), lambda log: np.exp(-np.abs(log))),
    "ppf": lambda p: 1 - p,
}


@broadcasts
def settled_at_one(law: "Distribution", t: jax.Array) -> jax.Array:
    """`logcdf`, but 0 once the CDF has rounded to 1 or to a float beside it.

    Further out a formula may stay a rounding short of 1, wander or overflow, and each would pass for a cured share.
    """

    def is_one(logcdf: jax.Array) -> jax.Array:
        ulps = jax.lax.stop_gradient(logcdf) * (2 / epsilon())
        return (jnp.abs(ulps) < 64) & (jnp.abs(ulps - jnp.round(ulps)) <= 64 * epsilon() * jnp.abs(ulps))

    logcdf = law.logcdf(t)
    earlier = as_float(_MILESTONES).reshape(-1, *[1] * logcdf.ndim)
    reached = is_one(held(law).logcdf(earlier)) & (earlier <= t)
    return jnp.where(is_one(logcdf) | reached.any(axis=0), 0.0, logcdf)


@lazy_filter_jit
@interior()
@broadcasts
def log_rate(law: "Distribution", t: jax.Array, *, reverse: bool = False) -> jax.Array:
    """log(f / S), or log(f / F) in reverse. NaN where the tail has underflowed inside the support."""
    curve = type(law).logcdf if reverse else type(law).logsf
    tail, logpdf = curve(law, t), law.logpdf(t)
    # So far out the two logarithms cancel, but the slope of one does not.
    deep = (tail < -(epsilon() ** -0.25)) & (tail > -jnp.inf) & ~law._has_mass_at(t)

    def by_slope(law: "Distribution", t: jax.Array) -> jax.Array:
        return log(jnp.abs(jax.jvp(lambda t: curve(law, t), (t,), (jnp.ones_like(t),))[1]))

    lower, upper = law.support()
    least = math.log(jnp.finfo(tail.dtype).tiny)
    # A CPU has 0 in place of the subnormal numbers, and a GPU their few digits.
    fading = (tail > least + math.log(epsilon() / 2)) & (tail < least - 2 * math.log(epsilon()))
    underflows = jnp.isneginf(tail) | (fading & (jnp.isneginf(logpdf) | law._underflows))
    rate = jnp.where(deep, evaluate_where(deep, by_slope, law, t), logpdf - tail)
    return jnp.where(underflows & (t > lower) & (t < upper), jnp.nan, rate)


def rounded_away(law: "Distribution", t: jax.Array, hazard: jax.Array) -> jax.Array:
    """Where the reliability is what rounding left of 1 - F: it then falls in steps, and stands still between them."""
    fall = 10 * math.sqrt(epsilon())
    step = fall / hazard
    probed = (step > 8 * epsilon() * jnp.abs(t)) & (step < 10 * math.sqrt(fall) * jnp.abs(t))
    step = jnp.where(probed, step, 0.0)
    before, logsf, after = law.logsf(jnp.stack([t - step, t + 0 * step, t + step]))
    small = (logsf < math.log(fall)) & (-logsf < fall / (8 * epsilon()))
    return probed & small & ((before == logsf) | (after == logsf))


def warn_of_lost_tail(name: str, law: "Distribution", x: jax.Array, value: jax.Array) -> None:
    call, points = f"{type(law).__name__}.{name}", np.broadcast_to(x, np.broadcast_shapes(x.shape, np.shape(value)))

    def first_inside(found: Array) -> float | None:
        ends = sorted(QUANTILES[name]) if name in QUANTILES else law.support()
        if is_traced(found, ends) or not _is_sound(law):
            return None
        chosen = points[np.asarray(found) & (points > np.asarray(ends[0])) & (points < np.asarray(ends[1]))]
        return float(chosen[0]) if chosen.size else None

    values, small = np.asarray(value), 10 * math.sqrt(epsilon())
    if np.isnan(values).any() and (at := first_inside(np.isnan(values))) is not None:
        _warn(law, f"{call} is NaN at {at:g}: a tail is lost to rounding there")
    elif name in _RELIABILITY and law._may_round_away():
        far_out = _RELIABILITY[name](points if name in QUANTILES else values) < small
        if far_out.any() and (at := first_inside(far_out & _lost_at(law, value if name in QUANTILES else x))):
            _warn(law, f"{call} has under 7 digits at {at:g}, where the CDF rounds to 1")


def _lost_at(law: "Distribution", t: jax.Array) -> jax.Array:
    logpdf, logsf = law.logpdf(t), law.logsf(t)
    gone = jnp.isneginf(logsf) & (logpdf > 0.5 * math.log(jnp.finfo(logsf.dtype).tiny)) & (t < law.support()[1])
    return gone | rounded_away(law, t, jnp.exp(logpdf - logsf))


def warn_if_nan(law: "Distribution", what: str, value: jax.Array, wanted: Array | bool = True) -> None:
    """Warn if a moment or another integral of the law is NaN where it is `wanted`."""
    if not is_traced(value, wanted) and np.any(np.isnan(value) & np.asarray(wanted)) and _is_sound(law):
        _warn(law, f"{what} is NaN: it is not defined, or rounding leaves it under 7 digits")


def _is_sound(law: "Distribution") -> bool:
    """The law of a failed fit is NaN everywhere, and the fit has said why."""
    arrays = [leaf for leaf in jax.tree.leaves(law) if isinstance(leaf, jax.Array | np.ndarray)]
    return not is_traced(arrays) and not any(np.isnan(leaf).any() for leaf in arrays)


def _warn(law: "Distribution", message: str) -> None:
    if law._may_round_away():
        message += ". If the law is your own, give it by `logsf`, written with expm1 and log1p"
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("jaxrel.", "equinox.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, AccuracyWarning, stacklevel=level)
