"""Estimates of a survival curve that assume no family."""

from typing import NamedTuple

import numpy as np

from jaxrel.data import Sample


class SurvivalCurve(NamedTuple):
    """A step function, given just after each distinct failure time."""

    time: np.ndarray
    survival: np.ndarray
    at_risk: np.ndarray
    failures: np.ndarray


def kaplan_meier(sample: Sample) -> SurvivalCurve:
    """The product-limit estimate, S(t) = prod over failure times u <= t of (1 - failures(u) / at_risk(u)).

    Rows must be exact or right-censored, and may be left-truncated.

    >>> kaplan_meier(Sample.from_times([1.0, 2.0, 3.0, 4.0], event=[1, 0, 1, 0])).survival.tolist()
    [0.75, 0.375]
    """
    if sample.batch_shape:
        raise ValueError("kaplan_meier takes one sample, not a batch")
    used = np.asarray(sample.count) > 0
    lower, upper, count, entry = (np.asarray(a)[used] for a in (sample.lower, sample.upper, sample.count, sample.entry))
    failed = lower == upper
    if not (failed | np.isposinf(upper)).all() or np.isfinite(sample.cutoff).any():
        raise ValueError("kaplan_meier needs exact or right-censored rows, without right truncation")
    time, slot = np.unique(lower[failed], return_inverse=True)
    failures = np.bincount(slot, count[failed], len(time))

    def units_from(ages: np.ndarray) -> np.ndarray:
        order = np.argsort(ages)
        return np.append(np.cumsum(count[order][::-1])[::-1], 0.0)[np.searchsorted(ages[order], time)]

    # A unit is at risk after its entry, or at it if that is when it failed.
    at_risk = units_from(lower) - units_from(np.where(failed & (entry == lower), np.nextafter(entry, -np.inf), entry))
    return SurvivalCurve(time, np.cumprod(1 - failures / at_risk), at_risk, failures)
