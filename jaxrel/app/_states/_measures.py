"""The measures that a section asks of its model, by the names they have in the results."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.app._states._build import Model
from jaxrel.app._states._formulas import evaluate
from jaxrel.app._states._section import StateSection
from jaxrel.markov import Composite

_CURVES = ("point_availability", "point_unavailability", "reliability", "unreliability")
_ONLY_AT_TIMES = ("interval_availability", "expected_failures")
_CREW = ("busy_fraction", "visit_frequency")


class MeasureNames(NamedTuple):
    """The measures that are one number, and those that have a number for each of the times."""

    numbers: list[str]
    curves: list[str]


def measure_names(section: StateSection) -> MeasureNames:
    """What `measure` can give for this section."""
    further = list(dict.fromkeys(section.measures))
    earnings = [f"reward.{name}" for name in section.rewards] + ["profit"] * bool(section.profit)
    numbers = ["availability", "unavailability", "mttf", *(n for n in further if n not in _ONLY_AT_TIMES), *earnings]
    if section.discount is not None:
        numbers += [f"discounted_{name}" for name in earnings]
    if section.profit and section.profit.busy:
        numbers += _CREW
    curves = [*_CURVES, *(name for name in further if name in _ONLY_AT_TIMES)]
    return MeasureNames(numbers, curves + [f"{way}_{name}" for name in earnings for way in ("point", "accumulated")])


def measure(section: StateSection, model: Model, parameters: Mapping[str, Any], name: str) -> jax.Array:
    """One of `measure_names`, of the model that was built at these parameters."""
    times = np.array(section.times)
    kind, _, reward = name.partition(".")
    if kind.endswith(("reward", "profit")):
        whole = _with_states(model)
        earnings = (
            _reward(section, reward, parameters) if kind.endswith("reward") else _profit(section, whole, parameters)
        )
        if kind.startswith("discounted_"):
            assert section.discount is not None
            return whole.discounted_reward(evaluate(section.discount, parameters), **earnings)
        if kind.startswith("accumulated_"):
            return whole.accumulated_reward(times, **earnings)
        return whole.reward(t=times if kind.startswith("point_") else None, **earnings)
    if name in _CREW:
        assert section.profit is not None
        return getattr(model, name)(section.profit.busy)
    method = name.removeprefix("point_")
    function = getattr(model if hasattr(model, method) else _with_states(model), method)
    return function(times) if name in (*_CURVES, *_ONLY_AT_TIMES) else function()


def measures(section: StateSection, model: Model, parameters: Mapping[str, Any]) -> dict[str, jax.Array]:
    """All the measures, less the curves if there are no times."""
    numbers, curves = measure_names(section)
    return {name: measure(section, model, parameters, name) for name in numbers + curves * bool(section.times)}


def _with_states(model: Model) -> Any:
    return model.to_chain() if isinstance(model, Composite) else model


def _reward(section: StateSection, name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    reward = section.rewards[name]
    states = {state: evaluate(text, parameters) for state, text in reward.states.items()}
    moves = {(source, target): evaluate(text, parameters) for source, target, text in reward.transitions}
    return {"states": states or None, "transitions": moves or None}


def _profit(section: StateSection, model: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The prices as rewards, with one traced number for each class of states or moves however many there are."""
    assert section.profit is not None
    prices = {key: evaluate(text, parameters) for key, text in section.profit.prices().items()}
    up, busy = set(model.up), set(section.profit.busy)
    is_up, is_busy = (np.array([state in group for state in model.states], float) for group in (up, busy))
    amounts = {
        "revenue": is_up,
        "running_cost": -np.ones_like(is_up),
        "downtime_cost": is_up - 1,
        "busy_cost": -is_busy,
    }
    states = sum(prices.get(key, 0.0) * amount for key, amount in amounts.items())
    if not prices.keys() & {"failure_cost", "visit_cost"}:
        return {"states": states}
    failure, visit = (-prices.get(key, 0.0) for key in ("failure_cost", "visit_cost"))
    costs = [[0.0, visit], [failure, failure + visit]]
    return {"states": states, "transitions": lambda a, b: costs[a in up and b not in up][a not in busy and b in busy]}
