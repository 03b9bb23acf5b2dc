"""Pieces of the log gamma function that do not cancel. Their derivatives compile far quicker than polygamma does."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln

from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._precision import as_float
from jaxrel.numerics._special._logspace import expm1, ratio

# Stirling's series in 1/z, 1/z^3, ... is exact to rounding from this z on.
STIRLING_FROM = 10
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
EXP_REMAINDER = tuple(1 / math.factorial(degree + 2) for degree in range(16))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def polynomial(coefficients: tuple[float, ...], x: jax.Array) -> jax.Array:
    """c[0] + c[1] x + ..., whose derivative is one more polynomial rather than a rule for each of Horner's steps."""
    value = jnp.zeros_like(x)
    for coefficient in reversed(coefficients):
        value = value * x + coefficient
    return value


@polynomial.defjvp
def _polynomial_jvp(
    coefficients: tuple[float, ...], primals: tuple[jax.Array], tangents: tuple[jax.Array]
) -> tuple[jax.Array, jax.Array]:
    slopes = tuple(degree * coefficient for degree, coefficient in enumerate(coefficients))[1:]
    return polynomial(coefficients, *primals), tangents[0] * polynomial(slopes, *primals)


def exp_remainder(u: jax.Array) -> jax.Array:
    """(exp(u) - 1 - u) / u^2, which is 1/2 at 0."""
    near = jnp.abs(u) < 0.5
    far = jnp.where(near, 1.0, u)
    return jnp.where(near, polynomial(EXP_REMAINDER, jnp.where(near, u, 0.0)), (expm1(far) / far - 1) / far)


def stirling_series(inverse: jax.Array) -> jax.Array:
    """`stirling_error(1 / inverse)`, for an inverse from 0 to 1 / STIRLING_FROM."""
    return inverse * polynomial(_STIRLING, inverse**2)


@broadcasts
def stirling_error(z: jax.Array) -> jax.Array:
    """log Gamma(z) - ((z - 1/2) log z - z + log(2 pi) / 2)."""
    steps = z[..., None] + as_float(np.arange(STIRLING_FROM))
    return stirling_series(1 / (z + STIRLING_FROM)) + jnp.sum((steps + 0.5) * jnp.log1p(1 / steps) - 1, axis=-1)


@broadcasts
def log_rising(z: jax.Array, a: jax.Array) -> jax.Array:
    """log(Gamma(z + a) / Gamma(z)), with relative accuracy for small a."""
    shifted = z + STIRLING_FROM
    growth = jnp.log1p(a / shifted)
    powers = as_float(-1 - 2 * np.arange(len(_STIRLING)))
    series = as_float(_STIRLING) * jnp.exp(powers * jnp.log(shifted)[..., None]) * expm1(powers * growth[..., None])
    steps = jnp.log1p(a[..., None] / (z[..., None] + as_float(np.arange(STIRLING_FROM))))
    return (shifted - 0.5) * growth + a * (jnp.log(shifted + a) - 1) + series.sum(axis=-1) - steps.sum(axis=-1)


def log_moment_ratio(z: jax.Array, a: jax.Array) -> jax.Array:
    """log(Gamma(z + 2a) Gamma(z) / Gamma(z + a)^2), with relative accuracy for small a: a variance is made of it."""
    direct = gammaln(z + 2 * a) + gammaln(z) - 2 * gammaln(z + a)
    small = jnp.abs(a) < (z + a) / 2
    z, a = jnp.broadcast_arrays(z, jnp.where(small, a, 0.0))
    middle = z + a + STIRLING_FROM
    step = a / middle
    # The second difference of each term of Stirling's series, in which nothing of first order in a is left to cancel.
    main = (middle - 0.5) * jnp.log1p(-(step**2)) + 2 * a * jnp.arctanh(step)
    powers = as_float(-1 - 2 * np.arange(len(_STIRLING)))
    even, odd = powers * jnp.log1p(-(step**2))[..., None] / 2, powers * jnp.arctanh(step)[..., None]
    bend = 2 * expm1(even) + 4 * jnp.exp(even) * jnp.sinh(odd / 2) ** 2
    series = as_float(_STIRLING) * jnp.exp(powers * jnp.log(middle)[..., None]) * bend
    steps = jnp.log1p(-((a[..., None] / ((z + a)[..., None] + as_float(np.arange(STIRLING_FROM)))) ** 2))
    return jnp.where(small, main + series.sum(axis=-1) - steps.sum(axis=-1), direct)


def log_kernel(a: jax.Array, excess: jax.Array, log_x: jax.Array) -> jax.Array:
    """log(x^a exp(-x) / Gamma(a)) at x = a + excess, without the terms of size a log a that would cancel."""
    near = jnp.abs(excess) < a / 2
    relative = ratio(jnp.where(jnp.abs(excess) < 0.75 * a, excess, 0.0), a)
    log_ratio = jnp.where(near, jnp.log1p(relative), log_x - jnp.log(a))
    return (a * log_ratio - excess) + (0.5 * jnp.log(a / (2 * math.pi)) - stirling_error(a))
