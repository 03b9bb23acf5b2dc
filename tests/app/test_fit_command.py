"""`jaxrel fit` on one sample: what it prints, its flags, and how it ends."""

import contextlib
import io
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from jaxrel import plots
from jaxrel.app._cli import _fit_command
from jaxrel.app._kinds._fit import _single as _fit_single
from jaxrel.app._kinds._fit._compute import FitConfig
from jaxrel.app._output import _terminal
from jaxrel.app._tables._options import TableOptions

TIMES = np.array([160.0, 410.0, 530.0, 940.0, 1300.0, 2100.0, 2500.0, 2500.0])
EVENTS = np.array([1, 1, 1, 1, 1, 1, 0, 0])
TABLE = "time,event\n" + "".join(f"{time},{event}\n" for time, event in zip(TIMES, EVENTS, strict=True))
SCALE = TIMES.sum() / 6
JAXREL = [sys.executable, "-m", "jaxrel"]


@pytest.fixture(autouse=True)
def _table(_empty_folder):
    Path("pumps.csv").write_text(TABLE)


def row(text, label):
    (line,) = (line for line in text.splitlines() if line.startswith(f"{label}  "))
    return [float(cell) for cell in line.removeprefix(label).split()]


def test_the_best_family_is_laid_out_for_an_engineer(command):
    done = command("fit", "--at", 500, 6000, "pumps.csv", "--dist", "weibull")
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(TIMES, EVENTS == 0), floc=0)
    law = stats.weibull_min(shape, scale=scale)
    expected = {"shape (beta)": shape, "scale (eta)": scale, "B10 life": law.ppf(0.1), "mean life": law.mean()}
    for label, value in (expected | {"reliability at 500": law.sf(500), "reliability at 6000": law.sf(6000)}).items():
        estimate, lower, upper, _ = row(done.out, label)
        assert lower < estimate < upper
        assert estimate == pytest.approx(value, rel=1e-4)
    assert max(map(len, done.out.splitlines())) <= 80
    assert "6 failures" in done.out
    assert done.err.startswith(
        "warning: reliability at 6000 is an extrapolation far beyond the data, which end at 2500"
    )


def test_a_close_ranking_is_called_so(command):
    done = command("fit", "pumps.csv", "--dist", "weibull", "exponential")
    assert "Too close to call: weibull is within 2 of exponential" in done.out
    assert (done.status, done.err) == (0, "")
    Path("worn.csv").write_text("time,event\n98,1\n99,1\n100,1\n101,1\n103,1\n104,0\n")
    assert json.loads(command("fit", "worn.csv", "--dist", "weibull", "exponential", "--json").out)["close"] == []


def test_json_from_standard_input_has_the_closed_form_and_what_was_read(command, monkeypatch):
    monkeypatch.setattr(_fit_command, "SMALL_TABLE_BYTES", 20)  # so that the table outlasts the first look at it
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(TABLE.encode())))
    done = command("fit", "--dist", "exponential", "-", "--json", "--level", 0.8, "--at", 0, 500, 90_000)
    answer, reach = json.loads(done.out), np.exp(stats.norm.ppf(0.9) / 6**0.5)
    for name, value in {"mean": SCALE, "B10": -SCALE * np.log(0.9)}.items():
        expected = {"value": value, "stderr": value / 6**0.5, "lower": value / reach, "upper": value * reach}
        assert answer["quantities"][name] == pytest.approx(expected, rel=1e-7)
    assert answer["quantities"]["reliability(0)"] == {"value": 1, "stderr": 0, "lower": 1, "upper": 1}
    for age in (500, 90_000):  # the log cumulative hazard has the standard error of the log scale
        hazard, found = age / SCALE, answer["quantities"][f"reliability({age})"]
        expected = np.exp(-hazard * np.array([1, 1, reach, 1 / reach])) * [1, hazard / 6**0.5, 1, 1]
        np.testing.assert_allclose(list(found.values()), expected, rtol=1e-6)
    assert answer["read"]["columns"] == {"time": "time", "event": "event"}
    assert [answer["read"][name] for name in ("units", "failures", "suspensions")] == [8, 6, 2]
    assert "6 failures" in done.err


def test_the_recorded_command_repeats_the_run(command, results, monkeypatch):
    monkeypatch.setattr(plots, "probability_plot", lambda *_, **__: plots.figure()[1])  # it is slow to compile
    lines = [f"{time:.1f};{'-x' if event else 'in use'}" for time, event in zip(TIMES, EVENTS, strict=True)]
    Path("my pumps.csv").write_text("run h;how\n" + "\n".join(lines).replace(".", ","))
    flags = ["--time", "run h", "--event", "how", "--failed", "-x", "--suspended", "in use", "--decimal", "comma"]
    flags += ["--header-row", 1, "--dist", "exponential", "--at", 0, 500, "--level", 0.8]
    assert command("fit", "my pumps.csv", *flags, "--out", "first").status == 0
    first = results("first")
    assert command(*shlex.split(first["command"])[1:], "--out", "second").status == 0
    assert [results("second")[key] for key in ("values", "config")] == [first["values"], first["config"]]
    assert first["values"]["exponential.scale"] == pytest.approx(SCALE)
    assert (first["read"]["columns"]["time"], first["values"]["suspensions"]) == ("run h", 2)


