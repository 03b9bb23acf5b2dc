"""The .xlsx format."""

import functools
import posixpath
import zipfile
from collections import Counter, defaultdict

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELLS, UNCOMPUTED
from jaxrel.app._tables._options import setting
from jaxrel.app._tables._sources._sheets import Span, Survey, Workbook, parse

_KEPT_UP_TO_DATE = ("calcOnSave", "calcCompleted")


def _elements(archive: zipfile.ZipFile, part: str, tag: str) -> list[dict[str, str]]:
    found = []

    def start(name: str, attributes: dict[str, str]) -> None:
        if name.rpartition(":")[2] == tag:
            found.append({key.rpartition(":")[2]: value for key, value in attributes.items()})

    parse(archive, part, start)
    return found


@functools.lru_cache(2**14)
def _column_number(letters: str) -> int:
    return functools.reduce(lambda number, letter: 26 * number + ord(letter) - 64, letters[:8].upper(), 0)


def _position(reference: str) -> tuple[int, int]:
    letters = reference.rstrip("0123456789")
    return int(reference[len(letters) :]), _column_number(letters)


def _corners(span: str) -> Span:
    return _position(span.partition(":")[0]), _position(span.rpartition(":")[2])


def _is_set(flag: str | None) -> bool:
    return flag in ("1", "true")


class _Survey(Survey):
    def __init__(self, lengths: list[int]) -> None:
        super().__init__()
        self.lengths = lengths
        self.row = self.column = 0
        self.tag = self.kind = ""
        self.is_formula = False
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
                    self.arrays.append(_corners(attributes["ref"]))
            elif self.kind in ("str", "inlineStr"):  # a formula may yield empty text
                self.faults.pop((self.row, self.column), None)
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
            self.hidden += _is_set(attributes.get("hidden"))
        elif tag == "mergeCell":
            self.merged.append(_corners(attributes["ref"]))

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

    def distrust_zeros(self) -> None:
        """A program that cannot compute saves 0 for each formula. Columns with other values too are in doubt."""
        for column, rows in self.formulas.items():
            if not self.valued[column]:
                self.faults |= {(row, column): UNCOMPUTED for row in rows}
            elif self.valued[column] < len(rows):
                self.doubts[column - 1] = (
                    "has formulas whose saved value is 0 or empty, in a workbook that asks to be recalculated; to be "
                    "sure of them, open it in a spreadsheet program and save it"
                )


class Xlsx(Workbook):
    def __init__(self, archive: zipfile.ZipFile, content: bytes) -> None:
        super().__init__(content)
        self.archive = archive
        links = {link["Id"]: link for link in _elements(archive, "xl/_rels/workbook.xml.rels", "Relationship")}
        sheets = _elements(archive, "xl/workbook.xml", "sheet")
        sheets = [sheet for sheet in sheets if links[sheet["id"]]["Type"].endswith("worksheet")]
        self.parts = {sheet["name"]: posixpath.join("/xl", links[sheet["id"]]["Target"])[1:] for sheet in sheets}
        self.names = list(self.parts)
        self.visible = [sheet["name"] for sheet in sheets if sheet.get("state", "visible") == "visible"]
        self.is_1904 = any(_is_set(own.get("date1904")) for own in _elements(archive, "xl/workbook.xml", "workbookPr"))
        self.is_uncomputed = any(
            _is_set(own.get("fullCalcOnLoad")) or not all(_is_set(own.get(key, "1")) for key in _KEPT_UP_TO_DATE)
            for own in _elements(archive, "xl/workbook.xml", "calcPr")
        )
        self.lengths = self._string_lengths()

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
                parse(self.archive, part, start, text)
        return lengths[1:]

    def survey(self, name: str) -> Survey:
        survey = _Survey(self.lengths)
        parse(self.archive, self.parts[name], survey.start, survey.text)
        if self.is_uncomputed:
            survey.distrust_zeros()
        return self.counted(name, survey, f", or choose another with {setting('sheet', 'NAME')}")
