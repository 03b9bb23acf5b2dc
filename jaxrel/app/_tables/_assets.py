"""Work orders: rows that repeat an asset, whose lives are the times between its failures."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._cells._dates import in_seconds
from jaxrel.app._tables._cells._marks import read_labels
from jaxrel.app._tables._cells._numbers import SECONDS
from jaxrel.app._tables._ends import Ends
from jaxrel.app._tables._grid import Column, Remarks, quoted, row_list
from jaxrel.app._tables._histories import History
from jaxrel.app._tables._modes import UNKNOWN
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._repairs import is_repair
from jaxrel.app._tables._roles import holds_dates
from jaxrel.app._tables._words import METER, MISSING, PLANNED, folded, mark_of, words

SINCE_REPAIR = re.compile(r"\b(between|m?tbf|ttf|to fail\w*|since (last|previous|repair|overhaul)|tso|life(time)?)\b")


@dataclasses.dataclass(frozen=True)
class Lives:
    """Lives in the order of their assets and then of time. `rows` holds the row that ends each, or else the last."""

    rows: np.ndarray
    time: np.ndarray
    failed: np.ndarray
    assets: np.ndarray
    modes: np.ndarray | None
    history: History

    def histories(self) -> dict[str, np.ndarray]:
        """The keywords of `EventHistories.from_rows`: the age of each asset at its failures, and when last seen."""
        first = is_first(self.assets)
        age = _ages(self.time, first)
        kept = self.failed | np.roll(first, -1)
        return {"unit": self.assets[kept], "time": age[kept], "event": self.failed[kept].astype(int)}


def _ages(time: np.ndarray, first: np.ndarray) -> np.ndarray:
    return np.concatenate([np.cumsum(own) for own in np.split(time, np.flatnonzero(first)[1:])])


@dataclasses.dataclass(frozen=True)
class _Events:
    """Rows in the order of their assets and then of time. `start` is NaN where nothing gives it."""

    row: np.ndarray
    asset: np.ndarray
    start: np.ndarray
    end: np.ndarray
    failed: np.ndarray
    running: np.ndarray

    def __getitem__(self, which: np.ndarray) -> "_Events":
        return _Events(*(column[which] for column in vars(self).values()))

    @property
    def first(self) -> np.ndarray:
        return is_first(self.asset)

    @property
    def goes_on(self) -> np.ndarray:
        """Whether a row repeats the start of the one before it, so that its own life began when that one ended."""
        before = np.roll(self.start, 1)
        return ~self.first & ((self.start == before) | (np.isnan(self.start) & np.isnan(before)))


def is_first(assets: np.ndarray) -> np.ndarray:
    """Which of some sorted rows are the first of their asset."""
    return np.append(True, assets[1:] != assets[:-1])


def check_roles(roles: dict[str, Column], options: TableOptions) -> None:
    """Refuse columns that have no meaning in the history of an asset."""
    flag = setting("asset")
    if "lower" in roles:
        raise InputError(f"{flag} needs the date or the meter reading of each failure, and not intervals")
    for role, meaning in (("count", "a number of units"), ("entry", "an entry age")):
        if role in roles and ("time" not in roles if role == "entry" else roles[role].distinct != ["1"]):
            name = repr(roles[role].name)
            raise InputError(f"with {flag} a row is one event, so {name} cannot be {meaning}; give --ignore {name}")
    if options.gaps is not None and "entry" not in roles:
        raise InputError(f"{setting('gaps')} is only for rows of (start, stop] that hold ages")
    if "time" not in roles:
        return
    time = roles["time"]
    if is_repair(time) or SINCE_REPAIR.search(words(time.header)):
        raise InputError(
            f"{flag} takes the differences of an asset's meter readings, but by its header {time.name!r} already holds "
            "times of their own. If so, leave --asset out; if they do add up, call the column 'Meter'"
        )
    if options.as_of is not None:
        raise InputError(
            f"{setting('as_of')} is a date, but {time.name!r} holds meter readings; leave it out, and give each asset "
            "a last row with its present reading, marked as suspended"
        )


def check_kinds_of_work(unread: Sequence[Column]) -> None:
    """With no status every order counts as a failure, which planned work is not."""
    for column in unread:
        if len(column.distinct) <= 20 and (cell := next(filter(_is_planned, column.distinct), None)):
            raise InputError(
                f"{column.place_of(cell)}: {cell!r:.60} may be work that was no failure. If it renews the asset, give "
                f"{setting('suspended', repr(cell))}; if every row is a failure, --ignore {column.name!r}"
            )


def _is_planned(cell: str) -> bool:
    return bool(PLANNED.search(mark_of(cell)))


def planned_rows(marks: Sequence[Column], rows: int) -> np.ndarray:
    """The rows on which any of these columns tells of planned work."""
    return sum((own.where(_is_planned) for own in marks), np.zeros(rows)) > 0


def between_failures(
    column: Column,
    roles: dict[str, Column],
    ends: Ends,
    modes: np.ndarray | None,
    marks: Sequence[Column],
    options: TableOptions,
    remarks: Remarks,
) -> Lives:
    """The lives of each asset, renewed at each row. `marks` are the columns that may tell of planned work."""
    names, asset = number_assets(column, remarks)
    spans, timed = ends.spans, roles.get("time") or roles["end"]
    if spans is None:
        timed.require(np.isfinite(ends.lower), "the very reading at the failure")
        timed.require(ends.lower >= 0, "a reading of 0 or more")
        start, end, running = np.zeros(len(asset)), ends.lower, np.zeros(len(asset), bool)
    else:
        start, end, running = spans.began, spans.ended, spans.running
    order = np.lexsort((start, ~ends.failed, end, running, asset))
    events = _Events(np.arange(len(asset)), asset, start, end, ends.failed, running)[order]
    if spans is not None:
        events = _with_starts(events[~spans.outside[events.row]])
    modes = None if modes is None else modes.copy()
    events = _without_repeats(events, modes, timed, remarks)
    if "start" in roles:
        _check_starts(events, roles["start"], timed, names, remarks)

    last = np.roll(events.first, -1)
    planned = planned_rows(marks, len(asset))
    renewed = last & ~events.running & (events.failed | planned[events.row])
    _tell_of_suspensions(events, last & ~renewed, planned, timed, ends, names, remarks)
    if spans is None or spans.as_of is None:
        _lacks_an_end(events, renewed, roles, names, remarks)
        renewed[:] = False
    # An asset that was put back to work gets one more life, which still runs.
    picked = np.repeat(np.arange(len(last)), 1 + renewed)
    events, is_tail = events[picked], ~is_first(picked)
    end = np.where(is_tail, spans.as_of if spans and spans.as_of is not None else np.nan, events.end)
    time = end - np.where(events.goes_on, np.roll(end, 1), events.start)
    failed = events.failed & ~is_tail
    _tell_of_unknown_starts(events, np.isnan(time), names, remarks)
    if not (kept := (time > 0) | (failed & (time == 0))).any():
        raise InputError(f"no asset in {column.name!r} has a life whose start and end are both known")
    if spans is not None:
        _tell_of_follow_ups(events.row[kept], time[kept], (failed & events.goes_on)[kept], timed, remarks)
        time = time / SECONDS[options.unit or "days"]
    what = "times" if spans else f"differences of {timed.name!r}, from 0 and"
    remarks.facts.append(
        f"lives are the {what} between the failures of {counted(len(set(events.asset[kept])), 'asset')}, each as good "
        f"as new after any repair{f'; the last run until {options.as_of}' * bool(renewed.any())}"
    )
    modes = None if modes is None else np.where(failed, modes[events.row], "")[kept]
    rows, time, failed, first = events.row[kept], time[kept], failed[kept], is_first(events.asset[kept])
    age = _ages(time, first)
    history = History.of(rows, first, np.where(first, 0.0, np.roll(age, 1)), age, failed, planned[rows])
    if np.isnan(events.start).any():
        history.notes.append("An asset with no install date is taken to have been new at its first row.")
    return Lives(rows, time, failed, names[events.asset[kept]], modes, history)


def number_assets(column: Column, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
    """The names of the assets, and the position among them of each row's."""
    read_labels(column, remarks, "asset", any_case=True)
    column.require(~column.where(lambda cell: cell.lower() in MISSING), "the name of an asset")
    spellings: dict[str, list[str]] = {}
    for cell in column.distinct:
        spellings.setdefault(re.sub(r"(?<!\d)[-_ ]|[-_ ](?!\d)", "", folded(cell)), []).append(cell)
    if several := [cells for cells in spellings.values() if len(cells) > 1]:
        more = f", and so for {len(several) - 1:,} more" * (len(several) > 1)
        remarks.doubts.append(f"read as one asset: {quoted(several[0])}{more}")
    numbers = {cell: number for number, cells in enumerate(spellings.values()) for cell in cells}
    return np.array([str(cells[0]) for cells in spellings.values()], object), column.mapped(numbers).astype(int)


