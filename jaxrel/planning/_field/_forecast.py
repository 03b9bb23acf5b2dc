"""How many of the units in service will fail, and what that will cost."""

from typing import Literal, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.distributions import Distribution
from jaxrel.inference import Estimate, FitResult
from jaxrel.inference.internal import Solution
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    check_level,
    is_staged,
    is_traced,
    lazy_filter_jit,
    parameters_of,
    suggest,
    text_table,
)
from jaxrel.planning._field._counts import cumulants, exact_bound, mixture_bound
from jaxrel.planning._field._draws import (
    Refit,
    calibrating_weights,
    held_fixed,
    law_of,
    over_refits,
    pooled,
    solution_to_draw,
    warn_of_refits,
)
from jaxrel.planning._field._status import FieldStatus, verdict

_METHODS = ("calibrated", "plug_in")


class Forecast(eqx.Module):
    """The failures to come, as a pytree. Each array is shaped like the horizons, and `print` gives a table.

    Attributes:
        horizons: The times from now.
        value: The expected number of failures up to each horizon, under the fitted law.
        lower: The lower prediction bound of that number.
        upper: The upper bound.
        by_period: The same three for the failures since the horizon before. Bounds of periods do not add up.
        cost: The same three for the cost up to each horizon, or None if no cost was given.
        cost_by_period: Likewise for each period.
        at_risk: The units that are running now and are within the warranty limit, without future shipments.
        missing: The bootstrap refits that gave no law. The bounds come from the rest.
        status: A `FieldStatus`, as an integer array.
        level: The probability with which both bounds are meant to hold, or None if they are one-sided.
        confidence: The probability with which each bound alone is meant to hold.
        method: "calibrated" or "plug_in".
    """

    horizons: jax.Array
    value: jax.Array
    lower: jax.Array
    upper: jax.Array
    by_period: Estimate
    cost: Estimate | None
    cost_by_period: Estimate | None
    at_risk: jax.Array
    missing: jax.Array
    status: jax.Array
    level: float | None = eqx.field(static=True)
    confidence: float = eqx.field(static=True)
    method: str = eqx.field(static=True)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.status) or self.status.ndim:
            return f"Forecast(shape={np.shape(self.value)})"
        period = self.by_period
        columns = [self.horizons, self.value, self.lower, self.upper, period.value, period.lower, period.upper]
        header = ("horizon", "failures", "lower", "upper", "in the period", "lower", "upper")
        sides = f"{100 * self.level:g}%" if self.level else f"one-sided {100 * self.confidence:g}%"
        title = f"{self.at_risk:,.0f} units at risk, with {self.method.replace('_', '-')} {sides} prediction bounds"
        return f"{title}\n{text_table([header, *np.stack([np.ravel(one) for one in columns], axis=1).tolist()])}"


class _Fleet(NamedTuple):
    """Groups of units, each with its age now and the time from now at which it starts to age."""

    units: jax.Array
    age: jax.Array
    start: jax.Array
    limit: jax.Array
    horizons: jax.Array
    at_risk: jax.Array  # of the units that are already in service


