"""The part that each column plays once the options are applied, and what is doubtful about the others."""

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Self

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables import _assets, _modes, _repairs
from jaxrel.app._tables._assets import SINCE_REPAIR, is_first
from jaxrel.app._tables._ends import Ends
from jaxrel.app._tables._grid import Column, Remarks, row_list
from jaxrel.app._tables._layout import check_subtotals
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._roles import assign_roles, find_column, holds_dates
from jaxrel.app._tables._words import METER, MISSING, is_numeric, words

_NUMBER = r"(id|no|nr|num|number|name|code|tag|ref)"
_THINGS = (
    r"unit|machine|vehicle|truck|bus|pump|motor|engine|turbine|compressor|fan|valve|device|system|item|aircraft|tail"
    r"|loco(motive)?|maschine|anlage"
)
_AN_ASSET = re.compile(
    rf"(asset|equip(ment)?|eq|eqpt|tag|serial|s n|sn|vin|floc|func(tional|t)? loc(ation)?) ?{_NUMBER}?"
    rf"|({_THINGS}) ?{_NUMBER}|equnr|seriennummer"
)
_MAYBE_AN_ASSET = re.compile(rf"^({_THINGS}|id|name)$|^(asset|equipment) ")
_A_SERIAL = re.compile(r"\b(serial|s n|sn|seriennummer)\b")
_A_TAG = re.compile(r"[\w/. -]{0,30}\d[\w-]{0,3}")
_A_GROUP = re.compile(
    r"\b(batch|lot|site|plant|model|type|class|make|supplier|vendor|manufacturer|group|subset|series|version|rev"
    r"|design|material|line|area|region|customer|fleet|cohort|mode|cause|code|category|part|chamber|rig|test|priority"
    r"|depot|oven|bench|station|shipment|build|shift|crew|zone|building|location|grade|size|level|week|year)\b"
)


@contextmanager
def advised(advice: str, subject: str) -> Iterator[None]:
    """Add advice to an error that speaks of a subject."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. {advice}" if advice and subject in str(error) else str(error)) from None


@dataclasses.dataclass(frozen=True)
class Parts:
    """What each column is for. `named` holds those of `by`, `asset` and `cause`."""

    roles: dict[str, Column]
    named: dict[str, Column]
    covariates: dict[str, Column]
    ignored: list[Column]

    @classmethod
    def of(cls, columns: list[Column], options: TableOptions, by: str | None, wanted: Mapping[str, bool]) -> Self:
        ignored = [find_column(columns, name, "ignore") for name in options.ignore]
        covariates = {name: find_column(columns, name, "covariates") for name in wanted}
        keys = {"by": by, "asset": options.asset, "cause": options.cause}
        named = {key: find_column(columns, str(name), key) for key, name in keys.items() if name is not None}
        cause = named.get("cause")
        if cause in (*covariates.values(), named.get("by"), named.get("asset")) and cause is not None:
            raise InputError(f"column {cause.name!r} is read as the cause, so it can play no other part")
        if options.event is not None and find_column(columns, options.event, "event") is cause:
            options = options.model_copy(update={"event": None})
        others = [column for column in columns if column not in ignored and "asset" not in named]
        advice = next(map(_advice_on_assets, filter(_repeats_assets, others)), "")
        if advice and not any(holds_dates(column) or METER.search(words(column.header)) for column in others):
            advice = ""
        with advised(advice, "no columns of lifetimes"):
            roles = assign_roles(columns, options, [*ignored, *covariates.values(), *named.values()])
        for role, column in roles.items():
            if column in covariates.values():
                raise InputError(f"column {column.name!r} is read as the {role}, so it cannot be a covariate too")
            if column in (cause, named.get("asset")):
                raise InputError(f"column {column.name!r} is read as the {role}, so it cannot hold names too")
        if "asset" in named:
            _assets.check_roles(roles, options)
        parts = cls(roles, named, covariates, ignored)
        if cause is not None and parts.are_repairs:
            raise InputError(
                f"{setting('cause')} is for lives, but {roles['time'].name!r} holds repair times, which no other mode "
                f"cuts short; to fit those of each mode, give {setting('by', repr(cause.name))}"
            )
        return parts

    @property
    def used(self) -> list[Column]:
        return [*self.roles.values(), *self.covariates.values(), *self.named.values()]

    @property
    def are_repairs(self) -> bool:
        return "time" in self.roles and _repairs.is_repair(self.roles["time"])

    def check_cells(self, columns: list[Column], remarks: Remarks) -> None:
        """Refuse rows that are too short, cells that have no value, and totals among the data."""
        grid, time = columns[0].grid, self.roles.get("time")
        last = max(column.index for column in (*self.roles.values(), *self.covariates.values()))
        if (short := np.flatnonzero(grid.widths <= last)).size:
            hint = f"; {_repairs.if_empty(time)}" if time is not None and not time.cells[short[0]] else ""
            raise InputError(
                f"row {grid.rows[short[0]]}: expected {last + 1} cells or more, got {grid.widths[short[0]]}{hint}"
            )
        for column in dict.fromkeys(self.used):
            column.require_values()
            if column.index in grid.doubts:
                remarks.doubts.append(f"column {column.name!r} {grid.doubts[column.index]}")
        for column in columns:
            if column not in self.roles.values():
                check_subtotals(column, remarks, trusted=column in self.ignored or column in self.used)

    def notice(self, unread: list[Column], ends: Ends, remarks: Remarks) -> str:
        """Warn of repeated assets and failure modes that no option accounts for, and give the advice on them."""
        if self.are_repairs:
            return ""
        splitting = [*self.covariates.values(), *([self.named["by"]] if "by" in self.named else [])]
        advice = []
        if "asset" not in self.named:
            advice.append(_notice_assets([*unread, *splitting], self.roles, ends, remarks))
        if "cause" not in self.named:
            advice.append(_modes.notice_modes(unread, splitting, ends.failed, remarks))
        return ". ".join(filter(None, advice))


def _advice_on_assets(column: Column) -> str:
    """What to give for a column that repeats assets."""
    return f"For the times between an asset's failures, give {setting('asset', repr(column.name))}"


def _repeats_assets(column: Column) -> bool:
    """Whether the header is that of an asset, and some asset has several rows."""
    return bool(_AN_ASSET.fullmatch(words(column.header))) and len(column.distinct) < len(column.cells)


def _notice_assets(columns: Sequence[Column], roles: dict[str, Column], ends: Ends, remarks: Remarks) -> str:
    """Warn where rows seem to be events of fewer assets, each counted from the asset's first day. Give the advice."""
    timed = roles.get("time") or roles.get("end")
    if timed is None or "lower" in roles or ("time" in roles and SINCE_REPAIR.search(words(timed.header))):
        return ""
    if any(_A_SERIAL.search(words(own.header)) and len(own.distinct) == len(own.cells) for own in columns):
        return ""  # each row is a part of its own, whichever asset it was in
    for column in sorted(columns, key=lambda own: not _repeats_assets(own)):
        if _may_name_assets(column, timed, ends) and (rows := _events_of_one(column, timed, ends)) is not None:
            origin = f"from {roles['start'].name!r}" if "start" in roles else "from new"
            remarks.doubts.append(
                f"column {column.name!r} repeats {column.cells[rows[0]]!r:.60} on {row_list(column.grid.rows[rows])}, "
                f"and each row is read as a whole life {origin}, which is too long if it is a work order for a "
                f"repaired asset. {_advice_on_assets(column)}"
            )
            return _advice_on_assets(column)
    return ""


