"""Estimates that are step functions of age. Each has the ages of its steps in `time`, and is read by `at(t)`."""

import dataclasses
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import as_numpy_float, snapped_to_nearest, text_table

_MOST_ROWS = 40
_MESSAGES = {
    Status.CONVERGED: "converged",
    Status.NOT_IDENTIFIED: (
        "no unique estimate exists: truncation leaves some ages unobserved, so the data do not say how probability "
        "divides between earlier and later ones. Estimate each stretch apart, or fit a family"
    ),
    Status.NO_FINITE_MAXIMUM: (
        "no estimate exists: the likelihood has no maximum, because every unit at risk at some age may have failed "
        "before the others entered (or, with cutoffs, the same in reverse). Start at a later age, or fit a family"
    ),
    Status.STEP_LIMIT: (
        "no estimate: the search ran out of steps. With both entries and cutoffs there may be no maximum, as when "
        "every unit at risk fails before others enter: start at a later age, fit a family, or raise max_steps"
    ),
}


@dataclasses.dataclass(frozen=True, eq=False)
class _RiskCurve:
    time: np.ndarray
    at_risk: np.ndarray
    failures: np.ndarray
    end: float
    stderr: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    _spread: float = dataclasses.field(default=0.0, kw_only=True)  # of the sample's ages, for the rule on ties

    def _ages(self, t: ArrayLike) -> np.ndarray:
        return snapped_to_nearest(as_numpy_float(t), np.append(self.time, self.end), self._spread)

    def _table(self, name: str) -> str:
        shown = ("time", "at_risk", "failures", name, "stderr", "lower", "upper")
        return table_of({column: getattr(self, column) for column in shown})


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SurvivalCurve(_RiskCurve):
    """The Kaplan-Meier estimate, as a step function. `print` it for a table.

    Attributes:
        time: The distinct failure times, in order.
        at_risk: The units at risk at each.
        failures: The units that failed at each.
        end: The last age at which a unit was under observation.
        survival: The estimate just after each time.
        stderr: Its standard error.
        lower: Its pointwise lower limit.
        upper: Its pointwise upper limit.
    """

    survival: np.ndarray

    def at(self, t: ArrayLike) -> np.ndarray:
        """The estimate at any ages. After `end` it is NaN, unless it has reached 0."""
        t = self._ages(t)
        value = _step(self.time, self.survival, 1.0, t)
        return np.where((t > self.end) & (value > 0), np.nan, value)

    def __repr__(self) -> str:
        return self._table("survival")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class CumulativeHazardCurve(_RiskCurve):
    """The Nelson-Aalen estimate, as a step function. `print` it for a table.

    Attributes:
        time: The distinct failure times, in order.
        at_risk: The units at risk at each.
        failures: The units that failed at each.
        end: The last age at which a unit was under observation.
        cumhazard: The estimate just after each time.
        stderr: Its standard error.
        lower: Its pointwise lower limit.
        upper: Its pointwise upper limit.
    """

    cumhazard: np.ndarray

    def at(self, t: ArrayLike) -> np.ndarray:
        """The estimate at any ages. After `end` it is NaN."""
        t = self._ages(t)
        return np.where(t > self.end, np.nan, _step(self.time, self.cumhazard, 0.0, t))

    def __repr__(self) -> str:
        return self._table("cumhazard")


@dataclasses.dataclass(frozen=True, eq=False)
class TurnbullCurve:
    """Turnbull's estimate: probability in intervals (`start`, `time`], or at points where the two are equal.

    Attributes:
        start: The lower end of each interval, in order.
        time: The upper end of each.
        mass: The probability of each. The data do not say where in the interval it lies.
        survival: The estimate of survival just after each `time`.
        loglik: The maximised log-likelihood.
        status: A `Status`. Unless it is CONVERGED, the estimates are NaN.
    """

    start: np.ndarray
    time: np.ndarray
    mass: np.ndarray
    survival: np.ndarray
    loglik: float
    status: Status
    _spread: float = dataclasses.field(default=0.0, kw_only=True)  # of the sample's ages, for the rule on ties

    @property
    def converged(self) -> bool:
        """Whether there is an estimate."""
        return self.status == Status.CONVERGED

    @property
    def message(self) -> str:
        """How the search ended and what to do about it."""
        return _MESSAGES[self.status]

    def at(self, t: ArrayLike) -> np.ndarray:
        """The estimate of survival at any ages. Strictly inside an interval the data leave it open, so it is NaN."""
        t = snapped_to_nearest(as_numpy_float(t), np.union1d(self.start, self.time), self._spread)
        next_start = np.append(self.start, np.inf)[np.searchsorted(self.time, t, side="right")]
        known = (t <= next_start) & self.converged
        return np.where(known, _step(self.time, self.survival, 1.0, t), np.nan)

    def __repr__(self) -> str:
        if not self.converged:
            return self.message
        return table_of({column: getattr(self, column) for column in ("start", "time", "mass", "survival")})


@dataclasses.dataclass(frozen=True, eq=False)
class TotalTimeOnTest:
    """The points of a scaled total-time-on-test plot, which has `scaled` against `failed`.

    Attributes:
        time: The distinct failure times, in order.
        failed: The share of the failures up to each.
        scaled: The share of the time on test up to each.
    """

    time: np.ndarray
    failed: np.ndarray
    scaled: np.ndarray

    def __repr__(self) -> str:
        return table_of(vars(self))


def _step(time: np.ndarray, values: np.ndarray, first: float, t: ArrayLike) -> np.ndarray:
    ages = as_numpy_float(t)
    return np.where(np.isnan(ages), np.nan, np.append(first, values)[np.searchsorted(time, ages, side="right")])


def table_of(columns: Mapping[str, ArrayLike]) -> str:
    rows = np.column_stack(list(columns.values())).tolist()
    more = f"\n... and {len(rows) - _MOST_ROWS:,} more rows" if len(rows) > _MOST_ROWS else ""
    return text_table([list(columns), *rows[:_MOST_ROWS]]) + more
