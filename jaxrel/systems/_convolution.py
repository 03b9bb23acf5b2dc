"""The law of a sum of two lifetimes, in log space, and a table that holds it for the next sum.

Time runs from the start of each support. A knot is a time at which a law has a point mass or is not smooth. Between
knots everything is smooth in the log of the distance from them, which is where nodes are placed.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution, Shifted
from jaxrel.distributions.internal import atoms_of, gaps_of, log_jump, on_atom
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, evaluate_where, lazy_filter_jit, log, sigmoid
from jaxrel.systems._diagrams._evaluate import log_sum
from jaxrel.systems._guarded import Estimates

_PANELS, _ORDER = 48, 14
_SURVEY, _ZOOMS, _RULE = 24, 4, 96
# Tables hold log(1 - x / _SOFTENING) for a log x, which grows tamely where x itself grows exponentially.
_SOFTENING = 64.0
_NOTHING = -1e15
_MOST_ERROR = 1e10

stop = jax.lax.stop_gradient


class Knots(NamedTuple):
    """Rising times from 0, padded with inf, and the log of the mass at each. NaN if they did not fit."""

    times: jax.Array
    masses: jax.Array


@broadcasts
def merged(times: jax.Array, masses: jax.Array, size: int) -> Knots:
    order = jnp.argsort(times)
    times, masses = times[order], masses[order]
    new = jnp.concatenate([jnp.array([True]), times[1:] > times[:-1] * (1 + 8 * epsilon())])
    member = (jnp.cumsum(new) - 1 == jnp.arange(size)[:, None]) & jnp.isfinite(times)
    kept = jnp.where(member.any(axis=1), times[jnp.argmax(member, axis=1)], jnp.inf)
    fits = jnp.sum(new & jnp.isfinite(times)) <= size
    return Knots(jnp.where(fits, kept, jnp.nan), log_sum(jnp.where(member, masses, -jnp.inf), 1))


@broadcasts
def added(first: Knots, second: Knots, size: int) -> Knots:
    return merged((first.times[:, None] + second.times).ravel(), (first.masses[:, None] + second.masses).ravel(), size)


@broadcasts
def snapped(t: jax.Array, times: jax.Array, scale: jax.Array) -> jax.Array:
    """t, moved onto a knot that only the rounding of numbers of size `scale` keeps it from."""
    near = jnp.abs(t[..., None] - times) <= 4 * epsilon() * jnp.abs(scale)[..., None]
    return jnp.where(near.any(axis=-1), times[jnp.argmax(near, axis=-1)], t)


def pooled(logs: jax.Array, errors: jax.Array, axis: int) -> Estimates:
    """The sum of positive terms, and its relative error."""
    total = log_sum(logs, axis)
    shares = jnp.where(jnp.isneginf(logs), 0.0, jnp.exp(logs - jnp.expand_dims(total, axis)))
    return total, stop(jnp.sum(shares * errors, axis))


def unshifted(law: Distribution) -> tuple[Distribution, jax.Array]:
    """A law without its shifts, which would round away the times just after its start, and their sum."""
    if not isinstance(law, Shifted):
        return law, as_float(0.0)
    inner, shift = unshifted(law.law)
    return inner, shift + law.shift


def breaks_of(law: Distribution) -> list[jax.Array | float]:
    """The start of the support, then every other time that may be a knot."""
    lower, upper = law.support()
    if lower is upper:
        return [as_float(lower)]
    ends = [] if isinstance(upper, float) and math.isinf(upper) else [as_float(upper)]
    return [as_float(lower), *ends, *atoms_of(law), *gaps_of(law)]


class Unit(NamedTuple):
    """One law. `origin` is the start of its own support, to which every time is added and so rounded."""

    law: Distribution
    start: jax.Array
    origin: jax.Array
    knots: Knots

    @classmethod
    def of(cls, law: Distribution, size: int) -> "Unit":
        law, shift = unshifted(law)
        breaks = jnp.stack(breaks_of(law))
        nothing = jnp.full(breaks.shape, -jnp.inf)
        knots = merged(jnp.maximum(breaks - breaks[0], 0.0), nothing, size)
        if atoms := atoms_of(law):
            at = snapped(knots.times + breaks[0], jnp.stack(atoms), jnp.where(knots.times < jnp.inf, knots.times, 0.0))
            massive = on_atom(law, at)
            knots = Knots(knots.times, jnp.where(massive, evaluate_where(massive, log_jump, law, at), -jnp.inf))
        return cls(law, shift + breaks[0], breaks[0], knots)

    def log_density(self, x: jax.Array, *, frozen: bool = False) -> jax.Array:
        """The density of the continuous part."""
        t = self.origin + x
        if atoms_of(self.law) or not isinstance(self.law.support()[0], float):
            t = jnp.where(on_atom(self.law, t), t * (1 + 2 * epsilon()) + jnp.finfo(t.dtype).tiny, t)
        return _finite("logpdf", self.law, t, frozen)

    def log_tail(self, name: str, x: jax.Array, *, frozen: bool = False) -> jax.Array:
        t = self.origin + x
        if atoms := atoms_of(self.law):
            t = snapped(t, jnp.stack(atoms), self.origin)
        return _finite(name, self.law, t, frozen)

    def estimates(self, x: jax.Array) -> Estimates:
        logs = jnp.stack([self.log_tail("logcdf", x), self.log_tail("logsf", x), self.log_density(x)], axis=-1)
        return logs, jnp.zeros_like(logs)


@lazy_filter_jit
def _finite(name: str, law: Distribution, t: jax.Array, frozen: bool) -> jax.Array:
    """A method of the law, or -inf where it is so small that its derivatives may overflow, unless `frozen` has none."""
    method = getattr(type(law), name)
    value = method(*stop((law, t)))
    usable = (value > _NOTHING) & (value < jnp.inf)
    kept = value if frozen else evaluate_where(usable, method, law, t)
    return jnp.where(usable, kept, jnp.where(value == jnp.inf, jnp.inf, -jnp.inf))


class Mesh(NamedTuple):
    """Panels on each piece between knots, even in v, where centre + spread sinh(v) is the log odds of the position."""

    knots: Knots
    centre: jax.Array
    spread: jax.Array
    first: jax.Array
    last: jax.Array

    @classmethod
    def of(cls, knots: Knots, middle: jax.Array, width: jax.Array, origin: jax.Array) -> "Mesh":
        """The mesh for a law that has most of its mass within `width` of `middle`."""
        start, length, bounded = stop(_pieces(knots))
        middle = jnp.where(middle > 0, middle, jnp.where(bounded[0], length[0], 1.0))
        ahead, behind = middle - start, start + length - middle
        holds = (ahead > width / 8) & (~bounded | (behind > width / 8))
        odds = jnp.where(bounded, ahead / behind, ahead)
        centre = jnp.log(jnp.where(holds, odds, jnp.where(bounded, 1.0, jnp.maximum(start, middle))))
        relative = width / ahead + jnp.where(bounded, width / behind, 0.0)
        spread = jnp.where(holds & (width > 0), jnp.minimum(relative, 1.0), 1.0)
        reach = -0.39 * math.log(jnp.finfo(start.dtype).tiny)
        nearest = 256 * epsilon() * (start + jnp.abs(origin))
        low = jnp.maximum(jnp.log(nearest / jnp.where(bounded, length, 1.0)), centre - reach)
        high = jnp.where(bounded, -jnp.log(nearest / length + 256 * epsilon()), centre + reach)
        ends = jnp.arcsinh(jnp.minimum(low - centre, -1) / spread), jnp.arcsinh(jnp.maximum(high - centre, 1) / spread)
        return cls(knots, *stop((centre, spread, *ends)))

    @broadcasts
    def nodes(self) -> jax.Array:
        """Times, by piece, panel and node."""
        share = as_float((np.arange(_PANELS)[:, None] + (1 + _CHEBYSHEV) / 2) / _PANELS)
        start, length, bounded, centre, spread, first, last = (
            part[:, None, None] for part in (*_pieces(self.knots), *self[1:])
        )
        odds = centre + spread * jnp.sinh(first + (last - first) * share)
        return start + jnp.where(bounded, length * sigmoid(odds), jnp.exp(odds))


def _pieces(knots: Knots) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The start of each piece, its length if it is bounded, and whether it is. Unused ones start at 0."""
    start = jnp.where(jnp.isinf(knots.times), 0.0, knots.times)
    bounded = jnp.append(jnp.isfinite(knots.times[1:]), False)
    return start, jnp.where(bounded, jnp.roll(start, -1) - start, 1.0), bounded


