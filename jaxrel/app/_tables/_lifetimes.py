"""From a table to a Sample, with no row dropped and no column passed over in silence."""

import dataclasses
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
from pydantic import ValidationError

from jaxrel.app._errors import InputError
from jaxrel.app._tables import _repairs
from jaxrel.app._tables._dates import between_dates
from jaxrel.app._tables._grid import Column, Grid, Remarks, quoted
from jaxrel.app._tables._layout import check_last_row, check_subtotals, split_table
from jaxrel.app._tables._marks import read_marks
from jaxrel.app._tables._numbers import Numbers
from jaxrel.app._tables._options import TableKeywords, TableOptions, setting
from jaxrel.app._tables._roles import assign_roles, check_unread, find_column
from jaxrel.app._tables._source import is_frame, name_of, read_grid
from jaxrel.app._tables._units import unit_of
from jaxrel.data import Sample

SILENCER = "the option `ignore`"
_OPEN_BELOW = {"": -np.inf, "na": -np.inf, "-inf": -np.inf, "-infinity": -np.inf}
_IF_EMPTY = (
    f"if such rows have no time, as a unit that never failed has no repair time, give {setting('skip_empty')}; "
    "a unit that still runs needs its age"
)
_OPEN_ABOVE = {"": np.inf, "na": np.inf, "inf": np.inf, "+inf": np.inf, "infinity": np.inf, "\u221e": np.inf}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LifetimeTable:
    """What `read_lifetimes` found.

    Attributes:
        sample: Every row of data, in order.
        groups: Each row's label in the column `by`, or None.
        covariates: Each row's number, or label, in the columns asked for, by the names given.
        columns: The header of each column used, by its role, such as `time`, `event` or `covariates.NAME`.
        summary: Lines that say how the table was read, and which rows were skipped.
        unit: The unit of the lifetimes, such as `hours` or `cycles`, or None if nothing states it.
    """

    sample: Sample
    groups: np.ndarray | None
    covariates: dict[str, np.ndarray]
    columns: dict[str, str]
    summary: list[str]
    unit: str | None = None

    def __repr__(self) -> str:
        parts = [*self.summary[-1:], *([f"in {self.unit}"] if self.unit else [])]
        parts += [f"{len(set(self.groups.tolist())):,} groups"] if self.groups is not None else []
        parts += [f"covariates {quoted(list(self.covariates))}"] if self.covariates else []
        return f"LifetimeTable({'; '.join(parts)}; the data are in .sample)"


def read_lifetimes(
    source: Any,
    *,
    by: str | None = None,
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
    signed: bool = False,
    **options: Unpack[TableKeywords],
) -> LifetimeTable:
    """Read lifetimes from delimited text, an .xlsx workbook or a frame.

    A bad cell, or a table that could mean two things, raises an `InputError` that names the place and the option that
    settles it. A column that is left unread gets a warning. The rows of a frame count from 1.

    Args:
        source: A path, "-" for standard input, an open file, or a pandas or Polars frame or series.
        by: A column of labels that puts the rows in groups.
        covariates: Columns to read beside the lifetimes: as numbers, or as labels if no cell begins like a number.
        categories: Those of the covariates to read as labels, whatever they hold.
        signed: Allow times below 0.
        options: The columns `time`, `event`, `censored`, `count`, `entry`, `lower`, `upper`, `start` and `end`; the
            marks `failed` and `suspended`; and `ignore`, `skip_rows`, `skip_empty`, `sheet`, `header_row`,
            `delimiter`, `decimal`, `encoding`, `date_order`, `as_of` and `unit`. Each is as the config key of that
            name, and by default is worked out from the table.

    >>> import io
    >>> table = read_lifetimes(io.StringIO("Hours;Status\\n120,5;F\\n340;S\\n"))
    >>> table.sample, table.columns
    (Sample(2 rows: 2 units, 1 failures), {'time': 'Hours', 'event': 'Status'})
    """
    try:
        settings = TableOptions.model_validate(options)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(": ".join([*map(str, fault["loc"][:1]), fault["msg"].removeprefix("Value error, ")])) from None
    labelled = [categories] if isinstance(categories, str) else categories
    names = [covariates] if isinstance(covariates, str) else covariates
    wanted = {name: name in labelled for name in [*names, *labelled]}
    table, remarks = read_with_remarks(source, settings, by, wanted, signed=signed)
    for doubt in [*remarks.doubts, *not_read(remarks.unread)]:
        warnings.warn(f"{name_of(source)}: {doubt}", stacklevel=2)
    return table


