"""The keys of a `fit` config that say what life depends on."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Section, Text, listed
from jaxrel.app._errors import unknown
from jaxrel.app._tables._options import setting

THERMAL = ("arrhenius", "eyring")
FROM, SCHEDULE = "from", "schedule"
_MOST_STEPS = 1000


def lower_case(value: object) -> object:
    return value.lower() if type(value) is str else value


_Columns = Annotated[list[Text], BeforeValidator(listed)]
_Relation = Annotated[Literal["arrhenius", "power", "eyring", "linear"], BeforeValidator(lower_case)]
_Unit = Annotated[Literal["celsius", "kelvin", "fahrenheit"], BeforeValidator(lower_case)]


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
    steps: Annotated[list[dict[Text, Text]], Field(max_length=_MOST_STEPS)] = Field(default_factory=list)
    """For a step-stress test, when each step begins and the stresses that change then, as `[{from: 0, volts: 2},
    {from: 250, volts: 3}]`. Times run from the start of the test. Any other stress is read from its column."""
    schedule: Text | None = None
    """If units ran on different `steps`, the column that names each unit's schedule. Every step then names its own:
    `{schedule: A, from: 0, volts: 2}`."""
    temperature: _Unit | None = None
    """The unit of an Arrhenius or Eyring stress, and of its `use`. Default: what the header states, as `Temp (C)`."""
    use: dict[Text, Text] = Field(default_factory=dict)
    """For every stress and covariate, the value at which to report life, in the column's unit. Default: only
    coefficients are reported."""
    strata: _Columns = Field(default_factory=list)
    """With `dist: cox`, columns of labels. Each combination of them has a baseline of its own, and `use` names one."""
    ties: Annotated[Literal["efron", "breslow"], BeforeValidator(lower_case)] = "efron"
    """With `dist: cox`, the rule for failures at the same age."""
    cluster: Text | None = None
    """A column of labels, such as a unit's serial number or its site. Rows that share one may depend on each other, and
    the errors and intervals are then cluster-robust. Not with `by`, a bare `cause` or `bootstrap`."""

    def labels(self) -> list[str]:
        """The columns that only put the rows in sets."""
        return list(dict.fromkeys([*self.strata, *filter(None, [self.cluster, self.schedule])]))

    def conditions(self) -> list[str]:
        """The columns that life depends on."""
        on_parameters = (name for names in self.covariates_on.values() for name in names)
        return list(dict.fromkeys([*self.stress, *self.covariates, *on_parameters]))

    def how_to_use(self) -> str:
        """The sentence that asks for the conditions of use."""
        return f"Give {setting('use', ' '.join(f'{name}=VALUE' for name in [*self.conditions(), *self.strata]))}"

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
        for name in self.labels():
            key = "strata" if name in self.strata else "cluster" if name == self.cluster else "schedule"
            if name in self.conditions() or self.strata.count(name) > 1:
                raise ValueError(f"{key}: the column {name!r} is named twice; expected it in one role only")
        settable = [*self.conditions(), *self.strata]
        for name in self.use:
            if name not in settable:
                raise ValueError(f"use: {unknown('stress or covariate', name, settable)}")
        if self.use and (missing := [name for name in settable if name not in self.use]):
            raise ValueError(f"use: there is no value for {', '.join(map(repr, missing))}. {self.how_to_use()}")
        return self

    def schedules(self) -> dict[str | None, list[dict[str, float]]]:
        """The steps of each schedule by its label, each with its start and the level of every stepped stress."""
        found: dict[str | None, list[dict[str, float]]] = {}
        for number, step in enumerate(self.steps):
            given = {key: _number(f"steps.{number}: {key}", text) for key, text in step.items() if key != SCHEDULE}
            if FROM not in given:
                raise ValueError(f"steps.{number}: expected `{FROM}`, the time at which the step begins")
            steps = found.setdefault(step.get(SCHEDULE), [])
            steps.append((steps[-1] if steps else {}) | given)
        return found

    def stepped(self) -> list[str]:
        """The stresses whose levels the steps give, so that the table need not."""
        return [name for name in self.stress if any(name in step for step in self.steps)]

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        if self.schedule is not None and not self.steps:
            raise ValueError(f"schedule: expected only with {setting('steps')}")
        for name in (name for step in self.steps for name in step if name not in (FROM, SCHEDULE, *self.stress)):
            raise ValueError(f"steps: {name!r} has no relation to life; give {setting('stress', f'{name}=RELATION')}")
        if self.steps and (not self.stepped() or {FROM, SCHEDULE} & set(self.stress)):
            raise ValueError(
                f"steps: expected the level of a stress in each, under a name other than {FROM} or {SCHEDULE}"
            )
        for label, steps in self.schedules().items():
            if (label is None) != (self.schedule is None):
                raise ValueError(
                    f"steps: expected `{SCHEDULE}` in every step and its column in {setting('schedule', 'COLUMN')}, or "
                    "neither"
                )
            whose = "" if label is None else f" of schedule {label!r}"
            if steps[0][FROM] != 0 or any(one[FROM] >= later[FROM] for one, later in pairwise(steps)):
                raise ValueError(f"steps: expected the steps{whose} to begin at 0, and each later than the last")
            for name in set(self.stepped()) - set(steps[0]):
                raise ValueError(f"steps: the first step{whose} has no level of {name!r}")
        return self


def _number(place: str, text: str) -> float:
    try:
        if abs(number := float(text)) < float("inf"):
            return number
    except ValueError:
        pass
    raise ValueError(f"{place}: expected a number, got {text!r:.60}")
