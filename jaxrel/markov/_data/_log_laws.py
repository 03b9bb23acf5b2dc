"""The logarithms of a chain's transition probabilities, where these are too small for floats.

The method is that of `transient`, a series of non-negative terms and then squaring, carried out in logarithms. It is
several times slower, and has no derivative in a rate of 0.
"""

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.numerics.internal import repeat

_TERMS = 16
_JUMPS_PER_STEP = 0.75
_MOST_AT_ONCE = 2**18  # products of two entries


def log_transitions(rates: jax.Array, lengths: jax.Array) -> jax.Array:
    """log exp(Q t) for each of m (n, n) matrices of rates with a zero diagonal, and m times."""
    chunks = -(-len(rates) // max(_MOST_AT_ONCE // rates.shape[1] ** 3, 1))
    rows = jnp.minimum(jnp.arange(len(rates) + -len(rates) % chunks), len(rates) - 1).reshape(chunks, -1)
    logs = lax.map(jax.checkpoint(jax.vmap(_log_exponential)), (rates * lengths[:, None, None])[rows])
    return logs.reshape(-1, *rates.shape[1:])[: len(rates)]


def log_or_empty(x: jax.Array) -> jax.Array:
    """log(x), with a derivative of 0 in place of NaN where x is 0."""
    # Dividing by a constant of its own size keeps the second derivative in range.
    scale = lax.stop_gradient(jnp.where(x == 0, 1, x))
    return jnp.where(x == 0, -jnp.inf, jnp.log(jnp.where(x == 0, 1, x / scale)) + jnp.log(scale))


def log_sum(terms: jax.Array, axis: int) -> jax.Array:
    """The logarithm of a sum, from those of its terms. An empty sum has a derivative of 0."""
    top = lax.stop_gradient(terms.max(axis, keepdims=True))
    empty = jnp.isneginf(top)
    total = jnp.exp(terms - jnp.where(empty, 0, top)).sum(axis, keepdims=True)
    return (top + jnp.log(jnp.where(empty, 1, total))).squeeze(axis)


def _stochastic(logs: jax.Array) -> jax.Array:
    return logs - log_sum(logs, 1)[:, None]


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    return log_sum(left[:, :, None] + right[None], 1)


def _square(logs: jax.Array) -> jax.Array:
    return _stochastic(_product(logs, logs))


def _log_exponential(rates: jax.Array) -> jax.Array:
    size, exits = len(rates), rates.sum(1)
    # Every diagonal entry of Q + c I stays above 0, where its logarithm has a derivative.
    shift = lax.stop_gradient(1.125 * exits.max() + 1)
    jumps = (shift + size) / _JUMPS_PER_STEP
    squarings = jnp.where(jnp.isfinite(jumps), jnp.frexp(jumps)[1], 0)
    step = log_or_empty(rates + jnp.diag(shift - exits)) - squarings * jnp.log(2)
    identity = jnp.eye(size, dtype=bool)

    def horner(series: jax.Array, degree: jax.Array) -> tuple[jax.Array, None]:
        series = _product(step, series) - jnp.log(degree)
        return jnp.where(identity, jnp.log1p(jnp.exp(series)), series), None

    degrees = jnp.arange(_TERMS, 0, -1, dtype=rates.dtype)
    series, _ = lax.scan(horner, jnp.where(identity, jnp.zeros_like(rates), -jnp.inf), degrees)
    return repeat(_square, squarings, _stochastic(series))
