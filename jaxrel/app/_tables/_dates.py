"""Lifetimes from the dates on which they began and ended."""

import contextlib
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import Column, Remarks, Stored
from jaxrel.app._tables._numbers import SECONDS
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import MISSING, folded

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {name[:size]: number for number, name in enumerate(_MONTHS.split(), 1) for size in (3, 4, 9)}
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DATE = re.compile(
    r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{1,4})\.?"
    r"(?:[t ,]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)?)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d|(19|20)\d{6}$")
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?", re.ASCII)  # the days of 1927 to 2119, as a spreadsheet counts them
_EPOCH, _UTC_EPOCH = datetime(1970, 1, 1), datetime(1970, 1, 1, tzinfo=UTC)


def _parse(cell: str, order: str) -> datetime | None:
    if _ISO.match(cell):
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(cell)
    if _SERIAL.fullmatch(cell):
        return datetime(1899, 12, 30) + timedelta(seconds=round(86_400 * float(cell.replace(",", ".")), 3))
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


def _moments(columns: tuple[Column, Column], options: TableOptions, remarks: Remarks) -> dict[str, datetime | None]:
    """Each different cell as a date, in the one order of day and month that suits the most of them."""
    cells = dict.fromkeys(columns[0].distinct + columns[1].distinct)
    moments = {cell: _parse(cell, options.date_order or "dmy") for cell in cells}
    if options.date_order:
        return moments
    other = {cell: _parse(cell, "mdy") for cell in cells if not _ISO.match(cell)}
    differing = [cell for cell in other if other[cell] != moments[cell]]
    if not differing:
        return moments
    place = next(column.place_of(differing[0]) for column in columns if differing[0] in column.distinct)
    advice = f"give {setting('date_order', 'dmy')} or --date-order mdy"
    day_first, month_first = (sum(way[cell] is not None for cell in differing) for way in (moments, other))
    if day_first == month_first == len(differing):
        raise InputError(f"{place}: {differing[0]!r} may have the day or the month first; {advice}")
    stored = [moment for cell, moment in moments.items() if type(cell) is Stored and moment]
    if stored and all(moment.day <= 12 for moment in stored):
        raise InputError(
            f"{place}: {differing[0]!r} is text among real dates, so the spreadsheet may have swapped day and month in "
            f"those; check them, and then {advice}"
        )
    remarks.facts.append(f"dates have the {_ORDERS['dmy' if day_first >= month_first else 'mdy']}")
    return moments if day_first >= month_first else moments | other


def between_dates(
    start: Column, end: Column, failed: np.ndarray | None, options: TableOptions, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """The ages, and which of them are failures. A unit with no end date still ran on the date `as_of`."""
    for column in (start, end):
        spoken_for = options.start or re.search(r"date|install|commission", folded(start.header + end.header))
        if not spoken_for and re.fullmatch(r"[\d.,]+", cell := column.distinct[0]) and cell.count(".") < 2:
            raise InputError(
                f"{column.place(0)}: {cell!r} may be an age or a date. For ages, give {setting('entry', 'COLUMN')} and "
                "--time COLUMN, or --lower and --upper if the failure lies between them; for dates, --start and --end"
            )
    moments = _moments((start, end), options, remarks)
    seconds = {cell: _seconds(moment) for cell, moment in moments.items()}
    began, ended = start.mapped(seconds), end.mapped(seconds)
    running = end.mapped({cell: cell.lower() in MISSING for cell in end.distinct}) == 1
    start.require(~np.isnan(began), "a date, such as 2025-04-03")
    end.require(running | ~np.isnan(ended), "a date, such as 2025-04-03")
    zoned = {cell: moment and moment.tzinfo is not None for cell, moment in moments.items()}
    if len(set(zoned.values()) - {None}) > 1:
        same = start.mapped(zoned) == end.mapped(zoned)
        end.require(running | same, f"a time zone in both this and {start.name!r}, or in neither")
    if failed is not None:
        end.require(~(running & failed), "a date, since the unit failed")
    if options.as_of is None:
        end.require(~running, "a date", f"if the unit still ran, say on which date with {setting('as_of', 'DATE')}")
    else:
        as_of = _parse(options.as_of, options.date_order or "dmy")
        if as_of is None or as_of != _parse(options.as_of, options.date_order or "mdy"):
            raise InputError(f"{setting('as_of')}: expected a date such as 2025-12-31, got {options.as_of!r}")
        ended[running] = _seconds(as_of)
        start.require(~running | (began <= ended), f"a date no later than {setting('as_of')}")
        remarks.facts.append(f"rows with no end date, taken as running on {options.as_of}: {running.sum():,}")
    end.require(began <= ended, f"a date no earlier than {start.name!r}")
    return (ended - began) / SECONDS[options.unit or "days"], ~running if failed is None else failed
