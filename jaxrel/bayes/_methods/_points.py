"""Points that cover the unit cube more evenly than random ones."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import as_float

_BITS = 23  # the middle of each cell is then a float32


@functools.cache
def _sobol_cells(count: int, size: int) -> np.ndarray:
    from scipy.stats import qmc

    points = qmc.Sobol(size, seed=0).random_base2((count - 1).bit_length())[:count]
    return (points * 2**_BITS).astype(np.uint32)


def even_uniforms(key: jax.Array, count: int, size: int) -> jax.Array:
    """Sobol points with their bits flipped at random, so that each row is uniform and averages are unbiased."""
    flips = jax.random.bits(key, (size,), jnp.uint32) >> (32 - _BITS)
    return (as_float(_sobol_cells(count, size) ^ flips[None]) + 0.5) / 2**_BITS


def lattice(least: int, size: int) -> np.ndarray:
    """At least `least` nodes in one or two dimensions. Those at even places, and at odd, are each a rule by themselves.

    In the plane this is a Fibonacci lattice. Unlike a grid, it repeats no coordinate, so it resolves quantiles finely.
    """
    if size == 1:
        count = least + least % 2
        return (np.arange(count)[:, None] + 0.5) / count
    step, count = 1, 2
    while count < least or count % 2:
        step, count = count, step + count
    return (np.outer(np.arange(count), [1, step]) % count + 0.5) / count
