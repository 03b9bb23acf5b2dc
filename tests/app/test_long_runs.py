"""Resuming, full disks and several processes, with real signals, real limits and real processes on 127.0.0.1."""

import json
import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

from jaxrel.app import InputError, run
from jaxrel.app._runs import _team
from jaxrel.app._runs._checkpoint import Checkpoint

FILES = {
    "study.yaml": """
kind: study
law: {dist: exponential, params: {scale: 10}}
sweep: {scale: [1, 10]}
sizes: [5]
estimators: {ML: {interval: none}}
replicates: 100
chunk: 34
""",
    "sweep.yaml": """
kind: markov
parameters: {lam: 0.01, mu: 1}
initial: up
up: [up]
transitions: [[up, down, lam], [down, up, mu]]
sweep: {lam: [1, 3, 4], mu: [1, 2]}
chunk: 2
""",
    "script.yaml": "kind: script\nscript: s.py\ninputs: {size: 1, wait: 0}\nfiles: {data: d.txt}",
    "d.txt": "2.5",
    "s.py": """
import time
from jaxrel.app import Output

def run(size, wait, data):
    if wait:
        print("waiting", flush=True)
        time.sleep(wait)
    return Output(values={"read": float(data.read_text()), "edge": [1, float("inf")]}, tables={"t": {"x": range(size)}})
""",
}
# The command line, but idle for good once it has kept or sent some chunks, so that a signal finds it at a known place.
STALLING = """
import sys, time
from jaxrel.app._runs import _checkpoint
from jaxrel.app import _cli
from jaxrel.app._runs import _team
left = int(sys.argv[1])

def stalling(method):
    def call(*arguments):
        global left
        if (left := left - 1) < 0:
            print("waiting", flush=True)
            time.sleep(600)
        method(*arguments)
    return call

_checkpoint.Checkpoint.keep = stalling(_checkpoint.Checkpoint.keep)
_team.Team.send = stalling(_team.Team.send)
_cli.main(sys.argv[2:])
"""
ALL = ("study.yaml", "sweep.yaml", "script.yaml")


def write_inputs(folder):
    folder.mkdir(exist_ok=True)
    for name, text in FILES.items():
        (folder / name).write_text(text)


@pytest.fixture(autouse=True)
def _inputs(_empty_folder):
    write_inputs(Path())


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write_inputs(folder)
    for name in ("study", "sweep"):
        run(folder / f"{name}.yaml", out=folder / name)
    return {name: json.loads((folder / name / "results.json").read_text())["values"] for name in ("study", "sweep")}


