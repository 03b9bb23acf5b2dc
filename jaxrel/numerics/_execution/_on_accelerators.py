"""`batch` on accelerators: large chunks that are known to fit, with the data left on the device."""

import contextlib
import functools
import queue
import threading
from collections.abc import Iterator

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._execution._blocks import Flat, Progress, in_threads, take
from jaxrel.numerics._execution._devices import memory_of, usable_devices
from jaxrel.numerics._execution._footprint import MEMORY_SHARE, power_of_two_within
from jaxrel.numerics._types import Array

_LANES = 2  # for each device: one sends its chunk while the other computes


def map_on_accelerators(
    work: Flat, chunk: int, devices: list[jax.Device], progress: Progress | None
) -> list[jax.Array]:
    """The arrays of the result, on the first device.

    The chunk shrinks until the compiled program fits, and is halved if memory runs out all the same, as it does when
    other arrays or processes hold much of it. Finished members are kept.
    """
    results, limit, memory = _Results(work.total, devices[0]), chunk, memory_of(devices)
    room = MEMORY_SHARE * memory
    while True:
        chunk = min(limit, work.plan.fitting or limit)
        try:
            needed, each_result = _bytes_needed(_compiled(work, chunk, devices[0]), chunk)
            if (whole := each_result * work.total) > memory:
                raise MemoryError(
                    f"the results of this batch take {whole / 2**30:.3g} GiB, and the device has "
                    f"{memory / 2**30:.3g} GiB: return less from each member, or pass fewer members at a time"
                )
            if chunk == 1 or needed <= room:
                _run(work, chunk, devices, results, progress)
                return results.arrays
            work.plan.fitting = power_of_two_within(chunk * room / needed)
            del work.plan.compiled[chunk, devices[0]]
        except (jax.errors.JaxRuntimeError, ValueError) as error:  # JAX raises either, by where memory ran out
            if chunk == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            limit = chunk // 2  # for this call only, since the memory may be free again by the next


def _compiled(work: Flat, chunk: int, device: jax.Device) -> jax.stages.Compiled:
    """Lowered without a placement, so that its results are free to follow what they are next used with."""
    if (chunk, device) not in work.plan.compiled:
        shared, members = jax.eval_shape(lambda *arrays: arrays, work.shared, work.members)
        block = [jax.ShapeDtypeStruct((chunk, *leaf.shape[1:]), leaf.dtype) for leaf in members]
        # To name the default device would only make JAX trace the function again.
        with contextlib.nullcontext() if device == usable_devices()[0] else jax.default_device(device):
            work.plan.compiled[chunk, device] = work.lowered(chunk, shared, block).compile()
    return work.plan.compiled[chunk, device]


def _bytes_needed(compiled: jax.stages.Compiled, chunk: int) -> tuple[int, int]:
    """For the work on a chunk, and for the result of a member."""
    sizes = compiled.memory_analysis()
    if sizes is None:
        return 0, 0
    passed = sizes.argument_size_in_bytes + sizes.output_size_in_bytes
    return sizes.temp_size_in_bytes + _LANES * passed, sizes.output_size_in_bytes // chunk


class _Results:
    """The whole result, filled in place as chunks end."""

    def __init__(self, total: int, device: jax.Device) -> None:
        self.arrays: list[jax.Array] = []
        self.finished = np.zeros(total, bool)
        self._device, self._lock = device, threading.Lock()

    def add(self, start: int, size: int, parts: list[jax.Array]) -> None:
        total = len(self.finished)
        with self._lock, jax.default_device(self._device):
            if size == total:
                self.arrays = parts
            else:
                self.arrays = _filled(self.arrays or _blank(parts, total), parts, start)
            self.finished[start : start + size] = True


@functools.partial(jax.jit, static_argnums=1)
def _blank(parts: list[jax.Array], total: int) -> list[jax.Array]:
    return [jnp.broadcast_to(part[:1], (total, *part.shape[1:])) for part in parts]


@functools.partial(jax.jit, donate_argnums=0)
def _filled(arrays: list[jax.Array], parts: list[jax.Array], start: int) -> list[jax.Array]:
    return [
        array.at[start + jnp.arange(len(part))].set(part, mode="drop", unique_indices=True, indices_are_sorted=True)
        for array, part in zip(arrays, parts, strict=True)
    ]


def _sent(leaf: Array, start: int, size: int, device: jax.Device) -> jax.Array:
    """`take`, where the array is, and then on the device."""
    if size != len(leaf):
        leaf = _taken(leaf, start, size) if isinstance(leaf, jax.Array) else take(leaf, start, size)
    return jax.device_put(leaf, device)


@functools.partial(jax.jit, static_argnums=2)
def _taken(leaf: jax.Array, start: int, size: int) -> jax.Array:
    return leaf.at[(start + jnp.arange(size)) % len(leaf)].get(mode="promise_in_bounds")


def _run(work: Flat, chunk: int, devices: list[jax.Device], results: _Results, progress: Progress | None) -> None:
    """Compute every chunk that holds an unfinished member."""
    starts = [start for start in range(0, work.total, chunk) if not results.finished[start : start + chunk].all()]
    devices = devices[: len(starts)]
    programs = {device: _compiled(work, chunk, device) for device in devices}
    shared = {device: jax.device_put(work.shared, device) for device in devices}
    computing = {device: threading.Lock() for device in devices}  # two chunks at once would need twice the memory
    free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    for device in devices * _LANES:
        free.put(device)

    @contextlib.contextmanager
    def lane() -> Iterator[jax.Device]:
        device = free.get()
        try:
            yield device
        finally:
            free.put(device)

    def run(start: int) -> None:
        with lane() as device, jax.default_device(device):
            block = [_sent(leaf, start, chunk, device) for leaf in work.members]
            with computing[device]:
                parts = jax.block_until_ready(programs[device](shared[device], block))
            results.add(start, chunk, parts)

    ended = (lambda: progress(int(np.count_nonzero(results.finished)), work.total)) if progress else None
    in_threads(run, starts, _LANES * max(1, len(devices)), ended)
