"""Markov regenerative models: a clock with any law runs on while exponential events change the state."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution, Exponential
from jaxrel.distributions.internal import log_jump, on_atom
from jaxrel.markov._inputs import Start, scalars, starting_law
from jaxrel.markov._renewal._clocks import check_clock, each_law, read_table
from jaxrel.markov._renewal._cycles import Cells, Cycle, Layout
from jaxrel.markov._renewal._model import Grid, RenewalModel
from jaxrel.markov._renewal._panels import Reading, Rule, read
from jaxrel.markov._renewal._races import Races
from jaxrel.markov._structure import Row, States, StateStructure, transition_name
from jaxrel.numerics.internal import (
    DIFFERENTIABLE_STEPS,
    as_float,
    evaluate_where,
    interior,
    ladder,
    lazy_jit,
    ratio,
    replaced,
    summed_by_group,
    warn_if_float32,
)

_SERIES_TERMS = 18


class _Plan(NamedTuple):
    """Where the numbers of a cycle come from. The sojourns of states without a named clock are listed first."""

    layout: Layout
    free: np.ndarray  # the states without a named clock
    groups: list[np.ndarray]  # the states of each clock that has any
    entries: tuple[np.ndarray, ...]  # for each later sojourn, its group and its place in that group's matrices
    event_sojourn: np.ndarray  # the sojourn in which each event happens


class Regenerative(RenewalModel):
    """A state model in which a named clock with any law keeps its age while exponential events change the state.

    A state has at most one named clock. The clock goes on through an exponential transition to a state that also has
    it, is lost on a transition to a state that does not, and starts anew after it expires. With Q the exponential rates
    among its states and G its law, the state when it expires has the law int exp(Q t) dG(t), and the mean times in the
    states until then are int exp(Q t) (1 - G(t)) dt.

    Build one with `from_clocks`. The measures are those of a `StateModel`, by the methods of `SemiMarkov`.

    Attributes:
        rates: One for each transition in the order given, and 0 for those of named clocks.
        laws: One for each name in `clocks`.
        initial: The starting probability of each state.
        structure: The states, the transitions, and which states are up.
        clocks: The names of the clocks.
        transition_clocks: For each transition the position of its clock in `laws`, or -1 if it has a constant rate.
    """

    rates: jax.Array
    laws: tuple[Distribution, ...]
    initial: jax.Array
    structure: StateStructure
    clocks: tuple[str, ...] = eqx.field(static=True)
    transition_clocks: tuple[int, ...] = eqx.field(static=True)
    _grid: Grid = eqx.field(static=True, repr=False, default=Grid(), kw_only=True)

    @classmethod
    def from_clocks(
        cls,
        moves: Iterable[Row],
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
        places = [transition_name(structure, move) for move in range(len(given))]
        positions, rates = zip(*(_read(*move, names) for move in zip(given, places, strict=True)), strict=True)
        if unused := [name for position, name in enumerate(names) if position not in positions]:
            raise ValueError(f"no transition uses the clock {unused[0]!r}")
        counts = np.bincount(structure.ends[0][np.array(positions) >= 0], minlength=1)
        if counts.max() > 1:
            crowded = structure.states[counts.argmax()]
            raise ValueError(f"state {crowded!r} has {counts.max()} transitions by named clocks, and may have only one")
        return cls(
            rates=scalars(rates, lambda k: f"the rate of {places[k]}"),
            laws=tuple(clocks.values()),
            initial=starting_law(structure, initial),
            structure=structure,
            clocks=names,
            transition_clocks=positions,
        )

    def _plan(self, stop: np.ndarray) -> _Plan:
        (sources, targets), clocks = self.structure.ends, np.where(stop, -1, state_clocks(self))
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
        sojourn, move = np.nonzero((states[:, None] == sources) & ~stop[sources])
        goes_on = (np.array(self.transition_clocks) < 0) & (clocks[sources] >= 0) & (clocks[sources] == clocks[targets])
        return _Plan(
            Layout(starts[sojourn], move, ~goes_on[move], starts, states), free, groups, tuple(entries), sojourn
        )

    def _layout(self, stop: np.ndarray) -> Layout:
        return self._plan(stop).layout

    def _races(self, plan: _Plan) -> "Subordinated":
        (sources, targets), widest = self.structure.ends, max(map(len, plan.groups))
        matrices = []
        for group in plan.groups:
            place = np.full(len(self.states), widest)
            place[group] = np.arange(len(group))
            moves = np.flatnonzero((place[sources] < widest) & (sources != targets))
            empty = jnp.zeros((widest + 1, widest + 1))
            matrices.append(empty.at[place[sources[moves]], place[targets[moves]]].add(self.rates[moves]))
        laws = tuple(self.laws[state_clocks(self)[group[0]]] for group in plan.groups)
        members = tuple((position,) for position in range(len(laws)))
        return Subordinated(laws=laws, rates=jnp.stack(matrices), sizes=tuple(map(len, plan.groups)), members=members)

    def _exit_rates(self, stop: np.ndarray) -> jax.Array:
        return jnp.where(stop, 0.0, jnp.zeros(len(stop)).at[self.structure.ends[0]].add(self.rates))

    def _cycle(self, stop: np.ndarray) -> Cycle:
        plan = self._plan(stop)
        exits, error = self._exit_rates(stop)[plan.free], as_float(0.0)
        # A state that is never left has cycles of any length that lead back to it, which keeps the slopes in its rates.
        sojourns = jnp.zeros((4, len(exits))).at[1].set(ratio(jnp.ones_like(exits), jnp.where(exits == 0, 1.0, exits)))
        if plan.groups:
            totals = self._races(plan).totals()
            sojourns, error = jnp.hstack([sojourns, jnp.stack(totals[:4])[:, *plan.entries]]), totals.error
        outcomes, time, late, stuck = sojourns
        moves = plan.layout.event_move
        count = jnp.where(
            self._is_timed[moves], outcomes[plan.event_sojourn], time[plan.event_sojourn] * self.rates[moves]
        )
        return Cycle(count, time, late, stuck, error)

    def _cells(self, stop: np.ndarray, width: jax.Array, count: int) -> Cells:
        plan = self._plan(stop)
        stay, error = exponential_cells(self._exit_rates(stop)[plan.free], width, count), as_float(0.0)
        sojourns = jnp.stack([jnp.zeros_like(stay), jnp.zeros_like(stay), stay])
        if plan.groups:
            found = self._races(plan).moments(width, count)
            sojourns = jnp.concatenate([sojourns, jnp.stack(found[:3])[:, :, *plan.entries]], axis=2)
            error = found.error
        outcomes, atoms, stay = sojourns[:, :, plan.event_sojourn]
        is_timed, rates = (field[plan.layout.event_move][None, :, None] for field in (self._is_timed, self.rates))
        return Cells(jnp.where(is_timed, outcomes, stay * rates), atoms * is_timed, sojourns[2, :, :, 0], error)

    @property
    def _is_timed(self) -> np.ndarray:
        return np.array(self.transition_clocks) >= 0

    def _constant_rates(self) -> jax.Array:
        return self.rates

    def _hazards(self, age: jax.Array) -> jax.Array:
        hazards = jnp.append(each_law(lambda law: law.hazard(age), self.laws), 0.0)
        return self.rates + hazards[np.array(self.transition_clocks)]

    def _rates_or_ones(self) -> jax.Array:
        return self.rates + self._is_timed

    def _with_exits(self, rate: jax.Array) -> Self:
        size = len(self.states)
        rates = jnp.append(self.rates, jnp.full(size, rate))
        return replaced(self, rates=rates, transition_clocks=self.transition_clocks + (-1,) * size)


def state_clocks(model: Regenerative) -> np.ndarray:
    """The position in `laws` of each state's named clock, or -1."""
    clocks = np.full(len(model.states), -1)
    np.maximum.at(clocks, model.structure.ends[0], model.transition_clocks)
    return clocks


