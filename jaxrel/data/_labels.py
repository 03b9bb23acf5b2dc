"""Labels that say which rows belong together, as the events of one unit or the units of one cluster do."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data._sample import Column
from jaxrel.numerics.internal import Array, is_traced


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


def label_codes(name: str, labels: Column, shape: tuple[int, ...]) -> Array:
    """Numbers that are equal where the labels are, in rows of this shape. The members of a batch may share them.

    Traced labels must be numbers already, and stay as they are: `ranks` counts them off.
    """
    given = jnp.asarray(labels) if is_traced(labels) else np.asarray(labels, object)
    if not given.ndim or given.shape != shape[len(shape) - given.ndim :]:
        raise ValueError(f"{name} needs one label for each of the {shape[-1]} rows, not shape {given.shape}")
    if isinstance(given, jax.Array):
        return jnp.broadcast_to(given, shape)
    flat = labels if given.ndim == 1 else np.ravel(np.asarray(labels))
    return np.broadcast_to(numbered(name, flat, given.size).reshape(given.shape), shape)


def ranks(values: Array) -> jax.Array:
    """The position of each value of a vector among its distinct values, in rising order."""
    rising, order = jax.lax.sort_key_val(jnp.asarray(values), jnp.arange(len(values)), is_stable=False)
    rises = rising[1:] != rising[:-1]
    return jnp.zeros(len(values), int).at[order[1:]].set(jnp.cumsum(rises), unique_indices=True)
