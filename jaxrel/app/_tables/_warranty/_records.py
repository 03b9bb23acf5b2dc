"""Rows of dates of sale and return, in one table or in a table of each."""

import dataclasses
import re
from typing import NamedTuple

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._cells._dates import read_spans
from jaxrel.app._tables._cells._numbers import SECONDS
from jaxrel.app._tables._grid import Column, Grid, Remarks, quoted
from jaxrel.app._tables._layout import split_table
from jaxrel.app._tables._warranty._options import WarrantyOptions
from jaxrel.app._tables._warranty._periods import Label, Scale, label_of, labels_of
from jaxrel.app._tables._warranty._sheet import SHIPPED, Sheet, read_counts
from jaxrel.app._tables._words import MISSING, folded, is_plain_number, words
from jaxrel.data import Sample

_WHEN = r"date|day|month|week|quarter|period|on"
_SALE = (
    r"sales?|sold|ship(ped|ment|ping)?|purchased?|deliver(y|ed)|install(ed|ation)?|in service|start|production|build"
)
_RETURN = r"return(ed)?|claim(ed)?|fail(ed|ure)?|repair(ed)?|rma"
_HEADERS = {
    "returned": rf"({_RETURN}) ?({_WHEN})|({_WHEN}) (of )?({_RETURN})|returned|failed",
    "sold": rf"({_SALE}) ?({_WHEN})|({_WHEN}) (of )?({_SALE})|sold|shipped|installed|lot|batch",
    "serial": r"(unit |item |product )?(serial( no| number)?|s ?n|vin|id)|unit",
    "count": r"((qty|quantity|units|number|no) (of )?)?(units|returns|returned|claims|failures)|qty|quantity|count|n",
}
_SECONDS = SECONDS | {"quarters": 3 * SECONDS["months"]}


class Dated(NamedTuple):
    """A sample in `unit`, from exact dates."""

    sample: Sample
    unit: str


@dataclasses.dataclass
class Rows:
    """The columns of a table that have a role, and the units on each row."""

    roles: dict[str, Column]
    count: np.ndarray


def header_row(grid: Grid, options: WarrantyOptions) -> int | None:
    """The row that heads a column of dates of return, if there is one."""
    rows = grid.head()
    for at, row in enumerate(rows):
        named = [index for index, cell in enumerate(row) if _plays(cell, "returned", options)]
        if named and sum(map(bool, row)) > 1 and not any(map(label_of, row)):
            cells = [cell for cell in grid.select(slice(at + 1, None)).column(named[0])[:5000].tolist() if cell]
            beside = [cell for cell in rows[at + 1] if label_of(cell)] if at + 1 < len(rows) else []
            # Over a chart, the same words head the periods, and numbers of units stand under them.
            if options.returned or (
                2 * sum(map(_is_date, cells)) > len(cells) - (not cells) and len(beside) <= sum(map(bool, row))
            ):
                return int(grid.rows[at])
    return None


def _is_date(cell: str) -> bool:
    return cell.lower() in MISSING or ((label := label_of(cell)) is not None and label.is_dated)


def _plays(header: str, role: str, options: WarrantyOptions) -> bool:
    if (given := getattr(options, role)) is not None:
        return folded(header) == folded(given)
    return re.fullmatch(_HEADERS[role], words(header)) is not None


def _holds_dates(column: Column) -> bool:
    cells = [cell for cell in column.distinct[:50] if cell.lower() not in MISSING]
    return 2 * sum(_is_date(cell) and not (cell.isdecimal() and len(cell) < 5) for cell in cells) >= len(cells)


