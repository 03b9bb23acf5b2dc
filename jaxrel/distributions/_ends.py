"""The one-sided derivatives of a law's curves at the ends of its support, from its density just inside them.

A formula is cut off at an end, and the logarithm of a tail is -inf there, so autodiff alone would give 0.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics.internal import (
    PyTree,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    held,
    interior,
    is_traced,
    mapped_like,
    on_edges,
    with_derivatives_of,
    with_slope,
    with_slope_from,
)

if TYPE_CHECKING:
    from jaxrel.distributions._base import Distribution

TAILS = ("sf", "cdf", "logsf", "logcdf", "cumhazard")
RATES = ("pdf", "hazard", "logpdf", "loghazard")
# The arguments at which each gives the start and the end of the support.
QUANTILES = {"ppf": (0.0, 1.0), "isf": (1.0, 0.0), "inverse_cumhazard": (0.0, math.inf)}

_RUNGS = 12


def curve_to_the_ends(name: str, method: Callable[..., jax.Array], law: "Distribution", x: jax.Array) -> jax.Array:
    """`method(law, x)`, a curve or quantile function of this name, with one-sided derivatives at the ends."""
    sides, edges = _finite(QUANTILES.get(name) or law.support())
    if not sides:
        return method(law, x)
    x, offset = on_edges(x, edges)
    return _with_slope(functools.partial(_slope, name, sides), law, (x,), method(law, x), offset, name not in RATES)


def interval_to_the_ends(method: Callable[..., jax.Array], law: "Distribution", *times: jax.Array) -> jax.Array:
    """The same for `log_interval`."""
    sides, edges = _finite(law.support())
    if not sides:
        return method(law, *times)
    split = [on_edges(t, edges) if is_traced(t) else (t, None) for t in times]
    value = method(law, *(t for t, _ in split))
    for sign, (t, offset) in zip((-1, 1), split, strict=True):
        if offset is not None:
            value = _with_slope(functools.partial(_interval_slope, sign, sides), law, (t, value), value, offset, True)
    return value


def mass_passed(law: "Distribution", t: jax.Array) -> jax.Array:
    """Zeros, with the CDF's derivative where t lies on an end of the support: what `_both_tails` leaves out."""
    sides, edges = _finite(law.support())
    if not sides or not is_traced(t):
        return jnp.zeros_like(t)
    t, offset = on_edges(t, edges)
    return _with_slope(functools.partial(_slope, "cdf", sides), law, (t,), jnp.zeros_like(t), offset, True)


def log_with(log: jax.Array, mass: jax.Array) -> jax.Array:
    """log(exp(log) + mass), for a `mass` that is 0 but has derivatives."""
    usable = log > math.log(jnp.finfo(log.dtype).tiny)
    return log + jnp.log1p(jnp.where(usable, mass, 0.0) * jnp.exp(-jnp.where(usable, log, 0.0)))


def _finite(edges: Sequence[ArrayLike]) -> tuple[tuple[int, ...], list[jax.Array]]:
    """Which of two edges may be finite, and those edges."""
    sides = tuple(side for side in (0, 1) if is_traced(edges[side]) or np.isfinite(edges[side]).any())
    return sides, [as_float(edges[side]) for side in sides]


def _with_slope(
    slope: Callable[..., jax.Array], law: "Distribution", rest: PyTree, value: jax.Array, offset: jax.Array, cheap: bool
) -> jax.Array:
    parts = jax.tree.leaves(law, is_leaf=lambda part: isinstance(part, jax.tree_util.Partial))
    if not any(callable(part) for part in parts):
        return with_slope_from(slope, (law, *rest), value, offset)
    # A plain function may close over a tracer, which would be gone by the time that a derivative is asked for.
    first = slope((law, *rest), jax.lax.stop_gradient(offset)) if cheap else as_float(jnp.nan)
    return with_slope_from(_last_derivative, first, mapped_like(jnp.isfinite(first), value), offset)


def _last_derivative(slope: jax.Array, offset: jax.Array) -> jax.Array:
    return with_slope(slope, offset, jnp.nan)


def _interval_slope(sign: int, sides: tuple[int, ...], model: PyTree, offset: jax.Array) -> jax.Array:
    law, t, value = model
    possible = value > -jnp.inf
    density = _slope("cdf", sides, (law, t), offset)
    return jnp.where(possible, sign * density * jnp.exp(-jnp.where(possible, value, 0.0)), jnp.nan)


