"""From a table to a Sample, with no row dropped and no column passed over in silence."""

import dataclasses
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Unpack

import numpy as np
from pydantic import ValidationError

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables import _assets, _modes, _repairs, _stretches
from jaxrel.app._tables._cells._marks import read_labels
from jaxrel.app._tables._cells._numbers import Numbers, unit_of
from jaxrel.app._tables._ends import Ends, check_skipped, read_ends, take_signs
from jaxrel.app._tables._grid import Column, Grid, Remarks, quoted
from jaxrel.app._tables._histories import History
from jaxrel.app._tables._layout import split_table
from jaxrel.app._tables._options import TableKeywords, TableOptions, setting
from jaxrel.app._tables._parts import Parts, advised
from jaxrel.app._tables._roles import check_unread, status_role
from jaxrel.app._tables._sources._source import is_headed, name_of, read_grid
from jaxrel.data import Sample
from jaxrel.data.internal import MOST_CAUSES
from jaxrel.inference.internal import suspend

SILENCER = "the option `ignore`"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LifetimeTable:
    """What `read_lifetimes` found.

    Attributes:
        sample: Every row of data, in order. With `asset`, every life of each asset in turn.
        groups: Each row's label in the column `by`, or None.
        covariates: Each row's number, or label, in the columns asked for, by the names given.
        columns: The header of each column used, by its role, such as `time`, `event` or `covariates.NAME`.
        summary: Lines that say how the table was read, and which rows were skipped.
        unit: The unit of the lifetimes, such as `hours` or `cycles`, or None if nothing states it.
        causes: With `cause` and no `mode`, the names of the failure modes. The sample then records each failure's
            position among them, for a `CompetingRisks` law with its components in this order.
        assets: With `asset`, the asset of each life.
        histories: With `asset`, the keywords for `regression.EventHistories.from_rows`: `unit`, `time` and `event`.
            An asset's age is the sum of its lives so far. Rows of (start, stop] that hold ages give `entry` too, and
            units by number.
    """

    sample: Sample
    groups: np.ndarray | None
    covariates: dict[str, np.ndarray]
    columns: dict[str, str]
    summary: list[str]
    unit: str | None = None
    causes: list[str] | None = None
    assets: np.ndarray | None = None
    histories: dict[str, np.ndarray] | None = None
    _history: History | None = None

    def __repr__(self) -> str:
        parts = [*self.summary[-1:], *([f"in {self.unit}"] if self.unit else [])]
        parts += [f"{len(set(self.groups.tolist())):,} groups"] if self.groups is not None else []
        parts += [f"causes {quoted(self.causes)}"] if self.causes else []
        parts += [f"covariates {quoted(list(self.covariates))}"] if self.covariates else []
        return f"LifetimeTable({'; '.join(parts)}; the data are in .sample)"


