"""A multi-state regression: the cav panel of R's msm package, with the donor's age on each of seven rates."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from experiments.benchmarks._contest import Contest, MissingPeerError, Run, timed
from jaxrel import MarkovChain, fit
from jaxrel.markov import Panel
from jaxrel.regression import MultiState

MOVES = [(1, 2, 0.25), (1, 4, 0.25), (2, 1, 0.166), (2, 3, 0.166), (2, 4, 0.166), (3, 2, 0.25), (3, 4, 0.5)]
AGES = (-1.0, 1.0)  # at which the rates are compared
WARMING_FITS = 40  # the first few run in NumPy, until that has cost as much as compiling


def from_r(task: str) -> np.ndarray:
    has_msm = ["Rscript", "-e", "quit(status = !requireNamespace('msm', quietly = TRUE))"]
    if not shutil.which("Rscript") or subprocess.run(has_msm, check=False).returncode:
        raise MissingPeerError("it needs R and its msm package (Debian: r-base-core and r-cran-msm)")
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", Path(__file__).with_name("msm_fit.R"), task, Path(folder, "found")], check=True)
        return np.fromfile(Path(folder, "found"))


def with_msm() -> Run:
    """R times its own fit, so that starting it does not count."""
    wall, cpu, *answers = from_r("fit")
    return Run(wall, cpu, np.array([answers]))


def with_jaxrel(unit: np.ndarray, time: np.ndarray, state: np.ndarray, age: np.ndarray) -> Run:
    """From the columns to the estimates with their errors, as for msm."""

    def work() -> list[float]:
        chain = MarkovChain.from_transitions(MOVES, states=[1, 2, 3, 4], initial=1, up=[1, 2, 3])
        panel = Panel.from_rows(chain, unit=unit, time=time, state=state, exact=4, covariates={"age": age})
        result = fit(MultiState(chain, ["age"]), panel)
        return [float(result.loglik), *np.concatenate([result.model.at(age=age).rates for age in AGES])]

    return timed(work)


def contests() -> Iterator[Contest]:
    columns = from_r("data").reshape(4, -1)
    for _ in range(WARMING_FITS):
        with_jaxrel(*columns)
    yield Contest(
        f"The cav panel of {len(set(columns[0]))} patients, with a covariate on each of {len(MOVES)} rates",
        lambda: with_jaxrel(*columns),
        {"R msm": with_msm},
        reach={"R msm": 10},
        tolerance=5e-3,  # msm stops where its log-likelihood changes by 1e-8 of itself
    )
