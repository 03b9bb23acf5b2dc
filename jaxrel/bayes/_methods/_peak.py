"""A log density seen from its mode, what a method makes of it, and evenly spread points at which to look."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import PyTree, as_float, matvec

_CHUNK = 512
IMPROPER = (
    "the density does not die away far from its peak, so the posterior is improper or too diffuse to integrate: use a "
    "firmer prior or bounds="
)
_BITS = 23  # the middle of each cell is then a float32


class Points(NamedTuple):
    """A posterior as rows on the real line."""

    x: jax.Array
    log_weights: jax.Array | None
    checks: dict[str, jax.Array]  # what to say if each does not hold, the most basic first
    results: dict[str, PyTree]  # true only if the checks hold
    effective_draws: jax.Array | None = None


class Peak(NamedTuple):
    """The normal approximation at the mode has covariance root @ root.T, with `root` lower triangular."""

    log_density: Callable[[jax.Array], jax.Array]
    mode: jax.Array
    root: jax.Array
    logarithmic: np.ndarray

    @property
    def size(self) -> int:
        return len(self.mode)

    @property
    def log_volume(self) -> jax.Array:
        return jnp.log(jnp.diagonal(self.root)).sum()

    def place(self, z: jax.Array) -> jax.Array:
        """The points that lie `z` standard deviations from the mode."""
        return self.mode[None] + matvec(self.root[None], z[:, None, :])

    def travel(self, x: jax.Array) -> jax.Array:
        """How far each row is from the mode, as a share of the orders of magnitude that floats hold."""
        distances = jnp.where(self.logarithmic, jnp.abs(x - self.mode[None]), 0.0)
        return distances.max(axis=-1) / math.log(jnp.finfo(x.dtype).max)

    def evaluate(self, x: jax.Array) -> jax.Array:
        """The log density of each row, in bounded memory. It is -inf where the arithmetic overflows."""
        usable = self.travel(x) < 0.5
        rows = jnp.where(usable[:, None], x, self.mode)
        # Equal chunks compile once, where a remainder would compile the density again.
        chunks = -(-len(x) // _CHUNK)
        rows = jnp.pad(rows, ((0, -len(x) % chunks), (0, 0)), mode="edge").reshape(chunks, -1, self.size)
        values = jax.lax.map(jax.vmap(self.log_density), rows).ravel()[: len(x)]
        return jnp.where(usable & jnp.isfinite(values), values, -jnp.inf)

    def without_weightless(self, x: jax.Array, log_weights: jax.Array) -> tuple[jax.Array, jax.Array]:
        """Normalised weights, and the rows with those of weight 0 moved to the mode, where any function is finite."""
        log_weights = jax.nn.log_softmax(log_weights)
        kept = jnp.exp(log_weights) > 0
        return jnp.where(kept[:, None], x, self.mode), jnp.where(kept, log_weights, -jnp.inf)


@functools.cache
def _sobol_cells(count: int, size: int) -> np.ndarray:
    from scipy.stats import qmc

    points = qmc.Sobol(size, seed=0).random_base2((count - 1).bit_length())[:count]
    return (points * 2**_BITS).astype(np.uint32)


def even_uniforms(key: jax.Array, count: int, size: int) -> jax.Array:
    """Sobol points with their bits flipped at random, so that each row is uniform and averages are unbiased."""
    flips = jax.random.bits(key, (size,), jnp.uint32) >> (32 - _BITS)
    return (as_float(_sobol_cells(count, size) ^ flips[None]) + 0.5) / 2**_BITS
