"""Second derivatives of a sum in which each term depends on one row of a matrix.

Its Hessian has a block for each row, and one pass for each column finds them all. The rates of a regression have far
fewer columns than it has parameters, each of which would otherwise cost a pass.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics.internal import PyTree, times_slope

Total = Callable[[jax.Array, PyTree], jax.Array]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def sum_over_rows(total: Total, matrix: jax.Array, data: PyTree) -> jax.Array:
    """`total(matrix, data)`, with its derivatives of every order. `total` closes over no traced value."""
    return total(matrix, data)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_gradient(total: Total, matrix: jax.Array, data: PyTree) -> tuple[jax.Array, jax.Array]:
    return jax.value_and_grad(total)(matrix, data)


def _plainly(fn: Callable[..., PyTree], primals: PyTree, tangents: PyTree) -> PyTree | None:
    """The derivative of `fn` in the usual way if the data change too, and else None."""
    if all(isinstance(change, SymbolicZero) for change in jax.tree.leaves(tangents[1])):
        return None
    (leaves, structure), changes = jax.tree.flatten(primals), jax.tree.leaves(tangents)
    moving = [index for index, change in enumerate(changes) if not isinstance(change, SymbolicZero)]

    def at(*moved: jax.Array) -> PyTree:
        own = dict(enumerate(leaves)) | dict(zip(moving, moved, strict=True))
        return fn(*jax.tree.unflatten(structure, own.values()))

    return jax.jvp(at, [leaves[index] for index in moving], [changes[index] for index in moving])


@partial(sum_over_rows.defjvp, symbolic_zeros=True)
def _sum_jvp(total: Total, primals: PyTree, tangents: PyTree) -> PyTree:
    if found := _plainly(total, primals, tangents):
        return found
    value, gradient = _with_gradient(total, *primals)
    return value, jnp.sum(times_slope(tangents[0], gradient))


@partial(_with_gradient.defjvp, symbolic_zeros=True)
def _gradient_jvp(total: Total, primals: PyTree, tangents: PyTree) -> PyTree:
    if found := _plainly(jax.value_and_grad(total), primals, tangents):
        return found
    (matrix, data), change = primals, tangents[0]
    # Each step is of its entry's own size, so that no unit of time makes a second derivative overflow.
    unit = lax.stop_gradient(jnp.where(matrix == 0, 1, matrix))

    def along(column: jax.Array) -> PyTree:
        step = jnp.where(jnp.arange(matrix.shape[1])[None] == column, unit, 0)
        found, (_, bend) = jax.jvp(lambda matrix: jax.value_and_grad(total)(matrix, data), (matrix,), (step,))
        return found, bend

    (value, gradient), bends = jax.vmap(along, out_axes=(None, 2))(jnp.arange(matrix.shape[1]))
    bend = times_slope(jnp.broadcast_to((change / unit)[:, None], bends.shape), bends).sum(2)
    return (value, gradient), (jnp.sum(times_slope(change, gradient)), bend)
