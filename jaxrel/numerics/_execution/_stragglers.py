"""A while loop whose slowest members, under `vmap`, do not make all the others wait."""

from collections.abc import Callable
from typing import TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.numerics._execution._strict import closure_converted
from jaxrel.numerics._types import PyTree

State = TypeVar("State")

_SHARE = 16  # one member in this many is a straggler
_LEAST_MEMBERS = 32  # in a smaller batch a second loop would save less than it costs to compile


def while_each(running: Callable[[State], jax.Array], advance: Callable[[State], State], state: State) -> State:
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
