"""`--asset`: the times between the failures of assets that a table repeats."""

import io
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxrel.app import InputError, read_lifetimes
from jaxrel.app._kinds._system._reading import Reading
from jaxrel.app._kinds._system._schema import RecordedLaw
from jaxrel.regression import EventHistories

ORDERS = """Equipment,Installed,Failure date
K-7,2023-01-01,2023-01-26
K-8,2023-01-05,2023-01-20
K-7,2023-01-01,2023-01-11
K-9,2023-01-21,
"""
LIVES = ["10", "15", "5+", "15", "11+", "10+"]
OPTIONS = {"asset": 1, "as_of": "2023-01-31"}


def read(content, **options):
    return read_lifetimes(io.StringIO(content) if isinstance(content, str) else content, **options)


def lives(content, **options):
    sample = read(content, **options).sample
    return [f"{age:g}{'+' * (end == np.inf)}" for age, end in np.stack([sample.lower, sample.upper], 1).tolist()]


def warned(content, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        read(content, **options)
    return " | ".join(str(warning.message) for warning in caught)


def test_lives_lie_between_failures_in_any_order_of_rows():
    assert lives(ORDERS, **OPTIONS) == lives(pd.read_csv(io.StringIO(ORDERS)), **OPTIONS) == LIVES
    assert lives(ORDERS + "K-7,2023-01-01,9999-12-31\n", **OPTIONS) == LIVES
    assert lives(ORDERS.replace("2023-01-01,", ",", 1).replace("Failure date", "Reported"), **OPTIONS) == LIVES


def test_the_histories_are_those_of_recurrent_events():
    table = read(ORDERS, **OPTIONS)
    assert (table.assets.tolist(), table.unit) == (["K-7"] * 3 + ["K-8"] * 2 + ["K-9"], "days")
    assert table.histories["time"].tolist() == [10, 25, 30, 15, 26, 10]
    assert EventHistories.from_rows(**table.histories).describe() == "3 units: 3 events in a total time of 66"


def test_a_system_s_records_may_be_work_orders():
    Path("orders.csv").write_text(ORDERS)
    content = {"dist": "weibull", "data": "orders.csv", "asset": "Equipment", "as_of": "2023-01-31"}
    found = Reading.of(RecordedLaw.model_validate(content, context={"folder": Path(), "files": []}))
    assert found.sample.lower.tolist() == [10, 15, 5, 15, 11, 10]


@pytest.mark.parametrize(
    ("more", "warning", "expected"),
    [
        ("K-7,2023-01-01,2023-01-11", "counted once.*row 6", LIVES),
        ("k7,2023-01-01,2023-01-29", "one asset: 'K-7', 'k7'", ["10", "15", "3", "2+", *LIVES[3:]]),
        ("K-7,2023-01-01,2023-03-01", "after 2023-01-31", LIVES),
        ("K-7,2023-01-28,", "changes for an asset on row 6", ["10", "15", "3+", *LIVES[3:]]),
    ],
)
def test_what_is_read_with_a_warning(more, warning, expected):
    with pytest.warns(UserWarning, match=warning):
        assert lives(ORDERS + more, **OPTIONS) == expected


def test_without_install_dates_lives_begin_at_the_first_failure():
    with pytest.warns(UserWarning, match="no install date.*3 assets"):
        assert lives(ORDERS, **OPTIONS, ignore="Installed") == ["15", "5+", "11+"]


def test_rows_with_their_own_starts():
    content = "Tag,Start,End\nA,2023-01-01,2023-01-11\nA,2023-01-13,2023-01-28\nB,2023-01-01,2023-01-09\nB,2023-01-11,"
    assert lives(content, **OPTIONS) == ["10", "15", "3+", "8", "20+"]
    assert "--asset" not in warned(content, as_of="2023-01-31")


def test_planned_work_renews_an_asset_and_is_no_failure():
    content = "Tag,Installed,Date,Type\nA,2023-01-01,2023-01-11,CM\nA,2023-01-01,2023-01-23,PM\n"
    with pytest.raises(InputError, match="--suspended 'PM'"):
        read(content, **OPTIONS)
    assert lives(content, **OPTIONS, suspended="PM") == ["10", "12+", "8+"]
    with pytest.warns(UserWarning, match="withdrawn"):
        assert lives(content.replace("PM", "Scrapped"), **OPTIONS, suspended="Scrapped") == ["10", "12+"]


def test_groups_and_modes_follow_the_lives():
    content = (
        "Tag,Site,Installed,Failure date,Mode\nA,x,2023-01-01,2023-01-21,Seal\nB,y,2023-01-01,,\n"
        "A,x,2023-01-01,2023-01-06,Wear\n"
    )
    table = read(content, **OPTIONS, by="Site", cause="Mode", mode="seal")
    assert (table.groups.tolist(), table.sample.upper.tolist()) == (["x", "x", "x", "y"], [np.inf, 15, np.inf, np.inf])
    with pytest.raises(InputError, match="asset 'A' has both"):
        read(content.replace("B,y,2023-01-01,,", "A,y,2023-01-01,2023-01-09,Seal"), **OPTIONS, by="Site", cause="Mode")


def test_meter_readings():
    assert lives("Truck,Odometer\nA,900\nB,400+\nA,200\nA,1000+", asset="Truck") == ["200", "700", "100+", "400+"]
    assert "present reading" in warned("Truck,Odometer\nA,200\nA,900", asset="Truck")
    assert "goes up and down" in warned("Truck,Hours\nA,500\nA,200\nA,900+", asset="Truck")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (ORDERS.removesuffix("K-9,2023-01-21,\n"), {"asset": 1}, "ran after the last row.*--as-of"),
        (ORDERS + "K-7,2023-01-03,2023-01-29", OPTIONS, "row 6.*'K-7' starts on '2023-01-03'"),
        (ORDERS + ",2023-01-03,2023-01-29", OPTIONS, "row 6.*name of an asset"),
        ("Tag,Start,Finish\nA,2023-01-01,2023-01-02\nA,2023-01-20,2023-01-21", OPTIONS, "dates of repairs"),
        ("Tag,Hours,Date\nA,500,2023-01-01\nA,200,2023-02-01", {"asset": 1}, "row 3.*lower than at an earlier"),
        ("Tag,Hours\nA,200\nA,500", OPTIONS, "holds meter readings"),
        ("Tag,TBF\nA,200\nA,500", {"asset": 1}, "times of their own"),
        ("Tag,Repair time\nA,2\nA,5", {"asset": 1}, "times of their own"),
        ("Tag,Hours,Qty\nA,200,2", {"asset": 1}, "a row is one event"),
        ("Tag,lower,upper\nA,1,2", {"asset": 1}, "not intervals"),
        ("Asset,Date\nA,2023-01-01\nA,2023-02-01", {}, "--asset 'Asset'"),
    ],
)
def test_what_is_refused(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_repeats_are_noticed_and_groups_are_not():
    def named(content, **options):
        return "--asset" in warned(content, as_of="2023-01-31", **options)

    for header in ("Equipment", "Asset ID", "Functional Location", "Pump", "Objekt"):
        assert named(ORDERS.replace("Equipment", header))
    for header in ("Site", "Batch", "Asset type", "Model", "Location"):
        assert not named(ORDERS.replace("Equipment", header))
    assert named(ORDERS, by=1)
    assert not named(ORDERS.replace("Equipment", "Pump") + "K-9,2023-01-21,\n")
    assert named("Asset,Hours\nA,200\nA,500\nA,600\nB,100")
    for header, cells in (
        ("Asset,Hours", "500 200 600"),
        ("Asset,TBF", "2 5"),
        ("Machine,Hours", "2 5"),
        ("Tag,Downtime", "2 5"),
    ):
        assert not named(header + "".join(f"\nA,{cell}" for cell in cells.split()), time=2)
