"""Censoring as other tools write it, dates that stand for none, and workbooks whose cells are not what they seem."""

import io
import re
import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from openpyxl.worksheet.formula import ArrayFormula

from jaxrel.app import InputError, read_lifetimes

INF = np.inf
INSPECTED = [(-INF, 50), (50, 80), (60, 60), (90, INF)]


def rows(source, **options):
    sample = read_lifetimes(io.StringIO(source) if isinstance(source, str) else source, **options).sample
    return list(zip(sample.lower.tolist(), sample.upper.tolist(), strict=True))


def workbook(cells, edit=lambda sheet: None, replace=()):
    book, saved, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in cells:
        book.active.append(row)
    edit(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(changed, "w") as target:
        for part in source.namelist():
            content = source.read(part)
            for old, new in replace:
                content = re.sub(old, new, content)
            target.writestr(part, content)
    return io.BytesIO(changed.getvalue())


@pytest.mark.parametrize("cell", ["750+", "750 +", ">750", "> 750", ">=750", "\u2265750", "750 h+", "750+ h", ">750 h"])
def test_a_sign_marks_a_suspension(cell):
    for source in (f"Hours\n{cell}\n30\n", workbook([["Hours"], [cell], [30]]), pd.DataFrame({"Hours": [cell, 30]})):
        assert rows(source) == [(750, INF), (30, 30)]


@pytest.mark.parametrize(
    "content",
    [
        "> 1250.5\n<20\n30",
        "life\n1.250,5+\n\u226420\n30",
        'life,n\n"1,250.5+",1\n<=20,1\n30,1',
        "life;status\n1 250,5 h +;S\n<20 h;F\n30 h;F",
        "lower,upper\n1250.5+,\n<20,\n30,30",
        "lower,upper\n,>1250.5\n20,<20\n30,30",
    ],
)
def test_signs_in_any_spelling_of_numbers(content):
    assert rows(content) == [(1250.5, INF), (-INF, 20), (30, 30)]


@pytest.mark.parametrize(
    "content",
    [
        "Start\tEnd\tFrequency\n*\t50\t1\n50\t80\t2\n60\t60\t1\n90\t*\t4",
        "Start,End,Frequency\n,,-\n*,50,1\n50,80,2\n60,60,1\n90,*,4",
        "Start time,End time\n,50\n50,80\n60,60\n90,",
        "lower,upper\n*,50\n>50,<=80\n60,60\n90,*",
        "Number in State,Last Inspected (h),State F or S,State End Time (h)\n1,0,F,50\n2,50,F,80\n1,60,F,60\n4,70,S,90",
        "Last Inspection Time,State (F or S),Time to F or S\n0,F,50\n50,F,80\n60,F,60\n,S,90",
        "LastInspected,StateFOrS,EndTime\n0,F,50\n50,F,80\n60,F,60\n90,S,90",
    ],
)
def test_the_intervals_of_minitab_and_weibull_plus_plus(content):
    assert rows(content) == INSPECTED


def test_an_inspection_counts_however_the_columns_are_chosen():
    content = "Last Inspected,State,State End Time\n0,F,50\n50,F,80\n60,F,60\n70,S,90"
    assert rows(content, time=3) == rows(content, lower=1, upper=3) == INSPECTED
    assert rows("Start,End\n20000,30000\n30000,*") == [(20000, 30000), (30000, INF)]
    with pytest.warns(UserWarning, match="not read"):
        assert rows("Hours,Last inspected\n50,2024-01-31") == [(50, 50)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("hours,status\n5,F\n9+,F", "row 3.*a suspension"),
        ("hours,status\n5,F\n<9,S", "row 3.*a failure"),
        ("lower,upper\n<5,9", "row 2.*had failed by then"),
        ("Last Inspected,State,Hours\n,F,50\n40,S,60", "row 2.*write 0"),
        ("Last Inspected,State,Hours\n70,F,50", "no later than 'Hours'"),
        ("Start,End\n45000,45100\n45010,*", "an age or a date"),
        ("Start,End,Frequency\n*,50,*\n50,*,2", "row 2, column 'Frequency'"),
        *((f"hours,id\n5,a\n{cell},b", r"row 3.*written 400\+") for cell in ("9*", "9 (S)", "9-", "over 9")),
        *((f"hours,status\n5,F\n{cell},S", "row 3.*needs its age") for cell in ("", "*", "NA")),
    ],
)
def test_what_is_refused_is_never_to_be_skipped(content, message):
    with pytest.raises(InputError, match=message) as caught:
        rows(content)
    assert "skip" not in str(caught.value)


@pytest.mark.parametrize("content", ["t\n5\n9+", "t,failed\n5,1\n9,0", "t,status\n5,F\n?,S", "lower,upper\n5,5\n9,"])
def test_skipping_a_suspension_is_warned_of(content):
    with pytest.warns(UserWarning, match=r"still run \(row 3\)"):
        assert rows(content, skip_rows=3) == [(5, 5)]


def test_a_suspension_is_no_total_and_no_empty_row():
    assert rows("t\n1\n2\n4\n\n7+")[-1] == (7, INF)
    with pytest.warns(UserWarning, match="too short"):
        rows("Wear-out\n5\nNA", skip_empty=True)


DATED = "Installed,Removed\n2020-01-01,2020-01-21\n2020-01-01,{}\n"


@pytest.mark.parametrize(
    "cell",
    [
        *("9999-12-31", "12/31/9999", "31.12.2999", "2099-12-31 23:59:59", "31-DEC-4712", "99991231", "12/31/99"),
        *("1900-01-01", "1899-12-30", "0001-01-01", "1970-01-01", "0000-00-00", "00.00.0000", "2958465", "73050", "0"),
    ],
)
def test_a_stand_in_is_no_end_date(cell):
    assert rows(DATED.format(cell), as_of="2020-02-01") == [(20, 20), (31, INF)]
    with pytest.raises(InputError, match=r"row 3.*stands for none.*--as-of"):
        rows(DATED.format(cell))


