"""Lifetimes from the dates on which they began and ended."""

import contextlib
import dataclasses
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._cells._numbers import SECONDS
from jaxrel.app._tables._grid import Column, Grid, Remarks, Stored, quoted, row_list
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import MISSING, SERIAL, folded

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?"
    r"(?:[t ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d|(19|2\d|99)\d{6}$")
_EPOCH, _UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)
_DAY = SECONDS["days"]
# What databases and spreadsheets write where there is no date: zeros, nines, and the ends of their calendars.
_NO_DATE = re.compile(r"[-0/.: tz]+|9[-9/.: t]{6,}|1|0?1/0?0/(19)?00.*|00[-/.](01|jan)[-/.](19)?00.*|1900-01-00.*")
_LAST_SERIALS = re.compile(r"(2958465|2957003|401768|401769|400306|400307)([.,]\d+)?")
_STAND_INS = {(1753, 1, 1), (1800, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 1), (1901, 1, 1), (1904, 1, 1)}
_STAND_INS |= {(2038, 1, 19), (2079, 6, 6), (2099, 1, 1), (2099, 12, 31), (2100, 1, 1), (2100, 12, 31), (2262, 4, 11)}
# These are real days too, unless they come before the start: the Unix epoch, and 12/31/9999 with a two-digit year.
_EARLY_STAND_INS = {(1969, 12, 31), (1970, 1, 1), (1999, 12, 31)}
_A_DATE = "a date, such as 2025-04-03"
_IF_TRUE = f"if the dates are simulated, give {setting('as_of', 'DATE')} with a date after them"


@dataclasses.dataclass(frozen=True)
class Spans:
    """When each row began and ended, in seconds, up to the end of the records. An asset's `began` may be NaN.

    Attributes:
        running: Whether the row was still running at `as_of`, and so ends there.
        cut: Whether that is because its own end came later.
        outside: Whether it had not even begun by then.
    """

    began: np.ndarray
    ended: np.ndarray
    running: np.ndarray
    cut: np.ndarray
    outside: np.ndarray
    as_of: float | None


def _parse(cell: str, order: str, day_zero: datetime = Grid.day_zero) -> datetime | None:
    if _ISO.match(cell):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(cell)
    if SERIAL.fullmatch(cell):
        return day_zero + timedelta(seconds=round(86_400 * float(cell.replace(",", ".")), 3))
    if not (found := _DATE.fullmatch(folded(cell))):
        return None
    first, second, _, hour, minute, seconds, half = found.groups()
    if first.isalpha():
        order = "mdy"
    elif len(first) == 4:
        order = "ymd"
    elif second.isalpha() and order == "mdy":
        order = "dmy"
    part = dict(zip(order, found.groups(), strict=False))
    if len(part["y"]) not in (2, 4) or (half and int(hour) > 12):
        return None
    try:
        year = int(part["y"])
        year += 0 if len(part["y"]) == 4 else 1900 if year >= 69 else 2000
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour or 0)
        moment = datetime(
            year, _MONTH_NUMBERS.get(part["m"]) or int(part["m"]), int(part["d"]), hours, int(minute or 0)
        )
        return moment + timedelta(seconds=float(seconds or 0))
    except (ValueError, OverflowError):
        return None


def _seconds(moment: datetime | None) -> float:
    return np.nan if moment is None else (moment - (_UTC_EPOCH if moment.tzinfo else _EPOCH)).total_seconds()


def _day(moment: datetime | None) -> tuple[int, ...]:
    return () if moment is None else (moment.year, moment.month, moment.day)


def _is_stand_in(cell: str, moment: datetime | None) -> bool:
    """Whether a cell only stands for the lack of a date. `moment` is the cell as the rest of its table is read."""
    if moment is None and (_NO_DATE.fullmatch(cell.lower()) or _LAST_SERIALS.fullmatch(cell)):
        return True
    day = _day(moment or _parse(cell, "dmy") or _parse(cell, "mdy"))
    at_years_end = day[1:] in ((1, 1), (12, 31))
    return bool(day) and (day in _STAND_INS or day[0] in (1, 9999) or (day[0] >= 2199 and at_years_end))


