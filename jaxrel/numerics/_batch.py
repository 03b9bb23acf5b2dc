"""`batch`: vmap in chunks that suit the device."""

import functools
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Jaxpr, jaxprs_in_params

from jaxrel.numerics._precision import is_traced

_CPU_ARRAY_BYTES = 128 * 1024  # a chunk keeps about eight arrays of this size alive, which fits a core's cache
_ACCELERATOR_ARRAYS = 64  # an accelerator's memory must hold this many copies of a chunk's largest array
_BLOCKS = 16  # a block is one call into XLA: this many balance the cores and move a progress bar
_MOST_CHUNKS_IN_BLOCK = 64


def batch(
    fn: Callable[..., Any], *, chunk: int | None = None, progress: Callable[[int, int], None] | None = None
) -> Callable[..., Any]:
    """Map `fn` over the leading axis of every argument, as `jax.vmap` does, in bounded memory.

    Members run in chunks: small enough for the cache on a CPU, where the chunks are shared among the cores, and as
    large as memory allows on an accelerator. `fn` is compiled as by `jax.jit`: once for a shape, with the values it
    closes over frozen. The result can itself be used under `jit`, `vmap` and `grad`.

    Args:
        fn: A pure function of pytrees of arrays.
        chunk: Members in one `vmap`. By default it follows from the largest array that `fn` makes.
        progress: Called with `(done, total)` as members finish, unless the call is being traced.

    >>> batch(lambda rate, time: rate * time)(jnp.array([1.0, 2.0]), jnp.array([3.0, 4.0])).tolist()
    [3.0, 8.0]
    """
    if chunk is not None and chunk < 1:
        raise ValueError(f"chunk must be at least 1, not {chunk}")

    def batched(*args: Any) -> Any:
        total = _leading_size(args)
        traced = is_traced(fn, args)
        if not traced:
            args = jax.tree.map(_sliceable, args)
        member_bytes, closes_over_tracer, staged = _inspect(fn, jax.tree.map(lambda leaf: leaf[0], args))
        size = chunk or _chunk_size(member_bytes)
        if traced or closes_over_tracer or is_traced(staged):
            return _map_chunks(fn, args, min(size, total))
        return _map_blocks(fn, args, total, min(size, _power_of_two_above(total)), progress)

    return batched


def _leading_size(args: Any) -> int:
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


def _sliceable(leaf: Any) -> Any:
    """NumPy slices cost nothing, and on a CPU neither does the conversion."""
    is_key = jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)
    return np.asarray(leaf) if jax.default_backend() == "cpu" and not is_key else leaf


@eqx.filter_jit
def _call(fn: Callable[..., Any], member: Any) -> Any:
    """Under `jit`, so that sizing and running share one trace of `fn`."""
    return fn(*member)


@eqx.filter_jit
def _inspect(fn: Callable[..., Any], member: Any) -> tuple[int, bool, jax.Array]:
    """The bytes of a member's largest array, whether `fn` closes over a tracer, and a value that shows an outer jit."""
    traced, _, _ = eqx.filter_make_jaxpr(_call)(fn, member)
    return max(_array_bytes(traced.jaxpr), default=8), is_traced(traced.consts), jnp.zeros(())


def _array_bytes(jaxpr: Jaxpr) -> Iterator[int]:
    for equation in jaxpr.eqns:
        for variable in equation.outvars:
            if hasattr(variable.aval, "shape"):
                yield max(1, math.prod(variable.aval.shape)) * 8
        for inner in jaxprs_in_params(equation.params):
            yield from _array_bytes(inner)


def _chunk_size(member_bytes: int) -> int:
    device = jax.local_devices()[0]
    budget = _CPU_ARRAY_BYTES
    if device.platform != "cpu":
        budget = (device.memory_stats() or {}).get("bytes_limit", 2**32) // _ACCELERATOR_ARRAYS
    return _power_of_two_above(budget // member_bytes + 1) // 2 or 1


def _power_of_two_above(size: int) -> int:
    return 1 << (size - 1).bit_length()


def _take(leaf: Any, start: int, size: int) -> Any:
    """`size` members from `start`. Past the end the last member repeats, which is as valid and as quick as any."""
    if start + size <= leaf.shape[0]:
        return leaf[start : start + size]
    return leaf[np.minimum(np.arange(start, start + size), leaf.shape[0] - 1)]


@eqx.filter_jit
def _map_chunks(fn: Callable[..., Any], args: Any, chunk: int) -> Any:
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
    fn: Callable[..., Any], args: Any, total: int, chunk: int, progress: Callable[[int, int], None] | None
) -> Any:
    # Sizes are powers of two, so that nearby totals share a compilation.
    size = chunk * min(_power_of_two_above(-(-total // (chunk * 2 * _BLOCKS))), _MOST_CHUNKS_IN_BLOCK)
    in_float64 = jnp.result_type(float) == jnp.float64

    def run(start: int) -> Any:
        with jax.enable_x64(in_float64):  # the setting may be local to the caller's thread
            block = _map_chunks(fn, jax.tree.map(lambda leaf: _take(leaf, start, size), args), chunk)
            return jax.tree.map(lambda leaf: _sliceable(leaf)[: total - start], jax.block_until_ready(block))

    blocks = []

    def keep(block: Any) -> None:
        blocks.append(block)
        if progress:
            progress(min(len(blocks) * size, total), total)

    keep(run(0))  # the first block compiles, so it runs alone
    pool = ThreadPoolExecutor(_workers())
    try:
        for block in pool.map(run, range(size, total, size)):
            keep(block)
    finally:
        pool.shutdown(cancel_futures=True)
    return jax.tree.map(_join, *blocks)


def _join(*parts: Any) -> jax.Array:
    return jax.device_put(np.concatenate(parts)) if isinstance(parts[0], np.ndarray) else jnp.concatenate(parts)


def _workers() -> int:
    if jax.default_backend() != "cpu":
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return cores + 1  # the spare one keeps a core busy while another thread is in Python or waits to be woken
