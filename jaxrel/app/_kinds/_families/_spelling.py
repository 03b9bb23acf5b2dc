"""The grammar of a family: a name, then in brackets any inner laws and settings, as in `truncated(gamma, upper=9)`."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

_LONGEST = 2000
_MOST_BRACKETS = 40
_SETTING = re.compile(r"(\w+)\s*=\s*(.*)", re.DOTALL)
_DEPTH = {"(": 1, "[": 1, ")": -1, "]": -1}
QUOTES = "inside { }, put a family that holds a comma or square brackets in quotes"


class Call(NamedTuple):
    """A name, and the text of each of its arguments."""

    name: str
    laws: list[str]
    settings: dict[str, str]


def parse(text: str) -> Call:
    """The outermost call.

    >>> parse("cured(shifted(gamma), k = [1, 2])")
    Call(name='cured', laws=['shifted(gamma)'], settings={'k': '[1, 2]'})
    """
    text = text.strip()
    if len(text) > _LONGEST or text.count("(") > _MOST_BRACKETS:
        raise ValueError(f"expected a family of at most {_LONGEST:,} characters and {_MOST_BRACKETS} brackets")
    if depth(text):
        raise ValueError(f"expected each bracket to be closed in {text!r:.100}")
    if not text.endswith(")"):
        return Call(text, [], {})
    # From the end, since the path of a file may hold brackets too.
    start = next(at for at in reversed(range(len(text))) if not depth(text[at:]))
    call = Call(text[:start].strip(), [], {})
    for argument in filter(None, map(str.strip, rejoined(text[start + 1 : -1].split(",")))):
        if not (setting := _SETTING.fullmatch(argument)):
            call.laws.append(argument)
        elif setting[1] in call.settings:
            raise ValueError(f"{setting[1]} is given twice in {text!r:.100}")
        else:
            call.settings[setting[1]] = setting[2]
    return call


def depth(text: str) -> int:
    """How many brackets are left open."""
    return sum(_DEPTH.get(character, 0) for character in text)


def rejoined(items: Iterable[str]) -> Iterator[str]:
    """The items of a list that was split at every comma, as YAML does, with those inside brackets joined again."""
    pending: list[str] = []
    left_open = 0
    for item in items:
        pending.append(item)
        left_open += depth(item)
        if left_open <= 0:
            yield ",".join(pending)
            pending, left_open = [], 0
    if pending:
        yield ",".join(pending)
