"""Formulas as values of a config, and the range that each must keep to."""

import math
from collections.abc import Mapping
from functools import cache
from types import ModuleType
from typing import Annotated, Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import AfterValidator, BeforeValidator

from jaxrel.app._config import _expression
from jaxrel.app._config._schema import Text
from jaxrel.app._config._yaml_values import plain

parse = cache(_expression.parse)
Value = float | jax.Array | np.ndarray
Parameters = Mapping[str, Value]


class Range(NamedTuple):
    """The finite numbers from `least` to `most`."""

    description: str
    least: float = -math.inf
    most: float = math.inf


NUMBER = Range("a finite number")
RATE = Range("a finite rate of 0 or more", 0.0)
POSITIVE_RATE = Range("a finite rate above 0", math.ulp(0.0))
PROBABILITY = Range("a probability from 0 to 1", 0.0, 1.0)


class Use(NamedTuple):
    """A formula, the key it stands under, and what it may come to."""

    key: str
    text: str
    allowed: Range = NUMBER


class Argument(str):
    """A formula whose value comes with it, and may be traced. No config can spell the default text."""

    value: Any

    @classmethod
    def of(cls, value: object, text: str = "<argument>") -> Self:
        made = cls(text)
        made.value = value
        return made


def evaluate(text: str, parameters: Parameters, library: ModuleType = jnp) -> Value:
    """The value of a formula."""
    return text.value if isinstance(text, Argument) else parse(text).evaluate(parameters, library)


def _formula_text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number or a formula such as 2 * lam, got {_shown(value)}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"expected a finite number, got {value}")
    text = value.strip() if isinstance(value, str) else str(plain(value))
    parse(text)
    return text


def _shown(value: object) -> str:
    return "nothing" if value is None else f"{value!r:.60}"


def _name(name: str) -> str:
    if not _expression.NAME.fullmatch(name):
        raise ValueError(f"expected a name of letters, digits and _ that starts with a letter, got {name!r}")
    return name


def _three(value: object) -> object:
    if not isinstance(value, list) or len(value) != 3:
        hint = "; a decimal comma splits a number in two" if isinstance(value, list) and len(value) == 4 else ""
        raise ValueError(f"expected [from, to, value], got {_shown(value)}{hint}")
    if isinstance(value[2], dict):
        raise ValueError("expected a formula or a name in third place: give a law a name under `laws`, and use that")
    return value


Formula = Annotated[str, BeforeValidator(_formula_text)]
Name = Annotated[Text, AfterValidator(_name)]
Transition = Annotated[tuple[Text, Text, Formula], BeforeValidator(_three)]