def _with_starts(events: _Events) -> _Events:
    """A row without a start takes that of the row before it, or else the asset's earliest, if that is early enough."""
    earliest = np.full(events.asset.max() + 1, np.nan)
    np.fmin.at(earliest, events.asset, events.start)
    earliest = np.where(earliest[events.asset] <= events.end, earliest[events.asset], np.nan)
    start = np.where(events.first & np.isnan(events.start), earliest, events.start)
    source = np.maximum.accumulate(np.where(events.first | ~np.isnan(start), np.arange(len(start)), 0))
    return dataclasses.replace(events, start=start[source])


def _without_repeats(events: _Events, modes: np.ndarray | None, timed: Column, remarks: Remarks) -> _Events:
    """Orders for one asset at one moment are one event: a failure if any is, and of no known mode if they differ."""
    repeat = events.goes_on & (events.end == np.roll(events.end, 1))
    if (again := repeat & events.failed).any():
        remarks.doubts.append(
            f"counted once, for the same asset and {timed.name!r} as another failure: "
            f"{row_list(np.sort(timed.grid.rows[events.row[again]]))}"
        )
    originals = np.maximum.accumulate(np.where(repeat, 0, np.arange(len(repeat))))
    if modes is not None:
        named: dict[int, set[str]] = {}
        for row, original in zip(events.row[again], events.row[originals[again]], strict=True):
            named.setdefault(original, {modes[original]}).add(modes[row])
        for original, found in named.items():
            modes[original] = known.pop() if len(known := found - {UNKNOWN}) == 1 else UNKNOWN
    # A failure on the last day of the records leaves nothing to run.
    running = events.running.copy()
    running[originals[repeat & events.running]] = True
    return dataclasses.replace(events, running=running)[~repeat]


