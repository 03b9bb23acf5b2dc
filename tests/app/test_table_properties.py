"""The reader answers or raises its own error, and a table reads the same in any dialect."""

import contextlib
import csv
import io

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxrel.app import InputError, read_lifetimes

pytestmark = pytest.mark.filterwarnings("ignore:the table:UserWarning")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=250)

TABLES = [
    b"time,event,count\n5,1,2\n7.5,0,1\n9,1,1\n30,1,1\n",
    b'Title\nid;Hours;Status\na;"1.234,5";F\nb;7;S\nTotal;1241,5;\n',
    b"start\tend\n13/01/2020\t2020-03-01 12:00\n1 Feb 2020\t\n",
    b"lower,upper,entry\n1,2,0\n3,,1\n",
    b"5\n6,5\n7\n",
]
PIECES = [*(bytes([byte]) for byte in b',;\t |"\n\r.-+:/#e019FS\0\xff'), b"", b"1e999", b"time", b"Total", b"sep="]
PIECES += [sign.encode() for sign in "\u00a0\u0663\u2028\ufeff\u00bd"]
OPTIONS = [{}, {}, {"time": 1}, {"by": "1"}, {"decimal": ","}, {"header_row": 0}, {"as_of": "2021-01-01"}]
OPTIONS += [{"delimiter": "space"}, {"skip_rows": [1, 2]}, {"failed": "1"}, {"header_row": 2}]


def answers_or_refuses(content, options):
    with contextlib.suppress(InputError):
        sample = read_lifetimes(io.BytesIO(content), **options).sample
        assert sample.rows > 0
        assert (np.asarray(sample.lower) <= np.asarray(sample.upper)).all()


def mutated(content, edits):
    for place, removed, piece in edits:
        at = place % (len(content) + 1)
        content = content[:at] + piece + content[at + removed :]
    return content


edits = st.lists(st.tuples(st.integers(0, 10**4), st.integers(0, 3), st.sampled_from(PIECES)), max_size=4)


@seeded
@given(st.binary() | st.lists(st.sampled_from(PIECES), max_size=30).map(b"".join), st.sampled_from(OPTIONS))
def test_arbitrary_bytes(content, options):
    answers_or_refuses(content, options)


@settings(seeded, max_examples=600)
@given(st.sampled_from(TABLES), edits, st.sampled_from(OPTIONS))
def test_mutated_tables(content, edits, options):
    answers_or_refuses(mutated(content, edits), options)


@pytest.fixture(scope="module")
def saved_workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["time"])
    book.active.append([5])
    book.save(content)
    return content.getvalue()


@settings(seeded, max_examples=50)
@given(edits=edits)
def test_damaged_workbooks(saved_workbook, edits):
    answers_or_refuses(mutated(saved_workbook, edits), {})


@seeded
@given(
    rows=st.lists(st.tuples(st.integers(1, 10**9), st.booleans()), min_size=1, max_size=8),
    delimiter=st.sampled_from(",;\t|"),
    signs=st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", ".")]),
    marks=st.sampled_from([("event", 1, 0), ("Censored", 0, 1), (" STATUS ", "F", "S"), ("Failed", True, False)]),
    time=st.sampled_from(["time", "Time (h)", "Hours to failure", "CYCLES "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.sampled_from([[], [["Pump lives, site A"], []], [["Life"], ["Exported", "2025-01-02"]]]),
    order=st.permutations(range(3)),
)
def test_any_dialect_reads_back(rows, delimiter, signs, marks, time, encoding, newline, quoting, title, order):
    spelling = str.maketrans(dict(zip(",.", signs, strict=True)))
    records = [[time, marks[0], "Note"]]
    records += [[f"{age / 100:,.2f}".translate(spelling), marks[2 - failed], "né; a, b"] for age, failed in rows]
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, *([record[at] for at in order] for record in records)])
    sample = read_lifetimes(io.BytesIO(text.getvalue().encode(encoding))).sample
    assert sample.lower.tolist() == [age / 100 for age, _ in rows]
    assert sample.upper.tolist() == [age / 100 if failed else np.inf for age, failed in rows]
