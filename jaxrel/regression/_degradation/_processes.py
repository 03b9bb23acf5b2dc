"""Paths with independent increments."""

import abc
import dataclasses
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.inference import Status
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import Constraint, as_float, broadcasts, check_range, log_kernel, normal_logpdf
from jaxrel.regression._degradation._base import PathModel
from jaxrel.regression._degradation._passage import FirstPassage, GammaPassage, WienerPassage
from jaxrel.regression._degradation._paths import DegradationPaths, Steps


class Process(PathModel):
    """A process whose readings are exact. Its likelihood is that of the steps, given the first reading of each unit."""

    @abc.abstractmethod
    def _log_steps(self, elapsed: jax.Array, change: jax.Array) -> jax.Array:
        """The log density of each change."""

    @abc.abstractmethod
    def _draw_steps(self, key: jax.Array, elapsed: jax.Array) -> jax.Array:
        """A change over each stretch of the time scale."""

    @abc.abstractmethod
    def _with_moments(self, mean: jax.Array, variance: jax.Array) -> Self:
        """The process whose change over one unit of the time scale has these moments."""

    @abc.abstractmethod
    def _passage(self, side: jax.Array, distance: jax.Array, age: jax.Array) -> FirstPassage: ...

    def _elapsed(self, steps: Steps) -> jax.Array:
        return self.time_scale._elapsed(steps.age, steps.duration)

    def log_likelihood(self, data: DegradationPaths) -> jax.Array:
        steps = data._steps()
        terms = self._log_steps(self._elapsed(steps), steps.change)
        return jnp.sum(steps.weight * jnp.where(steps.weight > 0, terms, 0.0))

    def _matched(self, data: DegradationPaths) -> tuple[Self, jax.Array]:
        steps = data._steps()
        elapsed, weight = self._elapsed(steps), steps.weight / steps.weight.sum()
        mean = jnp.sum(weight * steps.change) / jnp.sum(weight * elapsed)
        variance = jnp.sum(weight * (steps.change - mean * elapsed) ** 2 / elapsed)
        model = self._with_moments(mean, jnp.where(variance > 0, variance, mean**2 * jnp.sum(weight * elapsed)))
        return model, model.log_likelihood(data)

    @broadcasts
    def _draw(self, key: jax.Array, time: jax.Array, initial: jax.Array) -> jax.Array:
        duration = jnp.diff(time, prepend=0.0)
        elapsed = self.time_scale._elapsed(time - duration, jnp.where(duration > 0, duration, time.max()))
        return initial[..., None] + jnp.cumsum(jnp.where(duration > 0, self._draw_steps(key, elapsed), 0.0), axis=-1)

    def _level_at_zero(self, data: DegradationPaths) -> jax.Array:
        return jnp.sum(data.count * (data.value[:, 0] - self.mean_change(data.time[:, 0]))) / data.units

    def life(self, threshold: ArrayLike, *, initial: ArrayLike, age: ArrayLike = 0.0) -> FirstPassage:
        """The law of the time that a path takes to reach `threshold`, counted from when it is at `initial` at `age`.

        A threshold at or behind the start of a one-way path raises a ValueError, or if traced gives a law of NaN.
        """
        check_range("age", age, Constraint(0.0, closed=True))
        return self._passage(*self._distance(threshold, initial), as_float(age))

    def remaining_life(self, paths: DegradationPaths, unit: object, threshold: float) -> FirstPassage:
        """`life` from the last reading of the unit with this label. It is an error if the unit has already failed."""
        time, value = paths.readings(unit)
        side = self._direction or np.sign(threshold - np.median(np.asarray(paths.value)[:, 0]))
        for first in np.flatnonzero(side * (value - threshold) >= 0):
            raise ValueError(
                f"unit {unit} has already passed the threshold {threshold:g}: it read {value[first]:g} at time "
                f"{time[first]:g}"
            )
        return self.life(threshold, initial=value[-1], age=time[-1])


