"""Where the parts of a Nevada chart lie among its cells: periods, lots, numbers shipped, returns and totals."""

import dataclasses
import re
from collections.abc import Callable

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._cells._numbers import Numbers
from jaxrel.app._tables._grid import MERGED_ACROSS, MERGED_DOWN, Column, Grid, Remarks, quoted
from jaxrel.app._tables._warranty._options import WarrantyOptions
from jaxrel.app._tables._warranty._periods import label_of
from jaxrel.app._tables._words import MISSING, folded, is_plain_number, words

SHIPPED = re.compile(
    r"\b(ship\w*|sold|sales|produc(ed|tion)|built|deliver\w+|installed|qty|quantity|units|volume|size|count|n|number)\b"
)
WHEN = re.compile(r"\b(date|month|week|quarter|year|period|day|on)\b")
_TOTAL = re.compile(r"\b((sub ?)?totals?|sum|summe|gesamt|all)\b|^(returns|returned|failures|claims)$")
_OF_RETURNS = re.compile(r"\b(return\w*|fail\w*|claim\w*)\b")
_DERIVED = re.compile(r"%|\b(rate|percent\w*|ppm|share|surviv\w*|remaining|suspen\w*|average|mean|cost)\b")
_BLANKS = MISSING | {"--", "\u2013", "\u2014", ".", "x"}
_MOST_CELLS = 4_000_000


class NoChartError(InputError):
    """The cells hold nothing like a chart in this direction."""


@dataclasses.dataclass
class Sheet:
    """A chart with a row for each lot. `cells` is NaN where blank, and `totals` are each lot's, if it has them."""

    periods: list[str]
    lots: list[str]
    shipped: np.ndarray | None
    cells: np.ndarray
    totals: np.ndarray | None
    titles: str  # the words around the headers
    place: Callable[[int, int], str]  # of a lot's period


@dataclasses.dataclass(eq=False)
class _Scattered(Column):
    """Cells from all over a chart, so that they are read as the numbers of one column are."""

    where_from: Callable[[int], str] = str

    def place(self, index: int | np.integer) -> str:
        return self.where_from(int(index))


class Cells:
    """The cells of a grid as a rectangle, turned so that lots are rows."""

    def __init__(self, grid: Grid, options: WarrantyOptions, *, turned: bool) -> None:
        if len(grid) * int(grid.widths.max()) > _MOST_CELLS:
            raise NoChartError(f"a chart may have at most {_MOST_CELLS:,} cells")
        text = np.array([grid.column(index).tolist() for index in range(grid.widths.max())], object)
        self.grid, self.options, self.turned, self.text = grid, options, turned, text if turned else text.T
        self.blank = np.vectorize(lambda cell: cell.lower() in _BLANKS, otypes=[bool])(self.text)
        self.ignored = set(map(folded, options.ignore))

    def place(self, row: int, column: int) -> str:
        row, column = (column, row) if self.turned else (row, column)
        return f"row {self.grid.rows[row]}, column {column + 1}"

    def is_dated(self, cell: str) -> bool:
        return not cell.isdecimal() and (label := label_of(cell)) is not None and label.is_dated

    def header(self) -> tuple[int, list[int]]:
        """The row that names the periods, and their columns. It is the first that has about the most of them."""
        runs = [self._periods(row) for row in self.text[:200]]
        if not (most := max(map(len, runs))):
            raise NoChartError(
                "found neither a Nevada chart, which names its periods in a row, as Jan-25, 2025-01 or 1, 2, 3, nor a "
                "column of dates of return, which `returned` can name"
            )
        return next((at, run) for at, run in enumerate(runs) if 2 * len(run) > most)

    def _periods(self, row: np.ndarray) -> list[int]:
        labels = {at: label for at, cell in enumerate(row) if (label := label_of(cell))}
        labels = {at: label for at, label in labels.items() if folded(row[at]) not in self.ignored}
        dated = [at for at, label in labels.items() if label.is_dated]
        numbered = [label.index for label in labels.values() if not label.is_dated]
        if len(dated) > 1 and not numbered and len({labels[at] for at in dated}) > 1:
            return dated
        counts_up = len(numbered) > 1 and numbered[0] <= 2 and (np.diff(numbered) > 0).all()
        others = [cell for at, cell in enumerate(row) if at not in labels]
        return list(labels) if counts_up and not dated and not any(map(is_plain_number, others)) else []

    def has_numbers(self, rows: list[int], columns: list[int]) -> bool:
        return any(map(is_plain_number, self.text[np.ix_(rows, columns)].ravel()))

    def numbers(self, rows: list[int], columns: list[int], remarks: Remarks) -> np.ndarray:
        """Whole numbers of units, and NaN where blank."""
        block, found = np.ix_(rows, columns), np.full((len(rows), len(columns)), np.nan)
        places, cells = np.argwhere(filled := ~self.blank[block]), self.text[block][filled].tolist()
        if cells:
            grid = Grid.of(cells, np.ones(len(cells)), np.arange(len(cells)), "", self.grid.delimiter)
            column = _Scattered(grid, 0, "", lambda at: self.place(rows[places[at][0]], columns[places[at][1]]))
            found[filled] = read_counts(column, self.options, remarks)
        return found


