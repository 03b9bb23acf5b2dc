"""Order statistics and records of independent lifetimes."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln, logsumexp

from jaxrel.distributions._combinators._distortions import Distorted
from jaxrel.distributions._combinators._tails import Tails, log_minus_log, log_power, raised
from jaxrel.numerics import log_gammainc, log_gammaincc
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, whole_number


class OrderStatistic(Distorted):
    """The `rank`-th failure among n = `units`: F = sum over i >= rank of C(n, i) F0^i S0^(n - i).

    A system that needs k of its n units fails at rank n - k + 1. A value sums n terms, unless the rank is 1 or n.
    """

    rank: int = eqx.field(static=True)
    units: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        whole_number("rank", self.rank)
        whole_number("units", self.units)
        if self.rank > self.units:
            raise ValueError(f"the rank runs from 1 to units = {self.units}, so it cannot be {self.rank}")

    @broadcasts
    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        if self.rank in (1, self.units):
            return self._extreme(logcdf, logsf, self.units)
        failed = as_float(np.arange(self.units + 1))
        ways = gammaln(self.units + 1.0) - gammaln(failed + 1) - gammaln(self.units - failed + 1)
        terms = ways + failed * logcdf[..., None] + (self.units - failed) * logsf[..., None]
        return logsumexp(terms[..., self.rank :], axis=-1), logsumexp(terms[..., : self.rank], axis=-1)

    def _backward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        if self.rank in (1, self.units):
            return self._extreme(logcdf, logsf, 1 / self.units)
        return super()._backward(logcdf, logsf)

    def _extreme(self, logcdf: jax.Array, logsf: jax.Array, power: float) -> Tails:
        return raised(logsf, logcdf, power)[::-1] if self.rank == 1 else raised(logcdf, logsf, power)

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        ways = math.log(int(self.rank) * math.comb(self.units, self.rank))
        return ways + log_power(logcdf, self.rank - 1) + log_power(logsf, self.units - self.rank)


class Record(Distorted):
    """The `index`-th upper k-record, counted from 1: k H0(T) is gamma with shape `index`, for H0 = -log S0.

    A k-record is a new value of the k-th largest lifetime so far. With `lower=True` it is the k-th smallest.
    """

    index: int = eqx.field(static=True)
    k: int = eqx.field(static=True, default=1)
    lower: bool = eqx.field(static=True, default=False, kw_only=True)

    def __check_init__(self) -> None:
        whole_number("index", self.index)
        whole_number("k", self.k)

    def _mirrored(self) -> bool:
        return self.lower

    def _forward(self, logcdf: jax.Array, logsf: jax.Array) -> Tails:
        log_x = math.log(self.k) + log_minus_log(logsf, logcdf)
        tiny = log_x < math.log(epsilon())
        x, shape = jnp.where(tiny, 1.0, -self.k * logsf), float(self.index)
        first_term = shape * log_x - math.lgamma(shape + 1)
        return jnp.where(tiny, first_term, log_gammainc(shape, x)), jnp.where(tiny, 0.0, log_gammaincc(shape, x))

    def _log_slope(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        slope = self.index * math.log(self.k) - math.lgamma(self.index) + log_power(logsf, self.k - 1)
        rising = log_power(log_minus_log(logsf, logcdf), self.index - 1) if self.index > 1 else 0.0
        return jnp.where(jnp.isneginf(slope), -jnp.inf, slope + rising)