class GammaProcess(Process):
    """Wear that only accumulates: X(t) - X(s) is gamma with shape rate (L(t) - L(s)) and scale `scale`.

    Readings are exact, and the likelihood is conditional on each unit's first. `fit` names a step that is flat or goes
    the wrong way; in a batch it gives `INVALID_DATA`. A simulated step of shape below about 0.2 is often lost in the
    rounding of the level, and is then refused as flat.

    Args:
        rate: The shape gained in one unit of L.
        scale: In the unit of the readings.
        time_scale: L, which is t by default.
        falling: Whether it is X(s) - X(t) that is gamma.

    >>> round(float(GammaProcess(rate=0.5, scale=1.0).life(3.0, initial=0.0).cdf(2.0)), 6)
    0.049787
    """

    rate: jax.Array = positive()
    scale: jax.Array = positive()
    falling: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def _direction(self) -> int:
        return -1 if self.falling else 1

    def mean_change(self, t: ArrayLike) -> jax.Array:
        """The expected change of a path by time t: rate scale L(t), or minus that if falling."""
        return self._direction * self.rate * self.scale * self.time_scale(as_float(t))

    def _log_steps(self, elapsed: jax.Array, change: jax.Array) -> jax.Array:
        impossible = self._direction * change <= 0
        wear = jnp.where(impossible, self.scale, self._direction * change)
        shape, x = self.rate * elapsed, wear / self.scale
        return jnp.where(impossible, -jnp.inf, log_kernel(shape, x - shape, jnp.log(x)) - jnp.log(wear))

    def _draw_steps(self, key: jax.Array, elapsed: jax.Array) -> jax.Array:
        return self._direction * self.scale * jax.random.gamma(key, self.rate * elapsed)

    def _with_moments(self, mean: jax.Array, variance: jax.Array) -> Self:
        return dataclasses.replace(self, rate=mean**2 / variance, scale=variance / jnp.abs(mean))

    def _passage(self, side: jax.Array, distance: jax.Array, age: jax.Array) -> FirstPassage:
        return GammaPassage(self.time_scale, distance, age, self.rate, self.scale)

    def check_possible(self, data: DegradationPaths) -> None:
        time, value = np.asarray(data.time), np.asarray(data.value)
        used, wear = (np.diff(time) > 0) & (np.asarray(data.count)[:, None] > 0), self._direction * np.diff(value)
        for unit, step in np.argwhere(used & (wear <= 0)):
            wrong, right = ("rises", "fall") if self.falling else ("falls", "rise")
            before, after = (f"{value[unit, k]:.10g} at time {time[unit, k]:g}" for k in (step, step + 1))
            if wear[unit, step] == 0:
                wrong, advice = "is flat", "If the gauge is too coarse to show so small a step, leave out one reading"
            elif (wear[used] <= 0).all():
                advice = f"No path {right}s: start from GammaProcess(1.0, 1.0, falling={not self.falling})"
            else:
                advice = "For paths that go both ways use WienerProcess, or NormalSlopes if the readings have errors"
            raise ValueError(
                f"unit {data.names[unit]}: the path {wrong} from {before} to {after}, but this gamma process must "
                f"{right} at every step. {advice}"
            )

    def data_faults(self, data: DegradationPaths) -> dict[Status, tuple[jax.Array, bool]]:
        steps = data._steps()
        impossible = ((steps.weight > 0) & (self._direction * steps.change <= 0)).any()
        return {Status.INVALID_DATA: (data._is_invalid() | impossible, True)}


class WienerProcess(Process):
    """Wear that goes both ways: X(t) = X(0) + drift L(t) + sigma B(L(t)), where B is Brownian motion.

    Readings are exact, and the likelihood is conditional on each unit's first. The threshold of `life` may lie on
    either side. If the drift leads away from it, some paths never get there.

    Args:
        drift: The mean change in one unit of L.
        sigma: The standard deviation of that change.
        time_scale: L, which is t by default.

    >>> round(float(WienerProcess(drift=-0.5, sigma=1.0).life(1.0, initial=0.0).never()), 6)
    0.632121
    """

    drift: jax.Array = real()
    sigma: jax.Array = positive()

    def mean_change(self, t: ArrayLike) -> jax.Array:
        """The expected change of a path by time t: drift L(t)."""
        return self.drift * self.time_scale(as_float(t))

    def _log_steps(self, elapsed: jax.Array, change: jax.Array) -> jax.Array:
        spread = self.sigma * jnp.sqrt(elapsed)
        return normal_logpdf((change - self.drift * elapsed) / spread) - jnp.log(spread)

    def _draw_steps(self, key: jax.Array, elapsed: jax.Array) -> jax.Array:
        return self.drift * elapsed + self.sigma * jnp.sqrt(elapsed) * jax.random.normal(key, elapsed.shape)

    def _with_moments(self, mean: jax.Array, variance: jax.Array) -> Self:
        return dataclasses.replace(self, drift=mean, sigma=jnp.sqrt(variance))

    def _passage(self, side: jax.Array, distance: jax.Array, age: jax.Array) -> FirstPassage:
        return WienerPassage(self.time_scale, distance, age, side * self.drift, self.sigma)
