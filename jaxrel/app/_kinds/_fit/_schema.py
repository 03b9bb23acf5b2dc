"""The keys of a `fit` config."""

import math
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from jaxrel.app._config._schema import Config, File, Probability, Text, Whole
from jaxrel.app._config._yaml_values import is_null
from jaxrel.app._errors import unknown
from jaxrel.app._kinds._families._family import Family
from jaxrel.app._kinds._fit._conditions._schema import ConditionKeys, lower_case
from jaxrel.app._kinds._fit._states._schema import StateRecords
from jaxrel.app._kinds._laws import Parameters, Quantities, family_name, several
from jaxrel.app._output._output import Record
from jaxrel.app._tables._options import TableOptions, setting
from jaxrel.data import dataset_names
from jaxrel.distributions import Distribution, families

STANDARD_INPUT = Path("-")
COMMON = ("weibull", "lognormal", "loglogistic", "gamma", "exponential", "normal")
COX = "cox"
_USUAL_QUANTITIES = {"b_lives": [10], "mean": True, "reliability": []}


def family_or_cox(text: str, info: ValidationInfo) -> Family:
    """Cox's model is no family, so it has only its name."""
    return Family(COX) if text.strip().lower() == COX else family_name(text, info)


_Model = Annotated[Family, AfterValidator(family_or_cox)]


def _file_or_input(value: object, as_file: ValidatorFunctionWrapHandler) -> Path:
    return STANDARD_INPUT if value == "-" else as_file(value)


