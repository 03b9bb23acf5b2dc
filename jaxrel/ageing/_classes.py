"""The definition of each ageing class. Where `grid.dual` is true a test is that of the dual class."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.ageing._check import Evidence, at_most, rises
from jaxrel.ageing._grid import Grid, levels, quantiles, survey, times
from jaxrel.ageing._orders import ORDERS, Rule, finite_at_most, log_mean_beyond, surveyed, within_reach
from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions.internal import log_minus_log


def _monotone(t: jax.Array, values: jax.Array, slack: jax.Array, used: jax.Array, downward: ArrayLike) -> Evidence:
    return Evidence(t, rises(jnp.where(downward, -values, values), slack, used), used)


def _failure_rate(law: Distribution, grid: Grid) -> Evidence:
    on = surveyed(grid, law, between=16)
    ended = on.t >= law.support()[1]
    rate = jnp.where(on.massive | ended, jnp.inf, law.loghazard(on.t))
    used = on.massive | (on.smooth & (ended | ~jnp.isneginf(on.logsf[0])))
    return _monotone(on.t, rate, on.slack, used & ~(grid.dual & (on.t < 0)), grid.dual)


def _reversed_hazard_falls(law: Distribution, grid: Grid) -> Evidence:
    on = surveyed(grid, law, between=16)
    rate = jnp.where(on.massive, jnp.inf, law.logpdf(on.t) - on.logcdf[0])
    return _monotone(on.t, rate, on.slack, on.massive | (on.smooth & ~jnp.isneginf(on.logcdf[0])), True)


def _failure_rate_average(law: Distribution, grid: Grid) -> Evidence:
    on = surveyed(grid, law, between=16)
    average = log_minus_log(on.logsf[0], on.logcdf[0]) - jnp.log(on.t)
    used = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    return _monotone(on.t, average, on.slack, used, grid.dual)


def _new_better(law: Distribution, grid: Grid) -> Evidence:
    t = times([law], grid, 2)
    first, second = jnp.triu_indices(t.size)
    on = survey([law], jnp.concatenate([t, t[first] + t[second]]), grid.tolerance)
    logs = log_minus_log(on.logsf[0], on.logcdf[0])
    usable = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    apart, together = jnp.logaddexp(logs[first], logs[second]), logs[t.size :]
    slack = on.slack[first] + on.slack[second] + on.slack[t.size :]
    excess = at_most(*grid.oriented(apart, together), slack)
    return Evidence(jnp.stack([t[first], t[second]], -1), excess, usable[first] & usable[second] & usable[t.size :])


def _by_residual_life(law: Distribution, grid: Grid, *, kind: str) -> Evidence:
    on = surveyed(grid, law, between=4)
    residual = log_mean_beyond(law, on.t, late=True)
    used = within_reach(law, on.t, on.logsf[0], grid, late=True) & on.usable & ~(on.t < 0)
    if kind == "monotone":
        return _monotone(on.t, jnp.where(jnp.isposinf(residual), jnp.nan, residual), on.slack, used, ~grid.dual)
    mean = law.mean()
    left, right = residual, jnp.log(mean)
    if kind == "harmonic":
        left, right = residual + on.logsf[0], right - on.t / mean
    return Evidence(on.t, finite_at_most(*grid.oriented(left, right), on.slack), used)


def _by_order(law: Distribution, grid: Grid, *, order: str) -> Evidence:
    """The residual life at each age against a new unit. A point is the age, and the point of the order."""

    def at(age: jax.Array) -> Evidence:
        points, excess, used = ORDERS[order].test(ResidualLife(law, age), law, grid._replace(points=None))
        alive = ~(law.logsf(age) < -grid.reach)
        return Evidence(jnp.stack(jnp.broadcast_arrays(age, points), -1), excess, used & alive)

    found = jax.lax.map(at, quantiles(law, levels(grid.reach**0.6, 8)) if grid.points is None else grid.points)
    return Evidence(found.points.reshape(-1, 2), found.excess.ravel(), found.used.ravel())


_LIFE = ("nonnegative",)


def _of_residual_life(kind: str) -> Rule:
    return Rule(functools.partial(_by_residual_life, kind=kind), True, _LIFE)


def _of_order(order: str, *needs: str) -> Rule:
    return Rule(functools.partial(_by_order, order=order), True, (*_LIFE, *needs))


_PAIRS = {
    ("IFR", "DFR"): Rule(_failure_rate, False, _LIFE),
    ("IFRA", "DFRA"): Rule(_failure_rate_average, False, _LIFE),
    ("NBU", "NWU"): Rule(_new_better, False, _LIFE),
    ("DMRL", "IMRL"): _of_residual_life("monotone"),
    ("NBUE", "NWUE"): _of_residual_life("plain"),
    ("HNBUE", "HNWUE"): _of_residual_life("harmonic"),
    ("NBU2", "NWU2"): _of_order("increasing_concave"),
    ("NBUC", "NWUC"): _of_order("increasing_convex"),
    ("NBUS", "NWUS"): _of_order("star_shaped"),
    ("NBUL", "NWUL"): _of_order("laplace"),
    ("NBUMG", "NWUMG"): _of_order("moment_generating", "light"),
}
DUALS = frozenset(dual for _, dual in _PAIRS)
CLASSES = {name: rule for names, rule in _PAIRS.items() for name in names} | {
    "IFR": Rule(_failure_rate),  # unlike its dual, it is defined for negative values too
    "DRHR": Rule(_reversed_hazard_falls),
}
