"""The ages between which each row's units failed, from times, intervals or dates, however censoring is written."""

import dataclasses
import re

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables import _repairs
from jaxrel.app._tables._cells._dates import Spans, read_spans
from jaxrel.app._tables._cells._marks import read_marks
from jaxrel.app._tables._cells._numbers import SECONDS, Numbers, unit_named
from jaxrel.app._tables._grid import Column, Remarks, row_list
from jaxrel.app._tables._layout import check_last_row
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._roles import is_inspection, status_role
from jaxrel.app._tables._words import ABOVE, BELOW, MISSING, NO, SUSPENDED, YES, mark_of, split_sign

_OPEN_BELOW = dict.fromkeys(("", "na", "*", "-inf", "-infinity"), -np.inf)
_OPEN_ABOVE = dict.fromkeys(("", "na", "*", "inf", "+inf", "infinity", "\u221e"), np.inf)
_SIGNS = f"{ABOVE}{BELOW}+\uff0b"
_HOW_TO_CENSOR = "a unit that still ran at 400 is written 400+, and one that had failed by 100 is written <100"


@dataclasses.dataclass(frozen=True)
class Ends:
    """The interval of each row. `told` is whether anything says which units failed, and `spans` are its dates."""

    lower: np.ndarray
    upper: np.ndarray
    told: bool
    spans: Spans | None = None

    @property
    def failed(self) -> np.ndarray:
        return ~np.isposinf(self.upper)


def take_signs(roles: dict[str, Column], remarks: Remarks) -> dict[str, np.ndarray]:
    """Strip the signs of 400+, >400 and <100 from the times, and give each row's: 1 for longer, and -1 for shorter."""
    signs = {}
    for role in ("time", "lower", "upper"):
        if (column := roles.get(role)) is None:
            continue
        signs[role] = np.zeros(len(column.cells))
        text = column.text if column.grid.delimiter else "".join(column.cells.tolist())
        if not any(sign in text for sign in _SIGNS):
            continue
        split = {cell: split_sign(cell) for cell in column.distinct}
        signs[role] = column.mapped({cell: side for cell, (_, side) in split.items()})
        for side, meaning in ((1, "still running at"), (-1, "failed by")):
            if cell := next((cell for cell, (_, own) in split.items() if own == side), None):
                remarks.facts.append(f"a time such as {cell!r} in {column.name!r} means {meaning} that age")
        plus = column.where(lambda cell: re.match(r"\+[.,]?\d", cell))
        if plus.any() and not plus.all() and not any(cell.startswith("-") for cell in split):
            remarks.doubts.append(
                f"{column.place(np.argmax(plus))}: a + in front was read as no mark; {_HOW_TO_CENSOR}"
            )
        bare = {cell: number for cell, (number, side) in split.items() if side}
        if unit := unit_named(column.header):  # as in 120, 310, >400 h
            others = [cell for cell in split if cell not in bare]
            if any(cell[-1:].isdigit() for cell in others):
                bare = {cell: _without(unit, number) for cell, number in bare.items()}
        column.rewrite(bare)
    return signs


def _without(unit: str, cell: str) -> str:
    found = re.fullmatch(r"(.*\d)\s*([a-zA-Z]+)", cell)
    return found[1] if found and unit_named(found[2]) == unit else cell


def read_ends(
    roles: dict[str, Column],
    signs: dict[str, np.ndarray],
    columns: list[Column],
    numbers: Numbers,
    options: TableOptions,
    remarks: Remarks,
) -> Ends:
    """Each row's interval. Where both a status and the times tell of censoring, they must agree."""
    if "time" in roles:
        time = numbers.read(roles["time"], if_empty=_repairs.if_empty(roles["time"]), if_bad=_HOW_TO_CENSOR)
    role = status_role(roles)
    if role is None and (options.failed or options.suspended):
        raise InputError(f"marks are given, but no status column is known; name it with {setting('event', 'COLUMN')}")
    status, failed = (None, None) if role is None else (roles[role], read_marks(roles[role], role, options, remarks))
    if "end" in roles:
        spans = read_spans(roles.get("start"), roles["end"], failed, options, remarks)
        time = (spans.ended - spans.began) / SECONDS[options.unit or "days"]
        failed = ~spans.running if failed is None else failed & ~spans.running
        return Ends(time, np.where(failed, time, np.inf), status is not None, spans)
    if options.as_of is not None and not _repairs.is_repair(timed := roles.get("time") or roles["upper"]):
        remarks.doubts.append(f"{setting('as_of')} has no effect, since {timed.name!r} holds ages and not dates")
    if "upper" in roles:
        lower, upper = _intervals(roles, signs, numbers)
        if status is not None and failed is not None:
            # After an inspection, the second time is the one at which the state ends, whichever state that is.
            ended = ~failed & np.isfinite(upper) & ((lower == upper) | is_inspection(roles["lower"]))
            lower[ended], upper[ended] = upper[ended], np.inf
            status.require(failed == (upper < np.inf), f"a mark that agrees with {roles['upper'].name!r}")
        return Ends(np.where((lower == 0) & (upper > 0), -np.inf, lower), upper, told=True)
    side = signs["time"]
    if status is not None and failed is not None:
        name = roles["time"].name
        status.require(~failed | (side <= 0), f"a mark of a suspension, since the sign in {name!r} says that it is one")
        status.require(failed | (side >= 0), f"a mark of a failure, since the < in {name!r} says that it is one")
    else:
        failed = side <= 0
    lower = np.where(side < 0, -np.inf, time)
    if "lower" in roles:
        lower = _since_inspection(roles, time, failed, side, numbers, remarks)
    elif failed[-1] and not side[-1]:
        check_last_row(roles["time"], time, columns, remarks)
    return Ends(lower, np.where(failed, time, np.inf), status is not None or bool((side > 0).any()))


