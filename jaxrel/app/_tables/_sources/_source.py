"""From a path, a stream or a frame to a grid."""

import os
import sys
from pathlib import Path
from typing import Any

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_BYTES, MAX_CELLS, Grid, Remarks, as_text
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._sources._delimited import read_delimited
from jaxrel.app._text import BYTE_ORDER_MARKS

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}
_SAVE_AS = "save the table as CSV or .xlsx"


def name_of(source: Any) -> str:
    """What messages call a source."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if os.fspath(source) == "-" else os.fspath(source)
    return name if hasattr(source, "read") and isinstance(name := getattr(source, "name", 0), str) else "the table"


def is_frame(source: Any) -> bool:
    return any(kind.__module__.split(".")[0] in ("pandas", "polars") for kind in type(source).__mro__)


def read_grid(source: Any, options: TableOptions, remarks: Remarks) -> Grid:
    """The cells of a source. Its content decides how it is read, and never its extension."""
    if is_frame(source):
        return _from_frame(source)
    content = _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        from jaxrel.app._tables._sources._workbook import read_workbook

        return read_workbook(content, options, remarks)
    if options.sheet is not None:
        raise InputError(f"this is text, not a workbook, so leave out {setting('sheet')}")
    text, encoding, guessed = (content, "decoded", False) if isinstance(content, str) else _decode(content, options)
    if "\0" in text:
        raise InputError(f"expected text or an .xlsx workbook; {_SAVE_AS}, or give {setting('encoding', 'NAME')}")
    grid = read_delimited(text.lstrip("\ufeff").rstrip("\x1a"), options)
    grid.origin = f"{encoding}{' (assumed)' * guessed} text, {grid.origin}"
    grid.guessed_encoding = encoding if guessed else None
    return grid


def _content(source: Any) -> bytes | str:
    try:
        if hasattr(source, "read"):
            return _bounded(source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"expected a path, a file, or a pandas or Polars frame, got {type(source).__name__}")
        if os.fspath(source) == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("expected a table to be piped in")
            return _bounded(getattr(sys.stdin, "buffer", sys.stdin))
        with Path(source).open("rb") as file:
            return _bounded(file)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _bounded(file: Any) -> bytes | str:
    parts, size = [], 0
    while part := file.read(2**22):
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
    """The header is row 0, so that the data count from 1."""
    if hasattr(type(frame), "collect"):
        frame = frame.collect()
    if hasattr(type(frame), "to_frame"):
        frame = frame.to_frame()
    if not hasattr(frame, "columns"):
        raise InputError(f"expected a frame or a series, got {type(frame).__name__}")
    height, width = frame.shape
    if not width:
        raise InputError("expected at least one row of data")
    if height * width > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    cells = [""] * ((height + 1) * width)
    for index, name in enumerate(frame.columns):
        if hasattr(type(frame), "iloc"):
            series = frame.iloc[:, index]
            values = series.astype(object).where(series.notna(), None).tolist()
        else:
            values = frame.to_series(index).to_list()
        cells[index::width] = [str(name).strip() or f"column {index + 1}", *map(as_text, values)]
    # A row of missing values is kept, and so refused: a frame has no empty rows for looks.
    rows = np.arange(height + 1)
    flat = np.fromiter([*cells, ""], object)
    return Grid(flat, rows * width, np.full(height + 1, width), rows, "a data frame, its rows counted from 1")
