"""Which column plays which part, and whether one that is left unread might matter."""

import difflib
import re
from collections.abc import Sequence

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._tables._grid import Column, Remarks, quoted
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import (
    ANCHORS,
    FAILED,
    INSPECTED,
    METER,
    MISSING,
    NO,
    ROLES,
    SERIAL,
    SUSPENDED,
    UNIT,
    YES,
    folded,
    is_numeric,
    is_plain_number,
    mark_of,
    role_of,
    words,
)

_FORMS = (("time",), ("lower", "upper"), ("start", "end"))
_MEANINGS = {
    "event": "which units failed",
    "count": "the number of units on a row",
    "entry": "the age at which a unit came under observation",
}
# Headers too loose to be read unasked, and too near to be passed over.
_LOOKALIKES = {
    "event": r"event|status|cens|fail|susp|delta|dead|death|died|observed|outcome|\bstate\b"
    r"|result|condition|reason|cause|flag|indicator|run ?out",
    "count": r"\bcounts?\b|qty|quantit|freq|weight|^(n|num|number|units)$|^(n|no|num|number) (of|units|in state)\b",
    "entry": r"entry|\benter|trunc|^(t?start|t0)( age| time)?$",
}
_RECENT_DATE = re.compile(r"(3[3-9]|4\d)\d{3}([.,]\d+)?|(19|20)\d\d[01]\d[0-3]\d")  # as a serial, or as 20250403
_MARKS = FAILED | SUSPENDED | YES | NO
_STATUS_TEXT = re.compile(r"\b(fail|susp|censor|running|surviv|in service|run.?out)", re.IGNORECASE)


def find_column(columns: Sequence[Column], name: str, key: str) -> Column:
    """The column with this header, or else at this position."""
    for same in (
        lambda column: column.name == name,
        lambda column: folded(column.name) == folded(name),
        lambda column: name in (str(column.index + 1), f"column {column.index + 1}"),
        lambda column: words(column.name) == words(name) != "",
    ):
        if len(found := list(filter(same, columns))) == 1:
            return found[0]
        if found:
            positions = " or ".join(str(column.index + 1) for column in found)
            raise InputError(f"{key}: two columns are named {name!r}; give the position, {positions}")
    raise InputError(f"{key}: {unknown('column', name, [column.name for column in columns])}")


def assign_roles(columns: Sequence[Column], options: TableOptions, taken: Sequence[Column]) -> dict[str, Column]:
    """The user's choices come first, then the roles' own names, then other usual headers."""
    chosen = {role: find_column(columns, name, role) for role in ROLES if (name := getattr(options, role)) is not None}
    if len(set(chosen.values())) < len(chosen):
        raise InputError(f"one column is chosen for two of {', '.join(chosen)}")
    if "event" in chosen and "censored" in chosen:
        raise InputError(f"expected {setting('event')} or --censored, not both")
    free = [column for column in columns if column not in taken and column not in chosen.values()]
    usual = {column: role_of(column.header) for column in free}
    found = {role: [column for column in free if usual[column] == role] for role in ROLES}
    for role in ROLES:
        exact = [column for column in found[role] if folded(column.header) == role]
        found[role] = exact or [column for column in found[role] if column.is_filled] or found[role]
    found |= {role: [column] for role, column in chosen.items()}
    if options.asset is not None:
        found |= _work_orders(found, free)
    if not any(found[role] for role in ANCHORS):
        filled = [column for column in free if column.is_filled and not is_row_names(column)]
        if len(filled or free) == 1 and usual[(filled or free)[0]] is None:
            found["time"] = filled or free
    status = [role for role in ("event", "censored") if role in chosen]
    if not status:
        own_name = found["event"] and folded(found["event"][0].header) == "event"
        status = ["event"] if own_name else [role for role in ("event", "censored") if found[role]]
    if options.asset is None or not found["start"]:  # an asset's starts and ends are no intervals
        found |= _inspections(found, chosen)
    form = _form(found, chosen, columns, options)
    if form == ("lower", "upper") and not {"event", "censored"} & chosen.keys():
        # Beside intervals, a loosely named status may only describe them, with words such as left and right.
        status = [role for role in status[:1] if len(found[role]) == 1 and _is_status(found[role][0], role)]
    if not {"event", "censored"} & chosen.keys() and len(status) < 2:
        timed = [column for role in (*form, "count", "entry") for column in found[role]]
        usual_status = [column for role in status for column in found[role]]
        if marked := _holder_of_marks([column for column in free if column not in timed], usual_status, options):
            status = status or ["event"]
            found[status[0]] = [marked]
    if len(status) > 1:
        raise InputError(
            f"columns {quoted([found[role][0].name for role in status])} may each tell which units failed; "
            f"choose one with {setting('event', 'COLUMN')} or --censored COLUMN"
        )
    roles = [role for role in (*form, *status, "count", "entry") if found[role]]
    for role in roles:
        if len(found[role]) > 1:
            names = [column.name for column in found[role]]
            cause = "two columns have one name" if len(set(map(folded, names))) == 1 else "several columns fit"
            raise InputError(
                f"{cause} for the {role}: {quoted(names)}; choose one, by name or position, "
                f"with {setting(role, 'COLUMN')}"
            )
    if "count" in roles and "count" not in chosen:
        _check_count(found["count"][0])
    columns_by_role = {role: found[role][0] for role in roles}
    if options.asset is not None and "entry" not in roles and _are_stretches(columns_by_role, options):
        return {{"start": "entry", "end": "time"}.get(role, role): own for role, own in columns_by_role.items()}
    return columns_by_role


