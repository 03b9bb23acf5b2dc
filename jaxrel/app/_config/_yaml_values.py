"""Values of a config that remember how and where they were written."""

import re
from typing import Any

MAX_DIGITS = 300
_INTEGER = re.compile(r"[-+]?[0-9]+(?:_[0-9]+)*")
_IN_BASE = re.compile(r"[-+]?0(?:x[0-9a-fA-F]+|o[0-7]+|b[01]+)")
_FLOAT = re.compile(r"[-+]?(?:\.[0-9]+|[0-9]+(?:_[0-9]+)*(?:\.(?:[0-9]+(?:_[0-9]+)*)?)?)(?:[eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN)")
_WORDS = {
    spelling: meaning
    for word, meaning in {"true": True, "false": False, "null": None, "~": None}.items()
    for spelling in (word, word.title(), word.upper())
}


class Spelled:
    """A number that remembers how it was written: as state names, 010 and 10 differ."""

    text: str


class _Integer(Spelled, int):
    pass


class _Float(Spelled, float):
    pass


class Word(str):
    """Text with a second meaning, which only the schema can choose: true, false, null, or a number used as a key."""

    meaning: object


class Table(dict[str, object]):
    """A mapping, and where each key was written, such as "line 3"."""

    def __init__(self) -> None:
        self.places: dict[object, str] = {}


class Row(list[object]):
    """A list, and where each item was written."""

    def __init__(self) -> None:
        self.places: dict[object, str] = {}


def scalar(text: str) -> str | float | None:
    """What text without quotes stands for."""
    if text in _WORDS:
        return _word(text, _WORDS[text])
    number: _Integer | _Float
    if _NOT_FINITE.fullmatch(text):
        number = _Float(text.replace(".", ""))
    elif not (_FLOAT.fullmatch(text) or _IN_BASE.fullmatch(text)):
        return text or None
    elif len(text) > MAX_DIGITS:
        raise ValueError(f"expected a number of at most {MAX_DIGITS} digits, got one of {len(text):,}")
    elif _IN_BASE.fullmatch(text):
        number = _Integer(text, 0)
    else:
        number = _Integer(text) if _INTEGER.fullmatch(text) else _Float(text)
    number.text = text
    return number


def as_key(value: object) -> object:
    """A scalar as a key. Keys are text, so that 1, 01 and 1.0 are three, and 1 and "1" are one."""
    return _word(value.text, plain(value)) if isinstance(value, Spelled) else value


def is_null(value: object) -> bool:
    """Whether this was written as null or ~."""
    return isinstance(value, Word) and value.meaning is None


def plain(content: object) -> Any:
    """The same content in Python's own types, as any YAML reader would give it."""
    if isinstance(content, dict):
        found = {plain(key): plain(value) for key, value in content.items()}
        if len(found) < len(content):
            raise ValueError(f"expected keys that differ in Python, got {list(content)!r:.60}; put them in quotes")
        return found
    if isinstance(content, list):
        return [plain(item) for item in content]
    if isinstance(content, _Integer | _Float):
        return int(content) if isinstance(content, int) else float(content)
    return content.meaning if isinstance(content, Word) else content


def _word(text: str, meaning: object) -> Word:
    word = Word(text)
    word.meaning = meaning
    return word
