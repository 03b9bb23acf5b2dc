"""From the values of parameters and the named laws to a model."""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import jax.numpy as jnp

from jaxrel import markov
from jaxrel.app._states._components import Arrangement
from jaxrel.app._states._formulas import Parameters, Value, evaluate
from jaxrel.app._states._section import StateSection
from jaxrel.distributions import Distribution, Exponential

Model = markov.MarkovChain | markov.SemiMarkov | markov.Regenerative | markov.Composite
# Up to this many states, one product chain compiles and runs faster than its parts do.
_SMALL_PRODUCT = 100


def build(
    section: StateSection, parameters: Parameters, laws: Mapping[str, Distribution], library: ModuleType = jnp
) -> Model:
    """The simplest kind of model that the section describes. `library` evaluates its formulas."""

    def value(text: str) -> Value:
        return evaluate(text, parameters, library)

    def arranged(node: Arrangement) -> Model:
        if node.component is not None:
            block = section.components[node.component]
            options = block.model_dump()
            options |= {key: value(text) for key, text in block.numbers().items()}
            return markov.redundant_chain(**options)
        parts = [arranged(part) for part in node.parts()]
        system = markov.k_out_of_n(len(parts) if node.series else node.k or 1, *parts)
        size = math.prod(math.inf if isinstance(part, markov.Composite) else len(part.states) for part in parts)
        return system.to_chain() if size <= _SMALL_PRODUCT else system

    if section.components:
        return arranged(section.structure or Arrangement(component=next(iter(section.components))))
    initial = {state: value(text) for state, text in (section.initial or {}).items()}
    common: dict[str, Any] = {"states": section.state_names(), "initial": initial, "up": section.up}
    moves = [(a, b, laws[text] if text in laws else value(text)) for a, b, text in section.transitions]
    if not section.has_ageing():
        rates = [(a, b, 1 / x.scale if isinstance(x, Exponential) else x) for a, b, x in moves]
        return markov.MarkovChain.from_transitions(rates, **common)
    if not section.has_continuing():
        races = [(a, b, x if isinstance(x, Distribution) else Exponential(library.divide(1.0, x))) for a, b, x in moves]
        return markov.SemiMarkov.from_clocks(races, **common).with_grid(**section.grid.model_dump())
    clocks, named = {}, list[tuple[str, str, object]](moves)
    for index, (source, target, text) in enumerate(section.transitions):
        if section.ages(text):
            # A clock that no other state shares starts afresh at every change of state.
            name = text if text in (section.continuing or ()) else f"{text} in {source}"
            clocks[name], named[index] = laws[text], (source, target, name)
    return markov.Regenerative.from_clocks(named, clocks=clocks, **common).with_grid(**section.grid.model_dump())
