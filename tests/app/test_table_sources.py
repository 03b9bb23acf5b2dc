"""Workbooks, frames, and the limits on what is read."""

import io
import re
import subprocess
import sys
import zipfile
from datetime import date, datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest

from jaxrel import Sample
from jaxrel.app import InputError, read_lifetimes

INF = np.inf


def workbook(name="book.xlsx", edit=lambda sheet: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    edit(sheet)
    book.save(name)
    return name


def rewritten(name, old, new):
    content = io.BytesIO()
    with zipfile.ZipFile(name) as source, zipfile.ZipFile(content, "w") as target:
        for part in source.namelist():
            target.writestr(part, re.sub(old, new, source.read(part)))
    return io.BytesIO(content.getvalue())


def ends(source, **options):
    sample = read_lifetimes(source, **options).sample
    return sample.lower.tolist(), sample.upper.tolist()


def test_titles_booleans_and_numbers_as_text_under_any_extension():
    rows = [["Pump lives"], [], [None, "Hours", "Failed"], [None, 1.234, True], [], [None, "7,5", False]]
    assert ends(workbook("book.csv", Notes=[["Read me"]], Data=rows)) == ([1.234, 7.5], [1.234, INF])
    Path("text.xlsx").write_text("time\n5\n")
    assert ends("text.xlsx") == ([5], [5])


def test_date_cells():
    rows = [["Installed", "Failure date"], [date(2024, 2, 1), datetime(2024, 3, 1, 12)], [date(2024, 12, 1), None]]
    assert ends(workbook(Data=rows), as_of=date(2024, 12, 31)) == ([29.5, 30], [29.5, INF])
    rows[2][1] = "25/12/2024"
    with pytest.raises(InputError, match="swapped day and month"):
        ends(workbook(Data=rows))


@pytest.mark.filterwarnings("ignore:.*sheets not read")
def test_two_sheets_with_tables_need_a_choice():
    name = workbook(Pumps=[["time"], [5]], Fans=[["time"], [6]])
    with pytest.raises(InputError, match=r"'Pumps', 'Fans'.*--sheet"):
        ends(name)
    assert ends(name, sheet="fans") == ends(name, sheet=2) == ([6], [6])
    with pytest.raises(InputError, match="did you mean 'Fans'"):
        ends(name, sheet="Fan")


@pytest.mark.parametrize(("cell", "shown"), [("#DIV/0!", "#DIV/0!"), ("=A3+1", "#FORMULA"), (None, "#MERGED")])
def test_a_cell_that_only_seems_empty_is_no_open_end(cell, shown):
    rows = [["lower", "upper"], [1, 9], [3, cell]]
    name = workbook(Data=rows, edit=lambda sheet: cell or sheet.merge_cells("B2:B3"))
    with pytest.raises(InputError, match=f"row 3, column 'upper'.*{shown}.*sheet 'Data'"):
        ends(name)


def test_a_formula_gives_its_saved_value():
    name = workbook(Data=[["lower", "upper"], [3, "=A2+1"]])
    assert ends(rewritten(name, rb"<v ?/>|<v></v>", b"<v>4</v>")) == ([3], [4])


@pytest.mark.parametrize("library", [pd, pl])
def test_frames_and_their_columns(library):
    def frame(**columns):
        return pd.DataFrame(columns).convert_dtypes() if library is pd else pl.DataFrame(columns)

    whole = frame(Hours=[1.234, 7.0], Failed=[True, False])
    assert ends(whole) == ([1.234, 7], [1.234, INF])
    assert ends(whole["Hours"]) == ([1.234, 7], [1.234, 7])
    assert ends(frame(lower=[1, 2], upper=[3, None])) == ([1, 2], [3, INF])
    assert ends(frame(start=[datetime(2024, 1, 1)], end=[datetime(2024, 1, 3)])) == ([2], [2])
    assert Sample.from_times(whole["Hours"], whole["Failed"]).upper.tolist() == [1.234, INF]
    assert Sample.from_intervals(whole["Hours"], whole["Hours"] + 1).lower.tolist() == [1.234, 7]
    gaps = frame(time=[5, None], event=[True, None])
    with pytest.raises(InputError, match=r"row 2, column 'time'.*empty"):
        ends(frame(time=[5, None], event=[True, True]))
    with pytest.raises(InputError, match=r"row 2, column 'time'.*empty"):
        ends(gaps)
    with pytest.raises(ValueError, match=r"row 1: .*time"):
        Sample.from_times(gaps["time"])
    with pytest.raises(ValueError, match=r"row 1: .*event"):
        Sample.from_times(whole["Hours"], gaps["event"])
    with pytest.raises(ValueError, match=r"row 1: .*(NaN|missing)"):
        Sample.from_intervals(whole["Hours"], gaps["time"])


UNDER_CAPS = """
import resource, sys
from jaxrel.app import InputError, read_lifetimes
resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
for source in sys.argv[1:]:
    try:
        read_lifetimes(source)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs resource limits and /dev/zero")
@pytest.mark.slow
def test_what_is_past_a_limit_is_refused_within_a_memory_and_time_cap():
    with Path("large.csv").open("wb") as file:
        file.truncate(2**32)
    Path("cell.csv").write_text("time\n" + "9" * 10**6)
    Path("wide.csv").write_text("time" + ",a" * 10**5)
    Path("cells.csv").write_text("time,event\n" + ",,,,,,,,,\n" * 3_100_000)
    workbook("sparse.xlsx", Data=[["time"], [5]], edit=lambda sheet: sheet.cell(2**20, 2**14, 1))
    with zipfile.ZipFile(workbook("packed.xlsx", Data=[["time"], [5]]), "a") as archive:
        archive.writestr("xl/padding.xml", b" ")
        archive.getinfo("xl/padding.xml").file_size = 2**30
    causes = {
        "-": "limit of 256 MB",
        "large.csv": "limit of 256 MB",
        "cell.csv": "row 2: a cell is longer",
        "wide.csv": "16,384 columns",
        "cells.csv": "30,000,000 cells",
        "sparse.xlsx": "1,048,576 rows and 16,384 columns",
        "packed.xlsx": "unpacks to more",
    }
    with Path("/dev/zero").open("rb") as endless:
        arguments = [sys.executable, "-c", UNDER_CAPS, *causes]
        done = subprocess.run(arguments, stdin=endless, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, "")
    for line, cause in zip(done.stdout.splitlines(), causes.values(), strict=True):
        assert cause in line
