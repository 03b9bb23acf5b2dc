"""Numbers with a decimal point or comma and any usual separator of thousands, and the unit that they are in."""

import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._cells._decimals import lines_at, plain_decimals
from jaxrel.app._tables._grid import Column, Remarks, Stored
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import MISSING, UNIT, folded, words

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
SECONDS |= {"months": 2_629_800, "years": 31_557_600}

_OTHER = {".": ",", ",": "."}
_DURATION = re.compile(r"([0-9]{1,9}):([0-5][0-9])(?::([0-5][0-9](?:\.[0-9]+)?))?")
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


def _pattern(mark: str) -> str:
    grouped = rf"[1-9][0-9]{{0,2}}(?:(?:[{_OTHER[mark]}][0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" * (mark == ".")
    return rf"[-+]?(?:(?:[0-9]+|{grouped}{indian})(?:[{mark}][0-9]*)?|[{mark}][0-9]+)(?:[eE][-+]?[0-9]+)?"


_NUMBER = {mark: re.compile(_pattern(mark)) for mark in _OTHER}
_EITHER = r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}"
_ONLY = {mark: re.compile(rf"^(?=.*[.,])(?!{_EITHER}$){_pattern(mark)}$", re.MULTILINE) for mark in _OTHER}


class Numbers:
    """The numeric columns of one table, which share a decimal mark."""

    def __init__(
        self, columns: Sequence[Column], count: Column | None, options: TableOptions, remarks: Remarks
    ) -> None:
        typed = {column: _typed_text(column) for column in columns}
        self._texts = {column: text for column, (text, _) in typed.items()}
        self.suffixes = {column: suffix for column, (_, suffix) in typed.items()}
        self._options, self._remarks = options, remarks
        given = options.decimal and {"point": ".", "comma": ","}.get(options.decimal, options.decimal)
        self._mark = given or self._decimal_mark(count)
        if self._mark == "," or any("," in text for text in self._texts.values()):
            remarks.facts.append(f"numbers are written as 1{_OTHER[self._mark]}234{self._mark}5")

    def _decimal_mark(self, count: Column | None) -> str:
        text = "\n".join(self._texts.values())
        if "," not in text and "." not in text:
            return "."
        head = text[:4096].rpartition("\n")[0]
        if len(early := [mark for mark in _OTHER if _ONLY[mark].search(head)]) == 1 and early[0] in text:
            return early[0]
        if settled := {mark: found.start() for mark in _OTHER if (found := _search(mark, text))}:
            return min(settled, key=settled.__getitem__)
        either = re.search(rf"^{_EITHER}$", text, re.MULTILINE)
        if either is None:
            return "."
        cell, sign = either[0], either[0][-4]
        column = next(column for column, own in self._texts.items() if cell in own.split("\n"))
        delimiter = column.grid.delimiter
        if sign == "." and delimiter == ",":
            return "."
        if count is not None and re.search(rf"[{sign}](?!000)[0-9]{{3}}$", self._texts[count], re.MULTILINE):
            return _OTHER[sign]  # a count has no fraction
        bare = re.search(r"^[1-9][0-9]{0,2}$", self._texts[column], re.MULTILINE)
        if delimiter == "," and bare and re.search(r",[0-9]{2}0$", self._texts[column], re.MULTILINE):
            return "."  # no format pads the decimals of one number and gives another none
        message = (
            f"{column.place(self._texts[column].split(chr(10)).index(cell))}: {cell!r} may be "
            f"{cell.replace(sign, '')} or about {round(float(cell.replace(',', '.')))}, and no other cell tells which; "
            f"give {setting('decimal', 'point')} or --decimal comma"
        )
        if sign == "," or delimiter == ";" or (delimiter == "\t" and bare):
            raise InputError(message)
        if bare or any(type(other) is Stored and "." not in other for other in column.distinct):
            self._remarks.doubts.append(f"{message}. The point was read as a decimal point")
        return "."

    def are_durations(self, column: Column) -> bool:
        """Whether a column holds h:mm:ss alone, so that its header does not give the unit of what is read."""
        if ":" not in self._texts[column] and column.grid.delimiter:
            return False
        cells = [cell for cell in column.distinct if cell != "0" and cell.lower() not in MISSING]
        return bool(cells) and all(map(_DURATION.fullmatch, cells))

    def read(
        self,
        column: Column,
        words: Mapping[str, float] | None = None,
        expected: str = "a number",
        *,
        if_empty: str = "",
        if_bad: str = "",
    ) -> np.ndarray:
        """A column of finite numbers. `words` gives the value of any other cell that is allowed, in lower case."""
        values = plain_decimals(self._texts[column], self._mark)
        if words and "" in words:
            values[column.cells == ""] = words[""]
        if (others := np.flatnonzero(np.isnan(values))).size:
            values[others] = _spelt_numbers(lines_at(self._texts[column], others), self._mark)
        durations, others = np.zeros(len(values), bool), np.flatnonzero(np.isnan(values))
        for index, cell in zip(others.tolist(), column.cells[others].tolist(), strict=True):
            if type(cell) is Stored and _NUMBER["."].fullmatch(cell):
                values[index] = float(cell)
            elif duration := _DURATION.fullmatch(cell):
                values[index], durations[index] = self._duration(duration, column, index), True
            elif words:
                values[index] = words.get(cell.lower(), np.nan)
        if (bad := np.isnan(values)).any():
            cell = column.cells[np.argmax(bad)]
            column.require(~bad, expected, if_empty if cell.lower() in MISSING else self._advice(cell, if_bad))
        if durations.any() and self._options.unit != "days":
            column.require(
                durations | (values == 0) | np.isinf(values),
                "h:mm:ss, like the other cells",
                f"a spreadsheet shows a duration that has lost its format in days, but this may be in "
                f"{self._options.unit}. Plain numbers are never converted, so write the whole column in one way",
            )
        return values

    def _duration(self, found: re.Match[str], column: Column, index: int) -> float:
        if self._options.unit is None:
            raise InputError(
                f"{column.place(index)}: expected a number, got {found[0]!r}; if that is a duration in hours, minutes "
                f"and seconds, give the unit to count it in with {setting('unit', 'hours')}"
            )
        return (3600 * int(found[1]) + 60 * int(found[2]) + float(found[3] or 0)) / SECONDS[self._options.unit]

    def _advice(self, cell: str, advice: str) -> str:
        if _NUMBER[_OTHER[self._mark]].fullmatch(cell):
            return f"the decimal mark of this table is {self._mark!r}, unless {setting('decimal')} gives another"
        if type(cell) is Stored and re.match(r"(1899|190[04])-", cell):
            return "the cell has the format of a date; give it that of a number, or [h]:mm:ss for a duration"
        return advice


