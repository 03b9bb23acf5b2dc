"""The part that each column plays once the options are applied, and what is doubtful about the others."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Self

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables import _assets, _modes, _repairs, _repeats
from jaxrel.app._tables._ends import Ends
from jaxrel.app._tables._grid import Column, Remarks
from jaxrel.app._tables._layout import check_subtotals
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._roles import assign_roles, find_column, holds_dates
from jaxrel.app._tables._words import METER, words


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
        advice = next(map(_repeats.advice_on_assets, filter(_repeats.repeats_assets, others)), "")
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
            advice.append(_repeats.notice_assets([*unread, *splitting], self.roles, ends, remarks))
        if "cause" not in self.named:
            advice.append(_modes.notice_modes(unread, splitting, ends.failed, remarks))
        return ". ".join(filter(None, advice))
