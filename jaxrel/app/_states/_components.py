"""Groups of identical units, and how they are arranged."""

from collections.abc import Iterator, Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jaxrel.app._config._arrangement import Nested
from jaxrel.app._config._schema import Section, Text, Whole
from jaxrel.app._states._formulas import PROBABILITY, RATE, Formula, Use

MAX_UNITS = 1000
_NUMBERS = ("failure_rate", "repair_rate", "dormancy", "common_cause_rate", "coverage", "recovery_rate")


class Block(Section):
    """`n` identical units of which `k` must work. The keys are the arguments of `redundant_chain`."""

    k: Annotated[Whole, Field(ge=1)] = 1
    """How many units must work."""
    n: Annotated[Whole, Field(ge=1, le=MAX_UNITS)] = 1
    """How many units there are, spares included."""
    failure_rate: Formula
    """The failures of one unit in service, per unit of time. A number or a formula, as are the other rates."""
    repair_rate: Formula | None = None
    """The repairs by one busy crew, per unit of time. Default: nothing is repaired."""
    standby: Literal["hot", "warm", "cold"] = "hot"
    """How spares wait: `hot` ones fail as in service, `warm` ones at a share `dormancy` of that, `cold` never."""
    dormancy: Formula | None = None
    """The failure rate of a warm spare over `failure_rate`. Required with `standby: warm`."""
    crews: Annotated[Whole, Field(ge=1, le=MAX_UNITS)] = 1
    """The number of repair crews."""
    common_cause_rate: Formula | None = None
    """The shocks that fail every unit at once, per unit of time."""
    coverage: Formula | None = None
    """The probability that the spare units ride through a failure. Default: 1."""
    recovery_rate: Formula | None = None
    """The rate of restart after an uncovered failure, per unit of time. Default: the unit must be repaired."""
    fails_while_down: bool = False
    """Whether units go on failing once fewer than `k` work."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.k > self.n:
            raise ValueError(f"expected k, the units needed, to be at most n = {self.n}, got {self.k}")
        if (self.standby == "warm") != (self.dormancy is not None):
            raise ValueError("expected `standby: warm` and `dormancy` together, or neither")
        if self.recovery_rate is not None and self.coverage is None:
            raise ValueError("expected `coverage` with `recovery_rate`, the rate of restart after an uncovered failure")
        return self

    def numbers(self) -> Mapping[str, str]:
        """The formulas that were given, by key."""
        return {key: text for key in _NUMBERS if (text := getattr(self, key)) is not None}

    def formulas(self, place: str) -> Iterator[Use]:
        """Each formula with its key and range."""
        for key, text in self.numbers().items():
            yield Use(f"{place}.{key}", text, PROBABILITY if key == "coverage" else RATE)


Parts = Annotated[list["Arrangement"], Field(min_length=1)]


class Arrangement(Nested):
    """One component, which may be written as its name alone, or several arrangements together."""

    state_keys: ClassVar[tuple[str, ...]] = ("component",)

    component: Text | None = None
    """The name of a component."""
    series: Parts | None = None
    """Parts that must all work."""
    parallel: Parts | None = None
    """Parts of which one must work."""
    k_out_of_n: Parts | None = None
    """Parts of which `k` must work."""

    def names(self) -> list[str]:
        """The components in it, as often as they appear."""
        if self.component is not None:
            return [self.component]
        return [name for part in self.parts() for name in part.names()]
