"""The laws of the time until a path first reaches a threshold."""

import abc
import math

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import NORMAL, Tails, log_survivor_share, log_total, settled
from jaxrel.numerics import constant, log1mexp, log1pexp, positive, real
from jaxrel.numerics.internal import as_float, epsilon, gamma_tails, lazy_filter_jit, log, ratio
from jaxrel.regression._degradation._time_scales import TimeScale


class FirstPassage(Distribution):
    """The law of the time that a path takes to reach a threshold: inf if it never does. `life` returns one.

    With L = L(age + t) - L(age) on the time scale, d the distance, and drifts and slopes counted towards the threshold:

    | Model | F(t) |
    |---|---|
    | `GammaProcess` | Q(rate L, d / scale), the regularised upper incomplete gamma function |
    | `WienerProcess` | Phi((drift L - d) / s) + exp(2 drift d / sigma^2) Phi(-(drift L + d) / s), s = sigma sqrt(L) |
    | `NormalSlopes` | Phi((mu - d / L) / sqrt(variance)) |
    | `LogNormalSlopes` | Phi((mu + log(L / d)) / sigma) |

    Attributes:
        time_scale: That of the model.
        distance: From the level at `age` to the threshold. If a traced threshold is already passed, it is NaN.
        age: The age from which t is counted.
    """

    time_scale: TimeScale
    distance: jax.Array = constant()
    age: jax.Array = constant()

    @abc.abstractmethod
    def _tails(self, elapsed: jax.Array) -> Tails:
        """The log CDF and log survival function on the time scale, for a positive and finite argument."""

    @abc.abstractmethod
    def _log_density(self, elapsed: jax.Array) -> jax.Array:
        """The log density on the time scale."""

    def _limits(self) -> Tails:
        """The logs of the probabilities that the threshold is ever reached, and that it never is."""
        return as_float(0.0), as_float(-math.inf)

    def _elapsed(self, t: ArrayLike) -> tuple[jax.Array, jax.Array, jax.Array]:
        """Time on the time scale, made harmless where it is 0 or has overflowed, and those two masks."""
        elapsed = self.time_scale._elapsed(self.age, as_float(t))
        early, late = elapsed == 0, elapsed == jnp.inf
        return jnp.where(early | late, 1.0, elapsed), early, late

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return _tails_at(self, as_float(t))[0]

    def logsf(self, t: ArrayLike) -> jax.Array:
        return _tails_at(self, as_float(t))[1]

    def logpdf(self, t: ArrayLike) -> jax.Array:
        elapsed, early, late = self._elapsed(t)
        density = jnp.where(early, -jnp.inf, self._log_density(elapsed))
        return jnp.where(late | jnp.isneginf(density), -jnp.inf, density + self.time_scale._log_speed(self.age + t))

    def never(self) -> jax.Array:
        """The probability that the threshold is never reached. If it is above 0, the mean life is infinite."""
        return jnp.where(jnp.isnan(self.distance), jnp.nan, jnp.exp(self._limits()[1]))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        ever, never = self._limits()
        beyond = jnp.where(logcdf < logsf, logcdf >= ever, logsf <= never) & ~jnp.isnan(self.distance)
        harmless = jax.lax.stop_gradient(ever) - 1
        t = super()._quantile(jnp.where(beyond, harmless, logcdf), jnp.where(beyond, log1mexp(harmless), logsf))
        return jnp.where(beyond, jnp.inf, t)

    def mean(self) -> jax.Array:
        return jnp.where(self._limits()[1] > -jnp.inf, jnp.inf, super().mean())

    def var(self) -> jax.Array:
        return jnp.where(self._limits()[1] > -jnp.inf, jnp.inf, super().var())


@lazy_filter_jit
def _tails_at(law: FirstPassage, t: jax.Array) -> Tails:
    """Both tails from one trace, since a quantile or a likelihood asks for them many times."""
    elapsed, early, late = law._elapsed(t)
    (logcdf, logsf), (ever, never) = law._tails(elapsed), law._limits()
    logcdf, logsf = jnp.where(late, ever, logcdf), jnp.where(late, never, logsf)
    return jnp.where(early, -jnp.inf, logcdf), jnp.where(early, 0.0, logsf)


