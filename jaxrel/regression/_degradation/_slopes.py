"""Straight paths whose slope differs from unit to unit, read with error."""

import abc
import dataclasses
import math
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics import bounded, positive, real
from jaxrel.numerics.internal import PyTree, as_float, bisect, epsilon, expm1, integrate_line, lazy_jit, normal_logpdf
from jaxrel.regression._degradation._base import PathModel
from jaxrel.regression._degradation._passage import FirstPassage, LogNormalSlopePassage, NormalSlopePassage
from jaxrel.regression._degradation._paths import DegradationPaths


class Lines(NamedTuple):
    """The least-squares line of each unit through a common intercept."""

    slope: jax.Array
    leverage: jax.Array  # the sum of L(t)^2
    squares: jax.Array  # of the residuals
    readings: jax.Array


class RandomSlopes(PathModel):
    """A reading is intercept + slope L(t) + error, with one slope for each unit and independent normal errors."""

    noise: eqx.AbstractVar[jax.Array]
    intercept: jax.Array = real()

    @abc.abstractmethod
    def _log_agreement(self, slope: jax.Array, precision: jax.Array) -> jax.Array:
        """log E exp(-precision (B - slope)^2 / 2) for each unit, over the random slope B."""

    @abc.abstractmethod
    def _slope_at(self, deviate: jax.Array) -> jax.Array:
        """The slope that goes with a standard normal variable."""

    @abc.abstractmethod
    def _slope_parameters(self, mean: jax.Array, variance: jax.Array) -> dict[str, PyTree]:
        """The parameters that give the slopes these moments."""

    def _lines(self, data: DegradationPaths, intercept: jax.Array) -> Lines:
        x, y = (jnp.where(data.seen, column, 0.0) for column in (self.time_scale(data.time), data.value - intercept))
        leverage = jnp.sum(x * x, axis=-1)
        slope = jnp.sum(x * y, axis=-1) / jnp.where(leverage > 0, leverage, 1.0)
        return Lines(slope, leverage, jnp.sum((y - slope[:, None] * x) ** 2, axis=-1), data.seen.sum(axis=-1))

    def row_log_likelihood(self, data: DegradationPaths) -> jax.Array:
        lines = self._lines(data, self.intercept)
        errors = lines.readings * (normal_logpdf(0.0) - jnp.log(self.noise)) - lines.squares / (2 * self.noise**2)
        return errors + self._log_agreement(lines.slope, lines.leverage / self.noise**2)

    def _matched(self, data: DegradationPaths) -> tuple[Self, jax.Array]:
        # The intercept is the regression of the readings on what a unit's own slope cannot explain of a constant.
        ones = self._lines(dataclasses.replace(data, value=jnp.ones_like(data.value)), as_float(0.0))
        left = data.count[:, None] * data.seen * (1 - ones.slope[:, None] * self.time_scale(data.time))
        known = left.sum() > math.sqrt(epsilon())
        intercept = jnp.where(known, jnp.sum(left * data.value) / left.sum(), self.intercept)
        lines = self._lines(data, intercept)
        weight = data.count * lines.leverage / jnp.sum(data.count * lines.leverage)
        mean = jnp.sum(weight * lines.slope)
        variance = jnp.sum(weight * (lines.slope - mean) ** 2)
        slopes = self._slope_parameters(mean, jnp.where(variance > 0, variance, mean**2 / 100))
        noise = jnp.sqrt(jnp.sum(data.count * lines.squares) / jnp.sum(data.count * (lines.readings - 1)))
        noise = jnp.where(known & (noise > 0), noise, jnp.sqrt(variance * lines.leverage.max()) / 2)
        return dataclasses.replace(self, intercept=intercept, noise=noise, **slopes), -noise

    def check(self, data: DegradationPaths) -> None:
        super().check(data)
        if np.asarray(data.count).sum() < 2:
            raise ValueError(
                "one path cannot show how slopes vary between units: add units, or hold the spread with fixed="
            )

    def _draw(self, key: jax.Array, time: jax.Array, initial: jax.Array) -> jax.Array:
        deviates = jax.random.normal(key, (len(time), time.shape[1] + 1))
        return self.intercept + self._slope_at(deviates[:, :1]) * self.time_scale(time) + self.noise * deviates[:, 1:]

    def _level_at_zero(self, data: DegradationPaths) -> jax.Array:
        return self.intercept


class NormalSlopes(RandomSlopes):
    """A reading is intercept + B L(t) + error, with a normal slope B for each unit and independent normal errors.

    Args:
        intercept: The true level of every unit at time 0.
        mu: The mean of B.
        variance: Of B. Its estimate is 0 if the slopes vary no more than the errors explain.
        noise: The standard deviation of the errors.
        time_scale: L, which is t by default.
    """

    mu: jax.Array = real()
    variance: jax.Array = bounded(0.0, math.inf, closed=True)
    noise: jax.Array = positive()

    def mean_change(self, t: ArrayLike) -> jax.Array:
        """The expected change of a path by time t: mu L(t)."""
        return self.mu * self.time_scale(as_float(t))

    def life(self, threshold: ArrayLike) -> FirstPassage:
        """The law of the time at which the true path, without errors, reaches `threshold`. Some slopes never do."""
        side, distance = self._distance(threshold, self.intercept)
        return NormalSlopePassage(self.time_scale, distance, as_float(0.0), side * self.mu, jnp.sqrt(self.variance))

    def _log_agreement(self, slope: jax.Array, precision: jax.Array) -> jax.Array:
        excess = precision * self.variance
        return -(jnp.log1p(excess) + precision * (slope - self.mu) ** 2 / (1 + excess)) / 2

    def _slope_at(self, deviate: jax.Array) -> jax.Array:
        return self.mu + jnp.sqrt(self.variance) * deviate

    def _slope_parameters(self, mean: jax.Array, variance: jax.Array) -> dict[str, PyTree]:
        return {"mu": mean, "variance": variance}


