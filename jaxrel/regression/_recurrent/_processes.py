"""Poisson processes whose rate changes with age."""

import abc
from collections.abc import Callable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.inference import Model, Status
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import (
    as_float,
    bisect,
    evaluate_where,
    exp_remainder,
    expm1,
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