def _slope(name: str, sides: tuple[int, ...], model: PyTree, offset: jax.Array) -> jax.Array:
    """The derivative of the named function at each point that lies on an end, and 0 at the others."""
    law, x = model
    with interior():
        support = [as_float(end) for end in law.support()]
        edges = QUANTILES.get(name, support)
        here = [(x == edges[side]) & jnp.isfinite(x) for side in sides]
        if not is_traced(here) and not any(np.any(each) for each in here):
            return jnp.zeros_like(offset)
        # The ends run along a first axis, and the rest of the shape is left for a law with arrays of parameters.
        ends = jnp.stack(jnp.broadcast_arrays(*(support[side] for side in sides)))
        rank = max(x.ndim, len(law._shape()))
        ends = ends.reshape(len(sides), *[1] * (rank + 1 - ends.ndim), *ends.shape[1:])
        inward = as_float(1 - 2 * np.array(sides)).reshape(-1, *[1] * rank)
        wanted = jnp.stack([each.any() for each in here]).reshape(inward.shape) & jnp.isfinite(ends)
        found = evaluate_where(wanted, functools.partial(_slopes_at, name), law, ends, inward)
        found = jnp.where(jnp.isfinite(ends), found, jnp.nan)

    both = jnp.broadcast_arrays(*here, *found)
    slope = jnp.select(both[: len(sides)], both[len(sides) :])
    if name in ("sf", "cdf", "logsf", "cumhazard"):
        rate = "pdf" if name in ("sf", "cdf") else "hazard"
        sign = -1 if name.endswith("sf") else 1
        return with_slope_from(functools.partial(_curvature, rate, sign, sides), model, slope, offset)
    return with_slope(slope, offset, jnp.nan)


def _curvature(rate: str, sign: int, sides: tuple[int, ...], model: PyTree, offset: jax.Array) -> jax.Array:
    return sign * _slope(rate, sides, model, offset)


def _slopes_at(name: str, law: "Distribution", end: jax.Array, inward: jax.Array) -> jax.Array:
    if name in RATES:
        return _rate_slope(name, law, end, inward)
    density = _Approach.of(type(law).logpdf, law, end, inward).limit()
    if name in ("sf", "cdf"):
        return density if name == "cdf" else -density
    fixed, at = held((law, end))
    massive = fixed._has_mass_at(at)
    if name in QUANTILES:
        usable = (density > 0) & (density < jnp.inf)
        slope = jnp.where(usable, 1 / jnp.where(usable, density, 1.0), jax.lax.stop_gradient(1 / density))
        return jnp.where(massive, 0.0, -slope if name == "isf" else slope)
    tail = law.logcdf(end) if name == "logcdf" else law.logsf(end)
    usable = (tail > -jnp.inf) & jnp.isfinite(density)
    rate = jnp.where(usable, density, 0.0) * jnp.exp(-jnp.where(usable, tail, 0.0))
    rate = jnp.where(usable, rate, jnp.where(tail > -jnp.inf, jax.lax.stop_gradient(density), jnp.nan))
    return jnp.where(massive & (inward < 0), jnp.nan, -rate if name == "logsf" else rate)


def nearest_distances(end: jax.Array) -> jax.Array:
    """Two distances from an end, along a first axis, at which a curve is a power of the distance."""
    size = jnp.abs(jax.lax.stop_gradient(end))
    return jnp.stack([jnp.where(size == 0, epsilon() ** k, n * epsilon() * size) for k, n in ((3, 16), (2, 1024))])