def forecast_failures(
    result: FitResult | Distribution,
    sample: Sample | None,
    horizons: Numbers,
    *,
    level: float | None = None,
    confidence: float | None = None,
    method: Literal["calibrated", "plug_in"] = "calibrated",
    limit: Numbers | None = None,
    shipments: tuple[Numbers, Numbers] | None = None,
    cost: Numbers | None = None,
    key: jax.Array | None = None,
    replicates: int = 2000,
) -> Forecast:
    """The number of running units that will fail within each horizon, with prediction bounds. None is replaced.

    A unit of age a fails within h with probability 1 - S(a + h) / S(a), so the count is a sum of binomials.
    "plug_in" gives its exact quantiles under the fitted law. Those ignore the error of the fit, and stay too narrow
    however large the sample (Escobar and Meeker, 1999). "calibrated" gives the quantiles of that law averaged over
    bootstrap refits (Tian, Meng, Nordman and Meeker, 2022), which are weighted for their bias and skew as in the BCa
    interval. These bounds are never inside the plug-in ones.

    The bootstrap draws units with replacement, each with its own entry and inspections. A replicate without failures
    predicts none, and one whose likelihood rises towards a limiting law predicts as that law does. Any other without
    an estimate is left out and counted, with a warning if that could move a bound. The expected counts are
    differentiable; the bounds are whole numbers.

    Args:
        result: The fit of a law. A law itself is taken as known, so its bounds are plug-in by either method.
        sample: The units in service, which are its right-censored rows: usually the sample that was fitted. Leave out
            units that were withdrawn. None if only `shipments` are forecast.
        horizons: Times from now, in the unit of the ages. With a `limit`, inf gives all the claims still to come.
        level: The probability between the bounds. The default is 0.95.
        confidence: In place of `level`, makes each bound one-sided with this probability.
        method: "calibrated" or "plug_in".
        limit: The age at which the warranty ends. Later failures are not counted.
        shipments: The times from now at which new units enter service, and how many do at each.
        cost: The cost of one failure.
        key: For the bootstrap. The default is `jax.random.key(0)`.
        replicates: The number of bootstrap refits.

    >>> from jaxrel import Weibull
    >>> fleet = Sample.from_times([200.0, 600.0], event=[0, 0], count=[300, 100])
    >>> ahead = forecast_failures(Weibull(2.0, 3000.0), fleet, 500.0, level=0.9)
    >>> round(float(ahead.value), 2), int(ahead.lower), int(ahead.upper)
    (23.64, 16, 32)
    """
    if method not in _METHODS:
        raise ValueError(f"there is no method {method!r}: {suggest(method, _METHODS)}")
    if confidence is None:
        check_level(level := 0.95 if level is None else level)
        confidence, tail = (1 + level) / 2, (1 - level) / 2
    elif level is None:
        check_level(confidence, "confidence")
        tail = 1 - confidence
    else:
        raise ValueError("give level for two-sided bounds or confidence for one-sided ones, not both")
    law, estimated = law_of(result, "a forecast")
    fleet, price = _fleet(sample, horizons, limit, shipments), None if cost is None else as_float(cost)
    if price is not None and (price.ndim or not (is_traced(price) or 0 <= float(price) < np.inf)):
        raise ValueError(f"cost must be one finite number, at least 0, not {cost}")
    solution = drawn = None
    if method == "calibrated" and law is not result:
        solution = solution_to_draw(result, replicates, "pass method='plug_in' to ignore it")
        drawn = over_refits(eqx.Partial(_moments, fleet), solution, key, replicates)
    form = as_float(horizons).shape, level, confidence
    ahead = _forecast(law, estimated, fleet, price, as_float(tail), solution, drawn, *form)
    if not is_traced(ahead.status) and int(ahead.status) == FieldStatus.INVALID:
        raise ValueError("the law gives some running unit no chance of having reached its age")
    if not is_traced(ahead.status) and int(ahead.status) == FieldStatus.NO_ESTIMATE:
        raise ValueError("no bootstrap refit gave an estimate: pass method='plug_in' to ignore the error of the fit")
    if drawn is not None:
        warn_of_refits(ahead.missing, replicates, min(tail, 1 - tail))
    return ahead


def _fleet(
    sample: Sample | None, horizons: Numbers, limit: Numbers | None, shipments: tuple[Numbers, Numbers] | None
) -> _Fleet:
    xp = jnp if is_staged() or is_traced(sample, horizons, limit, shipments) else np
    count = age = start = xp.zeros(0)
    if sample is not None:
        check_sample(sample)
        if sample.batch_shape:
            raise ValueError("the sample has batch axes: pass one member, or use jax.vmap")
        rows = pooled(sample)
        lower, upper, count = (xp.asarray(column) for column in (rows.lower, rows.upper, rows.count))
        count = xp.where((upper == np.inf) | xp.isnan(lower), count, 0.0)
        age = xp.where((count != 0) & (lower != -np.inf), lower, 0.0)
        start = xp.zeros_like(age)
    ends, cap = (xp.asarray(as_float(value)) for value in (horizons, np.inf if limit is None else limit))
    if ends.ndim > 1 or not ends.size or cap.ndim:
        raise ValueError("horizons must be a number or a list of them, and limit one number")
    at_risk = (count * (age < cap)).sum()
    if shipments is not None:
        if not isinstance(shipments, tuple | list) or len(shipments) != 2:
            raise ValueError("shipments must be a pair: the times from now, and the units shipped at each")
        times, units = (xp.atleast_1d(xp.asarray(as_float(column))) for column in shipments)
        if times.ndim > 1 or units.shape not in (times.shape, (1,)):
            raise ValueError(f"shipments needs a number of units for each time, not {units.shape} for {times.shape}")
        new = (xp.broadcast_to(units, times.shape), xp.zeros_like(times), times)
        count, age, start = (xp.concatenate(pair) for pair in zip((count, age, start), new, strict=True))
    if not count.size:
        raise ValueError("there is nothing to forecast: give a sample with running units, or shipments")
    fleet = _Fleet(count, age, start, cap, xp.atleast_1d(ends), at_risk)
    for rule, holds in _rules(fleet).items():
        if not is_traced(holds) and not holds:
            raise ValueError(rule)
    return jax.tree.map(as_float, fleet)


