"""Columns of names: of groups, categories, assets and failure modes."""

import re

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import Column, Remarks
from jaxrel.app._tables._options import setting
from jaxrel.app._tables._words import ERROR_CELL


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
    return column.cells.astype(str) if max(map(len, column.distinct)) <= 64 else column.cells
