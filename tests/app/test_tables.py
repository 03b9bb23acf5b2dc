"""Delimited text: each form gives the Sample of a clean file, or a message that says what settles it."""

import csv
import io
import sys
from pathlib import Path

import numpy as np
import pytest

from jaxrel.app import InputError, read_lifetimes, run
from jaxrel.app._kinds._system._reading import Reading
from jaxrel.app._kinds._system._schema import RecordedLaw

INF = np.inf
CLEAN = ([5, 1250.5, 30], [5, INF, 30])
LENIENT = pytest.mark.filterwarnings("ignore:.*(not read|totals or notes)")


def read(content, **options):
    Path("lives.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_lifetimes("lives.csv", **options)


def ends(table):
    return table.sample.lower.tolist(), table.sample.upper.tolist()


@LENIENT
@pytest.mark.parametrize(
    "content",
    [
        "time,event\n5,1\n1250.5,0\n30,1\n",
        "\ufeff Time , EVENT,\r\n\r\n5,1.0,\r\n,,\r\n 1250.5 ,0,\r\n30,1",
        "event,time\nTRUE,5\nfalse,12505e-1\nTrue,30".encode("utf-16"),
        "Hours\tStatus\r\n5\tF\r\n1250,5\tS\r\n30\tf\r\n".encode("utf-16-be"),
        'lower,upper\r"5","5" \r1250.5,\r30,30',
        "Zeit;Status;Prüfer\n5;F;Jörg\n1.250,5;S;é\n30;F;\n".encode("cp1252"),
        "time;event;備考\n5;1;表\n1250,5;0;ソ\n30;1;\n".encode("cp932"),
        "sep=;\nTime (h);Failed\n5;yes\n1\u00a0250,5;no\n30;yes\n",
        "Hours to failure|Censored\n5|0\n1'250.5|1\n30|0\n",
        "Time, h;Censored?\n5;F\n1 250,5;S\n30;F\n",
        "lower,upper,Status\n-,-,-\n5,5,F\n1250.5,1250.5,S\n30,30,F\n",
        "cycles,censored\n5,no\n1250.5,Yes\n30,no\n",
        "cycles,censored\n5,F\n1250.5,T\n30,F\n",
        'Lifetimes\nExported,2025-01-02\n\nid,TimeToFailure,State\na,5,failed\nb,"1,250.5",suspended\nc,30,Failed\n',
        '"","time","status"\n"1",5,1\n"2",1250.5,0\n"3",30,1\n',
        '"time" "status"\n"1" 5 1\n"2" 1250.5 0\n"3" 30 1\n',
        "time   status\n   5   1 \n1250.5   0\n  30   1\n",
        'time,event,note\n5,1,"two\nlines, here"\n1250.5,0\n30,1,\n',
        "time,event\n(h),\n5,1\ntime,event\n1250.5,0\n30,1\n",
        "time,event\n5 h,1\n1250.5 h,0\n30 h,1\n",
        "unit,time,event\na,5,1\nb,1250.5,0\nc,30,1\nTotal,1285.5,2\nMean,428.5,\nMax,1250.5,1\n\nSource: the log\n",
        "time,Status (0 = failed)\n5,0\n1250.5,1\n30,0\n",
        "time,hours,event,status\n5,1,1,a\n1250.5,2,0,b\n30,3,1,c\n",
        "Start date,End date,Status\n2020-01-01,6 Jan 2020,F\n1/13/2020,6/16/2023 12:00 PM,S\n43831,2020/01/31,F\n",
    ],
)
def test_spellings_of_one_table(content):
    assert ends(read(content)) == CLEAN


@pytest.mark.parametrize(
    "content",
    [
        "5\n1250.5\n30",
        "5\n1250,5\n30",
        "5\n1 250,5\n30",
        "Pump lives\n\nhours\n5,0\n1.250,5\n30,0\n",
        'Bearing A\n5\n"1,250.5"\n30',
        ",x\n0,5\n1,1250.5\n2,30\n",
    ],
)
def test_one_column(content):
    assert ends(read(content)) == (CLEAN[0], CLEAN[0])


@LENIENT
@pytest.mark.parametrize(
    ("content", "message", "options", "expected"),
    [
        ('time\n"1,234"\n', "row 2.*1234 or about 1.*--decimal", {"decimal": "point"}, ([1234], [1234])),
        ("1,234\n", "--decimal", {"decimal": ","}, ([1.234], [1.234])),
        ("time;event\n1.234;1\n", "--decimal point.*`decimal`", {"decimal": "comma"}, ([1234], [1234])),
        ("5,1\n6,0\n", "one number or two columns", {"time": 1, "event": 2}, ([5, 6], [5, INF])),
        ("time\n5,1\n6,0\n", "one number or two", {"decimal": ","}, ([5.1, 6], [5.1, 6])),
        ("5;F\n6;S\n", "--time", {"time": 1, "event": 2}, ([5, 6], [5, INF])),
        ("time,status\n5,2\n6,1\n", "coded 1 and 2.*--failed.*`failed`", {"failed": 2}, ([5, 6], [5, INF])),
        ("time,status\n5,F\n6,C\n", "row 3.*censored or complete", {"suspended": "c"}, ([5, 6], [5, INF])),
        ("time,status\n5,C\n6,S\n", "censored or complete", {"failed": "C"}, ([5, 6], [5, INF])),
        ("time,status\n5,F\n6,\n", "row 3.*empty", {"suspended": ""}, ([5, 6], [5, INF])),
        ("time,cens\n5,1\n6,0\n", "1 may mean", {"event": "cens"}, ([5, 6], [5, INF])),
        ("time,x\n5,F\n6,S\n", "'x'.*which units failed.*--event", {"event": "x"}, ([5, 6], [5, INF])),
        ("time,\n5,0\n6,1\n", "'column 2'.*which units failed", {"censored": 2}, ([5, 6], [5, INF])),
        ("time,flag\n5,\n6,+\n", "'flag'.*which units failed", {"ignore": "Flag"}, ([5, 6], [5, 6])),
        ("hours,cycles\n5,70\n", "several columns.*--time", {"time": "Cycles"}, ([70], [70])),
        ("time,status,failed\n5,1,0\n", "several columns.*--event", {"event": "failed"}, ([5], [INF])),
        ("id,time\na,5\nSubtotal,5\nb,6\n", "row 3.*--skip-rows", {"skip_rows": 3}, ([5, 6], [5, 6])),
        ("time\n1\n2\n4\n\n7\n", "row 6.*the sum", {"skip_rows": [6]}, ([1, 2, 4], [1, 2, 4])),
        ("4,1\ntime,event\n5,1\n", "row 1 looks like data.*--header-row 2", {"header_row": 2}, ([5], [5])),
        ("start,end\n03/04/2025,05/04/2025\n", "--date-order", {"date_order": "dmy"}, ([2], [2])),
        ("start,end\n2025-01-01,\n", "row 2.*--as-of", {"as_of": "2025-01-02", "unit": "hours"}, ([24], [INF])),
        ("start,stop\n0,5\n", "an age or a date", {"entry": "start", "time": "stop"}, ([5], [5])),
        ("time\n36:30:00\n", "duration.*--unit", {"unit": "hours"}, ([36.5], [36.5])),
        (
            "время;код\n5;отказ\n".encode("cp1251"),
            "--encoding",
            {"encoding": "cp1251", "time": "Время", "event": 2, "failed": "отказ"},
            ([5], [5]),
        ),
        ("time\n-1\n", "row 2, column 'time'.*0 or more", {"signed": True}, ([-1], [-1])),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(content, message, options, expected):
    with pytest.raises(InputError, match=f"lives.csv.*{message}"):
        read(content)
    assert ends(read(content, **options)) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,event\n5,1\n\nabc,1\n", "row 4, column 'time'.*'abc'"),
        ('sep=,\nTitle\nTime,event,note\n5,1,"a\nb"\nx,1,"c\nd"\n', "row 6, column 'Time'"),
        ("time,event\n5,2\n", "row 2, column 'event'"),
        ("time,status\n5,\n6,\n", "row 2, column 'status'.*empty"),
        ("N,time\n1,5\n2,6\n3,9\n", "'N'.*--count"),
        ("time,Result\n5,broke\n6,fine\n", "'Result'.*which units failed"),
        ("time\nnan\n", "row 2, column 'time'"),
        ("time\n1e999\n", "row 2, column 'time'"),
        ("time\n10³\n", "row 2, column 'time'"),
        ("time\n5 h\n6 d\n", "row 2, column 'time'"),
        ("12x\n5\n6\n", "row 1, column 1"),
        ("n/a\n5\n6\n", "row 1, column 1"),
        ("5\nabc\n6\n7\n", "row 2, column 1"),
        ("time;event\n1,5;1\n2.5;1\n", "row 3.*decimal mark"),
        ("time,event\n1,5,1\n", "row 2: expected 2 cells"),
        ("lower,upper\n5\n", "row 2: expected 2 cells"),
        ("lower,upper\n5,4\n", "row 2, column 'upper'"),
        ("time,count\n5,-1\n", "row 2, column 'count'"),
        ("time,entry\n5,6\n", "row 2, column 'entry'"),
        ("time,Time\n5,6\n", "two columns"),
        ("time,lower,upper\n5,6,7\n", "either 'time'"),
        ('time,event,note\n5,1,"open\n6,1,\n', "row 2: not valid"),
        ('time,event,note\n5,1,"\n6,1,"\n7,1,\n', "row 2.*stray quote"),
        ("time\n", "at least one row"),
        ("", "at least one row"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
        ("time,event,Units\n5,1,3\n", "'Units'.*number of units"),
        ("time,event,truncated\n5,1,3\n", "'truncated'.*under observation"),
        ("time,event,unit\n5,1,days\n6,1,hours\n", "different units"),
        ("start,end\n2025-02-01,2025-01-01\n", "row 2, column 'end'.*no earlier"),
        ("start,end,status\n2025-02-01,,F\n", "since the unit failed"),
        ("start,end\n13/01/2025,01/14/2025\n", "row 2.*expected a date"),
        ("start,end\n2025-01-01T00:00Z,2025-01-02\n", "time zone"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=f"lives.csv.*{message}"):
        read(content)


def test_open_ends_counts_and_entries():
    sample = read("lower;upper;Quantity;entry\n0;2;3.200;0\n;4;1;1\n3;6;2;\n").sample
    assert sample.lower[0] == -INF
    assert sample.upper.tolist() == [2, 4, 6]
    assert sample.count.tolist() == [3200, 1, 2]
    assert sample.entry.tolist() == [-INF, 1, -INF]


def test_the_summary_accounts_for_every_row_and_column():
    with pytest.warns(UserWarning, match="totals|not read") as caught:
        table = read("Pumps\nid,Hours,Status,Qty\na,5,F,2\nb,6,S,3\nTotal,11,,5\n")
    assert len(caught) == 2
    assert table.summary == [
        "read as UTF-8 text, comma-separated",
        "columns: 'Hours' as time, 'Status' as event, 'Qty' as count",
        "skipped above the header: row 1",
        "marks: 'F' for failed; 'S' for suspended",
        "lifetimes are in hours",
        "skipped as totals or notes: row 5 ('Total')",
        "2 rows: 2 failures and 3 suspensions",
    ]
    with pytest.warns(UserWarning, match="row 7.*is the sum"):
        read("time\n3\n4\n5\n6\n9\n27\n")


def test_groups_covariates_and_code_pages():
    table = read("time;Site;Volts\n5;a;1,5\n6;b;2\n", by="site", covariates=["volts"])
    assert (table.groups.tolist(), table.covariates["volts"].tolist()) == (["a", "b"], [1.5, 2])
    with pytest.warns(UserWarning, match="Köln.*--encoding"):
        read("time,site\n5,Köln\n".encode("cp1252"), by="site")
    with pytest.raises(InputError, match="--encoding"):
        read("time,site\n5,Омск\n".encode("cp1251"), by="site")
    with pytest.raises(InputError, match="did you mean 'sheet'"):
        read("5", shet=1)


def test_standard_input(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("time\n5\n".encode("utf-16"))))
    assert ends(read_lifetimes("-")) == ([5], [5])


def test_a_script_gets_its_tables_read():
    Path("lives.csv").write_text("a;b\n5,5;2\n6;1\n")
    Path("job.yaml").write_text("""
kind: script
tables: {pumps: {data: lives.csv, time: a, event: b, failed: 2}}
code: |
  from jaxrel.app import Output
  def run(pumps): return Output(values={"upper": pumps.sample.upper.tolist()[0]})
""")
    assert run("job.yaml", out="out").values["upper"] == 5.5
    assert "1 failure and 1 suspension" in Path("out/results.json").read_text()


def test_a_system_s_records_take_the_same_options():
    Path("lives.csv").write_text("a;b\n5,5;2\n6;1\n")
    content = {"dist": "weibull", "data": "lives.csv", "time": "a", "event": "b", "failed": 2}
    found = Reading.of(RecordedLaw.model_validate(content, context={"folder": Path(), "files": []}))
    assert (found.sample.upper.tolist(), found.summary[-1]) == ([5.5, INF], "2 rows: 1 failure and 1 suspension")


def test_every_reference_table_is_read_whole(shared):
    for path in (shared / "fit_cases").glob("*/data.csv"):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        sample = read_lifetimes(path).sample
        assert np.asarray(sample._optional.get("count", [1] * sample.rows)).tolist() == [
            float(row.get("count", 1)) for row in rows
        ]
        if "time" in rows[0]:
            assert sample.lower.tolist() == [float(row["time"]) for row in rows]
