"""The unit in which a table gives its lifetimes."""

import re
from collections.abc import Iterable

from jaxrel.app._errors import InputError
from jaxrel.app._tables._cells._numbers import Numbers
from jaxrel.app._tables._grid import Column, Remarks
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import MISSING, folded, words

# For each unit: the words that name it anywhere in a header, and the signs that do so only where a unit is expected.
_SPELLINGS = {
    "milliseconds": (r"milliseconds|msecs?", r"ms"),
    "seconds": (r"seconds|secs?|sekunden", r"s|second"),
    "minutes": (r"minutes?|mins|minuten|minutos", r"min"),
    "hours": (r"(run|op)?(hours?|hrs?)|\w*stunden|heures|horas", r"h|std"),
    "days": (r"days?|tage|jours|dias", r"d"),
    "weeks": (r"weeks?|wks?|wochen", r"w"),
    "months": (r"months?|monate", r"mos?"),
    "years": (r"years?|yrs?|jahre", r"y"),
    "cycles": (r"cycles?|zyklen", r"cyc"),
    "revolutions": (r"revolutions|revs", r"rev"),
    "km": (r"km|kilomet(er|re)s?", r"km"),
    "miles": (r"miles?", r"mi"),
}
_MULTIPLES = {
    "millions of ": r"million|10\^?6|1e6|1[,. ]?000[,. ]?000",
    "thousands of ": r"thousand|10\^?3|1e3|(?<!\d)(1[,. ]?)?000(?!\d)|(?<![a-z])k ?(h|hrs?|hours|cycles?|miles)\b",
    "hundreds of ": r"hundred|x ?100\b|\b100s\b",
}
# A sign stands alone, in brackets, or last after "in", a comma or a slash. Hour(s) and life_d name no seconds or days.
_SIGN = re.compile(r"^[(\[]?(\w+)\.?[)\]]?$|(?:[(\[](?!s\))| \()(?:in )?(\w+)\.?[)\]]|(?:[ _]in[ _]|[,/] ?)(\w+)$")


def unit_named(text: str) -> str | None:
    """The one unit that a header names.

    >>> [unit_named(header) for header in ("Run hours", "time (h)", "Life, kcycles", "Hours per day", "time")]
    ['hours', 'hours', 'thousands of cycles', None, None]
    """
    plain = folded(text[:200])
    spelt = words(re.sub(r"[][()]", " ", text[:200])).split()
    spelt = [re.sub(r"^k(?=h$|hrs?|hours|cycle|miles)", "", word) for word in spelt]
    signs = [sign for found in _SIGN.findall(plain) for sign in found if sign]
    signs += [word for word in spelt[-1:] if word in ("h", "min") and not re.fullmatch(r"t(ime)?.?min", plain)]
    if re.search(r"\bf ?/ ?s\b", plain):
        signs = [sign for sign in signs if sign != "s"]
    named = [
        unit
        for unit, (word, sign) in _SPELLINGS.items()
        if any(re.fullmatch(word, own) for own in spelt) or any(re.fullmatch(sign, own) for own in signs)
    ]
    if len(named) != 1:
        return None
    return next((multiple for multiple, sign in _MULTIPLES.items() if re.search(sign, plain)), "") + named[0]


def unit_of(
    roles: dict[str, Column], others: Iterable[Column], numbers: Numbers, options: TableOptions, remarks: Remarks
) -> str | None:
    """The unit that the headers, the cells and the option `unit` state, which must be one. Nothing is converted."""
    stated: dict[str, str] = {}
    if "end" in roles:
        stated[options.unit or "days"] = "the lifetimes from dates are"
    timed = [roles[role] for role in ("time", "lower", "upper", "entry") if role in roles]
    plain = [column for column in timed if not numbers.are_durations(column)]
    for column in plain:
        for text in (column.header, remarks.under_header.get(column.index, ""), numbers.suffixes.get(column, "")):
            if unit := unit_named(text):
                stated.setdefault(unit, f"column {column.name!r} is")
    bare = [column.name for column in plain if set(column.distinct) - MISSING - {"0"}]
    if bare and len(plain) < len(timed) and not stated and options.unit != "days":
        remarks.doubts.append(
            f"column {bare[0]!r} has plain numbers beside durations. They were taken to be in {options.unit}, but a "
            "spreadsheet shows a duration that has lost its format in days"
        )
    for column in others if not stated else ():
        if re.fullmatch(r"(time )?units?|uom", words(column.header)) and len(column.distinct) == 1:
            stated |= {
                unit: f"by column {column.name!r}, lifetimes are" for unit in [unit_named(*column.distinct)] if unit
            }
    found = " but ".join(f"{subject} in {unit}" for unit, subject in stated.items())
    if len(stated) > 1:
        dates = f", or count the dates in another with {setting('unit', 'UNIT')}" * ("end" in roles)
        raise InputError(f"{found}; plain numbers are never converted, so put the table in one unit{dates}")
    if stated and options.unit and options.unit not in stated:
        raise InputError(
            f"{found}, but {setting('unit')} says {options.unit}; plain numbers are never converted, so leave that "
            "out, or convert the column and its header"
        )
    return next(iter(stated), options.unit)
