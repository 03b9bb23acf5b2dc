"""Derivatives at the edge of a range, which autodiff loses where a formula is cut off or a logarithm is -inf."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxrel.numerics._types import PyTree

_INTERIOR = contextvars.ContextVar("interior", default=False)

Slope = Callable[[PyTree, jax.Array], jax.Array]


@contextlib.contextmanager
def interior() -> Iterator[None]:
    """Within this, a point counts as inside its range even if it rounds onto an edge.

    It marks the nodes of a quadrature, the steps of a search, and the calls by which one method of a law gets its
    value from others. The outermost call alone gives the edges their derivatives.
    """
    token = _INTERIOR.set(True)
    try:
        yield
    finally:
        _INTERIOR.reset(token)


def is_interior() -> bool:
    return _INTERIOR.get()


def mapped_like(mask: jax.Array, value: jax.Array) -> jax.Array:
    """`value`, with every axis of `vmap` that `mask` has: a rule's derivative may not have more than its value."""
    return jnp.where(mask, value, value)


def times_slope(tangent: jax.Array, slope: jax.Array) -> jax.Array:
    """tangent * slope, where a slope that is infinite or NaN does no harm in a direction that does not move."""
    tangent, slope = jnp.broadcast_arrays(tangent, slope)
    finite, wild = jnp.isfinite(slope), jax.lax.stop_gradient(slope)
    # A test of the tangent is not linear, so reverse mode cannot transpose it. As a symmetric solve it need not.
    rest = jax.lax.custom_linear_solve(
        lambda x: x, jnp.where(finite, 0.0, tangent), lambda _, x: x * jnp.where(x == 0, 0.0, wild), symmetric=True
    )
    # Masked on both sides, neither mode makes a NaN only to throw it away.
    return jnp.where(finite, tangent * jnp.where(finite, slope, 0.0), rest)


def with_slope(value: jax.Array, offset: jax.Array, slope: ArrayLike) -> jax.Array:
    """`value`, with the derivatives of value + offset * slope, for an `offset` of 0 and any slope, inf or NaN too."""
    return with_slope_from(_given, slope, mapped_like(jnp.isfinite(slope), value), offset)


def _given(slope: ArrayLike, offset: jax.Array) -> jax.Array:
    return jnp.asarray(slope, offset.dtype)


def with_slope_from(slope: Slope, model: PyTree, value: jax.Array, offset: jax.Array) -> jax.Array:
    """`with_slope` for `slope(model, offset)`, which is not even traced unless `offset` is differentiated."""
    arrays, rest = eqx.partition(model, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def of_leaves(leaves: list[jax.Array], offset: jax.Array) -> jax.Array:
        return slope(eqx.combine(jax.tree.unflatten(structure, leaves), rest), offset)

    return _sloped(of_leaves, leaves, *jnp.broadcast_arrays(value, offset))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _sloped(slope: Slope, leaves: list[jax.Array], value: jax.Array, offset: jax.Array) -> jax.Array:
    return mapped_like(offset == 0, value)


@functools.partial(_sloped.defjvp, symbolic_zeros=True)
def _sloped_jvp(slope: Slope, primals: PyTree, tangents: PyTree) -> tuple[jax.Array, PyTree]:
    (leaves, _, offset), (changes, change, step) = primals, tangents
    result = _sloped(slope, *primals)
    if isinstance(step, SymbolicZero):
        return result, change
    moving = [index for index, each in enumerate(changes) if not isinstance(each, SymbolicZero)]

    def of_moving(*moved: jax.Array) -> jax.Array:
        new = dict(zip(moving, moved, strict=True))
        return slope([new.get(index, leaf) for index, leaf in enumerate(leaves)], offset)

    if moving:
        found, drift = jax.jvp(of_moving, [leaves[index] for index in moving], [changes[index] for index in moving])
    else:
        found, drift = of_moving(), jnp.zeros_like(step)
    finite = jnp.isfinite(found)
    # The last two terms are 0, and give the second derivatives: the mixed one, and NaN after an infinite slope.
    total = times_slope(step, found) + offset * jnp.where(finite, drift, 0.0)
    total += step * with_slope(jnp.zeros_like(offset), offset, jnp.where(finite, 0.0, jnp.nan))
    return result, total if isinstance(change, SymbolicZero) else change + total


def on_edges(x: jax.Array, edges: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """`x` as two terms. Where it lies on one of the `edges` the first stays there, and the second, 0, steps off."""
    x, *edges = jnp.broadcast_arrays(x, *edges)
    return _split(x, edges)


@jax.custom_jvp
def _split(x: jax.Array, edges: list[jax.Array]) -> tuple[jax.Array, jax.Array]:
    here = functools.reduce(jnp.logical_or, (x == edge for edge in edges))
    return mapped_like(here, x), mapped_like(here, jnp.zeros_like(x))


@functools.partial(_split.defjvp, symbolic_zeros=True)
def _split_jvp(primals: PyTree, tangents: PyTree) -> PyTree:
    (x, edges), (change, moves) = primals, tangents
    if isinstance(change, SymbolicZero):
        return _split(x, edges), (change, change)
    along, off = change, jnp.zeros_like(x)
    for edge, move in zip(edges, moves, strict=True):
        here, move = (x == edge) & jnp.isfinite(edge), 0.0 if isinstance(move, SymbolicZero) else move
        along, off = jnp.where(here, move, along), jnp.where(here, change - move, off)
    return _split(x, edges), (along, off)


@jax.custom_jvp
def with_derivatives_of(value: jax.Array, other: jax.Array, where: jax.Array) -> jax.Array:
    """`value`, with the derivatives of `other` where the mask holds. Unless it is differentiated, `other` is unused."""
    return mapped_like(where, value)


@with_derivatives_of.defjvp
def _with_derivatives_of_jvp(primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    return with_derivatives_of(*primals), jnp.where(primals[2], tangents[1], tangents[0])


def without_curvature(value: jax.Array, x: jax.Array) -> jax.Array:
    """`value`, with NaN for its second derivatives in `x`."""
    return with_slope_from(_unknown_beside_zero, None, value, x - jax.lax.stop_gradient(x))


def _unknown_beside_zero(_: None, offset: jax.Array) -> jax.Array:
    return with_slope(jnp.zeros_like(offset), offset, jnp.nan)
