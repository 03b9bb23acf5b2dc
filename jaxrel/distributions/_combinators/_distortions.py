"""Laws whose CDF is a function of another's: exponentiated, Marshall-Olkin and Harris."""

import abc
import math

import jax
import jax.numpy as jnp

from jaxrel.distributions._combinators._base import Wrapper, log_density_of, log_jump, on_atom, tails_of
from jaxrel.distributions._combinators._tails import Tails, from_log_odds, log_power, raised, settled
from jaxrel.numerics import find_root, positive
from jaxrel.numerics.internal import evaluate_where


class Distorted(Wrapper):
    """F = g(F0) for a rising g from [0, 1] onto itself. The hooks take and give the logs of both tails."""

    @abc.abstractmethod
    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        """g, strictly between 0 and 1. Only the smaller of the two results need be accurate."""

    @abc.abstractmethod
    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        """log g', also at 0 and 1."""

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        """The inverse of g."""

        def excess(log_odds: jax.Array) -> jax.Array:
            below, above = self._forward(*from_log_odds(log_odds))
            return jnp.where(logcdf < logsf, below - logcdf, logsf - above)

        return from_log_odds(find_root(excess, -math.inf, math.inf))

    def _mirrored(self) -> bool:
        """Whether the hooks describe S = g(S0) instead."""
        return False

    def _turned(self, tails: Tails) -> Tails:
        return tails[::-1] if self._mirrored() else tails

    def _tails(self, t: jax.Array) -> Tails:
        logcdf, logsf = tails_of(self.law, t)
        inside = jnp.isfinite(logcdf) & jnp.isfinite(logsf)
        inner = jnp.where(inside, logcdf, -math.log(2)), jnp.where(inside, logsf, -math.log(2))
        below, above = self._turned(settled(*self._forward(*self._turned(inner))))
        return jnp.where(inside, below, logcdf), jnp.where(inside, above, logsf)

    def _log_density(self, t: jax.Array) -> jax.Array:
        inner = log_density_of(self.law, t)
        slope = evaluate_where(inner > -jnp.inf, type(self)._log_slope, self, *self._turned(tails_of(self.law, t)))
        logpdf = jnp.where(jnp.isneginf(slope), -jnp.inf, inner + slope)
        if not self._atoms():
            return logpdf
        massive = on_atom(self, t)
        jump = evaluate_where(massive, log_jump, self, t)
        return jnp.where(massive, jump, logpdf)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.law._quantile(*self._turned(settled(*self._backward(*self._turned((logcdf, logsf))))))


class Exponentiated(Distorted):
    """F(t) = F0(t)^power: for a whole power, the last of that many units to fail."""

    power: jax.Array = positive()

    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return raised(logcdf, logsf, self.power)

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return raised(logcdf, logsf, 1 / self.power)

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return jnp.log(self.power) + log_power(logcdf, self.power - 1)


class Tilted(Distorted):
    """The odds of survival are a multiple of those of the inner law."""

    @abc.abstractmethod
    def _log_tilt(self) -> jax.Array: ...

    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return from_log_odds(logcdf - logsf - self._log_tilt())

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return from_log_odds(logcdf - logsf + self._log_tilt())

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._log_tilt() - 2 * jnp.logaddexp(logcdf, self._log_tilt() + logsf)


class MarshallOlkin(Tilted):
    """S = tilt S0 / (F0 + tilt S0): the odds of survival are multiplied by `tilt` at every age.

    >>> from jaxrel import Exponential
    >>> round(float(MarshallOlkin(Exponential(1.0), 3.0).median()), 6)
    1.386294
    """

    tilt: jax.Array = positive()

    def _log_tilt(self) -> jax.Array:
        return jnp.log(self.tilt)


class Harris(Distorted):
    """S = S0 (tilt / (1 - (1 - tilt) S0^power))^(1 / power).

    Power 1 is `MarshallOlkin`. Tilt 1 is the inner law, whatever the power.
    """

    tilt: jax.Array = positive()
    power: jax.Array = positive()

    def _with_tilt(self, logcdf: jax.Array, logsf: jax.Array, log_tilt: jax.Array) -> Tails:
        above, below = raised(logsf, logcdf, self.power)
        return raised(*from_log_odds(above - below + log_tilt), 1 / self.power)[::-1]

    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return self._with_tilt(logcdf, logsf, jnp.log(self.tilt))

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        return self._with_tilt(logcdf, logsf, -jnp.log(self.tilt))

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        above, below = raised(logsf, logcdf, self.power)
        return -jnp.log(self.tilt) - (1 + 1 / self.power) * jnp.logaddexp(above, below - jnp.log(self.tilt))