class _Approach(NamedTuple):
    """A log density or hazard on an end, and at the two nearest distances from it."""

    on_end: jax.Array  # NaN for a point mass
    logs: jax.Array
    log_distances: jax.Array
    moving: jax.Array  # the nearer of the two logs again, which alone has derivatives

    @classmethod
    @broadcasts
    def of(cls, curve: Callable[..., jax.Array], law: "Distribution", end: jax.Array, inward: jax.Array) -> Self:
        fixed, at = held((law, end))
        points = at + inward * nearest_distances(at)
        logs = curve(fixed, jnp.concatenate([at[None], points]))
        moving = evaluate_where(jnp.isfinite(logs[1]), curve, law, end + (points[0] - at))
        on_end = jnp.where(fixed._has_mass_at(at), jnp.nan, logs[0])
        return cls(on_end, logs[1:], jnp.log(jnp.abs(points - at)), moving)

    def limit(self, order: int = 0) -> jax.Array:
        """The limit of the density or hazard over distance^order: 0 or inf, unless that has levelled off."""
        near, far = self.logs - order * self.log_distances
        steep = jnp.where(near > far, jnp.inf, jnp.where(near <= far, -jnp.inf, jnp.nan))
        limit = jnp.where(jnp.abs(near - far) < 10 * math.sqrt(epsilon()), near, steep)
        if order == 0:  # a finite value on the end is exact, but a product of 0 and infinity is given as 0
            limit = jnp.where(jnp.isfinite(self.on_end), self.on_end, limit)
        finite = jnp.isfinite(limit)
        return with_derivatives_of(jnp.exp(limit), jnp.exp(jnp.where(finite, limit + self._change(), 0.0)), finite)

    def _change(self) -> jax.Array:
        return self.moving - jax.lax.stop_gradient(self.moving)


def _rate_slope(name: str, law: "Distribution", end: jax.Array, inward: jax.Array) -> jax.Array:
    """The derivative of the density or hazard, or of its logarithm. NaN if that jumps at the end."""
    curve = getattr(type(law), name if name.startswith("log") else f"log{name}")
    approach = _Approach.of(curve, law, end, inward)
    level = jnp.isfinite(approach.on_end)
    relative = evaluate_where(level, functools.partial(_log_slope, curve), law, end, inward, approach.on_end)
    if name.startswith("log"):
        return inward * jnp.where(level, relative, jnp.nan)
    known, limit = level & jnp.isfinite(relative), approach.limit()
    slope = jnp.where(known, relative, 0.0) * jnp.where(known, limit, 0.0)
    from_zero = jnp.isneginf(approach.on_end) & (limit == 0)
    return inward * jnp.where(known, slope, jnp.where(from_zero, approach.limit(1), jnp.nan))


@broadcasts
def _log_slope(
    curve: Callable[..., jax.Array], law: "Distribution", end: jax.Array, inward: jax.Array, own: jax.Array
) -> jax.Array:
    """The inward slope of a log density or hazard that has the finite value `own` at the end.

    At a distance d, terms of size 1 / d may cancel in the derivative. So it is extrapolated from each of a ladder of
    distances, and the estimate with the least error is taken: NaN if that leaves under 6 digits.
    """
    unit = jnp.exp(-own)
    ladder = as_float(np.geomspace(1e-2, epsilon() ** 0.8, _RUNGS)[:, None] * [1, 2, 4])
    steps = ladder.reshape(-1, *[1] * own.ndim) * unit
    steps = jnp.concatenate([steps, jnp.broadcast_to(nearest_distances(end)[0], (1, *own.shape))])
    logs, slopes = jax.jvp(lambda step: curve(law, end + inward * step), (steps,), (jnp.ones_like(steps),))
    closest = slopes[-1]
    steps, logs, slopes = (each[:-1].reshape(_RUNGS, 3, *own.shape).swapaxes(0, 1) for each in (steps, logs, slopes))
    estimates = (8 * slopes[0] - 6 * slopes[1] + slopes[2]) / 3
    rounding = epsilon() * (1 + jnp.abs(end) / unit) / steps[0]
    # A rise that the slopes do not account for shows something quick between the end and the rung.
    unexplained = jnp.abs((logs[0] - own) / steps[0] - (estimates + slopes[0]) / 2)
    unexplained -= 8 * rounding * (1 + jnp.abs(own) + jnp.abs(jnp.log(steps[0])))
    errors = jnp.abs(2 * slopes[0] - slopes[1] - estimates) + rounding + jnp.maximum(unexplained, 0.0)
    errors = jax.lax.stop_gradient(jnp.where(jnp.isnan(errors), jnp.inf, errors))
    best, error = jnp.take_along_axis(estimates, errors.argmin(axis=0)[None], axis=0)[0], errors.min(axis=0)
    size = jnp.abs(best) + 1 / unit
    # Where nothing cancels, the slope right beside the end is exact.
    exact = (jnp.abs(closest - best) <= 16 * error) & (error < epsilon() ** 0.25 * size)
    return jnp.where(exact, closest, jnp.where(error < epsilon() ** 0.4 * size, best, jnp.nan))
