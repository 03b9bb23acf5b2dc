"""Sheets as a plant keeps them: units of time, a status among other columns, and repair times beside lives."""

import warnings
from pathlib import Path

import numpy as np
import pytest

from jaxrel.app import InputError, read_lifetimes, run
from jaxrel.app._config._load import load
from jaxrel.app._kinds._system._reading import common_unit, read_laws
from jaxrel.app._output._terminal import table_text

pytestmark = pytest.mark.filterwarnings("ignore:.*columns not read")

DATED = """Site,Installed,Removed,Reason,Repair time (h)
N,2024-01-01,2024-01-11,Planned overhaul,
S,2024-01-01,,In service,
N,2024-01-01,2024-01-03,Failed,17.5
S,2024-01-01,2024-01-05,Failed,10
"""
METERED = "Run hours,Failed?,Downtime (h)\n1622,yes,2.5\n8000,no,\n6384,yes,8\n"
PLANT = """
kind: system
laws:
  life: {dist: exponential, data: dated.csv, as_of: 2024-01-21, suspended: Planned overhaul}
  repair: {dist: exponential, data: dated.csv, time: Repair time (h), skip_empty: true}
initial: up
up: up
transitions: [[up, down, life], [down, up, repair]]
"""


def read(content, **options):
    Path("t.csv").write_text(content)
    return read_lifetimes("t.csv", **options)


def plant(*overrides, metered=METERED):
    """The readings, the unit, and the warnings."""
    for name, text in {"dated.csv": DATED, "metered.csv": metered, "plant.yaml": PLANT}.items():
        Path(name).write_text(text)
    config = load(Path("plant.yaml"), overrides).config
    with warnings.catch_warnings(record=True, action="always") as caught:
        readings = read_laws(config)
        unit, _ = common_unit(config, readings)
    return readings, unit, " | ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("unit", "headers"),
    [
        ("hours", ["Hours", "Run hours", "time (h)", "Time [hrs]", "time_h", "RunHours", "Hour(s)", "Betriebsstunden"]),
        ("days", ["days", "Age (d)", "life in d", "Time (calendar days)"]),
        ("minutes", ["Downtime (min)", "repair_min"]),
        ("seconds", ["Time (s)", "t/s"]),
        ("thousands of hours", ["Hours (x1000)", "Life (kh)", "Time (10^3 h)"]),
        (None, ["time", "life_d", "Failure time(s)", "Time to F or S", "Time to F/S", "Second failure", "t_min"]),
    ],
)
def test_a_header_states_the_unit(unit, headers):
    assert {header: read(f"{header}\n5\n", time=1).unit for header in headers} == dict.fromkeys(headers, unit)


def test_so_do_the_cells_and_the_option():
    for content in ("time,event\n(h),\n5,1\n6,1\n", "time\n5 h\n6 h\n", "time,unit\n5,hours\n6,hours\n"):
        assert read(content).unit == "hours"
    assert read("time\n5\n", unit="weeks").unit == "weeks"
    table = read("Hours\n1:30:00\n", unit="minutes")
    assert table.sample.lower.tolist() == [90]
    assert repr(table) == "LifetimeTable(1 row: 1 failure and 0 suspensions; in minutes; the data are in .sample)"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("days\n5\n", {"unit": "hours"}),
        ("hours,entry (days)\n50,1\n", {}),
        ("lower (h),upper (d)\n1,2\n", {}),
        ("Hours\n5 days\n", {}),
        ("Hours\n5\n1:30:00\n", {"unit": "minutes"}),
        ("start,end,entry (h)\n2024-01-01,2024-02-01,5\n", {}),
    ],
)
def test_a_table_in_two_units_is_refused(content, options):
    with pytest.raises(InputError, match="never converted"):
        read(content, **options)


def test_the_laws_of_a_system_are_in_one_unit():
    with pytest.raises(InputError, match=r"life is in days \(the default.*repair is in hours.*Give life `unit: hours`"):
        plant()
    with pytest.raises(InputError, match=r"repair is in minutes \(by its `unit`\)\. Plain numbers are never"):
        plant(
            "laws.life={dist: exponential, data: metered.csv}",
            "laws.repair={dist: exponential, params: {scale: 9}, unit: minutes}",
        )
    typed = "laws.repair={dist: exponential, times: [3, 5]}"
    assert "days by default, so repair must be in days" in plant(typed)[2]
    assert "default" not in plant(typed, "laws.life.unit=days")[2]
    assert "round the clock" in plant("laws.life.unit=hours", "laws.repair={dist: exponential, data: metered.csv}")[2]


