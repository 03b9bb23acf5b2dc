"""The keys that describe a state model and what to measure, with the checks that need no solving."""

import difflib
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from types import ModuleType
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from jaxrel.app._config._schema import Probability, Section, Text, Times, Whole, listed
from jaxrel.app._errors import suggestion, unknown
from jaxrel.app._states._components import Arrangement, Block
from jaxrel.app._states._formulas import (
    POSITIVE_RATE,
    PROBABILITY,
    RATE,
    Formula,
    Name,
    Parameters,
    Transition,
    Use,
    Value,
    evaluate,
    parse,
)
from jaxrel.app._states._rewards import Profit, Reward

MAX_PARAMETERS = 10_000
MAX_CHAIN = 500
MAX_OPERATIONS = 200_000
MAX_PARTS = 1000
_SETTINGS_AT_ONCE = 2048
_MOST_SUSPECTS = 20

Further = Literal["failure_frequency", "mean_up_time", "mean_down_time", "interval_availability", "expected_failures"]
Names = Annotated[list[Text], BeforeValidator(listed)]
Unit = Annotated[Text, Field(min_length=1, max_length=40)]
KEEPING_AGES = (
    "Units that keep their age can be down orders of magnitude more often: describe them as a block diagram with "
    "`repairs`, as `jaxrel new repairable` shows"
)


def _as_law(initial: object) -> object:
    if isinstance(initial, list):
        raise ValueError("expected one state, or probabilities such as {both: 0.9, one: 0.1}, got a list")
    return initial if initial is None or isinstance(initial, dict) else {initial: 1}


def _as_seen(name: str) -> str:
    """A name without the differences that nobody sees: in spaces, marks of no width, and how accents are stored."""
    shown = "".join(letter for letter in name if unicodedata.category(letter) != "Cf")
    return " ".join(unicodedata.normalize("NFC", shown).split())


def in_blocks(given: Mapping[str, np.ndarray]) -> Iterator[dict[str, np.ndarray]]:
    """The columns of a sweep, a few settings at a time, since every derived parameter becomes a column too."""
    for start in range(0, max(map(len, given.values()), default=1), _SETTINGS_AT_ONCE):
        yield {name: column[start : start + _SETTINGS_AT_ONCE] for name, column in given.items()}


class TimeGrid(Section):
    """The grid on which the curves of a model with general laws are found, and the relative error it must reach."""

    steps: Annotated[Whole, Field(ge=128, le=65_536, multiple_of=4)] = 1024
    """The number of steps, a multiple of 4."""
    tolerance: Probability = 1e-3
    """The estimated relative error beyond which a value is null."""


