"""An earlier release of jaxrel as a peer. It runs in a process of its own, since two versions cannot share one."""

import atexit
import functools
import io
import multiprocessing
import shutil
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

from experiments.benchmarks._contest import Run

COMMIT = "4ba7996"
EARLIER = f"jaxrel at {COMMIT}"


def earlier_peer(work: Callable[[], Run]) -> dict[str, Callable[[], Run]]:
    """`work` as the earlier release does it, or no peer in a copy without that history.

    The median of the rounds leaves out its compilation.
    """
    process = _process()
    return {EARLIER: lambda: process.submit(work).result()} if process else {}


@functools.cache
def _process() -> ProcessPoolExecutor | None:
    command = ["git", "-C", str(Path(__file__).parents[2]), "archive", "--format=zip", COMMIT, "jaxrel"]
    if not shutil.which("git") or (archive := subprocess.run(command, capture_output=True, check=False)).returncode:
        return None
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
    return ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), _import_from, (folder,))


def _import_from(folder: str) -> None:
    sys.path.insert(0, folder)
    import jaxrel

    if not Path(jaxrel.__file__).is_relative_to(folder):
        raise ImportError(f"The process of the earlier release imported {jaxrel.__file__}")
    jax.config.update("jax_enable_x64", True)