def _spelt_numbers(cells: list[str], mark: str) -> np.ndarray:
    """Finite numbers in any spelling, and NaN for other cells."""
    plain = re.sub(r"[ ']", "", "\n".join(cells).replace(_OTHER[mark], "")).replace(",", ".").split("\n")
    valid = map(_NUMBER[mark].fullmatch, cells)
    values = np.array([float(cell) if good else np.nan for cell, good in zip(plain, valid, strict=True)])
    return np.where(np.isinf(values), np.nan, values)


def _search(mark: str, text: str) -> re.Match[str] | None:
    """The first cell that is a number only with this decimal mark."""
    other = _OTHER[mark]
    possible = mark in text or re.search(rf"[{other}][0-9]{{3}}[{other}]", text)
    return _ONLY[mark].search(text) if possible else None


def _typed_text(column: Column) -> tuple[str, str]:
    """The cells that were typed as text, one a line, without a unit that all of them carry; and that unit."""
    text = column.text
    if not text.isascii():
        text = re.sub(r"[\u00b2\u00b3\u00b9\u2070-\u209f]", "?", text)  # 10 to the 3 must not become 103
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    if suffix := re.match(rf"\n*[^\n]*?[0-9]( ?(?:{UNIT}))$", text[:1000], re.MULTILINE | re.IGNORECASE):
        shorter, carried = re.subn(rf"(?<=[0-9]){suffix[1]}$", "", text, flags=re.MULTILINE)
        if carried == np.count_nonzero(column.where(lambda cell: cell.lower() not in MISSING)):
            return shorter, suffix[1]
    return text, ""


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
    bare = [column.name for column in plain if len(plain) < len(timed) and set(column.distinct) - MISSING - {"0"}]
    if bare and not stated and options.unit != "days":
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
