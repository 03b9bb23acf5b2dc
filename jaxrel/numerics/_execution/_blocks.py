"""A function over a block of members as one compiled call. What both of `batch`'s drivers share."""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed

import equinox as eqx
import jax
import numpy as np

from jaxrel.numerics._execution._footprint import Footprint
from jaxrel.numerics._types import Array, PyTree, Tree

Progress = Callable[[int, int], None]


@dataclasses.dataclass(eq=False)
class Plan:
    """What is known of one function for one shape of member. It lives, and dies, in the cache of a `jit`."""

    footprint: Footprint
    closes_over_tracer: bool
    compiled: dict[Hashable, jax.stages.Compiled] = dataclasses.field(default_factory=dict)
    rebuild: PyTree = None  # makes the result from its arrays
    fitting: int | None = None  # the largest chunk, once a larger one has been too much for an accelerator


class Flat:
    """The function and its arguments as lists of arrays, since a pytree of modules costs as much as a quick block."""

    def __init__(self, fn: Callable[..., Tree], args: PyTree, plan: Plan) -> None:
        arrays, self._static = eqx.partition(fn, eqx.is_array)
        self.shared, self._fn_structure = jax.tree.flatten(arrays)
        self.members, self._structure = jax.tree.flatten(args)
        self.total, self.plan = len(self.members[0]), plan

    def lowered(self, chunk: int, shared: PyTree, block: PyTree) -> jax.stages.Lowered:
        def flat(shared: list[Array], members: list[Array]) -> list[jax.Array]:
            whole = eqx.combine(jax.tree.unflatten(self._fn_structure, shared), self._static)
            found, result = jax.tree.flatten(map_chunks(whole, jax.tree.unflatten(self._structure, members), chunk))
            self.plan.rebuild = functools.partial(jax.tree.unflatten, result)
            return found

        return jax.jit(flat).lower(shared, block)


def is_key(leaf: Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def on_host(leaf: Array) -> Array:
    """NumPy slices cost nothing and can go to any device. On a CPU the conversion costs nothing either."""
    return leaf if is_key(leaf) else np.asarray(leaf)


@eqx.filter_jit
def call(fn: Callable[..., Tree], member: PyTree) -> Tree:
    """Under `jit`, so that sizing and running share one trace of `fn`."""
    return fn(*member)


def take(leaf: Array, start: int, size: int) -> Array:
    """`size` members from `start`. Past the end the first ones come again, so that no one slow member fills a chunk."""
    if start + size <= leaf.shape[0]:
        return leaf[start : start + size]
    return leaf[np.arange(start, start + size) % leaf.shape[0]]


@eqx.filter_jit
def map_chunks(fn: Callable[..., Tree], args: PyTree, chunk: int) -> Tree:
    total = jax.tree.leaves(args)[0].shape[0]
    chunks = -(-total // chunk)
    mapped = jax.vmap(functools.partial(call, fn))
    if chunks == 1:
        return mapped(args)
    stacked = jax.tree.map(lambda leaf: take(leaf, 0, chunks * chunk).reshape(chunks, chunk, *leaf.shape[1:]), args)
    return jax.tree.map(
        lambda leaf: leaf.reshape(chunks * chunk, *leaf.shape[2:])[:total], jax.lax.map(mapped, stacked)
    )


def in_threads(
    run: Callable[[int], Tree], starts: Iterable[int], threads: int, ended: Callable[[], None] | None
) -> list[Tree]:
    """`run` of each start, in the caller's precision. `ended` is called in the caller's thread as each finishes."""
    in_float64 = jax.config.values["jax_enable_x64"]

    def precisely(start: int) -> Tree:
        with jax.enable_x64(in_float64):  # the setting may be local to the caller's thread
            return run(start)

    pool = ThreadPoolExecutor(threads)
    try:
        blocks = [pool.submit(precisely, start) for start in starts]
        for block in as_completed(blocks) if ended else blocks:
            block.result()
            if ended:
                ended()
    finally:
        pool.shutdown(cancel_futures=True)
    return [block.result() for block in blocks]