def test_a_script_is_warned_of_tables_in_different_units():
    Path("a.csv").write_text("days\n5\n")
    Path("b.csv").write_text("hours\n5\n")
    code = "from jaxrel.app import Output; run = lambda a, b: Output()"
    Path("job.yaml").write_text(f"kind: script\ntables: {{a: {{data: a.csv}}, b: {{data: b.csv}}}}\ncode: '{code}'")
    with pytest.warns(UserWarning, match="a in days, b in hours"):
        run("job.yaml", out="out")


def test_the_likeliest_status_is_named_and_a_mark_finds_its_column():
    with pytest.raises(InputError, match=r"less likely: 'Site'.*--event 'Reason'.*'Planned overhaul' means"):
        read(DATED, as_of="2024-01-21")
    table = read(DATED, as_of="2024-01-21", suspended="planned overhaul")
    assert table.sample.upper.tolist() == [np.inf, np.inf, 2, 4]
    for content, mark in (("time,status,why\n5,F,PM job\n6,F,wear\n", "PM job"), ("time,a,b\n5,1,F\n6,2,S\n", 2)):
        with pytest.raises(InputError, match="may each tell which units failed"):
            read(content, suspended=mark)


def test_one_sheet_gives_the_lives_and_the_repairs():
    readings, unit, warned = plant("laws.life.unit=hours")
    assert (unit, readings["life"].sample.upper.tolist()) == ("hours", [np.inf, np.inf, 48, 96])
    assert readings["repair"].sample.upper.tolist() == [17.5, 10]
    assert "skipped for an empty 'Repair time (h)': 2 rows" in readings["repair"].summary
    assert warned.endswith("dated.csv: columns not read: 'Site'; the option `ignore` silences this")
    with pytest.raises(InputError, match=r"row 3.*--skip-empty"):
        read(METERED, time="Downtime (h)")
    assert read(METERED, time="Downtime (h)", skip_empty=True).sample.upper.tolist() == [2.5, 8]


def test_the_status_of_the_lives_never_suspends_a_repair_in_silence():
    filled = METERED.replace("no,", "no,4")
    with pytest.raises(InputError, match=r"marks 1 of the times.*--ignore 'Failed\?'"):
        read(filled, time=3, skip_empty=True)
    assert read(filled, time=3, ignore="Failed?").sample.upper.tolist() == [2.5, 4, 8]
    with pytest.warns(UserWarning, match="as unfinished"):
        read(filled, time=3, event=2)
    assert read("repair time,event\n2,1\n4,0\n", time=1).sample.upper.tolist() == [2, np.inf]
    both = [f"laws.{law}={{dist: weibull, data: metered.csv, time: {at}}}" for law, at in (("life", 1), ("repair", 3))]
    with pytest.raises(InputError, match="life and repair both take"):
        plant(*both, metered=filled.replace("Downtime", "Work"))
    with pytest.warns(UserWarning, match="come out too short"):
        read("hours,status\n5,F\n,S\n", skip_empty=True)


def test_continuing_is_advised_only_where_it_would_be_accepted():
    moves = "transitions=[[up, one, life], [one, down, life], [one, up, repair], [down, one, repair]]"
    Path("dated.csv").write_text(DATED)
    Path("plant.yaml").write_text(PLANT)
    for life, advice in (("exponential", r"write `continuing: \[repair\]`"), ("weibull", "cannot change that")):
        config = load(Path("plant.yaml"), [moves, "laws.repair.dist=lognormal", f"laws.life.dist={life}"]).config
        with pytest.warns(UserWarning, match=advice):
            config.describe()


def test_a_wide_table_is_printed_in_parts():
    text = table_text({"time": [1.5]} | {letter * 30: [2.5] for letter in "abcd"})
    assert [len(line.split()) for line in text.splitlines()] == [4, 4, 0, 2, 2]


def test_help_and_a_missing_kind(command):
    assert "for each." in command("-h").out
    assert "\n    jaxrel fit pumps.csv" in command("fit", "-h").out
    done = command("new")
    assert (done.status, done.out, "\n  markov       Find" in done.err) == (2, "", True)
