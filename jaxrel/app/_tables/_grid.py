"""Cells as text with their places, whatever they came from."""

import dataclasses
import datetime
import functools
import numbers
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.app._errors import InputError
from jaxrel.app._tables._packed import Packed

MAX_BYTES = 256 * 2**20
MAX_CELLS = 30_000_000
MAX_COLUMNS = 16_384
MAX_CELL_LENGTH = 131_072  # that of the csv module
HEAD = 200  # the rows among which a header is sought
# What stands in the cells of a sheet that only seem to be empty, or to hold 0.
UNCOMPUTED = "#FORMULA that was never computed"
MERGED_DOWN, MERGED_ACROSS = "#MERGED with the cell above", "#MERGED with the cell to its left"
_REMEDIES = {
    UNCOMPUTED: "open the workbook in a spreadsheet program, recalculate it (Ctrl+Shift+F9) and save it",
    MERGED_DOWN: "unmerge the cells, and give each its own value",
    MERGED_ACROSS: "unmerge the cells, and give each its own value",
}


class Stored(str):
    """A number or date that a sheet or frame held as such, so that no local spelling applies to it."""

    __slots__ = ()


def as_text(value: object) -> str:
    """A typed cell as text that loses nothing."""
    if isinstance(value, str):
        return value.strip()
    if isinstance(value, float):
        return "" if value != value else Stored(repr(float(value)).removesuffix(".0"))
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value).total_seconds(), 60)
        return f"{'-' * (value.days < 0)}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, datetime.date | datetime.time):
        return Stored(value.isoformat())
    if isinstance(value, numbers.Number):
        return Stored(value)
    return "" if value is None else str(value).strip()


def quoted(cells: Sequence[str], most: int = 12) -> str:
    """Some cells, for a message."""
    return ", ".join(f"{cell!r:.60}" for cell in cells[:most]) + (", ..." if len(cells) > most else "")


def row_list(numbers: np.ndarray) -> str:
    """Some rows by their numbers, for a message."""
    more = f" and {len(numbers) - 10:,} more" if len(numbers) > 10 else ""
    return f"row{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:10]))}{more}" if len(numbers) else "no row"


@dataclasses.dataclass
class Grid:
    """Rows of any widths, laid end to end. `rows` holds the numbers that an editor or a sheet shows for them.

    `day_zero` is the day from which bare numbers count as dates, and `doubts` concern single columns, by position.
    """

    cells: np.ndarray | Packed
    starts: np.ndarray
    widths: np.ndarray
    rows: np.ndarray
    origin: str
    delimiter: str | None = None
    guessed_encoding: str | None = None
    day_zero: datetime.datetime = datetime.datetime(1899, 12, 30)
    doubts: dict[int, str] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(
        cls, cells: list[str] | Packed, widths: ArrayLike, rows: ArrayLike, origin: str, delimiter: str | None = None
    ) -> "Grid":
        """The grid of the rows that hold something. The last of packed cells must be empty."""
        flat = cells if isinstance(cells, Packed) else np.fromiter([*cells, ""], object, len(cells) + 1)
        sizes = np.asarray(widths, int)
        starts = np.cumsum(sizes) - sizes
        grid = cls(flat, starts, sizes, np.asarray(rows, int), origin, delimiter)
        return grid.select((sizes > 0) & np.logical_or.reduceat(flat != "", starts))

    def __len__(self) -> int:
        return len(self.rows)

    def select(self, which: np.ndarray | slice) -> "Grid":
        return dataclasses.replace(self, starts=self.starts[which], widths=self.widths[which], rows=self.rows[which])

    def row(self, index: int) -> list[str]:
        return self.cells[self.starts[index] : self.starts[index] + self.widths[index]].tolist()

    def head(self) -> list[list[str]]:
        """The rows among which a header is sought: fewer if they are very wide."""
        within = np.count_nonzero(np.cumsum(self.widths[:HEAD]) <= 10 * MAX_COLUMNS)
        return [self.row(index) for index in range(within)]

    def column(self, index: int) -> np.ndarray | Packed:
        return self.cells[np.where(index < self.widths, self.starts + index, -1)]


