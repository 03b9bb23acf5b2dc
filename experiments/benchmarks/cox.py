"""Cox fits with standard errors, by Efron's rule: one of 100,000 rows, and 10,000 small ones, with and without ties."""

import functools
import importlib.util
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

import jaxrel
from experiments.benchmarks._contest import Contest, Run, timed
from jaxrel.regression import CovariateSample, Cox

ROWS, COVARIATES = 100_000, 10
SAMPLES, UNITS, FEW_COVARIATES = 10_000, 100, 2
COXPH, KERNEL, LIFELINES = "R coxph", "R coxph.fit", "lifelines"


def simulated(shape: tuple[int, ...], covariates: int, *, tied: bool) -> np.ndarray:
    """Times, events and normal covariates. A third of the units are censored. Tied times are whole days."""
    random = np.random.default_rng(0)
    x = random.normal(size=(covariates, *shape))
    lives = random.exponential(100.0, shape) / np.exp(np.tensordot(np.linspace(0.5, 0.2, covariates), x, 1))
    ends = random.exponential(200.0, shape)
    times = np.minimum(lives, ends)
    return np.stack([np.ceil(times) if tied else times, lives <= ends, *x])


def answers(coefficients: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Hazard ratios, since a coefficient near 0 has no relative accuracy, then the errors."""
    return np.hstack([np.exp(coefficients), errors])


def with_jaxrel(data: np.ndarray) -> Run:
    """Like its peers, it starts from data in its own form."""
    columns = {f"x{index}": column for index, column in enumerate(data[2:])}
    sample = CovariateSample.from_sample(jaxrel.Sample.from_times(data[0], data[1]), columns)

    def work() -> np.ndarray:
        result = (jaxrel.fit_many if sample.batch_shape else jaxrel.fit)(Cox(list(columns)), sample)
        return answers(*(np.column_stack([*found.values()]) for found in (result.params, result.stderr)))

    return timed(work)


def with_r(data: np.ndarray) -> Run:
    """R times its own loop, so that starting it and passing data do not count."""
    data = data.reshape(len(data), -1, data.shape[-1])
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given"), Path(folder, "found")
        data.tofile(given)
        script = Path(__file__).with_name("cox_fits.R")
        subprocess.run(["Rscript", script, given, found, *map(str, data.shape)], check=True)
        wall, cpu, *numbers = np.fromfile(found)
    values, variances = np.reshape(numbers, (data.shape[1], 2, -1)).swapaxes(0, 1)
    return Run(wall / data.shape[1], cpu / data.shape[1], answers(values, np.sqrt(variances)))


def with_lifelines(data: np.ndarray) -> Run:
    import lifelines
    import pandas as pd

    frame = pd.DataFrame(data.T, columns=["time", "event", *(f"x{index}" for index in range(len(data) - 2))])

    def work() -> np.ndarray:
        model = lifelines.CoxPHFitter().fit(frame, "time", "event")
        return answers(model.params_.to_numpy(), model.standard_errors_.to_numpy())

    return timed(work)


def peers(names: list[str], data: np.ndarray) -> dict[str, Callable[[], Run]]:
    """Those that are installed."""
    found: dict[str, Callable[[], Run]] = {}
    for name in names:
        if importlib.util.find_spec("lifelines") if name == LIFELINES else shutil.which("Rscript"):
            found[name] = functools.partial(with_lifelines if name == LIFELINES else with_r, data)
        else:
            print(f"\n{name} is not installed, so it is left out")
    return found


def contests() -> Iterator[Contest]:
    for tied, times in ((False, "distinct times"), (True, "tied days")):
        data = simulated((ROWS,), COVARIATES, tied=tied)
        yield Contest(
            f"One Cox fit of {ROWS:,} rows and {COVARIATES} covariates, {times}",
            functools.partial(with_jaxrel, data),
            peers([COXPH, LIFELINES], data),
            reach={COXPH: 1, LIFELINES: 10},
            tolerance={COXPH: 1e-6, LIFELINES: 1e-4},  # its search stops sooner
        )
        data = simulated((SAMPLES, UNITS), FEW_COVARIATES, tied=tied)
        yield Contest(
            f"{SAMPLES:,} Cox fits of {UNITS} units and {FEW_COVARIATES} covariates, {times}, a fit",
            functools.partial(with_jaxrel, data),
            peers([KERNEL], data),
            reach={KERNEL: 20},
        )
