"""What is fitted to one sample, and the hooks by which a model with conditions changes what is reported."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

from jaxrel.app._errors import counted
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages
from jaxrel.app._kinds._fit._estimates import (
    Estimates,
    Wanted,
)
from jaxrel.app._kinds._fit._further import _judging
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Figures, Record, Table
from jaxrel.data import Observations
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, chi_square_test, fit
from jaxrel.inference.internal import by_element, law_in_words, parameter_in_words
from jaxrel.numerics.internal import PyTree

Sections = list[tuple[str, dict[str, str]]]  # the heading of each table, and the label of each of its estimates


class Subject:
    """A family, fitted to a sample: one law for all rows. `_regression` lets the law vary."""

    form = ""  # of the model, to follow the name of the family
    likelihood = "log-likelihood"

    def __init__(self, config: FitConfig, data: Data) -> None:
        self.config, self.data = config, data
        self.observations: Observations = data.sample
        self.summary = list(data.summary)
        self.use: dict[str, np.ndarray] = {}  # the terms of the conditions of service
        self.take_clusters()

    def take_clusters(self) -> None:
        config = self.config
        self.clusters = None if config.cluster is None else self.data.covariates[config.cluster]
        if self.clusters is not None:
            number = counted(len(set(self.clusters.tolist())), "cluster")
            self.summary.append(f"Errors and intervals are robust to dependence within {config.cluster!r}: {number}")

    def models(self) -> dict[str, PyTree]:
        """What `fit` is given, by name."""
        return self.config.models()

    def fit(self, family: type[Distribution]) -> FitResult:
        return fit(family, self.observations, fixed=self.config.held() or None)

    def wanted(self) -> tuple[Wanted, list[str]]:
        """The lives and reliabilities to report, and their names."""
        return Wanted.of(self.config)

    def predictions(self, best: FitResult) -> Estimates:
        """Lives and reliabilities that are no function of the parameters alone."""
        return {}

    def checks(self, family: str, best: FitResult) -> Part:
        """How well the best fit suits the data."""
        return _judging.of_fit(family, partial(chi_square_test, best), self.data.unit)

    def model_name(self, best: FitResult) -> str:
        return law_in_words(best.model)

    def answer(self, premise: str, quantities: Estimates, effects: Estimates) -> str:
        return words.answer(self.config, premise, quantities, self.data.unit)

    def effects(self, best: FitResult) -> Estimates:
        """The ratios by which conditions change life."""
        return {}

    def functions(self) -> Callable[[PyTree], dict[str, jax.Array]]:
        """Each quantity and effect as one function of a model, for the bootstrap."""
        functions = self.config.quantities.functions()
        return lambda law: {name: function(law) for name, function in functions.items()}

    def signature(self) -> object:
        """All that `functions` depends on, but for the numbers in `use`."""
        return self.config.quantities

    def sections(self, family: str, best: FitResult, quantities: Estimates) -> Sections:
        labels = {name: parameter_in_words(best.model, name) for name in by_element(best.params)}
        return [("", labels | {name: words.quantity_label(name) for name in quantities})]

    def remarks(self, best: FitResult) -> list[str]:
        """What a reader must know to use the estimates."""
        return []

    def reach(self, best: FitResult) -> tuple[float, str]:
        """The greatest age that the data tell of, and the same in words."""
        last = last_ages(self.data.sample).max()
        return last, f"{last:.6g}"

    def tables(self, effects: Estimates) -> dict[str, Table]:
        return {}

    def record(self) -> Record:
        """The form of the model, for JSON."""
        return {} if self.clusters is None else {"cluster": self.config.cluster}

    def figures(self, best: FitResult, estimates: Estimates, labels: dict[str, str]) -> Figures:
        from jaxrel.app._kinds._fit._figures import probability_figure

        return {
            "probability_plot": probability_figure(self.config, self.data, self.data.sample, best, estimates, labels)
        }
