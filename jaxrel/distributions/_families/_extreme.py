"""The Gumbel laws, and the Rayleigh law, whose logarithm is one."""

import math
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._location_scale import LocationScale, _MuSigma
from jaxrel.distributions._standard import LARGEST_EXTREME, SMALLEST_EXTREME, Standard
from jaxrel.numerics import positive


class _Extreme(_MuSigma):
    _logarithmic: ClassVar[bool] = False

    def var(self) -> jax.Array:
        return (math.pi * self.sigma) ** 2 / 6


class GumbelMin(_Extreme):
    """The smallest extreme value law, that of the log of a Weibull life: S(t) = exp(-exp((t - mu) / sigma)).

    It is SciPy's `gumbel_l`, on the whole real line. For maxima, such as loads, use `GumbelMax`.
    """

    _standard: ClassVar[Standard] = SMALLEST_EXTREME

    def mean(self) -> jax.Array:
        return self.mu - np.euler_gamma * self.sigma


class GumbelMax(_Extreme):
    """The largest extreme value law, SciPy's `gumbel_r`: F(t) = exp(-exp(-(t - mu) / sigma)), on the whole line."""

    _standard: ClassVar[Standard] = LARGEST_EXTREME

    def mean(self) -> jax.Array:
        return self.mu + np.euler_gamma * self.sigma


class Rayleigh(LocationScale):
    """S(t) = exp(-t^2 / (2 scale^2)): a hazard that grows in proportion to age."""

    scale: jax.Array = positive()

    _standard: ClassVar[Standard] = SMALLEST_EXTREME
    _known_spread: ClassVar[float | None] = 0.5
    concentrates: ClassVar[bool] = False

    def _location_spread(self) -> tuple[jax.Array, ArrayLike]:
        return jnp.log(math.sqrt(2) * self.scale), 0.5

    @classmethod
    def _from_location_spread(cls, location: jax.Array, spread: jax.Array) -> Self:
        return cls(jnp.exp(location) / math.sqrt(2))

    def mean(self) -> jax.Array:
        return self.scale * math.sqrt(math.pi / 2)

    def var(self) -> jax.Array:
        return self.scale**2 * (2 - math.pi / 2)
