"""Text with any usual delimiter as a grid."""

import contextlib
import csv
import io
import itertools
import re
from typing import Any

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import HEAD, MAX_CELL_LENGTH, MAX_CELLS, MAX_COLUMNS, Grid
from jaxrel.app._tables._layout import find_header, recognised
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._words import UNIT, is_numeric, role_of, split_sign

_NONE = "\0"  # which the text is known not to hold
_NAMES = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma", " ": "space", _NONE: "none"}
_ONE_NUMBER = re.compile(rf"[-+]?(\d+|\d{{1,3}}([.,'\u2019\s]\d{{3}})+)([.,]\d+)?([eE][-+]?\d+)?( ?({UNIT}))?")


def read_delimited(text: str, options: TableOptions) -> Grid:
    """A record is numbered by the line on which it starts."""
    declared = re.match(r'"?sep=([^\r\n"])"?[^\w\r\n]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    if options.delimiter is not None:
        delimiter = _given(options.delimiter)
    else:
        delimiter = declared[1] if declared else _detect(text[: 2**18], options)
    if text.count(delimiter) + max(text.count("\n"), text.count("\r")) > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    reader = _reader(text, delimiter, strict=True)
    cells: list[str] = []
    widths, rows, line = [], [], 0
    try:
        for record in reader:
            first, line = line + 1, reader.line_num
            if len(record) > MAX_COLUMNS:
                raise InputError(f"row {first}: more than the limit of {MAX_COLUMNS:,} columns")
            if line > first:
                _refuse_swallowed_rows(record, delimiter, first)
            if record:
                cells += record
                widths.append(len(record))
                rows.append(first)
    except csv.Error as error:
        if "field limit" in str(error):
            cause = f"a cell is longer than the limit of {MAX_CELL_LENGTH:,} characters, or a quote is never closed"
        else:
            cause = "not valid delimited text: a quote is never closed, or text follows the closing one"
        raise InputError(f"row {line + 1}: {cause}") from None
    origin = "one column" if delimiter == _NONE else f"{_NAMES.get(delimiter, repr(delimiter))}-separated"
    return Grid.of(list(map(str.strip, cells)), widths, rows, origin, delimiter)


def _given(name: str) -> str:
    delimiter = ({word: sign for sign, word in _NAMES.items()} | {"\\t": "\t"}).get(name.lower(), name)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"{setting('delimiter')}: expected one character, or tab, space or none, got {name!r}")
    return delimiter


def _reader(text: str, delimiter: str, *, strict: bool) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?<! ) +(?=[\r\n]|\Z)", "", text)
    elif '" ' in text:
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\r\n]|\Z)', '"', text)
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, strict=strict, skipinitialspace=True)


def _refuse_swallowed_rows(record: list[str], delimiter: str, row: int) -> None:
    """Two stray quotes, such as ditto marks, make one cell of all the rows between them."""
    for cell in record:
        for line in cell.splitlines()[1:]:
            parts = line.split(delimiter)
            if len(parts) == len(record) and any(is_numeric(part) for part in parts):
                raise InputError(
                    f"row {row}: a quoted cell runs on over {line!r:.60}, which looks like a row; "
                    "remove the stray quote, or the line break in that cell"
                )


def _first_rows(text: str, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    with contextlib.suppress(csv.Error):  # the full reading names the fault
        records = ([cell.strip() for cell in record[:MAX_COLUMNS]] for record in _reader(text, delimiter, strict=False))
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
