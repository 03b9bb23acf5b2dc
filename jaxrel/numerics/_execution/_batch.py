"""`batch`: vmap in chunks that suit the device."""

import dataclasses
import functools
import math
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed

import equinox as eqx
import jax
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxrel.numerics._execution._devices import array_budget, lanes, usable_devices
from jaxrel.numerics._execution._strict import closure_converted
from jaxrel.numerics._host._lazy import lazy_filter_jit
from jaxrel.numerics._precision import is_traced
from jaxrel.numerics._special._kernels import fused_sums
from jaxrel.numerics._types import Array, PyTree, Tree

_BLOCKS_IN_LANE = 8  # a block is one call into XLA: up to this many balance the cores and move a progress bar
_MOST_CHUNKS_IN_BLOCK = 64
_FEW = 64  # members

Progress = Callable[[int, int], None]


class Tuned(eqx.Module):
    """A function that tells `batch` how to compile it."""

    short_sums: bool = eqx.field(static=True, default=False, kw_only=True)  # is the work mostly short sums?


def batch(
    fn: Callable[..., Tree], *, chunk: int | None = None, progress: Progress | None = None
) -> Callable[..., Tree]:
    """Map `fn` over the leading axis of every argument, as `jax.vmap` does, in bounded memory.

    Members run in chunks: small enough for the cache on a CPU, and as large as memory allows on an accelerator. Each
    core or local device takes the next chunks when it is free. `fn` is compiled as by `jax.jit`: once for a shape, with
    the values it closes over frozen. The result can itself be used under `jit`, `vmap` and `grad`, and then runs where
    the outer computation does.

    Args:
        fn: A pure function of pytrees of arrays.
        chunk: Members in one `vmap`. By default it follows from the largest array that `fn` makes.
        progress: Called with `(done, total)` as members finish, unless the call is being traced.

    >>> batch(lambda rate, time: rate * time)(np.array([1.0, 2.0]), np.array([3.0, 4.0])).tolist()
    [3.0, 8.0]
    """
    if chunk is not None and chunk < 1:
        raise ValueError(f"chunk must be at least 1, not {chunk}")

    def batched(*args: PyTree) -> Tree:
        total = _leading_size(args)
        traced, devices = is_traced(fn, args), usable_devices()
        if not traced:
            args = jax.tree.map(_sliceable, args)
        member, mapped = jax.tree.map(lambda leaf: leaf[0], args), fn
        if jax.check_tracer_leaks.value:
            # The caches below keep the function, and with it any tracer that it closes over.
            mapped = closure_converted(lambda *member: fn(*member), *member)
        plan, staged = _inspect(mapped, member)
        size = chunk or _power_of_two_above(array_budget(devices) // plan.member_bytes + 1) // 2 or 1
        if traced or plan.closes_over_tracer or is_traced(staged, mapped):
            return _map_chunks(mapped, args, min(size, total))
        size = min(size, _power_of_two_above(-(-total // len(devices))))
        return _map_blocks(mapped, args, plan, size, lanes(devices), progress)

    return batched


def few_on_host(fn: Callable[..., Tree], *args: PyTree) -> Tree | None:
    """`batch(fn)(*args)` one member at a time in NumPy, or None if compiling would pay."""
    return _one_by_one(fn, args) if _leading_size(args) <= _FEW else None


@functools.partial(lazy_filter_jit, otherwise=lambda *_: None)
def _one_by_one(fn: Callable[..., Tree], args: PyTree) -> Tree | None:
    return jax.lax.map(functools.partial(_call, fn), args)


@dataclasses.dataclass(eq=False)
class _Plan:
    """What is known of one function for one shape of member. It lives, and dies, in the cache of `_inspect`."""

    member_bytes: int  # of the largest array that a member makes
    closes_over_tracer: bool
    compiled: dict[tuple[int, int, jax.Device], jax.stages.Compiled] = dataclasses.field(default_factory=dict)
    rebuild: PyTree = None  # makes the result from its arrays


def _leading_size(args: PyTree) -> int:
    sizes = {}
    for path, leaf in jax.tree.leaves_with_path(args):
        name = f"args{jax.tree_util.keystr(path)}"
        if not eqx.is_array(leaf) or leaf.ndim == 0:
            raise ValueError(f"{name} has no batch axis: pass an array, or let the function close over what is shared")
        sizes[name] = leaf.shape[0]
    if len(set(sizes.values())) != 1:
        raise ValueError(f"batch needs arrays whose leading axes have one length, not {sizes}")
    total = next(iter(sizes.values()))
    if total == 0:
        raise ValueError("the batch is empty")
    return total


def _is_key(leaf: Array) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _sliceable(leaf: Array) -> Array:
    """NumPy slices cost nothing and can go to any device. On a CPU the conversion costs nothing either."""
    return leaf if _is_key(leaf) else np.asarray(leaf)


@eqx.filter_jit
def _call(fn: Callable[..., Tree], member: PyTree) -> Tree:
    """Under `jit`, so that sizing and running share one trace of `fn`."""
    return fn(*member)


@eqx.filter_jit
def _inspect(fn: Callable[..., Tree], member: PyTree) -> tuple[_Plan, jax.Array]:
    """The plan, and a value that shows an outer jit."""
    traced, _, _ = eqx.filter_make_jaxpr(_call)(fn, member)
    return _Plan(max(_array_bytes(traced.jaxpr), default=8), is_traced(traced.consts)), jax.numpy.zeros(())


def _array_bytes(jaxpr: Jaxpr) -> Iterator[int]:
    for equation in jaxpr.eqns:
        inners = list(jaxprs_in_params(equation.params))
        for variable in equation.outvars:
            if hasattr(variable.aval, "shape"):
                # What a loop stacks, such as a gradient's tape, is touched a slice at a time, so it weighs less.
                yield max(1, math.prod(variable.aval.shape)) * (1 if inners else 8)
        for inner in inners:
            yield from _array_bytes(inner)


def _power_of_two_above(size: int) -> int:
    return 1 << (size - 1).bit_length()


def _take(leaf: Array, start: int, size: int) -> Array:
    """`size` members from `start`. Past the end the first ones come again, so that no one slow member fills a chunk."""
    if start + size <= leaf.shape[0]:
        return leaf[start : start + size]
    return leaf[np.arange(start, start + size) % leaf.shape[0]]


@eqx.filter_jit
def _map_chunks(fn: Callable[..., Tree], args: PyTree, chunk: int) -> Tree:
    total = jax.tree.leaves(args)[0].shape[0]
    chunks = -(-total // chunk)
    mapped = jax.vmap(functools.partial(_call, fn))
    if chunks == 1:
        return mapped(args)
    stacked = jax.tree.map(lambda leaf: _take(leaf, 0, chunks * chunk).reshape(chunks, chunk, *leaf.shape[1:]), args)
    return jax.tree.map(
        lambda leaf: leaf.reshape(chunks * chunk, *leaf.shape[2:])[:total], jax.lax.map(mapped, stacked)
    )


def _map_blocks(
    fn: Callable[..., Tree], args: PyTree, plan: _Plan, chunk: int, lanes: list[jax.Device], progress: Progress | None
) -> PyTree:
    """Blocks of chunks from threads. They pass flat lists, since a pytree of modules costs as much as a quick block."""
    arrays, static = eqx.partition(fn, eqx.is_array)
    shared, fn_structure = jax.tree.flatten(arrays)
    members, structure = jax.tree.flatten(args)
    total, in_float64 = len(members[0]), jax.config.values["jax_enable_x64"]
    # Sizes are powers of two, so that nearby totals share a compilation.
    chunks = _power_of_two_above(-(-total // (chunk * len(lanes) * _BLOCKS_IN_LANE)))
    size = chunk * min(chunks, _MOST_CHUNKS_IN_BLOCK)
    lanes = lanes[: -(-total // size)]

    def flat(shared: list[Array], members: list[Array]) -> list[jax.Array]:
        whole = eqx.combine(jax.tree.unflatten(fn_structure, shared), static)
        found, result = jax.tree.flatten(_map_chunks(whole, jax.tree.unflatten(structure, members), chunk))
        plan.rebuild = functools.partial(jax.tree.unflatten, result)
        return found

    free: queue.SimpleQueue[tuple[jax.Device, list[Array]]] = queue.SimpleQueue()
    for device in lanes:
        placed = jax.device_put(shared, device)
        if (size, chunk, device) not in plan.compiled:
            block = jax.device_put([_take(leaf, 0, size) for leaf in members], device)
            options = fused_sums(device) if isinstance(fn, Tuned) and fn.short_sums else None
            plan.compiled[size, chunk, device] = jax.jit(flat).lower(placed, block).compile(options)
        free.put((device, placed))

    def run(start: int) -> list[Array]:
        device, placed = free.get()
        try:
            with jax.enable_x64(in_float64):  # the setting may be local to the caller's thread
                block = [_take(leaf, start, size) for leaf in members]
                block = [jax.device_put(leaf, device) if _is_key(leaf) else leaf for leaf in block]
                return [_sliceable(leaf)[: total - start] for leaf in plan.compiled[size, chunk, device](placed, block)]
        finally:
            free.put((device, placed))

    pool = ThreadPoolExecutor(len(lanes))
    try:
        blocks = [pool.submit(run, start) for start in range(0, total, size)]
        for done, ended in enumerate(as_completed(blocks) if progress else blocks, 1):
            ended.result()
            if progress:
                progress(min(done * size, total), total)
    finally:
        pool.shutdown(cancel_futures=True)
    return plan.rebuild([_join(*parts) for parts in zip(*(block.result() for block in blocks), strict=True)])


def _join(*parts: PyTree) -> jax.Array:
    """One array on the default device, free to follow what it is next used with."""
    if _is_key(parts[0]):
        data = np.concatenate([jax.random.key_data(part) for part in parts])
        return jax.random.wrap_key_data(jax.device_put(data), impl=jax.random.key_impl(parts[0]))
    return jax.device_put(np.concatenate(parts))