class LogNormalSlopes(RandomSlopes):
    """A reading is intercept + B L(t) + error, with a lognormal slope B for each unit, so that every unit fails.

    B is integrated out by adaptive quadrature. If the slopes vary no more than the errors explain, there is no
    estimate.

    Args:
        intercept: The true level of every unit at time 0.
        mu: The mean of log B.
        sigma: The standard deviation of log B.
        noise: The standard deviation of the independent normal errors.
        time_scale: L, which is t by default.
        falling: Whether the slope is -B.
    """

    mu: jax.Array = real()
    sigma: jax.Array = positive()
    noise: jax.Array = positive()
    falling: bool = eqx.field(static=True, default=False, kw_only=True)

    @property
    def _direction(self) -> int:
        return -1 if self.falling else 1

    def mean_change(self, t: ArrayLike) -> jax.Array:
        """The expected change of a path by time t: exp(mu + sigma^2 / 2) L(t), or minus that if falling."""
        return self._slope_at(self.sigma / 2) * self.time_scale(as_float(t))

    def life(self, threshold: ArrayLike) -> FirstPassage:
        """The law of the time at which the true path, without errors, reaches `threshold`."""
        _, distance = self._distance(threshold, self.intercept)
        return LogNormalSlopePassage(self.time_scale, distance, as_float(0.0), self.mu, self.sigma)

    def check(self, data: DegradationPaths) -> None:
        super().check(data)
        if self._direction * np.sum(np.asarray(data.count)[:, None] * np.diff(data.value)) < 0:
            wrong, right = ("rise", "fall") if self.falling else ("fall", "rise")
            raise ValueError(
                f"the paths {wrong} on average, but these slopes all {right}: start from "
                f"LogNormalSlopes(0.0, 0.0, 1.0, 1.0, falling={not self.falling})"
            )

    def _log_agreement(self, slope: jax.Array, precision: jax.Array) -> jax.Array:
        median = jnp.exp(self.mu)
        each = jax.vmap(_log_lognormal_agreement, (0, 0, None))
        return each(self._direction * slope / median, precision * median**2, self.sigma)

    def _slope_at(self, deviate: jax.Array) -> jax.Array:
        return self._direction * jnp.exp(self.mu + self.sigma * deviate)

    def _slope_parameters(self, mean: jax.Array, variance: jax.Array) -> dict[str, PyTree]:
        spread = jnp.log1p(variance / mean**2)
        return {"mu": jnp.log(jnp.abs(mean)) - spread / 2, "sigma": jnp.sqrt(spread)}


@lazy_jit
def _log_lognormal_agreement(slope: jax.Array, precision: jax.Array, sigma: jax.Array) -> jax.Array:
    """log E exp(-precision (exp(sigma Z) - slope)^2 / 2) for a standard normal Z, integrated around the peak."""
    peak = _highest_peak(*jax.lax.stop_gradient((slope, precision, sigma)))
    size = jnp.exp(sigma * peak)
    curvature = 1 + precision * (sigma * size) ** 2
    # This Newton step is 0, but its derivative makes the nodes follow a narrow peak. Else the Hessian would cancel.
    peak -= (peak + precision * sigma * size * (size - slope)) / curvature
    size, width = jnp.exp(sigma * peak), jax.lax.stop_gradient(jax.lax.rsqrt(curvature))

    def relative(s: jax.Array) -> jax.Array:
        shift = width * s
        rise = size * expm1(sigma * shift)
        return jnp.exp(-shift * (peak + shift / 2) - precision * rise * (size - slope + rise / 2))

    return normal_logpdf(peak) - precision * (size - slope) ** 2 / 2 + jnp.log(width * integrate_line(relative))


def _highest_peak(slope: jax.Array, precision: jax.Array, sigma: jax.Array) -> jax.Array:
    """There can be two peaks: one on each side of the stretch where the log of the integrand is convex."""

    def descent(z: jax.Array) -> jax.Array:
        return z + precision * sigma * jnp.exp(sigma * z) * (jnp.exp(sigma * z) - slope)

    half_gap = jnp.sqrt(jnp.maximum(slope**2 - 8 / (precision * sigma**2), 0.0))
    bends = jnp.where(slope > 0, jnp.log((slope + jnp.array([-1.0, 1.0]) * half_gap) / 4) / sigma, 0.0)
    peaks = bisect(descent, bends.at[0].set(-jnp.inf), bends.at[1].set(jnp.inf))
    depths = peaks**2 + precision * (jnp.exp(sigma * peaks) - slope) ** 2
    return peaks[jnp.argmin(jnp.where(jnp.isnan(depths), jnp.inf, depths))]
