"""JAX's arrays as NumPy holds them. A random key is one 64-bit integer, so that it is sliced like any number."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import numpy as np

Value: TypeAlias = Any  # a NumPy array or scalar, of exactly the shape and type that the program declares
Aval: TypeAlias = Any  # what a jaxpr declares of a value: its `shape`, `size`, `ndim` and `dtype`
Operation: TypeAlias = Callable[..., Value]
# From the declared result, the declared operands and a primitive's parameters: the same in NumPy, or None.
Rule: TypeAlias = Callable[..., Operation | None]

_PLAIN = frozenset(
    [*map(np.dtype, ["?", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8", "c8", "c16"]), jax.dtypes.float0]
)
_TINY = {np.dtype(kind): np.finfo(kind).tiny for kind in (np.float32, np.float64)}


class UnsuitedError(Exception):
    """The program must be compiled: it does what NumPy cannot, or it has run for as long as compiling would take."""


def is_key(aval: Aval) -> bool:
    return not isinstance(aval.dtype, np.dtype)


def host_type(aval: Aval) -> np.dtype:
    if not is_key(aval) and aval.dtype in _PLAIN:
        return aval.dtype
    if str(aval.dtype) == "key<fry>" and jax.threefry_partitionable.value:
        return np.dtype(np.uint64)
    raise UnsuitedError(aval.dtype)


def joined(words: Value) -> Value:
    """Pairs of 32-bit words, along the last axis, as 64-bit integers."""
    return (words[..., 0].astype(np.uint64) << np.uint64(32)) | words[..., 1]


def halved(keys: Value) -> Value:
    return np.stack([keys >> np.uint64(32), keys], axis=-1).astype(np.uint32)


def to_host(array: Any, aval: Aval) -> Value:
    kind = host_type(aval)
    if isinstance(array, jax.Array) and (array.committed or not array.is_fully_addressable):
        raise UnsuitedError("the caller has chosen a device")
    return (joined(np.asarray(jax.random.key_data(array))) if is_key(aval) else np.asarray(array, kind))[()]


def to_jax(value: Value, aval: Aval) -> jax.Array:
    if value.shape != aval.shape or value.dtype != host_type(aval):
        raise UnsuitedError(f"{aval} came out as {value.dtype}{value.shape}")
    if is_key(aval):
        return jax.random.wrap_key_data(jax.device_put(halved(value)), impl="threefry2x32")
    if aval.weak_type and not aval.shape and value.dtype == jax.dtypes.canonicalize_dtype(type(value.item())):
        return jax.device_put(value.item())
    return jax.device_put(np.array(value))  # a copy, since it may be a view of an array that the caller will change


def flushed(value: Value) -> Value:
    """With subnormal numbers as 0, as in XLA on a CPU."""
    tiny = _TINY.get(value.dtype)
    return value if tiny is None else np.where(np.abs(value) < tiny, value * 0, value)
