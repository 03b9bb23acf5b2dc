"""XLA's arithmetic, reductions and random bits in NumPy, with XLA's answers where the two differ."""

import math
import operator
from collections.abc import Sequence

import jax
import numpy as np

from jaxrel.numerics._host._values import Aval, Operation, Rule, Value, flushed, halved, joined

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))

_OPERATORS = ("add", "sub", "mul", "neg", "abs", "eq", "ne", "lt", "le", "gt", "ge")
_FUNCTIONS = ("exp", "expm1", "log", "log1p", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "floor", "ceil")
_ELEMENTWISE: dict[str, Operation] = {
    **{name: getattr(operator, name) for name in _OPERATORS},
    **{name: getattr(np, name) for name in _FUNCTIONS},
    "add_any": operator.add,
    "and": operator.and_,
    "or": operator.or_,
    "xor": operator.xor,
    "not": operator.invert,
    "max": np.maximum,
    "min": np.minimum,
    "is_finite": np.isfinite,
    "shift_left": np.left_shift,
    "square": lambda x: x * x,
    "rsqrt": lambda x: 1 / np.sqrt(x),
    "logistic": lambda x: 1 / (1 + np.exp(-x)),
    "sign": lambda x: np.where(x == 0, x, np.sign(x)),
    "clamp": lambda least, x, most: np.minimum(np.maximum(x, least), most),
}


def _always(operation: Operation) -> Rule:
    return lambda *_: operation


