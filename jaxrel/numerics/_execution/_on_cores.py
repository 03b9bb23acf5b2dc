"""`batch` on a CPU: blocks of small chunks, which the cores take as they come free."""

import itertools
import queue

import jax
import numpy as np

from jaxrel.numerics._execution._blocks import Flat, Progress, in_threads, is_key, on_host, take
from jaxrel.numerics._execution._devices import lanes
from jaxrel.numerics._execution._footprint import power_of_two_above
from jaxrel.numerics._special._kernels import fused_sums
from jaxrel.numerics._types import Array, PyTree

_BLOCKS_IN_LANE = 8  # a block is one call into XLA: up to this many balance the cores and move a progress bar
_MOST_CHUNKS_IN_BLOCK = 64


def map_on_cores(
    work: Flat, chunk: int, devices: list[jax.Device], progress: Progress | None, *, short_sums: bool
) -> list[jax.Array]:
    """The arrays of the result."""
    compiled, total, used = work.plan.compiled, work.total, lanes(devices)
    # Sizes are powers of two, so that nearby totals share a compilation.
    chunks = power_of_two_above(-(-total // (chunk * len(used) * _BLOCKS_IN_LANE)))
    size = chunk * min(chunks, _MOST_CHUNKS_IN_BLOCK)
    used = used[: -(-total // size)]

    free: queue.SimpleQueue[tuple[jax.Device, list[Array]]] = queue.SimpleQueue()
    for device in used:
        placed = jax.device_put(work.shared, device)
        if (size, chunk, device) not in compiled:
            block = jax.device_put([take(leaf, 0, size) for leaf in work.members], device)
            options = fused_sums(device) if short_sums else None
            compiled[size, chunk, device] = work.lowered(chunk, placed, block).compile(options)
        free.put((device, placed))

    def run(start: int) -> list[Array]:
        device, placed = free.get()
        try:
            block = [take(leaf, start, size) for leaf in work.members]
            block = [jax.device_put(leaf, device) if is_key(leaf) else leaf for leaf in block]
            return [on_host(leaf)[: total - start] for leaf in compiled[size, chunk, device](placed, block)]
        finally:
            free.put((device, placed))

    done = itertools.count(size, size)
    ended = (lambda: progress(min(next(done), total), total)) if progress else None
    return [_join(*parts) for parts in zip(*in_threads(run, range(0, total, size), len(used), ended), strict=True)]


def _join(*parts: PyTree) -> jax.Array:
    """One array on the default device, free to follow what it is next used with."""
    if is_key(parts[0]):
        data = np.concatenate([jax.random.key_data(part) for part in parts])
        return jax.random.wrap_key_data(jax.device_put(data), impl=jax.random.key_impl(parts[0]))
    return jax.device_put(np.concatenate(parts))
