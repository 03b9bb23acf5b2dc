"""The part of a state model that is not numbers: its states, its moves and which states are up."""

import difflib
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Structure:
    """Move k goes from states[sources[k]] to states[targets[k]]. A pair of states may have several moves."""

    states: tuple[Hashable, ...]
    sources: tuple[int, ...] = ()
    targets: tuple[int, ...] = ()
    up: tuple[int, ...] = ()
    unknown_zeros: bool = False  # whether the moves are all the entries of a matrix, so that a rate of 0 may be no move

    def __hash__(self) -> int:
        return self._digest

    @cached_property
    def _digest(self) -> int:
        """Taken once, because `jit` hashes the structure at every call."""
        return hash((len(self.states), self.sources, self.targets, self.up))

    @classmethod
    def from_names(cls, pairs: Sequence[tuple[Hashable, Hashable]], states: Iterable[Hashable] | None) -> "Structure":
        """Check the names and number them, in order of first mention unless `states` gives the order. None is up."""
        names = tuple(dict.fromkeys(name for pair in pairs for name in pair) if states is None else states)
        if not names:
            raise ValueError("a chain needs at least one state: give some transitions, or states=")
        if repeated := [name for name, count in Counter(names).items() if count > 1]:
            raise ValueError(f"state {repeated[0]!r} is listed more than once in states")
        for source, target in pairs:
            if source == target:
                raise ValueError(f"transition {source!r} -> {target!r} is a self-loop, which has no effect: remove it")
        index = cls(names).index
        return cls(
            names,
            tuple(index(source, "a transition") for source, _ in pairs),
            tuple(index(target, "a transition") for _, target in pairs),
        )

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {name: position for position, name in enumerate(self.states)}

    def index(self, name: Hashable, place: str) -> int:
        """The position of a state. `place` tells the user where an unknown name was found."""
        if not isinstance(name, Hashable):
            raise TypeError(f"expected the name of a state in {place}, got {name!r}")
        if name in self._positions:
            return self._positions[name]
        spelt = {str(state).lower(): state for state in self.states}
        if close := difflib.get_close_matches(str(name).lower(), spelt, n=1):
            raise ValueError(f"unknown state {name!r} in {place}; did you mean {spelt[close[0]]!r}?")
        listed = ", ".join(map(repr, self.states[:10])) + (", ..." if len(self.states) > 10 else "")
        raise ValueError(f"unknown state {name!r} in {place}; the states are {listed}")

    @cached_property
    def moves(self) -> tuple[np.ndarray, np.ndarray]:
        """Sources and targets as index arrays."""
        return np.array(self.sources, int), np.array(self.targets, int)

    @cached_property
    def is_up(self) -> np.ndarray:
        return np.bincount(np.array(self.up, int), minlength=len(self.states)) > 0

    def move_name(self, move: int) -> str:
        return f"{self.states[self.sources[move]]!r} -> {self.states[self.targets[move]]!r}"

    def moves_between(self, pair: tuple[Hashable, Hashable], place: str) -> np.ndarray:
        """A mask of the moves from one named state to another."""
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise ValueError(f"the keys of {place} must be (source, target) pairs, got {pair!r}")
        sources, targets = self.moves
        mask = (sources == self.index(pair[0], place)) & (targets == self.index(pair[1], place))
        if not mask.any():
            raise ValueError(f"the chain has no transition {pair[0]!r} -> {pair[1]!r}, named in {place}")
        return mask