def read_rows(grid: Grid, top: int | None, options: WarrantyOptions, remarks: Remarks) -> Rows:
    """A table of returns whose header is on row `top`, or without that a table of sales."""
    what = "sales" if top is None else "returns"
    if top is None:
        heads = [at for at, row in enumerate(grid.head()) if sum(map(bool, row)) > 1 and not any(map(label_of, row))]
        rows = grid.head()
        top = int(grid.rows[next((at for at in heads if at + 1 < len(rows) and at + 1 not in heads), 0)])
    columns = split_table(grid, options.for_table(header_row=top), remarks, headed=not top)
    left = [column for column in columns if folded(column.header) not in set(map(folded, options.ignore))]
    roles: dict[str, Column] = {}

    def take(role: str, found: list[Column], key: str) -> None:
        if len(found) > 1:
            raise InputError(f"{key}: it may be any of {quoted([one.header for one in found])} in the {what}; name one")
        if found:
            roles[role] = found[0]
            left.remove(found[0])

    for role in ("returned", "sold")[what == "sales" :]:
        named = [column for column in left if _plays(column.header, role, options)]
        take(role, [column for column in named if getattr(options, role) or _holds_dates(column)], role)
    take("serial", [column for column in left if _plays(column.header, "serial", options)], "serial")
    if what == "sales":
        if "sold" not in roles:
            dates = [column for column in left if _holds_dates(column)]
            take("sold", dates or [one for one in left[:1] if not SHIPPED.search(words(one.header))], "sold")
        counts = [
            one for one in left if any(map(is_plain_number, one.distinct[:50])) and SHIPPED.search(words(one.header))
        ]
        if options.shipped is not None:
            counts = [column for column in left if folded(column.header) == folded(options.shipped)]
        take("count", counts, "shipped")
    else:
        take("count", [column for column in left if _plays(column.header, "count", options)], "count")
    key = "shipped" if what == "sales" else "count"
    needed = {"sold": "sold"} if what == "sales" else {"returned": "returned"}
    needed |= {"count": key} if getattr(options, key) or (what == "sales" and "serial" not in roles) else {}
    for role, key in needed.items():
        if role not in roles:
            raise InputError(
                f"{key}: expected its header among {quoted([one.header for one in columns])} in the {what}"
            )
    remarks.facts.append(
        f"columns of the {what}: " + ", ".join(f"{one.name!r} as {role}" for role, one in roles.items())
    )
    remarks.unread += [column.name for column in left]
    count = read_counts(roles["count"], options, remarks) if "count" in roles else np.ones(len(columns[0].grid))
    return Rows(roles, count)


def sales_by_lot(sales: Rows) -> dict[str, float]:
    """The units sold under each label."""
    column = sales.roles["sold"]
    column.require(column.cells != "", "a lot or a date")
    totals = np.bincount(column.spread(np.arange(len(column.distinct))), sales.count)
    return dict(zip(column.distinct, totals.tolist(), strict=True))


def date_the_returns(returns: Rows, sales: Rows | None, remarks: Remarks) -> None:
    """Give each return its date of sale, by its serial number where it has none of its own."""
    serial = returns.roles.get("serial")
    if serial is not None and len(serial.distinct) < len(serial.cells):
        order = serial.spread(np.arange(len(serial.distinct)))
        first = np.isin(np.arange(len(order)), np.unique(order, return_index=True)[1])
        advice = "keep each unit's first return alone, or if this is no serial number name it in `ignore`"
        serial.require(first | (serial.cells == ""), "each unit once", advice)
    if "sold" in returns.roles:
        return
    if serial is None or sales is None or "serial" not in sales.roles:
        raise InputError(
            "sold: expected the header of each return's date of sale, or serial numbers and a table of sales"
        )
    known = sales.roles["serial"]
    if len(known.distinct) < len(known.cells):
        raise InputError(f"the column {known.name!r} of the sales names some unit twice")
    dates = dict(zip(known.cells.tolist(), sales.roles["sold"].cells.tolist(), strict=True))
    serial.require(serial.where(dates.__contains__), "a serial number that is among the sales")
    returns.roles["sold"] = sold = Column(serial.grid, serial.index, sales.roles["sold"].header)
    sold.rewrite(dates)
    remarks.facts.append(f"returns are matched to sales by {serial.name!r}")


