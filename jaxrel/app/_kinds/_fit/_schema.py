"""The keys of a `fit` config."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidatorFunctionWrapHandler, WrapValidator, model_validator

from jaxrel.app._config._schema import Config, File, Number, Probability, Text, Whole, listed
from jaxrel.app._errors import unknown
from jaxrel.app._kinds._fit._condition_keys import ConditionKeys
from jaxrel.app._kinds._laws import Family, Quantities, check_parameters
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.data import dataset_names
from jaxrel.distributions import Distribution, families

STANDARD_INPUT = Path("-")
COMMON = ("weibull", "lognormal", "loglogistic", "gamma", "exponential", "normal")
_USUAL_QUANTITIES = {"b_lives": [10], "mean": True, "reliability": []}


def _file_or_input(value: Any, as_file: ValidatorFunctionWrapHandler) -> Path:
    return STANDARD_INPUT if value == "-" else as_file(value)


class FitConfig(ConditionKeys, TableOptions, Config):
    """Data, the families to fit, and what to report of the best."""

    data: Annotated[File, WrapValidator(_file_or_input)] | None = None
    """A table of lifetimes, relative to the config, or "-" for standard input. Required unless `dataset` is given."""
    dataset: str | None = None
    """The name of a bundled data set, such as `voltage_endurance`, in place of `data`."""
    by: Text | None = None
    """The column whose labels split the rows into groups, each fitted apart."""
    dist: Annotated[list[Family], Field(min_length=1), BeforeValidator(listed)] = Field(default=list(COMMON))
    """The families to fit, each as the name of its class in lower case."""
    fixed: dict[str, Number] = Field(default_factory=dict)
    """Parameters to hold at these values, such as `{shape: 2}`. Every family in `dist` must have them."""
    criterion: Literal["aic", "aicc", "bic"] = "aic"
    """The information criterion that ranks the families."""
    quantities: Quantities = Field(default_factory=lambda: Quantities.model_validate(_USUAL_QUANTITIES))
    """What to report of the best family. Default: B10 and the mean."""
    level: Probability = 0.95
    """The level of the two-sided intervals."""
    bootstrap: Annotated[Whole, Field(ge=0, le=10**7)] = 0
    """The number of refits of the best family, at least 100, or 0 for none. Not with `by` or a bare `cause`."""
    plot: bool = True
    """Whether to draw the probability plot, the life-stress and residual plots, or those of the groups or modes."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.data is None) == (self.dataset is None):
            raise ValueError("data: expected either `data`, the path of a table, or `dataset`, a bundled one")
        if self.dataset is not None:
            if self.dataset not in dataset_names():
                raise ValueError(f"dataset: {unknown('data set', self.dataset, dataset_names())}")
            for key in [*self.table_options(), *["by"] * (self.by is not None)]:
                if key != "ignore":
                    raise ValueError(f"{key}: expected only with `data`, since a bundled data set has no columns")
        if 0 < self.bootstrap < 100:
            raise ValueError(f"bootstrap: expected 0, or at least 100 refits, got {self.bootstrap}")
        if self.bootstrap and self.by is not None:
            raise ValueError("bootstrap: expected 0 with `by`; to bootstrap a group, fit it alone")
        others = {"by": self.by is not None, "bootstrap": self.bootstrap, "covariates or stresses": self.conditions()}
        if self.cause is not None and not self.mode and (other := next(filter(others.get, others), None)):
            raise ValueError(
                f"cause: the modes are not combined with {other.replace('by', 'groups')}; fit one at a time, with the "
                f"others suspended, by adding {setting('mode', 'MODE')}"
            )
        for family in self.dist if self.fixed else ():
            check_parameters("fixed", family, self.fixed)
            if len(self.fixed) == len(families()[family].parameter_names()):
                raise ValueError(f"fixed: expected at least one parameter of {family} to stay free")
        return self

    @model_validator(mode="after")
    def _consistent_with_conditions(self) -> Self:
        if not self.conditions():
            return self
        key = "stress" if self.stress else "covariates" if self.covariates else "covariates_on"
        if self.dataset is not None:
            raise ValueError(f"{key}: expected only with `data`, since a bundled data set has no columns")
        if self.by is not None:
            raise ValueError("by: groups are not fitted apart with covariates or stresses; make its column a covariate")
        if not self.use and self.quantities.model_dump() != _USUAL_QUANTITIES and self.quantities.functions():
            raise ValueError(f"use: missing; lives and reliabilities depend on the conditions. {self.how_to_use()}")
        for family in self.dist:
            names = families()[family].parameter_names()
            for name in self.covariates_on:
                if name not in names:
                    raise ValueError(
                        f"covariates_on: {unknown(f'{family} parameter', name, names)}; choose the families with `dist`"
                    )
                if name in self.fixed:
                    raise ValueError(f"fixed: {name} depends on covariates, so it cannot be held")
        return self

    def table_options(self) -> dict[str, Any]:
        """The keys that were given for the reader of tables."""
        return {key: value for key, value in self.reading().items() if value != TableOptions.model_fields[key].default}

    def models(self) -> dict[str, type[Distribution]]:
        """The families that are fitted and ranked, by name."""
        return {name: families()[name] for name in self.dist}
