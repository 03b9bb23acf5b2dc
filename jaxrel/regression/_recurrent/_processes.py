"""Poisson processes whose rate changes with age, and the schemes that simulate them."""

import abc
import math
from collections.abc import Callable
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import open_uniform
from jaxrel.inference import Model, Status
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import (
    as_float,
    bisect,
    evaluate_where,
    exp_remainder,
    expm1,
    is_traced,
    lazy_filter_jit,
    whole_number,
)
from jaxrel.regression._recurrent._histories import EventHistories


class PoissonProcess(Model):
    """Events at a rate that depends on age alone, as when a repair leaves a unit as it was before it failed.

    The log-likelihood is the sum of log intensity(t) over events, less `expected_events` over the ages observed.
    It is the same whether observation ends at a set age or at an event.
    """

    data_type = EventHistories

    @abc.abstractmethod
    def log_intensity(self, t: ArrayLike) -> jax.Array:
        """The logarithm of `intensity`."""

    @abc.abstractmethod
    def expected_events(self, t: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        """The mean number of events of one unit between the ages `since` and t."""

    @abc.abstractmethod
    def age_at(self, events: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        """The age at which `expected_events` reaches a value: inf if it never does."""

    def intensity(self, t: ArrayLike) -> jax.Array:
        """The rate of events at age t."""
        return jnp.exp(self.log_intensity(t))

    def mtbf(self, t: ArrayLike) -> jax.Array:
        """The instantaneous mean time between failures, 1 / intensity(t)."""
        return jnp.exp(-self.log_intensity(t))

    def cumulative_mtbf(self, t: ArrayLike) -> jax.Array:
        """t / expected_events(t)."""
        return as_float(t) / self.expected_events(t)

    def log_likelihood(self, data: EventHistories) -> jax.Array:
        weights = data._weights
        rates = evaluate_where(weights != 0, type(self).log_intensity, self, data.time)
        return jnp.sum(weights * rates) - jnp.sum(data.count * self._expected_of(data))

    def _expected_of(self, data: EventHistories) -> jax.Array:
        observed = (data.count != 0) & ~(data.end <= data.entry)
        return evaluate_where(observed, lambda own, a, b: own.expected_events(b, since=a), self, data.entry, data.end)

    def martingale_residuals(self, data: EventHistories) -> jax.Array:
        return jax.ops.segment_sum(data.events, data.unit, len(data)) - self._expected_of(data)

    def data_faults(self, data: EventHistories) -> dict[Status, tuple[jax.Array, bool]]:
        used = data._weights != 0
        last = jnp.where((data.count != 0) & (data.end > data.entry), data.end, 0.0).max()
        unreadable = (used & ~jnp.isfinite(data.time)).any() | ~jnp.isfinite(data.count * data.end).all()
        return {
            Status.NO_SPREAD: ((~used | (data.time == last)).all(), not isinstance(self, MinimalRepair)),
            Status.NO_FAILURES: (~used.any(), True),
            Status.INVALID_DATA: (unreadable | (data.count == 0).all(), True),
        }


class PowerLawProcess(PoissonProcess):
    """The Crow-AMSAA process, with (t / scale)^shape events expected by age t. Reliability grows if shape < 1.

    >>> process = PowerLawProcess(shape=0.5, scale=4.0)
    >>> round(float(process.expected_events(400.0)), 9), round(float(process.mtbf(400.0)), 9)
    (10.0, 80.0)
    """

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def growth_rate(self) -> jax.Array:
        """1 - shape: the slope of the cumulative MTBF against age on logarithmic axes."""
        return 1 - self.shape

    def log_intensity(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.shape) + xlogy(self.shape - 1, as_float(t)) - self.shape * jnp.log(self.scale)

    def expected_events(self, t: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        t, since = as_float(t), as_float(since)
        end = jnp.where(t == 0, 1.0, t)
        total = jnp.exp(self.shape * (jnp.log(end) - jnp.log(self.scale)))
        return jnp.where((t == 0) & (since == 0), 0.0, total * _share_after(self.shape, since, t))

    def age_at(self, events: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        return self.scale * (self.expected_events(since) + as_float(events)) ** (1 / self.shape)

    def initial_guess(self, data: EventHistories) -> Self:
        end = jnp.where(data.end > 0, data.end, 1.0)
        last = jnp.where(data.count > 0, data.end, 0.0).max()
        count = jnp.where(data.end > data.entry, data.count, 0.0)

        def exposure(shape: jax.Array) -> jax.Array:
            return jnp.sum(count * jnp.minimum(end / last, 1) ** shape * _share_after(shape, data.entry, end))

        shape = _matching_tilt(exposure, jnp.log(data.time / last), data._weights, 0.02, 1e6)
        shape = jnp.where(jnp.isnan(shape), 1.0, shape)
        scale = last * (exposure(shape) / data._weights.sum()) ** (1 / shape)
        return type(self)(shape, jnp.where(jnp.isfinite(scale) & (scale > 0), scale, 1.0))


class LogLinearProcess(PoissonProcess):
    """The process with intensity exp(intercept + slope t). With a negative slope, a unit has finitely many events.

    >>> round(float(LogLinearProcess(intercept=0.0, slope=0.0).expected_events(3.0)), 9)
    3.0
    """

    intercept: jax.Array = real()
    slope: jax.Array = real()

    def log_intensity(self, t: ArrayLike) -> jax.Array:
        return self.intercept + self.slope * as_float(t)

    def expected_events(self, t: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        t, since = as_float(t), as_float(since)
        forever, rising = jnp.isposinf(t), self.slope > 0
        t = jnp.where(forever, since, t)
        # Measured from the end at which the rate is highest, nothing overflows unless the result does.
        highest = self.intensity(jnp.where(rising, t, since))
        fall = jnp.where(rising, -self.slope, self.slope) * (t - since)
        limit = jnp.where(self.slope < 0, -highest / jnp.where(forever, self.slope, -1.0), jnp.inf)
        return jnp.where(forever, limit, highest * (t - since) * _mean_exp(fall))

    def age_at(self, events: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        steady = as_float(events) * self.mtbf(since)
        growth = self.slope * steady
        reached = growth > -1
        # The age is since + log(1 + growth) / slope, in a form that holds at slope 0.
        age = as_float(since) + steady / _mean_exp(jnp.log1p(jnp.where(reached, growth, 0.0)))
        return jnp.where(growth <= -1, jnp.inf, age)

    def initial_guess(self, data: EventHistories) -> Self:
        last = jnp.where(data.count > 0, data.end, 0.0).max()
        first = jnp.where(data.count > 0, data.entry, jnp.inf).min()
        entry, end, time = ((age - first) / (last - first) for age in (data.entry, data.end, data.time))

        def exposure(slope: jax.Array) -> jax.Array:
            highest = jnp.exp(slope * jnp.clip(jnp.where(slope > 0, end, entry), 0, 1))
            fall = jnp.where(slope > 0, -slope, slope) * (end - entry)
            return jnp.sum(data.count * highest * (end - entry) * _mean_exp(fall))

        reach = float(np.log(jnp.finfo(last.dtype).max)) / 4
        tilt = _matching_tilt(exposure, time, data._weights, -reach, reach)
        tilt = jnp.where(jnp.isnan(tilt), 0.0, tilt)
        slope = tilt / (last - first)
        intercept = jnp.log(data._weights.sum() / (exposure(tilt) * (last - first))) - slope * first
        return type(self)(*(jnp.where(jnp.isfinite(value), value, 0.0) for value in (intercept, slope)))


class MinimalRepair(PoissonProcess):
    """The process whose intensity is the hazard of `law`, the law of the age at a unit's first failure.

    `MinimalRepair(Exponential(mtbf))` has a constant rate. A fit starts from the law given.
    """

    law: Distribution

    def __check_init__(self) -> None:
        if not isinstance(self.law, Distribution):
            raise TypeError(f"MinimalRepair needs a law with values, such as Gamma(2.0, 100.0), not {self.law!r}")

    def log_intensity(self, t: ArrayLike) -> jax.Array:
        return self.law.loghazard(t)

    def expected_events(self, t: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        return self.law.cumhazard(t) - self.law.cumhazard(since)

    def age_at(self, events: ArrayLike, *, since: ArrayLike = 0.0) -> jax.Array:
        return self.law.inverse_cumhazard(self.law.cumhazard(since) + as_float(events))


def _mean_exp(x: jax.Array) -> jax.Array:
    """(exp(x) - 1) / x, which is 1 at 0."""
    near = jnp.abs(x) < 0.5
    far = jnp.where(near, 1.0, x)
    return jnp.where(near, 1 + x * exp_remainder(jnp.where(near, x, 0.0)), expm1(far) / far)


def _share_after(shape: jax.Array, since: jax.Array, t: jax.Array) -> jax.Array:
    """1 - (since / t)^shape, accurate for a short stretch late in life."""
    whole = (since == 0) | jnp.isposinf(t)
    since, t = jnp.where(whole, 1.0, since), jnp.where(whole, 1.0, t)
    return jnp.where(whole, 1.0, -expm1(-shape * jnp.log1p((t - since) / since)))


def _matching_tilt(
    exposure: Callable[[jax.Array], jax.Array], values: jax.Array, weights: jax.Array, lower: float, upper: float
) -> jax.Array:
    """The b that maximises sum(weights * (b * values - log exposure(b))), or NaN if that is outside the range."""
    mean = jnp.sum(jnp.where(weights > 0, weights * values, 0.0)) / weights.sum()

    def excess(tilt: jax.Array) -> jax.Array:
        value, slope = jax.jvp(exposure, (tilt,), (jnp.ones_like(tilt),))
        return slope / value - mean

    found = bisect(excess, as_float(lower), as_float(upper))
    return jnp.where(found > lower + 1e-6 * abs(lower), found, jnp.nan)


_MOST_EVENTS = 10**8


class TimeTerminated(Scheme):
    """A test that observes each unit over the ages (`entry`, `time`], to simulate a `PoissonProcess`.

    Args:
        units: Their number.
        time: The age at which observation ends: one number, or one for each unit.
        entry: The age at which it begins, in the same form.
        max_events: The room for the events of all units together, which does not change those drawn. Where the process
            is traced, as in studies and bootstraps, it must be given: m + 8 sqrt(m) + 20 is ample for a mean of m. A
            run that needs more raises an error, or if traced has NaN times, so that its fit is `INVALID_DATA`.
    """

    units: int = size("units")
    time: jax.Array = design_value()
    entry: jax.Array = eqx.field(converter=as_float, default=0.0, kw_only=True)
    max_events: int | None = eqx.field(static=True, default=None, kw_only=True)

    def __check_init__(self) -> None:
        if self.max_events is not None:
            whole_number("max_events", self.max_events)
        for name, ages in (("time", self.time), ("entry", self.entry)):
            if ages.shape not in ((), (self.units,)):
                raise ValueError(f"{name} must be one age, or one for each of the {self.units} units, not {ages.shape}")
        if not is_traced(self):
            entry, end = np.asarray(self.entry), np.asarray(self.time)
            if not np.all((entry >= 0) & (entry < end) & (end < np.inf)):
                raise ValueError(f"observation needs 0 <= entry < time < inf, not entry {entry} and time {end}")

    def sample(self, key: jax.Array, law: PoissonProcess) -> EventHistories:
        _require_process(self, law)
        histories = _within_ages(self, key, law, self.max_events or self._ample(law))
        if not is_traced(histories) and np.isnan(histories.time).any():
            raise ValueError(f"this run has more than {self.max_events} events: max_events={self._ample(law)} is ample")
        return histories

    def _ample(self, process: PoissonProcess) -> int:
        if is_traced(self, process):
            raise ValueError(
                "TimeTerminated needs max_events=, the room for all units' events, where the process is traced: "
                "m + 8 sqrt(m) + 20 is ample if m are expected"
            )
        with jax.ensure_compile_time_eval():
            mean = float(np.broadcast_to(process.expected_events(self.time, since=self.entry), self.units).sum())
        if not mean < _MOST_EVENTS:
            raise ValueError(f"{mean:.3g} events are expected, too many to simulate: check the unit of time")
        return math.ceil(mean + 8 * math.sqrt(mean) + 20)


class FailureTerminated(Scheme):
    """Observe each of `units` new units until it has had `events` events.

    If the rate dies away before then, the run raises an error, or if traced has infinite times and no estimate.
    """

    units: int = size("units")
    events: int = size("events")

    def sample(self, key: jax.Array, law: PoissonProcess) -> EventHistories:
        _require_process(self, law)
        time = law.age_at(_arrivals(key, (self.units, self.events)))
        if not is_traced(time) and not np.isfinite(time).all():
            raise ValueError(f"the rate dies away, and a unit never has {self.events} events: use TimeTerminated")
        ones, unit = jnp.ones(self.units), jnp.repeat(jnp.arange(self.units), self.events)
        return EventHistories(time.ravel(), jnp.ones(time.size), unit, 0 * ones, time[:, -1], ones > 0, ones)


@lazy_filter_jit
def _within_ages(test: TimeTerminated, key: jax.Array, process: PoissonProcess, max_events: int) -> EventHistories:
    """One process of rate 1 runs through the units' expected numbers of events, laid end to end."""
    ones = jnp.ones(test.units)
    entry, end = test.entry * ones, test.time * ones
    means = process.expected_events(end, since=entry)
    bounds = jnp.concatenate([jnp.zeros(1), jnp.cumsum(means)])
    arrivals = _arrivals(key, (max_events + 1,))
    fits, arrivals = arrivals[-1] > bounds[-1], arrivals[:-1]
    seen = arrivals <= bounds[-1]
    unit = jnp.where(seen, jnp.searchsorted(bounds, arrivals).astype(int) - 1, 0)
    time = process.age_at(jnp.where(seen, arrivals - bounds[unit], means[0] / 2), since=entry[unit])
    time = jnp.where(fits, jnp.minimum(time, end[unit]), jnp.nan)
    return EventHistories(time, as_float(seen | ~fits), unit, entry, end, ones == 0, ones)


def _arrivals(key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
    return jnp.cumsum(-jnp.log(open_uniform(key, shape)), axis=-1)


def _require_process(scheme: Scheme, process: object) -> None:
    if not isinstance(process, PoissonProcess):
        raise TypeError(
            f"{type(scheme).__name__} simulates a process, such as PowerLawProcess(0.6, 10.0) or MinimalRepair(law), "
            f"not {process!r}"
        )
