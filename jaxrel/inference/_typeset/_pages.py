"""A sheet cut into pieces that fit a page, since LaTeX lets a table run over the edge."""

import itertools
import re
from collections.abc import Iterator, Sequence

from jaxrel.inference._typeset._sheet import Block, Cell, Sheet, stacked, without_repeats

GAP = 9.0  # points between columns
_POINTS_A_CM = 28.45
_MOST_LINES = 38
# The widths of Computer Modern at 9 points, which is \footnotesize in a document of 11.
_WIDTHS = dict.fromkeys(".,:; ilj", 2.6) | dict.fromkeys("()[]frstI", 3.7) | dict.fromkeys("-mw<>=+%&#@", 7.2)
_WIDTHS |= dict.fromkeys("bdhnpu", 5.2) | dict.fromkeys("MW", 9.0)
_TIMES_TEN, _RAISED = 21.0, 4.5


def pieces(sheet: Sheet, width: float) -> Iterator[Sheet]:
    """Groups of columns that fit in `width` cm, each with the labels, cut into pages. Asides go beneath."""
    for kept in _panels(sheet, width * _POINTS_A_CM):
        panel, lines = sheet._replace(columns=[sheet.columns[index] for index in kept], notes=()), 0
        page: list[Block] = []
        for block in sheet.blocks:
            for start in range(0, len(block.rows), _MOST_LINES // 2):
                rows = [[row[index] for index in kept] for row in block.rows[start : start + _MOST_LINES // 2]]
                part = Block(stacked(without_repeats(rows, sheet.labels)), block.title)
                if page and lines + len(part.rows) > _MOST_LINES:
                    yield panel._replace(blocks=page)
                    page, lines = [], 0
                lines += len(part.rows) + bool(block.title and (not page or page[-1].title != block.title))
                page.append(part)
        yield panel._replace(blocks=page)


def _panels(sheet: Sheet, room: float) -> list[list[int]]:
    """The columns of each panel."""
    columns = zip(sheet.columns, *(row for block in sheet.blocks for row in block.rows), strict=True)
    widths = [max(_width(column.head), _column_width(cells, column.numeric)) for column, *cells in columns]
    labels = list(range(sheet.labels))
    panels: list[list[int]] = []
    left = 0.0
    for name, members in itertools.groupby(range(sheet.labels, len(widths)), lambda at: sheet.columns[at].group):
        group = list(members)
        needed = max(sum(widths[at] + GAP for at in group), (_width(name) + GAP) * sheet.columns[group[0]].titled)
        if not panels or needed > left:
            panels.append(labels.copy())
            left = room - sum(widths[at] + GAP for at in labels)
        panels[-1] += group
        left -= needed
    return panels


def _column_width(cells: Sequence[Cell], numeric: bool) -> float:
    """Numbers are aligned on their points, so the longest whole part and the longest fraction add up."""
    if not numeric:
        return max(_width(cell.text + cell.mark) for cell in cells)
    whole = fraction = widest = 0.0
    for text in (text for cell in cells for text in (cell.text, f"({cell.aside}" * bool(cell.aside))):
        if match := re.fullmatch(r"(.*\d)e\+?(-?)0*(\d+)", text):
            widest = max(widest, _width(match[1]) + _TIMES_TEN + _RAISED * (1.4 * len(match[2]) + len(match[3])))
        else:
            before, point, after = text.partition(".")
            whole, fraction = max(whole, _width(before)), max(fraction, _width(point + after))
    return max(whole + fraction, widest)


def _width(text: str) -> float:
    return sum(_WIDTHS.get(character, 7.0 if character.isupper() else 4.65) for character in text)
