"""What a system earns and costs."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Section, Text, listed
from jaxrel.app._states._formulas import Formula, Transition, Use

_PRICES = ("revenue", "running_cost", "downtime_cost", "failure_cost", "busy_cost", "visit_cost")


class Reward(Section):
    """Earnings per unit of time in states, and per occurrence of transitions."""

    states: dict[Text, Formula] = Field(default_factory=dict)
    """Earnings per unit of time, by state."""
    transitions: list[Transition] = Field(default_factory=list)
    """A list of `[from, to, earnings at each occurrence]`."""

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

    state_keys: ClassVar[tuple[str, ...]] = ("busy",)

    revenue: Formula | None = None
    """Earned per unit of time while up."""
    running_cost: Formula | None = None
    """Paid per unit of time, always."""
    downtime_cost: Formula | None = None
    """Paid per unit of time while down."""
    failure_cost: Formula | None = None
    """Paid at each transition from up to down."""
    busy: Annotated[list[Text], BeforeValidator(listed)] = Field(default_factory=list)
    """The states in which the crew works. Required with `busy_cost` or `visit_cost`."""
    busy_cost: Formula | None = None
    """Paid per unit of time in `busy`."""
    visit_cost: Formula | None = None
    """Paid at each entry into `busy` from outside."""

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
