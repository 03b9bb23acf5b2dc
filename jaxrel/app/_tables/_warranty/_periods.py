"""The labels of lots and periods, as places on one scale."""

import contextlib
import dataclasses
import datetime
import re
from collections.abc import Sequence

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._cells._dates import _MONTH_NUMBERS, _parse
from jaxrel.app._tables._grid import Grid
from jaxrel.app._tables._words import folded

_YEAR = r"(?P<year>(?:19|20)\d\d)"
_ANY_YEAR = r"(?P<year>(?:19|20)?\d\d)"
_MONTH = r"(?P<month>0?[1-9]|1[0-2])"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<name>[a-z]{{3,9}})\.?(?:[-/ ,']*{_ANY_YEAR})?",
        rf"{_YEAR}[-/. ]*(?P<name>[a-z]{{3,9}})",
        rf"{_YEAR}(?:[-/. ]|[- ]?m){_MONTH}",
        rf"{_YEAR}(?P<month>0[1-9]|1[0-2])",
        rf"{_MONTH}[-/. ]{_YEAR}",
        rf"q(?P<quarter>[1-4])[-/ ']*{_ANY_YEAR}",
        rf"{_YEAR}[-/ ]*q(?P<quarter>[1-4])",
        rf"{_YEAR}[-/ ]*w(?P<week>\d\d?)",
        _YEAR,
    )
]
_WORD = r"m|mo|mis|months?|w|wk|weeks?|q|quarters?|y|years?|d|days?|p|periods?|age|lot|batch"
_NUMBERED = re.compile(rf"(?:(?:{_WORD})[-_. #]*)?(\d{{1,3}})(?: ?(?:{_WORD})(?: in service)?)?")
_UNITS = {
    ("month", 1): "months",
    ("month", 3): "quarters",
    ("month", 12): "years",
    ("day", 1): "days",
    ("day", 7): "weeks",
}


@dataclasses.dataclass(frozen=True)
class Label:
    """A `month` or a `day` by its number since year 0, a month `name` without its year, or a bare `number`."""

    kind: str
    index: int
    span: int = 1

    @property
    def is_dated(self) -> bool:
        return self.kind != "number"

    def in_months(self) -> "Label":
        if self.kind != "day":
            return self
        day = datetime.date.fromordinal(self.index)
        return Label("month", 12 * day.year + day.month - 1)

    @property
    def ends_month(self) -> bool:
        return self.kind == "day" and datetime.date.fromordinal(self.index + 1).day == 1

    @property
    def may_be_month(self) -> bool:
        """Whether it is a month, or the first or last day of one, as a sheet writes months."""
        return self.kind != "day" or self.ends_month or datetime.date.fromordinal(self.index).day == 1


def label_of(cell: str, order: str | None = None, day_zero: datetime.datetime = Grid.day_zero) -> Label | None:
    """What a cell names, if it is a period. Without an `order`, a date may have the day or the month first.

    >>> label_of("Feb-24") == label_of("2024-02"), label_of("Month 3")
    (True, Label(kind='number', index=3, span=1))
    """
    text = folded(cell[:60])
    if found := _NUMBERED.fullmatch(text):
        return Label("number", int(found[1]))
    for found in filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)):
        part = found.groupdict()
        if "name" in part and part["name"] not in _MONTH_NUMBERS:
            continue
        month = _MONTH_NUMBERS[part["name"]] if "name" in part else int(part.get("month") or 0)
        if part["year"] is None:
            return Label("name", month - 1)
        year = int(part["year"])
        year += 0 if year > 99 else 1900 if year >= 69 else 2000
        if "week" in part:
            with contextlib.suppress(ValueError):
                return Label("day", datetime.date.fromisocalendar(year, int(part["week"]), 1).toordinal(), 7)
            return None
        if "quarter" in part:
            return Label("month", 12 * year + 3 * int(part["quarter"]) - 3, 3)
        return Label("month", 12 * year + month - 1) if month else Label("month", 12 * year, 12)
    moment = _parse(cell, order or "dmy", day_zero) or (None if order else _parse(cell, "mdy", day_zero))
    return None if moment is None or not 1900 < moment.year < 2200 else Label("day", moment.toordinal())


def labels_of(cells: Sequence[str], order: str | None, day_zero: datetime.datetime, facts: list[str]) -> list[Label]:
    """Cells that are all periods, in the one order of day and month that suits them."""
    ways = {way: [label_of(cell, way, day_zero) for cell in cells] for way in ([order] if order else ["dmy", "mdy"])}
    whole = {way: [label for label in labels if label] for way, labels in ways.items() if all(labels)}
    if not whole:
        raise InputError("some dates have the day first and others the month; write them all in one way")
    if len({tuple(labels) for labels in ways.values()}) > 1:
        monthly = {way: labels for way, labels in whole.items() if all(label.may_be_month for label in labels)}
        if len(whole := monthly or whole) > 1:
            example = next(cell for cell, one, other in zip(cells, *whole.values(), strict=True) if one != other)
            raise InputError(f"{example!r} may have the day or the month first; give `date_order`: dmy or mdy")
        facts.append(f"dates have the {'day' if 'dmy' in whole else 'month'} first")
    return next(iter(whole.values()))


@dataclasses.dataclass(frozen=True)
class Scale:
    """Periods of `step` months, days or bare numbers."""

    kind: str
    step: int
    has_years: bool = True

    @classmethod
    def of(cls, labels: Sequence[Label]) -> "Scale":
        """The longest period on which all these labels, which have their years, lie."""
        kind, indices = labels[0].kind, np.unique([label.index for label in labels])
        if kind == "number":
            return cls(kind, 1)
        gaps = np.diff(indices)
        weekly = gaps.size and (gaps % 7 == 0).all() and not all(label.may_be_month for label in labels)
        if all(label.kind == "day" for label in labels) and (weekly or (gaps < 28).any() or labels[0].span == 7):
            return cls(kind, 7 if weekly or labels[0].span == 7 else 1)
        gaps = np.diff(np.unique([label.in_months().index for label in labels]))
        common = int(np.gcd.reduce(gaps)) if gaps.size else labels[0].span
        return cls("month", next(step for step in (12, 3, 1) if common % step == 0))

    @property
    def unit(self) -> str | None:
        return _UNITS.get((self.kind, self.step))

    def index(self, label: Label) -> int:
        return label.in_months().index if self.kind == "month" else label.index

    def name(self, index: int) -> str:
        """The period that begins there."""
        if self.kind == "month":
            return f"{index // 12}-{index % 12 + 1:02}" if self.has_years else f"month {index % 12 + 1}"
        return datetime.date.fromordinal(index).isoformat() if self.kind == "day" else f"period {index}"


def with_years(labels: Sequence[Label], earliest: int) -> list[Label]:
    """Bare names of months in order, of which the first is the next such month from `earliest`."""
    if not all(label.kind == "name" for label in labels):
        if any(label.kind == "name" for label in labels):
            raise InputError("some months have a year and others none; give each its year")
        return list(labels)
    steps = np.diff([label.index for label in labels], prepend=earliest) % 12
    if (steps[1:] > 6).any():
        raise InputError("months without a year must run from the earliest on; give each its year")
    return [Label("month", earliest + int(place)) for place in np.cumsum(steps)]
