"""What the local devices are, and what they can take."""

import functools
import os
from collections.abc import Callable, Hashable
from typing import TypeVar

import jax

from jaxrel.numerics._precision import is_staged
from jaxrel.numerics._types import Tree

Key = TypeVar("Key", bound=Hashable)

_UNKNOWN_MEMORY = 2**32
_MOST_KEPT = 4


def usable_devices() -> list[jax.Device]:
    """All of this process's devices, unless the caller has chosen with `jax.default_device`."""
    chosen = jax.config.values["jax_default_device"]
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def on_accelerator() -> bool:
    """Whether a computation would now run on a device with a memory of its own, to and from which copies are slow."""
    return _pool(usable_devices()[0]) is not None


def memory_of(devices: list[jax.Device]) -> int:
    """The bytes that JAX may use on each of these accelerators. What is free now would make chunks vary by run."""
    return min(_pool(device) or _UNKNOWN_MEMORY for device in devices)


def _pool(device: jax.Device) -> int | None:
    return None if device.platform == "cpu" else (device.memory_stats() or {}).get("bytes_limit") or _UNKNOWN_MEMORY


def kept_on_device(build: Callable[[Key], Tree]) -> Callable[[Key], Tree]:
    """Remember the last few pytrees of NumPy arrays that `build` made, and their copies on an accelerator."""
    built = functools.lru_cache(_MOST_KEPT)(build)

    @functools.lru_cache(_MOST_KEPT)
    def sent(key: Key, device: jax.Device) -> Tree:
        return jax.device_put(built(key))

    @functools.wraps(build)
    def kept(key: Key) -> Tree:
        return sent(key, usable_devices()[0]) if on_accelerator() and not is_staged() else built(key)

    return kept


def lanes(devices: list[jax.Device]) -> list[jax.Device]:
    """A CPU device for each call that should be under way at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    count = max(len(devices), cores + 2)  # the spare ones keep the cores busy while other threads are in Python
    return [devices[index % len(devices)] for index in range(count)]