def _check_starts(events: _Events, start: Column, end: Column, names: np.ndarray, remarks: Remarks) -> None:
    """An asset may start anew, but only once its last life has ended."""
    anew, before = ~events.first & ~events.goes_on, np.roll(events.end, 1)
    if (clash := anew & (events.start < before)).any():
        at = int(np.argmax(clash))
        raise InputError(
            f"{start.place(events.row[at])}: asset {names[events.asset[at]]!r:.60} starts on "
            f"{start.cells[events.row[at]]!r}, within the life that row {start.grid.rows[events.row[at - 1]]} gives "
            "it; expected one install date on all its rows, or each life's own start"
        )
    if not anew.any():
        return
    idle = np.sum((events.start - before)[anew])
    closed = ~events.running
    if not (events.goes_on & closed).any() and idle > np.nansum((events.end - events.start)[closed]):
        raise InputError(
            f"the assets spend longer between their rows than from {start.name!r} to {end.name!r}, so those may be the "
            f"dates of repairs. For the times between failures, give {setting('end', repr(start.name))} and --ignore "
            f"{end.name!r}; if each row is a life of its own, leave out --asset"
        )
    if (events.goes_on & closed).any() and (gap := anew & (events.start > before)).any():
        remarks.doubts.append(
            f"{start.name!r} changes for an asset on {row_list(start.grid.rows[events.row[gap]])}: it is taken to have "
            "been installed anew, and not to have run since its last row"
        )
    else:
        remarks.facts.append("a row with a start of its own is a life from that start")


