"""What the local devices can take: how large a chunk, and how many calls at once."""

import os

import jax

_CPU_ARRAY_BYTES = 128 * 1024  # a chunk keeps about eight arrays of this size alive, which fits a core's cache
_ACCELERATOR_ARRAYS = 64  # an accelerator's memory must hold this many copies of a chunk's largest array
_UNKNOWN_MEMORY = 2**32


def usable_devices() -> list[jax.Device]:
    """All of this process's devices, unless the caller has chosen with `jax.default_device`."""
    chosen = jax.config.values["jax_default_device"]
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def array_budget(devices: list[jax.Device]) -> int:
    """The bytes that a chunk's largest array may take."""
    if devices[0].platform == "cpu":
        return _CPU_ARRAY_BYTES
    memory = min((device.memory_stats() or {}).get("bytes_limit", _UNKNOWN_MEMORY) for device in devices)
    return memory // _ACCELERATOR_ARRAYS


def lanes(devices: list[jax.Device]) -> list[jax.Device]:
    """A device for each call that should be under way at once."""
    count = len(devices)
    if devices[0].platform == "cpu":
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        count = max(count, cores + 2)  # the spare ones keep the cores busy while other threads are in Python
    return [devices[index % len(devices)] for index in range(count)]
