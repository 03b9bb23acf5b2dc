"""A Markov chain as a config describes it."""

import math
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from types import ModuleType
from typing import Annotated, Any, Self

import jax.numpy as jnp
import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from jaxrel.app import _expression
from jaxrel.app._errors import unknown
from jaxrel.app._schema import Config, Grid, Positive, Section, Text, Times, listed
from jaxrel.app._yaml import plain
from jaxrel.markov import MarkovChain

MAX_SETTINGS = 1_000_000
MAX_SWEEP_POINTS = 10_000_000
_parse = cache(_expression.parse)


def _formula_text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"expected a number or a formula such as 2 * lam, got {value!r:.60}")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"expected a finite number, got {value}")
    text = str(plain(value))
    _parse(text)
    return text


def _parameter_name(name: str) -> str:
    if not _expression.NAME.fullmatch(name):
        raise ValueError(f"expected a name of letters, digits and _ that starts with a letter, got {name!r}")
    return name


def _three(value: Any) -> Any:
    if not isinstance(value, list) or len(value) != 3:
        raise ValueError(f"expected [from, to, value], got {value!r:.60}")
    return value


Formula = Annotated[str, BeforeValidator(_formula_text)]
Move = Annotated[tuple[Text, Text, Formula], BeforeValidator(_three)]


