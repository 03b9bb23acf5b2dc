"""Laws of the time at which accumulating damage first reaches a threshold."""

import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._standard import NORMAL
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import log1mexp, log1pexp, positive
from jaxrel.numerics.internal import as_float, broadcasts, lazy_jit, normal_hazard

if TYPE_CHECKING:
    from jaxrel.data import Sample

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class _FirstPassage(Distribution):
    moves_freely: ClassVar[bool] = True
    concentrates: ClassVar[bool] = True


def _unless_zero(t: ArrayLike) -> jax.Array:
    return jnp.where(t == 0, 1.0, t)


class BirnbaumSaunders(_FirstPassage):
    """The fatigue life law: F(t) = Phi((sqrt(t / scale) - sqrt(scale / t)) / shape). The scale is the median."""

    shape: jax.Array = positive()
    scale: jax.Array = positive()

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        location, spread = location_and_spread(lifetimes(data), NORMAL, logarithmic=True)
        return cls(2 * jnp.sinh(spread / 2), jnp.exp(location))

    def _deviate(self, t: ArrayLike) -> jax.Array:
        return (t - self.scale) / (self.shape * jnp.sqrt(self.scale)) / jnp.sqrt(t)

    def _log_slope(self, t: ArrayLike) -> jax.Array:
        log_slope = jnp.log((t + self.scale) / (2 * self.shape * jnp.sqrt(self.scale))) - 1.5 * jnp.log(_unless_zero(t))
        return jnp.where(t == 0, -jnp.inf, log_slope)

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return NORMAL.logcdf(self._deviate(t))

    def logsf(self, t: ArrayLike) -> jax.Array:
        return NORMAL.logsf(self._deviate(t))

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return NORMAL.logpdf(self._deviate(_unless_zero(t))) + self._log_slope(t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return NORMAL.loghazard(self._deviate(_unless_zero(t))) + self._log_slope(t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.scale * jnp.exp(2 * jnp.arcsinh(self.shape * NORMAL.quantile(logcdf, logsf) / 2))

    def mean(self) -> jax.Array:
        return self.scale * (1 + self.shape**2 / 2)

    def var(self) -> jax.Array:
        return (self.scale * self.shape) ** 2 * (1 + 1.25 * self.shape**2)


@lazy_jit
@broadcasts
def log_survivor_share(z: jax.Array, gap: jax.Array) -> jax.Array:
    """log(1 - h(z) / h(z + gap)), where h is the normal hazard."""
    # Over a narrow gap the difference of log h would cancel, so its slope is integrated.
    narrow = gap < 0.05 * jnp.where(z > 0, 1 + z, 1 / (1 + jnp.abs(z)))
    nodes = jnp.where(narrow[..., None], z[..., None] + gap[..., None] * as_float((_NODES + 1) / 2), 0.0)
    hazard, slope = jax.jvp(normal_hazard, (nodes,), (jnp.ones_like(nodes),))
    rise = gap * jnp.sum(as_float(_WEIGHTS / 2) * slope / hazard, axis=-1)
    ends = NORMAL.loghazard(jnp.stack([z, z + gap]))
    return log1mexp(-jnp.where(narrow, rise, ends[1] - ends[0]))


class InverseGaussian(_FirstPassage):
    """f(t) = sqrt(shape / (2 pi t^3)) exp(-shape (t - mu)^2 / (2 mu^2 t)), with mean mu and variance mu^3 / shape.

    It is the first passage time of a Wiener process with drift. Both parameters have the unit of time.
    """

    mu: jax.Array = positive()
    shape: jax.Array = positive()

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        location, spread = location_and_spread(lifetimes(data), NORMAL, logarithmic=True)
        return cls(jnp.exp(location) * (1 + spread**2 / 2), jnp.exp(location) / jnp.expm1(spread) / spread)

    def _deviate_and_gap(self, t: ArrayLike) -> tuple[jax.Array, jax.Array]:
        """z and g, in F = Phi(z) + exp(2 shape / mu) Phi(-z - g)."""
        root = jnp.sqrt(self.shape) / jnp.sqrt(_unless_zero(t))
        return root * ((t - self.mu) / self.mu), 2 * root

    def _log_factor(self, t: ArrayLike) -> jax.Array:
        return jnp.where(t == 0, -math.inf, 0.5 * jnp.log(self.shape) - 1.5 * jnp.log(_unless_zero(t)))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        z, gap = self._deviate_and_gap(t)
        early = NORMAL.logcdf(z) + log1pexp(NORMAL.loghazard(-z) - NORMAL.loghazard(z + gap))
        return jnp.where(z < -1, early, log1mexp(jnp.where(z < -1, -1.0, self.logsf(t))))

    def logsf(self, t: ArrayLike) -> jax.Array:
        z, gap = self._deviate_and_gap(t)
        return NORMAL.logsf(z) + log_survivor_share(z, gap)

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return NORMAL.logpdf(self._deviate_and_gap(t)[0]) + self._log_factor(t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        z, gap = self._deviate_and_gap(t)
        return NORMAL.loghazard(z) - log_survivor_share(z, gap) + self._log_factor(t)

    def mean(self) -> jax.Array:
        return self.mu

    def var(self) -> jax.Array:
        return self.mu**3 / self.shape