def _tell_of_suspensions(
    events: _Events,
    closing: np.ndarray,
    planned: np.ndarray,
    timed: Column,
    ends: Ends,
    names: np.ndarray,
    remarks: Remarks,
) -> None:
    stopped = ~events.failed & ~events.running
    midway = stopped & np.roll(events.goes_on, -1) & ~planned[events.row]
    if midway.any():
        remarks.doubts.append(
            f"a suspension is taken to renew its asset, as an overhaul does, on "
            f"{row_list(np.sort(timed.grid.rows[events.row[midway]]))}; an inspection or a reading does not, and has "
            "no place among the work orders"
        )
    as_of = ends.spans.as_of if ends.spans else None
    if as_of is not None and (withdrawn := closing & stopped & (events.end < as_of)).any():
        remarks.doubts.append(
            f"taken as withdrawn at a last row that is a suspension: {_assets(names, events, withdrawn)}; an asset "
            "that ran on needs one more row, with no end date"
        )


def _lacks_an_end(
    events: _Events, renewed: np.ndarray, roles: dict[str, Column], names: np.ndarray, remarks: Remarks
) -> None:
    if not renewed.any():
        return
    found = f"nothing tells how long {_assets(names, events, renewed)} ran after the last row"
    if "time" in roles:
        remarks.doubts.append(
            f"{found}, and lives without that time come out too short; give each asset a last row with its present "
            "reading, marked as suspended"
        )
        return
    advice = f"{found}, and lives without that time come out too short; say when the records end with "
    advice += setting("as_of", "DATE")
    if events.goes_on.any() or "start" not in roles:
        raise InputError(advice)
    remarks.doubts.append(advice)


def _tell_of_unknown_starts(events: _Events, unknown: np.ndarray, names: np.ndarray, remarks: Remarks) -> None:
    if unknown.any():
        remarks.doubts.append(
            f"with no install date, the time up to the first row is unknown for {_assets(names, events, unknown)}, so "
            f"lives count only from that row; {setting('start', 'COLUMN')} names a column of install dates"
        )


def _tell_of_follow_ups(rows: np.ndarray, time: np.ndarray, again: np.ndarray, end: Column, remarks: Remarks) -> None:
    day = SECONDS["days"]
    if (soon := again & (time < day)).any() and np.quantile(time, 0.75) > 30 * day:
        remarks.doubts.append(
            f"within a day of the asset's last failure, and counted as another: {row_list(end.grid.rows[rows[soon]])}; "
            f"orders with the same {end.name!r} count once"
        )


def _assets(names: np.ndarray, events: _Events, which: np.ndarray) -> str:
    found = names[np.unique(events.asset[which])].tolist()
    return f"{counted(len(found), 'asset')} ({quoted(found, 4)})"


def check_groups(lives: Lives, column: Column) -> None:
    """A name that two groups share may be that of two assets."""
    labels = column.spread(np.array(column.distinct, object))[lives.rows]
    if (moved := ~is_first(lives.assets) & (labels != np.roll(labels, 1))).any():
        at = int(np.argmax(moved))
        raise InputError(
            f"{column.place(lives.rows[at])}: asset {lives.assets[at]!r:.60} has both "
            f"{quoted(labels[at - 1 : at + 1].tolist())}; expected one group for each asset. Give different assets "
            f"different names, or for failure modes give {setting('cause', repr(column.name))}"
        )


def check_meter(
    lives: Lives, time: Column, others: Sequence[Column], options: TableOptions, remarks: Remarks
) -> Column | None:
    """Readings must rise with time, which a column of dates tells, or else the order of the rows. Give that column."""
    later = ~is_first(lives.assets)
    dates = [own for own in others if holds_dates(own)]
    for column in dates:
        moments = in_seconds(column, options)[lives.rows]
        steps = np.diff(moments, prepend=np.nan)[later]
        if (falls := np.flatnonzero(later)[steps < 0]).size:
            raise InputError(
                f"{time.place(lives.rows[falls[0] - 1])}: the reading of asset {lives.assets[falls[0]]!r:.60} is lower "
                f"than at an earlier {column.name!r}. If a meter was replaced, add its last reading to the later ones; "
                "if these are already the times between failures, leave out --asset"
            )
        if (steps > 0).any():
            return column
    steps = np.diff(lives.rows, prepend=0)[later]
    if (steps < 0).any() and (steps > 0).any() and not METER.search(words(time.header)):
        remarks.doubts.append(
            f"{time.name!r} goes up and down within an asset, and was sorted as the readings of a meter; if it already "
            "holds the times between failures, leave out --asset"
        )
    return None