class Reward(Section):
    """Earnings per unit of time in states, and per occurrence of transitions."""

    states: dict[Text, Formula] = Field(default_factory=dict)
    transitions: list[Move] = Field(default_factory=list)

    def earnings(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The keyword arguments of `MarkovChain.reward`."""
        states = {state: _parse(text).evaluate(parameters, jnp) for state, text in self.states.items()}
        moves = {(a, b): _parse(text).evaluate(parameters, jnp) for a, b, text in self.transitions}
        return {"states": states or None, "transitions": moves or None}


class MarkovConfig(Config):
    """A chain, the times and rewards to report, and grids of parameters to sweep."""

    parameters: dict[Annotated[Text, AfterValidator(_parameter_name)], Formula] = Field(default_factory=dict)
    states: list[Text] | None = None
    initial: Text
    up: Annotated[list[Text], Field(min_length=1), BeforeValidator(listed)]
    transitions: Annotated[list[Move], Field(min_length=1)]
    times: Times = Field(default_factory=list)
    horizon: Positive | None = None
    rewards: dict[Text, Reward] = Field(default_factory=dict)
    sweep: dict[Text, Grid] = Field(default_factory=dict)

    def state_names(self) -> list[str]:
        """The states as listed, or in order of appearance."""
        return self.states or list(dict.fromkeys(state for move in self.transitions for state in move[:2]))

    def resolve(self, swept: Mapping[str, Any], library: ModuleType) -> dict[str, Any]:
        """The value of every parameter, with those that depend on a swept one following it."""
        values: dict[str, Any] = {}
        for name, text in self.parameters.items():
            values[name] = swept[name] if name in swept else _parse(text).evaluate(values, library)
        return values

    def settings(self) -> np.ndarray:
        """A column for each swept parameter: its stated value, then the grid, in which the last varies fastest."""
        if not self.sweep:
            return np.zeros((1, 0))
        stated = self.resolve({}, np)
        grid = np.stack([axis.ravel() for axis in np.meshgrid(*self.sweep.values(), indexing="ij")], axis=-1)
        return np.vstack([[stated[name] for name in self.sweep], grid])

    def chain(self, parameters: Mapping[str, Any]) -> MarkovChain:
        """The chain at these parameters."""
        moves = [(a, b, _parse(rate).evaluate(parameters, jnp)) for a, b, rate in self.transitions]
        return MarkovChain.from_transitions(moves, states=self.state_names(), initial=self.initial, up=self.up)

    def describe(self) -> list[str]:
        """Sentences on the structure as read, with warnings for the usual signs of a misspelt name."""
        states = self.state_names()
        sources, targets = ({move[end] for move in self.transitions} for end in (0, 1))
        if unreached := [state for state in states if state not in targets and state != self.initial]:
            warnings.warn(f"no transition leads to {', '.join(unreached)}; check the spelling", stacklevel=2)
        used = {name for _, text in self._formulas() for name in _parse(text).names}
        if idle := [name for name in self.parameters if name not in used]:
            warnings.warn(f"parameters that nothing uses: {', '.join(idle)}", stacklevel=2)
        notes = [f"{len(states)} states, {len(set(self.up))} of them up; {len(self.transitions)} transitions."]
        if absorbing := [state for state in states if state not in sources]:
            notes.append(f"States that are never left: {', '.join(absorbing)}.")
        return notes

    def _formulas(self) -> Iterator[tuple[str, str]]:
        yield from ((f"parameters.{name}", text) for name, text in self.parameters.items())
        yield from ((f"transitions.{i}", move[2]) for i, move in enumerate(self.transitions))
        for name, reward in self.rewards.items():
            yield from ((f"rewards.{name}.states.{state}", text) for state, text in reward.states.items())
            yield from ((f"rewards.{name}.transitions.{i}", move[2]) for i, move in enumerate(reward.transitions))

    @model_validator(mode="after")
    def _check_states(self) -> Self:
        known = dict.fromkeys(self.state_names())
        if len(known) < len(self.state_names()):
            raise ValueError("states: expected each name once")
        mentions = [("initial", self.initial), *(("up", state) for state in self.up)]
        for index, (source, target, _) in enumerate(self.transitions):
            mentions += [(f"transitions.{index}", source), (f"transitions.{index}", target)]
            if source == target:
                raise ValueError(f"transitions.{index}: expected two different states, got {source!r} twice")
        for name, reward in self.rewards.items():
            mentions += [(f"rewards.{name}.states", state) for state in reward.states]
            if not reward.states and not reward.transitions:
                raise ValueError(f"rewards.{name}: expected `states` or `transitions`")
            unpaid = {move[:2] for move in self.transitions}
            for index, move in enumerate(reward.transitions):
                if move[:2] not in unpaid:
                    raise ValueError(f"rewards.{name}.transitions.{index}: expected a transition of the chain, once")
                unpaid.remove(move[:2])
        for key, state in mentions:
            if state not in known:
                raise ValueError(f"{key}: {unknown('state', state, known)}")
        return self

    @model_validator(mode="after")
    def _check_parameters(self) -> Self:
        defined = list(self.parameters)
        for index, (key, text) in enumerate(self._formulas()):
            for name in _parse(text).names:
                if name not in defined:
                    raise ValueError(f"{key}: {unknown('parameter', name, defined)}")
                if name not in defined[:index]:
                    raise ValueError(f"{key}: expected {name!r} to be defined above it")
        for name in self.sweep:
            if name not in defined:
                raise ValueError(f"sweep: {unknown('parameter', name, defined)}")
        size = math.prod(len(grid) for grid in self.sweep.values())
        if size > MAX_SETTINGS:
            raise ValueError(f"sweep: expected at most {MAX_SETTINGS:,} settings, got {size:,}")
        if size * len(self.times) > MAX_SWEEP_POINTS:
            raise ValueError(f"sweep: expected settings times `times` to be at most {MAX_SWEEP_POINTS:,}")
        return self

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        with np.errstate(all="ignore"):
            settings = self.settings()
            parameters = self.resolve(dict(zip(self.sweep, settings.T, strict=True)), np)
            for key, text in self._formulas():
                values = np.broadcast_to(_parse(text).evaluate(parameters, np), len(settings))
                is_rate = key.startswith("transitions.")
                faults = np.flatnonzero(~np.isfinite(values) | (is_rate & (values < 0)))
                if faults.size:
                    at = "".join(f", at {n} = {v:g}" for n, v in zip(self.sweep, settings[faults[0]], strict=True))
                    expected = "a finite rate of 0 or more" if is_rate else "a finite number"
                    raise ValueError(f"{key}: expected {expected}, but {text:.60} is {values[faults[0]]:g}{at}")
        return self
