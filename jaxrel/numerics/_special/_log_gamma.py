"""The standardised logarithm W of a gamma variable, in a form that is smooth through the normal law at q = 0."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._special._gamma import gamma_fall, log_lower_series
from jaxrel.numerics._special._stirling import STIRLING_FROM, exp_remainder, stirling_error, stirling_series
from jaxrel.numerics._special._tails import (
    SERIES_UP_TO,
    Tails,
    beyond_depth,
    both_tails,
    invert_tails,
    log_fall_integral,
    rough_reach,
)


class LogGamma(NamedTuple):
    """W, where exp(q W) / q^2 is a standard gamma variable of shape 1 / q^2 (Prentice, 1974)."""

    q: jax.Array

    def logpdf(self, w: jax.Array) -> jax.Array:
        return _log_density(self.q, w)

    def tails(self, w: jax.Array) -> tuple[Tails, jax.Array]:
        """The log tails, and the log hazard."""
        return _tails(self.q, w)

    def quantile(self, target: Tails) -> jax.Array:
        side = jnp.where(target.logcdf < target.logsf, -1.0, 1.0)
        start = side * beyond_depth(-jnp.minimum(*target), side * self.q)
        return invert_tails(lambda w: _tails(self.q, w)[0], target, start)

    def cumulant(self, power: jax.Array) -> jax.Array:
        """log E exp(power W): a ratio of gamma functions, in Stirling's form so that it holds at q = 0."""
        exists = power * self.q > -1
        growth = jnp.log1p(jnp.where(exists, power * self.q, 0.0))
        main = jnp.exp(growth) * exp_remainder(-growth) * (power / (1 + growth * exp_remainder(growth))) ** 2
        errors = _stirling_of_inverse(self.q**2 * jnp.exp(-growth)) - _stirling_of_inverse(self.q**2)
        return jnp.where(exists, main - growth / 2 + errors, jnp.inf)


def _stirling_of_inverse(inverse: jax.Array) -> jax.Array:
    small = inverse < 1 / STIRLING_FROM
    series = stirling_series(jnp.where(small, inverse, 0.0))
    return jnp.where(small, series, stirling_error(1 / jnp.where(small, 1.0, inverse)))


@lazy_jit
def _log_density(q: jax.Array, w: jax.Array) -> jax.Array:
    return -(w**2) * exp_remainder(q * w) - (_stirling_of_inverse(q**2) + 0.5 * math.log(2 * math.pi))


@lazy_jit
def _tails(q: jax.Array, w: jax.Array) -> tuple[Tails, jax.Array]:
    """By the method of the incomplete gamma function, without dividing by q."""
    overflows = q * w > math.log(jnp.finfo(w.dtype).max) - 10
    w = jnp.where(overflows, 0.0, w)
    small = (q != 0) & (q * w <= jnp.log(SERIES_UP_TO * q**2))
    shape = 1 / jnp.where(small, q, 1.0) ** 2
    series = log_lower_series(shape, jnp.where(small, q * w, 0.0) + jnp.log(shape))

    log_density, w = _log_density(q, w), jnp.where(small, 0.0, w)
    side = jnp.where(w >= 0, 1.0, -1.0)
    fall = (side * w * (1 + q * w * exp_remainder(q * w)), jnp.exp(q * w), side * q)
    log_mills = log_fall_integral(gamma_fall, rough_reach(*fall), *fall)
    log_tail = jnp.where(overflows, -jnp.inf, jnp.where(small, series, log_density + log_mills))
    tails = both_tails(log_tail, jnp.where(overflows, q < 0, jnp.where(small, q > 0, w < 0)))
    loghazard = jnp.where(~small & (w >= 0), -log_mills, log_density - tails.logsf)
    return tails, jnp.where(overflows, jnp.sign(q) * jnp.inf, loghazard)
