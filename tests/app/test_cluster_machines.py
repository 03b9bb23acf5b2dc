"""File systems without locks or renames, Open MPI, and a JAX whose private client has changed: all by mocks."""

import errno
import os
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jax
import pytest

from jaxrel.app import InputError, run
from jaxrel.app._runs import _jax_client, _launch, _runner, _team

fcntl = pytest.importorskip("fcntl")

ROOT = Path(__file__).parents[2]
SCRIPT = """kind: script
code: |
  from jaxrel.app import Output
  def run():
      return Output(values={"x": 1})
"""


@pytest.fixture(autouse=True)
def _config(_empty_folder):
    Path("job.yaml").write_text(SCRIPT)


def failing(number):
    def call(*arguments, **options):
        raise OSError(number, os.strerror(number))

    return call


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.EINVAL])
def test_a_file_system_without_locks_takes_a_run(monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    assert run("job.yaml", out="out").values == {"x": 1}
    assert sorted(os.listdir("out")) == ["report.html", "results.json"]


@pytest.mark.parametrize("number", [errno.EWOULDBLOCK, errno.EACCES])
def test_a_lock_that_is_held_refuses_a_run(monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    with pytest.raises(InputError, match="another run is using this folder"):
        run("job.yaml", out="out")


@pytest.mark.parametrize("arguments", [("run", "job.yaml"), ("run", "job.yaml", "--resume"), ("fit", "lives.csv")])
@pytest.mark.parametrize("number", [errno.ENOSYS, errno.EPERM, errno.EXDEV])
def test_a_folder_without_renames_is_refused_before_any_work(command, monkeypatch, arguments, number):
    Path("lives.csv").write_text("hours\n1\n2\n")
    monkeypatch.setattr(Path, "replace", failing(number))
    monkeypatch.setattr(_runner, "execute", lambda *_: pytest.fail("work began"))
    done = command(*arguments, "--out", "bucket/out")
    assert done.status == 2
    assert re.search("cannot be renamed here.*Give --out a folder on a disk", done.err)
    assert not Path("bucket").exists()


def test_a_full_disk_is_not_taken_for_a_bucket(monkeypatch):
    monkeypatch.setattr(Path, "replace", failing(errno.ENOSPC))
    with pytest.raises(InputError, match="make room"):
        run("job.yaml", out="out")


@pytest.fixture
def mpirun(monkeypatch):
    """What Open MPI 5 tells the sixth process of eight, four to a host, where mpi4py is not installed."""
    for name in ("OMPI_MCA_orte_hnp_uri", "JAX_COORDINATOR_ADDRESS", "JAX_LOCAL_DEVICE_IDS"):
        monkeypatch.delenv(name, raising=False)
    for name, value in {"SIZE": "8", "RANK": "5", "LOCAL_RANK": "1"}.items():
        monkeypatch.setenv(f"OMPI_COMM_WORLD_{name}", value)
    monkeypatch.setattr(_launch, "find_spec", lambda name: None)


@pytest.mark.usefixtures("mpirun")
def test_open_mpi_5_needs_only_the_coordinator(monkeypatch):
    with pytest.raises(InputError, match=r"Add --coordinator HOST:7700.*or install mpi4py"):
        _launch.options(True, None, None, None)
    found = _launch.options(True, "127.0.0.1:7700", None, None)
    wanted = {"num_processes": 8, "process_id": 5, "local_device_ids": [1], "cluster_detection_method": "deactivate"}
    assert {key: found[key] for key in wanted} == wanted
    assert _launch.options(True, "127.0.0.1:7700", 2, 1)["process_id"] == 1
    assert _launch.options(False, None, None, None) is None
    monkeypatch.setenv("JAX_COORDINATOR_ADDRESS", "127.0.0.1:7700")
    assert _launch.options(True, None, None, None) == found
    monkeypatch.setenv("JAX_LOCAL_DEVICE_IDS", "2,3")
    assert "local_device_ids" not in _launch.options(True, None, None, None)


@pytest.mark.usefixtures("mpirun")
def test_jax_finds_the_others_through_mpi4py_or_open_mpi_4(monkeypatch):
    monkeypatch.setattr(_launch, "find_spec", lambda name: name == "mpi4py")
    assert _launch.options(True, None, None, None) == {"cluster_detection_method": "mpi4py"}
    monkeypatch.setenv("OMPI_MCA_orte_hnp_uri", "4096.0;tcp://127.0.0.1:7700")
    assert _launch.options(True, None, None, None) == {}


@pytest.mark.parametrize(
    ("module", "part", "starts"),
    [
        (SimpleNamespace(), "jax._src.distributed.global_state", 0),
        (SimpleNamespace(global_state=SimpleNamespace(client=None)), "global_state.process_id", 0),
        (SimpleNamespace(global_state=SimpleNamespace(client=1, process_id=1, num_processes=2)), "key_value_set", 1),
    ],
)
def test_a_change_in_jax_is_named(command, monkeypatch, module, part, starts):
    calls = []
    monkeypatch.setattr(jax.distributed, "initialize", lambda **options: calls.append(options))
    monkeypatch.setattr(_team.jax.config, "update", lambda name, value: None)
    monkeypatch.setattr(_jax_client, "import_module", lambda name: module)
    done = command("run", "job.yaml", "--distributed", "--coordinator", "127.0.0.1:7700", "--processes", 2, "--rank", 1)
    assert (done.status, len(calls)) == (2, starts)
    assert f"{part}, which JAX {jax.__version__} lacks" in done.err


def test_the_dockerfile_copies_what_the_package_is_built_from():
    text, project = (ROOT / "Dockerfile").read_text(), tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    copied = {name for line in re.findall(r"(?m)^COPY (.*) \S+$", text) for name in line.split()}
    assert copied == {"jaxrel", "pyproject.toml", project["readme"], *project["license-files"]}
    assert copied == set(re.findall(r"(?m)^!(.*)", (ROOT / ".dockerignore").read_text()))
    assert set(re.findall(r"CUDA=(\w+)", text)) <= project["optional-dependencies"].keys()