class StateSection(Section):
    """A model, given by its transitions or by its components, and the measures wanted of it.

    A kind of config inherits these keys, and overrides `law_families` to say which laws a transition may name.
    """

    state_keys: ClassVar[tuple[str, ...]] = ("initial", "up")

    parameters: Annotated[dict[Name, Formula], Field(max_length=MAX_PARAMETERS)] = Field(default_factory=dict)
    """Numbers by name, or formulas in the parameters above them. A formula follows those in sweeps and derivatives."""
    states: list[Text] | None = None
    """All the states, in order. With this, a misspelt state is an error. Default: as they appear in `transitions`."""
    initial: Annotated[dict[Text, Formula] | None, BeforeValidator(_as_law)] = None
    """The state at time 0, or probabilities such as `{both: 1 - p, one: p}`. Required with `transitions`."""
    up: Names = Field(default_factory=list)
    """The states in which the system works. Required with `transitions`."""
    transitions: list[Transition] = Field(default_factory=list)
    """A list of `[from, to, rate]`. The rate is per unit of time: a number, a formula, or the name of a law of the
    time to that transition."""
    continuing: Names | None = None
    """Laws whose clock keeps its age through other transitions, between states that both use it. `[]` says that every
    clock is meant to start afresh. Default: the same, with a warning where that may be a mistake."""
    components: Annotated[dict[Text, Block], Field(max_length=MAX_PARTS)] = Field(default_factory=dict)
    """Groups of identical units by name, in place of `transitions`. Each group has its own crews."""
    structure: Arrangement | None = None
    """How the components are arranged, with each named once. Required with more than one."""
    times: Times = Field(default_factory=list)
    """The times at which to report curves, in the unit of the rates or laws: a number, a list or a range."""
    unit: Unit | None = None
    """The unit of time of all rates, laws and `times`, such as hours. It labels the results, and converts nothing."""
    grid: TimeGrid = TimeGrid()
    """The grid for the curves of a model with general laws. Default: 1024 steps and a tolerance of 0.001."""
    measures: Annotated[list[Further], BeforeValidator(listed)] = Field(default_factory=list)
    """Measures beyond availability, reliability and MTTF. `interval_availability` and `expected_failures` need
    `times`."""
    rewards: Annotated[dict[Text, Reward], Field(max_length=MAX_PARTS)] = Field(default_factory=dict)
    """Earnings by name, in any unit. A cost is negative."""
    profit: Profit | None = None
    """Revenue and costs in one currency, each a number or a formula."""
    discount: Formula | None = None
    """A continuous rate at which to discount rewards and profit, per unit of time."""

    def law_families(self) -> Mapping[str, str]:
        """The family of each law that a transition may name in place of a rate."""
        return {}

    def is_state_model(self) -> bool:
        """Whether these keys are in use, since a kind may offer another form of model."""
        return True

    def ages(self, clock: str) -> bool:
        """Whether the third item of a transition names a law that no rate of a Markov chain can stand for.

        That is one that is not exponential, or a `continuing` one that leads from a state to itself.
        """
        if self.law_families().get(clock, "exponential") != "exponential":
            return True
        return clock in (self.continuing or ()) and any(a == b and text == clock for a, b, text in self.transitions)

    def laws_used(self) -> list[str]:
        """The laws that some transition names."""
        return list(dict.fromkeys(move[2] for move in self.transitions if move[2] in self.law_families()))

    def has_ageing(self) -> bool:
        """Whether the model is more than a Markov chain."""
        return any(map(self.ages, self.laws_used()))

    def has_continuing(self) -> bool:
        """Whether some clock keeps its age from one state to the next."""
        return any(map(self.ages, self.continuing or ()))

    def state_names(self) -> list[str]:
        """The states as listed, or in order of appearance."""
        return self.states or list(dict.fromkeys(state for move in self.transitions for state in move[:2]))

    def resolve(self, given: Parameters, library: ModuleType, shifts: Parameters | None = None) -> dict[str, Value]:
        """The value of every parameter. Those that depend on one that is given, or shifted, follow it."""
        values: dict[str, Value] = {}
        for name, text in self.parameters.items():
            value = given[name] if name in given else evaluate(text, values, library)
            values[name] = value + shifts[name] if shifts and name in shifts else value
        return values

    def formulas(self) -> Iterator[Use]:
        """Every formula, those of the parameters first."""
        yield from (Use(f"parameters.{name}", text) for name, text in self.parameters.items())
        # In a semi-Markov model a rate becomes an exponential law, whose mean must be finite.
        allowed = POSITIVE_RATE if self.has_ageing() and not self.has_continuing() else RATE
        for index, (_, _, text) in enumerate(self.transitions):
            if text not in self.law_families():
                yield Use(f"transitions.{index}", text, allowed)
        yield from (Use(f"initial.{state}", text, PROBABILITY) for state, text in (self.initial or {}).items())
        for name, block in self.components.items():
            yield from block.formulas(f"components.{name}")
        for name, reward in self.rewards.items():
            yield from reward.formulas(f"rewards.{name}")
        if self.profit:
            yield from (Use(f"profit.{key}", text) for key, text in self.profit.prices().items())
        if self.discount is not None:
            yield Use("discount", self.discount, POSITIVE_RATE)

    def describe(self) -> list[str]:
        """Sentences on the structure as read, with warnings for the usual signs of a misspelt name."""
        used = {name for use in self.formulas() for name in parse(use.text).names}
        if idle := [name for name in self.parameters if name not in used]:
            hint = suggestion(idle[0], sorted(used))
            warnings.warn(f"parameters that nothing uses: {', '.join(idle)}{hint}", stacklevel=2)
        if idle := [name for name in self.law_families() if name not in self.laws_used()]:
            warnings.warn(f"laws that no transition uses: {', '.join(idle)}", stacklevel=2)
        if self.components:
            blocks = ", ".join(f"{name} ({block.k} of {block.n})" for name, block in self.components.items())
            apart = ["Each has its own crews, and goes on failing while the others are down."]
            return [f"Components: {blocks}.", *apart * (len(self.components) > 1)]
        states = self.state_names()
        sources, targets = ({move[end] for move in self.transitions} for end in (0, 1))
        if unreached := [state for state in states if state not in targets and state not in (self.initial or ())]:
            hint = suggestion(unreached[0], [state for state in states if state in targets])
            warnings.warn(f"no transition leads to {', '.join(unreached)}{hint}; check the spelling", stacklevel=2)
        for state, meant in self._misspelt_ends(sources):
            advice = "if it is right, list all the states under `states`"
            warnings.warn(f"the state {state!r} is never left (did you mean {meant!r}?); {advice}", stacklevel=2)
        notes = [f"{len(states)} states, {len(set(self.up))} of them up; {len(self.transitions)} transitions."]
        if absorbing := [state for state in states if state not in sources]:
            notes.append(f"States that are never left: {', '.join(absorbing)}.")
        if self.continuing:
            notes.append(f"Clocks that go on while other transitions happen: {', '.join(self.continuing)}.")
        elif self.has_ageing():
            notes.append("Every clock starts afresh at each change of state.")
        if self.continuing is None and (restarted := ", ".join(self.interrupted())):
            advice = f"write `continuing: [{restarted}]` to let it go on, or `continuing: []` if that is meant"
            if second := self._second_clock():
                obstacle = f"{second[1]!r} runs two clocks that are not exponential, {second[2]}"
                advice = f"`continuing` cannot change that while {obstacle}; write `continuing: []` to accept it"
                advice += f". {KEEPING_AGES}"
            warnings.warn(
                f"the clock of {restarted} starts afresh when another transition comes first; {advice}", stacklevel=2
            )
        return notes

    def restarted(self) -> list[str]:
        """The ageing laws whose clock another can beat, and which then lose their age."""
        sources = Counter(source for source, _, _ in self.transitions)
        raced = (clock for source, _, clock in self.transitions if sources[source] > 1 and self.ages(clock))
        return [law for law in dict.fromkeys(raced) if law not in (self.continuing or ())]

    def _second_clock(self) -> tuple[int, str, str] | None:
        """The first transition that gives its source a second ageing clock, that source, and the two clocks."""
        timed: dict[str, str] = {}
        for index, (source, _, clock) in enumerate(self.transitions):
            if self.ages(clock):
                if source in timed:
                    return index, source, f"{timed[source]} and {clock}"
                timed[source] = clock
        return None

    def _misspelt_ends(self, sources: set[str]) -> Iterator[tuple[str, str]]:
        """States that are named once, never left, and spelt nearly like another, numbering apart."""
        mentions = Counter([*(move[1] for move in self.transitions), *self.up])
        ends = [] if self.states else [state for state in mentions if mentions[state] == 1 and state not in sources]
        others = {re.sub(r"\d", "", state).lower(): state for state in sorted(sources)}
        for state in ends[:_MOST_SUSPECTS]:
            for close in difflib.get_close_matches(re.sub(r"\d", "", state).lower(), others, n=1, cutoff=0.75):
                if re.findall(r"\d", state) == re.findall(r"\d", others[close]):
                    yield state, others[close]

    def interrupted(self) -> list[str]:
        """The ageing laws that run in two states between which something else changes the state."""
        running = {(source, clock) for source, _, clock in self.transitions}
        return [
            law
            for law in filter(self.ages, self.laws_used())
            if any(clock != law and a != b and {(a, law), (b, law)} <= running for a, b, clock in self.transitions)
        ]

    def check_values(self, given: Mapping[str, np.ndarray]) -> None:
        """Refuse a formula that leaves its range. `given` has a column of settings for some of the parameters."""
        for block in in_blocks(given):
            self._check_block(block)

    def _check_block(self, given: Mapping[str, np.ndarray]) -> None:
        def at(setting: int) -> str:
            return "".join(f", at {name} = {column[setting]:g}" for name, column in given.items())

        with np.errstate(all="ignore"):
            parameters = self.resolve(given, np)
            for key, text, allowed in self.formulas():
                values = np.atleast_1d(evaluate(text, parameters, np))
                faults = np.flatnonzero(~np.isfinite(values) | (values < allowed.least) | (values > allowed.most))
                if faults.size:
                    found = f"{text:.60} is {values[faults[0]]:g}{at(faults[0])}"
                    raise ValueError(f"{key}: expected {allowed.description}, but {found}")
            if self.initial:
                totals = np.atleast_1d(sum(evaluate(text, parameters, np) for text in self.initial.values()))
                if (faults := np.flatnonzero(np.abs(totals - 1) > 1e-9)).size:
                    found = f"{totals[faults[0]]:.12g}{at(faults[0])}"
                    raise ValueError(f"initial: expected probabilities that sum to 1, got {found}")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.is_state_model():
            return self
        if self.components:
            self._check_components()
        else:
            self._check_states()
        self._check_operations()
        self._check_names()
        self._check_chains()
        if self.discount is not None and not (self.rewards or self.profit):
            raise ValueError("discount: expected `rewards` or `profit` to discount")
        if not self.times and (timed := [n for n in self.measures if n.startswith(("interval", "expected"))]):
            raise ValueError(f"measures: expected `times` with {timed[0]}")
        return self

    def _check_operations(self) -> None:
        uses = Counter(use.text for use in self.formulas())
        total = sum(count * sum(isinstance(step, tuple) for step in parse(text).steps) for text, count in uses.items())
        if total > MAX_OPERATIONS:
            raise ValueError(f"expected at most {MAX_OPERATIONS:,} operations in all the formulas, got {total:,}")

    def _check_chains(self) -> None:
        links: dict[str, int] = {}
        for name, text in self.parameters.items():
            links[name] = max((links[other] + 1 for other in parse(text).names), default=0)
            if links[name] > MAX_CHAIN:
                raise ValueError(f"parameters.{name}: expected a chain of at most {MAX_CHAIN} derived parameters")

    def _check_components(self) -> None:
        for key in ("transitions", "states", "initial", "up", "continuing"):
            if getattr(self, key):
                raise ValueError(f"{key}: expected this or `components`, not both")
        if self.rewards or (self.profit and self.profit.busy):
            key = "rewards" if self.rewards else "profit.busy"
            raise ValueError(f"{key}: expected `transitions` to name the states; `profit` prices up time and outages")
        if self.structure is None:
            if len(self.components) > 1:
                raise ValueError(f"structure: missing; expected, say, {{series: [{', '.join(self.components)}]}}")
            return
        placed = self.structure.names()
        for name in placed:
            if name not in self.components:
                raise ValueError(f"structure: {unknown('component', name, self.components)}")
        for name in self.components:
            if placed.count(name) != 1:
                raise ValueError(f"structure: expected each component once, got {name!r} {placed.count(name)} times")

    def _check_states(self) -> None:
        wanted = {"transitions": "a list of [from, to, rate], or `components`", "initial": "a state", "up": "states"}
        for key, expected in wanted.items():
            if not getattr(self, key):
                raise ValueError(f"{key}: missing; expected {expected}")
        if self.structure is not None:
            raise ValueError("structure: expected `components` to arrange")
        known = dict.fromkeys(self.state_names())
        if len(known) < len(self.state_names()):
            raise ValueError("states: expected each name once")
        looks: dict[str, str] = {}
        for state in known:
            if (twin := looks.setdefault(_as_seen(state), state)) != state:
                raise ValueError(f"transitions: the states {twin!a} and {state!a} look the same; expected one spelling")
        mentions = [*(("initial", state) for state in self.initial or ()), *(("up", state) for state in self.up)]
        mentions += [("profit.busy", state) for state in (self.profit.busy if self.profit else ())]
        for index, (source, target, _) in enumerate(self.transitions):
            mentions += [(f"transitions.{index}", source), (f"transitions.{index}", target)]
            if source == target and not self.has_ageing():
                raise ValueError(f"transitions.{index}: expected two different states, got {source!r} twice")
        for name, reward in self.rewards.items():
            mentions += [(f"rewards.{name}.states", state) for state in reward.states]
            unpaid = {move[:2] for move in self.transitions}
            for index, move in enumerate(reward.transitions):
                mentions += [(f"rewards.{name}.transitions.{index}", state) for state in move[:2]]
                if move[:2] not in unpaid and known.keys() >= set(move[:2]):
                    raise ValueError(f"rewards.{name}.transitions.{index}: expected a transition of the chain, once")
                unpaid.discard(move[:2])
        for key, state in mentions:
            if state not in known:
                raise ValueError(f"{key}: {unknown('state', state, known)}")

    def _check_names(self) -> None:
        defined, laws = {name: index for index, name in enumerate(self.parameters)}, list(self.law_families())
        if shared := [name for name in laws if name in defined]:
            raise ValueError(f"laws.{shared[0]}: expected a name that no parameter has")
        for index, (key, text, _) in enumerate(self.formulas()):
            for name in parse(text).names:
                if name in laws:
                    raise ValueError(f"{key}: expected parameters in a formula, but {name!r} is a law")
                if name not in defined:
                    either = laws if key.startswith("transitions.") else []
                    what = "parameter or law" if either else "parameter"
                    raise ValueError(f"{key}: {unknown(what, name, [*defined, *either])}")
                if defined[name] >= index:
                    raise ValueError(f"{key}: expected {name!r} to be defined above it")
        for name in self.continuing or ():
            if name not in self.laws_used():
                raise ValueError(f"continuing: {unknown('law', name, self.laws_used())}")
        if self.has_continuing() and (second := self._second_clock()):
            index, source, clocks = second
            expected = "with `continuing`, expected at most one law that is not exponential in a state"
            raise ValueError(f"transitions.{index}: {expected}, but {source!r} has {clocks}")