def by_month(
    returns: Rows, sales: Rows | None, options: WarrantyOptions, remarks: Remarks
) -> tuple[Sheet, dict[str, float]] | None:
    """The chart of records whose sales are known only by the month or a longer period, or None if they have days."""
    sold, back = returns.roles["sold"], returns.roles["returned"]
    lots = sales_by_lot(sales or returns)
    if not all(label and label.is_dated and label.kind != "name" for label in map(label_of, lots)):
        return None
    if not any(all((label := label_of(lot, way)) and label.may_be_month for lot in lots) for way in ("dmy", "mdy")):
        return None
    running = back.where(lambda cell: cell.lower() in MISSING)
    for column, skipped in ((sold, False), (back, running)):
        column.require(skipped | column.where(lambda cell: cell.lower() not in MISSING and _is_date(cell)), "a date")
    names = list(dict.fromkeys([*lots, *sold.distinct, *back.among(~running)]))
    labels = dict(
        zip(names, labels_of(names, options.date_order, sold.grid.day_zero, facts := list[str]()), strict=True)
    )
    by_day = [labels[name].kind == "day" for name in lots]
    if all(by_day) and set(sold.distinct) <= set(lots) and not all(label.may_be_month for label in labels.values()):
        return None
    remarks.facts += [*facts, "sales are known only by period, so returns are counted by period too"]
    scale = Scale("month", max(labels[name].span for name in lots))
    period = {name: scale.index(label) // scale.step for name, label in labels.items()}
    last = label_of(options.as_of or "", "ymd") or Label("number", 0)
    if not last.is_dated:
        raise InputError("as_of: expected the date on which the records end, such as 2025-12-31")
    start, end = sold.mapped(period).astype(int), back.mapped(dict.fromkeys(back.distinct, 0) | period).astype(int)
    back.require(running | (end >= start), f"a date no earlier than {sold.name!r}")
    first = min(period.values())
    width = max(*period.values(), (scale.index(last) + last.span - 1) // scale.step, first + 1) - first + 1
    cells = np.zeros((width, width))
    np.add.at(cells, (start[~running] - first, end[~running] - first), returns.count[~running])
    titles = [scale.name((first + at) * scale.step) for at in range(width)]
    totals: dict[str, float] = {}
    for name, units in lots.items():
        totals[titles[period[name] - first]] = totals.get(titles[period[name] - first], 0.0) + units
    rows = np.unique(start - first)
    return Sheet(titles, [titles[at] for at in rows], None, cells[rows], None, "", lambda *_: "the returns"), totals


def by_day(returns: Rows, sales: Rows | None, options: WarrantyOptions, remarks: Remarks) -> Dated:
    """Each unit's age at its return, or on `as_of`."""
    unit, sold, back = options.unit or "months", returns.roles["sold"], returns.roles["returned"]
    count, units = returns.count, np.zeros(0) if sales is None else sales.count
    cells = [sold.cells.tolist(), back.cells.tolist()]
    if sales is not None:  # read together, so that all dates have one order of day and month
        cells = [cells[0] + sales.roles["sold"].cells.tolist(), cells[1] + [""] * len(units)]
    rows = np.concatenate([sold.grid.rows, [] if sales is None else sales.roles["sold"].grid.rows]).astype(int)
    flat = np.array([*(cell for pair in zip(*cells, strict=True) for cell in pair), ""], object)
    both = dataclasses.replace(
        sold.grid, cells=flat, starts=2 * np.arange(len(rows)), widths=np.full(len(rows), 2), rows=rows
    )
    table = options.for_table(as_of=options.as_of, start=sold.name, end=back.name)
    own = Remarks()
    spans = read_spans(Column(both, 0, sold.header), Column(both, 1, back.header), None, table, own)
    remarks.facts += [fact for fact in own.facts if sales is None or not fact.startswith("rows with no end")]
    remarks.doubts += own.doubts
    count, failed = np.concatenate([count, units]), ~spans.running
    if sales is not None:  # the units of each day that have not come back
        of_returns = np.arange(len(rows)) < len(returns.count)
        days, day = np.unique(spans.began // SECONDS["days"], return_inverse=True)
        left = np.bincount(day, np.where(of_returns, -count * failed, count), len(days))
        sold.require(left[day[of_returns]] >= 0, "a date on which at least as many units were sold as came back")
        keeper = np.zeros(len(days), int)
        keeper[day[~of_returns]] = np.flatnonzero(~of_returns)
        count = np.where(of_returns, count * failed, np.bincount(keeper, left, len(rows)))
    age, limit = (spans.ended - spans.began) / _SECONDS[unit], options.limit or np.inf
    # A return on the anniversary is within the warranty, though months differ in length.
    late = failed & (
        age > limit + (2 * SECONDS["days"] / _SECONDS[unit] if unit in ("months", "quarters", "years") else 0)
    )
    if late.any():
        remarks.doubts.append(f"left out as after the warranty limit: {counted(count[late].sum(), 'return')}")
    age, failed = np.minimum(age, limit), failed & ~late
    upper = np.where(failed, np.where(age > 0, age, SECONDS["days"] / _SECONDS[unit]), np.inf)
    if (at_once := failed & (age == 0)).any():
        remarks.facts.append(
            f"taken to have failed within a day: {counted(count[at_once].sum(), 'return')} on the day of sale"
        )
    kept = ~spans.outside & (count > 0)
    ends, row = np.unique(np.stack([age, upper], axis=1)[kept], axis=0, return_inverse=True)
    return Dated(Sample.from_intervals(ends[:, 0], ends[:, 1], np.bincount(row.ravel(), count[kept])), unit)
