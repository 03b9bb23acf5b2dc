"""The .ods format of OpenDocument."""

import re
import zipfile
from datetime import timedelta

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELLS, UNCOMPUTED, as_text
from jaxrel.app._tables._sources._sheets import Survey, Workbook, parse

_DURATION = re.compile(r"(-)?P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?")
_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])|Err:\d+")
_CELLS = ("table:table-cell", "table:covered-table-cell")


class Ods(Workbook):
    """One part holds all the sheets. A row or a cell may stand for many that are alike."""

    def __init__(self, archive: zipfile.ZipFile, content: bytes) -> None:
        super().__init__(content)
        if b"encryption-data" in archive.read("META-INF/manifest.xml"):
            raise InputError("this workbook has a password; save it without one")
        self.surveys, self.visible, self.unseen = dict[str, Survey](), [], set[str]()
        self.sheet, self.style, self.shown = Survey(), "", ""
        self.cell: dict[str, str] | None = None
        self.row = self.rows = self.column = self.depth = 0
        self.is_hidden = self.has_text = False
        parse(archive, "content.xml", self._start, self._text, self._end)
        if not self.surveys:
            raise ValueError("it has no sheet")
        self.names = list(self.surveys)

    def survey(self, name: str) -> Survey:
        return self.surveys[name]

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if self.cell is not None:
            self.depth += bool(self.depth) or tag != "text:p"  # such as a comment
            self.has_text |= not self.depth
            self.sheet.characters += int(attributes.get("text:c", 0)) * self.rows * _repeats(self.cell, "columns")
        elif tag in _CELLS:
            self.cell, self.shown, self.has_text = attributes, "", False
        elif tag == "table:table-row":
            self.row, self.rows, self.column = self.row + self.rows, _repeats(attributes, "rows"), 1
            self.is_hidden = attributes.get("table:visibility", "visible") != "visible"
        elif tag == "table:table" and (name := attributes.get("table:name")) is not None:
            self.sheet = self.surveys[name] = Survey()
            self.row, self.rows = 1, 0
            self.visible += [name] * (attributes.get("table:style-name") not in self.unseen)
        elif tag == "style:style":
            self.style = attributes.get("style:name", "")
        elif tag == "style:table-properties" and attributes.get("table:display") == "false":
            self.unseen.add(self.style)
        elif tag == "table:null-date":
            self.is_1904 = attributes.get("table:date-value", "").startswith("1904-01-01")

    def _text(self, value: str) -> None:
        if self.cell is not None:
            self.sheet.characters += len(value) * self.rows * _repeats(self.cell, "columns")
            self.shown += "" if self.depth else value[:20]

    def _end(self, tag: str) -> None:
        if self.depth:
            self.depth -= 1
        elif tag == "table:table" and self.surveys:
            self.counted(next(reversed(self.surveys)), self.sheet)
        elif self.cell is not None and tag in _CELLS:
            cell, self.cell = self.cell, None
            self._add(cell, covered=tag != _CELLS[0])
            self.column += _repeats(cell, "columns")

    def _add(self, cell: dict[str, str], *, covered: bool) -> None:
        sheet, columns, kind = self.sheet, _repeats(cell, "columns"), cell.get("office:value-type")
        down, across = (int(cell.get(f"table:number-{side}-spanned", 1)) for side in ("rows", "columns"))
        if down * across > 1:
            sheet.merged.append(((self.row, self.column), (self.row + down - 1, self.column + across - 1)))
        if kind is None and "table:formula" not in cell and not self.shown.strip():
            return
        sheet.height, sheet.width = self.row + self.rows - 1, max(sheet.width, self.column + columns - 1)
        sheet.characters += len(cell.get("office:string-value", "")) * self.rows * columns
        sheet.hidden, self.is_hidden = sheet.hidden + self.rows * self.is_hidden, False
        fault = None
        if covered:  # it may keep the value that it had before the merge
            fault = ""
        elif "table:formula" in cell and (error := _ERROR.match(self.shown)):
            fault = error[0] if error[1] else "#ERROR!"
        elif cell.get("calcext:value-type") == "error":
            fault = "#ERROR!"
        elif kind is None:
            if "table:formula" not in cell:
                raise ValueError(f"row {self.row} has text of no type")
            fault = None if self.has_text else UNCOMPUTED  # a formula may yield empty text
        elif kind == "time" and (found := _DURATION.fullmatch(cell.get("office:time-value", ""))):
            days, hours, minutes, seconds = (float(part or 0) for part in found.groups()[1:])
            length = timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
            fault = as_text(-length if found[1] else length)  # calamine knows only those under a day
        if fault is not None and self.cells + sheet.height * sheet.width <= MAX_CELLS:  # else it will be refused
            places = ((self.row + down, self.column + across) for down in range(self.rows) for across in range(columns))
            sheet.faults |= dict.fromkeys(places, fault)


def _repeats(attributes: dict[str, str], side: str) -> int:
    if (count := int(attributes.get(f"table:number-{side}-repeated", 1))) < 1:
        raise ValueError(f"{side} are repeated {count} times")
    return count
