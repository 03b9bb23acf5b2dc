"""Which rows are the header, the data and neither."""

import re

import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._tables._grid import MAX_CELLS, MERGED_ACROSS, Column, Grid, Remarks, quoted, row_list
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.app._tables._packed import utf8
from jaxrel.app._tables._words import (
    ANCHORS,
    FAILED,
    MISSING,
    ROLES,
    SUSPENDED,
    UNIT,
    folded,
    is_numeric,
    mark_of,
    role_of,
    split_sign,
)

_TOTAL = r"(grand |sub ?-?)?totals?|sum|mean|average|avg|median|std\.? ?dev\.?|summe|gesamt|mittelwert|moyenne|mt[tb]f"
_TOTAL_LABEL = re.compile(rf"(?:{_TOTAL})(?: (?:of )?(?:life|time|units|failures|\(?(?:{UNIT})\)?))? ?[:=]?", re.I)
_STATISTIC = re.compile(r"(min|max)(imum)?:?|(count|n|sd|std|variance|standard deviation):?", re.I)
_NOTE = re.compile(r"#\s|\*+ ?[^\W\d]|(notes?|source|exported|generated|printed|end of)\b", re.I)
_UNIT_CELL = re.compile(rf"[(\[]\D*[)\]]|{UNIT}|-|", re.I)
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789\n"))
_MOST_FOOT_ROWS = 30


def recognised(row: list[str], options: TableOptions) -> int:
    """How many roles the cells of a row name, if one of them gives the lifetimes."""
    chosen = {folded(name): role for role in ROLES if (name := getattr(options, role))}
    roles = {chosen.get(folded(cell)) or role_of(cell) for cell in set(row) if cell and not is_numeric(cell)}
    return len(roles - {None}) if roles.intersection(ANCHORS) else 0


def _filled(row: list[str]) -> int:
    return sum(map(bool, row)) - row.count(MERGED_ACROSS)


def find_header(rows: list[list[str]], options: TableOptions) -> int | None:
    """The position of the header among the first rows, if there is one."""
    numeric = [any(map(is_numeric, row)) for row in rows]
    ranks = {}
    for at, row in enumerate(rows):
        if score := recognised(row, options):
            below = rows[at + 1] if at + 1 < len(rows) and not numeric[at + 1] else []
            is_title = (_filled(below), recognised(below, options)) >= (_filled(row), score)
            if not is_title or (_filled(row) > 1 and recognised(below, options) <= score):
                ranks[at] = (not numeric[at], score, _filled(row))
    if ranks and max(ranks.values())[0]:
        return max(ranks, key=ranks.__getitem__)
    texts = [at for at in range(len(rows) - 1) if not numeric[at] and numeric[at + 1]]
    if ranks and (not texts or min(ranks) < texts[0]):
        return min(ranks)
    if texts and (at := max(texts, key=lambda at: _filled(rows[at]))) is not None:
        first = next(filter(None, rows[at]))
        # A slip among bare numbers must not pass for their header.
        slip = folded(first) in MISSING or not first.lstrip("#([ ")[:1].isalpha() or re.match(r"#[A-Z]", first)
        if not slip and not any(map(_looks_like_data, rows[:at])):
            return at
    return 0 if rows and not any(numeric) else None


def _looks_like_data(row: list[str]) -> bool:
    """Unlike a title, or a label with its value."""
    cells = [cell for cell in row if cell]
    numbers = sum(map(is_numeric, cells))
    marked = any(mark_of(cell) in FAILED | SUSPENDED or split_sign(cell)[1] for cell in cells[1:])
    return bool(numbers) and (marked or 2 * numbers > len(cells))


