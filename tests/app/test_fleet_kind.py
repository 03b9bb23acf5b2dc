"""The `fleet` kind, rows of (start, stop], and what `--asset` adds to `jaxrel fit`."""

import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from ruamel.yaml import YAML

from jaxrel.app import InputError, _kinds, read_lifetimes

STRETCHES = "Pump,start,stop,Status\nA,0,4,S\nA,4,10,F\nB,0,7,F\nA,10,12,S\nB,9,15,F\n"


def lives(text, **options):
    table = read_lifetimes(io.StringIO(text), asset="Pump", **options)
    pairs = np.stack([table.sample.lower, table.sample.upper], 1).tolist()
    return [f"{age:g}{'+' * (end == np.inf)}" for age, end in pairs], {
        k: v.tolist() for k, v in table.histories.items()
    }


def test_a_life_runs_across_rows_and_a_gap_needs_its_meaning():
    with pytest.raises(InputError, match=r"row 6, column 'start': asset 'B' starts at 9, but row 4 stops at 7.*--gaps"):
        lives(STRETCHES)
    found, histories = lives(STRETCHES, gaps="idle")
    assert (found, histories["time"], histories["event"]) == (["10", "2+", "7", "6"], [10, 12, 7, 13], [1, 0, 1, 1])
    with pytest.warns(UserWarning, match="unknown where observation begins late, on row 6"):
        found, histories = lives(STRETCHES, gaps="unobserved")
    assert (found, histories["unit"], histories["entry"]) == (["10", "2+", "7"], [0, 0, 1, 2], [0, 0, 0, 9])
    with pytest.raises(InputError, match="do not overlap"):
        lives(STRETCHES.replace("B,9", "B,0"))


def test_planned_work_renews_the_asset():
    found, histories = lives("Pump,tstart,tstop,Status\nA,0,4,PM\nA,4,10,F\n", suspended="PM", failed="F")
    assert (found, histories["unit"], histories["time"]) == (["4+", "6"], [0, 1], [4, 6])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("histories: {a: {failures: [5, 3]}}", "rising order"),
        ("histories: {a: {failures: [5], end: 4}}", "no earlier than the last failure"),
        ("histories: {a: {end: 4}}", "no unit has failed"),
        ("histories: {a: {failures: [5]}}\nasset: Pump", "only with `data`"),
        ("data: ages.csv", "asset: missing.*'Pump'"),
        ("data: ages.csv\nignore: Pump", "do not rise"),
    ],
)
def test_mistakes_are_named(command, keys, message):
    Path("ages.csv").write_text("Pump,Hours\nAlder,5\nAlder,9\nBirch,4\n")
    Path("fleet.yaml").write_text(f"kind: fleet\n{keys}\n")
    done = command("run", "fleet.yaml", "--out", "out")
    assert done.status == 2
    assert re.search(message, " ".join(done.err.split()))


@pytest.mark.slow
def test_the_config_and_the_command_agree_on_every_form_of_table(command, results):
    fleet = YAML(typ="safe").load(_kinds.starter("fleet"))["histories"]
    rows = [
        f"{name},{start},{stop},{int(stop != own['end'])},{'north' if name < 'K-7' else 'south'}"
        for name, own in fleet.items()
        for start, stop in zip([0, *own["failures"]], [*own["failures"], own["end"]], strict=True)
    ]
    Path("rows.csv").write_text("\n".join(["Asset,start,stop,event,Site", *rows]))
    Path("fleet.yaml").write_text("kind: fleet\ndata: rows.csv\nasset: Asset\ntime: stop\nignore: [start, Site]\n")
    assert command("run", "fleet.yaml", "--out", "out").status == 0
    assert {"cumulative_failures.png", "growth.png"} <= {path.name for path in Path("out").iterdir()}
    values, arguments = results("out")["values"], ("fit", "rows.csv", "--asset", "Asset", "--dist", "weibull")
    answer = json.loads(command(*arguments, "--json").out)["fleet"]
    assert (answer["renewal_usable"], answer["models"][0]["model"]) == (False, "kijima2")
    for row in answer["models"]:
        assert row["loglik"] == pytest.approx(values[f"fleet.{row['model']}.loglik"], rel=1e-10)
    assert values["fleet.kijima2.q.lower"] < values["fleet.kijima2.q.value"] < values["fleet.kijima2.q.upper"]
    assert command(*arguments).out.split("\n")[2].startswith("A renewal model is not fit to use")
    groups = json.loads(command(*arguments, "--by", "Site", "--json").out)["fleet"]["groups"]
    assert [group["group"] for group in groups] == ["north", "south"]