@pytest.fixture
def start():
    children = []

    def launch(*arguments, stall_after=10**6, folder=".", patience=120):
        child = subprocess.Popen(
            [sys.executable, "-c", STALLING, str(stall_after), "run", *map(str, arguments)],
            cwd=folder,
            env=os.environ | {"JAXREL_PEER_TIMEOUT": str(patience)},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        children.append(child)
        return child

    yield launch
    for child in children:
        with child:
            child.kill()


def await_stall(child):
    assert "waiting\n" in iter(child.stdout.readline, ""), child.stderr.read()


def ranks():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    return [("--distributed", "--coordinator", address, "--processes", 2, "--rank", rank) for rank in (0, 1)]


def contents(folder):
    return {str(path): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


@pytest.mark.slow
def test_a_killed_run_resumes_with_the_same_results(start, command, results, uninterrupted):
    child = start(*ALL, "--out", "out", stall_after=5)
    await_stall(child)
    assert "another run is using" in command("run", *ALL, "--out", "out", "--resume").err
    child.kill()
    assert child.wait() == -signal.SIGKILL
    assert not list(Path("out").rglob("results.json"))
    assert "pass --resume" in command("run", *ALL, "--out", "out").err

    kept = sorted(Path("out/study/.jaxrel-unfinished").glob("*.npz"))
    assert [path.stem for path in kept] == ["case0-0-34", "case0-34-68", "case0-68-100", "case1-0-34", "case1-34-68"]
    with np.load(kept[2], allow_pickle=False) as chunk:
        assert chunk["statuses"].tolist() == [[0, 32]]
    torn, flipped, misplaced = kept[:3]
    torn.write_bytes(torn.read_bytes()[:-100])
    flipped.write_bytes(bytes(byte ^ (place == 400) for place, byte in enumerate(flipped.read_bytes())))
    shutil.copy(kept[3], misplaced)

    for change, named in [("seed=1", "seed (0 against 1)"), ("law.params.scale=3", "law.params.scale (10.0 against")]:
        refused = command("run", "study.yaml", "--out", "out/study", "--resume", "--set", change)
        assert (refused.status, named in refused.err) == (2, True), refused.err
    assert (
        "precision ('float64' against 'float32')" in command("run", *ALL, "--out", "out", "--resume", "--float32").err
    )
    for name, key in [("d.txt", "files.data"), ("s.py", "script")]:
        Path(name).write_text(FILES[name] + "\n")
        assert f"the file given as `{key}`" in command("run", *ALL, "--out", "out", "--resume").err
        Path(name).write_text(FILES[name])
    Path("sweep.yaml").write_text(
        FILES["sweep.yaml"].replace("lam: [1, 3, 4], mu: [1, 2]", "mu: [1, 2], lam: [1, 3, 4]")
    )
    assert "order of the keys at sweep.lam" in command("run", *ALL, "--out", "out", "--resume").err

    write_inputs(Path("moved"))
    assert command("run", *(f"moved/{name}" for name in ALL), "--out", "out", "--resume").status == 0
    assert results("out/study")["chunks"] == {"resumed": 2, "here": 4, "elsewhere": 0}
    assert {name: results(f"out/{name}")["values"] for name in uninterrupted} == uninterrupted
    assert not list(Path("out").rglob(".*"))
    lam, mu = (np.array(uninterrupted["sweep"][f"sweep.parameters.{name}"]) for name in ("lam", "mu"))
    assert uninterrupted["sweep"]["sweep.unavailability"] == pytest.approx(lam / (lam + mu), rel=1e-12)


def test_resuming_nothing_starts_afresh_and_resuming_the_finished_changes_nothing(command, results):
    assert command("run", "script.yaml", "--resume").status == 0
    assert command("run", "script.yaml", "--set", "inputs.size=2").status == 0
    before = contents("results")
    again = command("run", "script.yaml", "--resume")
    assert (again.status, again.out) == (0, "script.yaml: finished already. Results are in results/script\n")
    assert run("script.yaml", resume=True).values == {"read": 2.5, "edge": [1, np.inf]}
    Path("d.txt").write_text("3")
    assert "files.data" in command("run", "script.yaml", "--resume").err
    assert contents("results") == before
    assert command("run", "script.yaml", "--out", "results/script", "--resume", "--overwrite").status == 0
    assert results("results/script")["values"]["read"] == 3


def test_a_run_that_dies_while_replacing_results_resumes(monkeypatch, results):
    run("script.yaml", out="out")
    move = Path.replace

    def dying(path, target):
        if target.name == "results.json":
            raise KeyboardInterrupt
        return move(path, target)

    for folder, overwrite in [("out", True), ("new", False)]:
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", dying)
            with pytest.raises(KeyboardInterrupt):
                run("script.yaml", out=folder, overrides=["inputs.size=2"], overwrite=overwrite)
        assert not Path(folder, "results.json").exists()
        run("script.yaml", out=folder, overrides=["inputs.size=2"], resume=True)
        assert sorted(os.listdir(folder)) == ["report.html", "results.json", "t.csv"]
        assert results(folder)["config"]["inputs"]["size"] == 2


@pytest.mark.parametrize(("record", "said"), [("{", "cannot be read"), ('{"format": 2}', "has format 2")])
def test_an_unknown_record_is_refused(record, said):
    Path("out/.jaxrel-unfinished").mkdir(parents=True)
    Path("out/.jaxrel-unfinished/run.json").write_text(record)
    with pytest.raises(InputError, match=said):
        run("script.yaml", out="out", resume=True)
    assert run("script.yaml", out="out", overwrite=True).values["read"] == 2.5


def test_a_failed_run_leaves_no_folder():
    with pytest.raises(InputError, match="absent"):
        run("script.yaml", overrides=["function=absent"])
    assert not Path("results").exists()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_cleanly(command, number):
    Path("s.py").write_text(f"import signal\ndef run(**_): signal.raise_signal({int(number)})")
    usual = signal.signal(number, signal.default_int_handler)  # a background job ignores SIGINT
    try:
        done = command("run", "script.yaml", "--out", "out")
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, usual)
    assert (done.status, "--resume" in done.err, os.listdir("out")) == (128 + number, True, [".jaxrel-unfinished"])


def test_a_limit_on_file_size_leaves_earlier_results_and_chunks_whole():
    run("script.yaml", out="out")
    checkpoint = Checkpoint(Path(), {}, overwrite=False)
    checkpoint.begin()
    checkpoint.keep("first", {"x": np.arange(3)})
    before, limits = contents("."), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"results cannot be written: File too large.*--resume"):
            run("script.yaml", out="out", overrides=["inputs.size=20000"], overwrite=True)
        with pytest.raises(InputError, match="chunk cannot be kept: File too large"):
            checkpoint.keep("first", {"x": np.arange(20000)})
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents(".") == before


FULL_DISK = """
import pathlib
from jaxrel.app import InputError, run

def contents():
    return {path: path.read_bytes() for path in pathlib.Path("disk/out").rglob("*") if path.is_file()}

run("script.yaml", out="disk/out")
before, filler = contents(), pathlib.Path("disk/filler")
for room in (0, 30_000):
    try:
        filler.write_bytes(bytes(10**6))
    except OSError:
        filler.write_bytes(bytes(filler.stat().st_size - room))
    try:
        run("script.yaml", out="disk/out", overrides=["inputs.size=20000"], overwrite=True)
    except InputError as error:
        print(contents() == before, error)
filler.unlink()
run("script.yaml", out="disk/out", overrides=["inputs.size=20000"], overwrite=True, resume=True)
print(len(pathlib.Path("disk/out/t.csv").read_text().split()))
"""


