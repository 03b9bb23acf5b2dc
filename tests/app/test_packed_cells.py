"""What is done to all cells at once agrees with the csv module, with Python's strings and with `float`."""

import io
import sys
import warnings
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxrel.app import InputError, read_lifetimes
from jaxrel.app._tables._cells import _decimals, _numbers
from jaxrel.app._tables._grid import Column, Grid
from jaxrel.app._tables._packed import Packed
from jaxrel.app._tables._sources import _records

PIECES = ["", "1", "ab", "\u00e9", "\ud800", " ", "\t", "\x1c", "\x01", "\u00a0", ",", ";", '"', "\r", "\n", "x" * 32]
cells = st.tuples(st.lists(st.sampled_from(PIECES), max_size=2).map("".join), st.sampled_from(["{}", '"{}"']))


def rows_of(records):
    grid = Grid.of(*records, "text")
    return {grid.rows[index]: grid.row(index) for index in range(len(grid))}


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.lists(cells, max_size=3), max_size=3), st.sampled_from(",;\t\0"), st.sampled_from(["\n", "\r\n"]))
def test_text_that_is_split_at_once_is_split_as_by_the_csv_module(rows, delimiter, newline):
    text = newline.join(delimiter.replace("\0", ",").join(form.format(cell) for cell, form in row) for row in rows)
    if records := _records._at_once(text, delimiter):
        assert rows_of(records) == rows_of(_records._one_by_one(text, delimiter))


def test_every_space_of_unicode_is_stripped():
    for space in filter(str.isspace, map(chr, range(sys.maxunicode + 1))):
        assert list(rows_of(_records.split_records(f"{space}a{space}", ",")).values()) == [["a"]]


@pytest.mark.parametrize("longest", [3, 8, 9, 64, 65])
def test_a_long_column_knows_its_different_cells(longest):
    random = np.random.default_rng(longest)
    labels = ["", *(str(number).rjust(longest, "x")[-longest:] for number in range(9000))]
    cells = random.choice(labels, 40_000).tolist()
    column = Column(Grid.of(*_records.split_records("\n".join(f"1,{cell}" for cell in cells), ","), "text"), 1, "")
    assert isinstance(column.cells, Packed) == (longest <= 64)
    assert column.text == "\n".join(cells)
    assert column.distinct == list(dict.fromkeys(cells))
    assert column.spread(np.array(column.distinct)).tolist() == cells
    assert (column.cells == cells[7]).tolist() == [cell == cells[7] for cell in cells]


@pytest.mark.parametrize("wide", {False, _decimals._HAS_WIDE_FLOATS})
def test_plain_decimals_are_the_floats_of_python_even_beside_a_tie(monkeypatch, wide):
    monkeypatch.setattr(_decimals, "_HAS_WIDE_FLOATS", wide)
    values = (10 ** np.random.default_rng(0).uniform(0, 18, 12_000)).tolist()
    cells = ["0", "007", ".5", "5.", "9007199254740993", "9" * 19, "." + "9" * 19]
    for value in values:
        places = 19 - len(str(int(value)))
        tie = str(round((Fraction(value) + Fraction(np.spacing(value)) / 2) * 10**places))
        cells += [f"{value:.17g}", f"{value % 1e6:.2f}", f"{tie[:-places]}.{tie[-places:]}"]
    found = _decimals.plain_decimals("\n".join(cells), ".")
    known = ~np.isnan(found)
    assert known[8::3].all()
    assert_array_equal(found[known], np.array(list(map(float, cells)))[known])


def test_other_cells_are_no_plain_decimals():
    cells = ["", ",", "1.5", "1,2,3", "-1", "1e3", "1 0", "1\0", "\u0663", "1:", "1/", "9" * 20, "1," + "0" * 99 + "x"]
    assert np.isnan(_decimals.plain_decimals("\n".join(cells), ",")).all()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ('Pumps\r\n\r\n"id","Hours","Status","Site"\r\n1, 5.5 ,F,"a, b"\r\n2,1e3,S,\u00e9\r\n', {"by": "Site"}),
        ("Hours;Status;\n1.234,5;1;\n7;0;\nHours;Status;\n9;1;\nTotal;;\n", {}),
        ("lower\tupper\n1\t\n2\tNA\n\t4\n", {}),
        ("time,lot\n400+,A1\n12,Total\n30,A2\n", {}),
        ("time,event\r5,1\r6.7.8,0\r", {}),
    ],
)
def test_a_table_reads_the_same_cell_by_cell(monkeypatch, text, options):
    def reading():
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                table = read_lifetimes(io.StringIO(text, newline=""), **options)
            except InputError as error:
                return str(error)
        arrays = table.sample.lower, table.sample.upper, table.groups
        return table.summary, [np.asarray(array).tolist() for array in arrays], [str(own.message) for own in caught]

    assert _records._at_once(text, next(filter(text.__contains__, ";\t,")))
    quick = reading()
    monkeypatch.setattr(_records, "_at_once", lambda *_: None)
    monkeypatch.setattr(_numbers, "plain_decimals", lambda text, _: np.full(text.count("\n") + 1, np.nan))
    assert quick == reading()
