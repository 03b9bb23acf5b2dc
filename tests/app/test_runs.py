import os
from pathlib import Path

import jax
import pytest

from jaxrel.app import InputError, run

SCRIPT = """
import jax
from jaxrel.app import Output

def run(x, data, key):
    return Output(
        values={"x": x, "read": float(data.read_text()), "key": jax.random.key_data(key), "edge": [1, float("-inf")]},
        tables={f"../t{x}": {"name": ["=1+1", "<script>"], "value": [0.1, -2]}},
        notes=["<b>bold</b>"],
    )
"""


@pytest.fixture(autouse=True)
def _job(_empty_folder):
    Path("in").mkdir()
    Path("in/s.py").write_text(SCRIPT)
    Path("in/d.txt").write_text("2.5")
    Path("in/job.yaml").write_text("kind: script\nscript: s.py\ninputs: {x: 1}\nfiles: {data: d.txt}\nseed: 7")


def test_a_script_gets_its_inputs_and_its_text_stays_text(results):
    Path("out").mkdir()
    assert run("in/job.yaml", out="out", overrides=["inputs.x=3"]).values["x"] == 3
    record = results("out")
    key = jax.random.key_data(jax.random.key(7)).tolist()
    assert record["values"] == {"x": 3, "read": 2.5, "key": key, "edge": [1, None]}
    assert record["non_finite"] == {"edge": [None, "-inf"]}
    assert (record["format"], record["seed"], record["config"]["inputs"]) == (1, 7, {"x": 3})
    assert sorted(os.listdir("out")) == ["report.html", "results.json", "t3.csv"]
    assert Path("out/t3.csv").read_text() == "name,value\n'=1+1,0.1\n<script>,-2\n"
    report = Path("out/report.html").read_text()
    assert "&lt;script&gt;" in report
    assert "<script>" not in report
    assert "<b>" not in report


def test_results_are_replaced_only_when_asked(command, results):
    assert command("run", "in/job.yaml").status == 0
    assert "job-2" in command("run", "in/job.yaml", "--set", "inputs.x=2").out
    refused = command("run", "in/job.yaml", "--out", "results/job")
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert [results(f"results/{name}")["values"]["x"] for name in ("job", "job-2")] == [1, 2]
    Path("results/job/mine.csv").touch()
    assert command("run", "in/job.yaml", "--set", "inputs.x=5", "--overwrite").status == 0
    assert sorted(os.listdir("results/job")) == ["mine.csv", "report.html", "results.json", "t5.csv"]


def test_a_failed_write_leaves_earlier_results_whole(monkeypatch, results):
    run("in/job.yaml", out="out")

    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        run("in/job.yaml", out="out", overrides=["inputs.x=2"], overwrite=True)
    assert results("out")["values"]["x"] == 1
    assert sorted(os.listdir("out")) == ["report.html", "results.json", "t1.csv"]


def test_several_configs_get_a_folder_each(command, results):
    Path("in/other.yaml").write_text(Path("in/job.yaml").read_text().replace("x: 1", "x: 2"))
    assert command("run", "in/job.yaml", "in/other.yaml", "--out", "out").status == 0
    assert [results(f"out/{name}")["values"]["x"] for name in ("job", "other")] == [1, 2]


@pytest.mark.parametrize(
    "arguments",
    [
        "run absent.yaml",
        "run in",
        "run in/job.yaml --set x",
        "run in/job.yaml --out in/d.txt/x",
        "new fti",
        "fit no.csv",
    ],
)
def test_bad_arguments(command, arguments):
    done = command(*arguments.split())
    assert (done.status, done.out, done.err[:6]) == (2, "", "error:")


def test_devices(command):
    assert f"{jax.default_backend()}:0" in command("devices").out
