"""Estimates from exact and right-censored lifetimes that assume no family."""

import warnings

import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import check_sample
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._intervals._estimate import critical_value
from jaxrel.inference._nonparametric._curves import CumulativeHazardCurve, SurvivalCurve, TotalTimeOnTest
from jaxrel.numerics.internal import check_level, merged, spread_of_ages


def kaplan_meier(sample: Sample, *, level: float = 0.95) -> SurvivalCurve:
    """The product-limit estimate, S(t) = prod (1 - d / n) over failure times up to t, for d failures of n at risk.

    The standard error is Greenwood's, S sqrt(sum d / (n (n - d))), and the limits are formed on log(-log S). All
    three are NaN where S is 0. Rows must be exact or right-censored. They may be left-truncated, and then S is
    conditional on reaching the first entry. A unit is at risk after its entry, but if one fails at its entry, all that
    enter at that age are at risk at it. An age at which no unit is at risk gives a `FitWarning`. Ages that differ only
    by rounding are tied. `kaplan_meier_quantile` and `restricted_mean` summarise the curve.

    >>> kaplan_meier(Sample.from_times([1.0, 2.0, 3.0, 4.0], event=[1, 0, 1, 0])).survival.tolist()
    [0.75, 0.375]
    """
    check_level(level)
    time, failures, at_risk, end, ages = risk_table(sample, "kaplan_meier")
    survival = np.cumprod(1 - failures / at_risk)
    with np.errstate(divide="ignore", invalid="ignore"):
        spread = np.where(survival > 0, np.sqrt(np.cumsum(failures / at_risk / (at_risk - failures))), np.nan)
        power = np.exp(critical_value(level) * spread / -np.log(survival))
    limits = survival**power, survival ** (1 / power)
    return SurvivalCurve(time, at_risk, failures, end, survival * spread, *limits, survival, _spread=ages)


def nelson_aalen(sample: Sample, *, level: float = 0.95) -> CumulativeHazardCurve:
    """The cumulative hazard H(t) = sum d / n over failure times up to t, for d failures of n at risk.

    The standard error is sqrt(sum d / n^2), and the limits are formed on log H. Rows are as for `kaplan_meier`.

    >>> nelson_aalen(Sample.from_times([1.0, 2.0, 3.0, 4.0], event=[1, 0, 1, 0])).cumhazard.tolist()
    [0.25, 0.75]
    """
    check_level(level)
    time, failures, at_risk, end, ages = risk_table(sample, "nelson_aalen")
    total, stderr = np.cumsum(failures / at_risk), np.sqrt(np.cumsum(failures / at_risk**2))
    factor = np.exp(critical_value(level) * stderr / total)
    limits = total / factor, total * factor
    return CumulativeHazardCurve(time, at_risk, failures, end, stderr, *limits, total, _spread=ages)


def total_time_on_test(sample: Sample) -> TotalTimeOnTest:
    """The scaled total-time-on-test transform: int_0^t S against 1 - S(t), each over its value at the last failure.

    S is the Kaplan-Meier estimate, so for complete data these are the usual statistics against i / n. The curve is
    the diagonal for a constant hazard, concave for a rising one and convex for a falling one.

    >>> total_time_on_test(Sample.from_times([1.0, 3.0])).scaled.tolist()
    [0.5, 1.0]
    """
    time, failures, at_risk, *_ = risk_table(sample, "total_time_on_test")
    start = max(tied_rows(sample, "total_time_on_test")[3].min(), 0.0)
    if not len(time) or time[0] < 0 or time[-1] <= start:
        raise ValueError("total_time_on_test needs a failure after the start of the test, and no negative times")
    survival = np.cumprod(np.append(1.0, 1 - failures / at_risk))
    total = np.cumsum(survival[:-1] * np.diff(time, prepend=start))
    return TotalTimeOnTest(time, (1 - survival[1:]) / (1 - survival[-1]), total / total[-1])


def used_rows(sample: Sample, caller: str) -> tuple[np.ndarray, ...]:
    """`lower`, `upper`, `count`, `entry` and `cutoff` of one concrete sample, without its padding."""
    check_sample(sample)
    if sample.batch_shape:
        raise ValueError(f"{caller} takes one sample, not a batch")
    columns = np.array([sample.lower, sample.upper, sample.count, sample.entry, sample.cutoff], float)
    columns = columns[:, columns[2] != 0]
    if not columns.size or np.isnan(columns).any():
        raise ValueError("the sample is empty or has an invalid row: build it outside jit to have the row named")
    return tuple(columns)


def tied_rows(sample: Sample, caller: str) -> tuple[np.ndarray, ...]:
    """`used_rows`, in which ages that differ only by rounding are equal."""
    lower, upper, count, entry, cutoff = used_rows(sample, caller)
    ages = np.stack([lower, upper, entry, cutoff])
    exact = lower == upper
    own = np.isfinite(ages)
    own[1] &= ~exact
    (ages[own],) = merged(ages[own])
    return ages[0], np.where(exact, ages[0], ages[1]), count, ages[2], ages[3]


def at_risk_at_entry(lower: np.ndarray, upper: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """The rows that are at risk at the entry age itself: a failure at its own entry shows that this holds there."""
    return np.isin(entry, entry[(lower == upper) & (entry == lower)])


def is_right_censored(sample: Sample) -> bool:
    """Whether every row is exact or right-censored, and none is right-truncated."""
    lower, upper, _, _, cutoff = used_rows(sample, "an estimate without a family")
    return bool((((lower == upper) | np.isposinf(upper)) & np.isposinf(cutoff)).all())


def risk_table(
    sample: Sample, caller: str, stacklevel: int = 3
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float, float]:
    """The failure times, the failures and the units at risk at each, the last age observed, and the spread of ages."""
    lower, upper, count, entry, _ = tied_rows(sample, caller)
    spread = spread_of_ages(np.append(lower, entry)).item()
    if not is_right_censored(sample):
        raise ValueError(f"{caller} needs exact or right-censored rows, without right truncation: use turnbull")
    failed = lower == upper
    time, slot = np.unique(lower[failed], return_inverse=True)
    failures = np.bincount(slot, count[failed], len(time))
    entry = np.where(at_risk_at_entry(lower, upper, entry), np.nextafter(entry, -np.inf), entry)

    def from_each_time(ages: np.ndarray, weight: np.ndarray) -> np.ndarray:
        order = np.argsort(ages)
        return np.append(np.cumsum(weight[order][::-1])[::-1], 0.0)[np.searchsorted(ages[order], time)]

    def at_risk(weight: np.ndarray) -> np.ndarray:
        return from_each_time(lower, weight) - from_each_time(entry, weight)

    # Rows are counted too, since sums of fractional counts would miss that none survives.
    emptied = at_risk(np.ones_like(count)) == np.bincount(slot, minlength=len(time))
    order = np.argsort(entry)
    reach = np.maximum.accumulate(lower[order])[:-1]
    gaps = np.append(reach[entry[order][1:] > np.maximum(reach, 0.0)], time[emptied & (time < lower.max())])
    if len(gaps):
        warnings.warn(
            f"no unit is at risk just after age {gaps.min():g}, although others enter later, so the estimate "
            "is unreliable from there on: start it at a later age, or fit a family",
            FitWarning,
            stacklevel=stacklevel,
        )
    return time, failures, np.where(emptied, failures, at_risk(count)), float(lower.max()), spread