def _are_stretches(roles: dict[str, Column], options: TableOptions) -> bool:
    """Whether an asset's starts and ends are ages. Numbers that may well be a spreadsheet's dates are not."""
    pair = [roles[role] for role in ("start", "end") if role in roles]
    if len(pair) < 2 or not all(
        _holds_ages(own) and not re.search("install|commission", words(own.header)) for own in pair
    ):
        return False
    cells = [cell for own in pair for cell in _filled(own) if cell != "0"]
    if options.start is not None and all(map(SERIAL.fullmatch, cells)):
        return False
    return 2 * sum(bool(_RECENT_DATE.fullmatch(cell)) for cell in cells) < len(cells)


def status_role(roles: dict[str, Column]) -> str | None:
    """The role of the status column, if there is one."""
    return next((role for role in ("event", "censored") if role in roles), None)


def _holder_of_marks(columns: Sequence[Column], usual: Sequence[Column], options: TableOptions) -> Column | None:
    """The one column that holds the marks which the user has explained. `usual` have the header of a status."""
    given = {mark_of(mark) for mark in (*options.failed, *options.suspended)} - {""}
    holders = [column for column in columns if given and given.intersection(map(mark_of, column.distinct))]
    # A letter or a digit turns up in other columns by chance.
    is_word = any(len(mark) > 1 and not is_numeric(mark) for mark in given)
    if named := [column for column in holders if column in usual]:
        return named[0] if len(named) == 1 and is_word else None
    if not holders or (usual and not is_word):
        return None
    rivals = [*usual] if is_word else [column for column in columns if _possible_role(column, ["event"])]
    if len(candidates := list(dict.fromkeys([*holders, *rivals]))) > 1:
        raise InputError(
            f"columns {quoted([column.name for column in candidates])} may each tell which units failed, and the marks "
            f"given are in {quoted([column.name for column in holders])}; choose one with {setting('event', 'COLUMN')}"
        )
    return holders[0]


def _is_status(column: Column, role: str) -> bool:
    return folded(column.header) == role or all(mark_of(cell) in FAILED | SUSPENDED for cell in column.distinct)


def _check_count(column: Column) -> None:
    """N may number the rows, and a frequency may be that of a load."""
    numbering = len(column.cells) > 2 and column.distinct == list(map(str, range(1, len(column.cells) + 1)))
    if (numbering and words(column.header) == "n") or "hz" in folded(column.header):
        raise InputError(
            f"column {column.name!r} may or may not hold {_MEANINGS['count']}. If it does, give "
            f"{setting('count', repr(column.name))}; if not, {setting('ignore', repr(column.name))}"
        )


def _filled(column: Column) -> list[str]:
    return [cell for cell in column.distinct if cell.lower() not in MISSING]


def _holds_ages(column: Column) -> bool:
    cells = _filled(column)
    return 2 * sum(map(is_plain_number, cells[:100])) > len(cells[:100]) and "date" not in words(column.header)


def holds_dates(column: Column) -> bool:
    """Whether a column begins with dates that no number could be taken for."""
    cells = _filled(column)[:20]
    return bool(cells) and all(is_numeric(cell) and not is_plain_number(cell) for cell in cells)


