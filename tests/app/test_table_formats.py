"""The formats .xls, .ods and Parquet. `workbooks/made_up.xls` was written by xlwt, with the sheets of `ODS` below."""

import io
import struct
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxrel.app import InputError, read_lifetimes

XLS = (Path(__file__).parent / "workbooks" / "made_up.xls").read_bytes()


def cell(content):
    if isinstance(content, tuple):
        attributes, shown = content
        return f"<table:table-cell {attributes}>{shown and f'<text:p>{shown}</text:p>'}</table:table-cell>"
    if isinstance(content, str):
        return content if content.startswith("<") else cell(('office:value-type="string"', content))
    return cell((f'office:value-type="float" office:value="{content}"', "rounded"))


def row(*cells, attributes=""):
    return f"<table:table-row {attributes}>{''.join(map(cell, cells))}</table:table-row>"


def typed(kind, value):
    return f'office:value-type="{kind}" office:{kind}-value="{value}"', "as shown"


def ods(sheets, manifest=""):
    """All sheets but the first are hidden."""
    style = '<style:style style:name="off"><style:table-properties table:display="false"/></style:style>'
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{"off" if at else "on"}">{"".join(rows)}</table:table>'
        for at, (name, rows) in enumerate(sheets.items())
    )
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest>{manifest}</manifest:manifest>")
        body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        archive.writestr("content.xml", f"<office:document-content>{style}{body}</office:document-content>")
    return file.getvalue()


ENDS, NEW_YEAR = row("lower", "upper"), typed("date", "2024-01-01")
EMPTY_REST = row(('table:number-columns-repeated="16384"', ""), attributes='table:number-rows-repeated="1048000"')
TALL = 'office:value-type="float" office:value="9" table:number-rows-spanned="2"', "9"
ODS = ods(
    {
        "lives": [row("Hours", "Status"), row(120.5, "F"), row(340, "S"), EMPTY_REST],
        "dates": [row("Installed", "Removed"), row(NEW_YEAR, typed("date", "2024-03-01")), row(NEW_YEAR, 45352)],
        "durations": [row("Time"), row(typed("time", "PT36H30M00S")), row(typed("time", "PT06H00M00S"))],
        "hidden": [row("Hours"), row(1), row(2, attributes='table:visibility="filter"')],
        "error": [
            ENDS,
            row(1, 2),
            row(3, ('table:formula="1/0" office:value-type="float" office:value="0"', "#DIV/0!")),
        ],
        "formula": [ENDS, row(1, 2), row(3, ('table:formula="of:=[.A3]*2"', ""))],
        "merged": [
            ENDS,
            row(1, TALL),
            row(3, '<table:covered-table-cell office:value-type="float" office:value="4"/>'),
        ],
    }
)
BOTH = pytest.mark.parametrize("book", [XLS, ODS], ids=["xls", "ods"])


def ends(content, **options):
    sample = read_lifetimes(io.BytesIO(content), **options).sample
    return np.stack([sample.lower, sample.upper], 1).tolist()


@BOTH
def test_the_visible_sheet_dates_and_durations_are_read(book):
    assert ends(book) == [[120.5, 120.5], [340, np.inf]]
    assert ends(book, sheet="dates") == [[60, 60], [60, 60]]  # the bare number counts from 1904 in the .xls
    assert ends(book, sheet="durations", unit="hours") == [[36.5, 36.5], [6, 6]]
    with pytest.warns(UserWarning, match=r"hidden or filtered rows .*\(1 in"):
        assert len(ends(book, sheet="hidden")) == 2


@BOTH
@pytest.mark.parametrize(
    ("sheet", "fault"), [("error", "#DIV/0!"), ("formula", "never computed"), ("merged", "#MERGED")]
)
def test_a_cell_without_a_value_is_no_open_end(book, sheet, fault):
    with pytest.raises(InputError, match=f"row 3, column 'upper'.*{fault}"):
        ends(book, sheet=sheet)


def test_repeated_rows_are_read_up_to_the_limit():
    def repeated(times):
        return ods({"lives": [row("Hours"), row(5, attributes=f'table:number-rows-repeated="{times}"')]})

    assert ends(repeated(3)) == [[5, 5]] * 3
    with pytest.raises(InputError, match="past the limit"):
        ends(repeated(10**9))


def test_damage_and_passwords_are_named():
    date_mode = struct.pack("<HHH", 0x22, 2, 1)
    for content, message in [
        (XLS[:2000], "not a readable old .xls workbook .it is cut short"),
        (XLS.replace(date_mode, b"\x2f" + date_mode[1:]), "has a password"),
        (ods({"lives": ["<table:table-row>"]}), "not a readable .ods"),
        (ods({"lives": []}, "<manifest:encryption-data/>"), "has a password"),
    ]:
        with pytest.raises(InputError, match=message):
            ends(content)


def test_parquet_keeps_types_and_leaves_out_the_index():
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"Hours": np.float32([0.1, 2, 3]), "failed": [True, False, True]}, index=[5, 3, 9])
    assert ends(frame.to_parquet()) == [[0.1, 0.1], [2, np.inf], [3, 3]]
    dates = pd.DataFrame({"start": ["2024-01-01"] * 2, "end": ["2024-02-01", None]}).astype("datetime64[ns]")
    assert ends(dates.to_parquet(), as_of="2024-03-01") == [[31, 31], [60, np.inf]]
    with pytest.raises(InputError, match=r"row 2, column 'time'.*empty cell"):
        ends(pd.DataFrame({"time": [1.0, None]}).to_parquet())
    with pytest.raises(InputError, match="not a readable Parquet"):
        ends(frame.to_parquet()[:-20])


def test_parquet_without_pyarrow_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        ends(b"PAR1\x15\0")
