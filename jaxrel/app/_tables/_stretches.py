"""Rows of (start, stop]: stretches of an asset's age, each of which may end in a failure."""

from collections.abc import Sequence

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._assets import Lives, is_first, number_assets, planned_rows
from jaxrel.app._tables._cells._numbers import Numbers
from jaxrel.app._tables._ends import Ends
from jaxrel.app._tables._grid import Column, Remarks, row_list
from jaxrel.app._tables._histories import History, latest
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.numerics.internal import merged


def between_ages(
    column: Column,
    roles: dict[str, Column],
    ends: Ends,
    numbers: Numbers,
    modes: np.ndarray | None,
    marks: Sequence[Column],
    options: TableOptions,
    remarks: Remarks,
) -> Lives:
    """The lives of each asset. One begins when the asset is new, and after each failure or planned work."""
    (names, asset), since, until = number_assets(column, remarks), roles["entry"], roles["time"]
    until.require(np.isfinite(ends.lower), "the very age at the failure")
    start, stop = merged(numbers.read(since, {"": 0.0}), ends.lower)
    since.require((start >= 0) & (start <= stop), f"an age from 0 up to {until.name!r}")
    since.require((start < stop) | ~ends.failed, f"an age before the failure in {until.name!r}")
    rows = np.lexsort((stop, start, asset))
    asset, start, stop, failed = asset[rows], start[rows], stop[rows], ends.failed[rows]
    first, planned = is_first(asset), planned_rows(marks, len(rows))[rows]
    gap = np.where(first, 0.0, start - np.roll(stop, 1))
    if (wrong := (gap < 0) | ((gap > 0) & (options.gaps is None))).any():
        at = int(np.argmax(wrong))
        advice = (
            "expected rows that do not overlap. If each is a life of its own, leave out --asset"
            if gap[at] < 0
            else f"give {setting('gaps', 'idle')} if it did not age in between, or --gaps unobserved if it did"
        )
        raise InputError(
            f"{since.place(rows[at])}: asset {names[asset[at]]!r:.60} starts at {start[at]:.12g}, but row "
            f"{since.grid.rows[rows[at - 1]]} stops at {stop[at - 1]:.12g}; {advice}"
        )
    if options.gaps == "idle":
        stop = stop - ((idle := np.cumsum(gap)) - idle[latest(first)])
        start, gap = np.where(first, start, np.roll(stop, 1)), 0 * gap
    renewed = ~first & np.roll(failed | planned, 1)
    begins = first | renewed | (gap > 0)
    began, last = latest(begins), np.roll(begins, -1)
    known = np.where(first, start == 0, renewed & (gap == 0))[began]
    if (unknown := begins & ~known).any():
        remarks.doubts.append(
            f"the time since the last repair is unknown where observation begins late, on "
            f"{row_list(np.sort(since.grid.rows[rows[unknown]]))}, so lives count only from the next failure"
        )
    time = stop - start[began]
    if not (kept := last & known & (time > 0)).any():
        raise InputError(f"no asset in {column.name!r} has a life whose start and end are both known")
    remarks.facts.append(
        f"rows are stretches of age from {since.name!r} to {until.name!r}, and lives are the times between the "
        f"failures of {counted(len(names), 'asset')}, each as good as new after any repair"
    )
    history, own = History.of(rows, first, start, stop, failed, planned), rows[kept]
    return Lives(own, time[kept], failed[kept], names[asset[kept]], None if modes is None else modes[own], history)
