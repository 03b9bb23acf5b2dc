"""Derivatives at edges: those that do not exist, marked as NaN without harm to the others, and those at time 0."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import PyTree, is_traced, matmul, times_slope


def zeros_across(first: jax.Array, *others: ArrayLike) -> jax.Array:
    """Zeros with the axes of all these, also those of `vmap`: a derivative may have none that its value lacks."""
    zeros = jnp.zeros((), first.dtype)
    for array in (first, *others):
        zeros = jnp.where(array == 0, zeros, zeros)
    return zeros


def nan_tangent(tangent: jax.Array, mask: ArrayLike) -> jax.Array:
    """NaN where `mask` holds and the tangent is not 0, and else 0, so that the rest of a Jacobian survives."""
    return times_slope(tangent, jnp.where(mask, jnp.nan, jnp.zeros((), tangent.dtype)))


@jax.custom_jvp
def without_slope(x: jax.Array, mask: ArrayLike) -> jax.Array:
    """Zeros, whose derivative in `x` is NaN where `mask` holds. The two broadcast."""
    return zeros_across(x, mask)


@without_slope.defjvp
def _without_slope_jvp(primals: tuple[jax.Array, ArrayLike], tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    return without_slope(*primals), nan_tangent(tangents[0], primals[1])


def infinite_where(endless: jax.Array, value: jax.Array, cause: jax.Array) -> jax.Array:
    """`value`, or inf where `endless`. An infinite result has no derivative in the scalar `cause`."""
    return jnp.where(endless, jnp.inf + without_slope(cause, endless), value)


def generic_weights(like: jax.Array) -> jax.Array:
    """Weights with which changes, such as those of p and 1 - p, do not cancel."""
    return jnp.sqrt(jnp.arange(like.size, dtype=like.dtype) + jnp.pi).reshape(like.shape)


def checksum(tree: PyTree) -> jax.Array:
    """A scalar that changes whenever any number of the pytree does. Only its derivative has a use."""
    leaves = [jnp.ravel(leaf) for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.core.Tracer)]
    numbers = jnp.concatenate([jnp.zeros(1), *(leaf for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating))])
    return (generic_weights(numbers) * numbers).sum()


@jax.custom_jvp
def ramp(t: jax.Array, slope: jax.Array, cause: jax.Array) -> jax.Array:
    """Zeros of shape (*t.shape, k) that rise with the k `slope`s where `t` is 0.

    There a slope that is not finite is NaN, and so is every second derivative in `t`, alone or with the scalar `cause`.
    """
    return zeros_across(t[..., None], slope, cause)


@partial(ramp.defjvp, symbolic_zeros=True)
def _ramp_jvp(primals: tuple[jax.Array, ...], tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    (t, slope, cause), (step, _, change) = primals, tangents
    zeros, at_start = ramp(*primals), t[..., None] == 0
    rise = jnp.zeros_like(zeros)
    if not isinstance(change, SymbolicZero):
        rise += without_slope(t[..., None], at_start) * change
    if not isinstance(step, SymbolicZero):
        slope, step = (jnp.broadcast_to(part, zeros.shape) for part in (lax.stop_gradient(slope), step[..., None]))
        known = jnp.where(jnp.isfinite(slope), slope, 0) + without_slope(t[..., None] + cause, at_start)
        rise += jnp.where(at_start, known * step + nan_tangent(step, at_start & ~jnp.isfinite(slope)), 0)
    return zeros, rise


def first_slopes(
    structure: StateStructure,
    initial: jax.Array,
    hazards: jax.Array,
    states: jax.Array,
    moves: jax.Array | None = None,
    *,
    bends: jax.Array | None = None,
) -> jax.Array:
    """The slopes at 0 of k rewards per unit time, a column of `states` and of `moves` each: not finite if unknown.

    `hazards` are the rates of the transitions at 0, and `bends` their slopes, which only the rewards of transitions
    need.
    """
    sources, targets = structure.ends
    flows = _from_start(initial[sources], hazards)
    slopes = (flows[:, None] * (states[targets] - states[sources])).sum(0)
    if moves is None or bends is None:
        return slopes
    growth = jnp.zeros_like(initial).at[targets].add(flows).at[sources].add(-flows)
    changes = growth[sources] * hazards + _from_start(initial[sources], bends)
    return slopes + jnp.where(moves == 0, 0, changes[:, None] * moves).sum(0)


def first_rewards(
    structure: StateStructure, initial: jax.Array, hazards: jax.Array, states: jax.Array, moves: jax.Array | None
) -> jax.Array:
    """The k rewards per unit time at 0, which are the slopes of their totals."""
    earned = (initial[:, None] * states).sum(0)
    if moves is None:
        return earned
    return earned + _from_start(initial[structure.ends[0], None] * moves, hazards[:, None]).sum(0)


def first_shares(
    structure: StateStructure,
    initial: jax.Array,
    span: jax.Array,
    groups: jax.Array,
    onset: Callable[[], tuple[jax.Array, jax.Array]],
) -> jax.Array:
    """`solve_first_shares` from onset(): the rates of the transitions at 0, and the `checksum` of the model."""
    shares = jnp.broadcast_to(matmul(initial, groups), (*span.shape[:-1], groups.shape[1]))
    if not is_traced(span):
        return shares
    hazards, cause = onset()
    return shares + ramp(span[..., 0], first_slopes(structure, initial, hazards, groups) / 2, cause)


def _from_start(weights: jax.Array, rates: jax.Array) -> jax.Array:
    """weights * rates, where a weight of 0 silences a rate that is not finite."""
    return weights * jnp.where((weights != 0) | jnp.isfinite(rates), rates, 0)
