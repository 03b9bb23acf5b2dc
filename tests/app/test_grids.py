"""Grids of runs: their configs, their folders, shards, failures, and gathering."""

import csv
import json
import shlex
import signal
import socket
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from jsonschema import Draft202012Validator

from jaxrel.app import InputError, _json_schema, load_results, run
from jaxrel.app._config import _grid
from jaxrel.app._output import _comparison
from jaxrel.app._runs import _folder

SCRIPT = """
import os, signal, warnings
from pathlib import Path
from jaxrel.app import Output

def run(a, b=0, extra=None):
    with open("calls.txt", "a") as calls:
        calls.write(f"{a},{b}\\n")
    if Path(f"fail-{a}").exists():
        raise RuntimeError(f"no luck at {a}")
    if Path(f"stop-{a}").exists():
        os.kill(os.getpid(), int(Path(f"stop-{a}").read_text()))
    if Path(f"edit-{a}").exists():
        Path("s.py").write_text(Path("s.py").read_text() + "\\n")
    if b == 99:
        warnings.warn("b is large")
    return Output(values={"sum": a + b, "one": [a], "pair": [a, b], **dict.fromkeys(extra or (), 7)})
"""
BASE = "kind: script\nscript: s.py\ninputs: {a: 0}\n"
GRID = BASE + "grid: {inputs.a: [1, 2, 3], inputs.b: [10, 20]}"
SUMS = [11, 21, 12, 22, 13, 23]
CHAIN = (
    "kind: markov\nparameters: {lam: 1, mu: 2}\ninitial: up\nup: up\ntransitions: [[up, down, lam], [down, up, mu]]\n"
)
DRAW = _comparison.figure


@pytest.fixture(autouse=True)
def _inputs(_empty_folder, monkeypatch):
    Path("s.py").write_text(SCRIPT)
    Path("g.yaml").write_text(GRID)
    monkeypatch.setattr(_comparison, "figure", lambda paths, values: None)  # drawing would be most of the time


def calls():
    found = Path("calls.txt").read_text().split() if Path("calls.txt").exists() else []
    Path("calls.txt").unlink(missing_ok=True)
    return found


