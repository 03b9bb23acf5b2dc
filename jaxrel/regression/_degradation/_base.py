"""What all models of paths share, and the scheme that simulates them."""

import abc
import dataclasses
import math
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.inference import Model, Status
from jaxrel.numerics.internal import as_float, is_traced
from jaxrel.regression._degradation._paths import DegradationPaths
from jaxrel.regression._degradation._time_scales import LinearTime, TimeScale

_BENDS = 13
_ZOOMS = 4


class PathModel(Model):
    """A model of `DegradationPaths` that are straight, on average, on its `time_scale`."""

    time_scale: TimeScale = eqx.field(default_factory=LinearTime, kw_only=True)

    data_type = DegradationPaths

    def __check_init__(self) -> None:
        if not isinstance(self.time_scale, TimeScale):
            raise TypeError(
                f"time_scale must be a TimeScale with values, such as PowerTime(1.0), not {self.time_scale!r}"
            )

    @abc.abstractmethod
    def mean_change(self, t: ArrayLike) -> jax.Array:
        """The expected change of a path between time 0 and t."""

    @abc.abstractmethod
    def _matched(self, data: DegradationPaths) -> tuple[Self, jax.Array]:
        """A model on the same time scale that matches the moments of the data, and how well it fits."""

    @abc.abstractmethod
    def _draw(self, key: jax.Array, time: jax.Array, initial: jax.Array) -> jax.Array:
        """Readings at `time[unit, reading]`."""

    @abc.abstractmethod
    def _level_at_zero(self, data: DegradationPaths) -> jax.Array:
        """Where the mean path of these units begins."""

    def mean_path(self, paths: DegradationPaths, t: ArrayLike) -> jax.Array:
        """The expected reading at t of units that begin as these do."""
        return self._level_at_zero(paths) + self.mean_change(t)

    @property
    def _direction(self) -> int:
        """1 if paths can only rise, -1 if they can only fall, and 0 if they can do both."""
        return 0

    def initial_guess(self, data: DegradationPaths) -> Self:
        if not self.time_scale.params:
            return self._matched(data)[0]

        # The slope and the bend lie along a narrow, curved valley in most units of time, so the bend is found first.
        def candidate(log_bend: jax.Array) -> tuple[Self, jax.Array]:
            time_scale = self.time_scale._bent(jnp.exp(log_bend), data.time.max())
            return dataclasses.replace(self, time_scale=time_scale)._matched(data)

        def zoom(state: tuple[jax.Array, Self], reach: jax.Array) -> tuple[tuple[jax.Array, Self], None]:
            grid = state[0] + reach * jnp.linspace(-1, 1, _BENDS)
            models: Self
            models, scores = jax.vmap(candidate)(grid)
            best = jnp.argmax(jnp.where(jnp.isnan(scores), -jnp.inf, scores))
            return jax.tree.map(lambda leaf: leaf[best], (grid, models)), None

        reaches = as_float(math.log(12) * (2 / (_BENDS - 1)) ** np.arange(_ZOOMS))
        return jax.lax.scan(zoom, (as_float(0.0), self), reaches)[0][1]

    def check(self, data: DegradationPaths) -> None:
        time = np.asarray(data.time)[np.asarray(data.count) > 0]
        if not np.diff(time).any():
            raise ValueError(
                "no unit has two readings, so nothing is seen to change. If all began at a known value, pass it to "
                "DegradationPaths.from_rows as initial="
            )
        if self.time_scale.params and len(np.unique(time)) < 3:
            raise ValueError("the readings are at two times only, which cannot show a curve: leave out time_scale")

    def data_faults(self, data: DegradationPaths) -> dict[Status, tuple[jax.Array, bool]]:
        return {Status.INVALID_DATA: (data._is_invalid(), True)}

    def _distance(self, threshold: ArrayLike, level: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """The direction of the threshold and the distance to it. If it is passed that is NaN, or an error."""
        if not is_traced(threshold, level):
            ends = np.broadcast_arrays(np.asarray(threshold, float), np.asarray(level, float))
            for end, begin in zip(*(x.ravel() for x in ends), strict=True):
                if not math.isfinite(end - begin):
                    raise ValueError(f"the threshold and the level must be finite numbers, not {end} and {begin}")
                if end == begin or self._direction * (end - begin) < 0:
                    way = {1: " and only rises", -1: " and only falls", 0: ""}[self._direction]
                    raise ValueError(f"the threshold {end:g} is already passed: the path begins at {begin:g}{way}")
        gap = as_float(threshold) - as_float(level)
        side = as_float(self._direction) if self._direction else jnp.sign(gap)
        return side, jnp.where(side * gap > 0, side * gap, jnp.nan)


class DegradationScheme(Scheme):
    """A test that reads each unit at set times, to simulate a model of paths. It has no expected information.

    Args:
        units: Their number.
        times: Rising times, which for a process should include 0. There may be a row for each unit:
            `DegradationScheme(len(paths.count), paths.time)` repeats a ragged test.
        initial: The level of a process at time 0. Random slopes begin at their intercept.
    """

    units: int = size("units")
    times: jax.Array = design_value()
    initial: jax.Array = eqx.field(converter=as_float, default=0.0, kw_only=True)

    def __check_init__(self) -> None:
        if self.times.shape[:-1] not in ((), (self.units,)) or not self.times.ndim or not self.times.size:
            raise ValueError(
                f"times must be a list, or one for each of {self.units} units, not of shape {self.times.shape}"
            )
        if not is_traced(self.times):
            times = np.asarray(self.times)
            if not (np.isfinite(times).all() and (np.diff(times, prepend=0.0) >= 0).all()):
                raise ValueError("the times of the readings must be finite, at least 0, and in rising order")

    def sample(self, key: jax.Array, law: PathModel) -> DegradationPaths:
        """One run of the test on units that follow a model of paths."""
        if not isinstance(law, PathModel):
            raise TypeError(f"DegradationScheme needs a model of paths, such as GammaProcess(2.0, 0.1), not {law!r}")
        time = jnp.broadcast_to(self.times, (self.units, self.times.shape[-1]))
        real = jax.lax.cummax(jnp.where(jnp.diff(time, prepend=-1.0) > 0, jnp.arange(time.shape[1]), 0), axis=1)
        return DegradationPaths._of(time, jnp.take_along_axis(law._draw(key, time, self.initial), real, axis=1), None)
