"""Lifetime laws, priors, and quantities derived from a law, as every kind of config writes them."""

from collections.abc import Callable, Iterator
from operator import methodcaller
from pathlib import Path
from typing import Annotated, Self

import jax
import jax.numpy as jnp
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from jaxrel.app._config._schema import Number, Section, Text, Times, as_written, existing_file, listed
from jaxrel.app._errors import suggestion
from jaxrel.app._kinds._families import _spelling
from jaxrel.app._kinds._families._family import Family
from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import PyTree

MAX_QUANTITIES = 1000
IMPROPER = {
    "flat": jnp.zeros_like,
    "reciprocal": lambda value: -jnp.log(value),
}


def clock_name(text: str, info: ValidationInfo) -> Family:
    """The family that a text names. The files of a user's law join those of the run."""
    context = info.context or {"folder": Path(), "files": []}
    family = Family.read(text, context["folder"].resolve(), lambda path: existing_file(path, info))
    context["files"] += family.files
    return family


def family_name(text: str, info: ValidationInfo) -> Family:
    if (family := clock_name(text, info)).is_fixed_time():
        raise ValueError("expected a family with a density, got a fixed time, which only a transition may have")
    return family


def several(value: object) -> object:
    """A list of families, or one. YAML splits `[mixture(a, b)]` at its comma."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return value if not any(map(_spelling.depth, value)) else list(_spelling.rejoined(value))
    return listed(value)


def by_path(values: object) -> object:
    """Nested parameters under their names in Python: `{components: [{shape: 2}]}` is `components[0].shape`."""

    def leaves(content: object, path: str) -> Iterator[tuple[str, object]]:
        if isinstance(content, dict) and content:
            for key, item in content.items():
                yield from leaves(item, f"{path}.{key}")
        elif isinstance(content, list) and content:
            for index, item in enumerate(content):
                yield from leaves(item, f"{path}[{index}]")
        elif content != {}:  # a part without parameters
            yield path, content

    if not isinstance(values, dict) or not any(isinstance(item, dict | list) for item in values.values()):
        return values
    found: dict[str, object] = {}
    for name, value in (leaf for key, item in values.items() for leaf in leaves(item, key)):
        if name in found:
            raise ValueError(f"{name} is given twice; expected each parameter once")
        found[name] = value
    return found


AnyFamily = Annotated[Family, AfterValidator(family_name)]
ClockFamily = Annotated[Family, BeforeValidator(as_written), AfterValidator(clock_name)]
Parameters = Annotated[dict[Text, Number], BeforeValidator(by_path)]


class NamesFamily(Section):
    """A subclass declares `dist`."""

    @model_validator(mode="before")
    @classmethod
    def _uncut(cls, content: object) -> object:
        if isinstance(content, dict) and isinstance(text := content.get("dist"), str) and _spelling.depth(text) > 0:
            raise ValueError(f"dist: expected each bracket to be closed in {text!r:.100}; {_spelling.QUOTES}")
        return content


class Law(NamesFamily):
    """A family with all its parameters."""

    dist: AnyFamily
    """The family: the name of its class in lower case, such as `weibull`; your own, as `laws.py:Name` or
    `package.module:Name`, which runs that code; or a combination, such as `shifted(weibull)`."""
    params: Parameters
    """The value of every parameter, by its name in Python, such as `{shape: 1.5, scale: 100}`. Those of inner laws
    may be nested."""

    @model_validator(mode="after")
    def _complete(self) -> Self:
        self.dist.check("params", self.params, whole=True)
        return self

    def build(self) -> Distribution:
        """The law itself."""
        return self.dist.build(self.params)


def as_prior(value: object, info: ValidationInfo) -> object:
    """One message, where a union would give one for each of its members."""
    if isinstance(value, dict):
        return Law.model_validate(value, context=info.context)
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
