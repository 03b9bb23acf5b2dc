"""The generalised gamma law, in a form that is smooth through the lognormal."""

import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import (
    SERIES_UP_TO,
    STIRLING_FROM,
    Tails,
    beyond_depth,
    both_tails,
    exp_remainder,
    gamma_fall,
    invert_tails,
    log_fall_integral,
    log_lower_series,
    log_moment_ratio,
    rough_reach,
    stirling_error,
    stirling_series,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample


def _stirling_of_inverse(inverse: jax.Array) -> jax.Array:
    small = inverse < 1 / STIRLING_FROM
    series = stirling_series(jnp.where(small, inverse, 0.0))
    return jnp.where(small, series, stirling_error(1 / jnp.where(small, 1.0, inverse)))


@jax.jit
def _log_density(q: jax.Array, w: jax.Array) -> jax.Array:
    return -(w**2) * exp_remainder(q * w) - (_stirling_of_inverse(q**2) + 0.5 * math.log(2 * math.pi))


@jax.jit
def _tails(q: jax.Array, w: jax.Array) -> tuple[Tails, jax.Array]:
    """The tails of W and its log hazard, by the method of the incomplete gamma function, without dividing by q."""
    overflows = q * w > math.log(jnp.finfo(w.dtype).max) - 10
    w = jnp.where(overflows, 0.0, w)
    small = (q != 0) & (q * w <= jnp.log(SERIES_UP_TO * q**2))
    shape = 1 / jnp.where(small, q, 1.0) ** 2
    series = log_lower_series(shape, jnp.where(small, q * w, 0.0) + jnp.log(shape))

    log_density, w = _log_density(q, w), jnp.where(small, 0.0, w)
    side = jnp.where(w >= 0, 1.0, -1.0)
    fall = (side * w * (1 + q * w * exp_remainder(q * w)), jnp.exp(q * w), side * q)
    log_mills = log_fall_integral(gamma_fall, rough_reach(*fall), *fall)
    log_tail = jnp.where(overflows, -jnp.inf, jnp.where(small, series, log_density + log_mills))
    tails = both_tails(log_tail, jnp.where(overflows, q < 0, jnp.where(small, q > 0, w < 0)))
    loghazard = jnp.where(~small & (w >= 0), -log_mills, log_density - tails.logsf)
    return tails, jnp.where(overflows, jnp.sign(q) * jnp.inf, loghazard)


class GeneralizedGamma(Distribution):
    """Prentice's form: log T = mu + sigma W, where exp(q W) / q^2 is a standard gamma variable of shape 1 / q^2.

    It is the lognormal law at q = 0, the Weibull at q = 1, the gamma at q = sigma and the inverse Weibull at q = -1.
    Stacy's form, in which (T / scale)^power is gamma, has power = q / sigma and scale = exp(mu) (q^2)^(sigma / q).

    >>> round(float(GeneralizedGamma(mu=0.0, sigma=1.0, q=0.0).sf(1.0)), 12)
    0.5
    """

    mu: jax.Array = real()
    sigma: jax.Array = positive()
    q: jax.Array = real()

    moves_freely: ClassVar[bool] = True
    concentrates: ClassVar[bool] = True

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        return cls(*location_and_spread(lifetimes(data), SMALLEST_EXTREME, logarithmic=True), jnp.ones(()))

    def _reduced(self, t: ArrayLike) -> jax.Array:
        return (jnp.log(jnp.where(t == 0, 1.0, t)) - self.mu) / self.sigma

    def _per_time(self, per_w: jax.Array, t: ArrayLike) -> jax.Array:
        # For q > 0 the density near 0 is a multiple of t^(1 / (q sigma) - 1).
        order = jax.lax.stop_gradient(self.q * self.sigma)
        level = jax.lax.stop_gradient(_log_density(self.q, jnp.zeros(())) + self.sigma**2 - jnp.log(self.sigma))
        at_zero = jnp.where(order == 1, level - self.mu, jnp.where(order > 1, jnp.inf, -jnp.inf))
        return jnp.where(t == 0, at_zero, per_w - jnp.log(self.sigma) - jnp.log(jnp.where(t == 0, 1.0, t)))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return _tails(self.q, self._reduced(t))[0].logcdf

    def logsf(self, t: ArrayLike) -> jax.Array:
        return _tails(self.q, self._reduced(t))[0].logsf

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return self._per_time(_log_density(self.q, self._reduced(t)), t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return self._per_time(_tails(self.q, self._reduced(t))[1], t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        side = jnp.where(logcdf < logsf, -1.0, 1.0)
        start = side * beyond_depth(-jnp.minimum(logcdf, logsf), side * self.q)
        return jnp.exp(self.mu + self.sigma * invert_tails(lambda w: _tails(self.q, w)[0], Tails(logcdf, logsf), start))

    def _log_moment(self, order: int) -> jax.Array:
        """log E exp(order sigma W): a ratio of gamma functions, in Stirling's form so that it holds at q = 0."""
        power = order * self.sigma
        exists = power * self.q > -1
        growth = jnp.log1p(jnp.where(exists, power * self.q, 0.0))
        main = jnp.exp(growth) * exp_remainder(-growth) * (power / (1 + growth * exp_remainder(growth))) ** 2
        errors = _stirling_of_inverse(self.q**2 * jnp.exp(-growth)) - _stirling_of_inverse(self.q**2)
        return jnp.where(exists, main - growth / 2 + errors, jnp.inf)

    def mean(self) -> jax.Array:
        return jnp.exp(self.mu + self._log_moment(1))

    def var(self) -> jax.Array:
        first, second = self._log_moment(1), self._log_moment(2)
        # For a narrow law the two moments cancel, unless q is so small that their terms of first order are too.
        narrow = (self.sigma * jnp.abs(self.q) < 0.01) & (jnp.abs(self.q) > self.sigma)
        q = jnp.where(narrow, self.q, 1.0)
        excess = jnp.where(narrow, log_moment_ratio(1 / q**2, self.sigma / q), second - 2 * first)
        return jnp.where(second < jnp.inf, jnp.exp(2 * (self.mu + first)) * jnp.expm1(excess), jnp.inf)
