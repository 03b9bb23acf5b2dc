"""Families in which the lifetime, or its logarithm, is a standard law moved and stretched."""

import abc
import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._fittable import Kernel
from jaxrel.distributions._location_scale_kernel import condensed_normal_start, expanded_likelihood, profile_start
from jaxrel.distributions._standard import LARGEST_EXTREME, LOGISTIC, NORMAL, SMALLEST_EXTREME, Function, Standard
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import as_float, broadcasts, log, log_moment_ratio

if TYPE_CHECKING:
    from jaxrel.data import Sample


class LocationScale(Distribution):
    """T, or log T if `_logarithmic`, is location + spread * Z for a standard law Z."""

    _standard: ClassVar[Standard]
    _logarithmic: ClassVar[bool] = True
    _known_spread: ClassVar[float | None] = None
    moves_freely: ClassVar[bool] = True
    concentrates: ClassVar[bool] = True

    @abc.abstractmethod
    def _location_spread(self) -> tuple[jax.Array, ArrayLike]: ...

    @classmethod
    @abc.abstractmethod
    def _from_location_spread(cls, location: jax.Array, spread: jax.Array) -> Self: ...

    @classmethod
    def initial_guess(cls, data: "Sample") -> Self:
        rough = location_and_spread(
            lifetimes(data), cls._standard, logarithmic=cls._logarithmic, spread=cls._known_spread
        )
        return cls._from_location_spread(*rough)

    def fast_kernel(self, data: "Sample") -> Kernel:
        # Each standard law is log-concave, so the log-likelihood is concave in (location / spread, 1 / spread).
        concave = data.features <= {"exact", "right", "count"}
        refine = {SMALLEST_EXTREME: profile_start, NORMAL: condensed_normal_start}.get(self._standard)
        return Kernel(
            expanded_likelihood,
            covers={"exact", "right", "left", "entry"},
            concave=concave,
            refine=refine if concave and self._known_spread is None else None,
            short_sums=True,
            tested=True,
        )

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return (0.0 if self._logarithmic else -math.inf), math.inf

    def _evaluate(self, fn: Function, t: ArrayLike, below: float, above: float, *, density: bool = False) -> jax.Array:
        t = as_float(t)
        location, spread = self._location_spread()
        early, late = t <= self.support()[0], jnp.isposinf(t)
        outside = early | late
        x = jnp.where(outside, 1.0, t)
        x = jnp.log(x) if self._logarithmic else x
        value = fn(jnp.where(outside, 0.0, (x - location) * (1 / spread)))
        if density:
            value = value - jnp.log(spread) - (x if self._logarithmic else 0.0)
        value = jnp.where(outside, jnp.where(early, below, above), value)
        return jnp.where(t == 0, self._density_at_zero(), value) if density and self._logarithmic else value

    def _density_at_zero(self) -> ArrayLike:
        """Its logarithm. With an exponential left tail, the density near 0 is a multiple of t^(1 / spread - 1)."""
        if not self._standard.exponential_left_tail:
            return -math.inf
        location, spread = self._location_spread()
        return jnp.where(spread == 1, -location, jnp.where(jnp.greater(spread, 1), jnp.inf, -jnp.inf))

    @whole_line
    def logsf(self, t: ArrayLike) -> jax.Array:
        return self._evaluate(self._standard.logsf, t, 0.0, -math.inf)

    @whole_line
    def logcdf(self, t: ArrayLike) -> jax.Array:
        return self._evaluate(self._standard.logcdf, t, -math.inf, 0.0)

    @whole_line
    def logpdf(self, t: ArrayLike) -> jax.Array:
        return self._evaluate(self._standard.logpdf, t, -math.inf, -math.inf, density=True)

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        return self._evaluate(self._standard.loghazard, t, -math.inf, math.nan, density=True)

    @broadcasts
    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        location, spread = self._location_spread()
        x = location + spread * self._standard.quantile(logcdf, logsf)
        return jnp.exp(x) if self._logarithmic else x


