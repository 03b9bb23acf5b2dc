"""What histories show without a model: the mean cumulative function, and a test for trend."""

import dataclasses
import warnings
from statistics import NormalDist
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxrel.inference import FitWarning
from jaxrel.numerics.internal import (
    as_numpy_float,
    is_traced,
    lazy_jit,
    merged,
    normal_logcdf,
    snapped_to_nearest,
    spread_of_ages,
)
from jaxrel.regression._recurrent._histories import EventHistories, require_one_set
from jaxrel.regression._recurrent._lives import on_host


@dataclasses.dataclass(frozen=True, eq=False)
class MeanCumulativeFunction:
    """The mean number of events of a unit by each age: a step function with pointwise limits.

    Attributes:
        time: The distinct ages of the events.
        mean: The estimate just after each, counted from `start`.
        stderr: Its standard error.
        lower: Its lower limit.
        upper: Its upper limit.
        at_risk: The units observed at each age.
        start: The earliest age observed.
        end: The latest age observed.
    """

    time: np.ndarray
    mean: np.ndarray
    stderr: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    at_risk: np.ndarray
    start: float
    end: float

    def at(self, t: ArrayLike) -> np.ndarray:
        """The estimate at any ages. It is NaN outside those observed."""
        known = np.concatenate([[self.start], self.time, [self.end]])
        ages = snapped_to_nearest(as_numpy_float(t), known, spread_of_ages(known))
        steps = np.append(0.0, self.mean)[np.searchsorted(self.time, ages, side="right")]
        return np.where((ages >= self.start) & (ages <= self.end), steps, np.nan)


