"""The gamma law, and the laws whose square is a gamma variable."""

import abc
import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._families._gamma_kernel import expanded_gamma_likelihood
from jaxrel.distributions._fittable import Kernel
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import positive
from jaxrel.numerics.internal import Tails, gamma_log_quantile, gamma_tails, log_kernel, log_rising, ratio

if TYPE_CHECKING:
    from jaxrel.data import Sample


class PowerOfGamma(Distribution):
    """(T / scale)^power / divisor is a standard gamma variable."""

    _power: ClassVar[int] = 1
    _divisor: ClassVar[int] = 1
    moves_freely: ClassVar[bool] = True

    @abc.abstractmethod
    def _shape_scale(self) -> tuple[jax.Array, jax.Array]: ...

    def fast_kernel(self, data: "Sample") -> Kernel | None:
        if data.batch_shape or any(map(jnp.ndim, jax.tree.leaves(self))):
            return None
        return Kernel(expanded_gamma_likelihood, covers={"exact", "right", "left", "entry"}, tested=True)

    def _reduced(self, t: ArrayLike) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The shape, the gamma variable and its logarithm. Time 0 is replaced by a harmless one."""
        shape, scale = self._shape_scale()
        t = jnp.where(t == 0, scale, t)
        x = ratio(t, scale) ** self._power / self._divisor
        log_x = self._power * (jnp.log(t) - jnp.log(scale)) - math.log(self._divisor)
        return shape, x, log_x

    def _tails(self, t: ArrayLike) -> Tails:
        shape, x, log_x = self._reduced(t)
        tails, _ = gamma_tails(shape, jnp.where(x == jnp.inf, 1.0, x), jnp.where(x == jnp.inf, 0.0, log_x))
        return Tails(jnp.where(x == jnp.inf, 0.0, tails.logcdf), jnp.where(x == jnp.inf, -jnp.inf, tails.logsf))

    def _per_time(self, per_log_x: jax.Array, t: ArrayLike) -> jax.Array:
        """A log density or hazard of T from that of the log of the gamma variable."""
        shape, scale = self._shape_scale()
        # Near 0 the density is a multiple of t^(power * shape - 1).
        level = -math.lgamma(1 + 1 / self._power) - math.log(self._divisor) / self._power - jnp.log(scale)
        at_zero = jnp.where(self._power * shape == 1, level, jnp.where(self._power * shape < 1, jnp.inf, -jnp.inf))
        return jnp.where(t == 0, at_zero, per_log_x + math.log(self._power) - jnp.log(jnp.where(t == 0, 1.0, t)))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return self._tails(t).logcdf

    def logsf(self, t: ArrayLike) -> jax.Array:
        return self._tails(t).logsf

    def logpdf(self, t: ArrayLike) -> jax.Array:
        shape, x, log_x = self._reduced(t)
        return self._per_time(log_kernel(shape, x - shape, log_x), t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return self._per_time(gamma_tails(*self._reduced(t))[1], t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        shape, scale = self._shape_scale()
        log_ratio = gamma_log_quantile(shape, Tails(logcdf, logsf))
        return scale * (self._divisor * shape) ** (1 / self._power) * jnp.exp(log_ratio / self._power)


class Gamma(PowerOfGamma):
    """f(t) = (t / scale)^(shape - 1) exp(-t / scale) / (scale Gamma(shape)), with mean shape * scale.

    >>> round(float(Gamma(shape=2.0, scale=10.0).sf(10.0)), 6)
    0.735759
    """

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    concentrates: ClassVar[bool] = True

    def _shape_scale(self) -> tuple[jax.Array, jax.Array]:
        return self.shape, self.scale

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        location, spread = location_and_spread(lifetimes(data), SMALLEST_EXTREME, logarithmic=True)
        # A rough Weibull law is matched in the variance of log T, which is near 1 / shape + 0.645 / shape^2 here.
        variance = (math.pi * spread) ** 2 / 6
        shape = (1 + jnp.sqrt(1 + 2.58 * variance)) / (2 * variance)
        return cls(shape, jnp.exp(location + log_rising(jnp.ones_like(spread), spread)) / shape)

    def mean(self) -> jax.Array:
        return self.shape * self.scale

    def var(self) -> jax.Array:
        return self.shape * self.scale**2


class _Chi(PowerOfGamma):
    """The length of a vector of independent normal variables with mean 0 and standard deviation `scale`."""

    scale: jax.Array = positive()

    _dimensions: ClassVar[int]
    _power: ClassVar[int] = 2
    _divisor: ClassVar[int] = 2

    def _shape_scale(self) -> tuple[jax.Array, jax.Array]:
        return jnp.full_like(self.scale, self._dimensions / 2), self.scale

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        location, _ = location_and_spread(lifetimes(data), SMALLEST_EXTREME, logarithmic=True, spread=0.5)
        return cls(jnp.exp(location) / math.sqrt(cls._dimensions))

    def mean(self) -> jax.Array:
        return self.scale * math.sqrt(2) * math.gamma((self._dimensions + 1) / 2) / math.gamma(self._dimensions / 2)

    def var(self) -> jax.Array:
        return self._dimensions * self.scale**2 - self.mean() ** 2


class HalfNormal(_Chi):
    """The absolute value of a normal variable: S(t) = 2 Phi(-t / scale)."""

    _dimensions: ClassVar[int] = 1


class Maxwell(_Chi):
    """f(t) = sqrt(2 / pi) t^2 exp(-t^2 / (2 scale^2)) / scale^3."""

    _dimensions: ClassVar[int] = 3