def _may_name_assets(column: Column, timed: Column, ends: Ends) -> bool:
    """A header such as Pump, or labels such as P-101, count only where the rows tell an asset's age."""
    header = words(column.header)
    if _AN_ASSET.fullmatch(header):
        return _repeats_assets(column)
    if _A_GROUP.search(header) or not (ends.spans or METER.search(words(timed.header))):
        return False
    labels = [cell for cell in column.distinct[:100] if cell.lower() not in MISSING]
    tagged = len(labels) > 2 and all(_A_TAG.fullmatch(cell) and not is_numeric(cell) for cell in labels)
    return len(column.distinct) < len(column.cells) and (tagged or bool(_MAYBE_AN_ASSET.search(header)))


def _events_of_one(column: Column, timed: Column, ends: Ends) -> np.ndarray | None:
    """The rows of a label that behaves like a repaired asset, as against a group of units."""
    asset = column.mapped({cell: -1 if cell.lower() in MISSING else at for at, cell in enumerate(column.distinct)})
    start = ends.spans.began if ends.spans else np.zeros(len(asset))
    order = np.lexsort((ends.lower, start, asset))
    if not (order := order[asset[order] >= 0]).size:
        return None
    asset, start, age = asset[order].astype(int), start[order], ends.lower[order]
    same, restarts = ~is_first(asset), start != np.roll(start, 1)
    if not (again := same & ~restarts & (age > np.roll(age, 1))).any():
        return None
    # Several running units make a group, and so do many starts.
    running = ends.spans.running & ~ends.spans.cut if ends.spans else ~ends.failed
    crowded = np.bincount(asset[running[order]], minlength=1).max() > 1
    if not _AN_ASSET.fullmatch(words(column.header)):
        unlike = crowded or (same & restarts).sum() > again.sum()
    elif ends.spans or METER.search(words(timed.header)):
        unlike = False
    else:  # unlike times between failures, readings are in order, or at least end with the unit that runs
        steps, ends_last = np.sign(np.diff(order, prepend=0))[same], np.roll(~same, -1)[running[order]]
        unlike = crowded or not (len(set(steps)) == 1 or (ends_last.size and ends_last.all()))
    return None if unlike else np.sort(order[asset == asset[np.argmax(again)]])
