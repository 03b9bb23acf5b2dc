"""`jaxrel check`. In float32 the CPU stands in for a device whose numbers differ from the reference."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import pytest

from jaxrel.app._check import _engines, _run
from jaxrel.app._check._engines import Engine
from jaxrel.app._errors import InputError


def row(report, name):
    return next(line for line in report.splitlines() if line.startswith(name))


@pytest.fixture
def check(monkeypatch, tmp_path):
    def run(engines, batches=(), *, float64=False):
        monkeypatch.setattr(_run, "ENGINES", engines)
        monkeypatch.setattr(_run, "BATCHES", {name: _engines.BATCHES[name] for name in batches})
        monkeypatch.setattr(_run, "_MEMBERS", 64)
        with jax.enable_x64(float64):
            return _run.run_check(tmp_path / "report.txt"), (tmp_path / "report.txt").read_text()

    return run


def test_each_kind_of_fault_is_named_and_stops_no_other(check, capsys):
    def unsupported(x):
        if x.dtype == jnp.float32:
            raise RuntimeError("no such\nkernel")
        return x

    status, report = check(
        {
            "cancels": Engine(lambda x: jnp.exp(1e-7 * x) - 1),
            "overflows": Engine(lambda x: jnp.exp(100 * x)),
            "raises": Engine(unsupported),
            "draws": Engine(lambda x: jax.random.uniform(jax.random.key(0), (100,), x.dtype).mean(), noise=0.5),
            "sound": Engine(jnp.sin),
        }
    )
    assert status == 1
    endings = {"cancels": "DIFFERS", "overflows": "NOT FINITE", "raises": "RAISED RuntimeError: no such kernel"}
    for name, ending in (endings | {"draws": "ok", "sound": "ok"}).items():
        assert row(report, name).endswith(ending)
    assert "FAILED: cancels; overflows; raises." in report
    assert capsys.readouterr().out.startswith(report)


def test_a_sound_device_passes_and_is_timed(check, tmp_path):
    status, report = check({"queue": _engines.ENGINES["queue"]}, ["chains of 12 states at 50 times"])
    assert status == 0
    assert f"jax {jax.__version__}" in report
    assert str(tmp_path) not in report
    *_, difference, here, on_cpu, verdict = row(report, "chains").split()
    assert 0 < float(difference) < 1e-4
    assert min(int(rate.replace(",", "")) for rate in (here, on_cpu)) > 0
    assert verdict == "ok"


@pytest.mark.cpu
def test_the_reference_is_not_compared_with_itself(check):
    status, report = check({"sound": Engine(jnp.sin)}, float64=True)
    assert (status, row(report, "sound").split()) == (0, ["sound", "-", "ok"])
    assert "nothing to compare with" in report


def test_only_an_earlier_report_is_replaced(check, tmp_path):
    check({})
    check({})
    (tmp_path / "report.txt").write_text("my notes\n")
    with pytest.raises(InputError, match="name another file with --out"):
        check({})
    assert (tmp_path / "report.txt").read_text() == "my notes\n"


@pytest.mark.slow
def test_the_whole_command(tmp_path):
    done = subprocess.run([sys.executable, "-m", "jaxrel", "check"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    report = (tmp_path / "jaxrel-check.txt").read_text()
    assert all(row(report, name).endswith("ok") for name in [*_engines.ENGINES, *_engines.BATCHES])
