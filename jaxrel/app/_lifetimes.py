"""From a table to a Sample, with no row dropped and no column passed over in silence."""

import difflib
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._table import TextTable, read_table
from jaxrel.data import Sample

_MEANINGS = {
    "event": "which units failed (1 failed, 0 still running)",
    "count": "the number of units on a row",
    "entry": "the age at which a unit came under observation",
}
# Headers that people give to these columns. Their sense varies (censored is the opposite of event), so none is guessed.
_LOOKALIKES = {
    "event": r"event|status|cens|fail|susp|delta|dead|death|died|observed|outcome|\bstate\b",
    "count": r"\bcounts?\b|qty|quantit|freq|weight|^(n|num|number|units)$|^(n|no|num|number) (of|units|in state)\b",
    "entry": r"entry|\benter|trunc|^(t?start|t0)( age| time)?$",
}


def read_sample(path: Path, *, ignore: Sequence[str] = (), signed: bool = False) -> tuple[Sample, list[str]]:
    """The Sample in a file, and the columns it came from. Times below 0 are allowed only if `signed`."""
    table = read_table(path)
    used = _choose_columns(table, [name.strip().lower() for name in ignore])
    lower, upper = _from_times(table, used) if "time" in used else _from_intervals(table)
    first, last = ("time", "time") if "time" in used else ("lower", "upper")
    if not signed:
        expected = "a time of 0 or more (only a law on the whole line, such as normal, takes less)"
        table.require((lower >= 0) | np.isneginf(lower), first, expected)
        table.require(upper >= 0, last, expected)
    count = entry = None
    if "count" in used:
        count = table.numbers("count")
        table.require((count >= 0) & (count == np.floor(count)), "count", "a whole number of units, 0 or more")
    if "entry" in used:
        entry = table.numbers("entry", {"": 0.0})
        table.require((entry >= 0) | signed, "entry", "an age of 0 or more")
        entry[entry == 0] = -np.inf
        table.require((entry <= lower) | np.isneginf(lower), "entry", f"an age no later than {first!r}")
        table.require((entry < upper) | (lower == upper), "entry", f"an age before {last!r}")
    try:
        return Sample.from_intervals(lower, upper, count=count, entry=entry, signed=signed), used
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _from_times(table: TextTable, used: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    time = table.numbers("time")
    if "event" not in used:
        return time, time
    expected = "1 (failed) or 0 (still running)"
    event = table.numbers("event", {"true": 1.0, "false": 0.0}, expected)
    table.require((event == 0) | (event == 1), "event", expected)
    return time, np.where(event == 1, time, np.inf)


def _from_intervals(table: TextTable) -> tuple[np.ndarray, np.ndarray]:
    expected = "a number, or an empty cell for an open end"
    lower = table.numbers("lower", {"": -np.inf, "-inf": -np.inf}, expected)
    upper = table.numbers("upper", {"": np.inf, "inf": np.inf}, expected)
    table.require(np.isfinite(lower) | np.isfinite(upper), "upper", "a number, since 'lower' is open")
    table.require(lower <= upper, "upper", "a time no earlier than 'lower'")
    return np.where((lower == 0) & (upper > 0), -np.inf, lower), upper


def _choose_columns(table: TextTable, ignore: Sequence[str]) -> list[str]:
    for name in ignore:
        if name not in table.columns:
            raise InputError(f"{table.path}: ignore: {unknown('column', name, table.columns)}")
    present = [name for name in table.columns if name not in ignore]
    used = [name for name in present if name in ("time", "lower", "upper", *_MEANINGS)]
    if set(used) - {"count", "entry"} not in ({"time"}, {"time", "event"}, {"lower", "upper"}):
        raise InputError(
            f"{table.path}: expected a header with either 'time' (and 'event', if some units have not failed) "
            f"or 'lower' and 'upper'; found {', '.join(map(repr, present)):.200}"
        )
    absent = [role for role in _MEANINGS if role not in used and (role != "event" or "time" in used)]
    unread = [name for name in present if name not in used]
    for name in unread:
        if role := _possible_role(name, table.columns[name], absent):
            raise InputError(
                f"{table.path}: column {name!r} is not one that jaxrel reads, but may hold {_MEANINGS[role]}. "
                f"If it does, name it {role!r}; if not, pass --ignore {name!r} (in a config, `ignore`)"
            )
    if unread:
        message = f"{table.path}: columns not read: {', '.join(map(repr, unread))}; --ignore silences this"
        warnings.warn(message, stacklevel=3)
    return used


def _possible_role(name: str, cells: Sequence[str], absent: Sequence[str]) -> str | None:
    """The missing column that this one might stand for."""
    words = re.sub(r"[\W_]+", " ", name).strip()
    for role in absent:
        if re.search(_LOOKALIKES[role], words) or difflib.get_close_matches(words, [role], cutoff=0.75):
            return role
    # Under any name, a status takes few values, where serial numbers do not repeat.
    distinct = len(set(cells))
    return "event" if "event" in absent and any(cells) and (distinct < len(cells) or distinct <= 3) else None
