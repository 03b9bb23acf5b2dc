"""Sheets as Markdown and as plain text, in which a user's text is shown and never obeyed."""

import itertools
import re
import textwrap
from collections.abc import Iterator, Sequence

from jaxrel.inference._typeset._sheet import Cell, Row, Sheet, one_line, stacked, without_repeats

_NOTE_WIDTH = 100


def pipe_table(sheet: Sheet) -> str:
    """A pipe table with its numbers set to the right, and a paragraph for each note.

    Markdown has no cells that span others, so each heading names its group, and the titles of blocks get a column.
    """
    heads = [f"{column.group} {column.head}" if column.titled else column.head for column in sheet.columns]
    lines = [list(map(_escaped, heads)), ["---:" if column.numeric else ":---" for column in sheet.columns]]
    titles = [_escaped(sheet.titles), ":---"]
    for title, rows in _titled(sheet):
        lines += [[_with_mark(_escaped(_inline(cell)), cell.mark) for cell in row] for row in rows]
        titles += ["" if number else _escaped(title) for number in range(len(rows))]
    if sheet.titles:
        lines = [[title, *line] for title, line in zip(titles, lines, strict=True)]
    notes = (f"\n{note._replace(text=_escaped(note.text))}\n" for note in sheet.notes)
    return "".join([*(f"| {' | '.join(line)} |\n" for line in lines), *notes])


def text(sheet: Sheet) -> str:
    """Columns for a terminal, with each error beneath its number."""
    blocks = [
        (one_line(title), [[_with_mark(one_line(cell.text), cell.mark) for cell in row] for row in stacked(rows)])
        for title, rows in _titled(sheet)
    ]
    heads = [column.head for column in sheet.columns]
    widths = [max(map(len, cells)) for cells in zip(heads, *(row for _, rows in blocks for row in rows), strict=True)]
    spans, end = [], 0
    for (group, titled), columns in itertools.groupby((column.group, column.titled) for column in sheet.columns):
        start, end = end, end + len(list(columns))
        name, room = f" {one_line(group)} " * titled, sum(widths[start:end]) + 2 * (end - start - 1)
        widths[start] += max(len(name) - room, 0)
        spans.append(name.center(room, "-" if titled else " "))

    def line(cells: Sequence[str]) -> str:
        sides = (str.rjust if column.numeric else str.ljust for column in sheet.columns)
        return "  ".join(side(cell, width) for side, cell, width in zip(sides, cells, widths, strict=True))

    lines = ["  ".join(spans), line(heads), *(one for title, rows in blocks for one in (title, *map(line, rows)))]
    notes = (textwrap.fill(one_line(str(note)), _NOTE_WIDTH, break_on_hyphens=False) for note in sheet.notes)
    return "\n".join([*filter(None, map(str.rstrip, lines)), "", *notes]).rstrip()


def _titled(sheet: Sheet) -> Iterator[tuple[str, Sequence[Row]]]:
    """The rows of each block, with its title if that is new."""
    for title, blocks in itertools.groupby(sheet.blocks, lambda block: block.title):
        for number, block in enumerate(blocks):
            yield "" if number else title, without_repeats(block.rows, sheet.labels)


def _inline(cell: Cell) -> str:
    return f"{cell.text} ({cell.aside})" if cell.aside else cell.text


def _with_mark(shown: str, mark: str) -> str:
    return f"{shown} [{mark}]" if mark else shown


def _escaped(plain: str) -> str:
    return re.sub(r"[\\`*_\[\]<>|&$~]", r"\\\g<0>", one_line(plain))