class FitConfig(ConditionKeys, TableOptions, Config):
    """Data, the families to fit, and what to report of the best."""

    data: Annotated[File, WrapValidator(_file_or_input)] | None = None
    """A table of lifetimes, relative to the config, or "-" for standard input. Required unless `dataset` is given."""
    dataset: str | None = None
    """The name of a bundled data set, such as `voltage_endurance`, in place of `data`."""
    by: Text | None = None
    """The column whose labels split the rows into groups, each fitted apart."""
    dist: Annotated[list[_Model], Field(min_length=1), BeforeValidator(several)] = Field(
        default=list(COMMON), validate_default=True
    )
    """The families to fit, each as the name of its class in lower case; your own, as `laws.py:Name` or
    `package.module:Name`, which runs that code; a law with a threshold, as `weibull3` or `exponential2`; or a
    combination, such as `mixture(weibull, weibull)` or `cured(weibull)`. Or `cox` alone, with `covariates`:
    proportional hazards with a baseline of no family. With `fixed` or a rank regression, the default is the first of
    these six that has those parameters."""
    fixed: Parameters = Field(default_factory=dict)
    """Parameters to hold at these values, such as `{shape: 2}`. Every family in `dist` must have them."""
    method: Annotated[Literal["mle", "rrx", "rry"], BeforeValidator(lower_case)] = "mle"
    """Maximum likelihood, or for one family and one sample, median-rank regression on X or on Y."""
    criterion: Literal["aic", "aicc", "bic"] = "aic"
    """The information criterion that ranks the families."""
    quantities: Quantities = Field(default_factory=lambda: Quantities.model_validate(_USUAL_QUANTITIES))
    """What to report of the best family. Default: B10 and the mean."""
    level: Probability = 0.95
    """The level of the two-sided intervals."""
    confidence: Annotated[Probability, Field(gt=0.5)] | None = None
    """In place of `level`, the confidence of one-sided bounds. Each lower and each upper limit is then such a bound."""
    interval: Annotated[Literal["delta", "profile"], BeforeValidator(lower_case)] = "delta"
    """`delta` for Fisher-matrix bounds, or `profile` for likelihood-ratio bounds: better with few failures."""
    bootstrap: Annotated[Whole, Field(ge=0, le=10**7)] = 0
    """The number of refits of the best family, at least 100, or 0 for none. Not with `by` or a bare `cause`."""
    plot: bool = True
    """Whether to draw the probability plot, the life-stress and residual plots, or those of the groups or modes."""
    paper_table: bool = True
    """Whether to write the estimates, criteria and tests of fit of all families as CSV, LaTeX and Markdown."""
    goodness_replicates: Annotated[Whole, Field(ge=0, le=10**7)] = 0
    """The simulated samples behind the p-values of that table, each refitted, or 0 for none. With 0, a sample of over
    100,000 rows gets no tests of fit at all."""
    states: StateRecords | None = None
    """In place of laws of life, fit the rates of a chain to `data` that give units, times and states."""

    @model_validator(mode="before")
    @classmethod
    def _one_family(cls, content: object) -> object:
        """An assumed shape, or a rank regression, means the Weibull law unless another is named."""
        if not isinstance(content, dict) or ("dist" in content and not is_null(content["dist"])):
            return content
        held = set(content["fixed"]) if isinstance(content.get("fixed"), dict) else set()
        if held or lower_case(content.get("method")) in ("rrx", "rry"):
            for name in (name for name in COMMON if held < set(families()[name].parameter_names())):
                return content | {"dist": name}
        return content

    @model_validator(mode="after")
    def _check_method_and_bounds(self) -> Self:
        if self.confidence is not None:
            level = round(2 * self.confidence - 1, 15)
            if "level" in self.model_fields_set and self.level != level:
                raise ValueError("confidence: expected either this, for one-sided bounds, or the two-sided `level`")
            vars(self)["level"] = level  # the two bounds are the ends of this interval
        modes = self.cause is not None and not self.mode
        others: dict[str, object]
        if self.method != "mle":
            others = {
                "by": self.by,
                "cause": modes,
                "cluster": self.cluster,
                "goodness_replicates": self.goodness_replicates,
            }
            others |= {"stress": self.stress, "covariates": self.conditions()}
            for key in filter(others.get, others):
                raise ValueError(f"method: rank regression is not combined with {setting(key)}; expected mle")
            if len(set(self.dist)) > 1 or self.dist[0].masses() - {math.inf}:
                raise ValueError(
                    "dist: expected one continuous family, as rank regression has no likelihood to rank by"
                )
        if self.interval == "profile":
            others = {"cause": modes, "cluster": self.cluster, "use": self.is_cox() and self.use}
            for key in filter(others.get, others):
                raise ValueError(f"interval: likelihood-ratio bounds are not given here with {setting(key)}")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.states is not None:
            self.states.check_beside(self)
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
        if self.goodness_replicates and not self.paper_table:
            raise ValueError("goodness_replicates: expected 0 without `paper_table`, which holds the p-values")
        if self.bootstrap and self.by is not None:
            raise ValueError("bootstrap: expected 0 with `by`; to bootstrap a group, fit it alone")
        others = {"by": self.by is not None, "bootstrap": self.bootstrap, "covariates or stresses": self.conditions()}
        if self.cause is not None and not self.mode and (other := next(filter(others.get, others), None)):
            raise ValueError(
                f"cause: the modes are not combined with {other.replace('by', 'groups')}; fit one at a time, with the "
                f"others suspended, by adding {setting('mode', 'MODE')}"
            )
        return self

    @model_validator(mode="after")
    def _check_cox_and_clusters(self) -> Self:
        if self.cluster is not None:
            modes = self.cause is not None and not self.mode
            others = {"dataset": self.dataset, "by": self.by, "cause": modes, "bootstrap": self.bootstrap}
            for key in filter(others.get, others):
                raise ValueError(f"cluster: robust errors are not combined with {setting(key)}")
        if not self.is_cox():
            for key in ["strata"] * bool(self.strata) + ["ties"] * (self.ties != "efron"):
                raise ValueError(f"{key}: expected only with {setting('dist', COX)}")
            return self
        if len(set(self.dist)) > 1:
            raise ValueError("dist: expected cox alone, since its partial likelihood cannot be ranked against a family")
        for key in ("stress", "covariates_on", "fixed", "goodness_replicates"):
            if getattr(self, key):
                raise ValueError(f"{key}: expected only with a family, since cox has no law and takes only covariates")
        if not self.covariates:
            raise ValueError(f"dist: cox needs the columns that multiply the hazard: {setting('covariates', 'COLUMN')}")
        return self

    @model_validator(mode="after")
    def _check_families(self) -> Self:
        for family in () if self.is_cox() else self.dist:
            if (family.masses() ^ self.dist[0].masses()) - {math.inf}:
                raise ValueError(
                    f"dist: {self.dist[0]} and {family} cannot be ranked, since one has a probability where the other "
                    "has a density; expected the same point masses in each"
                )
            if self.fixed:
                family.check("fixed", self.fixed)
            if not family.names():
                raise ValueError(f"dist: expected a family with parameters to fit, but {family} has none")
            if not (free := family.parameters().keys() - family.gathered(self.fixed).keys()):
                raise ValueError(f"fixed: expected at least one parameter of {family} to stay free")
            if self.cause is not None and not self.mode and (shares := free & set(family.shares())):
                raise ValueError(
                    f"dist: the {min(shares)} of {family} cannot be carried into the life under all modes; fit one "
                    f"mode at a time, with the others suspended, by adding {setting('mode', 'MODE')}"
                )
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
        for family in () if self.is_cox() else self.dist:
            names = family.parameters()
            for name in self.covariates_on:
                if name not in names:
                    raise ValueError(
                        f"covariates_on: {unknown(f'{family} parameter', name, names)}; choose the families with `dist`"
                    )
                if name in self.held():
                    raise ValueError(f"fixed: {name} depends on covariates, so it cannot be held")
        return self

    def table_options(self) -> Record:
        """The keys that were given for the reader of tables."""
        return {key: value for key, value in self.reading().items() if value != TableOptions.model_fields[key].default}

    def is_cox(self) -> bool:
        """Whether Cox's model stands in place of families."""
        return COX in self.dist

    def models(self) -> dict[str, type[Distribution]]:
        """The families that are fitted and ranked, by name."""
        return {} if self.is_cox() else {str(family): family.model for family in self.dist}

    def held(self) -> Record:
        """`fixed` as the library takes it."""
        return self.dist[0].gathered(self.fixed)