@dataclasses.dataclass(eq=False)
class Column:
    """The cells under a header. One with no header is named by its position."""

    grid: Grid
    index: int
    header: str

    @property
    def name(self) -> str:
        return self.header or f"column {self.index + 1}"

    @functools.cached_property
    def cells(self) -> np.ndarray | Packed:
        return self.grid.column(self.index)

    @functools.cached_property
    def distinct(self) -> list[str]:
        """The different cells, in order of appearance."""
        if isinstance(self.cells, Packed):
            return self.cells[self.cells.firsts == np.arange(len(self.cells))].tolist()
        return list(dict.fromkeys(self.cells.tolist()))

    @functools.cached_property
    def text(self) -> str:
        """The cells that were typed as text, one a line, so that one search covers them all."""
        if isinstance(self.cells, Packed):
            return self.cells.text()
        return "\n".join(["" if type(cell) is Stored else cell.replace("\n", "?") for cell in self.cells.tolist()])

    @property
    def is_filled(self) -> bool:
        return bool((self.cells != "").any())

    def among(self, rows: np.ndarray) -> list[str]:
        """The different cells of some rows."""
        return [self.distinct[code] for code in np.flatnonzero(np.bincount(self._codes[rows]))]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each row, from one for each different cell."""
        return values[self._codes]

    @functools.cached_property
    def _codes(self) -> np.ndarray:
        if isinstance(self.cells, Packed):
            return np.cumsum(self.cells.firsts == np.arange(len(self.cells)))[self.cells.firsts] - 1
        codes = {cell: code for code, cell in enumerate(self.distinct)}
        return np.fromiter(map(codes.__getitem__, self.cells.tolist()), int, len(self.cells))

    def move_to(self, grid: Grid) -> None:
        """Become the same column of other rows."""
        self.grid = grid
        self._forget()

    def rewrite(self, cells: dict[str, str]) -> None:
        """Put other text in the place of some cells."""
        rewritten = np.fromiter((cells.get(cell, cell) for cell in self.cells.tolist()), object, len(self.cells))
        self._forget()
        self.cells = rewritten

    def _forget(self) -> None:
        for cached in ("cells", "distinct", "text", "_codes"):
            vars(self).pop(cached, None)

    def where(self, holds: Callable[[str], object]) -> np.ndarray:
        """The rows whose cell passes a test."""
        return self.spread(np.fromiter(map(bool, map(holds, self.distinct)), bool))

    def mapped(self, values: Mapping[str, float | None]) -> np.ndarray:
        """The number that `values` gives each cell."""
        return self.spread(np.fromiter(map(values.__getitem__, self.distinct), float))

    def place(self, index: int | np.integer) -> str:
        return f"row {self.grid.rows[index]}, column {repr(self.header) if self.header else self.index + 1}"

    def place_of(self, cell: str) -> str:
        return self.place(np.argmax(self.cells == cell))

    def require(self, holds: np.ndarray, expected: str, advice: str = "") -> None:
        """Name the first cell at which a condition fails."""
        faults = np.flatnonzero(~holds)
        if faults.size:
            cell = self.cells[faults[0]]
            got = quoted([cell]) if cell else "an empty cell"
            more = f" (and {faults.size - 1:,} more in this column)" if faults.size > 1 else ""
            raise InputError(f"{self.place(faults[0])}: expected {expected}, got {got}{more}{advice and '; '}{advice}")

    def require_values(self) -> None:
        """Refuse the cells of a sheet that have no value of their own."""
        for fault, remedy in _REMEDIES.items() if self.grid.delimiter is None else ():
            self.require(self.cells != fault, "a value", remedy)


@dataclasses.dataclass
class Remarks:
    """What the user is told of a reading: plain facts, and doubts, which are also raised as warnings.

    `unread` names the columns that nothing accounts for, and `under_header` holds a row of units by position.
    `skipped` are the rows under the header that the user asked to leave out.
    """

    facts: list[str] = dataclasses.field(default_factory=list)
    doubts: list[str] = dataclasses.field(default_factory=list)
    unread: list[str] = dataclasses.field(default_factory=list)
    under_header: dict[int, str] = dataclasses.field(default_factory=dict)
    skipped: Grid | None = None
