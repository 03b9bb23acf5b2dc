"""Families that are given by a simple hazard."""

from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import hazard_multiple, lifetimes, location_and_spread
from jaxrel.numerics import bounded, log1pexp, positive
from jaxrel.numerics.internal import exp_remainder, expm1, is_traced, log1mexp_of_log

if TYPE_CHECKING:
    from jaxrel.data import Sample


class HazardLaw(Distribution):
    """A law that defines `logsf` and `loghazard`."""

    moves_freely: ClassVar[bool] = True

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return self.loghazard(t) + self.logsf(t)


class Gompertz(HazardLaw):
    """S(t) = exp(-shape (exp(t / scale) - 1)): the hazard starts at shape / scale and grows e-fold in each `scale`."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        # This is the smallest extreme value law, truncated at 0.
        entry = jnp.zeros_like(rows.time) if rows.entry is None else jnp.maximum(rows.entry, 0.0)
        location, spread = location_and_spread(rows._replace(entry=entry), SMALLEST_EXTREME, logarithmic=False)
        return cls(jnp.exp(-location / spread), spread)

    def logsf(self, t: ArrayLike) -> jax.Array:
        return expm1(-(t / self.scale)) * jnp.exp(jnp.log(self.shape) + t / self.scale)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.shape) - jnp.log(self.scale) + t / self.scale

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.scale * log1pexp(SMALLEST_EXTREME.quantile(logcdf, logsf) - jnp.log(self.shape))


class LinearFailureRate(HazardLaw):
    """The hazard is rate + slope t, so S(t) = exp(-rate t - slope t^2 / 2). Either parameter may be 0."""

    rate: jax.Array = bounded(0.0, jnp.inf, closed=True)
    slope: jax.Array = bounded(0.0, jnp.inf, closed=True)

    def __check_init__(self) -> None:
        if not is_traced(self) and (self.rate + self.slope == 0).any():
            raise ValueError("rate and slope of LinearFailureRate cannot both be 0")

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        return cls(hazard_multiple(rows, lambda t: t) / 2, hazard_multiple(rows, jnp.square))

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -(self.rate + self.slope * t / 2) * t

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.rate + self.slope * t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return -2 * logsf / (self.rate + jnp.sqrt(self.rate**2 - 2 * self.slope * logsf))


class ModifiedWeibull(HazardLaw):
    """S(t) = exp(-(t / scale)^shape exp(growth t)). The hazard is a bathtub for shape < 1 and growth > 0.

    Another law of this name, with cumulative hazard a t + b t^c, is `CompetingRisks` of an exponential and a Weibull.
    """

    shape: jax.Array = positive()
    scale: jax.Array = positive()
    growth: jax.Array = bounded(0.0, jnp.inf, closed=True)

    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        location, spread = location_and_spread(rows, SMALLEST_EXTREME, logarithmic=True)
        latest = jnp.max(jnp.where(rows.weight > 0, rows.time, 0.0))
        return cls(0.8 / spread, jnp.exp(location + 0.25), 0.2 / (spread * latest))

    def _log_cumhazard(self, t: ArrayLike) -> jax.Array:
        return self.shape * (jnp.log(t) - jnp.log(self.scale)) + self.growth * t

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -jnp.exp(self._log_cumhazard(t))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return log1mexp_of_log(self._log_cumhazard(t))

    def loghazard(self, t: ArrayLike) -> jax.Array:
        power = xlogy(self.shape - 1, t) - self.shape * jnp.log(self.scale)
        return power + jnp.log(self.shape + self.growth * t) + self.growth * t


class Lindley(HazardLaw):
    """S(t) = (1 + rate t / (1 + rate)) exp(-rate t). It has no scale, so a fit depends on the unit of time."""

    rate: jax.Array = positive()

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        mean = 1 / hazard_multiple(lifetimes(data), lambda t: t)
        return cls((1 + mean / (1 + mean)) / mean)

    def logsf(self, t: ArrayLike) -> jax.Array:
        u = self.rate * t / (1 + self.rate)
        return -self.rate * u - jnp.log1p(u) ** 2 * exp_remainder(jnp.log1p(u))  # the last term is u - log(1 + u)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.rate) - jnp.log1p(1 / (self.rate * (1 + t)))

    def mean(self) -> jax.Array:
        return (self.rate + 2) / (self.rate * (self.rate + 1))

    def var(self) -> jax.Array:
        return (self.rate**2 + 4 * self.rate + 2) / (self.rate * (self.rate + 1)) ** 2