def is_inspection(column: Column) -> bool:
    """Whether a column gives the age at which a unit was last found running, before the age at which its state ends."""
    return bool(re.match(rf"({INSPECTED})\b", words(column.header))) and _holds_ages(column)


def _work_orders(found: dict[str, list[Column]], free: Sequence[Column]) -> dict[str, list[Column]]:
    """In a history of assets, the one meter or the one other date tells when things happened, whatever its header."""
    if found["time"] or found["end"]:
        return {}
    others = [column for column in free if not any(column in columns for columns in found.values())]
    starts, stops = (
        [column for column in free if re.fullmatch(pattern, words(column.header)) and _holds_ages(column)]
        for pattern in (r"(t|age |time )?(start|from)( \w+)?", r"(t|age |time )?(stop|end|to)( \w+)?")
    )
    if len(starts) == len(stops) == 1:
        return {"entry": starts, "time": stops, "start": []}
    dates = [column for column in others if holds_dates(column)]
    return {"end": dates} if dates else {"time": [column for column in others if METER.search(words(column.header))]}


def _inspections(found: dict[str, list[Column]], chosen: dict[str, Column]) -> dict[str, list[Column]]:
    """The roles of `Start` and `End` where these hold ages, as in Minitab's intervals with * for an open end."""
    if len(found["end"]) != 1 or found["time"] or found["upper"]:
        return {}
    (end,), starts = found["end"], found["start"]
    if not starts and any(map(is_inspection, found["lower"])) and _holds_ages(end) and "end" not in chosen:
        return {"time": [end], "end": []}
    if len(starts) != 1 or found["lower"] or not {"*", ""} & {*starts[0].distinct, *end.distinct}:
        return {}
    (start,), starred = starts, "*" in (*starts[0].distinct, *end.distinct)
    dated = chosen.keys() & {"start", "end"} or all(map(_RECENT_DATE.fullmatch, _filled(start)))
    is_minitab = starred and ("*" in start.distinct or not dated)
    may_be_dates = not is_minitab and ("start" in chosen or any(map(SERIAL.match, _filled(start))))
    is_pair = re.match("start|begin", words(start.header)) and _filled(start) + _filled(end)
    if may_be_dates or not is_pair or not all(_holds_ages(own) or not _filled(own) for own in (start, end)):
        return {}
    return {"lower": starts, "upper": [end], "start": [], "end": []}


def _form(
    found: dict[str, list[Column]], chosen: dict[str, Column], columns: Sequence[Column], options: TableOptions
) -> tuple[str, ...]:
    """The roles that give the lifetimes. Beside those of _FORMS, `lower` may go with `time`, and an asset's `end`
    needs no `start`."""
    picked = {role for role in ANCHORS if role in chosen and found[role]}
    inspected = "lower" in picked or any(map(is_inspection, found["lower"]))
    has_upper = "upper" in picked or (found["upper"] and "time" not in picked)
    if inspected and found["time"] and not has_upper and not picked & {"start", "end"}:
        return ("lower", "time")
    by_date = "end" in picked or not (picked or (found["time"] and options.as_of is None))
    if options.asset is not None and found["end"] and not found["start"] and by_date and picked <= {"end"}:
        return ("end",)
    forms: list[tuple[str, ...]] = [form for form in _FORMS if picked & set(form)]
    if not forms:
        forms = [form for form in _FORMS if all(found[role] for role in form)]
        own = [
            form for form in forms if form != _FORMS[2] and all(folded(found[role][0].header) == role for role in form)
        ]
        forms = own or forms
    if len(forms) == 1 and all(found[role] for role in forms[0]):
        return forms[0]
    cause = "the lifetimes are given in more than one way" if len(forms) > 1 else "no columns of lifetimes are known"
    sold = any(re.search("ship|sold|sales", column.header, re.IGNORECASE) for column in columns)
    raise InputError(
        f"{cause} among {quoted([column.name for column in columns])}; expected either 'time', or 'lower' and 'upper', "
        f"or 'start' and 'end' dates. Choose by name or position with {setting('time', 'COLUMN')}, "
        "--lower and --upper, or --start and --end" + ". For a Nevada chart, see `jaxrel new warranty`" * sold
    )


def is_row_names(column: Column) -> bool:
    """Whether a column only numbers the rows, as R and pandas do."""
    if not re.fullmatch(r"|x|unnamed 0|index|id|no|nr|row|serial", words(column.header)):
        return False
    first = column.cells[0]
    if first not in ("0", "1") or len(column.cells) < 3 - int(first):
        return False
    return column.cells.tolist() == list(map(str, range(int(first), int(first) + len(column.cells))))


