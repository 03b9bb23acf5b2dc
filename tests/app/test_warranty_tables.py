"""Nevada charts and dates of sale and return, as people lay them out."""

import datetime
import io

import numpy as np
import pytest

from jaxrel.app import InputError, read_warranty

SHIPPED, RETURNS = [900, 1050, 980], [[2, 5, 4], [1, 0], [3]]
NEXT = "Lot,Shipped,Feb-25,Mar-25,Apr-25\nJan-25,900,2,5,4\nFeb-25,1050,,1,0\nMar-25,980,,,3\n"
SAME = "Lot,Shipped,Jan-25,Feb-25,Mar-25\nJan-25,900,2,5,4\nFeb-25,1050,,1,0\nMar-25,980,,,3\n"
SERVICE = "Lot,Shipped,1,2,3\nJan-25,900,2,5,4\nFeb-25,1050,1,0,\nMar-25,980,3,,\n"
TOTALS = (
    "Pump returns,,,,,\nExported,2025-05-02,,,,\n\nShip month,Feb-25,Mar-25,Apr-25,Total,Units sold\n"
    'Jan-25,2,5,4,11,900\nFeb-25,-,1,0,1,"1,050"\nMar-25,-,-,3,3,980\nTotal,2,6,7,15,"2,930"\nSource: service desk\n'
)
BARE = "Lot,Jan-25,Feb-25,Mar-25\nJan-25,2,5,4\nFeb-25,,1,0\nMar-25,,,3\n"
SALES = "Month,Units sold\n2025-01,900\n2025-02,1050\n2025-03,980\n"
LONG = (
    "Ship month,Return month,Qty\n2025-01,2025-01,2\n2025-01,2025-02,5\n2025-01,2025-03,4\n"
    "2025-02,2025-02,1\n2025-03,2025-03,3\n"
)


def read(text, sales=None, **options):
    return read_warranty(io.StringIO(text), sales=sales and io.StringIO(sales), **options)


def turned(text):
    return "\n".join(map(",".join, zip(*(line.split(",") for line in text.splitlines()), strict=True)))


def relabelled(text, *labels):
    for old, new in zip(("Jan-25", "Feb-25", "Mar-25", "Apr-25"), labels, strict=True):
        text = text.replace(old, new)
    return text


def rows_of(table):
    return [row[~np.isnan(row)].tolist() for row in table.returns]


def lives(table):
    columns = (np.asarray(column).tolist() for column in (table.sample.lower, table.sample.upper, table.sample.count))
    return [row for row in zip(*columns, strict=True) if row[2]]


CHARTS = {
    "next month": (NEXT, {}),
    "same month": (SAME, {}),
    "zeros below the diagonal": (NEXT.replace(",,,", ",0,0,").replace(",,", ",0,"), {}),
    "blanks for zeros": (SAME.replace(",0\n", ",\n"), {}),
    "in service": (SERVICE, {}),
    "named lots": (relabelled(SERVICE, "A7", "B2", "C1", ""), {}),
    "named lots by calendar": ("Lot,Shipped,Jan-25,Feb-25,Mar-25\nA,900,2,5,4\nB,1050,,1,0\nC,980,,,3\n", {}),
    "months in service": (SERVICE.replace("1,2,3\n", "MIS 0,MIS 1,MIS 2\n"), {}),
    "numbered": (relabelled(SAME, "1", "2", "3", "4"), {}),
    "transposed": (turned(NEXT), {}),
    "transposed in service": (turned(SERVICE), {}),
    "titles and totals": (TOTALS, {}),
    "unlabelled totals": (NEXT + ",2930,2,6,7\n", {}),
    "a rate beside": (
        "Lot,Shipped,1,2,3,Rate\nJan-25,900,2,5,4,1.2%\nFeb-25,1050,1,0,,0.1%\nMar-25,980,3,,,0.3%\n",
        {},
    ),
    "semicolons": (NEXT.replace(",", ";").replace("1050", "1.050"), {"decimal": "comma"}),
    "sales apart": (BARE, {"sales": SALES}),
    "sales apart, transposed": (turned(BARE), {"sales": SALES}),
    "rows by month": (LONG, {"sales": SALES, "as_of": "2025-03-31"}),
    "cumulative": (NEXT.replace("2,5,4", "2,7,11").replace("1,0", "1,1"), {"cumulative": True}),
    "newest period first": (
        "Lot,Shipped,Apr-25,Mar-25,Feb-25\nJan-25,900,4,5,2\nFeb-25,1050,0,1,\nMar-25,980,3,,\n",
        {},
    ),
    "zeros to come": (
        SERVICE.replace(",,\n", ",0,0\n").replace(",\n", ",0\n"),
        {"as_of": "2025-03", "first_return": "same"},
    ),
}