def _moments(columns: list[Column], options: TableOptions, remarks: Remarks) -> dict[str, datetime | None]:
    """Each different cell as a date, in the one order of day and month that suits the most of them."""
    cells, day_zero = dict.fromkeys(cell for column in columns for cell in column.distinct), columns[0].grid.day_zero
    moments = {cell: _parse(cell, options.date_order or "dmy", day_zero) for cell in cells}
    if day_zero != Grid.day_zero and any(map(SERIAL.fullmatch, cells)):
        remarks.facts.append("dates that are bare numbers count from 1904, as the workbook says")
    if options.date_order:
        return moments
    other = {cell: _parse(cell, "mdy", day_zero) for cell in cells if not _ISO.match(cell)}
    voters = [cell for cell in other if other[cell] != moments[cell]]
    differing = [cell for cell in voters if not _is_stand_in(cell, moments[cell])]
    if not differing:
        return moments
    place = next(column.place_of(differing[0]) for column in columns if differing[0] in column.distinct)
    advice = f"give {setting('date_order', 'dmy')} or --date-order mdy"
    if not all(moments[cell] and other[cell] for cell in differing):
        voters = differing  # a stand-in may have been typed in another order, so it only settles a tie
    day_first, month_first = (sum(way[cell] is not None for cell in voters) for way in (moments, other))
    if day_first == month_first >= len(differing):
        raise InputError(f"{place}: {differing[0]!r} may have the day or the month first; {advice}")
    stored = [at for cell, at in moments.items() if type(cell) is Stored and at and not _is_stand_in(cell, at)]
    if stored and all(moment.day <= 12 for moment in stored):
        raise InputError(
            f"{place}: {differing[0]!r} is text among real dates, so the spreadsheet may have swapped day and month in "
            f"those; check them, and then {advice}"
        )
    remarks.facts.append(f"dates have the {_ORDERS['dmy' if day_first >= month_first else 'mdy']}")
    return moments if day_first >= month_first else moments | other


def in_seconds(column: Column, options: TableOptions) -> np.ndarray:
    """A column of dates that only serves as a check: NaN wherever it does not tell."""
    try:
        moments = _moments([column], options, Remarks())
    except InputError:
        return np.full(len(column.cells), np.nan)
    return column.mapped({cell: np.nan if _is_stand_in(cell, at) else _seconds(at) for cell, at in moments.items()})


def read_spans(
    start: Column | None, end: Column, failed: np.ndarray | None, options: TableOptions, remarks: Remarks
) -> Spans:
    """The dates of each row. A unit with no end date, a stand-in for one, or a later one still ran on `as_of`."""
    columns = [end] if start is None else [start, end]
    _refuse_ages(columns, options)
    moments = _moments(columns, options, remarks)
    stand_ins = {cell for cell, moment in moments.items() if _is_stand_in(cell, moment)}
    moments |= dict.fromkeys(stand_ins)
    seconds = {cell: _seconds(moment) for cell, moment in moments.items()}
    ended = end.mapped(seconds)
    began = np.full(len(ended), np.nan) if start is None else start.mapped(seconds)
    if start is not None:
        _check_starts(start, began, stand_ins, options, remarks)
    no_date = end.where(stand_ins.__contains__)
    if (early := ended < began).any():
        no_date |= early & end.where(lambda cell: _day(moments[cell]) in _EARLY_STAND_INS)
    running = no_date | end.where(lambda cell: cell.lower() in MISSING)
    end.require(running | ~np.isnan(ended), _A_DATE)
    zoned = {cell: None if moment is None else moment.tzinfo is not None for cell, moment in moments.items()}
    if start is not None and len(set(zoned.values()) - {None}) > 1:
        same = (start.mapped(zoned) == end.mapped(zoned)) | np.isnan(began)
        end.require(running | same, f"a time zone in both this and {start.name!r}, or in neither")
    if start is not None:
        end.require(running | ~early, f"a date no earlier than {start.name!r}")
    as_of, limit = _end_of_records(options, remarks)
    future = ~running & (ended > max(_tomorrow(), limit if as_of is not None else 0))
    if failed is not None:
        end.require(~(running & failed), "a date, since the unit failed")
        end.require(~(future & failed), "a date that has passed, since the unit failed", _IF_TRUE)
    if as_of is None:
        advice = f"if the unit still ran, say on which date with {setting('as_of', 'DATE')}"
        end.require(~no_date, "a real date", f"that one stands for none, so {advice}")
        end.require(~running, "a date", advice)
        end.require(~future, "a date that has passed", advice)
        return Spans(began, ended, running, running, running, None)
    outside = began > limit
    if outside.all():
        raise InputError(f"every unit began after {options.as_of}; check {setting('as_of')}")
    cut = ~running & (ended > limit) & ~outside
    _tell_of_running(end, running & ~outside, no_date, cut, outside, options, remarks)
    running = running | cut | outside
    return Spans(began, np.where(running, np.fmax(as_of, began), ended), running, cut, outside, as_of)


