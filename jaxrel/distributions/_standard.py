"""The standard laws behind the location-scale families, as functions of z = (x - location) / spread."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.numerics import log1pexp
from jaxrel.numerics.internal import log1mexp_of_log, normal_hazard, normal_logcdf, normal_logpdf, normal_quantile

Function = Callable[[jax.Array], jax.Array]


class Standard(NamedTuple):
    logpdf: Function
    logcdf: Function
    logsf: Function
    loghazard: Function
    quantile: Callable[[jax.Array, jax.Array], jax.Array]  # of the log CDF and the log survival function
    exponential_left_tail: bool  # whether the density falls like exp(z)


def _extreme_quantile(logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
    underflows = logsf == 0
    return jnp.where(underflows, logcdf, jnp.log(-jnp.where(underflows, -1.0, logsf)))


def _normal_loghazard(z: jax.Array) -> jax.Array:
    late = z > 0
    return jnp.where(late, jnp.log(normal_hazard(jnp.where(late, z, 0.0))), normal_logpdf(z) - normal_logcdf(-z))


def _normal_quantile(logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
    early = logcdf < logsf
    return jnp.where(early, 1.0, -1.0) * normal_quantile(jnp.where(early, logcdf, logsf))


SMALLEST_EXTREME = Standard(
    logpdf=lambda z: z - jnp.exp(z),
    logcdf=log1mexp_of_log,
    logsf=lambda z: -jnp.exp(z),
    loghazard=lambda z: z,
    quantile=_extreme_quantile,
    exponential_left_tail=True,
)
LARGEST_EXTREME = Standard(
    logpdf=lambda z: -z - jnp.exp(-z),
    logcdf=lambda z: -jnp.exp(-z),
    logsf=lambda z: log1mexp_of_log(-z),
    loghazard=lambda z: (-z - log1mexp_of_log(-z)) - jnp.exp(-z),
    quantile=lambda logcdf, logsf: -_extreme_quantile(logsf, logcdf),
    exponential_left_tail=False,
)
NORMAL = Standard(
    logpdf=normal_logpdf,
    logcdf=normal_logcdf,
    logsf=lambda z: normal_logcdf(-z),
    loghazard=_normal_loghazard,
    quantile=_normal_quantile,
    exponential_left_tail=False,
)
LOGISTIC = Standard(
    logpdf=lambda z: -log1pexp(z) - log1pexp(-z),
    logcdf=lambda z: -log1pexp(-z),
    logsf=lambda z: -log1pexp(z),
    loghazard=lambda z: -log1pexp(-z),
    quantile=lambda logcdf, logsf: logcdf - logsf,
    exponential_left_tail=True,
)
