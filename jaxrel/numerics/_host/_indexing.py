"""XLA's operations that only move numbers, in NumPy. No operand is ever changed, so a result may be a view."""

import itertools
import math
import operator
from collections.abc import Sequence

import numpy as np
from jax.lax import GatherDimensionNumbers, GatherScatterMode, ScatterDimensionNumbers

from jaxrel.numerics._host._values import Aval, Operation, Rule, Value, host_type, is_key

Sizes = Sequence[int]


def _broadcast(out: Aval, x: Aval, *, shape: Sizes, broadcast_dimensions: Sizes) -> Operation | None:
    if list(broadcast_dimensions) != sorted(broadcast_dimensions):
        return None
    if out.size == x.size:
        return operator.methodcaller("reshape", shape)
    sizes = dict(zip(broadcast_dimensions, x.shape, strict=True))
    aligned, kind = [sizes.get(axis, 1) for axis in range(len(shape))], host_type(out)

    def broadcast(x: Value) -> Value:
        result = np.empty(shape, kind)  # for small arrays this is several times as fast as `broadcast_to`
        result[...] = x.reshape(aligned) if x.ndim else x
        return result

    return broadcast


def _reshape(out: Aval, _: Aval, *, new_sizes: Sizes, dimensions: Sizes | None = None) -> Operation:
    if dimensions is not None:
        return lambda x: x.transpose(dimensions).reshape(new_sizes)
    # Arithmetic on a scalar is ten times as fast as on an array without axes.
    return operator.methodcaller("reshape", new_sizes) if new_sizes else lambda x: x.reshape(())[()]


def _slice(
    out: Aval, x: Aval, *, start_indices: Sizes, limit_indices: Sizes, strides: Sizes | None = None
) -> Operation:
    return operator.itemgetter(tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim)))


def _split(outs: Sequence[Aval], _: Aval, *, sizes: Sizes, axis: int) -> Operation:
    ends = itertools.pairwise(itertools.accumulate(sizes, initial=0))
    parts = [(slice(None),) * axis + (slice(*pair),) for pair in ends]
    return lambda x: [x[part] for part in parts]


def _pad(out: Aval, x: Aval, _: Aval, *, padding_config: Sequence[Sizes]) -> Operation:
    wide, placed, cropped = [], [], []
    for size, total, (low, high, between) in zip(x.shape, out.shape, padding_config, strict=True):
        wide.append(total - min(low, 0) - min(high, 0))
        placed.append(slice(max(low, 0), max(low, 0) + size * (between + 1), between + 1))
        cropped.append(slice(-min(low, 0), total - min(low, 0)))

    def pad(x: Value, filler: Value) -> Value:
        result = np.full(wide, filler)
        result[tuple(placed)] = x
        return result[tuple(cropped)]

    return pad


def _along(axis: int, values: Value, rank: int) -> Value:
    return values.reshape([-1 if each == axis else 1 for each in range(rank)])


def _iota(out: Aval, *, dtype: np.dtype, shape: Sizes, dimension: int) -> Operation:
    return lambda: np.broadcast_to(_along(dimension, np.arange(shape[dimension]).astype(dtype), len(shape)), shape)


def _window(shape: Sizes, sizes: Sizes, starts: Sequence[Value]) -> tuple[slice, ...]:
    """A window that would cross an edge is moved inside."""
    firsts = (min(max(int(start), 0), whole - size) for start, whole, size in zip(starts, shape, sizes, strict=True))
    return tuple(slice(first, first + size) for first, size in zip(firsts, sizes, strict=True))


def _update_window(x: Value, update: Value, *starts: Value) -> Value:
    result = np.array(x)
    result[_window(x.shape, update.shape, starts)] = update
    return result