@pytest.mark.parametrize(("text", "options"), CHARTS.values(), ids=CHARTS)
def test_every_layout_gives_the_same_chart(text, options):
    table = read(text, **options)
    assert (table.shipped.tolist(), rows_of(table)) == (SHIPPED, RETURNS)
    assert lives(table) == [(0, 1, 6), (1, 2, 5), (2, 3, 4), (3, np.inf, 889), (2, np.inf, 1049), (1, np.inf, 977)]


@pytest.mark.parametrize(
    ("labels", "unit"),
    [
        (("Nov", "Dec", "Jan", "Feb"), "months"),
        (("January 2025", "February 2025", "March 2025", "April 2025"), "months"),
        (("1/1/2025", "2/1/2025", "3/1/2025", "4/1/2025"), "months"),
        (("31.01.2025", "28.02.2025", "31.03.2025", "30.04.2025"), "months"),
        (("202411", "202412", "202501", "202502"), "months"),
        (("Q3 2024", "Q4 2024", "2025-Q1", "2025 Q2"), "quarters"),
        (("2024-W51", "2024-W52", "2025-W01", "2025-W02"), "weeks"),
        (("2025-01-06", "2025-01-13", "2025-01-20", "2025-01-27"), "weeks"),
        (("2019", "2020", "2021", "2022"), "years"),
    ],
)
def test_periods_in_any_spelling(labels, unit):
    table = read(relabelled(NEXT, *labels))
    assert (rows_of(table), table.unit) == (RETURNS, unit)


def test_a_workbook_with_real_dates_and_a_sheet_of_sales():
    book = pytest.importorskip("openpyxl").Workbook()
    months = [datetime.date(2025, month, 1) for month in (1, 2, 3)]
    book.active.append(["Lot", *months])
    sales = book.create_sheet("Sales")
    sales.append(["Month", "Shipped"])
    for at, (month, units, row) in enumerate(zip(months, SHIPPED, RETURNS, strict=True)):
        book.active.append([month, *[None] * at, *row])
        sales.append([month, units])
    book.save("returns.xlsx")
    table = read_warranty("returns.xlsx", sheet=1, sales_sheet="Sales")
    assert (table.shipped.tolist(), rows_of(table), table.as_of) == (SHIPPED, RETURNS, "2025-03")


def test_lots_that_are_missing_new_or_still_to_come():
    table = read(NEXT.replace("Feb-25,1050,,1,0\n", "") + "Apr-25,700,,,\nJun-25,500,,,\n")
    assert rows_of(table) == [[2, 5, 4], [3], []]
    assert np.ravel(table.shipments).tolist() == [2, 500]
    assert "first period of service is the one after its shipment" in " ".join(table.summary)
    assert rows_of(read(BARE.replace("Feb-25,,1,0\n", ""), SALES)) == [[2, 5, 4], [3], [0, 0]]