def read_counts(column: Column, options: WarrantyOptions, remarks: Remarks) -> np.ndarray:
    column.require_values()
    values = Numbers([column], column, options.for_table(), remarks).read(column)
    column.require((values >= 0) & (values == np.floor(values)), "a whole number of units, 0 or more")
    return values


def read_sheet(cells: Cells, remarks: Remarks, *, has_sales: bool) -> Sheet:
    """The parts of a chart. Every number in its rows is read, checked as a total, or named as left out."""
    text, (top, periods) = cells.text, cells.header()
    others = [at for at in range(text.shape[1]) if at not in periods]
    # A header may stand above its row, where that of the periods takes two.
    headers = {at: _header(text[: top + 1, at], spans=not cells.turned) for at in others}
    others = [at for at in others if folded(headers[at]) not in cells.ignored and not cells.blank[top + 1 :, at].all()]
    below = list(range(top + 1, len(text)))
    lot = _lot_column(cells, headers, others, below)
    others = [at for at in others if at != lot and cells.has_numbers(below, [at])]
    shipped = _shipped_column(cells, headers, others, has_sales=has_sales)
    counted = [*periods, *([] if shipped is None else [shipped])]

    rows, sums, left_out = list[int](), list[int](), list[str]()
    for at in below:
        name = "" if lot is None else text[at, lot]
        captions = " ".join(cell for cell in text[at, : periods[0]] if not is_plain_number(cell))
        if folded(name) in cells.ignored or _DERIVED.search(captions.lower()):
            left_out.append(captions)
        elif _TOTAL.search(words(captions)):
            sums.append(at)
        elif cells.has_numbers([at], counted) or cells.is_dated(name):
            (rows if name or lot is None else sums).append(at)
        elif not cells.blank[at, periods].all() and name:
            rows.append(at)
        elif captions.strip():
            left_out.append(captions)
    if not rows:
        raise NoChartError("expected a row for each lot under the periods")
    values = cells.numbers(rows, counted, remarks)
    returns = values[:, : len(periods)]
    if shipped is not None and np.isnan(values[:, -1]).any():
        row = rows[np.argmax(np.isnan(values[:, -1]))]
        raise InputError(f"{cells.place(row, shipped)}: expected the number shipped, or 0, got an empty cell")
    for at in sums:
        _check_row(cells, at, rows, counted, values, remarks)
    totals = None
    for at in (at for at in others if at != shipped):
        if _DERIVED.search(headers[at].lower()):
            left_out.append(headers[at])
        elif (own := _total_column(cells, at, headers[at], rows, periods, returns, remarks)) is not None:
            totals = own
    if left_out:
        remarks.facts.append(f"not read: {quoted([' '.join(name.split()) for name in left_out])}")
    if shipped is not None:
        remarks.facts.append(f"the numbers shipped are under {headers[shipped]!r}")
    return Sheet(
        text[top, periods].tolist(),
        ["" if lot is None else text[at, lot] for at in rows],
        None if shipped is None else values[:, -1],
        returns,
        totals,
        folded(" ".join(text[: top + 1].ravel().tolist())),
        lambda row, period: cells.place(rows[row], periods[period]),
    )


def _header(above: np.ndarray, *, spans: bool) -> str:
    last = above[-2:] if spans else above[-1:]
    return next((cell for cell in last[::-1] if cell not in ("", MERGED_DOWN, MERGED_ACROSS)), "")


def _named(headers: dict[int, str], columns: list[int], key: str, wanted: str) -> int:
    found = [at for at in columns if folded(headers[at]) == folded(wanted)]
    if len(found) != 1:
        known = quoted([headers[at] for at in columns])
        raise NoChartError(f"{key}: expected one header {wanted!r} beside the periods, among {known}")
    return found[0]


