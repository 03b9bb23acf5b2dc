"""Lifetime laws, priors, and quantities derived from a law, as every kind of config writes them."""

from collections.abc import Callable, Iterable, Mapping
from operator import methodcaller
from typing import Annotated, Self

import jax
import jax.numpy as jnp
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Number, Section, Text, Times, listed
from jaxrel.app._errors import suggestion, unknown
from jaxrel.distributions import Deterministic, Distribution, families
from jaxrel.inference.internal import placeholder
from jaxrel.numerics.internal import PyTree, with_values

MAX_QUANTITIES = 1000
IMPROPER = {
    "flat": jnp.zeros_like,
    "reciprocal": lambda value: -jnp.log(value),
}


def clock_families() -> dict[str, type[Distribution]]:
    """The families that the time to a transition may have, by name."""
    return families() | {"deterministic": Deterministic}


def _name_among(name: str, known: Mapping[str, object]) -> str:
    if name.lower() not in known:
        raise ValueError(unknown("family", name, known))
    return name.lower()


def family_name(name: str) -> str:
    return _name_among(name, families())


def clock_name(name: str) -> str:
    return _name_among(name, clock_families())


Family = Annotated[str, AfterValidator(family_name)]
ClockFamily = Annotated[Text, AfterValidator(clock_name)]


def check_names(key: str, family: str, given: Iterable[str], *, whole: bool = False) -> tuple[str, ...]:
    """Refuse names that the family lacks, and if the law must be `whole`, any that is left out. Give all its names."""
    names = ("value",) if family == "deterministic" else tuple(families()[family].parameter_names())
    for name in given:
        if name not in names:
            raise ValueError(f"{key}: {unknown(f'{family} parameter', name, names)}")
    if whole and (missing := [name for name in names if name not in given]):
        raise ValueError(f"{key}: expected a value for {' and '.join(missing)}")
    return names


def check_parameters(key: str, family: str, given: dict[str, float], *, whole: bool = False) -> None:
    """As `check_names`, and refuse values outside their ranges."""
    names = check_names(key, family, given, whole=whole)
    try:
        if len(given) == len(names):
            clock_families()[family](**given)
        else:  # a rule that ties parameters together cannot be judged on some of them
            with_values(placeholder(families()[family]), given)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None


class Law(Section):
    """A family with all its parameters."""

    dist: Family
    """The family: the name of its class in lower case, such as `weibull`."""
    params: dict[str, Number]
    """The value of every parameter, by its name in Python, such as `{shape: 1.5, scale: 100}`."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        check_parameters("params", self.dist, self.params, whole=True)
        return self

    def build(self) -> Distribution:
        """The law itself."""
        return families()[self.dist](**self.params)


def as_prior(value: object) -> object:
    """One message, where a union would give one for each of its members."""
    if isinstance(value, dict):
        return Law.model_validate(value)
    if not (isinstance(value, str) and value in IMPROPER):
        hint = suggestion(value, IMPROPER)
        raise ValueError(f"expected a law with `dist` and `params`, flat or reciprocal, got {value!r:.60}{hint}")
    return value


Prior = Annotated[Law | str, BeforeValidator(as_prior)]


def build_prior(prior: Law | str) -> PyTree:
    """A law, or the logarithm of an improper density."""
    return IMPROPER[prior] if isinstance(prior, str) else prior.build()


class PosteriorKeys(Section):
    """A subclass declares `method` and `draws`, either of which may be written alone."""

    @model_validator(mode="before")
    @classmethod
    def _from_one(cls, content: object) -> object:
        if isinstance(content, dict | list):
            return content
        return {"method" if isinstance(content, str) and not content[:1].isdigit() else "draws": content}


class Quantities(Section):
    """B-lives by their percentages, the mean life, and reliability at given ages."""

    b_lives: Annotated[list[Annotated[Number, Field(gt=0, lt=100)]], BeforeValidator(listed)] = Field(
        default_factory=list
    )
    """Percentages failed, for each of which to give the age: 10 gives `B10`."""
    mean: bool = False
    """Whether to give the mean life."""
    reliability: Times = Field(default_factory=list)
    """The ages at which to give the reliability, in the unit of the data: a number, a list or a range."""

    @model_validator(mode="after")
    def _not_too_many(self) -> Self:
        if (count := len(self.b_lives) + len(self.reliability)) > MAX_QUANTITIES:
            raise ValueError(f"expected at most {MAX_QUANTITIES:,} B-lives and ages, got {count:,}")
        return self

    def shares(self) -> dict[str, float]:
        """The share failed at each B-life, by its name."""
        return {f"B{percent:.12g}": percent / 100 for percent in self.b_lives}

    def ages(self) -> dict[str, float]:
        """The age of each reliability, by its name."""
        return {f"reliability({age:.12g})": age for age in self.reliability}

    def functions(self) -> dict[str, Callable[[Distribution], jax.Array]]:
        """Each quantity as a function of a law."""
        found = {name: methodcaller("ppf", share) for name, share in self.shares().items()}
        found |= {"mean": methodcaller("mean")} if self.mean else {}
        return {**found, **{name: methodcaller("sf", age) for name, age in self.ages().items()}}
