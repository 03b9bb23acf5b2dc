"""Time `fit_many` beside R's survreg.fit and SurPyval, and check that the three agree.

Usage: python experiments/benchmarks/weibull_fits.py
Needs the `bench` extra, and R with its survival package (Debian: r-base-core and r-cran-survival).
"""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np
import surpyval

from jaxrel import Sample, Weibull, fit_many

SAMPLES, UNITS, ROUNDS = 10_000, 100, 5
SURPYVAL_SAMPLES = 100  # it takes milliseconds a fit, so it gets the first few
SHAPE, SCALE = 1.7, 100.0


class Run(NamedTuple):
    """Seconds a fit, and a row for each fit: shape, scale and their standard errors."""

    wall: float
    cpu: float
    answers: np.ndarray


def timed(work: Callable[[], np.ndarray]) -> Run:
    wall, cpu = time.perf_counter(), time.process_time()
    answers = work()
    return Run((time.perf_counter() - wall) / len(answers), (time.process_time() - cpu) / len(answers), answers)


def with_jaxrel(times: np.ndarray, failed: np.ndarray) -> Run:
    def work() -> np.ndarray:
        results = fit_many(Weibull, Sample.from_times(times, failed))
        return np.column_stack([*results.params.values(), *results.stderr.values()])

    return timed(work)


def with_survreg(times: np.ndarray, failed: np.ndarray) -> Run:
    """R times its own loop, so that starting it and passing the data do not count."""
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given"), Path(folder, "found")
        np.stack([times, failed]).tofile(given)
        script = Path(__file__).with_name("survreg_fits.R")
        subprocess.run(["Rscript", script, given, found, *map(str, times.shape)], check=True)
        wall, cpu, *answers = np.fromfile(found)
    return Run(wall / len(times), cpu / len(times), np.reshape(answers, (-1, 4)))


def with_surpyval(times: np.ndarray, failed: np.ndarray) -> Run:
    def one(index: int) -> np.ndarray:
        model = surpyval.Weibull.fit(times[index], c=1 - failed[index])
        return np.concatenate([model.params[::-1], np.sqrt(np.diag(model.hess_inv))[::-1]])

    return timed(lambda: np.array([one(index) for index in range(SURPYVAL_SAMPLES)]))


def main() -> None:
    if not shutil.which("Rscript"):
        sys.exit("This benchmark needs R and its survival package (Debian: r-base-core and r-cran-survival).")
    jax.config.update("jax_enable_x64", True)
    lives = SCALE * np.random.default_rng(0).weibull(SHAPE, (SAMPLES, UNITS))
    end = SCALE * np.log(3) ** (1 / SHAPE)  # a third of the units outlive it
    data = np.minimum(lives, end), (lives <= end).astype(int)

    first = with_jaxrel(*data)
    peers = {"jaxrel": with_jaxrel, "R survreg.fit": with_survreg, "SurPyval": with_surpyval}
    rounds = [{name: peer(*data) for name, peer in peers.items()} for _ in range(ROUNDS)]
    wall = {name: statistics.median(runs[name].wall for runs in rounds) for name in peers}

    print(f"{SAMPLES:,} Weibull fits of {UNITS} units on {jax.devices()[0].device_kind}, median of {ROUNDS} rounds")
    print(f"{'':14}{'wall us/fit':>12}{'CPU us/fit':>12}{'time / jaxrel':>15}{'largest difference':>20}")
    agree = True
    for name in peers:
        answers = rounds[-1][name].answers
        difference = np.max(np.abs(answers / first.answers[: len(answers)] - 1))
        agree &= bool(difference < 1e-4)
        cpu = statistics.median(runs[name].cpu for runs in rounds)
        ratio = wall[name] / wall["jaxrel"]
        print(f"{name:14}{wall[name] * 1e6:12.1f}{cpu * 1e6:12.1f}{ratio:15.1f}{difference:20.1e}")
    print(f"jaxrel compiled once, in {(first.wall - wall['jaxrel']) * SAMPLES:.1f} s")
    if not agree:
        sys.exit("The answers differ.")


if __name__ == "__main__":
    main()
