"""Running the engines and the batches on two devices, and the report of it."""

import contextlib
import os
import platform
import statistics
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxrel
from jaxrel.app._check._engines import BATCHES, ENGINES, Engine
from jaxrel.app._errors import InputError
from jaxrel.app._output._terminal import paragraphs, say
from jaxrel.numerics.internal import PyTree

_HEADING = "jaxrel check"
_TOLERANCES = {"float64": 1e-7, "float32": 2e-3}
_MEMBERS = 2**17
_ROUNDS = 3
_MOST_THREADS = 8  # they compile side by side
_SETTINGS = ("XLA_FLAGS", "XLA_PYTHON_CLIENT_PREALLOCATE", "XLA_PYTHON_CLIENT_MEM_FRACTION", "JAX_PLATFORMS")


class _Side(NamedTuple):
    """Where a computation runs, and in which precision."""

    platform: str
    precision: str

    @contextlib.contextmanager
    def chosen(self) -> Iterator[None]:
        with jax.default_device(self.platform), jax.enable_x64(self.precision == "float64"):
            yield


_REFERENCE = _Side("cpu", "float64")


class _Found(NamedTuple):
    numbers: np.ndarray
    seconds: float = 0.0


def run_check(out: Path) -> int:
    """Print the report as it grows, keep it in `out` in case the process dies, and give the exit status."""
    tested = _Side(jax.default_backend(), str(jax.dtypes.canonicalize_dtype(float)))
    sides, began, faults = list(dict.fromkeys([tested, _REFERENCE])), time.perf_counter(), []
    tolerance = _TOLERANCES[tested.precision]
    with _report(out) as write, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        write(*_preamble(tested, tolerance), "", f"{'engine':34}{'difference':>12}")

        def judge(name: str, runs: list[Callable[[], _Found]], allowed: float, members: int = 0) -> None:
            cells, fault = _verdict(runs, allowed, members)
            write(f"{name:34}{cells}  {fault or 'ok'}")
            faults.extend([name] if fault else [])

        pool = ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1))
        try:
            started: dict[str, list[Future[_Found]]] = {
                name: [pool.submit(_computed, engine, side) for side in sides] for name, engine in ENGINES.items()
            }
            for name, futures in started.items():
                judge(name, [future.result for future in futures], max(tolerance, ENGINES[name].noise))
        finally:
            pool.shutdown(cancel_futures=True)

        title = f"a batch of {_MEMBERS:,}"
        write("", f"{title:34}{'difference':>12}{'a second':>14}{'on the CPU':>14}")
        for name, prepare in BATCHES.items():
            judge(name, [lambda s=side, p=prepare: _timed(p, s) for side in sides], tolerance, _MEMBERS)  # type: ignore[misc]
        ending = f"FAILED: {'; '.join(faults)}." if faults else "Everything passed."
        write("", paragraphs([f"{ending} The check took {time.perf_counter() - began:.0f} s."]))
    say(f"The report is in {out}." + " Please attach it to a bug report." * bool(faults))
    return int(bool(faults))


@contextlib.contextmanager
def _report(out: Path) -> Iterator[Callable[..., None]]:
    if out.is_file():
        with out.open(errors="replace") as old:
            if old.readline(100).strip() not in (_HEADING, ""):
                raise InputError(f"{out} exists, and is no report of an earlier check: name another file with --out")
    with out.open("w", encoding="utf-8") as file:

        def write(*lines: str) -> None:
            print(*lines, sep="\n", file=file, flush=True)
            say("\n".join(lines))

        yield write


def _preamble(tested: _Side, tolerance: float) -> list[str]:
    """What a bug report needs. It names no machine, user or folder."""
    devices = jax.local_devices()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("jax", "jaxlib", "equinox", "optax", "numpy"))
    runtime = " ".join(devices[0].client.platform_version.split())
    purpose = f"Each difference is the largest relative one from float64 on the CPU, and may reach {tolerance:g}, or "
    purpose += "more where numbers are drawn at random."
    if tested == _REFERENCE:
        purpose = "The device is the CPU in float64, so there is nothing to compare with: an engine passes if it runs "
        purpose += "and gives finite numbers."
    return [
        _HEADING,
        f"jaxrel {jaxrel.__version__}, {libraries}",
        f"Python {platform.python_version()} on {platform.system()} {platform.machine()}, {os.cpu_count()} cores",
        f"{len(devices)} x {devices[0].device_kind} ({runtime}), {tested.precision}",
        *(f"{name}={os.environ[name]}" for name in _SETTINGS if name in os.environ),
        "",
        paragraphs([purpose]),
    ]


def _flat(tree: PyTree) -> np.ndarray:
    return np.concatenate([np.asarray(leaf, float).ravel() for leaf in jax.tree.leaves(tree)])


def _computed(engine: Engine, side: _Side) -> _Found:
    with side.chosen():
        return _Found(_flat(jax.jit(engine.compute)(np.ones((), side.precision))))


def _timed(prepare: Callable[[int], Callable[[], PyTree]], side: _Side) -> _Found:
    """The median of a few rounds after the one that compiles."""
    with side.chosen():
        work, seconds = prepare(_MEMBERS), []
        numbers = _flat(work())
        for _ in range(_ROUNDS):
            began = time.perf_counter()
            jax.block_until_ready(work())
            seconds.append(time.perf_counter() - began)
    return _Found(numbers, statistics.median(seconds))


def _verdict(runs: list[Callable[[], _Found]], allowed: float, members: int) -> tuple[str, str]:
    """The cells of a row, and its fault if it has one. The last run is the reference."""
    found = []
    for run in runs:
        try:
            found.append(run())
        except Exception as error:  # one engine's fault is a finding, and stops no other
            cause = f"{type(error).__name__}: {' '.join(str(error).split()):.300}"
            return f"{'-':>12}", f"RAISED{' on the CPU' * len(found)} {cause}"
    tested, reference = found[0].numbers, found[-1].numbers
    if not (np.isfinite(tested).all() and np.isfinite(reference).all()):
        return f"{'-':>12}", "NOT FINITE"
    difference = np.max(np.abs(tested - reference) / np.where(reference == 0, 1, np.abs(reference)))
    cells = f"{difference:12.0e}" if len(found) > 1 else f"{'-':>12}"
    cells += "".join(f"{float(f'{members / one.seconds:.2g}'):14,.0f}" for one in found if members)
    return cells, "" if difference <= allowed else "DIFFERS"
