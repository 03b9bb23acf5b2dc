"""Data whose rows belong together in units or clusters: their padding, and what the bootstrap needs of them."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.numerics.internal import is_traced

Data = TypeVar("Data", bound=Observations)


def members_of(owner: jax.Array, units: int, index: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The units that `index` selects, their rows in that order, and the new position of the unit of each such row."""
    if is_traced(owner, index):
        raise TypeError("units differ in their number of rows, so they cannot be selected under jit: use with_count")
    chosen = np.atleast_1d(np.arange(units)[np.asarray(index) if np.ndim(index) else index])
    sizes = np.bincount(np.asarray(owner), minlength=units)
    new = np.repeat(np.arange(len(chosen)), sizes[chosen])
    within = np.arange(len(new)) - (np.cumsum(sizes[chosen]) - sizes[chosen])[new]
    return chosen, np.argsort(np.asarray(owner), kind="stable")[(np.cumsum(sizes) - sizes)[chosen][new] + within], new


def standard_size(size: int, least: int) -> int:
    """The next of a few sizes, so that nearby ones share a compilation."""
    return max(least, 1 << (size - 1).bit_length())


def require_several(what: str, data: Data, resampled: Data) -> Data:
    """`resampled`, unless there is only one thing to draw, which would give an interval of no width."""
    if data.count.shape[-1] == 1 and not is_traced(data) and float(np.asarray(data.count)[0]) < 2:
        raise ValueError(f"the bootstrap resamples {what}, and there is only one: pass scheme= to simulate instead")
    return resampled.with_count(jnp.where(data.count.sum() < 2, jnp.nan, resampled.count))