class GammaPassage(FirstPassage):
    """S(t) = P(rate L, distance / scale), where P is the regularised lower incomplete gamma function."""

    rate: jax.Array = positive()
    scale: jax.Array = positive()

    def _at_shape(self, log_shape: jax.Array) -> Tails:
        # Below `least` the CDF is proportional to the shape to within rounding, and its derivatives would overflow.
        least, x = 2 * math.log(epsilon()), self.distance / self.scale
        tiny, huge = log_shape < least, log_shape > 0.9 * math.log(jnp.finfo(x.dtype).max)
        shape, x = jnp.broadcast_arrays(jnp.exp(jnp.where(tiny | huge, least, log_shape)), x)
        below, above = gamma_tails(shape, x, jnp.log(x))[0]
        logcdf = jnp.where(huge, 0.0, above + jnp.where(tiny, log_shape - least, 0.0))
        return logcdf, jnp.where(huge, -jnp.inf, jnp.where(tiny, -jnp.exp(logcdf), below))

    def _tails(self, elapsed: jax.Array) -> Tails:
        return self._at_shape(jnp.log(self.rate) + log(elapsed))

    def _log_density(self, elapsed: jax.Array) -> jax.Array:
        log_shape = jnp.log(self.rate) + log(elapsed)
        (logcdf, logsf), (rise, fall) = jax.jvp(self._at_shape, (log_shape,), (jnp.ones_like(log_shape),))
        early = logcdf < logsf
        return jnp.where(early, logcdf, logsf) + jnp.log(jnp.where(early, rise, -fall)) - log(elapsed)

    def logpdf(self, t: ArrayLike) -> jax.Array:
        # The path moves by jumps, so the density is positive at 0, and level next to it.
        elapsed, early, late = self._elapsed(t)
        density = self._log_density(jnp.where(early, epsilon() ** 2 / self.rate, elapsed))
        return jnp.where(late, -jnp.inf, density + self.time_scale._log_speed(self.age + t))


class WienerPassage(FirstPassage):
    """An inverse Gaussian law of L. With drift away from the threshold, exp(2 drift distance / sigma^2) reach it."""

    drift: jax.Array = real()
    sigma: jax.Array = positive()

    def _limits(self) -> Tails:
        away = self.drift < 0
        ever = jnp.where(away, 2 * (self.drift / self.sigma) * (self.distance / self.sigma), 0.0)
        return ever, jnp.where(away, log1mexp(jnp.where(away, ever, -1.0)), -jnp.inf)

    def _deviate(self, drift: jax.Array, elapsed: jax.Array) -> tuple[jax.Array, jax.Array]:
        root = jnp.sqrt(elapsed)
        reach = ratio(self.distance / self.sigma, root)
        return drift / self.sigma * root - reach, 2 * reach

    def _tails(self, elapsed: jax.Array) -> Tails:
        # Paths that get there against the drift behave as if it were reversed.
        z, gap = self._deviate(jnp.where(self.drift < 0, -self.drift, self.drift), elapsed)
        (below, above), hazards = NORMAL.logcdf(jnp.stack([z, -z])), NORMAL.loghazard(jnp.stack([-z, z + gap]))
        logcdf = below + log1pexp(hazards[0] - hazards[1])
        logsf = above + log_survivor_share(z, gap)
        logcdf, logsf = settled(jnp.where(z > 0, 0.0, logcdf), logsf)
        ever, never = self._limits()
        return settled(ever + logcdf, log_total([never, ever + logsf]))

    def _log_density(self, elapsed: jax.Array) -> jax.Array:
        z, _ = self._deviate(self.drift, elapsed)
        return NORMAL.logpdf(z) + jnp.log(self.distance / self.sigma) - 1.5 * log(elapsed)


class NormalSlopePassage(FirstPassage):
    """F(t) = Phi((mu - distance / L) / sigma). The share Phi(-mu / sigma) of the units head the other way."""

    mu: jax.Array = real()
    sigma: jax.Array = real()

    def _limits(self) -> Tails:
        return NORMAL.logcdf(self.mu / self.sigma), NORMAL.logsf(self.mu / self.sigma)

    def _deviate(self, elapsed: jax.Array) -> jax.Array:
        gap = self.mu - ratio(self.distance, elapsed)
        return jnp.where((gap == 0) & (self.sigma == 0), jnp.inf, gap / self.sigma)

    def _tails(self, elapsed: jax.Array) -> Tails:
        return NORMAL.logcdf(self._deviate(elapsed)), NORMAL.logsf(self._deviate(elapsed))

    def _log_density(self, elapsed: jax.Array) -> jax.Array:
        z = self._deviate(elapsed)
        return jnp.where(jnp.isinf(z), -jnp.inf, NORMAL.logpdf(z) + log(self.distance / self.sigma) - 2 * log(elapsed))


class LogNormalSlopePassage(FirstPassage):
    """F(t) = Phi((mu + log(L / distance)) / sigma): L at failure is lognormal."""

    mu: jax.Array = real()
    sigma: jax.Array = positive()

    def _deviate(self, elapsed: jax.Array) -> jax.Array:
        return (self.mu + log(elapsed) - jnp.log(self.distance)) / self.sigma

    def _tails(self, elapsed: jax.Array) -> Tails:
        return NORMAL.logcdf(self._deviate(elapsed)), NORMAL.logsf(self._deviate(elapsed))

    def _log_density(self, elapsed: jax.Array) -> jax.Array:
        return NORMAL.logpdf(self._deviate(elapsed)) - jnp.log(self.sigma) - log(elapsed)
