"""Turning a user's columns into arrays, and naming the row that is wrong."""

import functools
import operator
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Array, is_traced, snapped, spread_of_ages

MOST_CAUSES = 24  # a set of causes is kept as the bits of a float, and float32 has this many


def columns_of(given: Mapping[str, object]) -> tuple[ModuleType, dict[str, Array]]:
    """The array module that suits the columns, and those that were given as float arrays of one shape."""
    given = {name: column for name, column in given.items() if column is not None}
    xp = jnp if is_traced(given) else np
    columns = {name: numeric_column(xp, name, column) for name, column in given.items()}
    shape = max((column.shape for name, column in columns.items() if name != "cause"), key=len)
    if not shape:
        raise ValueError("a sample needs an array of rows, not a single number")
    if 0 in shape:
        raise ValueError("the sample is empty")
    if "cause" in columns:
        columns["causes"] = _cause_bits(xp, columns.pop("cause"), len(shape))
    for name, column in columns.items():
        # A number, or one set of rows for a whole batch, is shared. A length of 1 is more likely a slip.
        if column.shape != shape[len(shape) - column.ndim :]:
            lengths = ", ".join(f"{other} {array.shape}" for other, array in columns.items() if array.ndim)
            first = f": row {min(column.shape[0], shape[0])} is incomplete" if len(shape) == 1 else ""
            raise ValueError(f"the length of {name} differs from the rest ({lengths}){first}")
    return xp, {name: xp.broadcast_to(column, shape) for name, column in columns.items()}


def numeric_column(xp: ModuleType, name: str, column: Any) -> Array:
    if is_traced(column):
        return jnp.asarray(column, float)
    if np.ma.is_masked(column):
        raise ValueError(f"row {np.argmax(np.ma.getmaskarray(column))}: {name} is masked")
    try:
        array = np.asarray(column)
        if array.dtype == object and hasattr(column, "isna"):  # pandas' NA is no float, and NaN gets its row named
            array = np.where(np.asarray(column.isna()), np.nan, array)
        if array.dtype.kind in "mMc":
            raise TypeError(f"it holds {array.dtype}, so convert it to a number of hours, days or cycles")
        if name == "event" and array.dtype.kind in "US" and not all(map(str.isdigit, array.astype(str).ravel())):
            raise TypeError("write 1 for failed and 0 for still running, or read the table with app.read_lifetimes")
        only_compared = name == "event" and array.dtype.kind in "biu"  # so a large batch is spared a copy
        return xp.asarray(array if only_compared else array.astype(float, copy=False))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers with rows of equal length: {error}") from None


def with_exact_ties(xp: ModuleType, columns: dict[str, Array], *ends: str) -> dict[str, Array]:
    """The columns with the ages of each row made equal where they differ only by rounding. `ends` names the times."""
    names = [*ends, *(name for name in ("entry", "cutoff") if name in columns)]
    if len(names) == 1:
        return columns
    used = columns["count"] != 0 if "count" in columns else True
    spread = spread_of_ages(xp.concatenate([xp.where(used, columns[name], 0.0) for name in ends], axis=-1))
    columns = dict(columns)
    for position, name in enumerate(names):
        for end in ends[:position]:
            columns[name] = snapped(columns[name], columns[end], spread)
    return columns


def _cause_bits(xp: ModuleType, cause: Array, axes: int) -> Array:
    """Bit j says that component j may be the cause, 0 that nothing is known, and NaN that the entry is invalid."""
    if cause.ndim <= axes:
        valid = (cause == xp.floor(cause)) & (cause >= -1) & (cause < MOST_CAUSES)
        power = 1 << xp.where(valid & (cause >= 0), cause, 0).astype("int32")
        return xp.where(valid, xp.where(cause < 0, 0.0, power), np.nan)
    if cause.ndim > axes + 1 or cause.shape[-1] > MOST_CAUSES:
        raise ValueError(f"cause needs a flag for each of at most {MOST_CAUSES} components, not shape {cause.shape}")
    bits = xp.sum(cause * 2.0 ** np.arange(cause.shape[-1]), axis=-1)
    return xp.where(((cause == 0) | (cause == 1)).all(axis=-1), bits, np.nan)


def cause_column(bits: jax.Array) -> jax.Array:
    """The inverse of `_cause_bits`: indices, unless the bits are traced or some row has several."""
    xp = jnp if is_traced(bits) else np
    whole = xp.asarray(bits).astype("int32")
    width = MOST_CAUSES if xp is jnp else max(int(whole.max()).bit_length(), 1)
    flags = xp.stack([whole >> place & 1 == 1 for place in range(width)], axis=-1)
    if xp is jnp or flags.sum(axis=-1).max() > 1:
        return jnp.asarray(flags)
    return jnp.asarray(np.where(whole == 0, -1, flags.argmax(axis=-1)))


def refuse_bad_rows(rules: Mapping[str, Array], used: Array | bool, shown: Mapping[str, Array]) -> Array | None:
    """Raise for the first used row that breaks a rule. Traced rows cannot raise, so their mask is returned."""
    if is_traced(rules, used, shown):
        return functools.reduce(operator.or_, rules.values()) & used
    for problem, broken in rules.items():
        if np.any(broken) and np.any(broken := np.asarray(broken & used)):
            *member, row = index = tuple(map(int, np.unravel_index(np.argmax(broken), broken.shape)))
            place = f"row {row}" + (f" of sample {', '.join(map(str, member))}" if member else "")
            values = ", ".join(f"{name} {float(column[index]):g}" for name, column in shown.items() if name != "causes")
            others = f"; {broken.sum() - 1} more rows have this fault" if broken.sum() > 1 else ""
            raise ValueError(f"{place}: {problem} ({values}; rows count from 0{others})")
    return None
