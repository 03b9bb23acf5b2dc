"""From a path, a stream or a frame to a grid. Text may have any usual encoding and delimiter."""

import codecs
import contextlib
import csv
import itertools
import os
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import HEAD, MAX_BYTES, MAX_CELLS, MAX_COLUMNS, Grid, Remarks, as_text
from jaxrel.app._tables._layout import find_header, recognised
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._sources._records import csv_reader, split_records
from jaxrel.app._tables._words import UNIT, is_numeric, role_of, split_sign

# The UTF-32 mark begins with the UTF-16 one, so it is tried first.
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_OTHER_FORMATS = {
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAVE_AS = "save the table as CSV or .xlsx"
_FRAME, _PARQUET = "a data frame, its rows counted from 1", "a Parquet file, its rows counted from 1"
_NONE = "\0"  # which the text is known not to hold
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space", _NONE: "none"}
_ONE_NUMBER = re.compile(rf"[-+]?(\d+|\d{{1,3}}([.,'\u2019\s]\d{{3}})+)([.,]\d+)?([eE][-+]?\d+)?( ?({UNIT}))?")


def name_of(source: object) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    return name if hasattr(source, "read") and isinstance(name := getattr(source, "name", 0), str) else "the table"


def is_frame(source: object) -> bool:
    return any(kind.__module__.split(".")[0] in ("pandas", "polars") for kind in type(source).__mro__)


def is_headed(grid: Grid) -> bool:
    """Whether the first row is known to hold the names of the columns."""
    return grid.origin in (_FRAME, _PARQUET)


def read_grid(source: object, options: TableOptions, remarks: Remarks) -> Grid:
    """The cells of a source. Its content decides how it is read, and never its extension."""
    if is_frame(source):
        return _from_frame(source)
    content = _content(source)
    if isinstance(content, bytes) and content.startswith(_WORKBOOKS):
        from jaxrel.app._tables._sources._workbook import read_workbook

        return read_workbook(content, options, remarks)
    is_parquet = isinstance(content, bytes) and content.startswith(b"PAR1") and b"\0" in content[:4096]
    if options.sheet is not None:
        raise InputError(
            f"this is {'Parquet' if is_parquet else 'text'}, not a workbook, so leave out {setting('sheet')}"
        )
    if isinstance(content, bytes) and is_parquet:
        from jaxrel.app._tables._sources._parquet import parquet_columns

        return _from_columns(parquet_columns(content), _PARQUET)
    text, encoding, guessed = (content, "decoded", False) if isinstance(content, str) else _decode(content, options)
    if "\0" in text:
        raise InputError(f"expected text, a workbook or Parquet; {_SAVE_AS}, or give {setting('encoding', 'NAME')}")
    grid = _read_delimited(text.lstrip("\ufeff").rstrip("\x1a"), options)
    grid.origin = f"{encoding}{' (assumed)' * guessed} text, {grid.origin}"
    grid.guessed_encoding = encoding if guessed else None
    return grid


def _content(source: object) -> bytes | str:
    try:
        if hasattr(source, "read"):
            return _bounded(source.read)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a path, a file, or a pandas or Polars frame, got {type(source).__name__}")
        if os.fspath(source) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("expected a table to be piped in")
            return _bounded(getattr(sys.stdin, "buffer", sys.stdin).read)
        with Path(source).open("rb") as file:
            return _bounded(file.read)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _bounded(read: Callable[[int], Any]) -> bytes | str:
    parts, size = [], 0
    while part := read(2**22):
        parts.append(part)
        if (size := size + len(part)) > MAX_BYTES:
            raise InputError(f"larger than the limit of {MAX_BYTES // 2**20} MB")
    return parts[0][:0].join(parts) if parts else b""


def _decode(content: bytes, options: TableOptions) -> tuple[str, str, bool]:
    """The text, its encoding, and whether that is a guess."""
    for mark, what in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"this is {what}; {_SAVE_AS}")
    named = next((name for mark, name in BYTE_ORDER_MARKS.items() if content.startswith(mark)), options.encoding)
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if named is None and abs(even - odd) > len(content[:2000]) / 4:
        named = "utf-16-be" if even > odd else "utf-16-le"
    try:
        return content.decode(named or "utf-8"), (named or "utf-8").removesuffix("-sig").upper(), False
    except UnicodeDecodeError as error:
        if named:
            line = content[: error.start].decode("latin-1").count("\n") + 1
            raise InputError(f"row {line}: not valid {named} text; check {setting('encoding')}") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {named!r}; expected one such as utf-8, cp1252 or cp932") from None
    # Digits and delimiters are the same in every Windows code page, and different bytes stay different here.
    western = {byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 160)}
    return content.decode("latin-1").translate(western), "cp1252", True


