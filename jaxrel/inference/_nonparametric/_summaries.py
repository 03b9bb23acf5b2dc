"""Quantiles and the restricted mean of the Kaplan-Meier estimate."""

from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.inference._intervals._delta import critical_value
from jaxrel.inference._intervals._estimate import Estimate
from jaxrel.inference._nonparametric._risk_sets import (
    RiskSets,
    check_rows,
    check_transform,
    limits,
    root,
    standard_rows,
)
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    check_level,
    epsilon,
    is_traced,
    later,
    lazy_filter_jit,
    without_slope_at_zero,
)

Transform = Literal["log", "log-log", "plain"]


def kaplan_meier_quantile(
    sample: Sample, p: Numbers = 0.5, *, level: float = 0.95, transform: Transform = "log"
) -> Estimate:
    """The age at which the Kaplan-Meier estimate falls to 1 - p: by default the median life.

    Where the curve rests on 1 - p, it is the middle of that stretch. The interval runs between the ages at which the
    pointwise limits first fall to 1 - p (Brookmeyer and Crowley, 1982). An age that its curve does not reach is NaN,
    and so is the standard error. Rows are as for `kaplan_meier`. It works under `jit` and `vmap`, where an unsuitable
    row gives NaN, and is differentiable in the times.

    Args:
        sample: The lifetimes.
        p: The share that has failed, or an array of them. The B10 life has 0.1.
        level: The confidence level.
        transform: The scale of the pointwise limits: "log" as in R's `survfit`, "log-log" as in `kaplan_meier`, or
            "plain".

    >>> float(kaplan_meier_quantile(Sample.from_times([1.0, 2.0, 4.0, 9.0], event=[1, 1, 1, 0])).value)
    3.0
    """
    check_level(level)
    check_transform(transform)
    check_rows(sample, "kaplan_meier_quantile")
    p = as_float(p)
    if not is_traced(p) and not np.all(np.greater(p, 0) & np.less_equal(p, 1)):
        raise ValueError(f"p must be above 0 and at most 1, such as 0.5 for the median, not {p}")
    *found, _ = _quantiles(standard_rows(sample)[0], None, p, None, level, transform)
    return Estimate(*found, level=level, method="Kaplan-Meier")


def medians_by_group(sample: Sample, group: np.ndarray, level: float) -> tuple[Estimate, np.ndarray]:
    """`kaplan_meier_quantile` of all groups, numbered from 0, and whether each has ages at which none is at risk."""
    sample, (group,) = standard_rows(sample, group)
    *found, gaps = _quantiles(sample, group, as_float(0.5), int(group.max()) + 1, level, "log")
    return Estimate(*found, level=level, method="Kaplan-Meier"), np.asarray(gaps)


@lazy_filter_jit
def _quantiles(
    sample: Sample, group: jax.Array | None, p: jax.Array, groups: int | None, level: float, transform: str
) -> tuple[jax.Array, ...]:
    sets, size = RiskSets.of(sample, group), groups or 1
    survival, steps = jnp.exp(sets.log_survival()[1]), len(sets.time)
    stderr = jnp.where(survival > 0, survival * root(sets.so_far(sets.greenwood())), jnp.nan)
    curves = jnp.stack([survival, *limits(survival, stderr, level, transform)])
    ends = jnp.where(sets.units != 0, sample.lower, -jnp.inf)
    end = jnp.full(size, -jnp.inf).at[jnp.zeros_like(sets.stop) if group is None else group].max(ends)

    def first(holds: jax.Array) -> jax.Array:
        return (
            jnp.full(size, steps).at[sets.stratum].min(jnp.where(holds & (sets.failures > 0), jnp.arange(steps), steps))
        )

    def crossing(curve: jax.Array, p: jax.Array) -> jax.Array:
        slack = epsilon() ** 0.7 * jnp.minimum(p, 1 - p) + 4 * epsilon()
        onto, below = first(curve <= 1 - p + slack), first(curve < 1 - p - slack)
        time = jnp.append(sets.time, 0.0)
        middle = (time[onto] + jnp.where(below < steps, time[below], jnp.where(p < 1, end, time[onto]))) / 2
        return jnp.where((onto < steps) & (p > 0), middle, jnp.nan) * sets.validity

    found = jax.vmap(crossing)(jnp.repeat(curves, p.size, axis=0), jnp.tile(p.ravel(), 3))
    value, lower, upper = found.reshape(3, *p.shape, *[size] * (groups is not None))
    deserted = sets.emptied | ((sets.at_risk == 0) & (sets.so_far((sets.at_risk > 0).astype(int)) > 0))
    gaps = jax.ops.segment_sum((deserted & later(end[sets.stratum], sets.time)).astype(int), sets.stratum, size) > 0
    return value, jnp.full_like(value, jnp.nan), lower, upper, gaps


