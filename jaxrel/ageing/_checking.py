"""`check_order` and `check_ageing`: options, refusals, one compilation of each check, and the ageing classes."""

import functools
import math
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.ageing._check import Check, Evidence, at_most, rises, tolerance_or_default, verdict
from jaxrel.ageing._grid import Grid, levels, quantiles, tabulate, times, tiny
from jaxrel.ageing._orders import (
    ORDERS,
    Rule,
    finite_at_most,
    has_light_tail,
    log_mean_beyond,
    never_fails,
    on_grid,
    within_reach,
)
from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions.internal import atoms_of, check_is_law, log_minus_log
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    is_traced,
    lazy_filter_jit,
    parameters_of,
    suggest,
    warn_if_float32,
)

_NEEDS = {
    "nonnegative": "laws without negative values",
    "proper": "laws without a cured share",
    "continuous": "laws without point masses",
    "light": "a moment generating function, which a tail heavier than exponential does not have",
}
_SHORT_NAMES = {
    "st": "usual",
    "hr": "hazard_rate",
    "rh": "reversed_hazard",
    "lr": "likelihood_ratio",
    "mrl": "mean_residual_life",
    "mit": "mean_inactivity_time",
    "icx": "increasing_convex",
    "icv": "increasing_concave",
    "ss": "star_shaped",
    "lt": "laplace",
    "mgf": "moment_generating",
    "disp": "dispersive",
}


def check_order(
    first: Distribution,
    second: Distribution,
    order: str = "usual",
    *,
    points: Numbers | None = None,
    depth: float | None = None,
    tolerance: float | None = None,
) -> Check:
    """Check on a grid that `first` is smaller than `second` in a stochastic order. A pass is evidence, not proof.

    With 1 for `first` and 2 for `second`, f the density, h the hazard, H its integral and Q the quantile function:

    | `order` (short name) | `first` is smaller if |
    |---|---|
    | `usual` (`st`) | S1 <= S2 |
    | `hazard_rate` (`hr`), `reversed_hazard` (`rh`), `likelihood_ratio` (`lr`) | S2 / S1, F2 / F1, f2 / f1 rises |
    | `mean_residual_life` (`mrl`) | its mean residual life is shorter at every age |
    | `mean_inactivity_time` (`mit`) | its mean inactivity time is longer at every age |
    | `increasing_convex` (`icx`), `increasing_concave` (`icv`) | E max(T - t, 0), E min(T, t) is smaller at every t |
    | `star_shaped` (`ss`) | E(T; T > t) is smaller at every t |
    | `laplace` (`lt`), `moment_generating` (`mgf`) | E exp(-s T) is larger, E exp(s T) is smaller, at rates s > 0 |
    | `lorenz` | its Lorenz curve is higher; this is also the Bonferroni and the Zenga order |
    | `dispersive` (`disp`), `star`, `convex_transform` | Q2 - Q1 rises, Q2 / Q1 rises, Q2 is convex in Q1 |
    | `ageing_faster`, `ageing_faster_on_average` | h1 / h2, H1 / H2 rises |
    | `gini_ageing` | its `gini_ageing_index` is lower at every age |

    Values are compared as logarithms, so the violation is the log of a ratio. Where something must rise, a point fails
    if it lies below an earlier one. A law that the order is not defined for, such as one with negative values in
    `lorenz`, raises a ValueError, or under `jit` is undecided.

    The default grid follows the quantiles, point masses and ends of both laws, so it has no unit. Tail means are
    compared only where both tails exceed `depth` squared, and `moment_generating` stops at about 0.9 of the rate at
    which the function of `second` ends.

    Args:
        first: The law claimed to be the smaller.
        second: The law claimed to be the larger.
        order: A name from the table, in any case.
        points: A grid of your own: times, or the probabilities or rates that the order is defined on.
        depth: The tail probability that the default grid reaches at both ends of both laws. In float64 it is 1e-100,
            or 1e-30 for an order that integrates; in float32, 1e-10 or 1e-4. Raise it for a law whose formula loses a
            tail to rounding.
        tolerance: The gap between logarithms that counts as none, 1.5e-8 in float64 and 3.5e-4 in float32. In a tail
            of probability p it is multiplied by |log p|. So equal laws pass both ways.

    >>> from jaxrel import Weibull
    >>> bool(check_order(Weibull(2.0, 1.0), Weibull(2.0, 3.0), "hazard_rate"))
    True
    """
    name = str(order).lower()
    return _check("order", ORDERS, _SHORT_NAMES.get(name, name), (first, second), points, depth, tolerance)


def check_ageing(
    law: Distribution,
    kind: str,
    *,
    points: Numbers | None = None,
    depth: float | None = None,
    tolerance: float | None = None,
) -> Check:
    """Check on a grid that a law belongs to an ageing class. A pass is evidence, not proof.

    | `kind`, in any case | Its dual, with the inequality reversed | Meaning |
    |---|---|---|
    | `IFR` | `DFR` | the hazard h(t) rises from age 0 |
    | `IFRA` | `DFRA` | its average H(t) / t rises |
    | `NBU` | `NWU` | S(s + t) <= S(s) S(t): new is better than used |
    | `DMRL` | `IMRL` | the mean residual life falls |
    | `NBUE` | `NWUE` | no mean residual life exceeds the mean |
    | `HNBUE` | `HNWUE` | the integral of S from t on is at most mean exp(-t / mean) |
    | `NBU2` | `NWU2` | each residual life is below the law in the order `increasing_concave` |
    | `NBUC` | `NWUC` | the same in `increasing_convex` |
    | `NBUS` | `NWUS` | the same in `star_shaped` |
    | `NBUL` | `NWUL` | the same in `laplace` |
    | `NBUMG` | `NWUMG` | the same in `moment_generating` |
    | `DRHR` | | the reversed hazard falls |

    `points` are ages, and the other options are those of `check_order`. The five classes that rest on an order try 8
    ages by default, and their `where` is the age and the point of that order. All but `IFR` and `DRHR` refuse a law
    with negative values.

    >>> from jaxrel import Weibull
    >>> bool(check_ageing(Weibull(0.8, 100.0), "IFR"))
    False
    """
    return _check("ageing class", CLASSES, str(kind).upper(), (law,), points, depth, tolerance)


