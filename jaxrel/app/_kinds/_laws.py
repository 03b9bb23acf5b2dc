"""Lifetime laws, and quantities derived from them, as configs name them."""

from collections.abc import Callable
from operator import methodcaller
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxrel.app._errors import unknown
from jaxrel.app._schema import Number, Section, Times, listed
from jaxrel.distributions import Distribution, families
from jaxrel.inference._starts import placeholder
from jaxrel.numerics._parameters import with_values

MAX_QUANTITIES = 1000


def _family_name(name: str) -> str:
    if name.lower() not in families():
        raise ValueError(unknown("family", name, families()))
    return name.lower()


Family = Annotated[str, AfterValidator(_family_name)]


def check_parameters(key: str, family: str, given: dict[str, float]) -> None:
    """Refuse names that the family lacks and values outside their ranges."""
    names = families()[family].parameter_names()
    for name in given:
        if name not in names:
            raise ValueError(f"{key}: {unknown(f'{family} parameter', name, names)}")
    try:
        if len(given) == len(names):
            families()[family](**given)
        else:  # a rule that ties parameters together cannot be judged on some of them
            with_values(placeholder(families()[family]), given)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


class Law(Section):
    """A family with all its parameters."""

    dist: Family
    """The family."""
    params: dict[str, Number]
    """The value of each parameter."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_parameters("params", self.dist, self.params)
        if missing := [name for name in families()[self.dist].parameter_names() if name not in self.params]:
            raise ValueError(f"params: expected a value for {' and '.join(missing)}")
        return self

    def build(self) -> Distribution:
        """The law itself."""
        return families()[self.dist](**self.params)


class Quantities(Section):
    """B-lives by their percentages, the mean life, and reliability at given ages."""

    b_lives: Annotated[list[Annotated[Number, Field(gt=0, lt=100)]], BeforeValidator(listed)] = Field(
        default_factory=list
    )
    """Percentages failed, for each of which to give the age."""
    mean: bool = False
    """Whether to give the mean life."""
    reliability: Times = Field(default_factory=list)
    """The ages at which to give the reliability."""

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if (count := len(self.b_lives) + len(self.reliability)) > MAX_QUANTITIES:
            raise ValueError(f"expected at most {MAX_QUANTITIES:,} B-lives and ages, got {count:,}")
        return self

    def functions(self) -> dict[str, Callable[[Any], Any]]:
        """Each quantity as a function of a law."""
        found: dict[str, Callable[[Any], Any]] = {}
        for percent in self.b_lives:
            found[f"B{percent:.12g}"] = methodcaller("ppf", percent / 100)
        if self.mean:
            found["mean"] = methodcaller("mean")
        return found | {f"reliability({age:.12g})": methodcaller("sf", age) for age in self.reliability}