def read_with_remarks(
    source: Any, options: TableOptions, by: str | None = None, wanted: Mapping[str, bool] = {}, *, signed: bool = False
) -> tuple[LifetimeTable, Remarks]:
    """As `read_lifetimes`, but the caller gives the warnings."""
    remarks, grid = Remarks(), None
    try:
        grid = read_grid(source, options, remarks)
        columns = split_table(grid, options, remarks, headed=is_frame(source))
        return _interpret(columns, options, remarks, by, wanted, signed), remarks
    except InputError as error:
        raise InputError(f"{name_of(source)}: {_in_context(str(error), grid)}") from None


def not_read(headers: Sequence[str]) -> list[str]:
    """The warning of columns that nothing accounts for, if there are any."""
    return [f"columns not read: {quoted(headers)}; {SILENCER} silences this"] if headers else []


def _in_context(message: str, grid: Grid | None) -> str:
    if grid is not None and grid.guessed_encoding and not message.isascii() and "--encoding" not in message:
        return f"{message}. The text is not UTF-8, and was read as cp1252; {setting('encoding', 'NAME')} gives another"
    return message if grid is None or grid.delimiter else f"{message} (in {grid.origin})"


def _interpret(
    columns: list[Column],
    options: TableOptions,
    remarks: Remarks,
    by: str | None,
    wanted: Mapping[str, bool],
    signed: bool,
) -> LifetimeTable:
    """`wanted` tells of each covariate whether it must be read as labels."""
    ignored = [find_column(columns, name, "ignore") for name in options.ignore]
    covariates = {name: find_column(columns, name, "covariates") for name in wanted}
    measured = {name: column for name, column in covariates.items() if not (wanted[name] or _is_text(column))}
    grouping = {} if by is None else {"by": find_column(columns, str(by), "by")}
    roles = assign_roles(columns, options, [*ignored, *covariates.values(), *grouping.values()])
    for role, column in roles.items():
        if column in covariates.values():
            raise InputError(f"column {column.name!r} is read as the {role}, so it cannot be a covariate too")
    used = [*roles.values(), *covariates.values(), *grouping.values()]
    skipped = _repairs.skip_empty(columns, roles, remarks) if options.skip_empty else 0
    grid = columns[0].grid
    last = max(column.index for column in used)
    if (short := np.flatnonzero(grid.widths <= last)).size:
        hint = f"; {_IF_EMPTY}" if "time" in roles and not roles["time"].cells[short[0]] else ""
        raise InputError(
            f"row {grid.rows[short[0]]}: expected {last + 1} cells or more, got {grid.widths[short[0]]}{hint}"
        )
    for column in columns:
        if column not in roles.values():
            check_subtotals(column, remarks, trusted=column in ignored or column in used)
    numeric = [column for role, column in roles.items() if role in ("time", "lower", "upper", "count", "entry")]
    numbers = Numbers([*numeric, *measured.values()], roles.get("count"), options, remarks)
    with np.errstate(over="ignore", invalid="ignore"):
        lower, upper = _ends(roles, columns, numbers, options, remarks)
    _repairs.check_status(columns, roles, int(np.isposinf(upper).sum()), skipped, options, remarks)
    unread = [column for column in columns if column not in used and column not in ignored]
    check_unread(unread, roles, remarks, skipped=bool(skipped))
    if unit := unit_of(roles, unread, numbers, options, remarks):
        remarks.facts.append(f"lifetimes are in {unit}")
    sample, count = _sample(lower, upper, roles, numbers, signed)
    values = {
        name: numbers.read(column) if name in measured else _labels(column, remarks, "category")
        for name, column in covariates.items()
    }
    groups = _labels(grouping["by"], remarks, "group") if grouping else None
    headers = {role: column.name for role, column in (roles | grouping).items()}
    failures, suspensions = count[upper < np.inf].sum(), count[upper == np.inf].sum()
    summary = [
        f"read as {grid.origin}",
        "columns: " + ", ".join(f"{header!r} as {role}" for role, header in headers.items()),
        *remarks.facts,
        *remarks.doubts,
        f"{_some(len(grid), 'row')}: {_some(failures, 'failure')} and {_some(suspensions, 'suspension')}",
    ]
    headers |= {f"covariates.{name}": column.name for name, column in covariates.items()}
    return LifetimeTable(sample, groups, values, headers, summary, unit)


