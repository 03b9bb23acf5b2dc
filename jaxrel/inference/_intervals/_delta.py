"""The delta method, on a scale that keeps an interval inside the range of its quantity."""

import statistics
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel.numerics.internal import PyTree, as_float, broadcasts, epsilon, lazy_filter_jit, matmul, sigmoid, spread_of


class Scale(NamedTuple):
    """An elementwise map of (lower, upper) onto the real line: log odds, a logarithm or the identity."""

    lower: jax.Array
    upper: jax.Array

    def _gaps(self, value: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        above = jnp.where(jnp.isfinite(self.lower), value - self.lower, 1.0)
        below = jnp.where(jnp.isfinite(self.upper), self.upper - value, 1.0)
        return above, below, jnp.isinf(self.lower) & jnp.isinf(self.upper)

    def to_line(self, value: jax.Array) -> jax.Array:
        above, below, unbounded = self._gaps(value)
        return jnp.where(unbounded, value, jnp.log(above) - jnp.log(below))

    def slope(self, value: jax.Array) -> jax.Array:
        above, below, unbounded = self._gaps(value)
        return jnp.where(unbounded, 1.0, jnp.isfinite(self.lower) / above + jnp.isfinite(self.upper) / below)

    def from_line(self, y: jax.Array) -> jax.Array:
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        a, b = jnp.where(has_lower, self.lower, 0.0), jnp.where(has_upper, self.upper, 0.0)
        grown = jnp.exp(jnp.where(has_lower == has_upper, 0.0, jnp.where(has_lower, y, -y)))
        one_sided = jnp.where(has_lower, a + grown, jnp.where(has_upper, b - grown, y))
        return jnp.where(has_lower & has_upper, a + (b - a) * sigmoid(y), one_sided)


@broadcasts
def distant_points(x: jax.Array, covariance: jax.Array, logarithmic: np.ndarray) -> jax.Array:
    """Points far along each axis: enough for a life in any unit to pass 1, and so not be taken for a probability."""
    x, stderr = jax.lax.stop_gradient((x, jnp.sqrt(jnp.diagonal(covariance))))
    reach = jnp.where(logarithmic, jnp.array([[1.0], [6.0], [50.0]]), jnp.array([[3.0], [1e3], [1e12]]) * stderr)
    shifts = (reach[:, :, None] * jnp.eye(len(x))).reshape(-1, len(x))
    return x + jnp.concatenate([shifts, -shifts])


def infer_scale(values: jax.Array) -> Scale:
    """The range of a function, [0, 1], [0, inf) or the whole line, from its values at widely spread points."""
    values = jax.lax.stop_gradient(values)
    non_negative = ~(values < 0).any(axis=0)
    probability = non_negative & ~(values > 1 + epsilon() ** 0.5).any(axis=0)
    return Scale(jnp.where(non_negative, 0.0, -jnp.inf), jnp.where(probability, 1.0, jnp.inf))


def critical_value(level: float) -> float:
    """The z for which a standard normal variable lies in (-z, z) with this probability."""
    return -statistics.NormalDist().inv_cdf((1 - level) / 2)


@lazy_filter_jit
def wald_interval(
    value: jax.Array, stderr: jax.Array, lower: ArrayLike, upper: ArrayLike, level: float
) -> tuple[jax.Array, jax.Array]:
    """value -+ z stderr, formed on the scale that maps (lower, upper) to the real line."""
    scale = Scale(as_float(lower), as_float(upper))
    centre, reach = scale.to_line(value), critical_value(level) * stderr * scale.slope(value)
    # A value that has rounded onto a bound has no place on the line, but then the plain interval is as good.
    plain = jnp.isinf(centre) | (stderr == 0) | (value < lower) | (value > upper)
    ends = [
        jnp.where(plain, value + side * critical_value(level) * stderr, scale.from_line(centre + side * reach))
        for side in (-1, 1)
    ]
    return ends[0], ends[1]


def linearised(fn: Callable[[jax.Array], PyTree], x: jax.Array) -> tuple[PyTree, jax.Array]:
    """`fn(x)`, and the gradient of each of its elements as a row."""
    point, linear = jax.linearize(fn, x)
    return point, jax.vmap(lambda direction: ravel_pytree(linear(direction))[0], out_axes=1)(jnp.eye(len(x)))


def delta_error(value: jax.Array, slopes: jax.Array, covariance: jax.Array) -> jax.Array:
    """sqrt(g' C g) for the gradient g of each element of `value`, and NaN where that element is not finite."""
    return jnp.where(jnp.isfinite(value), spread_of(slopes, covariance), jnp.nan)


@broadcasts
def delta_shares(
    logliks: Callable[[PyTree], jax.Array],
    model_at: Callable[[jax.Array], PyTree],
    x: jax.Array,
    value: jax.Array,
    slopes: jax.Array,
    covariance: jax.Array,
) -> jax.Array:
    """Each sample's share of the square of `delta_error`, by (sample, element), in the coordinates of `model_at`."""

    def parts(direction: jax.Array) -> jax.Array:
        model, change = jax.jvp(model_at, (x,), (direction,))
        # The curvature along C g is the whole quadratic form, so no sample's information matrix is needed.
        return -jax.jvp(lambda model: jax.jvp(logliks, (model,), (change,))[1], (model,), (change,))[1]

    variances = jax.vmap(parts, out_axes=1)(matmul(slopes, covariance))
    return jnp.where(jnp.isfinite(value), variances / variances.sum(0), jnp.nan)
