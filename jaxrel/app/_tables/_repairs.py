"""A table that holds repair times beside lives: rows without one, and a status that belongs to the lives."""

import re

import numpy as np

from jaxrel.app._errors import InputError, counted
from jaxrel.app._tables._grid import Column, Remarks
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._roles import status_role
from jaxrel.app._tables._words import MISSING, is_numeric, words

_REPAIR = re.compile(r"repar|repair|\bdown|outage|restor|\bfix|\bm?ttr\b|stillstand|ausfalldauer")
_LIFE = re.compile(r"\b(since|between|before|until|after|at|age|life)\b")


def is_repair(column: Column) -> bool:
    """Whether a header speaks of the length of a repair, as against a life that one began or ended."""
    return bool(_REPAIR.search(name := words(column.header))) and not _LIFE.search(name)


def if_empty(column: Column) -> str:
    """What to do about a row with no time."""
    if is_repair(column):
        return f"if such rows are units that never failed, and so have no repair time, give {setting('skip_empty')}"
    return "every unit needs its age, also one that still runs"


def skip_empty(columns: list[Column], roles: dict[str, Column], remarks: Remarks) -> int:
    """Take the rows that give no time out of every column, and count them."""
    timed = [roles[role] for role in ("time", "lower", "upper", "start", "end") if role in roles]
    empty = np.all([own.mapped({cell: cell.lower() in MISSING for cell in own.distinct}) for own in timed], axis=0)
    names, count = " and ".join(repr(column.name) for column in timed), int(empty.sum())
    if empty.all():
        raise InputError(f"every row has an empty {names}")
    if not count:
        return 0
    said = f"skipped for an empty {names}: {counted(count, 'row')}"
    if not is_repair(timed[0]):
        remarks.doubts.append(f"{said}; if those units still run, lives without them come out too short")
    else:
        remarks.facts.append(said)
    kept = timed[0].grid.select(~empty)
    for column in columns:
        column.move_to(kept)
    return count


def check_status(
    columns: list[Column], roles: dict[str, Column], running: int, skipped: int, options: TableOptions, remarks: Remarks
) -> None:
    """Stop where the status or the entry ages of the lives would be applied to the times of something else."""
    time = roles.get("time") or roles.get("end") or roles["upper"]
    repair = "time" in roles and is_repair(time)
    beside_lives = repair and any(any(map(is_numeric, own.distinct)) for own in columns if own not in roles.values())
    if not (skipped or beside_lives):
        return
    if repair and "entry" in roles and options.entry is None:
        name = repr(roles["entry"].name)
        raise InputError(
            f"column {name} may belong to the lives, and not to {time.name!r}. If so, give {setting('ignore', name)}; "
            f"if not, {setting('entry', name)}"
        )
    role = status_role(roles)
    if role is None or not running:
        return
    name = repr(roles[role].name)
    found = f"column {name} marks {running:,} of the times in {time.name!r} as unfinished"
    remedy = f"give {setting('ignore', name)}, and leave the time empty where there was no repair"
    if getattr(options, role) is None:
        raise InputError(
            f"{found}. If these are repair times and that is the status of the lives, {remedy}. If it is the status "
            f"of these times, give {setting(role, name)}"
        )
    if repair:
        remarks.doubts.append(f"{found}; if it is the status of the lives, leave out `{role}` and {remedy}")