def test_stand_ins_in_workbooks_and_frames():
    first = date(2020, 1, 1)
    for source in (
        workbook([["Installed", "Removed"], [first, date.max], [first, 2958465], [first, time(0)]]),
        pd.DataFrame({"start": [pd.Timestamp(first)] * 3, "end": [pd.Timestamp.max, pd.NaT, pd.Timestamp(1900, 1, 1)]}),
        pl.DataFrame({"start": [first] * 3, "end": [date.max, date.min, None]}),
    ):
        assert rows(source, as_of="2020-02-01") == [(31, INF)] * 3


def test_the_records_end_on_as_of():
    content = "start,end,status,site\n2020-01-01,2020-02-01 12:00,F,a\n2020-03-01,,S,b\n2020-01-11,2020-02-02,F,c\n"
    with pytest.warns(UserWarning, match="after 2020-02-01 on row 4|not yet in service.*row 3") as caught:
        table = read_lifetimes(io.StringIO(content), as_of="2020-02-01", by="site")
    assert (table.sample.lower.tolist(), table.sample.upper.tolist()) == ([31.5, 21], [31.5, INF])
    assert (table.groups.tolist(), len(caught)) == (["a", "c"], 2)


def test_dates_that_cannot_be_true():
    soon = (datetime.now() + timedelta(days=40)).date()
    with pytest.warns(UserWarning, match="still running"):
        assert rows(DATED.format(soon), as_of="2020-02-01")[1] == (31, INF)
    with pytest.warns(UserWarning, match="in the future"):
        assert rows(DATED.format(soon), as_of=soon)[1][1] == (soon - date(2020, 1, 1)).days
    with pytest.warns(UserWarning, match="no effect"):
        rows("hours\n5", as_of="2020-02-01")
    for content, options, message in (
        (DATED.format(soon), {}, "has passed.*--as-of"),
        (f"start,end,status\n2020-01-01,{soon},F", {"as_of": "2020-02-01"}, "has passed, since the unit failed"),
        ("start,end,status\n2020-01-01,9999-12-31,F", {"as_of": "2020-02-01"}, "since the unit failed"),
        ("start,end\n1900-01-01,2020-01-01", {}, "needs its start"),
        (DATED.format(""), {"as_of": "2019-01-01"}, "every unit began after"),
    ):
        with pytest.raises(InputError, match=message):
            rows(content, **options)


ZEROS = (rb"<v ?/>|<v></v>", b"<v>0</v>")
AS_EXCEL_SAVES = (rb' fullCalcOnLoad="1"', b"")


@pytest.mark.parametrize("replace", [[], [ZEROS]], ids=["no value", "zero"])
def test_formulas_that_were_never_computed(replace):
    for header, options in (("censored", {}), ("status", {"failed": 1}), ("entry", {}), ("site", {"by": 2})):
        with pytest.raises(InputError, match=f"row 2, column '{header}'.*never computed.*recalculate"):
            rows(workbook([["hours", header], [5, "=A2-5"], [6, "=A3-5"]], replace=replace), **options)
    filled = [["hours", "entry"], [5, ArrayFormula("B2:B3", "=A2:A3-4")], [6, 0]]
    with pytest.raises(InputError, match=r"never computed.*1 more"):
        rows(workbook(filled, replace=replace))
    assert rows(workbook([["hours", "days"], [48, "=A2/24"]], replace=replace), ignore="days") == [(48, 48)]


def test_a_computed_zero_is_data():
    cells = [["hours", "failed"], [5, "=1-1"], [6, "=2-1"]]
    assert rows(workbook(cells[:2], replace=[ZEROS, AS_EXCEL_SAVES])) == [(5, INF)]
    with pytest.warns(UserWarning, match="'failed' has formulas whose saved value is 0"):
        assert rows(workbook(cells, replace=[ZEROS, (rb"(2-1</f><v>)0", rb"\g<1>1")])) == [(5, INF), (6, 6)]


def test_bare_serials_count_from_the_workbook_s_own_first_day():
    serial = (date(2020, 1, 11) - date(1904, 1, 1)).days
    cells = [["Installed", "Removed"], [date(2020, 1, 1), serial], [serial, None]]
    book = workbook(cells, lambda sheet: setattr(sheet.parent, "epoch", CALENDAR_MAC_1904))
    assert rows(book, as_of="2020-02-01") == [(10, 10), (21, INF)]


def test_cells_merged_sideways():
    cells = [["Lives of 2020"], ["lower", "upper"], [1, 2], [3, None]]
    assert rows(workbook(cells, lambda sheet: sheet.merge_cells("A1:B1"))) == [(1, 2), (3, INF)]
    with pytest.raises(InputError, match=r"row 4, column 'upper'.*MERGED with the cell to its left.*unmerge"):
        rows(workbook(cells, lambda sheet: sheet.merge_cells("A4:B4")))


def test_a_plain_number_among_durations():
    cells = [["time"], [timedelta(hours=36)], [time(6)], [2.0]]
    for source in (workbook(cells), "time\n36:00:00\n6:00:00\n2"):
        with pytest.raises(InputError, match=r"row 4.*lost its format in days"):
            rows(source, unit="hours")
    assert rows(workbook(cells), unit="days") == [(1.5, 1.5), (0.25, 0.25), (2, 2)]
    with pytest.warns(UserWarning, match="'upper' has plain numbers beside durations"):
        rows(workbook([["lower", "upper"], [time(1), 2.0]]), unit="hours")