class Exponential(LocationScale):
    """The law of a constant hazard: S(t) = exp(-t / scale). The failure rate is 1 / scale.

    >>> round(float(Exponential(scale=200.0).hazard(50.0)), 12)
    0.005
    """

    scale: jax.Array = positive()

    _standard: ClassVar[Standard] = SMALLEST_EXTREME
    _known_spread: ClassVar[float | None] = 1.0
    concentrates: ClassVar[bool] = False

    def _location_spread(self) -> tuple[jax.Array, ArrayLike]:
        return log(self.scale), 1.0

    @classmethod
    def _from_location_spread(cls, location: jax.Array, spread: jax.Array) -> Self:
        return cls(jnp.exp(location))

    def mean(self) -> jax.Array:
        return self.scale

    def var(self) -> jax.Array:
        return self.scale**2


class _ShapeScale(LocationScale):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def _location_spread(self) -> tuple[jax.Array, ArrayLike]:
        return log(self.scale), 1 / self.shape

    @classmethod
    def _from_location_spread(cls, location: jax.Array, spread: jax.Array) -> Self:
        return cls(1 / spread, jnp.exp(location))


class Weibull(_ShapeScale):
    """S(t) = exp(-(t / scale)^shape). Engineers call the shape beta and the scale eta.

    >>> round(float(Weibull(shape=2.0, scale=100.0).sf(100.0)), 6)
    0.367879
    """

    _standard: ClassVar[Standard] = SMALLEST_EXTREME

    def mean(self) -> jax.Array:
        return self.scale * jnp.exp(gammaln(1 + 1 / self.shape))

    def var(self) -> jax.Array:
        return self.mean() ** 2 * jnp.expm1(log_moment_ratio(as_float(1.0), 1 / self.shape))


class LogLogistic(_ShapeScale):
    """S(t) = 1 / (1 + (t / scale)^shape). The mean is infinite for shape <= 1, the variance for shape <= 2."""

    _standard: ClassVar[Standard] = LOGISTIC

    def mean(self) -> jax.Array:
        exists = self.shape > 1
        return jnp.where(exists, self.scale / jnp.sinc(jnp.where(exists, 1 / self.shape, 0.5)), jnp.inf)

    def var(self) -> jax.Array:
        exists = self.shape > 2
        one, step = as_float(1.0), 1 / jnp.where(exists, self.shape, 3.0)
        excess = jnp.expm1(log_moment_ratio(one, step) + log_moment_ratio(one, -step))
        return jnp.where(exists, (self.scale / jnp.sinc(step)) ** 2 * excess, jnp.inf)


class _MuSigma(LocationScale):
    mu: jax.Array = real()
    sigma: jax.Array = positive()

    def _location_spread(self) -> tuple[jax.Array, ArrayLike]:
        return self.mu, self.sigma

    @classmethod
    def _from_location_spread(cls, location: jax.Array, spread: jax.Array) -> Self:
        return cls(location, spread)


class LogNormal(_MuSigma):
    """log T is normal with mean `mu` and standard deviation `sigma`: S(t) = Phi((mu - log t) / sigma)."""

    _standard: ClassVar[Standard] = NORMAL

    def mean(self) -> jax.Array:
        return jnp.exp(self.mu + self.sigma**2 / 2)

    def var(self) -> jax.Array:
        return self.mean() ** 2 * jnp.expm1(self.sigma**2)


class Normal(_MuSigma):
    """S(t) = Phi((mu - t) / sigma), on the whole real line: it is not cut at 0."""

    _standard: ClassVar[Standard] = NORMAL
    _logarithmic: ClassVar[bool] = False

    def mean(self) -> jax.Array:
        return self.mu

    def var(self) -> jax.Array:
        return self.sigma**2


def location_spread_of(law: Distribution) -> tuple[jax.Array, ArrayLike]:
    """The location and the spread of T, or of log T. A spread that the family fixes is a Python number."""
    if not isinstance(law, LocationScale):
        raise TypeError(f"{type(law).__name__} is no location-scale law")
    return law._location_spread()


def sped_up_in_family(law: Distribution, log_factor: jax.Array) -> Distribution | None:
    """The law of T / exp(log_factor) as a member of the same family, if that is known to have one."""
    if not (isinstance(law, LocationScale) and law._logarithmic):
        return None
    location, spread = law._location_spread()
    return law._from_location_spread(location - log_factor, as_float(spread))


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