def split_table(grid: Grid, options: TableOptions, remarks: Remarks, *, headed: bool) -> list[Column]:
    """The columns of the data. If `headed`, row 0 is known to be the header."""
    if options.skip_rows:
        skipped = np.isin(grid.rows, options.skip_rows)
        remarks.facts.append(f"skipped as asked: {row_list(grid.rows[skipped])}")
        grid, remarks.skipped = grid.select(~skipped), grid.select(skipped)
    at = 0 if headed else _header_position(grid, options)
    first = 0 if at is None else at + 1
    if len(grid) <= first:
        raise InputError("expected at least one row of data")
    header, body = [] if at is None else grid.row(at), grid.select(slice(first, None))
    if at is not None and remarks.skipped is not None:
        remarks.skipped = remarks.skipped.select(remarks.skipped.rows > grid.rows[at])
    if at:
        remarks.facts.append(f"skipped above the header: {row_list(grid.rows[:at])}")
    if at is not None and not headed:
        header = _with_row_names(header, body)
        if _filled(header) == 1 and re.search(r"\d", title := "".join(header)) and not role_of(title):
            remarks.doubts.append(f"row {grid.rows[at]}, {title!r:.60}, was taken for the header")
        body = _without_headings(header, body, remarks)
    body = _without_foot(body, remarks)
    if not len(body):
        raise InputError("expected at least one row of data")
    width = max(len(header), int(body.widths.max()))
    if width * len(body) > MAX_CELLS:
        raise InputError(f"more than the limit of {MAX_CELLS:,} cells")
    columns = [Column(body, index, header[index] if index < len(header) else "") for index in range(width)]
    for column in columns[len(header) :] if header and grid.delimiter in (",", " ") else []:
        if (extra := np.flatnonzero(column.cells != "")).size:
            raise InputError(
                f"row {body.rows[extra[0]]}: expected {len(header)} cells, as in the header on row "
                f"{grid.rows[first - 1]}, got {body.widths[extra[0]]}; a cell that holds {grid.delimiter!r} needs "
                "quotes around it"
            )
    if width == 1 and (gaps := np.flatnonzero(np.diff(body.rows) > 1)).size:
        remarks.facts.append(f"gaps in the column begin at {row_list(body.rows[gaps] + 1)}")
    return [
        column for column in columns if column.header or ((column.cells != "") & (column.cells != MERGED_ACROSS)).any()
    ]


def _header_position(grid: Grid, options: TableOptions) -> int | None:
    if options.header_row == 0:
        return None
    if options.header_row is not None:
        if options.header_row not in grid.rows.tolist():
            raise InputError(f"row {options.header_row} holds nothing; check {setting('header_row')}")
        return int(np.searchsorted(grid.rows, options.header_row))
    rows = grid.head()
    at = find_header(rows, options)
    for index, row in enumerate(rows[: at or 0]):
        if _looks_like_data(row):
            raise InputError(
                f"row {grid.rows[index]} looks like data, but lies above the header on row {grid.rows[at]}; to leave "
                f"out what is above, give {setting('header_row', str(grid.rows[at]))}"
            )
    return at


def _with_row_names(header: list[str], body: Grid) -> list[str]:
    """R's write.table gives the row names no header."""
    if (body.widths != len(header) + 1).any() or (body.column(len(header)) == "").all():
        return header
    names = body.column(0).tolist()
    counted = len(names) > 2 and names == list(map(str, range(1, len(names) + 1)))
    shifted = counted or (
        len(set(names)) == len(names) and role_of(header[0]) in ANCHORS and not any(map(is_numeric, names))
    )
    if not shifted and body.delimiter != "," and all(name.isdecimal() for name in names) and header[-1]:
        raise InputError(
            "every row has one cell more than the header, so the first may be a row name or the last a column with "
            "no name; add the missing header"
        )
    return ["", *header] if shifted else header