def _check(
    noun: str,
    rules: Mapping[str, Rule],
    name: str,
    laws: tuple[Distribution, ...],
    points: Numbers | None,
    depth: float | None,
    tolerance: float | None,
) -> Check:
    if name not in rules:
        raise ValueError(f"there is no {noun} {name!r}: {suggest(name, rules)}")
    rule = rules[name]
    for law in laws:
        check_is_law(f"the {noun} {name}", law)
    warn_if_float32()
    if depth is None:
        depth = 10.0 ** ((-30 if rule.integrates else -100) if tiny() < 1e-100 else (-4 if rule.integrates else -10))
    if not tiny() <= depth < 0.5:
        raise ValueError(f"depth is a tail probability between {tiny():.0e} and 0.5, not {depth}")
    grid = Grid(
        _own_points(points, name, rule), -math.log(depth), tolerance_or_default(tolerance), np.array(name in DUALS)
    )
    check, met = _run(rule, laws, grid)
    for need in rule.needs:
        if not is_traced(met[need]) and not met[need]:
            raise ValueError(f"the {noun} {name} needs {_NEEDS[need]}")
    return check


def _own_points(points: Numbers | None, name: str, rule: Rule) -> jax.Array | None:
    if points is None:
        return None
    found = jnp.atleast_1d(as_float(points))
    if found.ndim != 1 or not found.size:
        raise ValueError(f"points must be a list of at least one number, not shape {found.shape}")
    if not is_traced(found):
        known = np.asarray(found)
        if not np.isfinite(known).all():
            raise ValueError(f"points must be finite, not {known[~np.isfinite(known)][0]}")
        if rule.on_probabilities and not ((known > 0) & (known < 1)).all():
            raise ValueError(f"the points of {name} are probabilities, strictly between 0 and 1")
        if name in ("laplace", "moment_generating") and not (known > 0).all():
            raise ValueError(f"the points of {name} are rates, above 0")
    return found


def _meets(need: str, laws: tuple[Distribution, ...]) -> jax.Array:
    if need == "light":  # only the larger law must have the function
        return has_light_tail(laws[-1])
    if need == "nonnegative":
        return ~(as_float([law.support()[0] for law in laws]) < 0).any()
    if need == "proper":
        return ~jnp.stack([never_fails(law) for law in laws]).any()
    return ~jnp.isfinite(as_float([atom for law in laws for atom in atoms_of(law)])).any()


@lazy_filter_jit
def _run(rule: Rule, laws: tuple[Distribution, ...], grid: Grid) -> tuple[Check, dict[str, jax.Array]]:
    met = {need: _meets(need, laws) for need in rule.needs}
    # A traced parameter was not checked when its law was made.
    in_range = [jnp.all(parameter.constraint.holds(parameter.value)) for parameter in parameters_of(laws)]
    return verdict(rule.test(*laws, grid), jnp.array([True, *met.values(), *in_range]).all()), met


def _monotone(t: jax.Array, values: jax.Array, slack: jax.Array, used: jax.Array, downward: ArrayLike) -> Evidence:
    return Evidence(t, rises(jnp.where(downward, -values, values), slack, used), used)


def _failure_rate(law: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, law, between=16)
    ended = on.t >= law.support()[1]
    rate = jnp.where(on.massive | ended, jnp.inf, law.loghazard(on.t))
    used = on.massive | (on.smooth & (ended | ~jnp.isneginf(on.logsf[0])))
    return _monotone(on.t, rate, on.slack, used & ~(grid.dual & (on.t < 0)), grid.dual)


def _reversed_hazard_falls(law: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, law, between=16)
    rate = jnp.where(on.massive, jnp.inf, law.logpdf(on.t) - on.logcdf[0])
    return _monotone(on.t, rate, on.slack, on.massive | (on.smooth & ~jnp.isneginf(on.logcdf[0])), True)


def _failure_rate_average(law: Distribution, grid: Grid) -> Evidence:
    on = on_grid(grid, law, between=16)
    average = log_minus_log(on.logsf[0], on.logcdf[0]) - jnp.log(on.t)
    used = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    return _monotone(on.t, average, on.slack, used, grid.dual)


def _new_better(law: Distribution, grid: Grid) -> Evidence:
    t = times([law], grid, 2)
    first, second = jnp.triu_indices(t.size)
    on = tabulate([law], jnp.concatenate([t, t[first] + t[second]]), grid.tolerance)
    logs = log_minus_log(on.logsf[0], on.logcdf[0])
    usable = on.usable & ~(on.t < 0) & ((on.t >= law.support()[1]) | ~jnp.isneginf(on.logsf[0]))
    apart, together = jnp.logaddexp(logs[first], logs[second]), logs[t.size :]
    slack = on.slack[first] + on.slack[second] + on.slack[t.size :]
    excess = at_most(*grid.oriented(apart, together), slack)
    return Evidence(jnp.stack([t[first], t[second]], -1), excess, usable[first] & usable[second] & usable[t.size :])


def _by_residual_life(law: Distribution, grid: Grid, *, kind: str) -> Evidence:
    on = on_grid(grid, law, between=4)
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


# Where `grid.dual` is true, a test is that of the second class of its pair.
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
