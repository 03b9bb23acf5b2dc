"""The measures that a section asks of its model, by the names they have in the results."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.app._states._build import Model, build
from jaxrel.app._states._formulas import evaluate
from jaxrel.app._states._section import StateSection
from jaxrel.distributions import Distribution
from jaxrel.markov import Composite, Regenerative, SemiMarkov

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
    parameters: Mapping[str, Any],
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
        measure = partial(_measure, section, parameters, laws, name, times)
        found[name] = measure(model)
        if name in curves and isinstance(model, SemiMarkov | Regenerative):
            found[f"error.{name}"] = model.approximate(measure).error
    return found


def _measure(
    section: StateSection,
    parameters: Mapping[str, Any],
    laws: Mapping[str, Distribution],
    name: str,
    times: np.ndarray,
    model: Any,
) -> jax.Array:
    if name in _CREW:
        assert section.profit is not None
        return getattr(model, name)(section.profit.busy)
    kind, _, reward = name.partition(".")
    if not kind.endswith(("reward", "profit")):
        method = name.removeprefix("point_")
        function = getattr(model if hasattr(model, method) else _with_states(model), method)
        return function(times) if name in (*_CURVES, *_ONLY_AT_TIMES) else function()
    model = _with_states(model)
    earnings = _reward(section, reward, parameters) if kind.endswith("reward") else _profit(section, model, parameters)
    if kind.startswith("accumulated_"):
        return model.accumulated_reward(times, **earnings)
    if not kind.startswith("discounted_"):
        return model.reward(t=times if kind.startswith("point_") else None, **earnings)
    assert section.discount is not None
    discount = evaluate(section.discount, parameters)
    if not section.has_ageing():
        return model.discounted_reward(discount, **earnings)
    return 2 / discount * _with_states(build(_cut_short(section), parameters, laws)).reward(**earnings)


def _cut_short(section: StateSection) -> StateSection:
    """A model whose long-run reward gives a present value.

    Discounting at the rate d is stopping at an exponential time with that rate. If the model then pauses for as long
    and starts again, each cycle earns the present value and lasts 2 / d on average.
    """
    states = section.state_names()
    pause = max(states, key=len) + " paused"
    stops = [(state, pause, section.discount) for state in states]
    starts = [(pause, state, f"({section.discount}) * ({share})") for state, share in (section.initial or {}).items()]
    return section.model_copy(
        update={"states": [*states, pause], "transitions": [*section.transitions, *stops, *starts]}
    )


def _with_states(model: Model) -> Any:
    return model.to_chain() if isinstance(model, Composite) else model


def _reward(section: StateSection, name: str, parameters: Mapping[str, Any]) -> dict[str, Any]:
    reward = section.rewards[name]
    states = {state: evaluate(text, parameters) for state, text in reward.states.items()}
    moves = {(source, target): evaluate(text, parameters) for source, target, text in reward.transitions}
    return {"states": states or None, "transitions": moves or None}


def _profit(section: StateSection, model: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The prices as rewards. States and moves that cost the same share one traced number."""
    assert section.profit is not None
    prices = defaultdict(float, {key: evaluate(text, parameters) for key, text in section.profit.prices().items()})
    up, busy, names = set(model.up), set(section.profit.busy), model.states

    @cache
    def earned(is_up: bool, is_busy: bool) -> Any:
        running = prices["running_cost"] + is_busy * prices["busy_cost"]
        return (prices["revenue"] if is_up else -prices["downtime_cost"]) - running

    @cache
    def paid(fails: bool, calls: bool) -> Any:
        return -(fails * prices["failure_cost"] + calls * prices["visit_cost"])

    states = {state: earned(state in up, state in busy) for state in names}
    if section.profit.failure_cost is None and section.profit.visit_cost is None:
        return {"states": states}

    def moves(source: Any, target: Any) -> Any:
        if source not in states or target not in states:
            return 0.0
        return paid(source in up and target not in up, source not in busy and target in busy)

    return {"states": states, "transitions": moves}
