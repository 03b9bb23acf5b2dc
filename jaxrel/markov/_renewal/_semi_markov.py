"""Semi-Markov models: in each state a fresh set of clocks races, and the first to ring makes its move."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import equinox as eqx
import jax

from jaxrel.distributions._base import Distribution
from jaxrel.markov._renewal._clocks import check_clock, read_table
from jaxrel.markov._renewal._model import RenewalModel
from jaxrel.markov._selection import Start, States, starting_law
from jaxrel.markov._structure import Structure
from jaxrel.numerics import warn_if_float32


class SemiMarkov(RenewalModel):
    """A state model in which every move has a clock with any law, and all clocks restart at every move.

    Move k out of state i is made by time t with probability Q_k(t) = int_0^t prod_(j != k) S_j(u) dF_k(u), over the
    other clocks j of that state. Of clocks that ring at the same instant, the one listed first wins. The leaves are
    `laws`, one for each move in the order given, and `initial`. The measures are those of a `MarkovChain`.

    >>> from jaxrel.distributions import Deterministic, Weibull
    >>> clocks = [("up", "down", Weibull(2.0, 100.0)), ("down", "up", Deterministic(8.0))]
    >>> unit = SemiMarkov.from_clocks(clocks, initial="up", up=["up"])
    >>> print(f"{unit.availability():.4f} {unit.mttf():.2f}")
    0.9172 88.62
    """

    laws: tuple[Distribution, ...]
    initial: jax.Array
    _structure: Structure = eqx.field(static=True, repr=False)

    @classmethod
    def from_clocks(
        cls, moves: Iterable[Sequence[Any]], *, initial: Start, up: States, states: Iterable[Hashable] | None = None
    ) -> "SemiMarkov":
        """Build a model from (source, target, law) triples. A move from a state to itself restarts its clocks.

        `initial`, `up` and `states` are as in `MarkovChain.from_transitions`. All clocks are new at time 0.
        """
        warn_if_float32()
        structure, laws = read_table(moves, up, states)
        for source, target, law in zip(structure.sources, structure.targets, laws, strict=True):
            check_clock(f"the clock of {structure.states[source]!r} -> {structure.states[target]!r}", law)
        return cls(tuple(laws), starting_law(structure, initial), structure)