def _read(clock: object, place: str, names: tuple[str, ...]) -> tuple[int, object]:
    """The position of a transition's named clock, or -1, and its rate."""
    if isinstance(clock, str):
        if clock not in names:
            raise ValueError(f"unknown clock {clock!r} in {place}; clocks= names {', '.join(map(repr, names))}")
        return names.index(clock), 0.0
    if isinstance(clock, Exponential):
        return -1, 1 / clock.scale
    if isinstance(clock, Distribution):
        raise TypeError(f"the law of {place} is not exponential: name it in clocks=, and give the transition that name")
    return -1, clock


class Subordinated(Races):
    """Each race has one clock. Its places and outcomes are the pairs of a first state and a present state.

    `rates` holds each race's exponential rates among its `sizes` states, padded, with a last state for all the others.
    """

    laws: tuple[Distribution, ...]
    rates: jax.Array
    sizes: tuple[int, ...] = eqx.field(static=True)
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def _fastest(self) -> jax.Array:
        return lax.stop_gradient(self.rates.sum(-1).max(-1, keepdims=True))

    def counts(self) -> tuple[int, int]:
        return max(self.sizes) ** 2, max(self.sizes) ** 2

    def scales(self) -> jax.Array:
        return as_float([[1.0, 30.0]]) / self._fastest()

    def _moved(self, times: jax.Array) -> jax.Array:
        """exp(Q t), flattened on a new last axis."""
        widest = max(self.sizes)
        # Only a heavy tail reaches this far, and by then the chain has settled.
        settled = 2.0 ** (DIFFERENTIABLE_STEPS - 4) / self._fastest()
        flat = times.reshape(len(times), -1)
        flat = jnp.where(flat > settled, settled, flat)
        laws = _from_each_state(self.rates, flat)
        used = np.arange(widest) < np.array(self.sizes)[:, None]
        return (laws[..., :-1] * used[:, None, :, None]).reshape(*times.shape, -1)

    def integrands(self, rule: Rule) -> tuple[Reading, jax.Array, jax.Array]:
        reading = Reading(*(part[:, :, None] for part in each_law(read, self.laws, rule)))
        moved = self._moved(jnp.concatenate([rule.nodes, rule.ends], axis=-1)).swapaxes(2, 3)
        return reading, moved, moved * reading.survival

    def jumps(self, times: jax.Array) -> jax.Array:
        def mass(law: Distribution, t: jax.Array) -> jax.Array:
            return evaluate_where(on_atom(law, t), lambda law, t: jnp.exp(log_jump(law, t)), law, t)

        return each_law(mass, self.laws, times)[..., None] * self._moved(times)

    @interior()
    def places(self, times: jax.Array) -> jax.Array:
        return each_law(lambda law, t: law.sf(t), self.laws, times)[..., None] * self._moved(times)


