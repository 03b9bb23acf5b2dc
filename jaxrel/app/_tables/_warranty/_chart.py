"""What the cells of a Nevada chart mean: which period of service each is, and which are still to come."""

import dataclasses
import datetime
import re

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._grid import Remarks, quoted
from jaxrel.app._tables._warranty._options import WarrantyOptions
from jaxrel.app._tables._warranty._periods import Label, Scale, label_of, labels_of, with_years
from jaxrel.app._tables._warranty._sheet import Sheet
from jaxrel.app._tables._words import folded

_IN_SERVICE = re.compile(r"\b(mis|age)\d*\b|\b(months?|weeks?|years?|periods?|quarters?|days?|time) (in|of) service")
_UNIT = re.compile(r"\b(month|week|quarter|year|day)s?\b")
_TELLING = 5.0  # returns expected in cells that all hold 0
_SAME_OR_NEXT = (
    "give `first_return`: same, if a lot's first period of service is that in which it was shipped, or else next"
)
_YEAR_ZERO = 12 * 2000  # for months that have no year


class AmbiguousError(InputError):
    """The chart makes sense in this direction, but in more than one way."""


@dataclasses.dataclass
class Chart:
    """`returns` is by lot and period of service, and NaN after the `periods` that a lot has had.

    A lot with fewer than 0 is still to be shipped. `delay` is 1 if service starts in the period after shipment.
    """

    lots: list[str]
    shipped: np.ndarray
    returns: np.ndarray
    periods: np.ndarray
    delay: int
    unit: str | None
    as_of: str | None