def _from_frame(frame: Any) -> Grid:
    if hasattr(type(frame), "collect"):
        frame = frame.collect()
    if hasattr(type(frame), "to_frame"):
        frame = frame.to_frame()
    if not hasattr(frame, "columns"):
        raise InputError(f"expected a frame or a series, got {type(frame).__name__}")
    height, width = frame.shape
    if height * width > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")

    def values(index: int) -> list[Any]:
        if not hasattr(type(frame), "iloc"):
            return frame.to_series(index).to_list()
        series = frame.iloc[:, index]
        return series.astype(object).where(series.notna(), None).tolist()

    return _from_columns([(name, values(index)) for index, name in enumerate(frame.columns)], _FRAME)


def _from_columns(columns: list[tuple[Any, list[Any]]], origin: str) -> Grid:
    """The header is row 0, so that the data count from 1."""
    if not columns:
        raise InputError("expected at least one row of data")
    height, width = len(columns[0][1]), len(columns)
    cells = [""] * ((height + 1) * width)
    for index, (name, values) in enumerate(columns):
        cells[index::width] = [str(name).strip() or f"column {index + 1}", *map(as_text, values)]
    # A row of missing values is kept, and so refused: a frame has no empty rows for looks.
    rows = np.arange(height + 1)
    return Grid(np.fromiter([*cells, ""], object), rows * width, np.full(height + 1, width), rows, origin)


def _read_delimited(text: str, options: TableOptions) -> Grid:
    declared = re.match(r'"?sep=([^\r\n"])"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    if options.delimiter is not None:
        delimiter = _given(options.delimiter)
    else:
        delimiter = declared[1] if declared else _detect(text[: 2**18], options)
    if len(text) > MAX_CELLS and text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    origin = "one column" if delimiter == _NONE else f"{_NAMES.get(delimiter, repr(delimiter))}-separated"
    return Grid.of(*split_records(text, delimiter), origin, delimiter)


def _given(name: str) -> str:
    delimiter = ({word: sign for sign, word in _NAMES.items()} | {"\\t": "\t"}).get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{setting('delimiter')}: expected one character, or tab, space or none, got {name!r}")
    return delimiter


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # the full reading names the fault
        records = (
            [cell.strip() for cell in record[:MAX_COLUMNS]] for record in csv_reader(text, delimiter, strict=False)
        )
        rows.extend(itertools.islice(filter(any, records), HEAD))
    return rows


def _detect(text: str, options: TableOptions) -> str:
    """The delimiter that yields the best header. Commas lose a tie, since they also occur in numbers."""
    scores = {}
    for delimiter in "\t;|,":
        rows = _first_rows(text, delimiter) if delimiter in text else []
        at = find_header(rows, options)
        header = [] if at is None else rows[at]
        if len(header) > 1 or 2 * sum(len(row) > 1 for row in rows) > len(rows):
            scores[delimiter] = (recognised(header, options) * (len(header) > 1), len(header) > 1)
    best = max(scores, key=scores.__getitem__, default=None)
    if best not in (None, ","):
        return str(best)
    lines = [row[0] for row in _first_rows(text, _NONE)]
    at = find_header([[line] for line in lines], options)
    header_line, body = ("", lines) if at is None else (lines[at], lines[at + 1 :])
    body = [split_sign(line)[0] for line in body]
    numeric = 2 * sum(bool(_ONE_NUMBER.fullmatch(line[:100])) for line in body) > len(body)
    if best == ",":
        named = scores[best][1] and not re.fullmatch(rf"[^,]+, ({UNIT})", header_line)
        return (
            _NONE if numeric and not named and _commas_are_in_numbers(text, body, bool(header_line), options) else ","
        )
    if numeric and (role_of(header_line) or any(" " not in line or line[-1].isalpha() for line in body)):
        return _NONE
    spaced = _first_rows(text, " ")
    return " " if 2 * sum(len(row) > 1 and any(map(is_numeric, row)) for row in spaced) > len(spaced) else _NONE


def _commas_are_in_numbers(text: str, lines: list[str], headed: bool, options: TableOptions) -> bool:
    """Whether lines such as 12,5 are one column rather than two."""
    if options.decimal is not None:
        return options.decimal in (",", "comma") or all(re.search(r"^[^,]*$|,\d{3}", line) for line in lines)
    tails = {line.partition(",")[2] for line in lines}
    if options.event or options.censored or options.count or options.upper:
        return False
    if re.search(r'"\d+,\d', text) or any(re.match(r"0\d", tail) for tail in tails):
        return True
    if (headed or "" in tails) and not tails <= {"", "0", "1"}:
        return True
    if any("." in line.partition(",")[0] for line in lines) and tails <= {"0", "1"}:
        return False
    example = next((line for line in lines if "," in line), lines[0])
    raise InputError(
        f"{example!r:.60} may be one number or two columns. For one number, give {setting('decimal', 'comma')}, or "
        f"--decimal point if commas separate thousands. For two columns, add their headers, or give "
        f"{setting('time', '1')} and --event 2"
    )
