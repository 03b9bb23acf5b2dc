"""The definition of each ageing class. With `ages` false a test is that of the dual class, which improves with age."""

import functools

import jax
import jax.numpy as jnp

from jaxrel.ageing._check import Evidence, at_most, rises
from jaxrel.ageing._grid import Grid, levels, quantiles, survey, times
from jaxrel.ageing._orders import ORDERS, Rule, finite_at_most, log_mean_beyond, surveyed, within_reach
from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions._combinators._tails import log_minus_log


def _monotone(t: jax.Array, values: jax.Array, slack: jax.Array, used: jax.Array, upward: bool) -> Evidence:
    return Evidence(t, rises(values if upward else -values, slack, used), used)


def _failure_rate(law: Distribution, grid: Grid, *, ages: bool) -> Evidence:
    on = surveyed(grid, law, between=16)
    ended = on.t >= law.support()[1]
    rate = jnp.where(on.massive | ended, jnp.inf, law.loghazard(on.t))
    used = on.massive | (on.smooth & (ended | ~jnp.isneginf(on.logsf[0])))
    return _monotone(on.t, rate, on.slack, used & (ages | ~(on.t < 0)), ages)


def _reversed_hazard_falls(law: Distribution, grid: Grid) -> Evidence:
    on = surveyed(grid, law, between=16)
    rate = jnp.where(on.massive, jnp.inf, law.logpdf(on.t) - on.logcdf[0])
    return _monotone(on.t, rate, on.slack, on.massive | (on.smooth & ~jnp.isneginf(on.logcdf[0])), False)


def _failure_rate_average(law: Distribution, grid: Grid, *, ages: bool) -> Evidence:
    on = surveyed(grid, law, between=16)
    average = log_minus_log(on.logsf[0], on.logcdf[0]) - jnp.log(on.t)
    used = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    return _monotone(on.t, average, on.slack, used, ages)


def _new_better(law: Distribution, grid: Grid, *, ages: bool) -> Evidence:
    t = times([law], grid, 2)
    first, second = jnp.triu_indices(t.size)
    on = survey([law], jnp.concatenate([t, t[first] + t[second]]), grid.tolerance)
    logs = log_minus_log(on.logsf[0], on.logcdf[0])
    usable = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    apart, together = jnp.logaddexp(logs[first], logs[second]), logs[t.size :]
    slack = on.slack[first] + on.slack[second] + on.slack[t.size :]
    excess = at_most(apart, together, slack) if ages else at_most(together, apart, slack)
    return Evidence(jnp.stack([t[first], t[second]], -1), excess, usable[first] & usable[second] & usable[t.size :])


def _by_residual_life(law: Distribution, grid: Grid, *, ages: bool, kind: str) -> Evidence:
    on = surveyed(grid, law, between=4)
    residual = log_mean_beyond(law, on.t, late=True)
    used = within_reach(law, on.t, on.logsf[0], grid, late=True) & on.usable & ~(on.t < 0)
    if kind == "MRL":
        return _monotone(on.t, jnp.where(jnp.isposinf(residual), jnp.nan, residual), on.slack, used, not ages)
    mean = law.mean()
    left, right = residual, jnp.log(mean)
    if kind == "harmonic":
        left, right = residual + on.logsf[0], right - on.t / mean
    excess = finite_at_most(left, right, on.slack) if ages else finite_at_most(right, left, on.slack)
    return Evidence(on.t, excess, used)


def _by_order(law: Distribution, grid: Grid, *, ages: bool, order: str) -> Evidence:
    """The residual life at each age against a new unit. A point is the age, and the point of the order."""

    def at(age: jax.Array) -> Evidence:
        old = ResidualLife(law, age)
        points, excess, used = ORDERS[order].test(*((old, law) if ages else (law, old)), grid._replace(points=None))
        alive = ~(law.logsf(age) < -grid.reach)
        return Evidence(jnp.stack(jnp.broadcast_arrays(age, points), -1), excess, used & alive)

    found = jax.lax.map(at, quantiles(law, levels(grid.reach**0.6, 8)) if grid.points is None else grid.points)
    return Evidence(found.points.reshape(-1, 2), found.excess.ravel(), found.used.ravel())


def _pair(names: str, rule: Rule, **options: str) -> dict[str, Rule]:
    return {
        name: rule._replace(test=functools.partial(rule.test, ages=ages, **options))
        for name, ages in zip(names.split(), (True, False), strict=True)
    }


_LIFE = ("nonnegative",)
CLASSES = {
    "IFR": Rule(functools.partial(_failure_rate, ages=True)),
    "DFR": Rule(functools.partial(_failure_rate, ages=False), False, _LIFE),
    **_pair("IFRA DFRA", Rule(_failure_rate_average, False, _LIFE)),
    **_pair("NBU NWU", Rule(_new_better, False, _LIFE)),
    **_pair("DMRL IMRL", Rule(_by_residual_life, True, _LIFE), kind="MRL"),
    **_pair("NBUE NWUE", Rule(_by_residual_life, True, _LIFE), kind="plain"),
    **_pair("HNBUE HNWUE", Rule(_by_residual_life, True, _LIFE), kind="harmonic"),
    **_pair("NBU2 NWU2", Rule(_by_order, True, _LIFE), order="increasing_concave"),
    **_pair("NBUC NWUC", Rule(_by_order, True, _LIFE), order="increasing_convex"),
    **_pair("NBUS NWUS", Rule(_by_order, True, _LIFE), order="star_shaped"),
    **_pair("NBUL NWUL", Rule(_by_order, True, _LIFE), order="laplace"),
    **_pair("NBUMG NWUMG", Rule(_by_order, True, (*_LIFE, "light")), order="moment_generating"),
    "DRHR": Rule(_reversed_hazard_falls),
}
