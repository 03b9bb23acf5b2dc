"""Arithmetic on logarithms, with derivatives that keep their relative accuracy in the tails."""

import functools
import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy import special
from jax.typing import ArrayLike

from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._kernels import normal_hazard_excess, quick_log
from jaxrel.numerics._types import PyTree

_LOG_HALF = -math.log(2)
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)
# log(sinh(x / 2) / (x / 2)) in powers of x^2, highest first: B_2n / (2n (2n)!) for the Bernoulli numbers B.
_EXPREL_SERIES = (-691 / 15692092416000, 1 / 479001600, -1 / 9676800, 1 / 181440, -1 / 2880, 1 / 24)


@jax.custom_jvp
def expm1(x: ArrayLike) -> jax.Array:
    """exp(x) - 1. JAX's own takes its derivative as the result plus 1, which is 0 below x = -37."""
    return jnp.expm1(x)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


@jax.custom_jvp
def sigmoid(x: ArrayLike) -> jax.Array:
    """1 / (1 + exp(-x)). JAX's own has derivative 0 above x = 37."""
    return jax.nn.sigmoid(x)


sigmoid.defjvps(lambda tangent, result, x: tangent * (result * sigmoid(-x)))


@jax.custom_jvp
def log1pexp(x: ArrayLike) -> jax.Array:
    """log(1 + exp(x)), with values and derivatives that keep their relative accuracy at any x."""
    return jnp.logaddexp(x, 0.0)


log1pexp.defjvps(lambda tangent, _, x: tangent * sigmoid(x))


@jax.custom_jvp
def log1mexp(x: ArrayLike) -> jax.Array:
    """log(1 - exp(x)) for x <= 0: the logarithm of the complement of a probability, from its logarithm.

    >>> float(log1mexp(-1e-30)) == math.log(1e-30)
    True
    """
    return jnp.where(x > _LOG_HALF, jnp.log(-jnp.expm1(x)), jnp.log1p(-jnp.exp(x)))  # type: ignore[operator]


@log1mexp.defjvp
def _log1mexp_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    (x,), (tangent,) = primals, tangents
    x_or_safe = jnp.where(x == 0, -jnp.inf, x)  # the result is -inf there, and 0 * inf must not reach other terms
    return log1mexp(x), ratio(tangent * jnp.exp(x_or_safe), expm1(x_or_safe))


@jax.custom_jvp
def ratio(top: jax.Array, bottom: jax.Array) -> jax.Array:
    """top / bottom. JAX's own derivative squares `bottom`, which underflows below 1e-154."""
    return top / bottom


