"""The .xls format of Excel 95 to 2003: a stream of records in a compound file."""

import struct
from collections.abc import Iterator

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELLS, UNCOMPUTED
from jaxrel.app._tables._sources._sheets import Survey, Workbook

_LAST_SECTOR = 0xFFFFFFFA  # greater numbers are marks
_SMALL_STREAM = 4096  # bytes; shorter ones lie in sectors of 64, within the stream of the root
_BEGIN, _END, _PASSWORD, _DATE_MODE, _SHEET, _STRINGS = 0x809, 0x0A, 0x2F, 0x22, 0x85, 0xFC
_FORMULA, _ROW, _SIZE, _MERGED, _NUMBERS, _FLAG_OR_ERROR = 0x06, 0x208, 0x200, 0xE5, 0xBD, 0x205
_VALUES = {_FORMULA, _NUMBERS, _FLAG_OR_ERROR, 0x203, 0x204, 0x27E, 0xD6, 0xFD}
_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!", 42: "#N/A"}
_PROTECTED = "this workbook has a password; save it without one"


class Xls(Workbook):
    def __init__(self, content: bytes) -> None:
        super().__init__(content)
        stream, starts = _workbook_stream(content), []
        for kind, data in _records(stream, 0):
            if kind == _PASSWORD:
                raise InputError(_PROTECTED)
            if kind == _STRINGS and struct.unpack_from("<I", data, 4)[0] > MAX_CELLS:
                raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
            self.is_1904 |= kind == _DATE_MODE and data[0] == 1
            if kind == _SHEET:
                starts.append(struct.unpack_from("<IBB", data))
        surveys = [self.counted(f"number {at}", _surveyed(stream, own[0])) for at, own in enumerate(starts, 1)]
        sheets = list(zip(self.book.sheet_names, surveys, starts, strict=True))
        self.surveys = {name: survey for name, survey, (_, _, kind) in sheets if not kind}  # others are charts or code
        self.names = list(self.surveys)
        self.visible = [name for name, _, (_, state, kind) in sheets if not kind and not state & 3]

    def survey(self, name: str) -> Survey:
        return self.surveys[name]


def _workbook_stream(content: bytes) -> bytes:
    """The sectors of a stream are chained by a table, whose own sectors the header lists."""
    power, _, _, _, _, directory, _, _, small_table, _, more = struct.unpack_from("<HH6sIIIIIIII", content, 30)
    if power not in (9, 12):
        raise ValueError("its header is damaged")
    size = 1 << power
    sectors = np.frombuffer(content[size:].ljust(-(-len(content) // size) * size - size, b"\0"), "<u4").reshape(
        -1, size // 4
    )
    listed, seen = [np.frombuffer(content, "<u4", 109, 76)], set()
    while more <= _LAST_SECTOR and more not in seen:
        seen.add(more)
        listed.append(sectors[more, :-1])
        more = int(sectors[more, -1])
    places = np.concatenate(listed)
    table = sectors[places[places <= _LAST_SECTOR][: len(sectors)]].ravel()

    def chained(first: int, sectors: np.ndarray = sectors, table: np.ndarray = table) -> bytes:
        chain: list[int] = []
        while first <= _LAST_SECTOR:
            if first >= len(sectors) or len(chain) >= len(sectors):
                raise ValueError("it is cut short or damaged")
            chain.append(first)
            first = int(table[first])
        return sectors[chain].tobytes()

    entries = list(struct.iter_unpack("<64sH50xII4x", chained(directory)))
    streams = {name[: max(length - 2, 0)].decode("utf-16-le", "replace"): own for name, length, *own in entries[::-1]}
    if "EncryptedPackage" in streams:
        raise InputError(_PROTECTED)
    if not (found := streams.get("Workbook") or streams.get("Book")):
        raise ValueError("it is another kind of Office file")
    if found[1] >= _SMALL_STREAM:
        return chained(found[0])[: found[1]]
    small = np.frombuffer(chained(entries[0][2]), "<u4").reshape(-1, 16)
    return chained(found[0], small, np.frombuffer(chained(small_table), "<u4"))[: found[1]]


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """Those of one part of the stream, without those of a chart within it."""
    depth = 0
    while True:
        kind, size = struct.unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if depth < 1:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _surveyed(stream: bytes, start: int) -> Survey:
    survey, blanks, computed = Survey(), [], False
    for kind, data in _records(stream, start):
        if kind in _VALUES:
            row, column = (place + 1 for place in struct.unpack_from("<HH", data))
            last = column + (len(data) - 6) // 6 - 1 if kind == _NUMBERS else column
            survey.height, survey.width = max(survey.height, row), max(survey.width, last)
            # A formula's value is a float, unless it ends in these bytes: then its first tells what it is.
            special = data[6] if kind == _FORMULA and data[12:14] == b"\xff\xff" else None
            if special == 2 or (kind == _FLAG_OR_ERROR and data[7]):
                survey.faults[row, column] = _ERRORS.get(data[8 if special else 6], "#ERROR!")
            elif special == 3:
                blanks.append((row, column))
            computed |= kind == _FORMULA and special != 3
        elif kind == _ROW:
            survey.hidden += bool(data[12] & 0x20)
        elif kind == _MERGED:
            for top, bottom, left, right in struct.iter_unpack("<HHHH", data[2:]):
                survey.merged.append(((top + 1, left + 1), (bottom + 1, right + 1)))
        elif kind == _SIZE and len(data) == 14:  # calamine sets aside as much as this claims
            top, bottom, left, right = struct.unpack_from("<IIHH", data)
            if top > bottom or left > right or bottom * right > MAX_CELLS:
                raise ValueError("the size of a sheet is damaged")
    if not computed:  # a program that cannot compute saves empty text for each formula
        survey.faults |= dict.fromkeys(blanks, UNCOMPUTED)
    return survey
