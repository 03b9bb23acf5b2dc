"""`--by`: each group gets what it would get alone."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

from jaxrel.inference._groups import _fit_groups

HEADER = "site,time,event,count\n"
LABELS = ["../up", "=1+1", "$a$ <b>", "007", "idle", "tied"]


def write(name, rows):
    Path(name).write_text(HEADER + "".join(",".join(map(str, row)) + "\n" for row in rows))


@pytest.fixture
def rows():
    """Four groups of unequal size, one without failures and one without spread, with their rows shuffled."""
    random, rows = np.random.default_rng(1), [("idle", 50, 0, 3), ("tied", 70, 1, 2)]
    for label, size, shape in zip(LABELS, (5, 9, 14, 30), (3.0, 1.0, 2.0, 4.0), strict=False):
        lives = (100 * random.weibull(shape, size)).round(2)
        rows += [(label, min(life, 120), int(life < 120), random.integers(1, 4)) for life in lives]
    rows = [rows[position] for position in random.permutation(len(rows))]
    write("sites.csv", rows)
    return rows


def numbers(answer):
    found = {(name, field): x for name, fields in answer["quantities"].items() for field, x in fields.items()}
    for fit in answer["fits"]:
        found |= {(fit["dist"], score): fit[score] for score in ("loglik", "aic", "aicc", "bic")}
        for field in ("params", "stderr", "lower", "upper"):
            found |= {(fit["dist"], field, name): x for name, x in fit[field].items()}
    return {key: np.nan if x is None else x for key, x in found.items()}


@pytest.mark.slow
def test_each_group_gets_what_it_gets_alone(rows, command):
    flags = ["--dist", "weibull", "exponential", "--at", 30, 90, "--json"]
    done = command("fit", "sites.csv", "--by", "site", *flags)
    groups = {group["group"]: group for group in json.loads(done.out, parse_constant=pytest.fail)["groups"]}
    assert (done.status, list(groups)) == (0, list(dict.fromkeys(row[0] for row in rows)))
    for label, group in groups.items():
        own = [row for row in rows if row[0] == label]
        # With rows of no units the three largest groups share a compilation.
        write("alone.csv", own + [(label, 120, 0, 0)] * (31 - len(own)) * (len(own) > 5))
        alone = json.loads(command("fit", "alone.csv", "--ignore", "site", *flags).out)
        assert numbers(group) == pytest.approx(numbers(alone), rel=1e-6, nan_ok=True)
        assert [fit["dist"] for fit in group["fits"]] == [fit["dist"] for fit in alone["fits"]]
        assert (group["close"], group["failures"]) == (alone["close"], alone["read"]["failures"])
    assert (groups["idle"]["converged"], groups["idle"]["reason"]) == (False, "there are no failures")
    assert groups["tied"]["fits"][0]["params"] == pytest.approx({"scale": 70})


def test_the_digest_and_the_files(rows, command, results, tmp_path):
    flags = ["--by", "site", "--dist", "weibull", "exponential", "--at", 30, 900]
    done = command("fit", "sites.csv", *flags, "--out", "out")
    assert "No estimate for 1 group (idle): there are no failures." in done.out
    assert "groups.csv" in done.out
    assert "at 900 for 5 groups is an extrapolation" in done.err
    assert max(map(len, done.out.splitlines())) <= 80
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out", "sites.csv"]
    with open("out/groups.csv", encoding="utf-8-sig") as file:
        table = {line["group"]: line for line in csv.DictReader(file)}
    assert set(table) == {*LABELS, "'=1+1"} - {"=1+1"}
    assert (table["tied"]["family"], float(table["tied"]["B10"])) == ("exponential", pytest.approx(-70 * np.log(0.9)))
    assert (table["idle"]["converged"], table["idle"]["reason"]) == ("0", "there are no failures")
    record = results("out")
    assert record["values"]["groups.mean"][record["groups"]["labels"].index("tied")] == pytest.approx(70)
    assert record["values"]["groups.estimated"] == 5
    assert list(record["figures"]) == ["probability_plot", "groups_compared", "group_curves"]
    assert "$a$ <b>" not in Path("out/report.html").read_text()


@pytest.mark.slow
def test_many_groups_in_several_batches_match_the_closed_form(command, results, monkeypatch):
    monkeypatch.setattr(_fit_groups, "_ROWS_PER_COMPILATION", 10_000)
    random = np.random.default_rng(2)
    sizes = random.integers(1, 17, 2000)
    sizes[700] = 1000
    index = random.permutation(np.repeat(np.arange(2000), sizes))
    times, events = random.exponential(100, len(index)).round(2) + 0.5, random.random(len(index)) < 0.7
    write("fleet.csv", zip(index, times, events.astype(int), np.ones(len(index), int), strict=True))
    Path("fleet.yaml").write_text("{kind: fit, data: fleet.csv, by: site, dist: exponential}")
    done = command("run", "fleet.yaml", "--out", "out")
    assert (done.status, done.err) == (0, "")
    assert len(done.out.splitlines()) < 50
    assert "groups differ" not in done.out  # they share one law, and are too small for the log-rank test
    record, failures = results("out"), np.bincount(index, events)
    expected = np.bincount(index, times) / np.where(failures > 0, failures, np.nan)
    found = np.array(record["values"]["groups.scale"], float)
    np.testing.assert_allclose(found, expected[list(map(int, record["groups"]["labels"]))], rtol=1e-7)
    assert list(record["figures"]) == ["all_groups", "lowest_groups", "group_curves"]


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ("data: sites.csv, by: site, bootstrap: 100", "bootstrap: expected 0 with `by`"),
        ("dataset: voltage_endurance, by: site", "by: expected only with `data`"),
        ("dataset: voltage_endurance, sheet: 2", "sheet: expected only with `data`"),
    ],
)
def test_keys_that_do_not_go_together(keys, said, rows, command):
    Path("fit.yaml").write_text(f"{{kind: fit, {keys}}}")
    assert said in command("run", "fit.yaml").err


def test_no_estimate_for_any_group_is_status_1(command):
    write("idle.csv", [("a", 10, 0, 1), ("b", 20, 0, 1)])
    done = command("fit", "idle.csv", "--by", "site", "--dist", "exponential")
    assert done.status == 1
    assert "No estimate for 2 groups (a and b): there are no failures." in done.out
