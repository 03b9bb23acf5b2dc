"""A table as it is to be read, in no particular markup. All its text is plain, and each typesetter escapes it."""

import re
from collections.abc import Sequence
from typing import NamedTuple

NUMBER = re.compile(r"(?<![\w.])(-?[0-9]+(?:\.[0-9]+)?)(?:e([+-][0-9]+))?")
NUMERIC = re.compile(rf"n/a|-?inf|{NUMBER.pattern}( \({NUMBER.pattern}\))?")


class Cell(NamedTuple):
    """Text, with what follows it in brackets, such as its error, and the letter of a note."""

    text: str = ""
    aside: str = ""
    mark: str = ""


class Column(NamedTuple):
    """Neighbouring columns of one `group` stay together on a page. If `titled`, its name stands over them."""

    head: str
    numeric: bool = True
    group: str = ""
    titled: bool = False


Row = Sequence[Cell]


class Block(NamedTuple):
    """Rows that belong together. Neighbouring blocks with one title share it."""

    rows: Sequence[Row]
    title: str = ""


class Note(NamedTuple):
    """Sentences beneath a table. They start with words of our own, so a label cannot open a list or a heading."""

    text: str
    mark: str = ""

    def __str__(self) -> str:
        return f"[{self.mark}] {self.text}" if self.mark else self.text


class Sheet(NamedTuple):
    """The first `labels` columns name a row. `titles` says what the titles of the blocks are."""

    columns: Sequence[Column]
    blocks: Sequence[Block]
    labels: int = 0
    titles: str = ""
    notes: Sequence[Note] = ()


class Marks:
    """Gives each note that cells refer to its letter."""

    def __init__(self) -> None:
        self._letters: dict[str, str] = {}

    def __call__(self, text: str) -> str:
        laps, place = divmod(len(self._letters), 26)
        return self._letters.setdefault(text, chr(ord("a") + place) * (laps + 1))

    def notes(self) -> list[Note]:
        return [Note(text, letter) for text, letter in self._letters.items()]


def sheet_of(lines: Sequence[Sequence[str]]) -> Sheet:
    """A heading and rows of plain text as a sheet. A column is numeric if every cell reads as a number."""
    heads, *body = ([one_line(text) for text in line] for line in lines)
    columns = [Column(head, all(map(NUMERIC.fullmatch, texts))) for head, *texts in zip(heads, *body, strict=True)]
    return Sheet(columns, [Block([list(map(Cell, line)) for line in body])])


def one_line(text: str) -> str:
    """Text without line breaks, or codes that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def without_repeats(rows: Sequence[Row], labels: int) -> list[list[Cell]]:
    """The rows, with a label left out where the row above has the same."""
    return [
        [Cell() if at and index < labels and cell == rows[at - 1][index] else cell for index, cell in enumerate(row)]
        for at, row in enumerate(rows)
    ]


def stacked(rows: Sequence[Row]) -> list[Row]:
    """The rows with each aside beneath its number: in the next row if that has room, or else in a row of their own."""
    lines: list[Row] = []
    waiting: list[Cell] = []
    for row in rows:
        if any(above.text and cell.text for above, cell in zip(waiting, row, strict=False)):
            lines.append(waiting)
            waiting = []
        own = [cell._replace(aside="") for cell in row]
        lines.append([above if above.text else cell for above, cell in zip(waiting or own, own, strict=True)])
        waiting = [Cell(f"({cell.aside})" if cell.aside else "") for cell in row]
    return [line for line in (*lines, waiting) if any(cell.text for cell in line)]