def _places(
    whole: Aval,
    windows: Aval,
    indices: Aval,
    inner: Sizes,
    collapsed: Sizes,
    indexed: Sizes,
    paired: Sizes,
    paired_with: Sizes,
) -> Operation:
    """From the indices of a gather or scatter: the flat place in `whole` of each element of `windows`.

    With it comes whether the element's window lies inside. One that does not is moved inside. The last five arguments
    are the fields of the dimension numbers, in their order.
    """
    rank, strides = windows.ndim, [math.prod(whole.shape[axis + 1 :]) for axis in range(whole.ndim)]
    outer = [axis for axis in range(rank) if axis not in inner]
    spanned = dict(zip((axis for axis in range(whole.ndim) if axis not in (*collapsed, *paired)), inner, strict=True))
    counted = spanned | {axis: outer[other] for axis, other in zip(paired, paired_with, strict=True)}
    offsets = np.zeros(windows.shape, int)
    for axis, own in counted.items():
        offsets += _along(own, np.arange(windows.shape[own]), rank) * strides[axis]
    last = np.array([whole.shape[axis] - (windows.shape[spanned[axis]] if axis in spanned else 1) for axis in indexed])
    steps = np.array([strides[axis] for axis in indexed], int)
    aligned = [1 if axis in inner else windows.shape[axis] for axis in range(rank)] + [indices.shape[-1]]

    def places(starts: Value) -> tuple[Value, Value]:
        starts = starts.reshape(aligned).astype(int)
        moved = np.minimum(np.maximum(starts, 0), last.astype(int))
        return offsets + moved @ steps, np.logical_and.reduce(moved == starts, axis=-1)

    return places


def _gather(
    out: Aval,
    x: Aval,
    indices: Aval,
    *,
    dimension_numbers: GatherDimensionNumbers,
    mode: GatherScatterMode,
    fill_value: float | None = None,
    **_: object,
) -> Operation | None:
    places = _places(x, out, indices, *dimension_numbers)
    if mode in (GatherScatterMode.CLIP, GatherScatterMode.PROMISE_IN_BOUNDS):
        return lambda x, starts: x.take(places(starts)[0])
    if mode != GatherScatterMode.FILL_OR_DROP or is_key(x):
        return None
    filler = np.array(fill_value, out.dtype)

    def gather(x: Value, starts: Value) -> Value:
        where, inside = places(starts)
        return np.where(inside, x.take(where), filler)

    return gather


def _scatter(combine: Operation) -> Rule:
    def rule(
        out: Aval,
        x: Aval,
        indices: Aval,
        updates: Aval,
        *,
        dimension_numbers: ScatterDimensionNumbers,
        mode: GatherScatterMode,
        update_jaxpr: object = None,
        **_: object,
    ) -> Operation | None:
        if combine is operator.setitem and update_jaxpr is not None:
            return None  # `at[].apply`
        places = _places(x, updates, indices, *dimension_numbers)

        def scatter(x: Value, starts: Value, values: Value) -> Value:
            (where, inside), result = places(starts), x.flatten()
            if mode != GatherScatterMode.CLIP and not inside.all():
                kept = np.broadcast_to(inside, updates.shape)
                where, values = where[kept], values[kept]
            combine(result, where.ravel(), values.ravel())
            return result.reshape(out.shape)

        return scatter

    return rule


RULES: dict[str, Rule] = {
    "broadcast_in_dim": _broadcast,
    "reshape": _reshape,
    "squeeze": lambda out, x, *, dimensions: _reshape(out, x, new_sizes=out.shape),
    "transpose": lambda *_, permutation: operator.methodcaller("transpose", permutation),
    "rev": lambda *_, dimensions: lambda x: np.flip(x, dimensions),
    "slice": _slice,
    "split": _split,
    "unstack": lambda *_, axis: lambda x: list(np.moveaxis(x, axis, 0)),
    "concatenate": lambda *_, dimension: lambda *parts: np.concatenate(parts, dimension),
    "stack": lambda *_, axis: lambda *parts: np.stack(parts, axis),
    "tile": lambda *_, reps: lambda x: np.tile(x, reps),
    "pad": _pad,
    "iota": _iota,
    "dynamic_slice": lambda *_, slice_sizes: lambda x, *starts: x[_window(x.shape, slice_sizes, starts)],
    "dynamic_update_slice": lambda *_: _update_window,
    "gather": _gather,
    "scatter": _scatter(operator.setitem),
    "scatter-add": _scatter(np.add.at),
    "scatter-sub": _scatter(np.subtract.at),
    "scatter-mul": _scatter(np.multiply.at),
    "scatter-min": _scatter(np.minimum.at),
    "scatter-max": _scatter(np.maximum.at),
}
