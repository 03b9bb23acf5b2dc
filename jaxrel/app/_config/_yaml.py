"""YAML 1.2 as configs need it.

Values are built here from the parser's events, so no tag can make an object, and limits hold before memory is spent.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.events import Event
from ruamel.yaml.reader import ReaderError

from jaxrel.app._config._yaml_values import Row, Table, as_key, scalar
from jaxrel.app._errors import InputError, unknown

MAX_ITEMS = 1_000_000
MAX_CHARACTERS = 20_000_000
MAX_DEPTH = 64
_CURLY_QUOTES = tuple("\u2018\u2019\u201a\u201c\u201d\u201e\u00ab\u00bb")
_HARD_SPACE = re.compile("^\u00a0|\u00a0$|[:,-]\u00a0")
_NOT_TEXT = re.compile("[\0\ud800-\udfff]")
_WHOLE = re.compile(r"[-+]?[0-9]+")
_DECIMALS = re.compile(r"[0-9]+(?:[eE][-+]?[0-9]+)?")
_LISTS_OF_STATES = ("states", "up", "busy")
_Path = tuple[str | int | None, ...]  # the keys and positions above a value


class _Size(NamedTuple):
    items: int
    characters: int
    depth: int


def parse(text: str, source: str, *, under: Sequence[str] = ()) -> object:
    """The content of a YAML document, which is to stand `under` these keys. Errors begin with `source`."""
    try:
        return _Builder(text, source).document(tuple(under))
    except YAMLError as error:
        raise InputError(f"{source}: {_syntax(error, text)}") from None
    except InputError:
        raise
    except (ValueError, OverflowError, AssertionError) as error:  # an escape beyond Unicode, or an unknown version
        raise InputError(f"{source}: not valid YAML: {error}") from None


def _syntax(error: YAMLError, text: str) -> str:
    if not isinstance(error, MarkedYAMLError) or (mark := error.problem_mark) is None:
        position = error.position if isinstance(error, ReaderError) else 0
        line = text.count("\n", 0, position) + 1
        return f"line {line}: not valid YAML: remove the control character {text[position : position + 1]!r}"
    problem, context = error.problem, error.context or ""
    written = "".join(re.split("\r\n|\r|\n", text)[mark.line : mark.line + 1])
    if "\t" in written:
        problem = "found a tab; use spaces"
    elif "\u00a0" in written:
        problem = "found a no-break space; use ordinary spaces"
    elif any(quote in written for quote in _CURLY_QUOTES):
        problem += "; if the curly quotes are meant as quotes, use straight ones"
    elif "escape" in problem:
        problem += "; write a path with / or in single quotes"
    elif "mapping values" in problem:
        problem += "; check the indentation, and put text that holds a colon in quotes"
    elif "alias" in context:
        problem += "; put text that begins with * in quotes"
    elif (opened := error.context_mark) and opened.line != mark.line:
        problem += f" ({context} that begins on line {opened.line + 1})"
    return f"line {mark.line + 1}, column {mark.column + 1}: not valid YAML: {problem}"


class _Builder:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.events: Iterator[Event] = YAML(typ="safe", pure=True).parse(text)
        self.anchors: dict[str, tuple[object, _Size] | None] = {}
        self.items = self.characters = 0

    def fail(self, event: Event, problem: str) -> NoReturn:
        mark = event.start_mark
        raise InputError(f"{self.source}: line {mark.line + 1}, column {mark.column + 1}: {problem}")

    def document(self, path: _Path) -> object:
        content = None
        for start in self.events:
            if isinstance(start, events.DocumentStartEvent):
                first = next(self.events)
                if content is not None and _written(first) != "":
                    self.fail(start, "expected one document, but a second begins here; give each its own file")
                found, _ = self.node(first, path)
                content = found if content is None else content
        return content

    def node(self, event: Event, path: _Path) -> tuple[object, int]:
        """The value that begins with this event, and how deep it is nested."""
        if isinstance(event, events.AliasEvent):
            return self.alias(event, path)
        assert isinstance(event, events.ScalarEvent | events.CollectionStartEvent)
        if event.tag is not None:
            tag = str(event.tag).replace("tag:yaml.org,2002:", "!!")
            self.fail(event, f"expected no tag, got {tag:.60}; to make a value text, put it in quotes")
        if event.anchor is not None:
            self.anchors[event.anchor] = None
        items, characters = self.items, self.characters
        self.count(event, _Size(1, len(_written(event) or ""), 0), path)
        if isinstance(event, events.ScalarEvent):
            value, depth = self.scalar(event, path), 0
        elif isinstance(event, events.SequenceStartEvent):
            value, depth = self.sequence(event, path)
        else:
            value, depth = self.mapping(path)
        if event.anchor is not None:
            self.anchors[event.anchor] = value, _Size(self.items - items, self.characters - characters, depth)
        return value, depth

    def alias(self, event: events.AliasEvent, path: _Path) -> tuple[object, int]:
        if event.anchor not in self.anchors:
            self.fail(event, unknown("alias", event.anchor, self.anchors))
        if (anchored := self.anchors[event.anchor]) is None:
            self.fail(event, f"the alias *{event.anchor} is recursive: it stands inside the value that it names")
        value, size = anchored
        self.count(event, size, path)
        return value, size.depth

    def count(self, event: Event, size: _Size, path: _Path) -> None:
        self.items += size.items
        self.characters += size.characters
        if len(path) + size.depth > MAX_DEPTH:
            self.fail(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self.items > MAX_ITEMS:
            self.fail(event, f"more than the limit of {MAX_ITEMS:,} items once aliases are expanded")
        if self.characters > MAX_CHARACTERS:
            self.fail(event, f"more than the limit of {MAX_CHARACTERS:,} characters once aliases are expanded")

    def scalar(self, event: events.ScalarEvent, path: _Path) -> object:
        text = event.value
        if _NOT_TEXT.search(text):
            self.fail(event, f"expected text, got an escape that is no character in {text!r:.60}")
        if event.style:
            return text
        if text.startswith(_CURLY_QUOTES) and path != ("title",):
            self.fail(event, f"found curly quotes in {text:.60}; use straight quotes, or none")
        if _HARD_SPACE.search(text) and path != ("title",):
            self.fail(event, "found a no-break space; use ordinary spaces")
        try:
            return scalar(text)
        except ValueError as error:
            self.fail(event, str(error))

    def sequence(self, start: events.SequenceStartEvent, path: _Path) -> tuple[Row, int]:
        row, deepest, firsts = Row(), 0, []
        while not isinstance(event := next(self.events), events.SequenceEndEvent):
            value, depth = self.node(event, (*path, len(row)))
            row.places[len(row)] = _place(event)
            row.append(value)
            deepest = max(deepest, depth)
            firsts.append(event)
        # Where states are expected, 0,1 is two of them.
        is_transition = len(row) == 3 and path[-2:-1] == ("transitions",)
        if start.flow_style and not is_transition and not (path and path[-1] in _LISTS_OF_STATES):
            self.refuse_decimal_commas(firsts)
        return row, deepest + 1

    def refuse_decimal_commas(self, items: Sequence[Event]) -> None:
        """[1,2,3] is three numbers. In [1,5, 2,5] and [0,05] a comma is surely, or may be, part of a number."""
        pairs = list(itertools.pairwise(items))
        tight = [False, *(_gap(*pair) == 1 for pair in pairs), False]
        spaced = any(_gap(*pair) > 1 for pair in pairs)
        for index, (left, right) in enumerate(pairs):
            if _one_number(left, right):
                stands_apart = spaced and not tight[index] and not tight[index + 2]
                if stands_apart or re.match("0[0-9]", _unquoted(right)):
                    self.fail_at_comma(left, right)

    def fail_at_comma(self, left: Event, right: Event) -> NoReturn:
        advice = "write numbers with a decimal point and no thousands separator, and a space after a comma between two"
        self.fail(left, f"{_written(left)},{_written(right)} has a decimal comma, or is two items; {advice}")

    def mapping(self, path: _Path) -> tuple[Table, int]:
        table, merged, deepest, previous = Table(), Table(), 0, None
        written: dict[str, str] = {}
        while not isinstance(event := next(self.events), events.MappingEndEvent):
            key = as_key(self.node(event, (*path, None))[0])
            if not isinstance(key, str):
                self.fail(event, "expected a name as the key")
            following = next(self.events)
            if previous and _one_number(previous, event) and _written(following) == "":
                self.fail_at_comma(previous, event)
            if key in written:
                self.fail(event, f'not valid YAML: found duplicate key "{key:.60}", first given on {written[key]}')
            written[key] = _place(event)
            value, depth = self.node(following, (*path, key))
            deepest, previous = max(deepest, depth), following
            if key == "<<" and _unquoted(event):
                self.merge(event, value, merged)
            else:
                table[key], table.places[key] = value, written[key]
        merged.update(table)
        merged.places.update(table.places)
        return merged, deepest + 1

    def merge(self, event: Event, value: object, merged: Table) -> None:
        for other in value if isinstance(value, list) else [value]:
            if not isinstance(other, Table):
                self.fail(event, "expected a mapping, or a list of them, to merge with <<")
            for key in other:
                merged.setdefault(key, other[key])
                merged.places.setdefault(key, other.places[key])


def _place(event: Event) -> str:
    return f"line {event.start_mark.line + 1}"


def _written(event: Event) -> str | None:
    return event.value if isinstance(event, events.ScalarEvent) else None


def _unquoted(event: Event) -> str:
    return event.value if isinstance(event, events.ScalarEvent) and not event.style else ""


def _gap(left: Event, right: Event) -> int:
    """The characters between two scalars on one line, and otherwise 0."""
    scalars = isinstance(left, events.ScalarEvent) and isinstance(right, events.ScalarEvent)
    same_line = scalars and left.end_mark.line == right.start_mark.line
    return right.start_mark.index - left.end_mark.index if same_line else 0


def _one_number(left: Event, right: Event) -> bool:
    """Whether two items were typed as digits, a comma and digits."""
    return _gap(left, right) == 1 and bool(_WHOLE.fullmatch(_unquoted(left)) and _DECIMALS.fullmatch(_unquoted(right)))
