import csv
from pathlib import Path

import numpy as np
import pytest

from jaxrel.app import InputError
from jaxrel.app._lifetimes import read_sample

INF = np.inf


def read(content, **options):
    Path("lives.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_sample(Path("lives.csv"), **options)[0]


@pytest.mark.parametrize(
    "content",
    [
        "time,event\n5,1\n7.5,0\n",
        "\ufeff Time , EVENT,\r\n\r\n5,1.0,\r\n,,\r\n 7.5 ,0,",
        "event,time\nTRUE,5\nfalse,75e-1".encode("utf-16"),
        'lower,upper\r"5","5"\r7.5,\r',
    ],
)
def test_spellings_of_one_table(content):
    sample = read(content)
    assert (sample.lower.tolist(), sample.upper.tolist()) == ([5, 7.5], [5, INF])


def test_open_ends_counts_and_entries():
    sample = read("lower,upper,count,entry\n0,2,3,0\n,4,1,1\n3,6,2,\n")
    assert sample.lower[0] == -INF
    assert sample.upper.tolist() == [2, 4, 6]
    assert sample.count.tolist() == [3, 1, 2]
    assert sample.entry.tolist() == [-INF, 1, -INF]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,event\n5,1\n\nabc,1\n", "row 4, column 'time'.*'abc'"),
        ("time,event\n5,2\n", "row 2, column 'event'"),
        ("time,event\n5,\n", "row 2, column 'event'.*empty"),
        ("time\nnan\n", "row 2, column 'time'"),
        ("time\n1e999\n", "row 2, column 'time'"),
        ("time\n4\n-1\n", "row 3, column 'time'.*0 or more"),
        ("time\n1,5\n", "row 2: expected 1 cells"),
        ("lower,upper\n5\n", "row 2: expected 2 cells"),
        ("lower,upper\n5,4\n", "row 2, column 'upper'"),
        ("time,count\n5,-1\n", "row 2, column 'count'"),
        ("time,entry\n5,6\n", "row 2, column 'entry'"),
        ("time,Time\n5,6\n", "two columns"),
        ("time,lower,upper\n5,6,7\n", "either 'time'"),
        ("5\n6\n", "either 'time'"),
        ("time;event\n5;1\n", "commas"),
        ('time,event,note\n5,1,"open\n6,1,\n', "not valid"),
        ("time\n", "at least one row"),
        (b"time\n\xe9\n", "UTF-8"),
        ("time,censored\n5,1\n6,0\n", "'censored'.*which units failed"),
        ("time,x\n5,F\n6,S\n7,F\n8,F\n", "'x'.*which units failed"),
        ("time,\n5,1\n6,0\n", "'column 2'.*which units failed"),
        ("time,event,Qty\n5,1,3\n", "'qty'.*number of units"),
        ("time,event,entry_age\n5,1,3\n", "'entry_age'.*under observation"),
    ],
)
def test_faults_are_named(content, message):
    with pytest.raises(InputError, match=f"lives.csv.*{message}"):
        read(content)


def test_other_columns_are_reported_unless_ignored():
    with pytest.warns(UserWarning, match="not read: 'serial'"):
        read("serial,time\na,1\nb,2\nc,3\nd,4\n")
    assert read("time,Site\n5,a\n6,a\n", ignore=["Site"]).failures == 2
    assert read("time\n-1\n", signed=True).lower.tolist() == [-1]


def test_every_reference_table_is_read_whole(shared):
    for path in (shared / "fit_cases").glob("*/data.csv"):
        rows = list(csv.DictReader(path.read_text().splitlines()))
        assert np.asarray(read_sample(path)[0].count).tolist() == [float(row.get("count", 1)) for row in rows]