_CHEBYSHEV = -np.cos(np.pi * (np.arange(_ORDER) + 0.5) / _ORDER)
_TO_SERIES = np.linalg.inv(np.polynomial.chebyshev.chebvander(_CHEBYSHEV, _ORDER - 1))


class Table(NamedTuple):
    """A Chebyshev series and its error for each piece, panel and column. `unit` is taken off the log density."""

    mesh: Mesh
    unit: jax.Array
    series: jax.Array
    errors: jax.Array

    @property
    def knots(self) -> Knots:
        return self.mesh.knots

    @classmethod
    @broadcasts
    def of(cls, fn: Callable[[jax.Array], Estimates], mesh: Mesh) -> "Table":
        nodes = mesh.nodes()
        logs, errors = jax.lax.map(jax.checkpoint(fn), nodes.reshape(-1, _ORDER))
        logs, errors = (part.reshape(*nodes.shape, 3) for part in (logs, errors))
        # With this unit no density's log comes near the softening, even beside a singularity.
        unit = stop(jnp.maximum(logs[..., 2].max(axis=-1), -jnp.log(nodes[..., 0])))
        logs = logs.at[..., 2].add(-unit[..., None])
        soft = jnp.log1p(-jnp.where(logs > _NOTHING, logs, 2 * _NOTHING) / _SOFTENING)
        series = jnp.einsum("kn,pqnc->pqck", as_float(_TO_SERIES), soft, precision="highest")
        error = jnp.abs(series[..., -2:]).sum(axis=-1)
        # A series that has not converged could overshoot. A line between the panel's ends cannot.
        ends = soft[:, :, 0], soft[:, :, -1]
        line = jnp.zeros_like(series).at[..., 0].set((ends[0] + ends[1]) / 2).at[..., 1].set((ends[1] - ends[0]) / 2)
        series = jnp.where(error[..., None] < 1e-2, series, stop(line))
        # An error at one node shows in the last coefficients, so the mean will do. The largest would spread each sum.
        shares = as_float(np.sqrt(1 - _CHEBYSHEV**2) * np.pi / (2 * _ORDER))[:, None]
        inherited = jnp.sum(shares * errors / (_SOFTENING * jnp.exp(soft)), axis=2)
        return cls(mesh, unit, series, stop(error + inherited))

    @broadcasts
    def estimates(self, t: jax.Array, column: jax.Array | None = None) -> Estimates:
        """All three columns at t >= 0, or the given one for each t."""
        if column is None:
            t, column = t[..., None], jnp.arange(3)
        piece = jnp.maximum(jnp.sum(t[..., None] >= self.knots.times, axis=-1) - 1, 0)
        start, length, bounded, centre, spread, first, last = (
            part[piece] for part in (*_pieces(self.knots), *self.mesh[1:])
        )
        ahead, behind = t - start, jnp.where(bounded, start + length - t, 1.0)
        odds = log(jnp.where(ahead > 0, ahead, 1.0)) - log(jnp.where(behind > 0, behind, 1.0))
        place = (jnp.arcsinh((odds - centre) / spread) - first) / (last - first) * _PANELS
        place = jnp.where(ahead > 0, jnp.where(behind > 0, place, _PANELS + 1.0), -1.0)
        outside = (place < 0) | (place > _PANELS)
        place = jnp.where(outside, stop(jnp.clip(place, 0, _PANELS)), place)
        panel = jnp.clip(jnp.floor(place).astype(int), 0, _PANELS - 1)
        x, series = 2 * (place - panel) - 1, self.series[piece, panel, column]
        later = latest = jnp.zeros_like(x)
        for k in range(_ORDER - 1, 0, -1):
            later, latest = series[..., k] + 2 * x * later - latest, later
        soft = series[..., 0] + x * later - latest
        logs = -_SOFTENING * jnp.expm1(soft)
        # Past the mesh the last value stands in, and is as uncertain as the last panel is steep.
        error = (self.errors[piece, panel, column] + jnp.where(outside, jnp.abs(series[..., 1]), 0.0)) * jnp.exp(soft)
        logs = jnp.where(logs < _NOTHING, -jnp.inf, logs + jnp.where(column == 2, self.unit[piece, panel], 0.0))
        vanishes = (ahead <= 0) & (series[..., 1] < -0.01)  # as a power of the distance from the knot
        error = jnp.where(vanishes, 0.0, jnp.minimum(_SOFTENING * error, _MOST_ERROR))
        return jnp.where(vanishes, -jnp.inf, logs), stop(error)