def _without_headings(header: list[str], body: Grid, remarks: Remarks) -> Grid:
    """Without a row of units under the header, or the header again, as where files were joined."""
    first = body.row(0)
    under = [cell for title, cell in zip(header, first, strict=False) if role_of(title) in ANCHORS]
    # In a single column, a dash may be a time that is missing.
    is_units = len(header) > 1 if set(first) <= {"", "-"} else any(under)
    if is_units and len(body) > 1 and all(map(_UNIT_CELL.fullmatch, first)):
        remarks.facts.append(f"skipped as units: row {body.rows[0]}")
        remarks.under_header = dict(enumerate(first))
        body = body.select(slice(1, None))
    repeated = np.arange(len(body))
    for index, title in enumerate(header):
        cells = body.select(repeated).column(index)
        repeated = repeated[(cells == title) | (cells == f"\ufeff{title}")]
    if repeated.size:
        remarks.facts.append(f"skipped as the header again: {row_list(body.rows[repeated])}")
        body = body.select(np.delete(np.arange(len(body)), repeated))
    return body


def _without_foot(body: Grid, remarks: Remarks) -> Grid:
    """Without the totals and notes that end a table."""
    end, found = len(body), {}
    for at in range(len(body) - 1, max(0, len(body) - _MOST_FOOT_ROWS), -1):
        row = body.row(at)
        index, label = next(((index, cell) for index, cell in enumerate(row) if cell), (0, ""))
        apart = body.rows[at] > body.rows[at - 1] + 1
        is_note = _filled(row) == 1 and (_NOTE.match(label) or (apart and len(re.findall(r"[^\W\d]+", label)) > 2))
        if not is_note and not _TOTAL_LABEL.fullmatch(label) and not _STATISTIC.fullmatch(label):
            break
        is_unit = any(mark_of(cell) in FAILED | SUSPENDED or split_sign(cell)[1] for cell in row)
        if not is_note and (is_unit or (body.column(index) == label).sum() > 1):
            break
        found[at] = label
        # Max or N alone may well be a name.
        if not _STATISTIC.fullmatch(label) or any(map(_TOTAL_LABEL.fullmatch, found.values())):
            end = at
    if end < len(body) and any(map(_TOTAL_LABEL.fullmatch, found.values())):
        end = min(found)
    if end < len(body):
        labels = [found[at] for at in range(end, len(body))]
        remarks.doubts.append(f"skipped as totals or notes: {row_list(body.rows[end:])} ({quoted(labels)})")
    return body.select(slice(end))


def check_subtotals(column: Column, remarks: Remarks, *, trusted: bool) -> None:
    """Stop at a label of a total among the data, or only warn if the user has spoken for this column."""
    digits = utf8("\n".join(["", *filter(None, column.distinct), ""])).translate(None, _NOT_DIGITS)
    if b"\n\n" not in digits:  # every cell has a digit, as serial numbers do and no such label does
        return
    label = next(filter(_TOTAL_LABEL.fullmatch, column.distinct), None)
    if label is None or len(column.distinct) == 1:
        return
    message = f"{column.place_of(label)}: {label!r} may mark a row of totals; leave such rows out with "
    message += setting("skip_rows", "ROW")
    if not trusted:
        raise InputError(f"{message}, or, if they are data, give --ignore {column.name!r}")
    remarks.doubts.append(message)


def check_last_row(column: Column, values: np.ndarray, columns: list[Column], remarks: Remarks) -> None:
    """A total with no label gives itself away by its value."""
    if len(values) < 4 or np.ptp(values[:-1]) == 0:
        return
    rows = column.grid.rows
    apart = rows[-1] - rows[-2] > 1 and rows[-2] - rows[0] == len(rows) - 2
    apart = apart or any(other.cells[-1] == "" and (other.cells[:-1] != "").all() for other in columns)
    rounding = 0.5 * 10.0 ** -len(f"{values[-1]:.10g}".partition(".")[2]) if apart else 0.0
    for what, value in (("sum", values[:-1].sum()), ("mean", values[:-1].mean())):
        if abs(values[-1] - value) <= rounding + 1e-9 * abs(value):
            message = f"{column.place(-1)}: {column.cells[-1]} is the {what} of the cells above; if it is no lifetime, "
            message += f"give {setting('skip_rows', str(rows[-1]))}"
            if apart:
                raise InputError(f"{message}; if it is one, make its row like the others")
            if len(values) > (4 if what == "sum" else 6):
                remarks.doubts.append(message)
