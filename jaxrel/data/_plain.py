"""The quick way to a sample of positive times and events with nothing wrong: few passes to see that, and few copies.

Whatever these functions turn down goes through the full checks, which name the row.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Array, is_staged, is_traced, on_accelerator

_ALIGNMENT = 64
_LEAST_FOR_ACCELERATOR = 2**20  # times; the host checks fewer before a check could be compiled


class Ends(NamedTuple):
    lower: jax.Array
    upper: jax.Array
    kinds: frozenset[str]


def plain_on_host(time: Array, event: Array | None) -> Ends | None:
    failed = np.broadcast_to(True, time.shape) if event is None else event == 1
    failures = np.count_nonzero(failed)
    if not 0 < time.min() <= time.max() < np.inf or (event is not None and np.count_nonzero(event) != failures):
        return None
    lower, upper = _aligned_floats(time.shape), _aligned_floats(time.shape)
    with np.errstate(divide="ignore", over="ignore"):
        lower[...] = time
        np.divide(time, failed, out=upper)  # inf where the unit still runs, with no branch to mispredict
    return Ends(jax.device_put(lower), jax.device_put(upper), _kinds(failures > 0, failures < time.size))


def plain_on_accelerator(given: Mapping[str, Any]) -> Ends | None:
    """Large arrays are checked where they will be used. Those that are already there never visit the host."""
    columns = {name: column for name, column in given.items() if column is not None}
    if columns.keys() - {"event"} != {"time"} or not all(map(_travels_unchanged, columns.values())):
        return None
    time, event = columns["time"], columns.get("event")
    if time.size < _LEAST_FOR_ACCELERATOR or (event is not None and event.shape != time.shape):
        return None
    if is_staged() or not on_accelerator():
        return None
    lower, upper, flags = _checked(time, event)
    valid, any_failed, any_running = np.asarray(flags)
    return Ends(lower, upper, _kinds(any_failed, any_running)) if valid else None


def _travels_unchanged(column: Any) -> bool:
    """Whether it is a concrete array of numbers, with no mask and no digit that the device would lose."""
    if type(column) is not np.ndarray and (not isinstance(column, jax.Array) or is_traced(column)):
        return False
    dtype = column.dtype
    is_plain = isinstance(dtype, np.dtype) and dtype.kind in "fiub" and dtype.isnative and dtype.itemsize <= 8
    return is_plain and jax.dtypes.canonicalize_dtype(dtype) == dtype


@jax.jit
def _checked(time: jax.Array, event: jax.Array | None) -> tuple[jax.Array, jax.Array, jax.Array]:
    time, event = time.astype(float), jnp.ones((), bool) if event is None else event
    valid = ((time > 0) & (time < jnp.inf) & ((event == 0) | (event == 1))).all()
    return time, jnp.where(event == 1, time, jnp.inf), jnp.stack([valid, (event == 1).any(), (event == 0).any()])


def _kinds(any_failed: object, any_running: object) -> frozenset[str]:
    return frozenset(kind for kind, found in (("exact", any_failed), ("right", any_running)) if found)


def _aligned_floats(shape: tuple[int, ...]) -> np.ndarray:
    """An empty array in the caller's precision, placed where JAX can adopt it on a CPU without a copy."""
    dtype = np.dtype(jnp.result_type(float))
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)
