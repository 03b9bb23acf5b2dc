"""Columns of words: the marks that tell which units failed, and the names of groups, categories, assets and modes."""

import re

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import Column, Remarks, quoted
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import ERROR_CELL, FAILED, NO, SUSPENDED, YES, folded, mark_of, words

_WORDS = dict.fromkeys(FAILED, True) | dict.fromkeys(SUSPENDED, False)
_ANSWERS = dict.fromkeys(YES, True) | dict.fromkeys(NO, False)
# Programs disagree on what 1 means under these headers.
_TWO_FACED = re.compile(r"(cens|censor|censoring)( \w+)?|(unit )?state|outcome")
_ADVICE = f"say what the marks mean with {setting('failed', 'MARK')} and {setting('suspended', 'MARK')}"


def read_marks(column: Column, role: str, options: TableOptions, remarks: Remarks) -> np.ndarray:
    """True for a failure. Under the role `censored`, 1 and yes mean that the unit still ran."""
    column.require(~column.where(ERROR_CELL.match), "a mark such as 1 or 0, F or S")
    marks = {cell: mark_of(cell) for cell in column.distinct}
    present = set(marks.values())
    given = {mark_of(mark): True for mark in options.failed}
    for mark in options.suspended:
        if given.setdefault(mark_of(mark), False):
            raise InputError(f"the mark {mark!r} is given as both failed and suspended")
    given = given or _legend(column.header)
    meaning = _completed(given, present) if given else _usual(column, role, present, options)
    if strange := [cell for cell, mark in marks.items() if mark not in meaning]:
        cell = strange[0]
        cause = f"expected a mark such as 1 or 0, F or S, got {quoted([cell]) if cell else 'an empty cell'}"
        if marks[cell] == "c":
            cause = f"{cell!r} may mean censored or complete"
        elif present <= {"1", "2"}:
            cause = "a status coded 1 and 2 does not tell which is the failure"
        raise InputError(f"{column.place_of(cell)}: {cause} (the column holds {quoted(column.distinct)}); {_ADVICE}")
    sides = {side: [cell for cell, mark in marks.items() if meaning[mark] is side] for side in (True, False)}
    told = (f"{quoted(cells)} for {'failed' if side else 'suspended'}" for side, cells in sides.items() if cells)
    remarks.facts.append(f"marks: {'; '.join(told)}")
    return column.mapped({cell: meaning[mark] for cell, mark in marks.items()}) == 1


def _legend(header: str) -> dict[str, bool]:
    """The marks that a header such as `Status (0 = failed)` explains."""
    legend = {}
    for left, right in re.findall(r"(\w+) ?[=:] ?((?:not |no |still |right )?\w+)", folded(header[:200])):
        for mark, word in ((left, right), (right, left)):
            if len(mark) == 1 and len(word) > 1 and word in _WORDS:
                legend[mark] = _WORDS[word]
    return legend


def _completed(given: dict[str, bool], present: set[str]) -> dict[str, bool]:
    """The given marks, with the words that speak for themselves, and the other of a pair."""
    usual = all(_WORDS.get(mark, side) is side for mark, side in given.items())
    meaning = (_WORDS if usual else {}) | given
    rest = present - set(meaning)
    if len(present) == 2 and len(rest) == 1 and "" not in rest and present & set(given) and len({*given.values()}) == 1:
        meaning[rest.pop()] = not next(iter(given.values()))
    return meaning


def _usual(column: Column, role: str, present: set[str], options: TableOptions) -> dict[str, bool]:
    answers = _ANSWERS | ({"t": True, "f": False} if "t" in present and present <= {"t", "f", ""} else {})
    if role == "event" and "f" in present and "f" not in answers and present & {"true", "yes", "y"}:
        raise InputError(f"column {column.name!r}: F may mean failed or false; {_ADVICE}")
    explained = re.search(r"[01] ?(=|:|-|if|for|is) ?(?!yes|no\b|true|false)[a-z]{2}", folded(column.header))
    doubtful = explained or (_TWO_FACED.fullmatch(words(column.header)) and present & {"0", "1"})
    if doubtful and present & set(answers) and getattr(options, role) is None:
        raise InputError(f"column {column.name!r}: under this header, 1 may mean failed or still running; {_ADVICE}")
    return _WORDS | {mark: answer == (role == "event") for mark, answer in answers.items()}


def read_labels(
    column: Column, remarks: Remarks, noun: str, *, blank: bool = False, any_case: bool = False
) -> np.ndarray:
    """The cells as labels. `blank` allows an empty one, and `any_case` says that the caller merges letter cases."""
    faulty = column.where(lambda cell: ERROR_CELL.match(cell) or not (cell or blank))
    column.require(~faulty, f"the name of {'an' if noun[0] in 'aeiou' else 'a'} {noun}")
    foreign = next((cell for cell in column.distinct if not cell.isascii()), None)
    if foreign and column.grid.guessed_encoding:
        message = f"{column.place_of(foreign)}: the text is not UTF-8, and reads {foreign!r:.60} in cp1252; "
        message += f"name the code page with {setting('encoding', 'NAME')}"
        # Western words have a stray accent, where another script read as Western has nothing else.
        if re.search(r"[^\x00-\x7f]{3}|[\x80-\x9f]", foreign):
            raise InputError(message)
        remarks.doubts.append(message)
    if not any_case and len({cell.casefold() for cell in column.distinct}) < len(column.distinct):
        remarks.doubts.append(f"some labels in column {column.name!r} differ only in letter case, and are kept apart")
    labels = np.array(column.distinct, object)
    return column.spread(labels.astype(str) if max(map(len, column.distinct)) <= 64 else labels)