def restricted_mean(sample: Sample, horizon: Numbers | None = None, *, level: float = 0.95) -> Estimate:
    """The mean of min(T, horizon): the area under the Kaplan-Meier estimate up to that age.

    Its variance is sum A^2 d / (n (n - d)) over the failure times, where A is the area from each to the horizon, and
    the interval is the estimate -+ z standard errors (Klein and Moeschberger, 2003). Rows are as for `kaplan_meier`.
    It works under `jit` and `vmap`, where unsuitable input gives NaN, and is differentiable in times and counts.

    Args:
        sample: The lifetimes.
        horizon: An age, or an array of them. By default it is the last age observed. A later one is refused, unless
            the curve has reached 0.
        level: The confidence level.

    >>> round(float(restricted_mean(Sample.from_times([1.0, 2.0, 4.0, 9.0], event=[1, 1, 1, 0]), 5.0).value), 6)
    3.0
    """
    check_level(level)
    check_rows(sample, "restricted_mean")
    horizon = None if horizon is None else as_float(horizon)
    *found, origin, end = _restricted_means(standard_rows(sample)[0], horizon, level)
    if not is_traced(found) and np.isnan(found[0]).any():
        raise ValueError(
            f"the horizon must lie between {origin:g} and {end:g}, the last age observed, not at {horizon}: beyond "
            "the data, fit a family"
        )
    return Estimate(*found, level=level, method="restricted mean")


@lazy_filter_jit
def _restricted_means(sample: Sample, horizon: jax.Array | None, level: float) -> tuple[jax.Array, ...]:
    sets = RiskSets.of(sample)
    survival, terms = jnp.exp(sets.log_survival()[1]), sets.greenwood()
    end = jnp.where(sets.units != 0, sample.lower, -jnp.inf).max()
    origin = jax.lax.stop_gradient(jnp.minimum(jnp.where(sets.failed, sample.lower, end).min(), 0.0))

    def up_to(horizon: jax.Array) -> jax.Array:
        beyond = later(horizon, end)
        known = (horizon >= origin) & (~beyond | sets.emptied.any())
        horizon = jnp.where(beyond, end, horizon)
        ages = jnp.append(
            jnp.where(sets.time < horizon, jnp.where(sets.time < origin, origin, sets.time), horizon), horizon
        )
        areas = jax.lax.cumsum(survival * jnp.diff(ages), reverse=True)
        value, unit = ages[0] + areas[0], jax.lax.stop_gradient(jnp.where(areas[0] > 0, areas[0], 1.0))
        stderr = unit * root(jnp.sum((areas / unit) ** 2 * terms))
        reach = critical_value(level) * stderr
        return jnp.stack([value, stderr, value - reach, value + reach]) * jnp.where(known, sets.validity, jnp.nan)

    horizon = end if horizon is None else horizon
    found = without_slope_at_zero(jax.vmap(up_to, out_axes=1)(horizon.ravel()), sample.count)
    return *found.reshape(4, *horizon.shape), origin, end
