"""Grids that follow the quantiles of laws, and what rounding allows on them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import (
    Blend,
    atoms_of,
    from_log_odds,
    gaps_of,
    just_before,
    on_atom,
    parts_of,
    quantile_of,
    tails_of,
)
from jaxrel.numerics.internal import as_float, broadcasts, epsilon

_KNOTS = 32  # quantiles of each law: they may each need a root, so the points between them are interpolated


class Grid(NamedTuple):
    """The options of a check. `reach` is minus the log of the smallest tail probability.

    `dual` turns the inequality of an ageing class round. It is traced, so a class and its dual share a compilation.
    """

    points: jax.Array | None
    reach: float
    tolerance: float
    dual: np.ndarray | jax.Array

    def oriented(self, smaller: jax.Array, larger: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jnp.where(self.dual, larger, smaller), jnp.where(self.dual, smaller, larger)


def tiny() -> float:
    """A number that is close to underflow, with room to be multiplied by epsilon."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) / epsilon()


def levels(reach: float, count: int) -> np.ndarray:
    """Log odds from -reach to reach, closest together around the median."""
    return np.sinh(np.linspace(-1, 1, count) * math.asinh(reach))


def quantiles(law: Distribution, log_odds: jax.Array | np.ndarray) -> jax.Array:
    return quantile_of(law, *from_log_odds(as_float(log_odds)))


def _sources(law: Distribution) -> list[Distribution]:
    """The laws whose quantiles cover `law`. Those of a mixture alone would step over a rare component."""
    if isinstance(law, Blend):
        return [source for part in parts_of(law) for source in _sources(part)]
    return [law, *_mixed_in(law)]


def _mixed_in(law: Distribution) -> list[Distribution]:
    parts = parts_of(law)
    return [source for part in parts for source in (_sources(part) if isinstance(part, Blend) else _mixed_in(part))]


def _edges(laws: Sequence[Distribution]) -> jax.Array:
    """The times at which a density may start, end or be a mass."""
    gaps = [time for law in laws for time in gaps_of(law)]
    return as_float([*gaps, *(time for law in laws for time in (*law.support(), *atoms_of(law)))])


@broadcasts
def times(laws: Sequence[Distribution], grid: Grid, between: int) -> jax.Array:
    """The quantiles and edges of all the laws in order, with each interval cut into `between` parts."""
    if grid.points is not None:
        return jnp.sort(grid.points)
    knots = []
    for source in (source for law in laws for source in _sources(law)):
        lower, upper = source.support()
        if lower is upper:
            continue
        found = quantiles(source, levels(grid.reach, _KNOTS))
        # Formulas divide time by a scale, and that must neither underflow nor overflow.
        middle = jnp.abs(found[_KNOTS // 2])
        least, most = jnp.maximum(middle * tiny() ** 0.5, tiny()), jnp.minimum(middle / tiny() ** 0.5, 1 / tiny())
        scaled = (found > 0) & (found < jnp.inf) & (middle > 0) & (middle < jnp.inf) & (as_float(lower) >= 0)
        knots.append(jnp.where(scaled, jnp.clip(found, least, most), found))
    edges = _edges(laws)
    knots += [edges, *(just_before(atom)[None] for law in laws for atom in atoms_of(law))]
    # Half the first edge is an age at which nothing has failed, and twice the last one at which all has.
    finite = jnp.where(jnp.isfinite(edges) & (edges > 0), edges, jnp.nan)
    outside = jnp.stack([jnp.nanmin(finite) / 2, jnp.nanmax(finite) * 2])
    every = jnp.concatenate([*knots, jnp.where(jnp.isnan(outside), jnp.inf, outside)])
    first = jnp.min(jnp.where(jnp.isfinite(every), every, jnp.inf))
    every = jnp.sort(jnp.where(jnp.isinf(every), first, every))
    start, end, share = every[:-1, None], every[1:, None], as_float(np.arange(between) / between)
    geometric = (start > 0) & (first > -tiny())
    inner = jnp.where(
        geometric, start * jnp.exp(share * (jnp.log(end) - jnp.log(start))), start + share * (end - start)
    )
    return jnp.append(jnp.where(share == 0, start, jnp.minimum(inner, end)).ravel(), every[-1])


class Tabulated(NamedTuple):
    """Both tails of each law on a grid of times, and where and how closely values can be compared."""

    t: jax.Array
    logcdf: tuple[jax.Array, ...]
    logsf: tuple[jax.Array, ...]
    slack: jax.Array
    smooth: jax.Array  # clear of every edge, so that a density means something
    massive: jax.Array  # on a point mass
    usable: jax.Array  # smooth, or on either side of a point mass


@broadcasts
def tabulate(laws: Sequence[Distribution], t: jax.Array, tolerance: float) -> Tabulated:
    logcdf, logsf = zip(*(tails_of(law, t) for law in laws), strict=True)
    logs = jnp.stack(logcdf + logsf)
    size = jnp.maximum(1.0, jnp.where(jnp.isfinite(logs), -logs, 0.0).max(axis=0))
    distance = jnp.abs(t[:, None] - _edges(laws)).min(axis=1)
    smooth = ~(distance <= 1024 * epsilon() * jnp.abs(t))
    # Beside an edge away from 0, the distance to it has lost digits.
    slack = tolerance * size + jnp.where(smooth, 256 * epsilon() * jnp.abs(t) / distance, 0.0)
    massive = before = jnp.zeros(t.shape, bool)
    for law in laws:
        massive |= on_atom(law, t)
        for atom in atoms_of(law):
            before |= t == just_before(atom)
    return Tabulated(t, logcdf, logsf, slack, smooth, massive, smooth | massive | before)
