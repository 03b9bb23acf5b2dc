"""The first or last failure among a random number of units, counted by a power series."""

import abc
import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._combinators._base import tails_of
from jaxrel.distributions._combinators._distortions import Distorted, Tilted
from jaxrel.distributions._combinators._tails import Tails
from jaxrel.numerics import bounded
from jaxrel.numerics.internal import is_traced, log_exprel, whole_number


class Compound(Distorted):
    """The least of Z lifetimes, where P(Z = z) = a_z theta^z / C(theta) for z >= 1: S = C(theta S0) / C(theta)."""

    maximum: bool = eqx.field(static=True, default=False, kw_only=True)
    theta: jax.Array = bounded(0.0, math.inf, closed=True)

    @abc.abstractmethod
    def _log_series(self) -> jax.Array:
        """log(C(theta) / theta)."""

    @abc.abstractmethod
    def _expected_others(self, x: jax.Array) -> jax.Array:
        """x C''(x) / C'(x)."""

    def _mirrored(self) -> bool:
        return self.maximum

    def expected_count(self, t: ArrayLike) -> jax.Array:
        """E(Z | T = t): how many units there were, given the time of the failure."""
        return 1 + self._expected_others(self.theta * jnp.exp(self._turned(tails_of(self.law, t))[1]))


class _BelowOne(Compound):
    theta: jax.Array = bounded(0.0, 1.0, closed=True)

    def __check_init__(self) -> None:
        if not is_traced(self.theta) and np.any(np.asarray(self.theta) == 1):
            raise ValueError(f"theta of {type(self).__name__} must be below 1")


class PoissonCompound(Compound):
    """The first failure among a Poisson number of units, given at least one: S = expm1(theta S0) / expm1(theta).

    Args:
        law: The life of one unit, with reliability S0.
        theta: The Poisson mean before 0 is left out, at least 0. At 0 the result is `law`.
        maximum: Take the last failure instead. F and F0 then stand in the place of S and S0.

    >>> from jaxrel import Exponential
    >>> round(float(PoissonCompound(Exponential(1.0), 0.0).sf(1.0)), 6)
    0.367879
    """

    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return _poisson(self.theta, logcdf, logsf)

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return _poisson_inverse(self.theta, logcdf, logsf)

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return _poisson_log_slope(self.theta, logcdf)

    def _log_series(self) -> jax.Array:
        return log_exprel(self.theta)

    def _expected_others(self, x: jax.Array) -> jax.Array:
        return x


class GeometricCompound(_BelowOne, Tilted):
    """`PoissonCompound` with a geometric count: S = (1 - theta) S0 / (1 - theta S0), for 0 <= theta < 1."""

    def _log_tilt(self) -> jax.Array:
        return jnp.log1p(-self.theta)

    def _log_series(self) -> jax.Array:
        return -self._log_tilt()

    def _expected_others(self, x: jax.Array) -> jax.Array:
        return 2 * x / (1 - x)


class LogarithmicCompound(_BelowOne):
    """`PoissonCompound` with a logarithmic count: S = log(1 - theta S0) / log(1 - theta), for 0 <= theta < 1."""

    # This distortion undoes the Poisson one whose parameter is log(1 - theta).
    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return _poisson_inverse(jnp.log1p(-self.theta), logcdf, logsf)

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return _poisson(jnp.log1p(-self.theta), logcdf, logsf)

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return -self._log_series() - jnp.logaddexp(logcdf, logsf + jnp.log1p(-self.theta))

    def _log_series(self) -> jax.Array:
        return -log_exprel(jnp.log1p(-self.theta))

    def _expected_others(self, x: jax.Array) -> jax.Array:
        return x / (1 - x)


class BinomialCompound(Compound):
    """`PoissonCompound` with a binomial count: S = ((1 + theta S0)^trials - 1) / ((1 + theta)^trials - 1).

    Each of `trials` units is present with odds `theta`. The number of trials is never fitted.
    """

    trials: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        whole_number("trials", self.trials)

    # This distortion undoes the Poisson one with log(1 + theta), then applies the one with `trials` times that.
    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        rate = jnp.log1p(self.theta)
        return _poisson(self.trials * rate, *_poisson_inverse(rate, logcdf, logsf))

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        rate = jnp.log1p(self.theta)
        return _poisson(rate, *_poisson_inverse(self.trials * rate, logcdf, logsf))

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return math.log(self.trials) + (self.trials - 1) * jnp.log1p(self.theta * jnp.exp(logsf)) - self._log_series()

    def _log_series(self) -> jax.Array:
        rate = jnp.log1p(self.theta)
        return math.log(self.trials) + log_exprel(self.trials * rate) - log_exprel(rate)

    def _expected_others(self, x: jax.Array) -> jax.Array:
        return (self.trials - 1) * x / (1 + x)


def _poisson_log_slope(rate: jax.Array, logcdf: jax.Array) -> jax.Array:
    return -rate * jnp.exp(logcdf) - log_exprel(-rate)


def _poisson(rate: jax.Array, logcdf: jax.Array, logsf: jax.Array) -> Tails:
    below = logcdf + log_exprel(-rate * jnp.exp(logcdf)) - log_exprel(-rate)
    return below, logsf + log_exprel(-rate * jnp.exp(logsf)) + _poisson_log_slope(rate, logcdf)


def _poisson_inverse(rate: jax.Array, logcdf: jax.Array, logsf: jax.Array) -> Tails:
    below = logcdf + log_exprel(-rate) - log_exprel(jnp.logaddexp(logsf, logcdf - rate))
    return below, logsf + log_exprel(rate) - log_exprel(jnp.logaddexp(logsf + rate, logcdf))
