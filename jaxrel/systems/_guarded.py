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


def vetted(log: jax.Array, doubt: jax.Array) -> jax.Array:
    """`log` if it is resolved, -inf if it is not but lies far below the least float, and otherwise NaN."""
    resolved = doubt <= tolerance() * jnp.maximum(1.0, -log / 100)
    return jnp.where(resolved, log, jnp.where(log < -2000, -jnp.inf, jnp.nan))


def vetted_tails(logs: jax.Array, doubts: jax.Array) -> Tails:
    """Both tails from the smaller. The larger outlasts it, since an absolute error is all that it feels."""
    early = logs[..., 0] < logs[..., 1]
    logcdf, logsf = settled(logs[..., 0], logs[..., 1])
    small, doubt = jnp.where(early, logcdf, logsf), jnp.where(early, doubts[..., 0], doubts[..., 1])
    large = jnp.where(doubt * jnp.exp(small) <= tolerance(), jnp.where(early, logsf, logcdf), jnp.nan)
    small = vetted(small, doubt)
    return jnp.where(early, small, large), jnp.where(early, large, small)


class Guarded(Combinator):
    """A law that withholds what it cannot resolve."""

    @abc.abstractmethod
    def _estimates(self, t: jax.Array) -> Estimates: ...

    def _tails(self, t: jax.Array) -> Tails:
        return vetted_tails(*self._estimates(t))

    def _log_density(self, t: jax.Array) -> jax.Array:
        logs, doubts = self._estimates(t)
        return vetted(logs[..., 2], doubts[..., 2])

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        early = logcdf < logsf

        # Rough values still steer the search. Only those at its end need be resolved.
        def excess(t: jax.Array) -> jax.Array:
            logs = logs_of(lambda law: law._estimates(t)[0], self)
            return jnp.where(early, logs[..., 0] - logcdf, logsf - logs[..., 1])

        t = find_root(excess, *self.support())
        for atom in self._atoms():
            t = jnp.where(jnp.abs(t - atom) <= 8 * epsilon() * jnp.abs(t), atom, t)
        logs, doubts = self._estimates(jax.lax.stop_gradient(t))
        return jnp.where(self._trusts_quantile(logs, doubts), t, jnp.nan)

    def _trusts_quantile(self, logs: jax.Array, doubts: jax.Array) -> jax.Array:
        return ~jnp.isnan(sum(vetted_tails(logs, doubts)))

    def expect(self, fn: Function) -> jax.Array:
        return Combinator.expect(_Averaged(self), fn)


class _Averaged(Guarded, Wrapper):
    """The law inside an expectation, where a quantile counts only as much as its probability."""

    law: Guarded

    def _estimates(self, t: jax.Array) -> Estimates:
        return self.law._estimates(t)

    def _trusts_quantile(self, logs: jax.Array, doubts: jax.Array) -> jax.Array:
        doubt = jnp.where(logs[..., 0] < logs[..., 1], doubts[..., 0], doubts[..., 1])
        # A tail without a digit says nothing of how far it reaches. The quadrature continues it from further in.
        return (doubt * jnp.exp(logs[..., :2].min(-1)) <= tolerance()) & (doubt < max(1e-3, 10 * tolerance()))