def _is_text(column: Column) -> bool:
    """One mistyped cell must not turn a column of numbers into categories."""
    return any(column.distinct) and not any(re.match(r"[-+\u2212]?[.,]?\d", cell) for cell in column.distinct)


def _some(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'s' * int(number != 1)}"


def _ends(
    roles: dict[str, Column], columns: list[Column], numbers: Numbers, options: TableOptions, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """The ends of the interval in which each row's units failed."""
    if "time" in roles:
        time = numbers.read(roles["time"], if_empty=_IF_EMPTY)
        check_last_row(roles["time"], time, columns, remarks)
    status = next((role for role in ("event", "censored") if role in roles), None)
    if status is None and (options.failed or options.suspended):
        raise InputError(f"marks are given, but no status column is known; name it with {setting('event', 'COLUMN')}")
    failed = None if status is None else read_marks(roles[status], status, options, remarks)
    if "lower" in roles:
        expected = "a number, or an empty cell for an open end"
        lower, upper = (
            numbers.read(roles["lower"], _OPEN_BELOW, expected),
            numbers.read(roles["upper"], _OPEN_ABOVE, expected),
        )
        first = roles["lower"].name
        roles["upper"].require(np.isfinite(lower) | np.isfinite(upper), f"a number, since {first!r} is open")
        roles["upper"].require(lower <= upper, f"a time no earlier than {first!r}")
        if status is not None and failed is not None:
            upper[~failed & (lower == upper)] = np.inf
            roles[status].require(failed == (upper < np.inf), f"a mark that agrees with {roles['upper'].name!r}")
        return np.where((lower == 0) & (upper > 0), -np.inf, lower), upper
    if "start" in roles:
        time, failed = between_dates(roles["start"], roles["end"], failed, options, remarks)
    elif failed is None:
        remarks.facts.append("no status column, so every unit failed")
    return time, time if failed is None else np.where(failed, time, np.inf)


def _sample(
    lower: np.ndarray, upper: np.ndarray, roles: dict[str, Column], numbers: Numbers, signed: bool
) -> tuple[Sample, np.ndarray]:
    """The sample, and the units on each row."""
    first, last = (roles.get(end) or roles.get("time") or roles["end"] for end in ("lower", "upper"))
    if not signed:
        expected = "a time of 0 or more (only a law on the whole line, such as normal, takes less)"
        first.require((lower >= 0) | np.isneginf(lower), expected)
        last.require(upper >= 0, expected)
    count = entry = None
    if "count" in roles:
        count = numbers.read(roles["count"])
        roles["count"].require((count >= 0) & (count == np.floor(count)), "a whole number of units, 0 or more")
    if "entry" in roles:
        entry = numbers.read(roles["entry"], {"": 0.0})
        roles["entry"].require((entry >= 0) | signed, "an age of 0 or more")
        entry[entry == 0] = -np.inf
        roles["entry"].require((entry <= lower) | np.isneginf(lower), f"an age no later than {first.name!r}")
        roles["entry"].require((entry < upper) | (lower == upper), f"an age before {last.name!r}")
    try:
        sample = Sample.from_intervals(lower, upper, count=count, entry=entry, signed=signed)
    except ValueError as error:
        raise InputError(str(error)) from None
    return sample, np.ones(len(lower)) if count is None else count


def _labels(column: Column, remarks: Remarks, noun: str) -> np.ndarray:
    faulty = {cell: not cell or bool(re.match(r"#(N/A|[A-Z/0]+[!?]|FORMULA|MERGED)", cell)) for cell in column.distinct}
    column.require(column.mapped(faulty) == 0, f"the name of a {noun}")
    foreign = next((cell for cell in column.distinct if not cell.isascii()), None)
    if foreign and column.grid.guessed_encoding:
        message = f"{column.place_of(foreign)}: the text is not UTF-8, and reads {foreign!r:.60} in cp1252; "
        message += f"name the code page with {setting('encoding', 'NAME')}"
        # Western words have a stray accent, where another script read as Western has nothing else.
        if re.search(r"[^\x00-\x7f]{3}|[\x80-\x9f]", foreign):
            raise InputError(message)
        remarks.doubts.append(message)
    if len({cell.casefold() for cell in column.distinct}) < len(column.distinct):
        remarks.doubts.append(f"some labels in column {column.name!r} differ only in letter case, and are kept apart")
    return column.cells.astype(str) if max(map(len, column.distinct)) <= 64 else column.cells