def _intervals(
    roles: dict[str, Column], signs: dict[str, np.ndarray], numbers: Numbers
) -> tuple[np.ndarray, np.ndarray]:
    first, last, expected = roles["lower"], roles["upper"], "a number, or an empty cell for an open end"
    lower, upper = numbers.read(first, _OPEN_BELOW, expected), numbers.read(last, _OPEN_ABOVE, expected)
    last.require(np.isfinite(lower) | np.isfinite(upper), f"a number, since {first.name!r} is open")
    last.require(lower <= upper, f"a time no earlier than {first.name!r}")
    same = lower == upper
    longer = (signs["upper"] > 0) | ((signs["lower"] > 0) & same)
    shorter = (signs["lower"] < 0) | ((signs["upper"] < 0) & same)
    agree = ~shorter | (~longer & (same | np.isposinf(upper)))
    last.require(agree, f"an empty cell or the same time, since {first.name!r} says that the unit had failed by then")
    return (
        np.where(shorter, -np.inf, np.where(longer, upper, lower)),
        np.where(longer, np.inf, np.where(shorter, lower, upper)),
    )


def _since_inspection(
    roles: dict[str, Column], time: np.ndarray, failed: np.ndarray, side: np.ndarray, numbers: Numbers, remarks: Remarks
) -> np.ndarray:
    """The lower ends in Weibull++'s layout: a failure lies between the last inspection and the time."""
    column, name = roles["lower"], roles["time"].name
    seen = numbers.read(column, dict.fromkeys(MISSING, -np.inf))
    column.require(seen <= time, f"an age no later than {name!r}")
    column.require(
        ~failed | (side < 0) | np.isfinite(seen) | (column.cells == "*"),
        "the age at which the unit was last found running",
        f"write 0 if it never was, or the same as {name!r} if that is the very time of the failure",
    )
    remarks.facts.append(f"failures lie between {column.name!r} and {name!r}")
    return np.where(failed, np.where((seen == 0) & (time > 0), -np.inf, seen), time)


def check_skipped(roles: dict[str, Column], options: TableOptions, remarks: Remarks) -> None:
    """Warn of suspensions among the rows that the user asked to skip."""
    rows = remarks.skipped
    if rows is None or not len(rows) or ("time" in roles and _repairs.is_repair(roles["time"])):
        return
    own = {role: Column(rows, column.index, column.header) for role, column in roles.items()}
    running = np.zeros(len(rows), bool)
    for role in own.keys() & {"time", "lower", "upper"}:
        running |= own[role].where(
            lambda cell: split_sign(cell)[1] > 0 or re.search(r"\d.*[*sScC]\)?$|(?i:susp|run)", cell)
        )
    for first, last in (("lower", "upper"), ("start", "end")):
        if first in own and last in own:
            is_open = own[last].where(lambda cell: cell.lower() in MISSING or "9999" in cell)
            running |= is_open & own[first].where(lambda cell: re.search(r"^\W*\d|\d$", cell))
    if status := status_role(roles):
        usual = set() if options.failed or options.suspended else NO if status == "event" else YES
        marks = SUSPENDED | usual | set(map(mark_of, options.suspended))
        running |= own[status].where(lambda cell: mark_of(cell) in marks)
    if running.any():
        remarks.doubts.append(
            f"{setting('skip_rows')} leaves out what may be units that still run ({row_list(rows.rows[running])}), and "
            "lives without them come out too short"
        )
