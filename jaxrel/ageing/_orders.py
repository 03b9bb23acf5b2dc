"""The definition of each stochastic order, as evidence that x is the smaller law.

The orders that define ageing classes take y as the smaller law where `grid.dual` is true.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.ageing._check import Evidence, at_most, both, rises
from jaxrel.ageing._grid import Grid, Tabulated, levels, quantiles, tabulate, times, tiny
from jaxrel.ageing._inequality import gini_ageing_index, lorenz
from jaxrel.ageing._residual import mean_inactivity_time, mean_residual_life
from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions.internal import log_density_of, log_minus_log, on_atom, tails_of, total_age
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import as_float, broadcasts, epsilon


class Rule(NamedTuple):
    """An order or a class: its test, whether that integrates, and what it asks of the laws."""

    test: Callable[..., Evidence]
    integrates: bool = False
    needs: tuple[str, ...] = ()
    on_probabilities: bool = False


def on_grid(grid: Grid, *laws: Distribution, between: int = 8) -> Tabulated:
    return tabulate(laws, times(laws, grid, between), grid.tolerance)


def _each(fn: Callable[..., jax.Array], first: Distribution, second: Distribution) -> jax.Array:
    """`fn` of both arguments, stacked. A quadrature is slow to compile, so two of one form share it."""
    leaves, others = jax.tree.leaves(first), jax.tree.leaves(second)
    if len({jax.tree.structure(first), jax.tree.structure(second)}) == 1 and all(
        eqx.is_array(one) and eqx.is_array(other) and one.shape == other.shape
        for one, other in zip(leaves, others, strict=True)
    ):
        return jax.lax.map(fn, jax.tree.map(lambda *pair: jnp.stack(pair), first, second))
    return jnp.stack([fn(first), fn(second)])


def _ratio_rises(on: Tabulated, top: jax.Array, bottom: jax.Array, used: jax.Array) -> Evidence:
    used = used & ~(jnp.isneginf(top) & jnp.isneginf(bottom))
    return Evidence(on.t, rises(top - bottom, on.slack, used), used)


def _usual(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    odds = [logsf - logcdf for logsf, logcdf in zip(on.logsf, on.logcdf, strict=True)]
    return Evidence(on.t, at_most(odds[0], odds[1], on.slack), on.usable)


def _rates_or_ratio(rates: Evidence, ratio: Evidence) -> Evidence:
    """Rates locate a violation best. The ratio of the tails also sees point masses and what lies between points."""
    located = (rates.used & (rates.excess > 0)).any()
    return both(rates, ratio._replace(used=ratio.used & ~located))


def _hazard_rate(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    alive = on.smooth & ~jnp.isneginf(on.logsf[0]) & ~jnp.isneginf(on.logsf[1])
    rates = Evidence(on.t, at_most(y.loghazard(on.t), x.loghazard(on.t), on.slack), alive)
    return _rates_or_ratio(rates, _ratio_rises(on, on.logsf[1], on.logsf[0], on.usable))


def _reversed_hazard(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    begun = on.smooth & ~jnp.isneginf(on.logcdf[0]) & ~jnp.isneginf(on.logcdf[1])
    first, second = _log_densities(on, x, y)
    rates = Evidence(on.t, at_most(first - on.logcdf[0], second - on.logcdf[1], on.slack), begun)
    return _rates_or_ratio(rates, _ratio_rises(on, on.logcdf[1], on.logcdf[0], on.usable))


def _log_densities(on: Tabulated, *laws: Distribution) -> list[jax.Array]:
    """Densities against one measure for all the laws: length, and a unit at each point mass."""
    found = []
    for law, logcdf, logsf in zip(laws, on.logcdf, on.logsf, strict=True):
        absent = on.massive | jnp.isneginf(logcdf) | jnp.isneginf(logsf)
        found.append(jnp.where(absent & ~on_atom(law, on.t), -jnp.inf, log_density_of(law, on.t)))
    return found


def _likelihood_ratio(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    first, second = _log_densities(on, x, y)
    # Units that never fail are a last point mass.
    never = [jnp.where(jnp.isposinf(law.support()[1]), _log_never(law), -jnp.inf) for law in (x, y)]
    on = on._replace(t=jnp.append(on.t, jnp.inf), slack=jnp.append(on.slack, grid.tolerance))
    used = jnp.append(on.smooth | on.massive, grid.points is None)
    return _ratio_rises(on, jnp.append(second, never[1]), jnp.append(first, never[0]), used)


def _log_never(law: Distribution) -> jax.Array:
    """log P(T = inf): the height of a survival curve that is flat out to the largest floats."""
    logsf = law.logsf(as_float([tiny() ** -0.9, 1 / tiny()]))
    return jnp.where(logsf[0] == logsf[1], logsf[1], -jnp.inf)


def never_fails(law: Distribution) -> jax.Array:
    return _log_never(law) > -jnp.inf


def _ageing_faster(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    alive = on.smooth & ~jnp.isneginf(on.logsf[0]) & ~jnp.isneginf(on.logsf[1])
    return _ratio_rises(on, x.loghazard(on.t), y.loghazard(on.t), alive)


def _ageing_faster_on_average(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y)
    alive = on.usable & ~jnp.isneginf(on.logsf[0]) & ~jnp.isneginf(on.logsf[1])
    first, second = map(log_minus_log, on.logsf, on.logcdf)
    return _ratio_rises(on, first, second, alive)


def log_mean_beyond(law: Distribution, t: jax.Array, *, late: bool) -> jax.Array:
    """The log of the mean residual life, or of the mean inactivity time, taken as 0 outside the support."""
    empty = t >= law.support()[1] if late else t <= law.support()[0]
    if late and isinstance(law, ResidualLife):  # the same mean from the new law, whose tail is far quicker to compile
        mean = mean_residual_life(law.law, total_age(law, jnp.maximum(t, 0.0))) - jnp.minimum(t, 0.0)
    else:
        mean = (mean_residual_life if late else mean_inactivity_time)(law, t)
    return jnp.where(empty, -jnp.inf, jnp.log(mean))


def within_reach(law: Distribution, t: jax.Array, tail: jax.Array, grid: Grid, *, late: bool) -> jax.Array:
    """Where that mean is compared: not far beyond the law's own grid, and not so near its end that t is too coarse."""
    room = law.support()[1] - t if late else t - law.support()[0]
    return (room <= 0) | ~((room < epsilon() ** 0.25 * jnp.abs(t)) | (tail < -2 * grid.reach))