def test_every_table_option_is_a_flag_and_a_key(command):
    shown = command("fit", "--help").out
    for key in TableOptions.model_fields:
        assert f"--{key.replace('_', '-')} " in shown
        assert key in FitConfig.model_fields


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("--at 1 2e3 pumps.csv", "--at 1 --at 2e3 pumps.csv"),
        ("--at=1 -2 absent.csv --json", "--at=1 --at -2 absent.csv --json"),
        ("--failed F pumps.csv X", "--failed F pumps.csv --failed X"),
        ("other.csv --ignore a pumps.csv", "other.csv --ignore a --ignore pumps.csv"),
        ("--dist weibull gamma --by site -", "--dist weibull --dist gamma --by site -"),
        ("--dist weibull gamma", "--dist weibull --dist gamma"),
        ("--at 1 2 -- -a.csv", "--at 1 --at 2 -- -a.csv"),
    ],
)
def test_one_flag_takes_several_values(typed, meant):
    assert _fit_command.spread(["fit", *typed.split()]) == ["fit", *meant.split()]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (".", "is a folder"),
        ("pump.csv", "no such file (did you mean pumps.csv?)"),
        ("pumps.csv/x", "cannot be read"),
        ("pumps.csv --level 95", "--level 95: expected a number between 0 and 1"),
        ("pumps.csv --at 100,200", "--at 100,200: expected ages"),
        ("pumps.csv --at 5 -1", "--at -1: expected ages"),
        ("pumps.csv --at nan", "--at nan: expected ages"),
        ("pumps.csv --dist weibul", "--dist: unknown family 'weibul' (did you mean 'weibull'?)"),
        ("pumps.csv --header-row first", "--header-row: expected"),
        ("pumps.csv --by site", "site"),
        ("pumps.csv --out pumps.csv/results", "choose another with --out"),
        ("pumps.csv --levl 0.9", "--level"),
    ],
)
def test_a_mistake_gets_a_message(arguments, said, command):
    done = command("fit", *arguments.split())
    assert (done.status, done.out) == (2, "")
    assert said in done.err
    assert "Traceback" not in done.err


def test_an_internal_fault_says_that_it_is_one(command, monkeypatch):
    monkeypatch.setattr(_fit_single, "analyse", lambda *_: 1 / 0)
    monkeypatch.delenv("JAXREL_TRACEBACK", raising=False)
    done = command("fit", "pumps.csv")
    assert done.status == 70
    assert done.err.startswith("internal error: ZeroDivisionError")
    assert "Traceback" not in done.err
    monkeypatch.setenv("JAXREL_TRACEBACK", "1")
    assert "Traceback" in command("fit", "pumps.csv").err


@pytest.mark.parametrize("code", ["def main():\n    return 1 / 0\n", "\ndef main(:\n"])
def test_a_fault_in_a_script_is_the_scripts(code, command):
    Path("mine.py").write_text(code)
    Path("mine.yaml").write_text("{kind: script, script: mine.py, function: main}")
    done = command("run", "mine.yaml")
    assert done.status == 2
    assert "mine.py, line 2" in done.err


@pytest.mark.slow
def test_a_closed_pipe_is_no_error_and_progress_shows_on_a_terminal():
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    unread, pipe = os.pipe()
    os.close(unread)
    Path("sites.csv").write_text("site,time\na,1\na,2\nb,3\n")
    arguments = [*JAXREL, "fit", "sites.csv", "--by", "site", "--dist", "exponential"]
    with subprocess.Popen(arguments, stdout=pipe, stderr=terminal, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(pipe)
        os.close(terminal)
        shown = b""
        with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):
            while piece := reader.read(4096):
                shown += piece
    assert process.returncode == 0
    assert b"Fitting exponential" in shown
    assert b"rror" not in shown


def test_ctrl_c_ends_the_command_quietly(command, monkeypatch):
    monkeypatch.setattr(_fit_single, "analyse", lambda *_: signal.raise_signal(signal.SIGINT))
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        done = command("fit", "pumps.csv", "--out", "results")
    finally:
        signal.signal(signal.SIGINT, usual)
    assert (done.status, done.out, done.err) == (130, "", "Stopped by SIGINT.\n")
    assert not Path("results").exists()


def test_labels_neither_steer_the_terminal_nor_break_its_columns():
    shown = _terminal.aligned(["group", "n"], [["\x1b[2J", 1], ["泵站", 22]])
    assert shown.splitlines() == ["group     n", "\\x1b[2J   1", "泵站     22"]