def _rules(fleet: _Fleet) -> dict[str, jax.Array]:
    whole = (fleet.units >= 0) & (fleet.units < np.inf) & (fleet.units == fleet.units.round())
    return {
        "the numbers of running and shipped units must be whole, and at least 0": whole.all(),
        "the times of shipments count from now, so they must be finite and at least 0": (
            (fleet.start >= 0) & (fleet.start < np.inf)
        ).all(),
        "horizons count from now, so they must be at least 0": (fleet.horizons >= 0).all(),
        "limit must be above 0": fleet.limit > 0,
    }


@broadcasts
def _chances(law: Distribution, fleet: _Fleet) -> jax.Array:
    """By (window, group). The windows run from now to each horizon, and then to each from the one before."""
    times = jnp.concatenate([jnp.zeros(1, fleet.horizons.dtype), fleet.horizons])
    before = jnp.argmax(jnp.where(times < times[1:, None], times, -1.0), axis=1)
    ages = jnp.minimum(fleet.age + jnp.maximum(times[:, None] - fleet.start, 0.0), jnp.maximum(fleet.age, fleet.limit))
    ages = jnp.minimum(ages, jnp.finfo(ages.dtype).max)  # at inf even a cured unit has failed
    # Ages that no unit outlives, and those that have not moved, would spoil the derivatives.
    past = held_fixed(law).logsf(lax.stop_gradient(ages)) == -jnp.inf
    logs = law.logsf(jnp.where(past | (ages == fleet.age), fleet.age, ages))
    logs = jnp.where(past, -jnp.inf, logs) - logs[0]
    spent = logs[before] == -jnp.inf
    early = jnp.where(spent, 0.0, logs[before])
    periods = jnp.where(spent, 0.0, -jnp.exp(early) * jnp.expm1(logs[1:] - early))
    chances = jnp.concatenate([-jnp.expm1(logs[1:]), periods])
    return jnp.where((fleet.units == 0) | (chances < 0), 0.0, chances)


def _moments(fleet: _Fleet, refit: Refit) -> tuple[jax.Array, jax.Array]:
    found = jnp.where(refit.never_fails, 0.0, cumulants(fleet.units, _chances(refit.law, fleet)))
    usable = refit.usable & jnp.isfinite(found).all()
    return jnp.where(usable, found, 0.0), usable


@lazy_filter_jit
def _forecast(
    law: Distribution,
    estimated: jax.Array,
    fleet: _Fleet,
    price: jax.Array | None,
    tail: jax.Array,
    solution: Solution | None,
    drawn: tuple[jax.Array, jax.Array] | None,
    shape: tuple[int, ...],
    level: float | None,
    confidence: float,
) -> Forecast:
    chances = _chances(law, fleet)
    value = cumulants(fleet.units, chances)[0]
    fixed, chances = lax.stop_gradient((fleet, chances))
    sides, missing = as_float(np.array([-1.0, 1.0])), jnp.zeros((), int)
    bounds = lax.map(lambda row: jax.vmap(exact_bound, (None, None, None, 0))(fixed.units, row, tail, sides), chances)
    lower, upper = bounds.T
    if solution is not None and drawn is not None:
        moments, usable = jnp.transpose(drawn[0], (2, 1, 0)), drawn[1]
        weights = calibrating_weights(
            solution, lambda law: cumulants(fixed.units, _chances(law, fixed))[0], moments[:, 0], usable
        )
        wider = jax.vmap(jax.vmap(mixture_bound, (0, 0, None, None)), (None, None, None, 0))(
            moments, weights, tail, sides
        )
        lower, upper = jnp.clip(wider[0], 0.0, lower), jnp.clip(wider[1], upper, fixed.units.sum())
        missing, estimated = (~usable).sum(), estimated & usable.any()
    in_range = [jnp.all(one.constraint.holds(one.value)) for one in parameters_of(law)]
    in_range += [jnp.isfinite(value).all(), *([] if price is None else [price >= 0])]
    valid = jnp.stack([*_rules(fleet).values(), *in_range]).all()
    status = verdict(estimated, valid)
    table = jnp.stack([value, lower, upper]) * jnp.where(status == FieldStatus.SOLVED, 1.0, jnp.nan)
    total, period = jnp.unstack(table.reshape(3, 2, *shape), axis=1)
    method = "plug_in" if drawn is None else "calibrated"

    def estimate(rows: jax.Array) -> Estimate:
        return Estimate(rows[0], None, rows[1], rows[2], missing=missing, level=2 * confidence - 1, method=method)

    costs = (None, None) if price is None else (estimate(price * total), estimate(price * period))
    horizons, (value, lower, upper), (cost, each) = fleet.horizons.reshape(shape), total, costs
    rest = fleet.at_risk, missing, status, level, confidence, method
    return Forecast(horizons, value, lower, upper, estimate(period), cost, each, *rest)