def test_a_warranty_limit_suspends_the_older_lots():
    expected = [(0, 1, 6), (1, 2, 5), (2, np.inf, 893), (2, np.inf, 1049), (1, np.inf, 977)]
    with pytest.warns(UserWarning, match="after the warranty limit: 4 returns"):
        assert lives(read(NEXT, limit=2)) == expected
    short = "Lot,Shipped,1,2\nJan-25,900,2,5\nFeb-25,1050,1,0\nMar-25,980,3,\n"
    assert lives(read(short, limit=2)) == expected
    with pytest.raises(InputError, match="limit: 2"):
        read(short)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (NEXT.replace("2,5,4", "2,7,11").replace("1,0", "1,1"), "give `cumulative`"),
        ("Lot,Shipped,Jan-25,Feb-25,Mar-25\nJan-25,900,0,5,4\nFeb-25,1050,0,0,1\n", "give `first_return`"),
        (TOTALS.replace(",11,", ",12,"), "row 5, column 5: this seems to be a total, but it is 12"),
        (TOTALS.replace("Total,2,6", "Total,2,5"), "row 8, column 3: this seems to be a total, but it is 5"),
        (NEXT.replace("Mar-25,Apr-25", "Apr-25,May-25"), "'Apr-25' does not follow 'Feb-25'"),
        (NEXT.replace("Apr-25", "Aprl"), "'Aprl' holds numbers"),
        (NEXT.replace("980,,,", "980,1,,"), "row 4, column 3: the lot 'Mar-25' has returns before"),
        (NEXT.replace(",5,", ",0.5,"), "row 2, column 4: expected a whole number"),
        (NEXT.replace(",5,", ",five,"), "row 2, column 4: expected a number"),
        (NEXT.replace("900", "9"), "more returns than its 9 units"),
        (NEXT.replace("900", ""), "row 2, column 2: expected the number shipped"),
        (NEXT.replace("\nFeb-25", "\nFbe-25"), "'Fbe-25' is no date"),
        (BARE, "expected the numbers shipped"),
        ("Lot,Shipped,Jan-25,Feb-25,Mar-25\nJan-25,900,9,8,0\nFeb-25,900,,9,0\n", "1 period without a return"),
        ("Lot,Shipped,1,2,3,4\nJan-25,900,2,1,0,0\nFeb-25,900,1,0,0,0\n", "zeros may stand for periods to come"),
        ("Hours,Status\n120,F\n340,S\n", "found neither a Nevada chart"),
    ],
)
def test_what_could_mislead_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


UNITS = (
    "Serial,Date sold,Return date\na,2025-01-10,2025-01-30\nb,2025-01-10,\nc,2025-01-10,\n"
    "d,2025-02-19,2025-02-19\ne,2025-02-19,\n"
)
SOLD = "Serial,Date sold\na,10/01/2025\nb,10/01/2025\nc,10/01/2025\nd,19/02/2025\ne,19/02/2025\n"
DATES = {
    "a row a unit": (UNITS, None),
    "counts": (
        "Sold,Returned,Qty\n2025-01-10,2025-01-30,1\n2025-01-10,,2\n2025-02-19,2025-02-19,1\n2025-02-19,,1\n",
        None,
    ),
    "by serial number": ("Serial,Claim date\na,2025-01-30\nd,2025-02-19\n", SOLD),
    "by date": (
        "Ship date,Failure date\n2025-01-10,2025-01-30\n2025-02-19,2025-02-19\n",
        "Date,Quantity\n2025-01-10,3\n2025-02-19,2\n",
    ),
}


@pytest.mark.parametrize(("text", "sales"), DATES.values(), ids=DATES)
def test_dates_give_ages(text, sales):
    table = read(text, sales, as_of="2025-03-01", unit="days")
    assert lives(table) == [(0, 1, 1), (10, np.inf, 1), (20, 20, 1), (50, np.inf, 2)]


def test_dates_under_a_limit_and_their_refusals():
    with pytest.warns(UserWarning, match="after the warranty limit: 1 return"):
        assert lives(read(UNITS, as_of="2025-03-01", unit="days", limit=15)) == [
            (0, 1, 1),
            (10, np.inf, 1),
            (15, np.inf, 3),
        ]
    with pytest.raises(InputError, match="as_of: expected"):
        read(UNITS)
    with pytest.raises(InputError, match="give the units that were sold too"):
        read(DATES["by date"][0], as_of="2025-03-01")
    with pytest.raises(InputError, match="at least as many units were sold"):
        read(DATES["by date"][0], "Date,Quantity\n2025-01-10,3\n2025-02-20,2\n", as_of="2025-03-01")
    with pytest.raises(InputError, match="each unit once"):
        read("Serial,Claim date\na,2025-01-30\na,2025-02-19\n", SOLD, as_of="2025-03-01")
