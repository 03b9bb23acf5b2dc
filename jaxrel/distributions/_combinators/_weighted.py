"""Laws of units that are seen with a chance that depends on their life."""

import abc
import math

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._areas import breaks_of
from jaxrel.distributions._combinators._base import Function, Wrapper, expect_between, log_density_of, tails_of
from jaxrel.distributions._combinators._tails import Tails, from_log_odds, log_share
from jaxrel.distributions._families._gamma import Gamma, GeneralizedGamma
from jaxrel.distributions._location_scale import Exponential, LogNormal, Weibull
from jaxrel.numerics.internal import as_float, evaluate_where, is_traced, lazy_filter_jit, log


class _Reweighted(Wrapper):
    @abc.abstractmethod
    def _weight(self, t: jax.Array) -> jax.Array:
        """w(t), or NaN where it is negative."""

    @abc.abstractmethod
    def _mean_weight(self) -> jax.Array:
        """E w(T) under the inner law."""

    def _tails(self, t: jax.Array) -> Tails:
        logcdf, logsf = tails_of(self.law, t)
        inside = jnp.isfinite(logcdf) & jnp.isfinite(logsf)
        below, above = evaluate_where(inside, _Reweighted._inner_tails, self, t, logcdf, logsf)
        return jnp.where(inside, below, logcdf), jnp.where(inside, above, logsf)

    def _inner_tails(self, t: jax.Array, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        def mean_between(lower: jax.Array, upper: jax.Array) -> jax.Array:
            return expect_between(self.law, self._weight, lower, upper, breaks_of(self.law))

        never = jnp.full_like(t, math.inf)
        means = jax.vmap(mean_between)(jnp.stack([-never, t]).ravel(), jnp.stack([t, never]).ravel())
        means = jnp.where(jnp.isinf(means), jnp.nan, means).reshape(2, *t.shape)
        below, above = jnp.where(means == 0, -jnp.inf, log(jnp.where(means == 0, 1.0, means)))
        return jnp.stack(from_log_odds(logcdf + below - logsf - above))

    def _log_density(self, t: jax.Array) -> jax.Array:
        logpdf, total = log_density_of(self.law, t), self._mean_weight()
        weight = evaluate_where(logpdf > -jnp.inf, lambda law, t: log_share(law._weight(t)), self, t)
        return jnp.where(jnp.isinf(total), jnp.nan, logpdf + weight - log(total))

    def expect(self, fn: Function) -> jax.Array:
        total = self._mean_weight()
        return self.law.expect(lambda t: fn(t) * (self._weight(t) / jnp.where(jnp.isinf(total), jnp.nan, total)))


@lazy_filter_jit
def _mean_weight(law: _Reweighted) -> jax.Array:
    return law._mean_weight()


def _as_pytree(weight: Function) -> Function:
    if not callable(weight):
        raise TypeError(f"Weighted needs a function of time as its weight, such as lambda t: t**2, not {weight!r}")
    return jax.tree_util.Partial(weight) if jax.tree_util.all_leaves([weight]) else weight


class Weighted(_Reweighted):
    """f(t) = w(t) f0(t) / E w(T), for an elementwise weight w that is continuous and not negative.

    To fit parameters of the weight, give it as an Equinox module with declared fields and a `__call__`. Each value of
    a tail takes a quadrature, and each quantile or draw 64 of them. For a weight that is 0 outside a range, weight a
    `Truncated` law.
    """

    weight: Function = eqx.field(converter=_as_pytree)

    def __check_init__(self) -> None:
        if is_traced(self) or not isinstance(self.law, Distribution):
            return
        if not is_traced(total := _mean_weight(self)) and not 0 < total < math.inf:
            raise ValueError(f"Weighted needs a weight that is never negative, with a finite mean above 0, not {total}")

    def _weight(self, t: jax.Array) -> jax.Array:
        weight = jnp.broadcast_to(as_float(self.weight(t)), t.shape)
        return jnp.where(weight < 0, jnp.nan, weight)

    def _mean_weight(self) -> jax.Array:
        return self.law.expect(self._weight)


class LengthBiased(_Reweighted):
    """f(t) = t f0(t) / E T: the whole life of a unit that is found in service at an arbitrary moment.

    The tails have closed forms for `Exponential`, `Gamma`, `LogNormal` and `Weibull`. Otherwise see `Weighted`.
    """

    def __check_init__(self) -> None:
        if is_traced(self) or not isinstance(self.law, Distribution):
            return
        if not is_traced(start := self.law.support()[0]) and float(start) < 0:  # type: ignore[arg-type]
            raise ValueError(f"LengthBiased needs positive values, but this law starts at {start}: truncate it")
        if not is_traced(mean := _mean_weight(self)) and not 0 < mean < math.inf:
            raise ValueError(f"LengthBiased needs a law with a finite mean above 0, not {mean}")

    def _weight(self, t: jax.Array) -> jax.Array:
        return jnp.where(jnp.less(self.law.support()[0], 0), jnp.nan, t)

    def _mean_weight(self) -> jax.Array:
        return self.law.mean()

    def _closed_form(self) -> Distribution | None:
        law = self.law
        if type(law) is Exponential:
            return Gamma(as_float(2.0), law.scale)
        if type(law) is Gamma:
            return Gamma(law.shape + 1, law.scale)
        if type(law) is LogNormal:
            return LogNormal(law.mu + law.sigma**2, law.sigma)
        if type(law) is Weibull:  # (T / scale)^shape is a gamma variable
            order = 1 + 1 / law.shape
            return GeneralizedGamma(log(law.scale) + log(order) / law.shape, order**-0.5 / law.shape, order**-0.5)
        return None

    def _tails(self, t: jax.Array) -> Tails:
        closed = self._closed_form()
        return super()._tails(t) if closed is None else tails_of(closed, t)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        closed = self._closed_form()
        return super()._quantile(logcdf, logsf) if closed is None else closed._quantile(logcdf, logsf)
