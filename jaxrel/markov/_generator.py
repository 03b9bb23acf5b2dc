"""Reading a generator matrix into states, moves and rates."""

import dataclasses
from collections.abc import Hashable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import as_float, is_traced

# Roundings allowed for each entry of a row. A looser test would pass a leak of 1e-9 beside a rate of 1e3.
_ROUNDINGS = 8


def read_generator(generator: Any, states: Iterable[Hashable] | None) -> tuple[Structure, jax.Array]:
    """The structure, with no state up, and the rate of each move. A traced matrix has no known zeros."""
    from scipy import sparse

    traced = is_traced(generator)
    matrix = as_float(generator) if traced else generator if sparse.issparse(generator) else _dense(generator)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"a generator must be a square matrix, got shape {matrix.shape}")
    size = matrix.shape[0]
    names = tuple(range(size) if states is None else states)
    if len(names) != size:
        raise ValueError(f"the generator has {size} rows, but states has {len(names)} names")
    if traced:
        sources, targets = np.nonzero(~np.eye(size, dtype=bool))
        allowed = _ROUNDINGS * jnp.finfo(matrix.dtype).eps * (matrix != 0).sum(1) * jnp.abs(jnp.diag(matrix))
        rates = matrix[sources, targets] * nan_unless(jnp.all(jnp.abs(matrix.sum(1)) <= allowed))
    else:
        entries = sparse.csr_array(matrix).tocoo()
        entries.sum_duplicates()
        _check(entries, names)
        moving = (entries.row != entries.col) & (entries.data != 0)
        sources, targets, rates = entries.row[moving], entries.col[moving], jnp.asarray(entries.data[moving], float)
    pairs = [(names[source], names[target]) for source, target in zip(sources, targets, strict=True)]
    return dataclasses.replace(Structure.from_names(pairs, names), unknown_zeros=traced), rates


def _dense(generator: Any) -> np.ndarray:
    try:
        matrix = np.asarray(generator)
    except ValueError:
        raise ValueError("a generator must be a square matrix, but its rows differ in length") from None
    if matrix.dtype.kind not in "iuf":
        raise TypeError(f"a generator must hold real numbers, got {matrix.dtype}")
    return matrix


def _check(entries: Any, names: tuple[Hashable, ...]) -> None:
    rows, columns, values = entries.row, entries.col, entries.data.astype(float)

    def row(index: int) -> str:
        return f"row {index} of the generator" + ("" if names[index] == index else f" (state {names[index]!r})")

    if (bad := ~np.isfinite(values) | ((values < 0) & (rows != columns))).any():
        first = bad.argmax()
        raise ValueError(
            f"{row(rows[first])} has {values[first]} in column {columns[first]}: entries must be finite, and >= 0 off "
            f"the diagonal"
        )
    epsilon = np.finfo(entries.dtype if entries.dtype.kind == "f" else float).eps
    allowed = _ROUNDINGS * epsilon * np.bincount(rows, minlength=len(names)) * np.abs(entries.diagonal())
    sums = np.bincount(rows, values, len(names))
    if (bad := np.abs(sums) > allowed).any():
        transposed = np.all(np.abs(np.bincount(columns, values, len(names))) <= allowed)
        hint = "its columns do, so pass its transpose" if transposed else "its diagonal must be minus the row's rates"
        raise ValueError(f"{row(bad.argmax())} sums to {sums[bad.argmax()]:.6g}, not 0: {hint}")
