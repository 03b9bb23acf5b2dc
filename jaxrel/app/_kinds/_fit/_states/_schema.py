"""The keys under `states`."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Number, Section, Text, Times, listed
from jaxrel.app._errors import unknown
from jaxrel.data import dataset_names

MAX_STATES, MAX_TIMES = 30, 1000
# The keys of a `fit` config that have a meaning beside `states`.
_BESIDE = (
    *("kind", "title", "seed", "data", "states", "level", "plot", "ignore", "skip_rows", "sheet", "header_row"),
    *("delimiter", "decimal", "encoding", "date_order", "unit"),
)

_Names = Annotated[list[Text], BeforeValidator(listed)]


def as_pair(value: object) -> object:
    if isinstance(value, str) and value.count("->") == 1:
        return [end.strip() for end in value.split("->")]
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError("expected two states, as [good, worn] or good -> worn")
    return value


def on_each(value: object) -> object:
    return value if isinstance(value, dict) else {"all": value}


_Pair = Annotated[list[Text], BeforeValidator(as_pair)]


class StateRecords(Section):
    """A table with a row for each time that a unit's state was recorded, and the chain to fit to it."""

    asset: Text = "unit"
    """The column that names the unit of each row, by header or position from 1."""
    time: Text = "time"
    """The column of times or dates."""
    state: Text = "state"
    """The column of states."""
    observed: Literal["inspections", "transitions"] = "inspections"
    """Whether a row gives the state at an inspection, or the very time at which it was entered. With `transitions`,
    end each unit's record with a row that repeats its state."""
    transitions: Annotated[list[_Pair], Field(min_length=1)]
    """The possible transitions, each as `[from, to]` or `from -> to`."""
    exact: _Names = Field(default_factory=list)
    """Absorbing states whose rows give the very time of entry, such as a failure that shows itself."""
    misread: list[_Pair] = Field(default_factory=list)
    """The possible errors of an inspection, each as `[true state, recorded state]`. A unit's first row is taken as
    true."""
    covariates: Annotated[dict[Text, _Names], BeforeValidator(on_each)] = Field(default_factory=dict)
    """Columns of numbers or labels that multiply every rate by exp(coefficient * value); or those of each of some
    transitions, as `{good -> worn: [load]}`, where the key `all` stands for every transition."""
    baseline: dict[Text, Text] = Field(default_factory=dict)
    """For a column of labels, the one to compare the others with. It also makes labels of codes such as 1, 2 and 3.
    Default: the first in sorted order."""
    use: dict[Text, Text] = Field(default_factory=dict)
    """The covariates at which to report rates and predictions. Default: a column's mean, or its baseline."""
    initial: Text | None = None
    """The state from which predictions start. Default: the first in `transitions`."""
    times: Annotated[Times, Field(max_length=MAX_TIMES)] = Field(default_factory=list)
    """The times after that start at which to predict the states. Default: four, up to the longest record."""
    fixed: dict[Text, Number] = Field(default_factory=dict)
    """Parameters to hold, by the names in the table `parameters`, such as `{misread.worn->good: 0.1}`."""
    shared: list[Annotated[list[Text], Field(min_length=2)]] = Field(default_factory=list)
    """Groups of parameters that are equal, by the same names."""

    def names(self) -> list[str]:
        """The states, in the order of first mention."""
        return list(dict.fromkeys(state for pair in self.transitions for state in pair))

    def columns(self) -> list[str]:
        """The covariates."""
        return list(dict.fromkeys(name for names in self.covariates.values() for name in names))

    def columns_on(self, source: str, target: str) -> list[str]:
        """The covariates of one transition."""
        own = (names for key, names in self.covariates.items() if key == "all" or as_pair(key) == [source, target])
        return list(dict.fromkeys(name for names in own for name in names))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if len(states := self.names()) > MAX_STATES:
            raise ValueError(f"transitions: expected at most {MAX_STATES} states, got {len(states):,}")
        for key, pairs in (("transitions", self.transitions), ("misread", self.misread)):
            for first, second in pairs:
                if first == second or pairs.count([first, second]) > 1:
                    fault = "leads to the same state" if first == second else "is listed twice"
                    raise ValueError(f"{key}: {first} -> {second} {fault}")
        confused = [state for pair in self.misread for state in pair]
        _require("state", states, exact=self.exact, misread=confused, initial=filter(None, [self.initial]))
        _require("covariate", self.columns(), use=self.use, baseline=self.baseline)
        for key in self.covariates.keys() - {"all"}:
            if key.count("->") != 1 or as_pair(key) not in self.transitions:
                raise ValueError(f"covariates: {unknown('transition', key, map(' -> '.join, self.transitions))}")
        for state in self.exact:
            if any(source == state for source, _ in self.transitions):
                raise ValueError(
                    f"exact: {state!r} can be left; for exact times throughout, give observed: transitions"
                )
            if state in confused:
                raise ValueError(f"misread: {state!r} is exact, so it cannot be misread, nor another state read as it")
        if self.misread and self.observed == "transitions":
            raise ValueError("misread: expected only for inspections, not with observed: transitions")
        return self

    @staticmethod
    def check_beside(config: Section) -> None:
        """Refuse the keys of a `fit` config that concern lifetimes, unless they have their defaults."""
        plain = type(config).model_validate({"kind": "fit", "dataset": dataset_names()[0]})
        usual, given = plain.model_dump(mode="json") | {"dataset": None}, config.model_dump(mode="json")
        for key in (key for key in given if key not in _BESIDE and given[key] != usual[key]):
            place = "under `states`, not beside it" if key in StateRecords.model_fields else "only without `states`"
            raise ValueError(f"{key}: expected {place}")


def _require(what: str, known: list[str], **given: Iterable[str]) -> None:
    for key, names in given.items():
        for name in names:
            if name not in known:
                raise ValueError(f"{key}: {unknown(what, name, known)}")
