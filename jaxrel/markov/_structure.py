"""The part of a state model that is not numbers: its states, its transitions and which states are up."""

import dataclasses
import difflib
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import jax
import numpy as np

# A state is named by any hashable value, but a user's dict or function has a type of name of its own.
Name: TypeAlias = Any
States = Hashable | Iterable[Hashable] | Callable[[Name], bool]
Row = Sequence[Any]  # the ends of a transition, then whatever its kind of model gives it


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class StateStructure:
    """The states and transitions of a `StateModel`. It holds no numbers, so it is a static part of the model's pytree.

    Transition k goes from states[sources[k]] to states[targets[k]]. Build one with `from_transitions`.

    Attributes:
        states: The names of the states, in the order used by every vector and matrix.
        sources: For each transition, the position of the state that it leaves.
        targets: For each transition, the position of the state that it enters.

    >>> structure = StateStructure.from_transitions([("up", "down"), ("down", "up")], up=["up"])
    >>> structure.sources, structure.is_up.tolist()
    ((0, 1), [True, False])
    """

    states: tuple[Hashable, ...]
    sources: tuple[int, ...] = ()
    targets: tuple[int, ...] = ()
    _up: tuple[int, ...] = ()

    def __hash__(self) -> int:
        return self._digest

    @cached_property
    def _digest(self) -> int:
        """Taken once, because `jit` hashes the structure at every call."""
        return hash((len(self.states), self.sources, self.targets, self._up))

    @classmethod
    def from_transitions(
        cls, pairs: Iterable[Sequence[Hashable]], *, up: States, states: Iterable[Hashable] | None = None
    ) -> "StateStructure":
        """Build from (source, target) pairs, which may repeat, and may lead from a state to itself.

        `up` and `states` are as in `MarkovChain.from_transitions`.
        """
        listed = rows_of(pairs, "source", "target")
        names = tuple(dict.fromkeys(name for pair in listed for name in pair) if states is None else states)
        if not names:
            raise ValueError("a chain needs at least one state: give some transitions, or states=")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"state {repeated[0]!r} is listed more than once in states")
        bare = cls(names)
        sources, targets = (tuple(position_of(bare, pair[end], "a transition") for pair in listed) for end in (0, 1))
        return with_up(cls(names, sources, targets), chosen(bare, up, "up"))

    @cached_property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """`sources` and `targets` as arrays, for indexing."""
        return np.array(self.sources, int), np.array(self.targets, int)

    @cached_property
    def is_up(self) -> np.ndarray:
        """A mask of the states in which the system works."""
        return np.bincount(np.array(self._up, int), minlength=len(self.states)) > 0

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.states)}


@jax.tree_util.register_static
class WholeMatrix(StateStructure):
    """Every entry of a traced generator, so that a rate of 0 may be no transition at all."""


def rows_of(transitions: Iterable[Row], *columns: str) -> list[Row]:
    """The transitions as a list, each with one entry for each of the named columns."""
    rows = list(transitions)
    for row in rows:
        if isinstance(row, str) or not isinstance(row, Sequence) or len(row) != len(columns):
            raise ValueError(f"a transition must be ({', '.join(columns)}), got {row!r}")
    return rows


def read_rates(transitions: Iterable[Row], up: States, states: Iterable[Hashable] | None) -> tuple[StateStructure, Row]:
    """The structure of (source, target, rate) triples, and their rates as given."""
    triples = rows_of(transitions, "source", "target", "rate")
    for source, target, _ in triples:
        if source == target:
            raise ValueError(f"transition {source!r} -> {target!r} is a self-loop, which has no effect: remove it")
    structure = StateStructure.from_transitions([triple[:2] for triple in triples], up=up, states=states)
    return structure, [triple[2] for triple in triples]


def position_of(structure: StateStructure, name: Hashable, place: str) -> int:
    """The position of a state. `place` tells the user where an unknown name was found."""
    if not isinstance(name, Hashable):
        raise TypeError(f"expected the name of a state in {place}, got {name!r}")
    if name in structure._positions:
        return structure._positions[name]
    spelt = {str(state).lower(): state for state in structure.states}
    if close := difflib.get_close_matches(str(name).lower(), spelt, n=1):
        raise ValueError(f"unknown state {name!r} in {place}; did you mean {spelt[close[0]]!r}?")
    listed = ", ".join(map(repr, structure.states[:10])) + (", ..." if len(structure.states) > 10 else "")
    raise ValueError(f"unknown state {name!r} in {place}; the states are {listed}")


def transition_name(structure: StateStructure, k: int) -> str:
    return f"{structure.states[structure.sources[k]]!r} -> {structure.states[structure.targets[k]]!r}"


def transitions_between(structure: StateStructure, pair: tuple[Hashable, Hashable], place: str) -> np.ndarray:
    """A mask of the transitions from one named state to another."""
    if not isinstance(pair, tuple) or len(pair) != 2:
        raise ValueError(f"the keys of {place} must be (source, target) pairs, got {pair!r}")
    (sources, targets), (source, target) = structure.ends, (position_of(structure, name, place) for name in pair)
    mask = (sources == source) & (targets == target)
    if not mask.any():
        raise ValueError(f"the chain has no transition {pair[0]!r} -> {pair[1]!r}, named in {place}")
    return mask


def chosen(structure: StateStructure, states: States, place: str) -> np.ndarray:
    """A mask of states, from one name, several names or a predicate. A tuple that names a state is that state."""
    if callable(states):
        return np.array([bool(states(state)) for state in structure.states])
    if isinstance(states, jax.Array | np.ndarray):
        states = states.tolist()
    names: list[Name] = [states] if isinstance(states, str) or not isinstance(states, Iterable) else list(states)
    if isinstance(states, tuple | frozenset) and states in structure.states:
        names = [states]
    # True equals 1, so a mask would otherwise be read as the states 0 and 1.
    if any(isinstance(name, bool | np.bool_) for name in names) and not isinstance(structure.states[0], bool):
        raise TypeError(f"{place} takes names of states or a predicate, not a mask")
    mask = np.zeros(len(structure.states), bool)
    mask[[position_of(structure, name, place) for name in names]] = True
    return mask


def with_up(structure: StateStructure, is_up: np.ndarray) -> StateStructure:
    """The structure with the states of a mask as its up states."""
    return dataclasses.replace(structure, _up=tuple(np.flatnonzero(is_up).tolist()))


def sides(mask: np.ndarray) -> np.ndarray:
    """Two columns that mark the states of a set and the others."""
    return np.stack([mask, ~mask], axis=1)


def entries(structure: StateStructure, mask: np.ndarray) -> np.ndarray:
    """A mask of the transitions that enter a set of states from outside it."""
    sources, targets = structure.ends
    return ~mask[sources] & mask[targets]
