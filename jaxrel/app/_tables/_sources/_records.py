"""Delimited text split into cells: all at once where that is plainly right, and otherwise by the csv module."""

import csv
import io
import re
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELL_LENGTH, MAX_COLUMNS
from jaxrel.app._tables._packed import Packed, padded
from jaxrel.app._tables._words import is_numeric

if TYPE_CHECKING:
    from _csv import Reader

# Stripped cells laid end to end, how many each record has, and the line on which it starts. Some may be blank.
Records = tuple[list[str] | Packed, ArrayLike, ArrayLike]

_QUOTE, _NEWLINE, _RETURN = b'"\n\r'
# What `str.strip` removes, in ASCII and beyond it.
_IS_SPACE = np.array([code < 128 and chr(code).isspace() for code in range(256)])
_WIDE_SPACES = "\x85\xa0\u1680\u2028\u2029\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))


def split_records(text: str, delimiter: str) -> Records:
    """The records of a text that holds no NUL."""
    return _at_once(text, delimiter) or _one_by_one(text, delimiter)


def csv_reader(text: str, delimiter: str, *, strict: bool) -> "Reader":
    if delimiter == " ":
        text = re.sub(r"(?<! ) +(?=[\r\n]|\Z)", "", text)
    elif '" ' in text:
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=strict, skipinitialspace=True)


def _at_once(text: str, delimiter: str) -> Records | None:
    """The records, if each is one line, quotes only enclose whole cells, and no limit is near."""
    if delimiter == " " or not delimiter.isascii() or any(space in text for space in _WIDE_SPACES):
        return None
    content = padded(text)
    is_end = content == _NEWLINE
    if delimiter != "\0":  # which stands for none, and fills the padding
        is_end |= content == ord(delimiter)
    ends = np.flatnonzero(is_end)
    returns = np.count_nonzero(content == _RETURN) if "\r" in text else 0
    breaks = np.flatnonzero(content[ends] == _NEWLINE)
    lines = ends[breaks]
    has_return = content[lines[1:] - 1] == _RETURN
    if np.count_nonzero(has_return) != returns:
        return _at_once(text.replace("\r\n", "\n").replace("\r", "\n"), delimiter)
    if np.diff(lines).max() > min(MAX_COLUMNS, csv.field_size_limit()):
        return None

    def cells_between(ends: np.ndarray, breaks: np.ndarray) -> Packed | None:
        begins = ends[:-1] + 1
        sizes = ends[1:] - begins
        if returns:
            sizes[breaks[1:] - 1] -= has_return
        if '"' in text:
            enclosed = (content[begins] == _QUOTE) & (content[begins + sizes - 1] == _QUOTE) & (sizes > 1)
            if 2 * np.count_nonzero(enclosed) != np.count_nonzero(content == _QUOTE):
                return None
            begins += enclosed
            sizes -= 2 * enclosed.view(np.int8)
        return _stripped(Packed(content, begins, sizes))

    if (cells := cells_between(ends, breaks)) is None:
        inside = np.searchsorted(np.flatnonzero(content == _QUOTE), ends) & 1 == 1
        if inside[breaks].any():
            return None
        ends = ends[~inside]
        breaks = np.flatnonzero(content[ends] == _NEWLINE)
        cells = cells_between(ends, breaks)
    return None if cells is None else (cells, np.diff(breaks), np.arange(1, len(breaks)))


def _stripped(cells: Packed) -> Packed:
    """The same cells, which lose their outer spaces in place."""
    content, begins, sizes = cells.content, cells.begins, cells.sizes
    for in_front in (True, False):
        left = np.flatnonzero(content[begins if in_front else begins + sizes - 1] <= ord(" "))
        while left.size:
            edges = begins[left] if in_front else begins[left] + sizes[left] - 1
            left = left[_IS_SPACE[content[edges]] & (sizes[left] > 0)]
            begins[left] += in_front
            sizes[left] -= 1
    return cells


def _one_by_one(text: str, delimiter: str) -> Records:
    reader = csv_reader(text, delimiter, strict=True)
    cells: list[str] = []
    widths, rows, line = [], [], 0
    try:
        for record in reader:
            first, line = line + 1, reader.line_num
            if len(record) > MAX_COLUMNS:
                raise InputError(f"row {first}: more than the limit of {MAX_COLUMNS:,} columns")
            if line > first:
                _refuse_swallowed_rows(record, delimiter, first)
            if record:
                cells += record
                widths.append(len(record))
                rows.append(first)
    except csv.Error as error:
        if "field limit" in str(error):
            cause = f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters, or a quote is never closed"
        else:
            cause = "not valid delimited text: a quote is never closed, or text follows the closing one"
        raise InputError(f"row {line + 1}: {cause}") from None
    return list(map(str.strip, cells)), widths, rows


def _refuse_swallowed_rows(record: list[str], delimiter: str, row: int) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    for cell in record:
        for line in cell.splitlines()[1:]:
            parts = line.split(delimiter)
            if len(parts) == len(record) and any(is_numeric(part) for part in parts):
                raise InputError(
                    f"row {row}: a quoted cell runs on over {line!r:.60}, which looks like a row; "
                    "remove the stray quote, or the line break in that cell"
                )