class Reading:
    """One chart on its way from cells to periods of service. `start` is each lot's period of shipment, if known."""

    def __init__(
        self, sheet: Sheet, sales: dict[str, float] | None, options: WarrantyOptions, day_zero: datetime.datetime
    ) -> None:
        self.sheet, self.options, self.remarks = sheet, options, Remarks()
        self.lots, self.cells = list(sheet.lots), sheet.cells
        self.start: np.ndarray | None = None
        known = [*self.lots, *(sales or ())]
        labels = [label_of(name) for name in known]
        kinds = {label and label.is_dated for label in labels}
        if True in kinds and len(kinds) > 1:
            odd = next(name for name, label in zip(known, labels, strict=True) if not (label and label.is_dated))
            raise InputError(f"the lot {odd!r} is no date like the others; correct it, or name it in `ignore`")
        named = known if None not in kinds else []
        found = labels_of([*sheet.periods, *named], options.date_order, day_zero, self.remarks.facts)
        top, side = found[: len(sheet.periods)], found[len(sheet.periods) :]
        self._place(top, side[: len(self.lots)], side[len(self.lots) :], sales)

    def _place(self, top: list[Label], lots: list[Label], sold: list[Label], sales: dict[str, float] | None) -> None:
        bare = [not labels or labels[0].kind in ("name", "number") for labels in (top, lots, sold)]
        anchor = next((labels for labels, none in zip((lots, sold), bare[1:], strict=True) if not none), None)
        earliest = min(label.in_months().index for label in anchor or top) - 11 * (anchor is None)
        earliest = _YEAR_ZERO if all(bare) else earliest
        lots, sold = (with_years(labels, earliest) if labels else [] for labels in (lots, sold))
        top = with_years(top, min((label.in_months().index for label in lots if label.is_dated), default=earliest))
        if top[0].is_dated and lots and not lots[0].is_dated:
            lots = sold = []  # their numbers say nothing of the calendar
        self.top, self.dated_lots = top, bool(lots) and lots[0].is_dated
        own = top if top[0].is_dated or not lots else [*lots, *sold]
        self.scale = dataclasses.replace(Scale.of(own), has_years=not all(bare))
        if not top[0].is_dated and self.dated_lots and self._stated_unit() == "months":
            self.scale = dataclasses.replace(self.scale, kind="month", step=1)
        across = self.scale if top[0].is_dated else Scale("number", 1)
        self.columns = np.array([across.index(label) for label in top])
        if (np.diff(self.columns) < 0).all():
            self.columns, self.cells, order = self.columns[::-1], self.cells[:, ::-1], -1
        else:
            order = 1
        self.names = self.sheet.periods[::order]
        self.place = lambda row, at: self.sheet.place(row, at if order > 0 else len(top) - 1 - at)
        if (gaps := np.flatnonzero(np.diff(self.columns) != across.step)).size:
            raise InputError(
                f"the period {self.names[gaps[0] + 1]!r} does not follow {self.names[gaps[0]]!r}; give every period "
                "once and in order, with 0 for no returns"
            )
        keys: list[object] = [self.scale.index(label) for label in lots] or [*map(folded, self.lots)]
        self.shipped = self.sheet.shipped
        if sales is not None:
            keys = self._match(keys, [self.scale.index(label) for label in sold] or [*map(folded, sales)], sales)
        if lots:
            self.origin = self.columns[0] if top[0].is_dated else min(np.array(keys))
            self.start, off = np.divmod(np.array(keys) - self.origin, self.scale.step)
            if off.any() and self.scale.kind == "month" and self.scale.step > 1:
                raise InputError(f"the lot {self.lots[np.argmax(off)]!r} does not begin one of the {self.scale.unit}")
            if off.any():
                raise InputError(
                    f"the lot {self.lots[np.argmax(off)]!r} is on another day of the week than the periods"
                )

    def _stated_unit(self) -> str | None:
        stated = {f"{word}s" for word in _UNIT.findall(re.sub(r"\b(mis\d*|m\d+)\b", "month", self.sheet.titles))}
        return self.options.unit or (stated.pop() if len(stated) == 1 else None)

    def _match(self, keys: list[object], sold: list[object], sales: dict[str, float]) -> list[object]:
        """Take the numbers shipped from the sales. A lot that only they have had no returns."""
        totals: dict[object, float] = {}
        for key, units in zip(sold, sales.values(), strict=True):
            totals[key] = totals.get(key, 0.0) + units
        for key, name in zip(keys, self.lots, strict=True):
            if key not in totals or keys.count(key) > 1:
                raise InputError(f"the lot {name!r} must be once in the chart, and in the table of sales too")
        extra = {key: name for key, name in zip(sold, sales, strict=True) if key not in keys}
        if extra and isinstance(keys[0], str):
            raise InputError(f"the chart has no row for the lots {quoted(list(extra.values()))} of the table of sales")
        if extra:
            self.remarks.facts.append(f"taken to have had no returns: the lots {quoted(list(extra.values()))}")
        self.lots += extra.values()
        self.cells = np.vstack([self.cells, np.full((len(extra), self.cells.shape[1]), np.nan)])
        self.shipped = np.array([totals[key] for key in [*keys, *extra]])
        return [*keys, *extra]

    def chart(self) -> Chart:
        layout = self._layout()
        first, periods, delay, end = self._by_calendar() if layout == "calendar" else self._by_service()
        column = first[:, None] + np.arange(max(periods.max(), 1))
        reached = np.arange(column.shape[1]) < periods[:, None]
        inside = (column >= 0) & (column < self.cells.shape[1])
        limit = np.inf if self.options.limit is None else self.options.limit
        covered = np.arange(column.shape[1]) + self.options.first - 1 < limit
        if (unseen := reached & ~inside & covered).any():
            row, at = np.argwhere(unseen)[0]
            remedy = "leave out the lot" if column[row, at] < 0 else f"give `limit: {at}` if the warranty ends there"
            raise InputError(
                f"the lot {self.lots[row]!r} has had a period of service {at + 1}, for which the chart has no cell; "
                f"add it, or {remedy}"
            )
        cells = np.take_along_axis(self.cells, np.clip(column, 0, self.cells.shape[1] - 1), axis=1)
        cells = np.where(reached & inside, cells, np.nan)
        if blanks := (np.isnan(cells) & reached & covered).sum():
            self.remarks.facts.append(f"taken as no returns: {counted(blanks, 'empty cell')} in periods of service")
        returns = np.where(reached, self._each_period(cells), np.nan)
        if late := np.nansum(returns[:, ~covered]):
            self.remarks.doubts.append(f"left out as after the warranty limit: {counted(late, 'return')}")
        returns[:, ~covered] *= 0
        assert self.shipped is not None
        if (over := np.nansum(returns, axis=1) > self.shipped).any():
            raise InputError(
                f"the lot {self.lots[np.argmax(over)]!r} has more returns than its {self.shipped[over][0]:,.0f} units"
            )
        self._check_last_period(returns[:, covered], periods)
        unit = self.scale.unit if self.top[0].is_dated or self.dated_lots else self._stated_unit()
        if self.options.unit not in (None, unit):
            raise InputError(f"unit: the periods of the chart are {unit}, so leave it out")
        how = "calendar period of return" if layout == "calendar" else "period in service"
        self.remarks.facts.insert(0, f"a Nevada chart by {how}")
        as_of = None if end is None or self.scale.kind == "number" else self.scale.name(end)
        return Chart(self.lots, self.shipped, returns, periods, delay, unit, as_of)

    def _layout(self) -> str:
        if self.top[0].is_dated:
            if self.options.layout == "service":
                raise InputError("layout: the periods are dates, so the chart is by calendar; leave it out")
            return "calendar"
        if self.options.layout is not None:
            return self.options.layout
        if _IN_SERVICE.search(self.sheet.titles) or len(self.lots) == 1:
            return "service"
        cells = self.cells if self.start is None else self.cells[np.argsort(self.start, kind="stable")]
        lot, period = np.nonzero(cells > 0)
        calendar, service = (period >= lot).all(), (lot + period < max(cells.shape)).all()
        if calendar and service:  # the returns do not tell, but the blanks may
            lot, period = np.nonzero(~np.isnan(cells))
            calendar, service = (period >= lot).all(), (lot + period < max(cells.shape)).all()
            if calendar == service:
                raise AmbiguousError(
                    "the numbered periods may be of the calendar or of service; give `layout` as either"
                )
        return "calendar" if calendar else "service"

    def _last(self) -> int | None:
        """The last whole period by `as_of`, counted from the origin."""
        if (text := self.options.as_of) is None:
            return None
        label = label_of(text, self.options.date_order or "ymd")
        if label is None or label.kind == "name" or label.is_dated == (self.scale.kind == "number"):
            raise InputError(f"as_of: expected the last period, labelled as the lots are, got {text!r}")
        if not self.scale.has_years and label.is_dated:
            raise InputError("as_of: the months of the chart have no years; give them, or remove the months to come")
        if self.scale.kind == "day" and (label.index - self.origin) % self.scale.step == 0:
            return int(label.index - self.origin) // self.scale.step
        if self.scale.kind == "day" and label.kind != "day":
            raise InputError(f"as_of: expected a date, as the periods are {self.scale.unit}, got {text!r}")
        partial = self.scale.kind == "month" and label.kind == "day" and not label.ends_month
        after = self.scale.index(label) + (0 if partial else label.span)
        return int(after - self.origin) // self.scale.step - 1

    def _by_calendar(self) -> tuple[np.ndarray, np.ndarray, int, int | None]:
        """Each lot's first column and number of periods, the delay, and the last period."""
        filled, width = ~np.isnan(self.cells), self.cells.shape[1]
        if self.start is None or (self.dated_lots and not self.top[0].is_dated):
            first, delay = self._by_blanks(filled), int(self.options.first_return == "next")
            self.origin, dated = self.columns[0], self.top[0].is_dated
        else:
            start = self.start + (self.origin - self.columns[0]) // self.scale.step
            self.origin, dated = self.columns[0], True
            delay = self._delay(start)
            first = start + delay
        if (early := (self.cells > 0) & (np.arange(width) < first[:, None])).any():
            row, at = np.argwhere(early)[0]
            raise InputError(f"{self.place(row, at)}: the lot {self.lots[row]!r} has returns before it was in service")
        if not dated and self.options.as_of is not None:
            raise InputError("as_of: the periods have no dates; leave it out, and remove the periods to come")
        if (last := self._last()) is None:
            last = int(np.flatnonzero(filled.any(axis=0)).max(initial=0))
            if last < width - 1:
                self.remarks.doubts.append(
                    f"the empty periods from {self.names[last + 1]!r} on were taken as still to come; if they had no "
                    "returns, give `as_of`"
                )
        if later := np.nansum(self.cells[:, max(last + 1, 0) :]):
            self.remarks.doubts.append(
                f"left out as after the last whole period by `as_of`: {counted(later, 'return')}"
            )
        return first, last + 1 - first, delay, int(self.origin + last * self.scale.step) if dated else None

    def _by_blanks(self, filled: np.ndarray) -> np.ndarray:
        first = np.argmax(filled, axis=1)
        staircase = filled == ((np.arange(filled.shape[1]) >= first[:, None]) & filled.any(axis=0))
        if not staircase.all() or (len(first) > 1 and not first.any()):
            raise InputError(
                "the labels do not tell when each lot was shipped; label lots and periods with their months, or leave "
                "empty just the cells before a lot's first period"
            )
        self.remarks.facts.append("each lot's service starts at its first cell that is not empty")
        return first

    def _delay(self, start: np.ndarray) -> int:
        after = np.arange(self.cells.shape[1]) - start[:, None]
        own, before = self.cells[after == 0], self.cells[after < 0]
        if self.options.first_return is not None:
            delay = self.options.first_return == "next"
        elif (self.cells[after <= 0] > 0).any() or (
            own.size and (own == 0).all() and before.size and np.isnan(before).all()
        ):
            delay = False
        elif start.min() < 0 or (np.isnan(own).all() and (self.cells[after > 0] == 0).any()):
            delay = True
        else:
            raise AmbiguousError(
                f"no lot has a return in the period of its shipment, which may not count; {_SAME_OR_NEXT}"
            )
        period = "the one after its shipment" if delay else "that of its shipment"
        self.remarks.facts.append(f"a lot's first period of service is {period}")
        return int(delay)

    def _by_service(self) -> tuple[np.ndarray, np.ndarray, int, int | None]:
        if self.columns[0] > 1:
            raise InputError(f"expected the periods in service to start at 0 or 1, not at {self.names[0]!r}")
        width, first = self.cells.shape[1], np.zeros(len(self.lots), int)
        lengths, struck = (
            ((np.arange(width) + 1) * marks).max(axis=1) for marks in (~np.isnan(self.cells), self.cells > 0)
        )
        delay = int(self.options.first_return == "next")
        holes = (np.isnan(self.cells) & (np.arange(width) < lengths[:, None])).any()
        if self.start is None or (
            not self.dated_lots and self.options.as_of is None and not holes and lengths.min() < width
        ):
            if holes or (len(self.lots) > 1 and (lengths == width).all() and self.options.layout is None):
                raise InputError(
                    "the chart does not tell how long each lot has served; label the lots with their months, or write "
                    "0 for no returns and leave empty just the periods to come"
                )
            told = "each lot has served up to its last cell that is not empty"
            if self.start is not None and np.ptp(
                (self.start + lengths)[(lengths < width) | (lengths == lengths.min())]
            ):
                self.remarks.doubts.append(f"{told}, though their numbers imply more; write 0 for no returns")
            else:
                self.remarks.facts.append(told)
            return first, lengths, delay, None
        if (last := self._last()) is not None:
            if self.options.first_return is None and self.columns[0] == 1:
                raise InputError(f"as_of: the ages of the lots depend on when their service starts; {_SAME_OR_NEXT}")
            periods = last + 1 - delay - self.start
            if later := np.nansum(self.cells * (np.arange(width) >= periods[:, None])):
                self.remarks.doubts.append(f"left out as after `as_of`: {counted(later, 'return')}")
            return first, periods, delay, int(self.origin + last * self.scale.step)
        padded = len(self.lots) > 1 and (lengths == width).all()
        reach = struck if padded else lengths
        now = int((self.start + reach)[reach > 0].max(initial=0))
        if padded and (now < width or now <= self.start.max()):
            raise AmbiguousError(
                "zeros may stand for periods to come; leave those empty, or give the last period in `as_of`"
            )
        periods = now - self.start
        limit = np.inf if self.options.limit is None else self.options.limit
        short = lengths < np.minimum(np.minimum(periods, width), limit)
        if short[: len(self.sheet.lots)].any() and not holes and (self.cells == 0).any():
            row = np.argmax(short)
            raise InputError(
                f"the lot {self.lots[row]!r} has {counted(lengths[row], 'period')}, where the other lots imply "
                f"{periods[row]}; fill its row, or give the last period in `as_of`"
            )
        told = f"the newest lot has served {counted(max(periods.min(), 0), 'period')}"
        if padded or holes or short.any() or now < width:
            self.remarks.doubts.append(f"{told}, to judge by the latest return; if it is more, give `as_of`")
        else:
            self.remarks.facts.append(told)
        return first, periods, delay, None

    def _each_period(self, cells: np.ndarray) -> np.ndarray:
        """The returns in each period, from cells that may be running totals."""
        so_far = np.maximum.accumulate(np.nan_to_num(cells), axis=1)
        steps, falls = np.diff(so_far, axis=1, prepend=0.0), cells < so_far
        cumulative, totals = self.options.cumulative, self.sheet.totals
        differ = (steps != np.nan_to_num(cells)).any()
        if cumulative is None and differ and not falls.any():
            if totals is None or np.isnan(totals).any():
                raise AmbiguousError(
                    "no lot's returns ever fall, so they may be running totals; give `cumulative`: true or false"
                )
            cumulative = bool((totals != np.nansum(self.sheet.cells, axis=1)).any())
        elif cumulative is None and differ and re.search(r"\bcum", self.sheet.titles):
            raise AmbiguousError("the titles say cumulative, but some returns fall; give `cumulative`: true or false")
        if not cumulative:
            if differ and totals is not None and (np.abs(totals - np.nansum(self.sheet.cells, axis=1)) > 0).any():
                raise InputError(
                    "the totals are the lots' greatest cells and not their sums; are the cells cumulative?"
                )
            return np.nan_to_num(cells)
        if falls.any():
            raise InputError(f"cumulative: the returns of the lot {self.lots[np.argmax(falls.any(axis=1))]!r} fall")
        self.remarks.facts.append("the cells are running totals")
        return steps

    def _check_last_period(self, returns: np.ndarray, periods: np.ndarray) -> None:
        """A period of zeros, where the earlier ones predict several returns, has probably not yet come."""
        age = np.arange(returns.shape[1])
        struck = (periods[:, None] - age)[returns > 0]
        if self.options.as_of is not None or not struck.size or self.shipped is None:
            return
        quiet = ~np.isnan(returns) & (periods[:, None] - age < struck.min())
        exposed = (self.shipped[:, None] * (~np.isnan(returns) & ~quiet)).sum(axis=0)
        if (self.shipped[:, None] * quiet * np.nansum(returns, axis=0) / np.maximum(exposed, 1)).sum() >= _TELLING:
            raise AmbiguousError(
                f"the chart ends with {counted(struck.min() - 1, 'period')} without a return, which may be still to "
                "come; leave such cells empty, or give the last period in `as_of`"
            )
