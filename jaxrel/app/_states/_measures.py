"""The measures that a section asks of its model, by the names they have in the results."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.app._states._build import Model, build
from jaxrel.app._states._formulas import Parameters, evaluate
from jaxrel.app._states._section import StateSection
from jaxrel.distributions import Distribution
from jaxrel.markov import Composite, MarkovChain, Regenerative, SemiMarkov, StateModel

_CURVES = ("point_availability", "point_unavailability", "reliability", "unreliability")
_ONLY_AT_TIMES = ("interval_availability", "expected_failures")
_CREW = ("busy_fraction", "visit_frequency")


class MeasureNames(NamedTuple):
    """The measures that are one number, and those that have a number for each of the times."""

    numbers: list[str]
    curves: list[str]


def measure_names(section: StateSection) -> MeasureNames:
    """What `measures` can give for this section."""
    further = list(dict.fromkeys(section.measures))
    earnings = [f"reward.{name}" for name in section.rewards] + ["profit"] * bool(section.profit)
    numbers = ["availability", "unavailability", "mttf", *(n for n in further if n not in _ONLY_AT_TIMES), *earnings]
    if section.discount is not None:
        numbers += [f"discounted_{name}" for name in earnings]
    if section.profit and section.profit.busy:
        numbers += _CREW
    curves = [*_CURVES, *(name for name in further if name in _ONLY_AT_TIMES)]
    return MeasureNames(numbers, curves + [f"{way}_{name}" for name in earnings for way in ("point", "accumulated")])


def measures(
    section: StateSection,
    parameters: Parameters,
    laws: Mapping[str, Distribution],
    *,
    names: Sequence[str] | None = None,
    times: np.ndarray | None = None,
) -> dict[str, jax.Array]:
    """The measures of the model at these parameters and laws, as a pure JAX function of them.

    By default they are all of `measure_names`, at the section's times; with no times there are no curves. Each curve
    that is found on a grid comes with an estimate of its absolute error, named error.NAME.
    """
    model, (numbers, curves) = build(section, parameters, laws), measure_names(section)
    times = np.array(section.times) if times is None else times
    found = {}
    for name in numbers + curves * bool(times.size) if names is None else names:
        measure = partial(_measure, section, parameters, name, times)
        found[name] = measure(model)
        if name in curves and isinstance(model, SemiMarkov | Regenerative):
            found[f"error.{name}"] = model.approximate(measure).error
    return found


def _measure(section: StateSection, parameters: Parameters, name: str, times: np.ndarray, model: Model) -> jax.Array:
    kind, _, reward = name.partition(".")
    if not kind.endswith(("reward", "profit")):
        if name in _CREW and section.profit:
            return getattr(model, name)(section.profit.busy)
        model = _with_states(model) if name == "expected_failures" else model
        method = getattr(model, name.removeprefix("point_"))
        return method(times) if name in (*_CURVES, *_ONLY_AT_TIMES) else method()
    model = _with_states(model)
    earnings = _earnings(section, parameters, model, reward if kind.endswith("reward") else None)
    if kind.startswith("accumulated_"):
        return model.accumulated_reward(times, **earnings)
    if kind.startswith("discounted_") and section.discount is not None:
        return model.discounted_reward(evaluate(section.discount, parameters), **earnings)
    return model.reward(times if kind.startswith("point_") else None, **earnings)


def _with_states(model: Model) -> MarkovChain | SemiMarkov | Regenerative:
    return model.to_chain() if isinstance(model, Composite) else model


def _earnings(section: StateSection, parameters: Parameters, model: StateModel, name: str | None) -> Mapping[str, Any]:
    """The keywords `states` and `transitions` for a named reward, or with None for the profit."""
    if name is None:
        assert section.profit is not None
        prices = {key: evaluate(text, parameters) for key, text in section.profit.prices().items()}
        return model.profit_rewards(busy=section.profit.busy, **prices)
    reward = section.rewards[name]
    states = {state: evaluate(text, parameters) for state, text in reward.states.items()}
    transitions = {(source, target): evaluate(text, parameters) for source, target, text in reward.transitions}
    return {"states": states or None, "transitions": transitions or None}
