"""A long table of units, times and states, with covariates."""

import dataclasses
import re
import warnings
from collections.abc import Mapping, Sequence

import numpy as np

from jaxrel.app._errors import InputError, counted, unknown
from jaxrel.app._tables._cells._dates import in_seconds
from jaxrel.app._tables._cells._marks import read_labels
from jaxrel.app._tables._cells._numbers import SECONDS, Numbers, unit_of
from jaxrel.app._tables._grid import Column, Remarks
from jaxrel.app._tables._layout import check_subtotals, split_table
from jaxrel.app._tables._lifetimes import _in_context, _is_text, not_read
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._roles import find_column, holds_dates, is_row_names
from jaxrel.app._tables._sources._source import name_of, read_grid
from jaxrel.app._tables._words import folded


@dataclasses.dataclass(frozen=True)
class StateTable:
    """The rows of one unit after another, each in order of time. `row` has their numbers in the editor or sheet."""

    row: np.ndarray
    unit: np.ndarray
    time: np.ndarray
    state: np.ndarray
    covariates: dict[str, np.ndarray]
    time_unit: str | None
    summary: list[str]


def read_states(
    source: object, options: TableOptions, headers: Mapping[str, str], states: Sequence[str], wanted: Mapping[str, bool]
) -> StateTable:
    """`headers` names the `asset`, `time` and `state`. `wanted` tells of each covariate whether it must be labels."""
    remarks, grid, options = Remarks(), None, options.model_copy(update={"time": headers["time"]})
    try:
        grid = read_grid(source, options, remarks)
        table = _interpret(split_table(grid, options, remarks, headed=False), options, remarks, headers, states, wanted)
    except InputError as error:
        raise InputError(f"{name_of(source)}: {_in_context(str(error), grid)}") from None
    for doubt in [*remarks.doubts, *not_read(remarks.unread)]:
        warnings.warn(f"{name_of(source)}: {doubt}", stacklevel=2)
    return table


def _interpret(
    columns: list[Column],
    options: TableOptions,
    remarks: Remarks,
    headers: Mapping[str, str],
    states: Sequence[str],
    wanted: Mapping[str, bool],
) -> StateTable:
    roles = {role: find_column(columns, name, f"states.{role}") for role, name in headers.items()}
    covariates = {name: find_column(columns, name, "states.covariates") for name in wanted}
    if len(set(roles.values())) < len(roles) or roles["state"] in covariates.values():
        raise InputError("expected a column of its own for each of the asset, the time, the state and the covariates")
    used, grid = [*roles.values(), *covariates.values()], columns[0].grid
    for column in dict.fromkeys(used):
        column.require_values()
        if column.index in grid.doubts:
            remarks.doubts.append(f"column {column.name!r} {grid.doubts[column.index]}")
    check_subtotals(roles["asset"], remarks, trusted=True)
    known = [*used, *(find_column(columns, name, "ignore") for name in options.ignore)]
    unread = [column for column in columns if column not in known and column.is_filled and not is_row_names(column)]
    remarks.unread += [column.name for column in unread]

    measured = [column for name, column in covariates.items() if not (wanted[name] or _is_text(column))]
    dated = holds_dates(roles["time"]) and not re.fullmatch(r"\d+:\d\d(:[\d.]+)?", roles["time"].distinct[0])
    numbers = Numbers([*[roles["time"]] * (not dated), *measured], None, options, remarks)
    if dated:
        seconds, time_unit = in_seconds(roles["time"], options), options.unit or "days"
        advice = f"if the day or the month may be first, give {setting('date_order', 'dmy')} or mdy"
        roles["time"].require(np.isfinite(seconds), "a date, such as 2025-04-03", advice)
        time = (seconds - seconds.min()) / SECONDS[time_unit]
        remarks.facts.append(f"times are counted from {roles['time'].cells[seconds.argmin()]}")
    else:
        time = numbers.read(roles["time"])
        time_unit = unit_of({"time": roles["time"]}, unread, numbers, options, remarks)  # type: ignore[assignment]
    unit, state = read_labels(roles["asset"], remarks, "unit"), _states(roles["state"], states, remarks)
    values = {
        name: numbers.read(column) if column in measured else read_labels(column, remarks, "category")
        for name, column in covariates.items()
    }

    owner = roles["asset"].spread(np.arange(len(roles["asset"].distinct)))
    order = np.lexsort((time, owner))
    if (early := np.flatnonzero((np.diff(owner[order]) == 0) & (np.diff(order) < 0))).size:
        remarks.doubts.append(
            f"row {grid.rows[order[early[0]]]} has an earlier time than row {grid.rows[order[early[0] + 1]]} of the "
            f"same unit, so the rows of each unit were sorted by time"
        )
    summary = [
        f"Read as {grid.origin}",
        "Columns: " + ", ".join(f"{column.name!r} as {role}" for role, column in roles.items()),
        *(line[:1].upper() + line[1:] for line in (*remarks.facts, *remarks.doubts)),
        f"{counted(len(grid), 'row')} of {counted(owner.max() + 1, 'unit')}"
        + f", with times in {time_unit}" * bool(time_unit),
    ]
    values = {name: column[order] for name, column in values.items()}
    return StateTable(grid.rows[order], unit[order], time[order], state[order], values, time_unit, summary)


def _states(column: Column, states: Sequence[str], remarks: Remarks) -> np.ndarray:
    """The state of each row. Letter case, and zeros that end a number, matter only if they tell two states apart."""

    def plain(name: str) -> str:
        return re.sub(r"^(\d+)[.,]0+$", r"\1", folded(name))

    read_labels(column, remarks, "state", any_case=True)
    found = []
    for cell in column.distinct:
        same = [cell] if cell in states else [state for state in states if plain(state) == plain(cell)]
        if len(same) != 1:
            raise InputError(f"{column.place_of(cell)}: {unknown('state', cell, states)}")
        found.append(str(same[0]))
    return column.spread(np.array(found, object))
