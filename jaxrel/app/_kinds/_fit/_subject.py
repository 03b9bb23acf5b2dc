"""What `_fit_single` fits and reports. Here it is one law for all rows; `_fit_regression` lets it vary."""

from collections.abc import Callable
from typing import Any

from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data, last_ages
from jaxrel.app._kinds._fit._estimates import Estimates, Wanted
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Table
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, fit

Sections = list[tuple[str, dict[str, str]]]  # the heading of each table, and the label of each of its estimates


class Subject:
    """A family, fitted to a sample."""

    form = ""  # of the model, to follow the name of the family

    def __init__(self, config: FitConfig, data: Data) -> None:
        self.config, self.data = config, data
        self.observations: Any = data.sample
        self.summary = list(data.summary)

    def fit(self, family: type[Distribution]) -> FitResult:
        return fit(family, self.observations, fixed=self.config.fixed or None)

    def wanted(self) -> tuple[Wanted, list[str]]:
        """The lives and reliabilities to report, and their names."""
        return Wanted.of(self.config)

    def effects(self, best: FitResult) -> Estimates:
        """The ratios by which conditions change life."""
        return {}

    def functions(self) -> Callable[[Any], dict[str, Any]]:
        """Each quantity and effect as one function of a model, for the bootstrap."""
        functions = self.config.quantities.functions()
        return lambda law: {name: function(law) for name, function in functions.items()}

    def sections(self, family: str, best: FitResult, quantities: Estimates) -> Sections:
        labels = {name: words.parameter_label(family, name) for name in best.params}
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

    def record(self) -> dict[str, Any]:
        """The form of the model, for JSON."""
        return {}

    def figures(self, best: FitResult) -> dict[str, Any]:
        from jaxrel.plots import probability_plot

        return {"probability_plot": probability_plot(self.data.sample, best, level=self.config.level).figure}
