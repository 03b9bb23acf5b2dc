"""Derivatives in the count of a row at 0.

A likelihood masks its rows of count 0, since padding may hold anything. That also hides their terms from a derivative
in the counts. The functions here supply them, and evaluate them only when such a derivative is taken.
"""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.flatten_util import ravel_pytree

from jaxrel.numerics._calculus._one_sided import times_slope
from jaxrel.numerics._precision import is_traced
from jaxrel.numerics._types import PyTree

Terms = Callable[[PyTree, PyTree], jax.Array]  # of a model and data, with a term for each row along the last axis

_MOST_PARAMETERS = 64  # each order of derivative multiplies the size of the zeros by their number


def plus_empty_rows(value: jax.Array, terms: Terms, count: jax.Array, model: PyTree, data: PyTree) -> jax.Array:
    """`value`, with the derivatives that sum(count * terms(model, data)) has over the rows of count 0.

    `terms` must close over no tracer. A derivative in the counts of a derivative in over 64 parameters is NaN there.
    """
    if not is_traced(count):
        return value
    leaves, structure = jax.tree.flatten(model)
    floats = [leaf if eqx.is_inexact_array(leaf) else None for leaf in leaves]
    others, static = eqx.partition((eqx.filter(leaves, eqx.is_inexact_array, inverse=True), data), eqx.is_array)

    def of_floats(floats: list[jax.Array | None], others: PyTree) -> jax.Array:
        rest, data = eqx.combine(others, static)
        return terms(jax.tree.unflatten(structure, eqx.combine(floats, rest)), data)

    return value + _empty_rows(of_floats, jnp.shape(value), *_as_jax(count, floats, others))


def without_slope_at_zero(value: jax.Array, count: jax.Array) -> jax.Array:
    """`value`, with a derivative of NaN in each count that is 0, where it jumps or its formula leaves the row out."""
    if not is_traced(count):
        return value
    return value + _empty_rows(_undefined, (), *_as_jax(count, [], []))


def _as_jax(*trees: PyTree) -> PyTree:
    """`vmap` may have wrapped NumPy arrays, which a custom rule cannot take as they are."""
    return jax.tree.map(jnp.copy, trees)


def _undefined(floats: PyTree, others: PyTree) -> jax.Array:
    return jnp.full((1,), jnp.nan)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _empty_rows(
    terms: Terms, shape: tuple[int, ...], count: jax.Array, floats: list[jax.Array | None], others: PyTree
) -> jax.Array:
    # Under `vmap` the zeros must be batched whenever their derivative is, so they are a sum of none of each argument.
    nothing = (jnp.ravel(leaf)[:0].astype(count.dtype) for leaf in jax.tree.leaves((count, floats, others)))
    return jnp.broadcast_to(jnp.concatenate(list(nothing)).sum(), shape)


def _empty_rows_jvp(
    terms: Terms, shape: tuple[int, ...], primals: PyTree, tangents: PyTree
) -> tuple[jax.Array, jax.Array]:
    (count, floats, others), (by_count, by_floats, _) = primals, tangents
    value = _empty_rows(terms, shape, *primals)
    change = jnp.zeros_like(value)
    if not isinstance(by_count, SymbolicZero):
        change += _weighted_sum(jnp.where(count == 0, by_count, 0.0), count == 0, terms(floats, others))
    moving = {index: by for index, by in enumerate(by_floats) if not isinstance(by, SymbolicZero | None)}
    if not moving:
        return value, change

    # The slopes in the model are 0 too, and have derivatives in the counts by the same rule.
    def slopes(floats: list[jax.Array | None], others: PyTree) -> jax.Array:
        flat, unravel = ravel_pytree({index: floats[index] for index in places})

        def at(flat: jax.Array) -> tuple[jax.Array, ...]:
            return (terms([*(dict(enumerate(floats)) | unravel(flat)).values()], others),) * 2

        by_each, own = jax.jacfwd(at, has_aux=True)(flat)
        return jnp.where(jnp.isfinite(own)[None], jnp.moveaxis(by_each, -1, 0), jnp.nan)

    places, direction = list(moving), ravel_pytree(moving)[0]
    if terms is _undefined or len(direction) > _MOST_PARAMETERS:
        return value, change + _empty_rows(_undefined, (), *primals) * direction.sum()
    zeros = _empty_rows(slopes, (len(direction), *shape), *primals)
    return value, change + jnp.sum(zeros * jnp.expand_dims(direction, range(1, zeros.ndim)), axis=0)


_empty_rows.defjvp(_empty_rows_jvp, symbolic_zeros=True)


def _weighted_sum(weight: jax.Array, wanted: jax.Array, terms: jax.Array) -> jax.Array:
    """The sum of weight * terms over the wanted rows. A term that is not finite spoils it only if it has a weight."""
    return times_slope(weight, jnp.where(wanted, terms, 0.0)).sum(axis=-1)


def held_at_zero(count: jax.Array) -> jax.Array:
    """The counts, with no derivative through those that are 0."""
    return jnp.where(count == 0, 0.0, count) if is_traced(count) else count
