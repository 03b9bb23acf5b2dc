"""Checks of the plain Python arguments that many packages take."""

import inspect
import operator
from typing import Any


def whole_number(name: str, value: Any, *, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, for a count that fixes the shapes of arrays and so cannot be traced. Else a ValueError."""
    try:
        number = None if isinstance(value, bool) else operator.index(value)
    except TypeError:
        number = None
    if number is None or number < least or (most is not None and number > most):
        span = f"at least {least}" if most is None else f"between {least} and {most:,}"
        raise ValueError(f"{name} must be a whole number, {span}, not {value!r}")
    return number


def check_level(level: float, name: str = "level") -> None:
    """Raise a ValueError unless the level of an interval lies strictly between 0 and 1."""
    if not 0 < level < 1:
        raise ValueError(f"{name} must be between 0 and 1, such as 0.95, not {level}")


def check_quantity(fn: object) -> None:
    """Refuse a value, a name or a method of one law, where a function of the model is needed."""
    try:
        inspect.signature(fn).bind(None)  # type: ignore[arg-type]
    except ValueError:  # some compiled functions have no signature
        return
    except TypeError:
        raise TypeError(f"expected a function of the model, such as lambda law: law.mean(), not {fn!r:.80}") from None
