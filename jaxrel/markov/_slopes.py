"""Derivatives that do not exist, marked as NaN without harm to those that do."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics.internal import times_slope


def zeros_across(first: jax.Array, *others: Any) -> jax.Array:
    """Zeros with the axes of all these, also those of `vmap`: a derivative may have none that its value lacks."""
    zeros = jnp.zeros((), first.dtype)
    for array in (first, *others):
        zeros = jnp.where(array == 0, zeros, zeros)
    return zeros


def spoilt(tangent: jax.Array, mask: Any) -> jax.Array:
    """NaN where `mask` holds and the tangent is not 0, and else 0, so that the rest of a Jacobian survives."""
    return times_slope(tangent, jnp.where(mask, jnp.nan, jnp.zeros((), tangent.dtype)))


@jax.custom_jvp
def without_slope(x: jax.Array, mask: Any) -> jax.Array:
    """Zeros, whose derivative in `x` is NaN where `mask` holds. The two broadcast."""
    return zeros_across(x, mask)


@without_slope.defjvp
def _without_slope_jvp(primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[jax.Array, jax.Array]:
    return without_slope(*primals), spoilt(tangents[0], primals[1])


def infinite_where(endless: jax.Array, value: jax.Array, cause: jax.Array) -> jax.Array:
    """`value`, or inf where `endless`. An infinite result has no derivative in the scalar `cause`."""
    return jnp.where(endless, jnp.inf + without_slope(cause, endless), value)


def uneven(like: jax.Array) -> jax.Array:
    """Weights with which changes, such as those of p and 1 - p, do not cancel."""
    return jnp.sqrt(jnp.arange(like.size, dtype=like.dtype) + jnp.pi).reshape(like.shape)


def witness(tree: Any) -> jax.Array:
    """A scalar that moves whenever any number of the pytree does. Only its derivative has a use."""
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]
    numbers = jnp.concatenate([jnp.zeros(1), *(leaf for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating))])
    return (uneven(numbers) * numbers).sum()


@jax.custom_jvp
def ramp(t: jax.Array, slope: jax.Array, cause: jax.Array) -> jax.Array:
    """Zeros of shape (*t.shape, k) that rise with the k `slope`s where `t` is 0.

    There a slope that is not finite is NaN, and so is every second derivative in `t`, alone or with the scalar `cause`.
    """
    return zeros_across(t[..., None], slope, cause)


@partial(ramp.defjvp, symbolic_zeros=True)
def _ramp_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[jax.Array, jax.Array]:
    (t, slope, cause), (step, _, change) = primals, tangents
    zeros, at_start = ramp(*primals), t[..., None] == 0
    rise = jnp.zeros_like(zeros)
    if not isinstance(change, SymbolicZero):
        rise += without_slope(t[..., None], at_start) * change
    if not isinstance(step, SymbolicZero):
        slope, step = (jnp.broadcast_to(part, zeros.shape) for part in (lax.stop_gradient(slope), step[..., None]))
        known = jnp.where(jnp.isfinite(slope), slope, 0) + without_slope(t[..., None] + cause, at_start)
        rise += jnp.where(at_start, known * step + spoilt(step, at_start & ~jnp.isfinite(slope)), 0)
    return zeros, rise
