"""Markov regenerative models: a clock with any law runs on while exponential events move the state."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._location_scale import Exponential
from jaxrel.markov._inputs import scalars
from jaxrel.markov._renewal._clocks import check_clock, read_table
from jaxrel.markov._renewal._model import RenewalModel
from jaxrel.markov._selection import Start, States, starting_law
from jaxrel.markov._structure import Structure
from jaxrel.numerics import warn_if_float32


class Regenerative(RenewalModel):
    """A state model in which a named clock with any law keeps its age while exponential events move the state.

    A state has at most one named clock. The clock goes on through an exponential move to a state that also has it, is
    lost on a move to a state that does not, and starts anew after it rings. With Q the exponential rates among its
    states and G its law, the state when it rings has the law int exp(Q t) dG(t), and the mean times in the states
    until then are int exp(Q t) (1 - G(t)) dt.

    The leaves are `rates`, one for each move in the order given and 0 for those of named clocks, `laws`, one for each
    name in `clocks`, and `initial`. The measures are those of a `MarkovChain`.

    >>> from jaxrel.distributions import Deterministic
    >>> moves = [(2, 1, 0.02), (1, 0, 0.01), (1, 2, "repair"), (0, 1, "repair")]
    >>> pair = Regenerative.from_clocks(moves, clocks={"repair": Deterministic(5.0)}, initial=2, up=[2, 1])
    >>> print(f"{pair.availability():.6f} {pair.mttf():.1f}")
    0.997661 1125.2
    """

    rates: jax.Array
    laws: tuple[Distribution, ...]
    initial: jax.Array
    _structure: Structure = eqx.field(static=True, repr=False)
    clocks: tuple[str, ...] = eqx.field(static=True)
    _move_clocks: tuple[int, ...] = eqx.field(static=True, repr=False)  # positions in `laws`; -1 is exponential

    @classmethod
    def from_clocks(
        cls,
        moves: Iterable[Sequence[Any]],
        *,
        clocks: Mapping[str, Distribution],
        initial: Start,
        up: States,
        states: Iterable[Hashable] | None = None,
    ) -> "Regenerative":
        """Build a model from (source, target, clock) triples. A clock is a name in `clocks`, a rate or an Exponential.

        `initial`, `up` and `states` are as in `MarkovChain.from_transitions`. A named clock is new at time 0.
        """
        warn_if_float32()
        structure, given = read_table(moves, up, states)
        names = tuple(clocks)
        for name in names:
            check_clock(f"the clock {name!r}", clocks[name])
        places = [
            f"{structure.states[source]!r} -> {structure.states[target]!r}"
            for source, target in zip(structure.sources, structure.targets, strict=True)
        ]
        positions, rates = zip(*(_read(*move, names) for move in zip(given, places, strict=True)), strict=True)
        if unused := [name for position, name in enumerate(names) if position not in positions]:
            raise ValueError(f"no move uses the clock {unused[0]!r}")
        counts = np.bincount(structure.moves[0][np.array(positions) >= 0], minlength=1)
        if counts.max() > 1:
            crowded = structure.states[counts.argmax()]
            raise ValueError(f"state {crowded!r} has {counts.max()} moves by named clocks, and may have only one")
        return cls(
            scalars(rates, lambda k: f"the rate of {places[k]}"),
            tuple(clocks.values()),
            starting_law(structure, initial),
            structure,
            names,
            positions,
        )

    @property
    def _state_clocks(self) -> np.ndarray:
        """The position in `laws` of each state's named clock, or -1."""
        clocks = np.full(len(self.states), -1)
        np.maximum.at(clocks, self._structure.moves[0], self._move_clocks)
        return clocks


def _read(clock: Any, place: str, names: tuple[str, ...]) -> tuple[int, Any]:
    """The position of a move's named clock, or -1, and its rate."""
    if isinstance(clock, str):
        if clock not in names:
            raise ValueError(f"unknown clock {clock!r} in {place}; clocks= names {', '.join(map(repr, names))}")
        return names.index(clock), 0.0
    if isinstance(clock, Exponential):
        return -1, 1 / clock.scale
    if isinstance(clock, Distribution):
        raise TypeError(f"the law of {place} is not exponential: name it in clocks=, and give the move that name")
    return -1, clock