def mean_cumulative_function(
    histories: EventHistories, *, level: float = 0.95, variance: Literal["robust", "poisson"] = "robust"
) -> MeanCumulativeFunction:
    """M(t), the sum over ages s <= t of dN(s) / Y(s): the events at s over the units observed then.

    The "robust" variance of Lawless and Nadeau is the sum over units of (sum of (dN_i(s) - dM(s)) / Y(s))^2, with s
    running over the unit's observation. It allows for units that differ, needs many, and is NaN for one. The "poisson"
    variance is the sum of dN(s) / Y(s)^2. Limits are normal on the logarithm. The data must be concrete.

    A stretch of ages in which no unit was observed gives a `FitWarning`.

    >>> histories = EventHistories.from_rows(unit=["a", "a", "a", "b"], time=[1, 3, 4, 2], event=[1, 1, 0, 0])
    >>> mean_cumulative_function(histories).mean.tolist()
    [0.5, 1.5]
    """
    require_one_set(histories, "mean_cumulative_function")
    if is_traced(histories):
        raise TypeError("mean_cumulative_function has a step for each distinct age, so it cannot run under jit")
    if not 0 < level < 1:
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level}")
    if variance not in ("robust", "poisson"):
        raise ValueError(f"variance must be 'robust' or 'poisson', not {variance!r}")
    data = on_host(histories)
    time, entry, end = merged(data.time, data.entry, data.end)
    data = dataclasses.replace(data, time=time, entry=entry, end=end)
    used, observed = data.events * data.count[data.unit] != 0, (data.count > 0) & (data.end > data.entry)
    if not observed.any() or not np.isfinite(data.time[used]).all():
        raise ValueError("these histories have an invalid row, or no unit was observed for any time")
    _warn_of_gaps(data.entry[observed], data.end[observed])

    time, step = np.unique(data.time[used], return_inverse=True)
    unit, events, count = data.unit[used], data.events[used], data.count
    first, last = (np.searchsorted(time, ages, side="right") for ages in (data.entry, data.end))

    def running(steps: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        return np.cumsum(np.bincount(steps, amounts, len(time) + 1)[:-1])

    at_risk = running(first, count) - running(last, count)
    rise = np.bincount(step, events * count[unit], len(time)) / at_risk
    mean, drift = np.cumsum(rise), np.cumsum(rise / at_risk)
    squares = drift
    if variance == "robust":
        # While a unit is observed its residual is its own level less `drift`, and the level moves only at its events.
        # So running sums of the levels and their squares give every variance in one pass.
        order = np.lexsort((step, unit))
        unit, step, jump = unit[order], step[order], (events / at_risk[step])[order]
        drifted, gained = np.append(0.0, drift), np.bincount(unit, jump, len(count))
        initial, final = drifted[first], drifted[first] + gained
        after = final[unit] + np.cumsum(jump) - np.cumsum(gained)[unit]
        levels, squared_levels = (
            running(first, count * initial**power)
            + running(step, count[unit] * (after**power - (after - jump) ** power))
            - running(last, count * final**power)
            for power in (1, 2)
        )
        finished = running(last, count * (final - drifted[last]) ** 2)
        squares = np.maximum(squared_levels - 2 * drift * levels + drift**2 * at_risk + finished, 0.0)
        squares = np.where(np.maximum.accumulate(at_risk) > 1, squares, np.nan)
    stderr = np.sqrt(squares)
    factor = np.exp(NormalDist().inv_cdf((1 + level) / 2) * stderr / mean)
    span = float(data.entry[observed].min()), float(data.end[observed].max())
    return MeanCumulativeFunction(time, mean, stderr, mean / factor, mean * factor, at_risk, *span)


def _warn_of_gaps(entry: np.ndarray, end: np.ndarray) -> None:
    order = np.argsort(entry)
    covered, resumed = np.maximum.accumulate(end[order])[:-1], entry[order][1:]
    if (gaps := resumed > covered).any():
        message = f"no unit was observed from age {covered[gaps][0]:g} to {resumed[gaps][0]:g}"
        warnings.warn(f"{message}, so the mean cumulative function lacks the events there", FitWarning, stacklevel=3)


class TrendTest(NamedTuple):
    """The result of a test for a trend in the rate of events.

    Attributes:
        statistic: Positive if events come faster with age, and negative if they thin out.
        p_value: Two-sided, from the normal approximation.
    """

    statistic: jax.Array
    p_value: jax.Array


def laplace_trend_test(histories: EventHistories) -> TrendTest:
    """Test that each unit is a Poisson process with a constant rate, which may be its own.

    The statistic, sum(t - (entry + end) / 2) / sqrt(sum((end - entry)^2 / 12)) over events, is then near to standard
    normal. An event that ended observation is left out. Under `jit` or in a batch it is NaN where no event is left.

    >>> round(float(laplace_trend_test(EventHistories.from_rows(time=[6.0, 8.0, 10.0], end=12.0)).statistic), 9)
    1.0
    """
    if not isinstance(histories, EventHistories):
        raise TypeError(f"laplace_trend_test needs EventHistories, not a {type(histories).__name__}")
    test = _laplace(histories)
    if not is_traced(test) and not histories.batch_shape and np.isnan(test.statistic):
        raise ValueError("a trend test needs an event other than one that ended its unit's observation")
    return test


@lazy_jit
def _laplace(data: EventHistories) -> TrendTest:
    longest = jnp.max(data.end - data.entry, axis=-1, keepdims=True)
    widths = (data.end - data.entry) / longest
    middle, width = (jnp.take_along_axis(value, data.unit, axis=-1) for value in ((data.entry + data.end) / 2, widths))
    weights, closing = data._weights, data.count * data.stopped_by_event
    lateness = jnp.sum(weights * (data.time - middle) / longest, axis=-1) - jnp.sum(closing * widths, axis=-1) / 2
    spread = (jnp.sum(weights * width**2, axis=-1) - jnp.sum(closing * widths**2, axis=-1)) / 12
    statistic = jnp.where(weights.sum(axis=-1) > closing.sum(axis=-1), lateness / jnp.sqrt(spread), jnp.nan)
    return TrendTest(statistic, 2 * jnp.exp(normal_logcdf(-jnp.abs(statistic))))
