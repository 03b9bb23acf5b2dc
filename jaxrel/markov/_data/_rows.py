"""Rows of (unit, time, state), checked and paired into the intervals between a unit's successive rows."""

from collections.abc import Hashable, Iterable
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from jaxrel.markov._structure import Name, StateStructure, position_of
from jaxrel.numerics.internal import refuse_dates

Column = Iterable[object]


@runtime_checkable
class _HasList(Protocol):
    """An array or a column of a table, whose items are not plain Python values."""

    def tolist(self) -> list[Name]: ...


class Intervals(NamedTuple):
    row: np.ndarray  # the row that ends each interval
    source: np.ndarray
    target: np.ndarray
    length: np.ndarray
    pattern: np.ndarray  # which of `covariates` holds during it
    covariates: np.ndarray | None  # the distinct ones
    units: list[Hashable]  # by row

    def owners(self) -> tuple[np.ndarray, int]:
        """The unit of each interval, numbered in the order of first mention, and the number of units."""
        number = {name: position for position, name in enumerate(dict.fromkeys(self.units))}
        return np.array([number[self.units[row]] for row in self.row]), len(number)

    def reject(self, bad: np.ndarray, structure: StateStructure, reason: str) -> None:
        """Raise for the first bad interval. `reason` has places for its source and target."""
        if bad.any():
            first = np.flatnonzero(bad)[np.argmin(self.row[bad])]
            cause = reason.format(structure.states[self.source[first]], structure.states[self.target[first]])
            raise ValueError(f"{_place(self.row[first], self.units)}: {cause}")


def _place(row: int, units: list[Hashable]) -> str:
    return f"row {row} (unit {units[row]!r})"


def _column(values: Iterable[Name]) -> list[Name]:
    return values.tolist() if isinstance(values, _HasList) else list(values)


def _numbers(values: Column, name: str, units: list[Hashable]) -> np.ndarray:
    refuse_dates(values, name)
    rows = _column(values)
    refuse_dates(rows, name)  # those of an iterator show only now
    if len(rows) != len(units):
        raise ValueError(f"{name} has {len(rows)} rows, but unit has {len(units)}")
    for row, value in enumerate(rows):
        try:
            finite = np.isfinite(np.asarray(value, float)).all()
        except (TypeError, ValueError):
            finite = False
        if not finite:
            raise ValueError(f"{_place(row, units)}: {name} must be finite, got {value!r}")
    return np.array(rows, float)


def intervals(
    structure: StateStructure,
    unit: Iterable[Hashable],
    time: Column,
    state: Iterable[Hashable],
    covariates: Column | None,
) -> Intervals:
    """Rows are counted from 0. Units may be interleaved, but the rows of each must be in order of time."""
    units, names = _column(unit), _column(state)
    times = _numbers(time, "time", units)
    if len(names) != len(units) or times.ndim != 1:
        raise ValueError(
            f"unit, time and state must be columns of one length: {len(units)}, {times.shape}, {len(names)}"
        )
    states = np.array([position_of(structure, name, _place(row, units)) for row, name in enumerate(names)], int)
    latest: dict[Hashable, int] = {}
    pairs = []
    for row, name in enumerate(units):
        if name is None or (isinstance(name, float) and np.isnan(name)):
            raise ValueError(f"row {row}: the unit is missing")
        if (before := latest.get(name)) is not None:
            if times[row] < times[before]:
                raise ValueError(
                    f"{_place(row, units)}: times are out of order, {times[row]} after {times[before]} in row {before}"
                )
            pairs.append((before, row))
        latest[name] = row
    if not pairs:
        raise ValueError("no unit has two rows, so the data say nothing about the rates")
    start, end = np.array(pairs).T
    distinct, pattern = None, np.zeros(len(pairs), int)
    if covariates is not None:
        values = _numbers(np.asarray(covariates), "covariates", units)
        distinct, pattern = np.unique(values[start], axis=0, return_inverse=True)
    return Intervals(end, states[start], states[end], times[end] - times[start], pattern.ravel(), distinct, units)
