"""The measures of a system in the sentences with which a run begins."""

import math
from collections.abc import Mapping
from typing import Any

from jaxrel.app._states._section import KEEPING_AGES, StateSection
from jaxrel.inference.internal import with_interval

Values = Mapping[str, Any]
UNKNOWN = "unknown"


def per(unit: str | None) -> str:
    """The words that follow a rate.

    >>> per("hours"), per(None)
    ('per hour', 'per unit of time')
    """
    return f"per {unit.removesuffix('s') if unit and len(unit) > 2 else unit or 'unit of time'}"


def stated(values: Values, name: str, unit: str | None = None, *, at: int | None = None, method: str = "") -> str:
    """A measure with its unit, and with its interval if it has one. `at` is the place of one of the times."""
    found = (values.get(name + field) for field in ("", f"{method}.lower", f"{method}.upper"))
    value, lower, upper = (math.nan if one is None else float(one if at is None else one[at]) for one in found)
    if math.isnan(value):
        return UNKNOWN
    return with_interval(value, lower, upper, unit) if lower < upper else with_interval(value, math.nan, math.nan, unit)


def state_answer(section: StateSection, values: Values, unit: str | None) -> str:
    """The long run and the MTTF of a state model, with a caution if its clocks may restart by mistake."""
    first = f"mean time to its first failure is {stated(values, 'mttf', unit)}"
    if values["availability"] == 0:
        answer = f"The system ends up down for good, and the {first}."
    else:
        long_run = f"an availability of {stated(values, 'availability')}"
        answer = (
            f"In the long run the system has {long_run} and an unavailability of {stated(values, 'unavailability')}."
        )
        answer += f" The {first}."
    if "profit" in values:
        answer += f" The profit is {stated(values, 'profit', per(unit))}."
    if section.continuing is None and section.interrupted():
        answer += f" This takes every life and repair to start afresh at each change of state. {KEEPING_AGES}."
    return answer
