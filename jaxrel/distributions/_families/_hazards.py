"""Families that are given by a simple hazard."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import hazard_multiple, lifetimes, location_and_spread
from jaxrel.numerics import bounded, log1pexp, positive, real
from jaxrel.numerics.internal import exp_remainder, expm1, is_traced, log1mexp_of_log, log_exprel, replaced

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


class SignedGompertz(HazardLaw):
    """The hazard is rate exp(slope t), which may rise, stay level or fall (Gompertz, 1825).

    So S(t) = exp(-rate (exp(slope t) - 1) / slope). Above a slope of 0 this is `Gompertz(rate / slope, 1 / slope)`.
    Below 0 the share exp(rate / slope) of units never fails: their lives and quantiles are inf, as is the mean.

    >>> law = SignedGompertz(0.1, -0.2)
    >>> round(float(law.sf(1e9)), 6), float(law.median())
    (0.606531, inf)
    """

    rate: jax.Array = positive()
    slope: jax.Array = real()

    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rows = lifetimes(data)
        failed = jnp.where(rows.failed, rows.weight, 0.0)
        centre = jnp.sum(failed * rows.time) / failed.sum()
        centre = jnp.where(centre > 0, centre, jnp.max(rows.time))

        def profile(slope: jax.Array) -> tuple[jax.Array, jax.Array]:
            rate = hazard_multiple(rows, lambda t: t * jnp.exp(log_exprel(slope * t)))
            return rate, jnp.log(rate) + slope * centre

        slopes = jnp.stack([0 * centre, -0.3 / centre, -1 / centre, 1 / centre, 1 / Gompertz.initial_guess(data).scale])
        rates, likelihoods = jax.vmap(profile)(slopes)
        best = jnp.argmax(jnp.where(jnp.isfinite(likelihoods), likelihoods, -jnp.inf))
        return cls(rates[best], slopes[best])

    def _log_cumhazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.rate) + jnp.log(t) + log_exprel(self.slope * t)

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -jnp.exp(self._log_cumhazard(t))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return log1mexp_of_log(self._log_cumhazard(t))

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.rate) + self.slope * t

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        level = -logsf / self.rate  # the quantile at a slope of 0
        never = self.slope * level <= -1
        return jnp.where(
            never, jnp.inf, level * jnp.exp(-log_exprel(jnp.log1p(jnp.where(never, 0.0, self.slope * level))))
        )

    def mean(self) -> jax.Array:
        return self._unless_defective(Distribution.mean)

    def var(self) -> jax.Array:
        return self._unless_defective(Distribution.var)

    def _unless_defective(self, moment: Callable[[Distribution], jax.Array]) -> jax.Array:
        """A quadrature would miss a share that never fails if it is tiny."""
        falls = self.slope < 0
        return jnp.where(falls, jnp.inf, moment(replaced(self, slope=jnp.where(falls, 0.0, self.slope))))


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
