"""The keys of a `fit` config that make life depend on columns: covariates, stresses, and the conditions of use."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Section, Text, listed
from jaxrel.app._errors import unknown
from jaxrel.app._tables._options import setting

THERMAL = ("arrhenius", "eyring")


def _lower_case(value: Any) -> Any:
    return value.lower() if type(value) is str else value


_Columns = Annotated[list[Text], BeforeValidator(listed)]
_Relation = Annotated[Literal["arrhenius", "power", "eyring", "linear"], BeforeValidator(_lower_case)]
_Unit = Annotated[Literal["celsius", "kelvin", "fahrenheit"], BeforeValidator(_lower_case)]


class ConditionKeys(Section):
    """The columns that life depends on, and the values at which to report it."""

    covariates: _Columns = Field(default_factory=list)
    """Columns of numbers or labels. Each multiplies life by exp(coefficient * value): accelerated failure time."""
    hazards: bool = False
    """Whether `covariates` multiply the hazard instead. Not with `stress`."""
    covariates_on: dict[Text, Annotated[_Columns, Field(min_length=1)]] = Field(default_factory=dict)
    """In place of `covariates`, the columns that each of some parameters depends on, such as `{scale: [volts]}`.
    Every family in `dist` must have those parameters."""
    baseline: dict[Text, Text] = Field(default_factory=dict)
    """For a column of labels, the one to compare the others with. It also makes labels of codes such as 1, 2 and 3.
    Default: the first in sorted order."""
    stress: dict[Text, _Relation] = Field(default_factory=dict)
    """For each column of stresses, its relation to life: `arrhenius`, `eyring`, `power` (inverse power) or `linear`
    (log-linear)."""
    temperature: _Unit | None = None
    """The unit of an Arrhenius or Eyring stress, and of its `use`. Default: what the header states, as `Temp (C)`."""
    use: dict[Text, Text] = Field(default_factory=dict)
    """For every stress and covariate, the value at which to report life, in the column's unit. Default: only
    coefficients are reported."""

    def conditions(self) -> list[str]:
        """The columns that life depends on."""
        on_parameters = (name for names in self.covariates_on.values() for name in names)
        return list(dict.fromkeys([*self.stress, *self.covariates, *on_parameters]))

    def how_to_use(self) -> str:
        """The sentence that asks for the conditions of use."""
        return f"Give {setting('use', ' '.join(f'{name}=VALUE' for name in self.conditions()))}"

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        if self.covariates_on and (self.covariates or self.stress or self.hazards):
            raise ValueError(
                "covariates_on: expected in place of `covariates`, `hazards` and `stress`, not beside them"
            )
        if self.hazards and self.stress:
            raise ValueError("hazards: a stress scales time, not the hazard; expected covariates alone")
        if self.hazards and not self.covariates:
            raise ValueError(
                f"hazards: expected the columns that multiply the hazard: {setting('covariates', 'COLUMN')}"
            )
        for names in ([*self.stress, *self.covariates], *self.covariates_on.values()):
            if len(set(names)) < len(names):
                key = "covariates_on" if self.covariates_on else "covariates"
                raise ValueError(f"{key}: the column {max(names, key=names.count)!r} is named twice")
        if self.temperature and not set(self.stress.values()) & set(THERMAL):
            raise ValueError("temperature: expected only with a stress whose relation is arrhenius or eyring")
        for name in self.baseline:
            if name in self.stress or name not in self.conditions():
                covariates = [name for name in self.conditions() if name not in self.stress]
                raise ValueError(f"baseline: {unknown('covariate', name, covariates)}")
        for name in self.use:
            if name not in self.conditions():
                raise ValueError(f"use: {unknown('stress or covariate', name, self.conditions())}")
        if self.use and (missing := [name for name in self.conditions() if name not in self.use]):
            raise ValueError(f"use: there is no value for {', '.join(map(repr, missing))}. {self.how_to_use()}")
        return self