@ratio.defjvp
def _ratio_jvp(primals: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    value = ratio(*primals)
    return value, ratio(tangents[0] - value * tangents[1], primals[1])


@jax.custom_jvp
def log(x: ArrayLike) -> jax.Array:
    """log(x), with second derivatives that survive an x beyond 1e154 or below 1e-154."""
    return jnp.log(x)


log.defjvps(lambda tangent, _, x: ratio(tangent, x))


def logdiffexp(larger: ArrayLike, smaller: ArrayLike) -> jax.Array:
    """log(exp(larger) - exp(smaller)): -inf where the two are equal, and NaN where `smaller` is the larger."""
    empty = jnp.isneginf(smaller)
    return as_float(larger) + log1mexp(jnp.where(empty, -jnp.inf, jnp.subtract(smaller, jnp.where(empty, 0.0, larger))))


def log_of_pair(probability: jax.Array, complement: jax.Array) -> jax.Array:
    """The log of a probability, taken from its complement where that is the smaller."""
    large = probability > complement
    return jnp.where(large, jnp.log1p(-jnp.where(large, complement, 0.0)), jnp.log(probability))


@lazy_jit
def log1mexp_of_log(z: ArrayLike) -> jax.Array:
    """log(1 - exp(-exp(z))): a log CDF from a log cumulative hazard, right even where exp(z) underflows."""
    z = as_float(z)
    small = z < math.log(epsilon()) / 4
    x = jnp.exp(jnp.where(small, z, 0.0))
    series = z + x * (x / 24 - 0.5)
    # Above z = 7 the result is 0 in any precision, and exp(z) would go on to overflow in the derivatives.
    return jnp.where(small, series, jnp.where(z > 7, 0.0, log1mexp(-jnp.exp(jnp.where(small | (z > 7), 0.0, z)))))


@lazy_jit
def log_exprel(x: jax.Array) -> jax.Array:
    """log((exp(x) - 1) / x), smooth through 0."""
    small = jnp.abs(x) < 0.25
    near, far = jnp.where(small, x, 0.0), jnp.where(small, 1.0, jnp.abs(x))
    square = near * near
    even = functools.reduce(lambda total, term: (total + term) * square, _EXPREL_SERIES, jnp.zeros_like(near))
    return jnp.where(small, near / 2 + even, jnp.where(x > 0, x, 0.0) + log1mexp(-far) - log(far))


def normal_logpdf(z: ArrayLike) -> jax.Array:
    """The log density of the standard normal law."""
    return -0.5 * jnp.square(z) - _LOG_ROOT_TWO_PI


@jax.custom_jvp
def normal_logcdf(z: ArrayLike) -> jax.Array:
    """The log CDF of the standard normal law, with full relative accuracy in both tails."""
    z = as_float(z)
    hazard, tail = _normal_tail(-z)  # the argument that the derivative has, so that the two share the work
    # One logarithm serves both sides. What rounding takes from 1 - tail is put back after it.
    inner = jnp.where(z < 0, hazard, 1 - tail)
    logarithm = quick_log(inner)
    return jnp.where(z < 0, normal_logpdf(z) - logarithm, logarithm - ((inner - 1) + tail))


@jax.custom_jvp
def normal_hazard(z: ArrayLike) -> jax.Array:
    """pdf(z) / sf(z) of the standard normal law."""
    z = as_float(z)
    hazard, tail = _normal_tail(z)
    return jnp.where(z > 0, hazard, jnp.exp(normal_logpdf(z)) / (1 - tail))


normal_logcdf.defjvps(lambda tangent, _, z: tangent * normal_hazard(-z))


@normal_hazard.defjvp
def _normal_hazard_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    (z,), (tangent,) = primals, tangents
    hazard = normal_hazard(z)
    return hazard, tangent * (hazard * jnp.where(z > 0, normal_hazard_excess(jnp.abs(z)), hazard - z))


def _normal_tail(z: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The hazard and the survival function of the standard normal law at |z|."""
    hazard = jnp.abs(z) + normal_hazard_excess(jnp.abs(z))
    return hazard, jnp.exp(normal_logpdf(z)) / hazard


@jax.custom_jvp
def normal_quantile(logcdf: ArrayLike) -> jax.Array:
    """The inverse of `normal_logcdf`, also where the probability itself underflows."""
    logcdf = as_float(logcdf)
    log_tail = jnp.where(logcdf < _LOG_HALF, logcdf, log1mexp(logcdf))
    far = -jnp.sqrt(-2 * (log_tail + _LOG_ROOT_TWO_PI) - jnp.log(-2 * log_tail))
    for _ in range(2):
        mills = 1 / (normal_hazard_excess(-far) - far)
        far = far - (jnp.log(mills) + normal_logpdf(far) - log_tail) * mills
    underflows = jnp.isfinite(log_tail) & (log_tail < 0.9 * math.log(jnp.finfo(logcdf.dtype).tiny))
    z = jnp.where(underflows, far, special.ndtri(jnp.exp(log_tail)))
    return jnp.where(logcdf < _LOG_HALF, z, -z)


normal_quantile.defjvps(lambda tangent, z, _: tangent / normal_hazard(-z))


def evaluate_where(mask: jax.Array, fn: Callable[..., jax.Array], model: PyTree, *points: jax.Array) -> jax.Array:
    """`fn(model, *points)` where `mask` holds and 0 elsewhere, for an elementwise `fn`.

    A plain `jnp.where` lets an infinite derivative at an unwanted point turn the whole gradient into NaN. Here unwanted
    points are replaced by a wanted one, and if there is none, no derivative reaches the model.
    """
    mask, *arrays = jnp.broadcast_arrays(mask, *points)
    if mask.size == 0:
        return fn(model, *arrays)
    any_wanted, arrays = _stand_ins(mask, arrays)

    def shield(leaf: PyTree) -> PyTree:
        return jnp.where(any_wanted, leaf, jax.lax.stop_gradient(leaf)) if isinstance(leaf, jax.core.Tracer) else leaf

    return jnp.where(mask, fn(jax.tree.map(shield, model), *arrays), 0.0)


@lazy_jit
def _stand_ins(mask: jax.Array, arrays: list[jax.Array]) -> tuple[jax.Array, list[jax.Array]]:
    """Whether any point is wanted, and the arrays with the first wanted point in place of each unwanted one."""
    first = jnp.argmax(mask.ravel())
    return mask.ravel()[first], [jnp.where(mask, x, jax.lax.stop_gradient(x.ravel()[first])) for x in arrays]
