"""Groups of identical units, and how they are arranged."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from jaxrel.app._schema import Section, Text, Whole, name_or_parts
from jaxrel.app._states._formulas import PROBABILITY, RATE, Formula, Use

MAX_UNITS = 1000
_NUMBERS = ("failure_rate", "repair_rate", "standby_failure_rate", "common_cause_rate", "coverage", "recovery_rate")


class Block(Section):
    """`n` identical units of which `k` must work. The keys are the arguments of `redundant_chain`."""

    k: Annotated[Whole, Field(ge=1)] = 1
    """The units needed."""
    n: Annotated[Whole, Field(ge=1, le=MAX_UNITS)] = 1
    """The units in all."""
    failure_rate: Formula
    """The rate of one unit in service."""
    repair_rate: Formula | None = None
    """The rate of one crew. By default nothing is repaired."""
    standby: Literal["hot", "warm", "cold"] = "hot"
    """How spare units wait."""
    standby_failure_rate: Formula | None = None
    """The rate at which a warm spare fails."""
    crews: Annotated[Whole, Field(ge=1, le=MAX_UNITS)] = 1
    """The number of repair crews."""
    common_cause_rate: Formula | None = None
    """The rate of shocks that fail every unit."""
    coverage: Formula | None = None
    """The probability that the spare units ride through a failure."""
    recovery_rate: Formula | None = None
    """The rate of restart after an uncovered failure."""
    fails_while_down: bool = False
    """Whether units go on failing once fewer than `k` work."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.k > self.n:
            raise ValueError(f"expected k, the units needed, to be at most n = {self.n}, got {self.k}")
        if (self.standby == "warm") != (self.standby_failure_rate is not None):
            raise ValueError("expected `standby: warm` and `standby_failure_rate` together, or neither")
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


class Arrangement(Section):
    """One component, which may be written as its name alone, or several arrangements in series or in parallel.

    Of those in parallel, `needed` must be up.
    """

    state_keys: ClassVar[tuple[str, ...]] = ("component",)

    component: Text | None = None
    """The name of a component."""
    series: Annotated[list["Arrangement"], Field(min_length=1)] | None = None
    """Parts that must all be up."""
    parallel: Annotated[list["Arrangement"], Field(min_length=1)] | None = None
    """Parts of which `needed` must be up."""
    needed: Annotated[Whole, Field(ge=1)] | None = None
    """How many of `parallel` must be up. By default one."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, content: Any) -> Any:
        return name_or_parts(content, "component", ("series", "parallel"))

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.component, self.series, self.parallel)) != 1:
            raise ValueError("expected exactly one of: a component's name, `series`, `parallel`")
        if self.needed is not None and self.needed > len(self.parallel or ()):
            raise ValueError(f"expected `parallel` to list at least the {self.needed} that are needed")
        return self

    def names(self) -> list[str]:
        """The components in it, as often as they appear."""
        if self.component is not None:
            return [self.component]
        return [name for part in self.series or self.parallel or () for name in part.names()]
