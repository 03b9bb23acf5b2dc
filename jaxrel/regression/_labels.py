"""Rows that belong together, as the events of one unit or the units of one cluster do."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.data.internal import Column
from jaxrel.numerics.internal import is_traced

Data = TypeVar("Data", bound=Observations)


def refuse_missing(what: str, labels: Column) -> None:
    given = np.asarray(labels, object)
    absent = np.asarray(labels.isna()) if hasattr(labels, "isna") else (given != given) | (given == np.array(None))
    if absent.any():
        raise ValueError(f"row {np.argwhere(absent)[0, -1]}: {what} is missing (rows count from 0)")


def numbered(name: str, labels: Column, rows: int) -> np.ndarray:
    """The position of each row's label among the sorted labels."""
    if is_traced(labels):
        raise TypeError(f"the labels in {name} fix the shapes of arrays, so they cannot be traced: close over them")
    given = np.asarray(labels, dtype=object)
    if given.shape != (rows,):
        raise ValueError(f"{name} needs one label for each of the {rows} rows, not shape {given.shape}")
    refuse_missing(f"the label in {name}", labels)
    try:
        return np.unique(np.asarray(labels), return_inverse=True)[1]
    except TypeError:
        raise ValueError(f"the labels in {name} must be all numbers or all text") from None


def standard_size(size: int, least: int) -> int:
    """The next of a few sizes, so that nearby ones share a compilation."""
    return max(least, 1 << (size - 1).bit_length())


def require_several(what: str, data: Data, resampled: Data) -> Data:
    """`resampled`, unless there is only one thing to draw, which would give an interval of no width."""
    if data.count.shape[-1] == 1 and not is_traced(data) and float(np.asarray(data.count)[0]) < 2:
        raise ValueError(f"the bootstrap resamples {what}, and there is only one: pass scheme= to simulate instead")
    return resampled.with_count(jnp.where(data.count.sum() < 2, jnp.nan, resampled.count))
