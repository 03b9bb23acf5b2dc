"""Markov regenerative models: a clock with any law runs on while exponential events move the state."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution, Exponential
from jaxrel.markov._inputs import scalars, starting_law
from jaxrel.markov._renewal._clocks import check_clock, each_law, read_table
from jaxrel.markov._renewal._cycles import Cells, Cycle, Layout
from jaxrel.markov._renewal._model import Grid, RenewalModel
from jaxrel.markov._renewal._subordinated import Subordinated, exponential_cells
from jaxrel.markov._selection import Start, States
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import as_float, ratio, warn_if_float32


class _Plan(NamedTuple):
    """Where the numbers of a cycle come from. The spells of states without a named clock are listed first."""

    layout: Layout
    free: np.ndarray  # the states without a named clock
    groups: list[np.ndarray]  # the states of each clock that has any
    entries: tuple[np.ndarray, ...]  # for each later spell, its group and its place in that group's matrices
    event_spell: np.ndarray  # the spell in which each event happens


class Regenerative(RenewalModel):
    """A state model in which a named clock with any law keeps its age while exponential events move the state.

    A state has at most one named clock. The clock goes on through an exponential move to a state that also has it, is
    lost on a move to a state that does not, and starts anew after it rings. With Q the exponential rates among its
    states and G its law, the state when it rings has the law int exp(Q t) dG(t), and the mean times in the states
    until then are int exp(Q t) (1 - G(t)) dt.

    Build one with `from_clocks`. The measures are those of a `StateModel`, by the methods of `SemiMarkov`.

    Attributes:
        rates: One for each move in the order given, and 0 for those of named clocks.
        laws: One for each name in `clocks`.
        initial: The starting probability of each state.
        clocks: The names of the clocks.
    """

    rates: jax.Array
    laws: tuple[Distribution, ...]
    initial: jax.Array
    _structure: Structure = eqx.field(static=True, repr=False)
    clocks: tuple[str, ...] = eqx.field(static=True)
    _move_clocks: tuple[int, ...] = eqx.field(static=True, repr=False)  # positions in `laws`; -1 is exponential
    _grid: Grid = eqx.field(static=True, repr=False, default=Grid(), kw_only=True)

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

        `initial`, `up` and `states` are as in `MarkovChain.from_transitions`. A named clock is new at time 0. Use two
        names for two repairs with the same law.
        """
        warn_if_float32()
        structure, given = read_table(moves, up, states)
        names = tuple(clocks)
        for name in names:
            check_clock(f"the clock {name!r}", clocks[name])
        places = [structure.move_name(move) for move in range(len(given))]
        positions, rates = zip(*(_read(*move, names) for move in zip(given, places, strict=True)), strict=True)
        if unused := [name for position, name in enumerate(names) if position not in positions]:
            raise ValueError(f"no move uses the clock {unused[0]!r}")
        counts = np.bincount(structure.moves[0][np.array(positions) >= 0], minlength=1)
        if counts.max() > 1:
            crowded = structure.states[counts.argmax()]
            raise ValueError(f"state {crowded!r} has {counts.max()} moves by named clocks, and may have only one")
        return cls(
            rates=scalars(rates, lambda k: f"the rate of {places[k]}"),
            laws=tuple(clocks.values()),
            initial=starting_law(structure, initial),
            _structure=structure,
            clocks=names,
            _move_clocks=positions,
        )

    @property
    def _state_clocks(self) -> np.ndarray:
        """The position in `laws` of each state's named clock, or -1."""
        clocks = np.full(len(self.states), -1)
        np.maximum.at(clocks, self._structure.moves[0], self._move_clocks)
        return clocks

    def _plan(self, stop: np.ndarray) -> _Plan:
        (sources, targets), clocks = self._structure.moves, np.where(stop, -1, self._state_clocks)
        free = np.flatnonzero(clocks < 0)
        groups = [np.flatnonzero(clocks == clock) for clock in np.unique(clocks[clocks >= 0])]
        widest = max(map(len, groups), default=0)
        timed = [
            (start, state, number, row * widest + column)
            for number, group in enumerate(groups)
            for row, start in enumerate(group)
            for column, state in enumerate(group)
        ]
        starts, states, *entries = np.array(timed, int).reshape(-1, 4).T
        starts, states = np.concatenate([free, starts]), np.concatenate([free, states])
        spell, move = np.nonzero((states[:, None] == sources) & ~stop[sources])
        goes_on = (np.array(self._move_clocks) < 0) & (clocks[sources] >= 0) & (clocks[sources] == clocks[targets])
        return _Plan(Layout(starts[spell], move, ~goes_on[move], starts, states), free, groups, tuple(entries), spell)

    def _layout(self, stop: np.ndarray) -> Layout:
        return self._plan(stop).layout

    def _races(self, plan: _Plan) -> Subordinated:
        (sources, targets), widest = self._structure.moves, max(map(len, plan.groups))
        matrices = []
        for group in plan.groups:
            place = np.full(len(self.states), widest)
            place[group] = np.arange(len(group))
            moves = np.flatnonzero((place[sources] < widest) & (sources != targets))
            empty = jnp.zeros((widest + 1, widest + 1))
            matrices.append(empty.at[place[sources[moves]], place[targets[moves]]].add(self.rates[moves]))
        laws = tuple(self.laws[self._state_clocks[group[0]]] for group in plan.groups)
        members = tuple((position,) for position in range(len(laws)))
        return Subordinated(laws=laws, rates=jnp.stack(matrices), sizes=tuple(map(len, plan.groups)), members=members)

    def _exit_rates(self, stop: np.ndarray) -> jax.Array:
        return jnp.where(stop, 0.0, jnp.zeros(len(stop)).at[self._structure.moves[0]].add(self.rates))

    def _cycle(self, stop: np.ndarray) -> Cycle:
        plan = self._plan(stop)
        exits, error = self._exit_rates(stop)[plan.free], as_float(0.0)
        # A state that is never left has cycles of any length that lead back to it, which keeps the slopes in its rates.
        spells = jnp.zeros((4, len(exits))).at[1].set(ratio(jnp.ones_like(exits), jnp.where(exits == 0, 1.0, exits)))
        if plan.groups:
            totals = self._races(plan).totals()
            spells, error = jnp.hstack([spells, jnp.stack(totals[:4])[:, *plan.entries]]), totals.error
        rung, time, late, stuck = spells
        moves = plan.layout.event_move
        count = jnp.where(self._is_timed[moves], rung[plan.event_spell], time[plan.event_spell] * self.rates[moves])
        return Cycle(count, time, late, stuck, error)

    def _cells(self, stop: np.ndarray, width: jax.Array, count: int) -> Cells:
        plan = self._plan(stop)
        stay, error = exponential_cells(self._exit_rates(stop)[plan.free], width, count), as_float(0.0)
        spells = jnp.stack([jnp.zeros_like(stay), jnp.zeros_like(stay), stay])
        if plan.groups:
            found = self._races(plan).moments(width, count)
            spells, error = jnp.concatenate([spells, jnp.stack(found[:3])[:, :, *plan.entries]], axis=2), found.error
        rung, atoms, stay = spells[:, :, plan.event_spell]
        is_timed, rates = (field[plan.layout.event_move][None, :, None] for field in (self._is_timed, self.rates))
        return Cells(jnp.where(is_timed, rung, stay * rates), atoms * is_timed, spells[2, :, :, 0], error)

    @property
    def _is_timed(self) -> np.ndarray:
        return np.array(self._move_clocks) >= 0

    def _constant_rates(self) -> jax.Array:
        return self.rates

    def _hazards(self, age: jax.Array) -> jax.Array:
        hazards = jnp.append(each_law(lambda law: law.hazard(age), self.laws), 0.0)
        return self.rates + hazards[np.array(self._move_clocks)]

    def _openings(self) -> jax.Array:
        return self.rates + self._is_timed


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