@lazy_jit
@jax.vmap
def _from_each_state(rates: jax.Array, times: jax.Array) -> jax.Array:
    """exp(Q t) without its last row, of shape (time, n - 1, n)."""
    # `transient` takes a slope in time by one exponential for each time, which is too dear for a quadrature's nodes.
    starts = jnp.eye(len(rates) - 1, len(rates))
    return summed_by_group(jax.vmap(ladder, (None, 0, None), 1)(rates, starts, times), None)


def exponential_cells(rates: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """`Moments.stay` of states that are left at constant `rates`, of shape (cell, state, 3)."""
    decay, cell = rates[None] * width, jnp.arange(count)[:, None]
    # The integrals of u^k exp(-decay u) over (0, 1): by a series where the recurrence would cancel.
    slow = decay < 1
    small, large = jnp.where(slow, decay, 0.0), jnp.where(slow, 1.0, decay)
    parts, closed = [], 1 / large
    for power in range(3):
        series = [1 / (math.factorial(term) * (term + power + 1)) for term in reversed(range(_SERIES_TERMS))]
        closed -= jnp.exp(-large) / large
        parts.append(jnp.where(slow, jnp.polyval(as_float(series), -small), closed))
        closed = (power + 1) * closed / large
    moments = jnp.broadcast_arrays(parts[0], parts[1], parts[2] + 2 * cell * parts[1] + cell**2 * parts[0])
    return (width * jnp.exp(-decay * cell))[..., None] * jnp.stack(moments, axis=-1)
