"""The scale on which an interval is formed, so that it stays inside the range of its quantity."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import broadcasts, epsilon, sigmoid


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
    moves = (reach[:, :, None] * jnp.eye(len(x))).reshape(-1, len(x))
    return x + jnp.concatenate([moves, -moves])


def infer_scale(values: jax.Array) -> Scale:
    """The range of a function, [0, 1], [0, inf) or the whole line, from its values at widely spread points."""
    values = jax.lax.stop_gradient(values)
    non_negative = ~(values < 0).any(axis=0)
    probability = non_negative & ~(values > 1 + epsilon() ** 0.5).any(axis=0)
    return Scale(jnp.where(non_negative, 0.0, -jnp.inf), jnp.where(probability, 1.0, jnp.inf))
