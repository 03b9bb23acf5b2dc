"""What a system earns and costs."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._schema import Section, Text, listed
from jaxrel.app._states._formulas import Formula, Move, Use

_PRICES = ("revenue", "running_cost", "downtime_cost", "failure_cost", "busy_cost", "visit_cost")


class Reward(Section):
    """Earnings per unit of time in states, and per occurrence of transitions."""

    states: dict[Text, Formula] = Field(default_factory=dict)
    transitions: list[Move] = Field(default_factory=list)

    @model_validator(mode="after")
    def _earns(self) -> Self:
        if not self.states and not self.transitions:
            raise ValueError("expected `states` or `transitions`")
        return self

    def formulas(self, place: str) -> Iterator[Use]:
        """Each formula with its key."""
        yield from (Use(f"{place}.states.{state}", text) for state, text in self.states.items())
        yield from (Use(f"{place}.transitions.{i}", move[2]) for i, move in enumerate(self.transitions))


class Profit(Section):
    """Revenue while up, less the costs of running, of outages and of a crew that works in the `busy` states."""

    revenue: Formula | None = None
    running_cost: Formula | None = None
    downtime_cost: Formula | None = None
    failure_cost: Formula | None = None
    busy: Annotated[list[Text], BeforeValidator(listed)] = Field(default_factory=list)
    busy_cost: Formula | None = None
    visit_cost: Formula | None = None

    @model_validator(mode="after")
    def _priced(self) -> Self:
        if not self.prices():
            raise ValueError(f"expected at least one of: {', '.join(_PRICES)}")
        if not self.busy and self.prices().keys() & {"busy_cost", "visit_cost"}:
            raise ValueError("expected `busy`, the states in which the crew works, with `busy_cost` or `visit_cost`")
        return self

    def prices(self) -> dict[str, str]:
        """The formulas that were given, by key."""
        return {key: text for key in _PRICES if (text := getattr(self, key)) is not None}
