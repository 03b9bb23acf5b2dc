"""The sheet of an .xlsx workbook that holds the table."""

import dataclasses
import functools
import io
import itertools
import posixpath
import zipfile
from collections import Counter, defaultdict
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
_KEPT_UP_TO_DATE = ("calcOnSave", "calcCompleted")


def read_workbook(content: bytes, options: TableOptions, remarks: Remarks) -> Grid:
    """The sheet that is named, or else the only one with a table of lifetimes."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            return _Workbook(archive, content).choose(options, remarks)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise InputError(f"not a readable .xlsx workbook ({error!s:.100}); save the table as CSV or .xlsx") from None


def _parse(
    archive: zipfile.ZipFile,
    part: str,
    start: Callable[[str, dict[str, str]], None],
    text: Callable[[str], None] | None = None,
) -> None:
    def refuse(*_: object) -> None:
        raise ValueError("it declares a document type")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.CharacterDataHandler, parser.StartDoctypeDeclHandler = start, text, refuse
    with archive.open(part) as file:
        while chunk := file.read(2**22):
            parser.Parse(chunk)
        parser.Parse(b"", True)


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> list[dict[str, str]]:
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == tag:
            found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})

    _parse(archive, part, start)
    return found


@functools.lru_cache(2**14)
def _column_number(letters: str) -> int:
    return functools.reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters[:8].upper(), 0)


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]), _column_number(letters)


def _corners(span: str) -> tuple[tuple[int, int], tuple[int, int]]:
    return _position(span.partition(":")[0]), _position(span.rpartition(":")[2])


def _is_set(flag: str | None) -> bool:
    return flag in ("1", "true")


class _Survey:
    """What calamine does not tell: a sheet's size before it is laid out densely, and which cells only seem empty."""

    def __init__(self, lengths: list[int]) -> None:
        self.lengths = lengths
        self.row = self.column = self.height = self.width = self.characters = self.hidden = 0
        self.tag = self.kind = ""
        self.is_formula = False
        self.faults: dict[tuple[int, int], str] = {}
        self.merged: list[str] = []
        self.arrays: list[str] = []  # the ranges that one formula fills
        self.formulas: dict[int, list[int]] = defaultdict(list)  # the rows of those in each column
        self.valued: Counter[int] = Counter()  # how many of them have a saved value that is not 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        self.tag = tag = name.rpartition(":")[2]
        if tag == "c":
            self.kind, self.is_formula = attributes.get("t", ""), False
            self.row, self.column = _position(attributes["r"]) if "r" in attributes else (self.row, self.column + 1)
        elif tag in ("v", "is", "f"):
            if self.row > self.height:
                self.height = self.row
            if self.column > self.width:
                self.width = self.column
            if tag == "f":
                self.faults[self.row, self.column], self.is_formula = UNCOMPUTED, True
                self.formulas[self.column].append(self.row)
                if attributes.get("t") == "array" and "ref" in attributes:
                    self.arrays.append(attributes["ref"])
            elif self.kind in ("str", "inlineStr"):  # a formula may yield empty text
                self.faults.pop((self.row, self.column), None)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
            self.hidden += _is_set(attributes.get("hidden"))
        elif tag == "mergeCell":
            self.merged.append(attributes["ref"])

    def text(self, value: str) -> None:
        if value.isspace():
            return
        if self.is_formula and self.tag in ("v", "t") and value.strip() not in ("0", "0.0"):
            self.valued[self.column] += 1
        if self.tag != "v":
            return
        if self.kind == "e":
            self.faults[self.row, self.column] = value
        elif self.faults:
            self.faults.pop((self.row, self.column), None)
        if self.kind == "s":
            self.characters += self.lengths[int(value)]

    def distrust_zeros(self) -> dict[int, str]:
        """A program that cannot compute saves 0 for each formula. Give the doubts about columns with other values."""
        doubts = {}
        for column, rows in self.formulas.items():
            if not self.valued[column]:
                self.faults |= {(row, column): UNCOMPUTED for row in rows}
            elif self.valued[column] < len(rows):
                doubts[column - 1] = (
                    "has formulas whose saved value is 0 or empty, in a workbook that asks to be recalculated; to be "
                    "sure of them, open it in a spreadsheet program and save it"
                )
        return doubts

    def inside(self, spans: Iterable[str]) -> Iterator[tuple[int, int]]:
        """Each cell of some ranges but the first, and that first one, by their places in the sheet laid out flat."""
        pairs = (
            ((row - 1) * self.width + column - 1, (top - 1) * self.width + left - 1)
            for (top, left), (bottom, right) in map(_corners, spans)
            if top > 0 and 0 < left <= min(right, self.width)
            for row in range(top, min(bottom, self.height) + 1)
            for column in range(left, min(right, self.width) + 1)
        )
        return ((at, first) for at, first in itertools.islice(pairs, self.height * self.width) if at != first)


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, content: bytes) -> None:
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED:
            raise InputError(f"unpacks to more than the limit of {MAX_UNPACKED // 2**20} MB; save the table as CSV")
        self.archive, self.cells, self.hidden_rows = archive, 0, dict[str, int]()
        links = {link["Id"]: link for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
        sheets = _elements(archive, "xl/workbook.xml", "sheet")
        sheets = [sheet for sheet in sheets if links[sheet["id"]]["Type"].endswith("worksheet")]
        self.parts = {sheet["name"]: posixpath.join("/xl", links[sheet["id"]]["Target"])[1:] for sheet in sheets}
        self.visible = [sheet["name"] for sheet in sheets if sheet.get("state", "visible") == "visible"]
        self.is_1904 = any(_is_set(own.get("date1904")) for own in _elements(archive, "xl/workbook.xml", "workbookPr"))
        self.is_uncomputed = any(
            _is_set(own.get("fullCalcOnLoad")) or not all(_is_set(own.get(key, "1")) for key in _KEPT_UP_TO_DATE)
            for own in _elements(archive, "xl/workbook.xml", "calcPr")
        )
        self.lengths = self._string_lengths()
        self.book = CalamineWorkbook.from_filelike(io.BytesIO(content))

    def _string_lengths(self) -> list[int]:
        lengths = [0]

        def start(name: str, attributes: dict[str, str]) -> None:
            if int(attributes.get("uniqueCount", 0)) > MAX_CELLS:
                raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
            if name.rpartition(":")[2] == "si":
                lengths.append(0)

        def text(value: str) -> None:
            lengths[-1] += len(value)

        for part in self.archive.namelist():
            if part.lower() == "xl/sharedstrings.xml":
                _parse(self.archive, part, start, text)
        return lengths[1:]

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
        if others := [other for other in self.parts if other != name]:
            doubtful = any(likeness.get(other) for other in others)
            (remarks.doubts if doubtful else remarks.facts).append(f"sheets not read: {quoted(others)}")
        if hidden := self.hidden_rows[name]:
            remarks.doubts.append(f"hidden or filtered rows are read like the others ({hidden:,} in this sheet)")
        return grids[name]

    def _named(self, wanted: str) -> str:
        known = {str(number): name for number, name in enumerate(self.parts, 1)}
        known |= {folded(name): name for name in self.parts}
        if folded(wanted) not in known:
            raise InputError(unknown("sheet", wanted, self.parts))
        return known[folded(wanted)]

    def _sheet(self, name: str) -> CalamineSheet:
        try:
            return self.book.get_sheet_by_name(name, load_merged_cells=False)  # the survey finds those
        except TypeError:  # earlier versions of calamine have no such option, and later ones warn without it
            return self.book.get_sheet_by_name(name)

    def _grid(self, name: str) -> Grid:
        survey = _Survey(self.lengths)
        _parse(self.archive, self.parts[name], survey.start, survey.text)
        height, width, self.hidden_rows[name] = survey.height, survey.width, survey.hidden
        self.cells += height * width
        if self.cells > MAX_CELLS or survey.characters > MAX_UNPACKED:
            raise InputError(
                f"sheet {name!r} spans {height:,} rows and {width:,} columns, and takes the workbook past the limit of "
                f"{MAX_CELLS:,} cells or {MAX_UNPACKED // 2**20} MB of text; clear any stray cells, or choose another "
                f"with {setting('sheet', 'NAME')}"
            )
        cells = [""] * (height * width)
        for index, row in enumerate(self._sheet(name).to_python(skip_empty_area=False)[:height]):
            cells[index * width : index * width + min(width, len(row))] = map(as_text, row[:width])
        doubts = survey.distrust_zeros() if self.is_uncomputed else {}
        _mark_faults(cells, survey)
        grid = Grid.of(cells, [width] * height, range(1, height + 1), f"sheet {name!r} of a workbook")
        return dataclasses.replace(grid, doubts=doubts, day_zero=_DAY_ZERO_1904 if self.is_1904 else grid.day_zero)


def _mark_faults(cells: list[str], survey: _Survey) -> None:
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