def _fejer(panels: int) -> tuple[np.ndarray, np.ndarray]:
    """Fejer's second rule on (0, 1). Every other node of it is the rule of half the size."""
    angle, odd = np.pi * np.arange(1, panels) / panels, np.arange(1, panels, 2)
    return np.sin(angle / 2) ** 2, 2 * np.sin(angle) / panels * (np.sin(angle[:, None] * odd) / odd).sum(axis=1)


@broadcasts
def _log_integral(fn: Callable[[jax.Array], Estimates], fixed: Callable[..., Estimates], reach: jax.Array) -> Estimates:
    """The log of the integral of exp(fn) from 0 to `reach`, along a last axis. `fixed` is `fn` without derivatives.

    The library's quadrature works on values, which underflow here, and takes too many nodes to fill a table.
    """

    def zoom(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        grid = state[0] + (state[1] - state[0]) * as_float(np.linspace(0, 1, _SURVEY))
        logs = fixed(jnp.sinh(grid))[0]
        top = logs.max(axis=-1, keepdims=True)
        matters = logs >= top + math.log(epsilon()) - 2
        low = jnp.maximum(jnp.argmax(matters, axis=-1) - 1, 0)
        high = jnp.minimum(_SURVEY - jnp.argmax(matters[..., ::-1], axis=-1), _SURVEY - 1)
        chosen = (jnp.take_along_axis(grid, at[..., None], axis=-1) for at in (low, high, jnp.argmax(logs, axis=-1)))
        return *chosen, jnp.where(grid[..., -1:] >= end * (1 - 4 * epsilon()), logs[..., -1:], state[3])

    end = jnp.arcsinh(reach)
    zero = jnp.zeros_like(end)
    *window, cut_off = jax.lax.fori_loop(0, _ZOOMS, zoom, (zero, end, zero, zero))
    low, high, peak = map(jnp.sinh, window)
    spread = jnp.minimum((high - low) / 4, 1.0) + epsilon()
    first, last = jnp.arcsinh((low - peak) / spread), jnp.arcsinh((high - peak) / spread)
    (nodes, weights), coarse = _fejer(_RULE), np.zeros(_RULE - 1)
    coarse[1::2] = _fejer(_RULE // 2)[1]
    z = first + (last - first) * as_float(nodes)
    logs, errors = fn(peak + spread * jnp.sinh(z))
    logs = logs + jnp.log(spread * jnp.cosh(z) * (last - first) * as_float(weights))
    total, error = pooled(logs, errors, -1)
    shares = jnp.exp(logs - total[..., None])
    # The rule of half the size has about half the digits. Counting on a third more leaves a margin.
    own = jnp.abs(jnp.sum(shares * as_float(1 - coarse / weights), axis=-1)) ** (4 / 3)
    own += 100 * jnp.exp(cut_off[..., 0] - total)
    return total, stop(jnp.where(jnp.isneginf(total), 0.0, jnp.minimum(error + own, _MOST_ERROR)))


def _column(rest: Unit | Table, y: jax.Array, frozen: bool) -> Estimates:
    """Column j of the estimates at y[..., j, :]."""
    if isinstance(rest, Table):
        return rest.estimates(y, jnp.arange(3)[:, None])
    tails = [rest.log_tail(name, y[..., j, :], frozen=frozen) for j, name in enumerate(("logcdf", "logsf"))]
    logs = jnp.stack([*tails, rest.log_density(y[..., 2, :], frozen=frozen)], axis=-2)
    return logs, jnp.zeros_like(logs)


def _within(x: jax.Array, one: jax.Array, other: jax.Array) -> jax.Array:
    """x, kept from rounding onto either end of its range."""
    low, high = jnp.minimum(one, other) * (1 + epsilon()), jnp.maximum(one, other) * (1 - epsilon())
    return x + stop(jnp.clip(x, low, high) - x)


@broadcasts
def convolved(unit: Unit, rest: Unit | Table, t: jax.Array) -> Estimates:
    """The law of X + Y at a vector of t >= 0, as the mean over X of that of Y at t - X. No term is negative."""
    time = t[:, None]
    own, other = (jnp.where(part.knots.times < time, part.knots.times, time) for part in (unit, rest))
    x, y = jnp.concatenate([own, time - other], axis=1), jnp.concatenate([time - own, other], axis=1)
    origin = jnp.concatenate(
        [own + jnp.abs(unit.origin), other + jnp.abs(rest.origin if isinstance(rest, Unit) else 0.0)], axis=1
    )
    order = jnp.lexsort(stop((-y, x)))
    x, y, origin = (jnp.take_along_axis(part, order, axis=1) for part in (x, y, origin))
    half = jnp.where(x[:, 1:] < y[:, :-1], jnp.diff(x), -jnp.diff(y)) / 2
    tiny = jnp.finfo(t.dtype).tiny / epsilon()
    used = half > tiny
    half = jnp.where(used, half, 1.0)[:, None, :, None, None]

    # Each half of a piece is walked from its own end, so that a small distance from a knot is never a difference.
    x, y, origin = (jnp.stack([part[:, :-1], part[:, 1:]], axis=1)[..., None, None] for part in (x, y, origin))
    inward = as_float([1.0, -1.0])[:, None, None, None]

    parts = unit, rest, x, y, half

    def integrand(depth: jax.Array, frozen: bool = False) -> Estimates:
        unit, rest, x, y, half = stop(parts) if frozen else parts
        distance = half * jnp.exp(-depth)
        logs, errors = _column(rest, _within(y - inward * distance, y, y[:, ::-1]), frozen)
        logs = logs + unit.log_density(_within(x + inward * distance, x, x[:, ::-1]), frozen=frozen) + log(half) - depth
        blurred = jnp.minimum(epsilon() * origin / distance, 1.0)
        return jnp.where(used[:, None, :, None, None] & (logs < jnp.inf), logs, -jnp.inf), errors + blurred

    reach = jnp.clip(jnp.log(stop(half)) - math.log(tiny), 1.0, -math.log(tiny))
    reach = jnp.broadcast_to(reach, (*x.shape[:3], 3, 1))
    logs, errors = _log_integral(integrand, lambda depth: integrand(depth, frozen=True), reach)
    terms = [(logs.reshape(len(t), -1, 3), errors.reshape(len(t), -1, 3))]

    outlasts = jnp.where(jnp.arange(3) == 1, unit.log_tail("logsf", time)[..., None], -jnp.inf)
    terms.append((outlasts, jnp.zeros_like(outlasts)))
    if atoms_of(unit.law):
        logs, errors = rest.estimates(snapped(time - own, rest.knots.times, time))
        terms.append((logs + jnp.where(unit.knots.times <= time, unit.knots.masses, -jnp.inf)[..., None], errors))
    density = unit.log_density(time - other)
    density = jnp.where(
        (rest.knots.times <= time) & (rest.knots.masses > -jnp.inf), rest.knots.masses + density, -jnp.inf
    )
    terms.append((jnp.where(jnp.arange(3) == 2, density[..., None], -jnp.inf), jnp.zeros((*density.shape, 3))))
    logs, errors = (jnp.concatenate(part, axis=1) for part in zip(*terms, strict=True))
    logs, errors = pooled(logs, errors, 1)
    # Mass that the nodes missed, such as a narrow second mode, shows in the sum of the two tails.
    return logs, errors + stop(jnp.abs(jnp.expm1(jnp.logaddexp(logs[:, :1], logs[:, 1:2]))))