@pytest.mark.slow
def test_a_full_disk_gives_a_clear_error_and_leaves_earlier_results_whole():
    Path("disk").mkdir()
    mounted = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=512k tmpfs disk && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*mounted, "true"], capture_output=True, check=False).returncode:
        pytest.skip("a private file system cannot be mounted here")
    done = subprocess.run([*mounted, sys.executable, "-c", FULL_DISK], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert [line.split(". ")[0] for line in done.stdout.splitlines()] == [
        "True disk/out: the run cannot be started: No space left on device",
        "True disk/out: the results cannot be written: No space left on device",
        "20001",
    ]


@pytest.mark.slow
def test_two_processes_stop_together_and_resume_with_the_results_of_one(start, results, uninterrupted):
    write_inputs(Path("elsewhere"))
    first, second = ranks()
    leader = start(*ALL, "--out", "out", *first)
    follower = start(*ALL, "--out", "out", *second, folder="elsewhere", stall_after=0)
    await_stall(follower)
    follower.terminate()
    assert "process 1 ended: Stopped by SIGTERM" in leader.communicate(timeout=100)[1]
    assert (leader.returncode, follower.wait(100)) == (2, 128 + signal.SIGTERM)
    kept = len(list(Path("out/study/.jaxrel-unfinished").glob("*.npz")))

    first, second = ranks()
    leader = start(*ALL, "--out", "out", "--resume", *first)
    follower = start(*ALL, "--out", "out", "--resume", *second, folder="elsewhere")
    said = leader.communicate(timeout=300)[1]
    assert (leader.returncode, follower.wait(100)) == (0, 0), said
    assert "script.yaml: has no study, sweep or bootstrap to divide" in said
    assert sorted(os.listdir("elsewhere")) == sorted(FILES)
    assert results("out/study")["chunks"]["resumed"] == kept
    assert results("out/sweep")["chunks"]["elsewhere"] > 0
    for name, values in uninterrupted.items():
        found = results(f"out/{name}")["values"]
        assert list(found) == list(values)
        for key, value in values.items():
            np.testing.assert_allclose(np.array(found[key], float), np.array(value, float), rtol=1e-12)


@pytest.mark.slow
def test_processes_with_different_data_are_refused(start):
    write_inputs(Path("elsewhere"))
    Path("elsewhere/d.txt").write_text("3")
    first, second = ranks()
    for child in [start("script.yaml", *first), start("script.yaml", *second, folder="elsewhere")]:
        assert "differ in: the content of the file given as `files.data`" in child.communicate(timeout=100)[1]
        assert child.returncode == 2
    assert not Path("results").exists()


@pytest.mark.slow
def test_a_process_that_vanishes_does_not_hang_the_other(start):
    leader, follower = (start("script.yaml", "--set", "inputs.wait=600", *own, patience=10) for own in ranks())
    await_stall(leader)
    follower.kill()
    leader.communicate(timeout=100)
    assert leader.returncode != 0
    assert os.listdir("results/script/.jaxrel-unfinished") == ["run.json"]


@pytest.fixture
def asked(monkeypatch):
    """What JAX would be started with. Its detection of clusters must never run in a test."""
    calls = []

    def initialize(**options):
        calls.append(options)
        raise ValueError("coordinator_address should be defined.")

    monkeypatch.setattr(jax.distributed, "initialize", initialize)
    monkeypatch.setattr(_team.jax.config, "update", lambda name, value: None)
    return calls


def test_clusters_are_detected_only_when_nothing_is_given(command, asked):
    assert "give --coordinator, --processes and --rank" in command("run", "script.yaml", "--distributed").err
    command("run", "script.yaml", *(given := ranks()[0]))
    detected, by_hand = asked
    assert all("timeout" in name for name in detected)
    assert by_hand["cluster_detection_method"] == "deactivate"
    assert by_hand["coordinator_bind_address"] == by_hand["coordinator_address"] == given[2]


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--rank 0", "expected --distributed"),
        ("--distributed --rank 0", "--coordinator: missing"),
        ("--distributed --coordinator 127.0.0.1 --processes 2 --rank 0", "expected HOST:PORT"),
        ("--distributed --coordinator 127.0.0.1:PORT --processes 0 --rank 0", "expected 1 or more"),
        ("--distributed --coordinator 127.0.0.1:PORT --processes 2 --rank 2", "expected 0 to 1"),
        ("--distributed --coordinator 127.0.0.1:PORT --processes 2 --rank 0", "cannot listen"),
    ],
)
def test_bad_options(command, asked, options, said):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        done = command("run", "script.yaml", *options.replace("PORT", str(taken.getsockname()[1])).split())
    assert (done.status, said in done.err, asked) == (2, True, [])


def test_too_many_chunks_are_refused():
    with pytest.raises(InputError, match="chunk: expected at least 1,000"):
        run("study.yaml", overrides=["replicates=100000000"])
