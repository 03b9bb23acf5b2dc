"""The keys of a `fit` config that make life depend on columns: covariates, stresses, and the conditions of use."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._errors import unknown
from jaxrel.app._schema import Section, Text, listed
from jaxrel.app._tables._options import setting

THERMAL = ("arrhenius", "eyring")


def _lower_case(value: Any) -> Any:
    return value.lower() if type(value) is str else value


_Columns = Annotated[list[Text], BeforeValidator(listed)]
_Relation = Annotated[Literal["arrhenius", "power", "eyring", "linear"], BeforeValidator(_lower_case)]
_Unit = Annotated[Literal["celsius", "kelvin", "fahrenheit"], BeforeValidator(_lower_case)]


class ConditionKeys(Section):
    """The columns that life depends on, and the values at which to report it."""

    covariate: _Columns = Field([], description="Columns that stretch or shrink life: accelerated failure time.")
    hazards: bool = Field(False, description="Whether `covariate` multiplies the hazard instead.")
    covariate_on: dict[Text, Annotated[_Columns, Field(min_length=1)]] = Field(
        {}, description="The columns that each of some parameters depends on, in place of `covariate`."
    )
    baseline: dict[Text, Text] = Field({}, description="For a column of labels, the one to compare the others with.")
    stress: dict[Text, _Relation] = Field({}, description="For each column of stresses, its relation to life.")
    temperature: _Unit | None = Field(None, description="The unit of an Arrhenius or Eyring stress, and of its use.")
    use: dict[Text, Text] = Field({}, description="For each stress and covariate, the value at which to report life.")

    def conditions(self) -> list[str]:
        """The columns that life depends on."""
        on_parameters = (name for names in self.covariate_on.values() for name in names)
        return list(dict.fromkeys([*self.stress, *self.covariate, *on_parameters]))

    def how_to_use(self) -> str:
        """The sentence that asks for the conditions of use."""
        return f"Give {setting('use', ' '.join(f'{name}=VALUE' for name in self.conditions()))}"

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        if self.covariate_on and (self.covariate or self.stress or self.hazards):
            raise ValueError("covariate_on: expected in place of `covariate`, `hazards` and `stress`, not beside them")
        if self.hazards and self.stress:
            raise ValueError("hazards: a stress scales time, not the hazard; expected covariates alone")
        if self.hazards and not self.covariate:
            raise ValueError(
                f"hazards: expected the columns that multiply the hazard: {setting('covariate', 'COLUMN')}"
            )
        for names in ([*self.stress, *self.covariate], *self.covariate_on.values()):
            if len(set(names)) < len(names):
                key = "covariate_on" if self.covariate_on else "covariate"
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