def read_lifetimes(
    source: object,
    *,
    by: str | None = None,
    covariates: Sequence[str] = (),
    categories: Sequence[str] = (),
    signed: bool = False,
    **options: Unpack[TableKeywords],
) -> LifetimeTable:
    """Read lifetimes from delimited text, a workbook (.xlsx, .xls or .ods), a Parquet file or a frame.

    A bad cell, or a table that could mean two things, raises an `InputError` that names the place and the option that
    settles it. A column that is left unread gets a warning. The rows of a frame count from 1.

    Args:
        source: A path, "-" for standard input, an open file, or a pandas or Polars frame or series.
        by: A column of labels that puts the rows in groups.
        covariates: Columns to read beside the lifetimes: as numbers, or as labels if no cell begins like a number.
        categories: Those of the covariates to read as labels, whatever they hold.
        signed: Allow times below 0.
        options: The columns `time`, `event`, `censored`, `count`, `entry`, `lower`, `upper`, `start`, `end`,
            `asset` and `cause`; the marks `failed`, `suspended` and `mode`; and `ignore`, `skip_rows`, `skip_empty`,
            `sheet`, `header_row`, `delimiter`, `decimal`, `encoding`, `date_order`, `as_of`, `gaps` and `unit`. Each is
            as the config key of that name, and by default is worked out from the table.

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
    source: object,
    options: TableOptions,
    by: str | None = None,
    wanted: Mapping[str, bool] = {},
    *,
    signed: bool = False,
) -> tuple[LifetimeTable, Remarks]:
    """As `read_lifetimes`, but the caller gives the warnings."""
    remarks, grid = Remarks(), None
    try:
        grid = read_grid(source, options, remarks)
        columns = split_table(grid, options, remarks, headed=is_headed(grid))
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


@dataclasses.dataclass(frozen=True)
class _Rows:
    """The rows of the sample. `source` holds the row of the table that each comes from."""

    source: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray
    entry: np.ndarray
    modes: np.ndarray | None


def _interpret(
    columns: list[Column],
    options: TableOptions,
    remarks: Remarks,
    by: str | None,
    wanted: Mapping[str, bool],
    signed: bool,
) -> LifetimeTable:
    """`wanted` tells of each covariate whether it must be read as labels."""
    parts = Parts.of(columns, options, by, wanted)
    roles, named, covariates = parts.roles, parts.named, parts.covariates
    skipped = _repairs.skip_empty(columns, roles, remarks) if options.skip_empty else 0
    parts.check_cells(columns, remarks)
    check_skipped(roles, options, remarks)
    measured = {name: column for name, column in covariates.items() if not (wanted[name] or _is_text(column))}
    signs = take_signs(roles, remarks)
    numeric = [column for role, column in roles.items() if role in ("time", "lower", "upper", "count", "entry")]
    numbers = Numbers([*numeric, *measured.values()], roles.get("count"), options, remarks)
    unread = [column for column in columns if column not in parts.used and column not in parts.ignored]
    status, cause, modes = roles.get(status_role(roles) or ""), named.get("cause"), None
    of_status, of_modes = (options, options) if cause is None else _modes.share_marks(cause, status, options)
    with np.errstate(over="ignore", invalid="ignore"):
        ends = read_ends(roles, signs, columns, numbers, of_status, remarks)
    if cause is not None:
        ends, modes = _modes.Modes.of(cause, of_modes, remarks).settle(ends, roles.get("end"), of_modes, remarks)
    if not ends.told and ends.spans is None and ends.failed.all():
        remarks.facts.append("no status column, so every unit failed")
    _repairs.check_status(columns, roles, int((~ends.failed).sum()), skipped, options, remarks)
    hint = parts.notice(unread, ends, remarks)

    lives = None
    if "asset" in named:
        _assets.check_kinds_of_work(unread if status is None else [])
        marks = [column for column in (status, cause) if column is not None]
        if "entry" in roles:
            lives = _stretches.between_ages(named["asset"], roles, ends, numbers, modes, marks, options, remarks)
        else:
            lives = _assets.between_failures(named["asset"], roles, ends, modes, marks, options, remarks)
        if "by" in named:
            _assets.check_groups(lives, named["by"])
        if "time" in roles and (dates := _assets.check_meter(lives, roles["time"], unread, options, remarks)):
            unread = [column for column in unread if column is not dates or "" in dates.distinct]
        ones, upper = np.ones(len(lives.rows)), np.where(lives.failed, lives.time, np.inf)
        rows = _Rows(lives.rows, lives.time, upper, ones, -np.inf * ones, lives.modes)
    with advised(hint, "which units failed"):
        told = (ends.told or cause is not None) and not ends.failed.all()
        check_unread(unread, roles, remarks, skipped=bool(skipped), told=told)
    if unit := unit_of(roles, unread, numbers, options, remarks):
        remarks.facts.append(f"lifetimes are in {unit}")
    if lives is None:
        rows = _rows(ends, modes, roles, numbers, signed)
    sample, rows, causes = _sample(rows, cause, options, remarks, signed)
    values = {
        name: numbers.read(column) if name in measured else read_labels(column, remarks, "category")
        for name, column in covariates.items()
    }
    groups, history = None, None if lives is None else lives.history
    if "by" in named:
        with advised(hint, "an empty cell"):
            labels = read_labels(named["by"], remarks, "group")
        groups, history = labels[rows.source], history and dataclasses.replace(history, groups=labels[history.rows])
    headers = {role: column.name for role, column in (roles | named).items()}
    failures, suspensions = rows.count[rows.upper < np.inf].sum(), rows.count[rows.upper == np.inf].sum()
    grid = columns[0].grid
    summary = [
        f"read as {grid.origin}",
        "columns: " + ", ".join(f"{header!r} as {role}" for role, header in headers.items()),
        *remarks.facts,
        *remarks.doubts,
        f"{counted(len(grid), 'row')}: {counted(failures, 'failure')} and {counted(suspensions, 'suspension')}",
    ]
    headers |= {f"covariates.{name}": column.name for name, column in covariates.items()}
    values = {name: column[rows.source] for name, column in values.items()}
    assets = histories = None
    if lives is not None:
        assets, histories = lives.assets, lives.history.keywords if "entry" in roles else lives.histories()
    return LifetimeTable(sample, groups, values, headers, summary, unit, causes, assets, histories, history)


def _is_text(column: Column) -> bool:
    """One mistyped cell must not turn a column of numbers into categories."""
    return any(column.distinct) and not any(re.match(r"[-+\u2212]?[.,]?\d", cell) for cell in column.distinct)


def _rows(ends: Ends, modes: np.ndarray | None, roles: dict[str, Column], numbers: Numbers, signed: bool) -> _Rows:
    """Each row as a life of its own, but for those that were not yet observed when the records end."""
    lower, upper = ends.lower, ends.upper
    first, last = (roles.get(end) or roles.get("time") or roles["end"] for end in ("lower", "upper"))
    if not signed:
        expected = "a time of 0 or more (only a law on the whole line, such as normal, takes less)"
        first.require((lower >= 0) | np.isneginf(lower), expected)
        last.require(upper >= 0, expected)
    count, entry = np.ones(len(lower)), np.full(len(lower), -np.inf)
    kept = np.ones(len(lower), bool) if ends.spans is None else ~ends.spans.outside
    if "count" in roles:
        count = numbers.read(roles["count"])
        roles["count"].require((count >= 0) & (count == np.floor(count)), "a whole number of units, 0 or more")
    if "entry" in roles:
        entry = numbers.read(roles["entry"], {"": 0.0})
        roles["entry"].require((entry >= 0) | signed, "an age of 0 or more")
        entry[entry == 0] = -np.inf
        if ends.spans is not None:  # a unit that entered later was observed for no time at all
            entry = np.where(ends.spans.cut | ~kept, np.minimum(entry, lower), entry)
        roles["entry"].require((entry <= lower) | np.isneginf(lower), f"an age no later than {first.name!r}")
        roles["entry"].require((entry < upper) | (lower == upper), f"an age before {last.name!r}")
    at = np.flatnonzero(kept)
    return _Rows(at, lower[at], upper[at], count[at], entry[at], None if modes is None else modes[at])


def _sample(
    rows: _Rows, cause: Column | None, options: TableOptions, remarks: Remarks, signed: bool
) -> tuple[Sample, _Rows, list[str] | None]:
    """The sample, its rows once other modes than those chosen are suspended, and the causes that it records."""
    causes = codes = None
    if cause is not None and (modes := rows.modes) is not None:
        causes = _modes.list_modes(modes, rows.count, cause, remarks)
        if options.mode:
            others = (rows.upper < np.inf) & ~np.isin(modes, _modes.chosen_modes(causes, options, remarks))
            if (inexact := others & (rows.lower < rows.upper)).any():
                remarks.doubts.append(
                    f"failures of other modes that are known only to an interval ({rows.count[inexact].sum():,.0f}) "
                    "are suspended at its middle, which is an approximation; --cause without --mode needs none"
                )
            lower, upper = suspend(rows.lower, rows.upper, rows.entry, others)
            rows, causes = dataclasses.replace(rows, lower=lower, upper=upper), None
        elif len(causes) > MOST_CAUSES:
            raise InputError(
                f"column {cause.name!r} names {len(causes):,} failure modes, above the limit of {MOST_CAUSES}; give "
                f"the rare ones one name, or choose among them with {setting('mode', 'MODE')}"
            )
        else:
            position = {name: at for at, name in enumerate(causes)}
            codes = np.array([position.get(name, -1) for name in modes.tolist()])
    try:
        sample = Sample.from_intervals(rows.lower, rows.upper, rows.count, rows.entry, cause=codes, signed=signed)
    except ValueError as error:
        raise InputError(str(error)) from None
    return sample, rows, causes
