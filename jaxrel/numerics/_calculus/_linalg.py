"""Products in full precision, and inverses of small symmetric matrices that are free of the units of their rows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._precision import epsilon
from jaxrel.numerics._types import Array


class Inverse(NamedTuple):
    matrix: jax.Array  # positive definite; the true inverse if `pivot` exceeds `pivot_floor()`
    pivot: jax.Array  # the least pivot at unit diagonal: 1 if diagonal, near 0 if singular, negative if indefinite
    logdet: jax.Array


def pivot_floor() -> float:
    """The pivot below which rounding leaves an inverse fewer than about five digits in float64."""
    return epsilon() ** 0.7


@lazy_jit
@broadcasts
def invert_definite(matrix: jax.Array) -> Inverse:
    """Invert by symmetric sweeps. A pivot that is not safely positive is replaced, and reported in `pivot`."""
    size = len(matrix)
    diagonal = jnp.abs(jnp.diagonal(matrix))
    diagonal = jnp.where(diagonal > 0, diagonal, 1.0)
    unit = jax.lax.rsqrt(diagonal)
    index = jnp.arange(size)

    def sweep(j: jax.Array | int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        swept, least, product = state
        column, here = swept[j], index == j
        # A definite matrix never meets the second bound, which keeps the inverse of an indefinite one moderate.
        largest = jnp.max(jnp.where(index > j, column**2, 0.0))
        pivot = jnp.maximum(jnp.abs(column[j]), jnp.maximum(largest / 4, pivot_floor()))
        edge = jnp.where(here, -1.0, column)
        swept = jnp.where(here[:, None] | here, 0.0, swept) - jnp.outer(edge, edge) / pivot
        return swept, jnp.minimum(least, column[j]), product + jnp.log(pivot)

    state: tuple[jax.Array, ...] = (matrix * unit[:, None] * unit, jnp.ones_like(unit[0]), jnp.log(diagonal).sum())
    if size <= 3:
        for j in range(size):
            state = sweep(j, state)
    else:
        state = jax.lax.fori_loop(0, size, sweep, state)
    return Inverse(-state[0] * unit[:, None] * unit, state[1], state[2])


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """The matrix product, without the reduced precision that accelerators use by default."""
    return jnp.matmul(left, right, precision="highest")


@broadcasts
def matvec(matrix: jax.Array, vector: Array) -> jax.Array:
    """A product that fuses with its neighbours, and is in full precision on every device."""
    return jnp.sum(matrix * vector, axis=-1)


def sandwich(outer: jax.Array, inner: jax.Array) -> jax.Array:
    """outer @ inner @ outer.T."""
    return jnp.einsum("ij,jk,lk->il", outer, inner, outer, precision="highest")


@broadcasts
def spread_of(slopes: jax.Array, covariance: jax.Array) -> jax.Array:
    """sqrt(g' C g) for each g along the last axis of `slopes`, also where its square would overflow or underflow."""
    size = jax.lax.stop_gradient(jnp.abs(slopes).max(axis=-1))
    unit = slopes / jnp.where(size == 0, 1.0, size)[..., None]
    square = jnp.sum(unit[..., None] * covariance * unit[..., None, :], axis=(-2, -1))
    return size * jnp.sqrt(jnp.where(size == 0, 1.0, square))
