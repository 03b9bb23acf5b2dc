"""A CSV file as columns of text, each cell with its place in the file."""

import csv
import io
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._text import read_text

MAX_BYTES = 512 * 2**20
_NUMBER = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class TextTable:
    """Columns under their lower-case names, and the row of the file, counted from 1, that each record is on."""

    path: Path
    columns: dict[str, list[str]]
    rows: list[int]

    def numbers(self, name: str, words: Mapping[str, float] | None = None, expected: str = "a number") -> np.ndarray:
        """A column of finite numbers. `words` gives the value of any other cell that is allowed, in lower case."""
        cells, words = self.columns[name], words or {}
        values = np.array([float(cell) if _NUMBER.fullmatch(cell) else np.nan for cell in cells])
        values[np.isinf(values)] = np.nan
        for index in np.flatnonzero(np.isnan(values)):
            values[index] = words.get(cells[index].lower(), np.nan)
        self.require(~np.isnan(values), name, expected)
        return values

    def require(self, holds: np.ndarray, name: str, expected: str) -> None:
        """Name the first cell of a column at which a condition fails."""
        faults = np.flatnonzero(~holds)
        if faults.size:
            cell = self.columns[name][faults[0]]
            got = f"{cell!r:.60}" if cell else "an empty cell"
            more = f" (and {faults.size - 1:,} more in this column)" if faults.size > 1 else ""
            place = f"row {self.rows[faults[0]]}, column {name!r}"
            raise InputError(f"{self.path}: {place}: expected {expected}, got {got}{more}")


def read_table(path: Path) -> TextTable:
    """Read comma-separated text with a header. Only wholly empty rows and unnamed empty columns are passed over."""
    reader = csv.reader(io.StringIO(read_text(path, limit=MAX_BYTES), newline=""), strict=True, skipinitialspace=True)
    rows: list[int] = []
    records: list[list[str]] = []
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if not records and len(cells) == 1 and re.search(r"[;\t|]", cells[0]):
                raise InputError(f"{path}: row {reader.line_num}: expected commas between the columns")
            if any(cells):
                rows.append(reader.line_num)
                records.append(cells)
    except csv.Error as error:
        raise InputError(f"{path}: row {reader.line_num}: not valid comma-separated text: {error}") from None
    if len(records) < 2:
        raise InputError(f"{path}: expected a header and at least one row of data")
    header = records[0]
    for row, record in zip(rows, records, strict=True):
        if len(record) < len(header) or any(record[len(header) :]):
            raise InputError(
                f"{path}: row {row}: expected {len(header)} cells, as in the header on row {rows[0]}, "
                f"got {len(record)}; the header comes first, and numbers hold no commas"
            )
    columns: dict[str, list[str]] = {}
    for index, title in enumerate(header):
        name = title.lower() or f"column {index + 1}"
        cells = [record[index] for record in records[1:]]
        if name in columns:
            raise InputError(f"{path}: row {rows[0]}: two columns are named {name!r}")
        if title or any(cells):
            columns[name] = cells
    return TextTable(path, columns, rows[1:])