def _lot_column(cells: Cells, headers: dict[int, str], columns: list[int], rows: list[int]) -> int | None:
    if cells.options.sold is not None:
        return _named(headers, columns, "sold", cells.options.sold)
    filled = {at: cells.text[rows, at][~cells.blank[rows, at]] for at in columns}
    dated = [at for at in columns if 2 * sum(map(cells.is_dated, filled[at])) >= len(filled[at])]
    if len(dated) > 1:
        raise InputError(f"the lots may be dated by any of {quoted([headers[at] for at in dated])}; name one in `sold`")
    for at in dated or columns[:1]:
        header = words(headers[at])
        counts = SHIPPED.search(header) and not WHEN.search(header) and cells.has_numbers(rows, [at])
        if dated or not (counts or folded(headers[at]) == folded(cells.options.shipped or "\0")):
            return at
    return None


def _shipped_column(cells: Cells, headers: dict[int, str], columns: list[int], *, has_sales: bool) -> int | None:
    if cells.options.shipped is not None and not has_sales:
        return _named(headers, columns, "shipped", cells.options.shipped)
    named = {at: words(headers[at]) for at in columns if not _DERIVED.search(headers[at].lower())}
    found = [at for at, header in named.items() if SHIPPED.search(header) and not _OF_RETURNS.search(header)]
    if has_sales and found:
        raise InputError(f"both {headers[found[0]]!r} and the table of sales give the numbers shipped; leave one out")
    if len(found) > 1:
        names = quoted([headers[at] for at in found])
        raise InputError(f"the numbers shipped may be any of {names}; name one in `shipped`, and the rest in `ignore`")
    if not found and not has_sales:
        raise NoChartError("expected the numbers shipped: name their header in `shipped`, or give a table of `sales`")
    return found[0] if found else None


def _check_row(
    cells: Cells, at: int, rows: list[int], columns: list[int], values: np.ndarray, remarks: Remarks
) -> None:
    """A row of totals must sum all the lots, or those just above it."""
    (stated,) = cells.numbers([at], columns, remarks)
    above = np.nan_to_num(values[np.array(rows) < at])
    sums = np.vstack([np.nansum(values, axis=0), np.cumsum(above[::-1], axis=0)])
    if not ((sums == stated) | np.isnan(stated)).all(axis=1).any():
        wrong = np.argmax((sums[0] != stated) & ~np.isnan(stated))
        raise InputError(
            f"{cells.place(at, columns[wrong])}: this seems to be a total, but it is {stated[wrong]:,.0f} and the lots "
            f"sum to {sums[0, wrong]:,.0f}; correct it, give the lot its label, or name it in `ignore`"
        )
    remarks.facts.append(f"the totals from {cells.place(at, min(columns))} agree with the lots, and are not counted")


def _total_column(
    cells: Cells, at: int, header: str, rows: list[int], periods: list[int], returns: np.ndarray, remarks: Remarks
) -> np.ndarray | None:
    """Each lot's total, if the column holds these and not those of some periods only. Any other is an error."""
    if header and not _TOTAL.search(words(header)) and not _OF_RETURNS.search(words(header)):
        raise InputError(
            f"{cells.place(rows[0], at)}: {header!r} holds numbers, but is no period, total or number shipped; correct "
            "it, or name it in `ignore`"
        )
    stated = cells.numbers(rows, [at], remarks)[:, 0]
    known = np.nan_to_num(returns)
    whole = [known.sum(axis=1), known.max(axis=1)]  # the second where the cells are cumulative
    sums = np.vstack([*whole, np.cumsum(known[:, np.array(periods) < at][:, ::-1], axis=1).T])
    agrees = ((sums == stated) | np.isnan(stated)).all(axis=1)
    if not agrees.any():
        wrong = np.argmax((sums[0] != stated) & ~np.isnan(stated))
        raise InputError(
            f"{cells.place(rows[wrong], at)}: this seems to be a total, but it is {stated[wrong]:,.0f} and the periods "
            f"sum to {sums[0, wrong]:,.0f}; correct it, or give it a header and name that in `ignore`"
        )
    remarks.facts.append(f"the totals from {cells.place(rows[0], at)} agree with the periods, and are not counted")
    return stated if agrees[:2].any() else None
