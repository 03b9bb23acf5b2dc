"""Families whose survival function falls like a power of time."""

import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.distributions._families._hazards import HazardLaw
from jaxrel.distributions._standard import LOGISTIC, SMALLEST_EXTREME
from jaxrel.distributions._starts import hazard_multiple, lifetimes, location_and_spread
from jaxrel.numerics import log1pexp, positive
from jaxrel.numerics.internal import epsilon, expm1, log1mexp_of_log, log_moment_ratio, log_rising

if TYPE_CHECKING:
    from jaxrel.data import Sample


class _PowerTail(HazardLaw):
    """A Lomax law that begins at the start of the support."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -self.shape * jnp.log1p((t - self.support()[0]) / self.scale)  # type: ignore[operator]

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.shape) - jnp.log(t + (self.scale - self.support()[0]))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.scale * expm1(-logsf / self.shape) + self.support()[0]

    def mean(self) -> jax.Array:
        exists = self.shape > 1
        return jnp.where(exists, self.support()[0] + self.scale / jnp.where(exists, self.shape - 1, 1.0), jnp.inf)

    def var(self) -> jax.Array:
        shape = jnp.where(self.shape > 2, self.shape, 3.0)
        return jnp.where(self.shape > 2, (self.scale / (shape - 1)) ** 2 * shape / (shape - 2), jnp.inf)


class Lomax(_PowerTail):
    """S(t) = (1 + t / scale)^-shape: exponential lives whose rates vary by a gamma law.

    The mean is infinite for shape <= 1, and the variance for shape <= 2.
    """

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        location, _ = location_and_spread(rows, SMALLEST_EXTREME, logarithmic=True)
        scale = jnp.minimum(jnp.exp(location), jnp.max(jnp.where(rows.weight > 0, rows.time, 0.0)))
        return cls(hazard_multiple(rows, lambda t: jnp.log1p(t / scale)), scale)


class Pareto(_PowerTail):
    """S(t) = (t / scale)^-shape for t >= scale. The estimate of the scale is the earliest failure.

    The mean is infinite for shape <= 1, and the variance for shape <= 2.
    """

    moves_freely: ClassVar[bool] = False  # its support moves with it, which the tests for no estimate do not allow for

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        scale = jnp.min(jnp.where(rows.failed & (rows.weight > 0), rows.time, jnp.inf))
        scale = jnp.where(scale < jnp.inf, scale, rows.time.min())
        return cls(hazard_multiple(rows, lambda t: jnp.log(jnp.maximum(t / scale, 1.0))), scale)

    def edge_parameter(self) -> str:
        return "scale"

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.scale, math.inf


class BurrXII(HazardLaw):
    """S(t) = (1 + (t / scale)^shape)^-power. Moments are finite below the order shape * power."""

    shape: jax.Array = positive()
    power: jax.Array = positive()
    scale: jax.Array = positive()

    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        location, spread = location_and_spread(lifetimes(data), LOGISTIC, logarithmic=True)
        return cls(1 / spread, jnp.ones(()), jnp.exp(location))

    def _reduced(self, t: ArrayLike) -> jax.Array:
        return self.shape * (jnp.log(t) - jnp.log(self.scale))

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -self.power * log1pexp(self._reduced(t))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        z = self._reduced(t)
        early = z < math.log(epsilon())
        return log1mexp_of_log(jnp.log(self.power) + jnp.where(early, z, jnp.log(log1pexp(jnp.where(early, 0.0, z)))))

    def loghazard(self, t: ArrayLike) -> jax.Array:
        level = jnp.log(self.shape * self.power) - self.shape * jnp.log(self.scale)
        return level + xlogy(self.shape - 1, t) - log1pexp(self._reduced(t))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        z = log1mexp_of_log(SMALLEST_EXTREME.quantile(logcdf, logsf) - jnp.log(self.power)) - logsf / self.power
        return self.scale * jnp.exp(z / self.shape)

    def mean(self) -> jax.Array:
        step = 1 / self.shape
        exists = self.power > step
        log_moment = log_rising(jnp.ones_like(step), step) - log_rising(jnp.where(exists, self.power - step, 1.0), step)
        return jnp.where(exists, self.scale * jnp.exp(log_moment), jnp.inf)

    def var(self) -> jax.Array:
        exists = self.shape * self.power > 2
        step = jnp.where(exists, 1 / self.shape, 0.0)
        excess = jnp.expm1(log_moment_ratio(jnp.ones_like(step), step) + log_moment_ratio(self.power, -step))
        return jnp.where(exists, jnp.where(exists, self.mean(), 0.0) ** 2 * excess, jnp.inf)
