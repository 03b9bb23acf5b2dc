"""Rows of (unit, time, state), checked and sorted into the history of each unit."""

from collections import OrderedDict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax
import numpy as np

from jaxrel.markov._structure import Name, StateStructure, position_of
from jaxrel.numerics.internal import Array, PyTree, is_traced, refuse_dates

Column = Iterable[object]
Covariates = Any  # a column of numbers or of vectors, such as a frame, or a dict of named ones
_TRACED = "the rows fix the shapes of arrays, so they cannot be traced: read them outside jit"


@runtime_checkable
class _HasList(Protocol):
    """An array or a column of a table, whose items are not plain Python values."""

    def tolist(self) -> list[Name]: ...


class Rows(NamedTuple):
    """The rows of one unit after another. Each but a unit's first ends an interval."""

    row: np.ndarray  # its place among those given
    unit: np.ndarray  # numbered in the order of first mention
    time: np.ndarray
    state: np.ndarray
    values: PyTree  # the covariates
    labels: list[Hashable]
    weight: np.ndarray  # the count of each unit

    @property
    def ends(self) -> np.ndarray:
        """The rows that end an interval."""
        return np.flatnonzero(self.unit[1:] == self.unit[:-1]) + 1

    def intervals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The source, the target and the length of each."""
        ends = self.ends
        return self.state[ends - 1], self.state[ends], self.time[ends] - self.time[ends - 1]

    def patterns(self) -> tuple[PyTree, np.ndarray]:
        """The distinct covariates, and which of them holds during each interval."""
        starts = self.ends - 1
        if self.values is None:
            return None, np.zeros(len(starts), int)
        parts = (part for leaf in jax.tree.leaves(self.values) for part in leaf[starts].reshape(len(starts), -1).T)
        chosen, pattern = distinct(*parts)
        return jax.tree.map(lambda leaf: leaf[starts[chosen]], self.values), pattern

    def reject(self, bad: np.ndarray, structure: StateStructure, reason: str) -> None:
        """Raise for the first bad interval. `reason` has places for its source and target."""
        if bad.any():
            end = self.ends[bad][np.argmin(self.row[self.ends[bad]])]
            cause = reason.format(structure.states[self.state[end - 1]], structure.states[self.state[end]])
            raise ValueError(f"{place(self.row[end], self.labels[self.unit[end]])}: {cause}")


def distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A row for each distinct combination of these columns, in ascending order, and which of those each row has."""
    order = np.lexsort(columns[::-1])
    new = np.append(True, np.any([column[order[1:]] != column[order[:-1]] for column in columns], axis=0))
    kind = np.empty_like(order)
    kind[order] = np.cumsum(new) - 1
    return order[new], kind


def place(row: int | np.integer, label: Hashable) -> str:
    return f"row {row} (unit {label!r})"


def _is_tracer(column: object) -> bool:
    """Unlike `is_traced`, it may be asked of any iterable."""
    return isinstance(column, jax.core.Tracer)


def _column(values: Iterable[Name]) -> list[Name]:
    return values.tolist() if isinstance(values, _HasList) else list(values)


def _numbers(values: Any, name: str, units: list[Hashable]) -> Array:
    """Floats, or integers if all are given as such and fit those of JAX."""
    refuse_dates(values, name)
    rows: Any = values if _is_tracer(values) or isinstance(values, np.ndarray) else _column(values)
    refuse_dates(rows, name)  # those of an iterator show only now
    if len(rows) != len(units):
        raise ValueError(f"{name} has {len(rows)} rows, but unit has {len(units)}")
    if _is_tracer(rows):
        return rows
    if not _are_finite(rows):
        for row, value in enumerate(_column(rows)):
            if not _are_finite(value):
                advice = ": code categories as numbers, such as those of `indicators`" * isinstance(value, str)
                raise ValueError(f"{place(row, units[row])}: {name} must be finite, got {value!r}{advice}")
    given, floats = np.asarray(rows), np.array(rows, float)
    whole = given.dtype.kind in "iu" and (np.abs(floats) < np.iinfo(jax.dtypes.canonicalize_dtype(int)).max).all()
    return given.astype(int) if whole else floats


def _are_finite(values: Any) -> bool:
    try:
        return bool(np.isfinite(np.asarray(values, float)).all()) and not np.ma.is_masked(values)
    except (TypeError, ValueError):
        return False


def read_covariates(given: Covariates, units: list[Hashable]) -> PyTree:
    """An array with a row for each of `units`, or a dict of such arrays in the order given."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        if not all(isinstance(name, str) for name in given):
            raise TypeError(f"the names of covariates must be strings, not {list(given)}")
        return OrderedDict((name, _numbers(given[name], f"the covariate {name}", units)) for name in given) or None
    return _numbers(given if _is_tracer(given) else np.asanyarray(given), "covariates", units)


def frame_names(given: Covariates) -> tuple[str, ...]:
    """The names of a frame's columns, if they are distinct texts."""
    names = tuple(getattr(given, "columns", ()))
    return names if all(isinstance(name, str) for name in names) and len(set(names)) == len(names) else ()


def read_rows(
    structure: StateStructure,
    unit: Iterable[Hashable],
    time: Column,
    state: Iterable[Hashable],
    covariates: Covariates,
    count: Column | None,
) -> Rows:
    """Rows are counted from 0. Units may be interleaved, but the rows of each must be in order of time."""
    if any(map(_is_tracer, (unit, time, state, count))):
        raise TypeError(_TRACED)
    units, names = _column(unit), _column(state)
    times = np.asarray(_numbers(time, "time", units), float)
    if len(names) != len(units) or times.ndim != 1:
        raise ValueError(
            f"unit, time and state must be columns of one length: {len(units)}, {times.shape}, {len(names)}"
        )
    known = {name: position for position, name in enumerate(structure.states)}
    states = np.array([known.get(name, -1) if isinstance(name, Hashable) else -1 for name in names], int)
    for row in np.flatnonzero(states < 0):
        position_of(structure, names[row], place(row, units[row]))
    number: dict[Hashable, int] = {}
    owner = np.array([number.setdefault(name, len(number)) for name in units], int)
    for name, position in number.items():
        if name is None or (isinstance(name, float) and np.isnan(name)) or repr(name) in ("<NA>", "NaT"):
            raise ValueError(f"row {np.argmax(owner == position)}: the unit is missing")
    order = np.argsort(owner, kind="stable")
    same = owner[order[1:]] == owner[order[:-1]]
    before, after = order[:-1][same], order[1:][same]
    for pair in sorted(np.flatnonzero(times[after] < times[before]), key=after.__getitem__):
        row, last = after[pair], before[pair]
        raise ValueError(
            f"{place(row, units[row])}: times are out of order, {times[row]} after {times[last]} in row {last}"
        )
    if not same.any():
        raise ValueError("no unit has two rows, so the data say nothing about the rates")
    counts = np.ones(len(units)) if count is None else np.asarray(_numbers(count, "count", units), float)
    weights = counts[order[np.append(True, ~same)]]
    for row in np.flatnonzero((counts < 0) | (counts != weights[owner])):
        raise ValueError(f"{place(row, units[row])}: count must be 0 or more, and the same on all rows of a unit")
    values = jax.tree.map(lambda leaf: leaf[order], read_covariates(covariates, units))
    if is_traced(values):
        raise TypeError(_TRACED)
    return Rows(order, owner[order], times[order], states[order], values, list(number), weights)
