"""Loops whose length is known only at run time: with derivatives of every order, or without waiting for stragglers."""

import math
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.numerics._execution._strict import closure_converted
from jaxrel.numerics._types import PyTree, Tree

# Reverse mode needs a fixed amount of tape. This many doublings reach a rate times a time of about 1e28.
DIFFERENTIABLE_STEPS = 96
# Most loops need few of them, so the steps are skipped, and the tape is kept, in stretches of this many.
_STRETCH = 8

_SHARE = 16  # one member in this many is a straggler
_LEAST_MEMBERS = 32  # in a smaller batch a second loop would save less than it costs to compile

ONE_AT_A_TIME = "_one_at_a_time"  # the name in a program of what `one_at_a_time` calls


@jax.custom_batching.custom_vmap
def _longest(count: jax.Array) -> jax.Array:
    """The largest count over every enclosing `vmap`. It is not batched, so a branch on it really skips work."""
    return jnp.max(count, initial=0)


@_longest.def_vmap
def _longest_of_batch(size: int, batched: list[bool], count: jax.Array) -> tuple[jax.Array, bool]:
    return _longest(count), False


def _step_if(needed: jax.Array, step: Callable[[Tree], Tree], state: Tree) -> Tree:
    return jax.tree.map(lambda new, old: jnp.where(needed, new, old), step(state), state)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def repeat(step: Callable[[Tree], Tree], count: jax.Array, state: Tree) -> Tree:
    """Apply `step`, which closes over no array, `count` times to a pytree of floats.

    Any count can be evaluated. Under differentiation a count above DIFFERENTIABLE_STEPS gives NaN.
    """
    return lax.fori_loop(0, _longest(count), lambda index, state: _step_if(index < count, step, state), state)


@repeat.defjvp
def _repeat_jvp(
    step: Callable[[Tree], Tree], primals: tuple[jax.Array, Tree], tangents: tuple[object, Tree]
) -> tuple[Tree, Tree]:
    count, start = primals
    longest = _longest(count)

    def advance(state: Tree, index: jax.Array) -> tuple[Tree, None]:
        return lax.cond(index < longest, partial(_step_if, index < count, step), lambda same: same, state), None

    @partial(jax.checkpoint, prevent_cse=False)
    def stretch(state: Tree, first: jax.Array) -> Tree:
        return lax.scan(advance, state, first + jnp.arange(_STRETCH))[0]

    def stretch_if_needed(state: Tree, first: jax.Array) -> tuple[Tree, None]:
        return lax.cond(first < longest, stretch, lambda same, _: same, state, first), None

    def bounded(state: Tree) -> Tree:
        state, _ = lax.scan(stretch_if_needed, state, jnp.arange(0, DIFFERENTIABLE_STEPS, _STRETCH))
        return jax.tree.map(lambda leaf: leaf * jnp.where(count > DIFFERENTIABLE_STEPS, jnp.nan, 1.0), state)

    return jax.jvp(bounded, (start,), (tangents[1],))


def anywhere(flag: jax.Array) -> jax.Array:
    """Whether `flag` holds for any member of every enclosing `vmap`."""
    return _longest(flag.astype(jnp.int32)) > 0


def one_at_a_time(fn: Callable[..., Tree], *args: PyTree) -> Tree:
    """`fn(*args)`, but in turn for the members of every enclosing `vmap`, so that its memory does not grow with them.

    `fn` closes over no traced value, and is never differentiated.
    """

    def _one_at_a_time(*args: PyTree) -> Tree:
        return jax.custom_batching.sequential_vmap(fn)(*args)

    return jax.jit(_one_at_a_time)(*args)


def repeat_at_least(step: Callable[[Tree], Tree], count: jax.Array, state: Tree, *, most: int) -> Tree:
    """Apply `step` `count` <= `most` times, or under `vmap` as often as the longest member needs.

    Reverse mode stores about 2 sqrt(most) states and recomputes the rest.
    """
    longest, width = _longest(count), math.isqrt(most - 1) + 1

    def loop(body: Callable[[Tree, jax.Array], Tree], state: Tree, indices: jax.Array) -> Tree:
        @partial(jax.checkpoint, prevent_cse=False)
        def advance(state: Tree, index: jax.Array) -> tuple[Tree, None]:
            return lax.cond(index < longest, body, lambda same, _: same, state, index), None

        return lax.scan(advance, state, indices)[0]

    def stretch(state: Tree, first: jax.Array) -> Tree:
        return loop(lambda state, _: step(state), state, first + jnp.arange(width))

    return loop(stretch, state, width * jnp.arange(width))


def while_each(running: Callable[[Tree], jax.Array], advance: Callable[[Tree], Tree], state: Tree) -> Tree:
    """`jax.lax.while_loop`, for a `running` that closes over nothing, and a loop that is never differentiated.

    Under `vmap` a plain loop advances every member until the last has ended. This one does so until only a few are
    left, and then gathers those into a narrow batch of their own.
    """
    state = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), state)
    closed, static = eqx.partition(closure_converted(advance, state), eqx.is_array)
    return _loop(running, lambda closed, state: eqx.combine(closed, static)(state), closed, state)


def _loop(
    running: Callable[[PyTree], jax.Array], advance: Callable[[PyTree, PyTree], PyTree], closed: PyTree, state: PyTree
) -> PyTree:
    @jax.custom_batching.custom_vmap
    def loop(closed: PyTree, state: PyTree) -> PyTree:
        return jax.lax.while_loop(running, lambda state: advance(closed, state), state)

    @loop.def_vmap
    def _many(size: int, batched: list[PyTree], closed: PyTree, state: PyTree) -> tuple[PyTree, PyTree]:
        state = jax.tree.map(lambda on, leaf: leaf if on else jax.lax.broadcast(leaf, (size,)), batched[1], state)
        leaves, structure = jax.tree.flatten(closed)
        axes = [0 if on else None for on in jax.tree.leaves(batched[0])]
        each_running, all_batched = jax.vmap(running), jax.tree.map(lambda _: True, state)

        def unless_ended(leaves: list[jax.Array], state: PyTree) -> PyTree:
            goes_on, after = running(state), advance(jax.tree.unflatten(structure, leaves), state)
            return jax.tree.map(lambda new, old: jnp.where(goes_on, new, old), after, state)

        step = jax.vmap(unless_ended, (axes, 0))
        if size < _LEAST_MEMBERS:  # an outer batch may still be large
            return _loop(lambda state: each_running(state).any(), step, leaves, state), all_batched

        def until(left: int, leaves: list[jax.Array], state: PyTree) -> PyTree:
            return jax.lax.while_loop(lambda state: each_running(state).sum() > left, lambda s: step(leaves, s), state)

        few = size // _SHARE
        state = until(few, leaves, state)
        slow = jnp.nonzero(each_running(state), size=few, fill_value=0)[0]  # a repeated member repeats its answer
        leaves = [leaf if axis is None else leaf[slow] for leaf, axis in zip(leaves, axes, strict=True)]
        ended = until(0, leaves, jax.tree.map(lambda leaf: leaf[slow], state))
        return jax.tree.map(lambda leaf, new: leaf.at[slow].set(new), state, ended), all_batched

    return loop(closed, state)
