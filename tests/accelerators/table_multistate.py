"""Multi-state regression, with misread states."""

import numpy as np
from accelerators.inputs import chain, key, with_gradients

from jaxrel import markov, regression

ERRORS = [(0, 1, 0.1), (1, 0, 0.2)]
ROWS = {"unit": [1, 1, 1, 2, 2], "time": [0, 1, 2.5, 0, 1], "state": [0, 1, 2, 1, 0], "covariates": {"load": range(5)}}


def model(x, **options):
    return regression.MultiState(chain(x), {(0, 1): {"load": 0.2}}, **options)


def panel(**options):
    return markov.Panel.from_rows(chain(1.0), **ROWS, **options)


def scheme():
    return markov.PanelScheme(2, [0.0, 1.0], covariates={"load": np.arange(2.0)}, misread=True)


CASES = with_gradients({"MultiState": lambda x: model(x).log_likelihood(panel())}) | {
    "misread states": lambda x: model(x, misread=ERRORS).most_probable_path(panel(misread=True)),
    "simulated misreading": lambda x: scheme().sample(key(), model(x, misread=ERRORS)).count,
}
