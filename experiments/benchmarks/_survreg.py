"""R's `survreg.fit` as a peer."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from experiments.benchmarks._contest import MissingPeerError, Run

SURVREG = "R survreg.fit"
_SAMPLES = 4000  # it fits only the first


def with_survreg(standard: str, *columns: np.ndarray) -> Run:
    """Fit times, events and any covariates. R times its own loop, so that starting it and passing data do not count.

    Each row of answers is jaxrel's parameters of the same model, then their standard errors.
    """
    if not shutil.which("Rscript"):
        raise MissingPeerError("it needs R and its survival package (Debian: r-base-core and r-cran-survival)")
    data = np.stack([np.atleast_2d(column)[:_SAMPLES] for column in columns])
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "given"), Path(folder, "found")
        data.tofile(given)
        script = Path(__file__).with_name("survreg_fits.R")
        subprocess.run(["Rscript", script, given, found, *map(str, data.shape), standard], check=True)
        wall, cpu, *numbers = np.fromfile(found)
    values, variances = np.reshape(numbers, (-1, 2, len(columns))).transpose(1, 2, 0)
    (*location, log_spread), (*errors, error) = values, np.sqrt(variances)
    if len(columns) == 2 and standard != "gaussian":
        location, errors = [np.exp(location[0])], [np.exp(location[0]) * errors[0]]
    if standard == "gaussian":
        answers = [*location, np.exp(log_spread), *errors, np.exp(log_spread) * error]
    else:
        answers = [np.exp(-log_spread), *location, np.exp(-log_spread) * error, *errors]
    return Run(wall / data.shape[1], cpu / data.shape[1], np.column_stack(answers))