def finite_at_most(left: jax.Array, right: jax.Array, slack: jax.Array | float) -> jax.Array:
    """As `at_most`, but two integrals that both diverge cannot be compared."""
    return jnp.where(jnp.isposinf(left) & jnp.isposinf(right), jnp.nan, at_most(left, right, slack))


def _by_tail_means(combine: Callable[..., jax.Array], *, late: bool) -> Callable[..., Evidence]:
    """An order on `combine(t, log tail, log mean beyond t)`, which the smaller law has less of in the upper tail."""

    def test(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
        on = on_grid(grid, x, y, between=2)
        tails = on.logsf if late else on.logcdf
        means = _each(lambda law: log_mean_beyond(law, on.t, late=late), x, y)
        values = combine(on.t, jnp.stack(tails), means)
        left, right = grid.oriented(*(values if late else values[::-1]))
        used = within_reach(x, on.t, tails[0], grid, late=late) & within_reach(y, on.t, tails[1], grid, late=late)
        return Evidence(on.t, finite_at_most(left, right, on.slack), used & on.usable)

    return test


@broadcasts
def _log_partial_mean(t: jax.Array, logsf: jax.Array, mean: jax.Array) -> jax.Array:
    return logsf + jnp.log(t + jnp.exp(mean))


def _gini_ageing(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, x, y, between=2)
    near_end = on.slack > 4 * grid.reach * max(grid.tolerance, math.sqrt(epsilon()))
    used = on.smooth & ~near_end & ~(jnp.stack(on.logcdf + on.logsf).min(axis=0) < -2 * grid.reach)
    first, second = _each(lambda law: jnp.log1p(-gini_ageing_index(law, on.t)), x, y)
    return Evidence(on.t, at_most(second, first, on.slack), used)


def _laplace(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    rates = grid.points
    if rates is None:
        # At a rate of z / t, the transform is decided near the time t at which the lower tail is exp(-z).
        odds = levels(grid.reach, 16)
        factor = as_float(np.where(odds < 0, 1 - odds, (1 + np.abs(odds)) ** -3.0))
        rates = jnp.sort(jnp.concatenate([factor / quantiles(law, odds) for law in (x, y)]))

    def log_odds(law: Distribution) -> jax.Array:
        def transform(rate: jax.Array, complement: jax.Array) -> jax.Array:
            def tail(t: jax.Array) -> jax.Array:
                logcdf, logsf = tails_of(law, t)
                return jnp.where(complement, logsf, logcdf)

            if isinstance(law, ResidualLife):  # its quantiles each need a root, so its tails are integrated
                return integrate(lambda u: jnp.exp(tail(u / rate) - u), 0, jnp.inf)
            return law.expect(lambda t: jnp.where(complement, -jnp.expm1(-rate * t), jnp.exp(-rate * t)))

        sides = jax.vmap(transform)(jnp.tile(rates, 2), jnp.repeat(jnp.array([False, True]), rates.size))
        return jnp.log(sides[: rates.size]) - jnp.log(sides[rates.size :])

    first, second = grid.oriented(*_each(log_odds, x, y))
    used = ~((rates == 0) | (rates > 1 / tiny()))
    return Evidence(rates, at_most(second, first, _slack_of(first, second, grid)), used)


def _slack_of(first: jax.Array, second: jax.Array, grid: Grid) -> jax.Array:
    size = jnp.minimum(jnp.abs(first), jnp.abs(second))
    return grid.tolerance * jnp.where(jnp.isfinite(size), jnp.maximum(size, 1.0), 1.0)


def has_light_tail(law: Distribution) -> jax.Array:
    """Whether the tail is no heavier than an exponential one, so that E exp(s T) is finite for some s > 0."""
    while isinstance(law, ResidualLife):  # the same tail, whose quantiles need no root
        law = law.law
    reach = -math.log(tiny()) / 2
    near, far = law.inverse_cumhazard(as_float([reach / 2, reach]))
    # So far out, the mean hazard of a light tail has stopped falling. A formula that has overflowed or lost the tail by
    # then is judged by its quantiles.
    t = far * as_float([1e6, 1e11])
    sooner, later = -law.logsf(t) / t
    return jnp.where(later < jnp.inf, later >= (1 - 1e-4) * sooner, (far <= (2 + 16 / reach) * near) & (far < jnp.inf))


def _moment_generating(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    rates = grid.points
    if rates is None:
        # The mean hazard out to the deepest quantile is about the rate at which the function of the larger law ends.
        shares = np.concatenate([np.geomspace(1e-7, 0.1, 19), np.linspace(0.15, 0.9, 13)])
        _, deepest = grid.oriented(*_each(lambda law: law.inverse_cumhazard(grid.reach), x, y))
        rates = as_float(shares) * grid.reach / deepest

    def log_excess(law: Distribution) -> jax.Array:
        def excess(rate: jax.Array) -> jax.Array:
            if isinstance(law, ResidualLife):
                return integrate(lambda u: jnp.exp(u + law.logsf(u / rate)), 0, jnp.inf)
            return law.expect(lambda t: jnp.expm1(rate * t))

        # A tail that is barely heavy makes the integral diverge further out than a quadrature looks.
        return jnp.where(has_light_tail(law), jnp.log(jax.vmap(excess)(rates)), jnp.inf)

    first, second = grid.oriented(*_each(log_excess, x, y))
    return Evidence(rates, finite_at_most(first, second, _slack_of(first, second, grid)), rates != 0)


def _probabilities(grid: Grid, count: int) -> jax.Array:
    """The log odds of the grid."""
    if grid.points is None:
        return as_float(levels(grid.reach, count))
    return jnp.sort(jnp.log(grid.points) - jnp.log1p(-grid.points))


def _lorenz(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    odds = _probabilities(grid, 64)
    p = jax.nn.sigmoid(odds)
    first, second = _each(lambda law: lorenz(law, p), x, y)
    # Near p = 1 the curves have no digits left to differ in. The share of the mean beyond the quantile has.
    below = Evidence(p, at_most(jnp.log(second), jnp.log(first), grid.tolerance * (1 + jnp.abs(odds))), odds <= 0)
    below = below._replace(used=below.used & ~(jnp.maximum(first, second) < tiny() ** 0.5))
    first, second = _each(lambda law: _log_share_beyond(law, odds), x, y)
    return both(below, Evidence(p, at_most(first, second, grid.tolerance * (1 + jnp.abs(odds))), odds > 0))


def _log_share_beyond(law: Distribution, odds: jax.Array) -> jax.Array:
    """log((1 - L(p)) / (1 - p)), which is (q + E(T - q)+ / (1 - p)) / E T at the quantile q."""
    q, end = quantiles(law, odds), law.support()[1]
    weight = jnp.exp(law.logsf(q) - jax.nn.log_sigmoid(-odds))
    # Just below the end of the support the residual life cannot be integrated, and adds next to nothing.
    near_end = end - q <= math.sqrt(epsilon()) * q / 4
    excess = jnp.where(near_end, 0.0, weight * mean_residual_life(law, q))
    return jnp.log((q + excess) / law.mean())


def _spacings(law: Distribution, odds: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The distance from each quantile to the one before, its rounding error, and where there is one."""
    q = quantiles(law, odds)
    before = jnp.concatenate([q[:1], q[:-1]])
    error = epsilon() ** 0.75 * (jnp.abs(q) + jnp.abs(before) + jnp.abs(q[q.size // 2]) * jnp.less(law.support()[0], 0))
    return q - before, error + tiny(), ~jnp.isinf(q) & ~jnp.isinf(before) & (jnp.arange(q.size) > 0)


def _dispersive(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    odds = _probabilities(grid, 256)
    (first, error_x, used_x), (second, error_y, used_y) = _spacings(x, odds), _spacings(y, odds)
    excess = at_most(jnp.log(jnp.maximum(first - error_x, 0.0)), jnp.log(second + error_y), grid.tolerance)
    return Evidence(jax.nn.sigmoid(odds), excess, used_x & used_y)


def _convex_transform(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    odds = _probabilities(grid, 256)
    (first, error_x, used_x), (second, error_y, used_y) = _spacings(x, odds), _spacings(y, odds)
    noise = error_x / jnp.abs(first) + error_y / jnp.abs(second)
    used = used_x & used_y & ~(noise > 0.1)
    return Evidence(jax.nn.sigmoid(odds), rises(jnp.log(second) - jnp.log(first), grid.tolerance + noise, used), used)


def _star(x: Distribution, y: Distribution, grid: Grid) -> Evidence:
    odds = _probabilities(grid, 256)
    first, second = quantiles(x, odds), quantiles(y, odds)
    used = ~((first == 0) & (second == 0))
    for law, q in ((x, first), (y, second)):
        underflows = q < tiny() * jnp.maximum(1.0, q[q.size // 2])
        used &= ~(jnp.isinf(q) | (underflows & ~on_atom(law, q)))
    slack = jnp.full(odds.shape, grid.tolerance)
    return Evidence(jax.nn.sigmoid(odds), rises(jnp.log(second) - jnp.log(first), slack, used), used)


ORDERS = {
    "usual": Rule(_usual),
    "hazard_rate": Rule(_hazard_rate),
    "reversed_hazard": Rule(_reversed_hazard),
    "likelihood_ratio": Rule(_likelihood_ratio),
    "mean_residual_life": Rule(_by_tail_means(lambda t, tail, mean: mean, late=True), True),
    "mean_inactivity_time": Rule(_by_tail_means(lambda t, tail, mean: mean, late=False), True),
    "increasing_convex": Rule(_by_tail_means(lambda t, tail, mean: tail + mean, late=True), True),
    "increasing_concave": Rule(_by_tail_means(lambda t, tail, mean: tail + mean, late=False), True),
    "star_shaped": Rule(_by_tail_means(_log_partial_mean, late=True), True, ("nonnegative",)),
    "laplace": Rule(_laplace, True, ("nonnegative",)),
    "moment_generating": Rule(_moment_generating, True, ("nonnegative", "light")),
    "lorenz": Rule(_lorenz, True, ("nonnegative", "proper"), on_probabilities=True),
    "dispersive": Rule(_dispersive, False, ("proper",), on_probabilities=True),
    "star": Rule(_star, False, ("nonnegative", "proper"), on_probabilities=True),
    "convex_transform": Rule(_convex_transform, False, ("proper", "continuous"), on_probabilities=True),
    "ageing_faster": Rule(_ageing_faster, False, ("continuous",)),
    "ageing_faster_on_average": Rule(_ageing_faster_on_average),
    "gini_ageing": Rule(_gini_ageing, True, ("nonnegative",)),
}
