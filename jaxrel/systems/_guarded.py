"""Laws whose values come with an estimate of their error, and are NaN where that is too large."""

import abc
import math

import jax
import jax.numpy as jnp

from jaxrel.distributions.internal import Combinator, Function, Tails, Wrapper, logs_of, settled
from jaxrel.numerics import find_root
from jaxrel.numerics.internal import epsilon

# The logs of the CDF, the survival function and the density along a last axis, and the relative error of each.
Estimates = tuple[jax.Array, jax.Array]


def tolerance() -> float:
    """The largest relative error that is let through, the same as in the library's quadrature."""
    return 10 * math.sqrt(epsilon())


def if_accurate(log: jax.Array, error: jax.Array) -> jax.Array:
    """`log` if it is resolved, -inf if it is not but lies far below the least float, and otherwise NaN."""
    resolved = error <= tolerance() * jnp.maximum(1.0, -log / 100)
    return jnp.where(resolved, log, jnp.where(log < -2000, -jnp.inf, jnp.nan))


def accurate_tails(logs: jax.Array, errors: jax.Array) -> Tails:
    """Both tails from the smaller. The larger outlasts it, since an absolute error is all that it feels."""
    early = logs[..., 0] < logs[..., 1]
    logcdf, logsf = settled(logs[..., 0], logs[..., 1])
    small, error = jnp.where(early, logcdf, logsf), jnp.where(early, errors[..., 0], errors[..., 1])
    large = jnp.where(error * jnp.exp(small) <= tolerance(), jnp.where(early, logsf, logcdf), jnp.nan)
    small = if_accurate(small, error)
    return jnp.where(early, small, large), jnp.where(early, large, small)


class Guarded(Combinator):
    """A law that withholds what it cannot resolve."""

    @abc.abstractmethod
    def _estimates(self, t: jax.Array) -> Estimates: ...

    def _tails(self, t: jax.Array) -> Tails:
        return accurate_tails(*self._estimates(t))

    def _log_density(self, t: jax.Array) -> jax.Array:
        logs, errors = self._estimates(t)
        return if_accurate(logs[..., 2], errors[..., 2])

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        early = logcdf < logsf

        # Rough values still steer the search. Only those at its end need be resolved.
        def excess(t: jax.Array) -> jax.Array:
            logs = logs_of(lambda law: law._estimates(t)[0], self)
            return jnp.where(early, logs[..., 0] - logcdf, logsf - logs[..., 1])

        t = find_root(excess, *self.support())
        for atom in self._atoms():
            t = jnp.where(jnp.abs(t - atom) <= 8 * epsilon() * jnp.abs(t), atom, t)
        logs, errors = self._estimates(jax.lax.stop_gradient(t))
        return jnp.where(self._accepts_quantile(logs, errors), t, jnp.nan)

    def _accepts_quantile(self, logs: jax.Array, errors: jax.Array) -> jax.Array:
        return ~jnp.isnan(sum(accurate_tails(logs, errors)))

    def expect(self, fn: Function) -> jax.Array:
        return Combinator.expect(_Averaged(self), fn)


class _Averaged(Guarded, Wrapper):
    """The law inside an expectation, where a quantile counts only as much as its probability."""

    law: Guarded

    def _estimates(self, t: jax.Array) -> Estimates:
        return self.law._estimates(t)

    def _accepts_quantile(self, logs: jax.Array, errors: jax.Array) -> jax.Array:
        error = jnp.where(logs[..., 0] < logs[..., 1], errors[..., 0], errors[..., 1])
        # A tail without a digit says nothing of how far it reaches. The quadrature continues it from further in.
        return (error * jnp.exp(logs[..., :2].min(-1)) <= tolerance()) & (error < max(1e-3, 10 * tolerance()))
