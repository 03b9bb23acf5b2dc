"""The gamma law with its fast kernel, the laws whose square is a gamma variable, and the generalised gamma law."""

import abc
import math
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._fittable import Kernel
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import positive, real
from jaxrel.numerics.internal import (
    Jet,
    LogGamma,
    Tails,
    anywhere,
    gamma_log_quantile,
    gamma_tails,
    kernel_jet,
    log_kernel,
    log_moment_ratio,
    log_rising,
    near_tail_jet,
    quick_log,
    ratio,
    side_by_side,
    tail_jet,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample

_BLOCKS = 6  # the rows are cut into about this many, and only those that hold a censored row are evaluated
_LANES = 16  # a block is a whole number of vector registers


class PowerOfGamma(Distribution):
    """(T / scale)^power / divisor is a standard gamma variable."""

    _power: ClassVar[int] = 1
    _divisor: ClassVar[int] = 1
    moves_freely: ClassVar[bool] = True

    @abc.abstractmethod
    def _shape_scale(self) -> tuple[jax.Array, jax.Array]: ...

    def fast_kernel(self, data: "Sample") -> Kernel | None:
        if any(map(jnp.ndim, jax.tree.leaves(self))):
            return None
        covers = {"exact", "right", "left", "entry"}
        return Kernel(expanded_gamma_likelihood, covers=covers, short_sums=True, tested=True)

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


def expanded_gamma_likelihood(law: PowerOfGamma, sample: "Sample") -> jax.Array:
    """A function of the law whose value, gradient and Hessian are those of the log-likelihood, and nothing beyond.

    A change of scale moves the log of the gamma variable by the same amount in every row, so the parameters meet only
    the sums of the rows' derivatives.
    """
    if sample.batch_shape:
        return jax.vmap(expanded_gamma_likelihood, (None, 0))(law, sample)
    held, sample = jax.lax.stop_gradient((law, sample))
    count = sample.count
    kinds = {kind: rows & (count != 0) for kind, rows in sample.rows_by_kind().items()}
    time = jnp.where(kinds["left"], sample.upper, sample.lower)
    early = time <= 0

    exact = jnp.where(kinds["exact"] & ~early, count, 0.0)
    weight, lower = jnp.where((kinds["right"] | kinds["left"]) & ~early, count, 0.0), kinds["left"]
    lower = lower if "left" in sample.features else jnp.zeros_like(lower)
    columns = (time, exact, weight, lower)
    if "entry" in sample.features:
        entries = (sample.entry, 0 * exact, jnp.where(sample.entry > 0, -count, 0.0), jnp.zeros_like(lower))
        columns = jax.tree.map(lambda *parts: jnp.concatenate(parts), columns, entries)
    total = _sums(held, *columns, tails=bool(sample.features & {"right", "left", "entry"}))

    # Failures at time 0 have a density of their own, and earlier ones have none.
    at_zero = jnp.where(kinds["exact"] & (time == 0), count, 0.0).sum()
    impossible = (early & (kinds["left"] | (kinds["exact"] & (time < 0)))).any()
    shape, scale = law._shape_scale()
    rest = jnp.where(impossible, -jnp.inf, jnp.where(at_zero > 0, at_zero * law._per_time(jnp.zeros(()), 0.0), 0.0))

    old_shape, old_scale = held._shape_scale()
    a, y, by = shape - old_shape, law._power * (jnp.log(old_scale) - jnp.log(scale)), Jet(*total)
    change = a * by.a + y * by.y + (a * a * by.aa + 2 * a * y * by.ay + y * y * by.yy) / 2
    return by.value + change + rest


def _sums(
    law: PowerOfGamma, time: jax.Array, exact: jax.Array, weight: jax.Array, lower: jax.Array, *, tails: bool
) -> jax.Array:
    """The sums of the jets of the densities, weighted by `exact`, and of the tails, weighted by `weight`."""
    shape, scale = law._shape_scale()
    log_time = quick_log(time)
    x = (time * (1 / scale)) ** law._power / law._divisor
    log_x = law._power * (log_time - jnp.log(scale)) - math.log(law._divisor)
    kernel = kernel_jet(shape, x, log_x)
    rows = _weighted(kernel._replace(value=kernel.value + math.log(law._power) - log_time), exact)
    if not tails:
        return _summed(rows)
    near, holds = near_tail_jet(shape, x, log_x, lower, kernel)
    rows = jax.tree.map(jnp.add, rows, _weighted(near, jnp.where(holds, weight, 0.0)))
    far, *parts = side_by_side([jnp.where(holds, 0.0, weight), *rows])
    total, needed = _summed(Jet(*parts)), anywhere((far != 0).any())
    return jax.lax.cond(needed, lambda: total + _tail_sums(law, time, far, lower), lambda: total)


def _weighted(rows: Jet, weight: jax.Array) -> Jet:
    return Jet(*(jnp.where(weight != 0, weight * part, 0.0) for part in rows))


def _summed(rows: Jet) -> jax.Array:
    return jnp.stack([part.sum() for part in rows])


def _tail_sums(law: PowerOfGamma, time: jax.Array, weight: jax.Array, lower: jax.Array) -> jax.Array:
    """The weighted sums of the jets of the tails. Rows with a weight go first, so that the rest can be left out."""
    size, wanted = _LANES * max(1, round(len(time) / (_BLOCKS * _LANES))), weight != 0
    (order,), needed = jnp.nonzero(wanted, size=len(time) + size), wanted.sum()

    def add(block: jax.Array, total: Jet) -> Jet:
        places = block * size + jnp.arange(size)
        rows = order[places]
        tails = tail_jet(*law._reduced(time[rows]), lower[rows])
        return jax.tree.map(jnp.add, total, _weighted(tails, jnp.where(places < needed, weight[rows], 0.0)))

    nothing = Jet(*jnp.zeros((len(Jet._fields), size), time.dtype))
    return _summed(jax.lax.fori_loop(0, -(-needed // size), add, nothing))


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
        level = jax.lax.stop_gradient(LogGamma(self.q).logpdf(jnp.zeros(())) + self.sigma**2 - jnp.log(self.sigma))
        at_zero = jnp.where(order == 1, level - self.mu, jnp.where(order > 1, jnp.inf, -jnp.inf))
        return jnp.where(t == 0, at_zero, per_w - jnp.log(self.sigma) - jnp.log(jnp.where(t == 0, 1.0, t)))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return LogGamma(self.q).tails(self._reduced(t))[0].logcdf

    def logsf(self, t: ArrayLike) -> jax.Array:
        return LogGamma(self.q).tails(self._reduced(t))[0].logsf

    def logpdf(self, t: ArrayLike) -> jax.Array:
        return self._per_time(LogGamma(self.q).logpdf(self._reduced(t)), t)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return self._per_time(LogGamma(self.q).tails(self._reduced(t))[1], t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return jnp.exp(self.mu + self.sigma * LogGamma(self.q).quantile(Tails(logcdf, logsf)))

    def mean(self) -> jax.Array:
        return jnp.exp(self.mu + LogGamma(self.q).cumulant(self.sigma))

    def var(self) -> jax.Array:
        first, second = (LogGamma(self.q).cumulant(order * self.sigma) for order in (1, 2))
        # For a narrow law the two moments cancel, unless q is so small that their terms of first order are too.
        narrow = (self.sigma * jnp.abs(self.q) < 0.01) & (jnp.abs(self.q) > self.sigma)
        q = jnp.where(narrow, self.q, 1.0)
        excess = jnp.where(narrow, log_moment_ratio(1 / q**2, self.sigma / q), second - 2 * first)
        return jnp.where(second < jnp.inf, jnp.exp(2 * (self.mu + first)) * jnp.expm1(excess), jnp.inf)