def _divide(out: Aval, *_: Aval) -> Operation:
    if out.dtype.kind == "f":
        return operator.truediv
    return lambda x, y: np.where(y == 0, ~out.dtype.type(0), (x - np.fmod(x, y)) // y)


def _remainder(out: Aval, *_: Aval) -> Operation:
    return np.fmod if out.dtype.kind == "f" else lambda x, y: np.where(y == 0, x, np.fmod(x, y))


def _power(out: Aval, x: Aval, y: Aval) -> Operation | None:
    return np.power if x.dtype == y.dtype and out.dtype.kind == "f" else None


def _integer_power(out: Aval, _: Aval, *, y: int) -> Operation:
    """By squaring, so that it overflows where XLA does."""

    def raised(x: Value, power: int) -> Value:
        if power == 1:
            return x
        even = raised(x * x, power // 2)
        return x * even if power % 2 else even

    if y == 0:
        return np.ones_like
    return (lambda x: raised(x, y)) if y > 0 else lambda x: 1 / raised(x, -y)


def _shift_right(kind: str) -> Rule:
    def rule(out: Aval, *_: Aval) -> Operation:
        read_as = np.dtype(f"{kind}{out.dtype.itemsize}")
        return lambda x, y: (x.astype(read_as) >> y.astype(read_as)).astype(out.dtype)

    return rule


def _in_total_order(compare: Operation) -> Rule:
    """As for sorting, where -0 comes before 0 and NaN has a place."""

    def rule(out: Aval, x: Aval, _: Aval) -> Operation:
        whole = np.dtype(f"i{x.dtype.itemsize}")

        def rank(x: Value) -> Value:
            return np.where(np.signbit(x), x.view(whole) ^ np.iinfo(whole).max, x.view(whole))

        return (lambda x, y: compare(rank(x), rank(y))) if x.dtype.kind == "f" else compare

    return rule


def _select(out: Aval, which: Aval, *cases: Aval) -> Operation:
    if not which.shape:
        return lambda which, *cases: cases[min(max(int(which), 0), len(cases) - 1)]
    if which.dtype == bool and len(cases) == 2:
        return lambda which, no, yes: np.where(which, yes, no)
    return lambda which, *cases: np.choose(which, cases, mode="clip")


def _convert(out: Aval, x: Aval, *, new_dtype: np.dtype, weak_type: bool) -> Operation:
    if x.dtype == out.dtype:
        return lambda x: x
    if x.dtype.kind != "f" or out.dtype.kind not in "iu":
        return lambda x: x.astype(new_dtype)
    least, most = map(out.dtype.type, (np.iinfo(out.dtype).min, np.iinfo(out.dtype).max))
    return lambda x: np.where(x >= most, most, np.where(x <= least, least, np.where(x == x, x, 0).astype(new_dtype)))


def _bitcast(out: Aval, x: Aval, *, new_dtype: np.dtype) -> Operation | None:
    return (lambda x: flushed(x.view(new_dtype))) if out.shape == x.shape else None


def _reduce(function: np.ufunc) -> Rule:
    def rule(out: Aval, x: Aval, *, axes: Sequence[int]) -> Operation | None:
        over = tuple(axes)
        return (lambda x: function.reduce(x, over, out.dtype)) if x.size or function.identity is not None else None

    return rule


def _position(function: Operation) -> Rule:
    def rule(out: Aval, _: Aval, *, axes: Sequence[int], index_dtype: np.dtype) -> Operation:
        return lambda x: function(x, axes[0]).astype(index_dtype)

    return rule


def _accumulate(function: np.ufunc) -> Rule:
    def rule(out: Aval, _: Aval, *, axis: int, reverse: bool) -> Operation:
        order = (slice(None),) * axis + (slice(None, None, -1 if reverse else 1),)
        return lambda x: function.accumulate(x[order], axis, out.dtype)[order]

    return rule


def _product(
    out: Aval, left: Aval, right: Aval, *, dimension_numbers: Sequence[Sequence[Sequence[int]]], **_: object
) -> Operation | None:
    if not left.dtype == right.dtype == out.dtype:
        return None
    summed, paired = dimension_numbers

    def as_matrices(x: Aval, side: int) -> Operation:
        kept = [axis for axis in range(x.ndim) if axis not in (*summed[side], *paired[side])]
        groups = (paired[side], summed[side], kept) if side else (paired[side], kept, summed[side])
        order = [axis for group in groups for axis in group]
        shape = [math.prod(x.shape[axis] for axis in group) for group in groups]
        return lambda x: x.transpose(order).reshape(shape)

    first, second = as_matrices(left, 0), as_matrices(right, 1)
    return lambda x, y: (first(x) @ second(y)).reshape(out.shape)


def _threefry(keys: Value, counters: Value) -> Value:
    """Threefry-2x32 of Salmon et al. (2011), with its 20 rounds. Keys, counters and results are 64-bit integers."""
    (high, low), (x, y) = (np.moveaxis(halved(each), -1, 0) for each in np.broadcast_arrays(keys, counters))
    schedule = (high, low, high ^ low ^ np.uint32(0x1BD11BDA))
    x, y = x + high, y + low
    for block in range(1, 6):
        for turn in _ROTATIONS[1 - block % 2]:
            x = x + y
            y = x ^ ((y << turn) | (y >> (32 - turn)))
        x, y = x + schedule[block % 3], y + schedule[(block + 1) % 3] + block
    return joined(np.stack([x, y], axis=-1))


def _stream(out: Aval, keys: Aval, *, shape: Sequence[int]) -> Operation:
    counters = np.arange(math.prod(shape), dtype=np.uint64)
    return lambda keys: _threefry(keys[..., None], counters).reshape(out.shape)


def _bits(out: Aval, keys: Aval, *, shape: Sequence[int], bit_width: int, num_streams: int = 1) -> Operation | None:
    if isinstance(out, list):  # later versions of JAX give a result for each stream
        only = _bits(out[0], keys, shape=shape, bit_width=bit_width)
        return (lambda keys: [only(keys)]) if only and num_streams == 1 else None
    stream = _stream(out, keys, shape=shape)
    return stream if bit_width == 64 else lambda keys: np.bitwise_xor.reduce(halved(stream(keys)), -1).astype(out.dtype)


def _seed(out: Aval, seed: Aval, *, impl: object) -> Operation:
    return lambda value: value.astype(f"u{seed.dtype.itemsize}").astype(np.uint64)


def _round(out: Aval, _: Aval, *, rounding_method: jax.lax.RoundingMethod) -> Operation | None:
    return np.rint if rounding_method == jax.lax.RoundingMethod.TO_NEAREST_EVEN else None


_GATHERED = {"sum": np.add, "prod": np.multiply, "max": np.maximum, "min": np.minimum}

RULES: dict[str, Rule] = {
    **{name: _always(operation) for name, operation in _ELEMENTWISE.items()},
    **{f"reduce_{name}": _reduce(function) for name, function in _GATHERED.items()},
    **{f"cum{name}": _accumulate(function) for name, function in _GATHERED.items()},
    "reduce_and": _reduce(np.bitwise_and),
    "reduce_or": _reduce(np.bitwise_or),
    "argmax": _position(np.argmax),
    "argmin": _position(np.argmin),
    "div": _divide,
    "rem": _remainder,
    "pow": _power,
    "integer_pow": _integer_power,
    "round": _round,
    "shift_right_arithmetic": _shift_right("i"),
    "shift_right_logical": _shift_right("u"),
    "lt_to": _in_total_order(operator.lt),
    "le_to": _in_total_order(operator.le),
    "select_n": _select,
    "convert_element_type": _convert,
    "bitcast_convert_type": _bitcast,
    "dot_general": _product,
    "random_seed": _seed,
    "random_wrap": lambda *_, impl: joined,
    "random_unwrap": _always(halved),
    "random_split": _stream,
    "random_fold_in": _always(lambda keys, data: _threefry(keys, data.astype(np.uint64))),
    "random_bits": _bits,
}