def rows(folder="out"):
    with Path(folder, "grid.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def load(text, *overrides):
    Path("c.yaml").write_text(text, encoding="utf-8")
    return _grid.load(Path("c.yaml"), overrides)


def test_a_grid_runs_the_product_and_compares_the_runs(command, results, monkeypatch):
    monkeypatch.setattr(_comparison, "figure", DRAW)
    assert command("run", "g.yaml", "--out", "out").status == 0
    assert list(rows()[0]) == ["inputs.a", "inputs.b", "sum", "one", "run", "status", "cause"]
    assert [list(row.values()) for row in rows()][3] == ["2", "20", "22", "2", "run-4", "done", ""]
    found = load_results("out")
    assert (found.values["sum"], found.missing, found.figures) == (SUMS, {}, {"grid": Path("out/grid.png")})
    assert results("out")["values"] == found.values
    assert load_results(found.runs["run-4"]).values["pair"] == [2, 20]
    report = Path("out/report.html").read_text()
    assert all(part in report for part in ('href="run-6/report.html"', "data:image/png", "are lists", "pair"))
    calls()
    assert command(*shlex.split(results("out/run-4")["command"])[1:], "--out", "again").status == 0
    assert calls() == ["2,20"]


def test_python_gives_the_table_and_passes_warnings_on():
    with pytest.warns(UserWarning, match="run-2, run-4, run-6: b is large"):
        found = run("g.yaml", overrides=["grid.inputs.b=[0, 99]"])
    assert found.values["sum"] == found.tables["grid"]["sum"] == [1, 100, 2, 101, 3, 102]
    run("g.yaml")
    calls()
    assert run("g.yaml", overrides=["grid.inputs.b=[0, 99]"], resume=True).values == found.values
    assert (calls(), sorted(path.name for path in Path("results").iterdir())) == ([], ["g", "g-2"])


@pytest.mark.parametrize(
    ("grid", "said"),
    [
        ("[1, 2]", "line 6: grid: expected a mapping from paths to lists"),
        ("{seed: []}", "grid: seed: expected a list of one or more values"),
        ("{seed: 3}", "expected a list of one or more values, or a range, got 3"),
        ("{step: 256}", "did you mean 'steps'"),
        ("{seed: {from: 1, to: 2}}", "grid: seed: points: missing"),
        ("{parameters.mu: [0.1, 1e-1]}", "expected each value once, got 0.1 twice"),
        ("{up: [up, [up]]}", "runs 1 and 2 have the same config"),
        (
            "{parameters.mu: [1], parameters: {mu: [2]}}",
            "would replace the values of parameters.mu; give each path once",
        ),
        ("{parameters.mu: [1], parameters: [{lam: 1, mu: 1}]}", "put the shorter path first"),
        ("{kind: [fit]}", "kind: cannot vary"),
        ("{'seed=1': [1]}", "expected a path as for --set"),
        ("{sed: [1]}", "line 6: unknown key 'sed' (did you mean 'seed'?)"),
        ("{transitions.5.2: [1]}", "expected a position from 0 to 2"),
        ("{parameters.mu: [1, 2, -3]}", "That is in run 3 of the grid: parameters.mu=-3"),
        (str({f"p{n}": list(range(100)) for n in range(12)}), "expected at most 10,000 runs, but 100 by 100"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(command, grid, said):
    Path("c.yaml").write_text(f"{CHAIN}grid: {grid}")
    found = command("run", "g.yaml", "c.yaml", "--out", "out")
    assert (found.status, said in found.err) == (2, True), found.err
    assert (calls(), Path("out").exists()) == ([], False)


def test_the_settings_of_the_solver_keep_their_meaning():
    assert load(CHAIN + "grid: {steps: 256}").config.grid.steps == 256
    assert load(BASE + "grid: {}").config.inputs == {"a": 0}
    both = load(CHAIN + "grid: {tolerance: 0.5, steps: [128, 256], seed: [1]}").job(1).config
    assert (both.grid.steps, both.grid.tolerance, both.seed) == (256, 0.5, 1)
    validator = Draft202012Validator(json.loads(_json_schema.text()))
    assert validator.is_valid({"kind": "markov", "grid": {"steps": 256, "seed": [1]}})
    assert validator.is_valid({"kind": "fit", "grid": {"seed": [1]}})
    assert not validator.is_valid({"kind": "fit", "grid": {"seed": 1}})


def test_set_changes_pins_adds_and_drops_paths():
    def inputs(*overrides, text=GRID):
        grid = load(text, *overrides)
        return [tuple(grid.job(index).config.inputs.values()) for index in range(len(grid))]

    assert inputs("inputs.a=5") == [(5, 10), (5, 20)]
    assert inputs("grid.inputs.a=null", "grid.inputs.b={from: 1, to: 2, points: 3}") == [(0, 1), (0, 1.5), (0, 2)]
    assert inputs("grid.inputs.a=[4, 5]", text=BASE) == [(4,), (5,)]
    assert load(GRID, "grid=null").config.inputs == {"a": 0}
    nested = BASE + "grid: {inputs: [{a: 1}, {a: 2}]}"
    assert inputs('grid."inputs.b"=[3]', text=nested) == [(1, 3), (2, 3)]
    with pytest.raises(InputError, match="the grid replaces inputs, which would undo this"):
        load(nested, "inputs.b=3")


def test_text_stays_text_and_no_value_takes_the_place_of_a_path(command):
    names = ["seed", "values.seed", "status"]
    titles = ["=1+1", "../../x", "<script>$a$", "true"]
    Path("c.yaml").write_text(f"{BASE}grid: {{title: {json.dumps(titles)}, seed: [4], inputs.extra: [{names}]}}")
    assert command("run", "c.yaml", "--out", "out").status == 0
    assert [row["title"] for row in rows()] == ["'=1+1", *titles[1:]]
    wanted = {"seed": "4", "values.values.seed": "7", "values.seed": "7", "values.status": "7", "status": "done"}
    assert rows()[0].items() >= (wanted | {"inputs.extra": "[seed, values.seed, status]"}).items()
    assert load_results("out").tables["grid"]["title"] == titles
    assert "<script>" not in Path("out/report.html").read_text()
    assert sorted(path.name for path in Path("out").iterdir() if path.is_dir()) == [f"run-{n}" for n in (1, 2, 3, 4)]
    for number, title in enumerate(titles, 1):
        overrides = shlex.split(load_results(f"out/run-{number}").record["command"])[4::2]
        assert _grid.load(Path("c.yaml"), overrides).job(0).config.title == title


def test_the_figure_has_a_line_for_each_other_setting_and_leaves_out_rounding():
    paths = {"unit": ["$a$", "_b"] * 3, "rate": [100, 100, 1, 1, 0.01, 0.01]}
    values = {"flat": [5, 5 + 1e-15] * 3, "y": [1, 2, 3, None, 5, np.inf], "y.lower": [0] * 6, "y.upper": [9] * 6}
    (ax,) = DRAW(paths, values).axes
    assert (ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel(), len(ax.collections)) == ("rate", "log", "y", 2)
    np.testing.assert_equal([line.get_ydata() for line in ax.lines], [[5, 3, 1], [np.nan, np.nan, 2]])
    assert DRAW(paths, {"flat": values["flat"]}) is None


def test_a_failed_run_stops_no_other_and_is_tried_again(command):
    Path("fail-2").touch()
    Path("plain.yaml").write_text(BASE)
    found = command("run", "g.yaml", "plain.yaml", "--out", "top")
    assert (found.status, len(calls())) == (3, 7)
    assert "run-3 (inputs.a=2, inputs.b=10): " in found.err
    assert "2 runs failed: run-3, run-4" in found.err
    assert [row["status"] for row in rows("top/g")] == ["done", "done", "failed", "failed", "done", "done"]
    assert "line 10: the script raised RuntimeError: no luck at 2" in rows("top/g")[2]["cause"]
    assert "no luck at 2" in Path("top/g/report.html").read_text()
    assert not Path("top/g/results.json").exists()
    with pytest.warns(UserWarning, match="No results for 2 of 6 runs"):
        partial = load_results("top/g")
    np.testing.assert_equal(partial.values["sum"], [11, 21, np.nan, np.nan, 13, 23])
    assert list(partial.missing) == ["run-3", "run-4"]
    with pytest.raises(InputError, match=r"run-4 \(inputs.a=2, inputs.b=20\): RuntimeError: no luck"):
        run("g.yaml", out="top/g", resume=True)
    Path("fail-2").unlink()
    assert command("run", "g.yaml", "plain.yaml", "--out", "top", "--resume").status == 0
    assert (calls(), load_results("top/g").values["sum"]) == (["2,10", "2,20"] * 2, SUMS)
    assert not [*Path("top").rglob(".*"), *Path("top").rglob("*error*")]


def test_a_grid_that_failed_throughout_does_not_block_the_corrected_one(command):
    Path("s.py").write_text("def run(")
    assert command("run", "g.yaml", "--out", "out").status == 3
    Path("s.py").write_text(SCRIPT)
    assert command("run", "g.yaml", "--out", "out").status == 0


def test_an_input_that_changes_meanwhile_fails_the_later_runs(command):
    Path("edit-3").touch()
    assert command("run", "g.yaml", "--out", "out").status == 3
    assert "s.py: has changed since the grid was started" in rows()[5]["cause"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_whole_and_it_resumes(command, number):
    Path("stop-2").write_text(str(int(number)))
    assert (command("run", "g.yaml", "--out", "out").status, len(calls())) == (128 + number, 3)
    Path("stop-2").unlink()
    assert "pass --resume" in command("run", "g.yaml", "--out", "out").err
    other = command("run", "g.yaml", "--out", "out", "--resume", "--overwrite", "--set", "seed=1")
    assert "differs from this one in: seed (0 against 1)" in other.err
    assert command("run", "g.yaml", "--out", "out", "--resume").status == 0
    assert (len(calls()), load_results("out").values["sum"]) == (4, SUMS)


def test_overwrite_replaces_what_a_grid_wrote_and_nothing_else(command):
    Path("plain.yaml").write_text(BASE)
    command("run", "plain.yaml", "--out", "out")
    assert "holds a run that is no grid" in command("run", "g.yaml", "--out", "out").err
    assert command("run", "g.yaml", "--out", "out", "--overwrite").status == 0
    Path("out/run-6/mine.txt").touch()
    fewer = ("run", "g.yaml", "--out", "out", "--set", "inputs.a=1")
    assert "the values of inputs.a in `grid`" in command(*fewer, "--resume").err
    assert command(*fewer, "--overwrite").status == 0
    assert sorted(str(path) for path in Path("out").glob("run-[3-6]/*")) == ["out/run-6/mine.txt"]
    assert "holds a grid" in command("run", "plain.yaml", "--out", "out", "--resume").err
    reads_it = ("--set", "files.extra=out/grid.csv", "--overwrite")
    assert "an input of this run would be replaced" in command("run", "plain.yaml", "--out", "out", *reads_it).err

    command("run", "plain.yaml", "--out", "out/run-2", "--overwrite")
    assert "inputs.b=20): unusable: it holds the results of another run" in command("collect", "out").err
    assert "pass --resume and --overwrite" in command(*fewer, "--resume").err
    calls()
    assert (command(*fewer, "--resume", "--overwrite").status, calls()) == (0, ["1,20"])

    assert command("run", "plain.yaml", "--out", "out", "--overwrite").status == 0
    assert sorted(path.name for path in Path("out").iterdir()) == ["report.html", "results.json", "run-6"]
    Path("grid.csv").write_text("mine")
    assert "grid.csv: exists already" in command("run", "g.yaml", "--out", ".").err
    named = ("--set", "files.extra=grid.csv", "--overwrite")
    assert "an input of this run would be replaced" in command("run", "g.yaml", "--out", ".", *named).err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["g.yaml", "--shard", "0/4", "--out", "out"], "count from 1, so expected 1/4 to 4/4; if your job array"),
        (["g.yaml", "--shard", "5/4", "--out", "out"], "expected 1/4 to 4/4"),
        (["g.yaml", "--shard", "/4", "--out", "out"], "expected I/N"),
        (["g.yaml", "--shard", "1/4"], "expected --out too"),
        (["g.yaml", "--shard", "1/4", "--out", "out", "--set", "grid=null"], "expected a config with a `grid`"),
    ],
)
def test_a_mistaken_shard_is_refused(command, arguments, said):
    found = command("run", *arguments)
    assert (found.status, said in found.err, calls()) == (2, True, []), found.err


def test_shards_in_one_folder_leave_each_other_alone(command):
    def shard(part, *flags):
        return command("run", "g.yaml", "--out", "out", "--shard", part, *flags)

    assert (shard("2/4").status, calls()) == (0, ["1,20", "3,20"])
    assert "holds run-2 of this grid already" in shard("2/4").err
    assert [shard(part, "--overwrite").status for part in ("1/4", "3/4", "7/7")] == [0, 0, 0]
    found = command("collect", "out")
    assert (found.status, "run-4 (inputs.a=2, inputs.b=20): not started" in found.err) == (3, True)
    with _folder.locked(Path("out/run-4")):
        assert "another run is using" in shard("4/4").err
    assert shard("4/4").status == 0
    assert [int(row["sum"]) for row in rows()] == SUMS


def test_collect_joins_separate_folders_into_one_that_resumes(command):
    Path("fail-3").touch()
    run("g.yaml", out="a", shard="1/3")
    command("run", "g.yaml", "--out", "b", "--shard", "2/3")
    with pytest.warns(UserWarning, match="No results for 3 of 6 runs"):
        found = load_results("a", "b")
    assert found.runs == {"run-1": Path("a/run-1"), "run-2": Path("b/run-2"), "run-4": Path("a/run-4")}
    assert (found.missing["run-3"], found.missing["run-5"][:7]) == ("not started", "failed:")
    assert command("collect", "a", "b").status == 3
    assert [row["status"] for row in rows("results/g")] == ["done", "done", "missing", "done", "failed", "missing"]
    Path("fail-3").unlink()
    calls()
    assert run("g.yaml", resume=True).values["sum"] == SUMS
    assert calls() == ["2,10", "3,10", "3,20"]
    assert command("collect", "results/g", "a", "--out", "a").status == 0

    command("run", "g.yaml", "--out", "c", "--shard", "3/3", "--float32")
    assert "differ in: precision" in command("collect", "a", "c").err
    assert "holds a grid that differs" in command("collect", "a", "--out", "c").err
    assert "expected the top folder of a grid" in command("collect", "a/run-1").err
    Path("s.py").write_text(SCRIPT + "\n")
    run("g.yaml", out="d", shard="3/3")
    with pytest.raises(InputError, match="hold different grids, which differ in: the content of the file"):
        load_results("a", "d")


def together(*commands, code="from jaxrel.app._cli import main; main()"):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    children = [subprocess.Popen([sys.executable, "-c", code, "run", *line.split()], **pipes) for line in commands]
    try:
        return [(child.communicate(timeout=300)[0], child.returncode) for child in children]
    finally:
        for child in children:
            child.kill()


@pytest.mark.slow
def test_shards_may_run_at_the_same_time():
    ends = together(*(f"g.yaml --out out --shard {number}/2" for number in (1, 2)))
    assert [status for _, status in ends] == [0, 0], ends
    assert (len(calls()), [int(row["sum"]) for row in rows()]) == (6, SUMS)


# In process 1 alone, the chunks of the second run fail.
FAULTY = """
import sys
from jaxrel.app._cli import main
from jaxrel.app._runs._team import Team
send = Team.send

def faulty(self, topic, *rest):
    if topic.endswith("run1"):
        raise MemoryError
    send(self, topic, *rest)

Team.send = faulty
main()
"""


@pytest.mark.slow
def test_processes_share_each_run_and_outlast_a_failed_one(results):
    Path("c.yaml").write_text(CHAIN + "sweep: {mu: [1, 2, 3]}\nchunk: 2\ngrid: {parameters.lam: [1, 2, 6]}")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        flags = f"--distributed --coordinator 127.0.0.1:{probe.getsockname()[1]} --processes 2"
    ends = together(*(f"c.yaml --out out {flags} --rank {rank}" for rank in (0, 1)), code=FAULTY)
    assert [status for _, status in ends] == [3, 3], ends
    assert "process 1: there is not enough memory" in rows()[1]["cause"]
    assert [float(row["availability"]) for row in rows()[::2]] == pytest.approx([2 / 3, 2 / 8], rel=1e-12)
    assert results("out/run-3")["chunks"] == {"resumed": 0, "here": 1, "elsewhere": 1}