def _refuse_ages(columns: list[Column], options: TableOptions) -> None:
    headers = folded(" ".join(column.header for column in columns))
    if options.start or (options.end and len(columns) == 1) or re.search(r"date|install|commission", headers):
        return
    for column in columns:
        cell = column.distinct[0]
        is_stand_in = column is not columns[0] and _is_stand_in(cell, None)
        if re.fullmatch(r"[\d.,]+", cell) and cell.count(".") < 2 and not is_stand_in:
            raise InputError(
                f"{column.place(0)}: {cell!r} may be an age or a date. For ages, give {setting('entry', 'COLUMN')} and "
                "--time COLUMN, or --lower and --upper if the failure lies between them; for dates, --start and --end"
            )


def _check_starts(
    start: Column, began: np.ndarray, stand_ins: set[str], options: TableOptions, remarks: Remarks
) -> None:
    """An asset's other rows may make up for a start that one lacks."""
    no_date = start.where(stand_ins.__contains__)
    if options.asset is None:
        start.require(~no_date, "a real date", "that one stands for none, and a life needs its start")
        start.require(~np.isnan(began), _A_DATE)
    else:
        start.require(~np.isnan(began) | no_date | start.where(lambda cell: cell.lower() in MISSING), _A_DATE)
    if (epoch := np.abs(began) < _DAY).any():
        remarks.doubts.append(
            f"{start.place(np.argmax(epoch))}: programs often write 1970-01-01 for no date, but it was read as a date"
        )


def _tomorrow() -> float:
    """No clock on Earth shows a later time."""
    return _seconds(datetime.now(UTC)) + _DAY


def _end_of_records(options: TableOptions, remarks: Remarks) -> tuple[float | None, float]:
    """`as_of`, and the last moment that it covers: a date without a time of day takes in all that day."""
    if options.as_of is None:
        return None, np.inf
    moment = _parse(options.as_of, options.date_order or "dmy")
    if (
        moment is None
        or _is_stand_in(options.as_of, moment)
        or moment != _parse(options.as_of, options.date_order or "mdy")
    ):
        raise InputError(f"{setting('as_of')}: expected a date such as 2025-12-31, got {options.as_of!r}")
    as_of = _seconds(moment)
    if as_of > _tomorrow():
        remarks.doubts.append(
            f"{setting('as_of', options.as_of)} is in the future, and units are taken to run till then"
        )
    return as_of, as_of if ":" in options.as_of else as_of + _DAY - 1e-3


def _tell_of_running(
    end: Column,
    running: np.ndarray,
    no_date: np.ndarray,
    cut: np.ndarray,
    outside: np.ndarray,
    options: TableOptions,
    remarks: Remarks,
) -> None:
    if running.any() or options.asset is None:
        remarks.facts.append(f"rows with no end date, taken as running on {options.as_of}: {running.sum():,}")
    if no_date.any():
        remarks.facts.append(f"taken to stand for no end date: {quoted(list(dict.fromkeys(end.cells[no_date])))}")
    if cut.any():
        remarks.doubts.append(
            f"{end.name!r} is after {options.as_of} on {row_list(end.grid.rows[cut])}: {counted(cut.sum(), 'row')} "
            f"taken as still running on that date; if the records go further, give a later {setting('as_of')}"
        )
    if outside.any():
        remarks.doubts.append(
            f"not yet in service on {options.as_of}, and so not counted: {row_list(end.grid.rows[outside])}; if the "
            f"records go further, give a later {setting('as_of')}"
        )
