"""The cache, the device and the precision of a command."""

import json
import os
import subprocess
import sys

import jax
import pytest

from jaxrel.app._cli import _start_up

SHOW_IMPORTS = """
import atexit, sys
from jaxrel.__main__ import main
heavy = {"pandas", "matplotlib", "scipy.special", "diffrax", "blackjax", "jaxrel.markov", "jaxrel.regression"}
atexit.register(lambda: print(*heavy & set(sys.modules), end="", file=sys.stderr))
main()
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "lives.csv").write_text("time,event\n100,1\n250,1\n400,0\n")
    return "lives.csv"


@pytest.fixture
def settings(monkeypatch, tmp_path):
    """JAX's settings as a new process has them, in a stand-in that leaves this process alone."""

    class Settings:
        def __init__(self):
            self.jax_enable_compilation_cache, self.jax_compilation_cache_dir, self.jax_platforms = True, None, None
            self.values = vars(self)

        def update(self, name, value):
            setattr(self, name, value)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with monkeypatch.context() as patch:
        patch.setattr(jax, "config", Settings())
        yield jax.config


@pytest.mark.slow
def test_a_private_cache_is_kept_and_recovers_from_damage(tmp_path, table):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    folder = tmp_path / ".cache" / "jaxrel" / "compiled"

    def fit():
        done = subprocess.run(
            [sys.executable, "-c", SHOW_IMPORTS, "fit", table, "--dist", "exponential", "--json", "--device", "cpu"],
            env=environment | {"HOME": str(tmp_path), "XDG_CACHE_HOME": "", "JAXREL_ALWAYS_COMPILE": "1"},
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "3 rows: 2 failures and 1 suspension")
        assert json.loads(done.stdout)["fits"][0]["params"]["scale"] == pytest.approx(375, rel=1e-9)
        return {entry: entry.stat().st_mtime_ns for entry in folder.iterdir()}

    entries = fit()
    assert folder.stat().st_mode & 0o777 == 0o700
    largest = max(entries, key=lambda entry: entry.stat().st_size)
    largest.write_bytes(largest.read_bytes()[:100])
    assert fit() == {entry: written for entry, written in entries.items() if entry != largest}


@pytest.mark.parametrize("obstacle", ["a file", "open to others", "switched off", "the user's folder"])
def test_the_cache_gives_way(obstacle, settings, tmp_path):
    if obstacle == "a file":
        (tmp_path / "jaxrel").touch()
    elif obstacle == "open to others":
        (tmp_path / "jaxrel").mkdir()
        (tmp_path / "jaxrel").chmod(0o777)
    settings.jax_enable_compilation_cache = obstacle != "switched off"
    settings.jax_compilation_cache_dir = chosen = "mine" if obstacle == "the user's folder" else None
    with _start_up.cache_kept():
        assert settings.jax_compilation_cache_dir == chosen
    assert not (tmp_path / "jaxrel" / "compiled").exists()


def test_the_longest_idle_entries_go_first(settings, tmp_path, monkeypatch):
    monkeypatch.setattr(_start_up, "MAX_CACHE_BYTES", 250)
    folder = tmp_path / "jaxrel" / "compiled"
    with _start_up.cache_kept():
        for name, read, written in (("a", 50, 10), ("b", 20, 20), ("c", 30, 30), ("d", 40, 40)):
            (folder / f"{name}-cache").write_bytes(bytes(100))
            os.utime(folder / f"{name}-cache", (read, written))
    assert sorted(entry.name for entry in folder.iterdir()) == ["a-cache", "d-cache"]


@pytest.mark.parametrize("device", ["gpu", "tpu"])
@pytest.mark.parametrize("verb", ["fit", "run"])
def test_an_absent_device_is_an_error(verb, device, command, table, monkeypatch):
    monkeypatch.setattr(_start_up, "_installed", lambda device: [])
    done = command(verb, table, "--device", device)
    assert (done.status, done.out) == (2, "")
    assert f"--device {device}: JAX has no {device.upper()} support" in done.err


@pytest.mark.slow
def test_an_installed_plugin_without_hardware_is_an_error(tmp_path, table):
    if _start_up._installed(_start_up.Device.GPU):
        pytest.skip("a real plugin is installed")
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins" / "xla_cuda13.py").write_text("def initialize(): pass")
    arguments = [sys.executable, "-c", SHOW_IMPORTS, "fit", table, "--device", "gpu"]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.startswith("error: --device gpu: JAX ")
    assert "support installed" not in done.stderr


def test_a_tpu_needs_float32_to_be_asked_for(settings, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    with pytest.raises(_start_up.InputError, match="pass --float32"):
        _start_up.start(None, float32=False)
    _start_up.start(_start_up.Device.TPU, float32=True)
    assert settings.jax_enable_x64 is False


def test_the_users_compiler_flags_stand(settings, monkeypatch):
    settings.jax_platforms = "cpu"
    monkeypatch.setenv("XLA_FLAGS", "")
    _start_up.compile_quickly()
    assert os.environ["XLA_FLAGS"] == ""
    monkeypatch.delenv("XLA_FLAGS")
    _start_up.compile_quickly()
    assert "optimization_level=0" in os.environ["XLA_FLAGS"]


def test_float32_is_recorded_with_the_results(command, results, tmp_path):
    (tmp_path / "unit.yaml").write_text(
        "{kind: markov, initial: up, up: [up], transitions: [[up, down, 0.01], [down, up, 1]]}"
    )
    try:
        assert command("run", "unit.yaml", "--out", "unit", "--float32").status == 0
    finally:
        jax.config.update("jax_enable_x64", True)
    found = results("unit")
    assert found["precision"] == "float32"
    assert found["command"].endswith("--float32")
    assert found["values"]["mttf"] == pytest.approx(100, rel=1e-6)