def check_unread(
    unread: Sequence[Column], roles: dict[str, Column], remarks: Remarks, *, skipped: bool, told: bool
) -> None:
    """Stop at a column that may change the meaning of the rest, and list the others.

    `told` says that signs or modes, in place of a status column, have told which units still ran.
    """
    absent = [role for role in _MEANINGS if role not in roles]
    # Once the rows without a repair time are gone, the status of the lives may only confirm that the rest failed.
    confirmed = skipped and any(all(len(cell) > 1 and mark_of(cell) in FAILED for cell in c.distinct) for c in unread)
    if "censored" in roles or "upper" in roles or confirmed:
        absent = [role for role in absent if role != "event"]
    numbering = [column for column in unread if not column.header and is_row_names(column)]
    if numbering:
        remarks.facts.append(f"{numbering[0].name} only numbers the rows")
    unread = [column for column in unread if column not in numbering and column.is_filled]
    for column in unread:
        ignore = setting("ignore", repr(column.name))
        units = {folded(cell).removesuffix("s") for cell in column.distinct[:50]}
        if len(units) > 1 and all(len(unit) > 1 and re.fullmatch(UNIT, unit + "s") for unit in units):
            raise InputError(
                f"column {column.name!r} holds different units, {quoted(column.distinct)}; convert the lifetimes to "
                f"one of them, or give {ignore}"
            )
    possible = {column: _possible_role(column, absent) for column in unread}
    for column in unread if told else ():
        if possible[column] == "event" and not all(mark_of(cell) in _MARKS for cell in _filled(column)):
            possible[column] = None
    if role := next(filter(None, possible.values()), None):
        raise InputError(_ask_about([column for column in unread if possible[column] == role], role))
    remarks.unread = [column.name for column in unread]


def _ask_about(candidates: list[Column], role: str) -> str:
    """Name every column that may play a role, the likeliest first."""
    first, *others = sorted(candidates, key=_likeness_to_status, reverse=True) if role == "event" else candidates
    advice = setting(role, repr(first.name))
    if role == "event":
        strange = [cell for cell in first.distinct if mark_of(cell) not in _MARKS]
        if strange and len(strange) < len(first.distinct):
            advice += f", and say what {quoted(strange, 4)} means with --failed or --suspended"
        else:
            advice += ", or --censored if 1 means still running"
    names = quoted([column.name for column in others])
    return (
        f"column {first.name!r} is not one that jaxrel reads unasked, but may hold {_MEANINGS[role]}"
        f"{f' (less likely: {names})' if others else ''}. If it does, give {advice}; "
        f"if {'none does' if others else 'not'}, {setting('ignore', ' '.join(repr(c.name) for c in [first, *others]))}"
    )


def _likeness_to_status(column: Column) -> tuple[bool, bool, bool, bool]:
    """Words such as failed count for most, then a pair of marks that go together, then the header."""
    marks = set(map(mark_of, column.distinct))
    return (
        any(len(mark) > 2 for mark in marks & (FAILED | SUSPENDED)),
        any(marks & one and marks & other for one, other in ((FAILED, SUSPENDED), (YES, NO))),
        bool(re.search(_LOOKALIKES["event"], words(column.header))),
        bool(marks & _MARKS),
    )


def _possible_role(column: Column, absent: Sequence[str]) -> str | None:
    """The missing column that this one might stand for."""
    name = words(column.header)
    for role in absent:
        if re.search(_LOOKALIKES[role], name) or difflib.get_close_matches(name, [role], cutoff=0.75):
            return role
    if "event" not in absent or is_row_names(column):
        return None
    if any(map(_STATUS_TEXT.search, column.distinct)):
        return "event"
    if len(column.distinct) > 6 or (len(column.distinct) == len(column.cells) > 3 and _holds_ages(column)):
        return None
    # Under any name, a status takes few values: known marks, small codes, or one sign on some of the rows.
    marks = set(map(mark_of, column.distinct))
    coded = len(marks) > 1 and all(len(mark) <= 1 or mark == "-1" for mark in marks)
    signed = coded and ("" in marks or "c" in marks or all(map(is_numeric, marks)))
    unknown_words = len(marks) > 1 and not all(map(str.isascii, marks)) and len(marks) < len(column.cells)
    return "event" if marks & _MARKS or signed or (unknown_words and len(marks) == 2) else None
