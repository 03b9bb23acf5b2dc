"""What all formats of workbook share: the choice of a sheet, and its cells with their faults marked."""

import abc
import dataclasses
import functools
import io
import itertools
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime
from xml.parsers import expat

from python_calamine import CalamineSheet, CalamineWorkbook

from jaxrel.app._errors import InputError, unknown
from jaxrel.app._tables._grid import MAX_CELLS, MERGED_ACROSS, MERGED_DOWN, UNCOMPUTED, Grid, Remarks, as_text, quoted
from jaxrel.app._tables._layout import find_header, recognised
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import folded, is_numeric

MAX_UNPACKED = 512 * 2**20
_DAY_ZERO_1904 = datetime(1904, 1, 1)

Span = tuple[tuple[int, int], tuple[int, int]]  # the row and column of the first cell and of the last, from 1


def parse(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    text: Callable[[str], None] | None = None,
    end: Callable[[str], None] | None = None,
) -> None:
    """Call these for the elements of an XML part."""

    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser = expat.ParserCreate()
    parser.buffer_text, parser.EndElementHandler = True, end
    parser.StartElementHandler, parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = start, text, refuse
    with archive.open(part) as file:
        while chunk := file.read(2**22):
            parser.Parse(chunk)
        parser.Parse(b"", True)


class Survey:
    """What calamine does not tell: a sheet's size before it is laid out densely, and which cells only seem empty."""

    def __init__(self) -> None:
        self.height = self.width = self.characters = self.hidden = 0
        self.faults: dict[tuple[int, int], str] = {}  # the text that takes the place of a cell's
        self.merged: list[Span] = []
        self.arrays: list[Span] = []  # the ranges that one formula fills
        self.doubts: dict[int, str] = {}

    def inside(self, spans: Iterable[Span]) -> Iterator[tuple[int, int]]:
        """Each cell of some ranges but the first, and that first one, by their places in the sheet laid out flat."""
        pairs = (
            ((row - 1) * self.width + column - 1, (top - 1) * self.width + left - 1)
            for (top, left), (bottom, right) in spans
            if top > 0 and 0 < left <= min(right, self.width)
            for row in range(top, min(bottom, self.height) + 1)
            for column in range(left, min(right, self.width) + 1)
        )
        return ((at, first) for at, first in itertools.islice(pairs, self.height * self.width) if at != first)


class Workbook(abc.ABC):
    """A format gives the `names` of its worksheets, those that are `visible`, and a survey of each."""

    names: list[str]
    visible: list[str]
    is_1904 = False

    def __init__(self, content: bytes) -> None:
        self.content, self.cells, self.characters, self.hidden_rows = content, 0, 0, dict[str, int]()

    @abc.abstractmethod
    def survey(self, name: str) -> Survey:
        """Of one sheet, which has been `counted`."""

    def counted(self, name: str, survey: Survey, advice: str = "") -> Survey:
        """A survey, unless its sheet is too much. Of a format that calamine reads whole, all are counted first."""
        self.cells, self.characters = self.cells + survey.height * survey.width, self.characters + survey.characters
        if self.cells > MAX_CELLS or self.characters > MAX_UNPACKED:
            raise InputError(
                f"sheet {name!r} spans {survey.height:,} rows and {survey.width:,} columns, and takes the workbook "
                f"past the limit of {MAX_CELLS:,} cells or {MAX_UNPACKED // 2**20} MB of text; clear any stray cells"
                f"{advice}"
            )
        return survey

    @functools.cached_property
    def book(self) -> CalamineWorkbook:
        return CalamineWorkbook.from_filelike(io.BytesIO(self.content))

    def choose(self, options: TableOptions, remarks: Remarks) -> Grid:
        names = self.visible if options.sheet is None else [self._named(options.sheet)]
        grids = {name: self._grid(name) for name in names}
        if not grids:
            raise InputError(f"no sheet is visible; choose one with {setting('sheet', 'NAME')}")
        likeness = {name: _likeness_to_table(grid, options) for name, grid in grids.items()}
        most = max(likeness.values())
        name, *rivals = (name for name in names if likeness[name] == most)
        if rivals and most:
            raise InputError(
                f"several sheets may hold the table: {quoted([name, *rivals])}; "
                f"choose one with {setting('sheet', 'NAME')}"
            )
        if others := [other for other in self.names if other != name]:
            doubtful = any(likeness.get(other) for other in others)
            (remarks.doubts if doubtful else remarks.facts).append(f"sheets not read: {quoted(others)}")
        if hidden := self.hidden_rows[name]:
            remarks.doubts.append(f"hidden or filtered rows are read like the others ({hidden:,} in this sheet)")
        return grids[name]

    def _named(self, wanted: str) -> str:
        known = {str(number): name for number, name in enumerate(self.names, 1)}
        known |= {folded(name): name for name in self.names}
        if folded(wanted) not in known:
            raise InputError(unknown("sheet", wanted, self.names))
        return known[folded(wanted)]

    def _sheet(self, name: str) -> CalamineSheet:
        try:
            return self.book.get_sheet_by_name(name, load_merged_cells=False)  # the survey finds those
        except TypeError:  # earlier versions of calamine have no such option, and later ones warn without it
            return self.book.get_sheet_by_name(name)

    def _grid(self, name: str) -> Grid:
        survey = self.survey(name)
        height, width, self.hidden_rows[name] = survey.height, survey.width, survey.hidden
        cells = [""] * (height * width)
        for index, row in enumerate(self._sheet(name).to_python(skip_empty_area=False)[:height]):
            cells[index * width : index * width + min(width, len(row))] = map(as_text, row[:width])
        _mark_faults(cells, survey)
        grid = Grid.of(cells, [width] * height, range(1, height + 1), f"sheet {name!r} of a workbook")
        return dataclasses.replace(
            grid, doubts=survey.doubts, day_zero=_DAY_ZERO_1904 if self.is_1904 else grid.day_zero
        )


def _mark_faults(cells: list[str], survey: Survey) -> None:
    width = survey.width
    for (number, column), fault in survey.faults.items():
        cells[(number - 1) * width + column - 1] = fault
    for at, first in survey.inside(survey.arrays):
        if cells[first] == UNCOMPUTED and cells[at] in ("", "0"):
            cells[at] = UNCOMPUTED

    @functools.cache
    def holds_data(row: int) -> bool:
        return any(map(is_numeric, cells[row * width : (row + 1) * width]))

    # An empty cell can mean an open end, which one that is merged with another does not.
    for at, first in survey.inside(survey.merged):
        below = at % width == first % width
        if not cells[at] and (below or cells[first]) and holds_data(at // width):
            cells[at] = MERGED_DOWN if below else MERGED_ACROSS


def _likeness_to_table(grid: Grid, options: TableOptions) -> int:
    """2 for numbers under a known header, 1 for any numbers, and otherwise 0."""
    rows = grid.head()
    at = find_header(rows, options)
    if not any(is_numeric(cell) for row in rows[0 if at is None else at + 1 :] for cell in row):
        return 0
    return 2 if at is not None and recognised(rows[at], options) else 1
