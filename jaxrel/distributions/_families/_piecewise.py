"""The piecewise exponential law."""

from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._combinators._base import expect_between
from jaxrel.distributions._families._hazards import HazardLaw
from jaxrel.distributions._families._knots import ages_among_failures, check_ages, check_length
from jaxrel.distributions._starts import lifetimes
from jaxrel.numerics import bounded, constant
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    expm1,
    is_traced,
    lazy_jit,
    log_exprel,
    replaced,
    whole_number,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample


class PiecewiseExponential(HazardLaw):
    """The hazard is constant on each piece: (0, b1], (b1, b2], ... and beyond the last break (Friedman, 1982).

    For exact and right-censored rows, the estimate of a rate is its piece's failures over its time at risk. So a piece
    without failures has the rate 0, and the fit is `ON_BOUNDARY`. A piece that no unit was seen in has no estimate, and
    the fit ends with `Status.NO_EXPOSURE`. If the last rate is 0 some units never fail, and the mean is inf.

    Args:
        breaks: One or more rising ages. They are never fitted. `from_sample` places them.
        rates: The hazard on each piece, so one more than the breaks. A fit needs none.

    >>> law = PiecewiseExponential([100.0], rates=[0.001, 0.01])
    >>> round(float(law.cumhazard(150.0)), 6)
    0.6
    """

    breaks: jax.Array = constant()
    rates: jax.Array = bounded(0.0, jnp.inf, closed=True, default=None)

    always_guesses: ClassVar[bool] = True

    def __init__(self, breaks: Numbers, rates: Numbers | None = None) -> None:
        self.breaks = breaks = as_float(breaks)
        check_ages("breaks of PiecewiseExponential", breaks, 1)
        xp = jnp if is_traced(breaks) else np
        self.rates = as_float(xp.ones(len(breaks) + 1) / xp.asarray(breaks)[-1] if rates is None else rates)

    def __check_init__(self) -> None:
        check_length("rates of PiecewiseExponential", self.rates, len(self.breaks) + 1)

    @classmethod
    def from_sample(cls, sample: "Sample", pieces: int = 4) -> Self:
        """A law to fit, with about equally many of the sample's failures on each of its pieces."""
        shares = np.linspace(0, 1, whole_number("pieces", pieces, least=2) + 1)[1:]
        return cls(ages_among_failures(sample, shares, "pieces")[:-1])

    @broadcasts
    def initial_guess(self, data: "Sample") -> Self:
        time, weight, failed, entry = lifetimes(data)
        spent = self._spent(time) - (0.0 if entry is None else self._spent(entry))
        failures, exposure = (
            jnp.sum(weight[:, None] * x, axis=0) for x in (failed[:, None] & self._holds(time), spent)
        )
        # A search cannot leave a rate of 0.
        own = jnp.where(failures > 0, failures, 0.1 * jnp.minimum(failures.sum(), 1.0)) / exposure
        return replaced(self, rates=jnp.where(exposure > 0, own, failures.sum() / exposure.sum()))

    def _edges(self) -> tuple[jax.Array, jax.Array]:
        return jnp.append(0.0, self.breaks), jnp.append(self.breaks, jnp.inf)

    def _holds(self, t: jax.Array) -> jax.Array:
        """Whether each piece, along a last axis, holds t. The first holds 0 too."""
        return (t[..., None] > jnp.append(-jnp.inf, self.breaks)) & (t[..., None] <= self._edges()[1])

    def _spent(self, t: jax.Array) -> jax.Array:
        """The time that a life of t spends on each piece."""
        (start, end), t = self._edges(), t[..., None]
        return jnp.where(t > start, jnp.where(t > end, end, t) - start, 0.0)

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -jnp.sum(self.rates * self._spent(as_float(t)), axis=-1)

    def loghazard(self, t: ArrayLike) -> jax.Array:
        return jnp.log(self.hazard(as_float(t)))

    # These three keep their derivatives at a rate of 0, which a logarithm would lose.
    def hazard(self, t: Numbers) -> jax.Array:
        rate = jnp.sum(jnp.where(self._holds(t := as_float(t)), self.rates, 0.0), axis=-1)
        return jnp.where(t < 0, 0.0, jnp.where(t < jnp.inf, rate, jnp.nan))

    def pdf(self, t: Numbers) -> jax.Array:
        return self.hazard(jnp.where(jnp.isposinf(t := as_float(t)), -1.0, t)) * self.sf(t)

    def cdf(self, t: Numbers) -> jax.Array:
        return 0.0 - expm1(self.logsf(as_float(t)))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        reached, target = _cumhazard_at_starts(self), -logsf[..., None]
        passed = (target > reached) | (np.arange(reached.shape[-1]) == 0)
        here = passed & ~jnp.concatenate([passed[..., 1:], jnp.zeros_like(passed[..., :1])], axis=-1)
        start, before, rate = (jnp.where(here, x, 0.0).sum(axis=-1) for x in (self._edges()[0], reached, self.rates))
        return jnp.where(rate == 0, jnp.inf, start + (-logsf - before) / jnp.where(rate == 0, 1.0, rate))

    def expect(self, fn: Callable[[jax.Array], jax.Array]) -> jax.Array:
        return expect_between(self, fn, as_float(0.0), as_float(jnp.inf), list(self.breaks))

    def mean(self) -> jax.Array:
        return _moments(self)[0]

    def var(self) -> jax.Array:
        return _moments(self)[1]


@broadcasts
def _cumhazard_at_starts(law: PiecewiseExponential) -> jax.Array:
    rises = law.rates[..., :-1] * jnp.diff(law.breaks, prepend=0.0)
    return jnp.cumsum(jnp.concatenate([jnp.zeros_like(rises[..., :1]), rises], axis=-1), axis=-1)


@lazy_jit
@broadcasts
def _moments(law: PiecewiseExponential) -> tuple[jax.Array, jax.Array]:
    """The mean and the variance, as those of a mixture of the pieces, in which nothing cancels."""
    widths, endless = jnp.diff(law.breaks, prepend=0.0), law.rates[..., -1] == 0
    rises, last = law.rates[..., :-1] * widths, 1 / jnp.where(endless, 1.0, law.rates[..., -1])[..., None]

    def slope(z: jax.Array) -> jax.Array:  # log_exprel is the cumulant function of the uniform law
        return jax.jvp(log_exprel, (z,), (jnp.ones_like(z),))[1]

    centre, spread = jax.jvp(slope, (-rises,), (jnp.ones_like(rises),))
    failing = jnp.concatenate([-expm1(-rises), jnp.ones_like(last)], axis=-1)
    shares = jnp.exp(-_cumhazard_at_starts(law)) * failing
    means = jnp.append(0.0, law.breaks) + jnp.concatenate([widths * centre, last], axis=-1)
    mean = jnp.sum(shares * means, axis=-1)
    squares = jnp.concatenate([widths**2 * spread, last**2], axis=-1) + (means - mean[..., None]) ** 2
    return jnp.where(endless, jnp.inf, mean), jnp.where(endless, jnp.inf, jnp.sum(shares * squares, axis=-1))


@broadcasts
def has_unseen_piece(law: PiecewiseExponential, sample: "Sample") -> jax.Array:
    """Whether some piece lies outside the ages that every row tells of."""
    start, end = law._edges()
    last = jnp.where(sample.upper < jnp.inf, sample.upper, sample.lower)[:, None]
    return ~((sample.count != 0)[:, None] & (last > start) & (sample.entry[:, None] < end)).any(axis=0).all()
