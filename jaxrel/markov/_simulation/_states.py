"""The events of models with named states."""

from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import open_uniform
from jaxrel.markov._chain import exponential_delays
from jaxrel.markov._inputs import (
    StateRewards,
    TransitionRewards,
    are_rates,
    is_law,
    nan_unless,
    state_rewards,
    sum_tolerance,
    transition_rewards,
)
from jaxrel.markov._model import StateModel, checked
from jaxrel.markov._renewal._clocks import draw
from jaxrel.markov._simulation._path import Process, Stay, without_derivatives
from jaxrel.markov._structure import States, chosen

State = tuple[jax.Array, jax.Array]  # a place, and the time left on a clock that outlives transitions


class Graph(eqx.Module):
    """States and transitions as arrays. The transitions out of state i are by_source[first[i] : first[i + 1]]."""

    initial: jax.Array
    is_up: jax.Array
    is_busy: jax.Array
    earnings: jax.Array
    first: jax.Array
    by_source: jax.Array
    targets: jax.Array
    payments: jax.Array
    width: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, model: StateModel, busy: States | None, states: StateRewards | None, transitions: TransitionRewards | None
    ) -> "Graph":
        """Check the names in the options."""
        structure = model.structure
        sources, targets = structure.ends
        if not len(sources):
            raise ValueError("the model has no transitions, so there is nothing to simulate")
        if model.initial.ndim != 1:
            raise ValueError("this is a batch of models: simulate it inside jaxrel.batch or jax.vmap")
        counts, payments = (
            np.bincount(sources, minlength=len(structure.states)),
            transition_rewards(structure, transitions),
        )
        return cls(
            model.initial,
            jnp.asarray(structure.is_up),
            jnp.asarray(chosen(structure, [] if busy is None else busy, "busy")),
            state_rewards(structure, states),
            jnp.asarray(np.append(0, np.cumsum(counts))),
            jnp.asarray(np.argsort(sources, kind="stable")),
            jnp.asarray(targets),
            jnp.zeros(len(sources)) if payments is None else payments,
            int(counts.max()),
        )

    def moves_from(self, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        """`width` transitions in the order listed, and a mask of those that do leave this state."""
        slots = self.first[place] + jnp.arange(self.width)
        return self.by_source.at[slots].get(mode="clip"), slots < self.first[place + 1]

    def winner(self, place: jax.Array, delays: Callable[[jax.Array], jax.Array]) -> tuple[jax.Array, jax.Array]:
        """The transition out of a state with the least delay, and that delay. At a tie the one listed first wins."""
        moves, real = self.moves_from(place)
        times = jnp.where(real, delays(moves), jnp.inf)
        return moves[times.argmin()], times.min()


class GraphProcess(Process):
    """A process on a graph."""

    graph: eqx.AbstractVar[Graph]

    def start(self, key: jax.Array) -> State:
        initial = self.graph.initial
        left = jnp.where(is_law(initial), jnp.inf, jnp.nan * initial[0])
        return jax.random.choice(key, len(initial), p=initial), left

    def is_up(self, state: State) -> jax.Array:
        return self.graph.is_up[state[0]]

    def _stay(self, state: State, move: jax.Array, length: jax.Array) -> Stay:
        graph, (place, left) = self.graph, state
        target = graph.targets[move]
        return Stay(
            length * nan_unless(left >= 0),
            graph.is_busy[place],
            graph.earnings[place],
            ~graph.is_up[place] & graph.is_up[target],
            graph.payments[move],
            (target, left),
        )


class Race(GraphProcess):
    """The transitions out of a state race, by the delays that the model draws."""

    graph: Graph
    model: StateModel

    def start(self, key: jax.Array) -> State:
        place, left = super().start(key)
        return place, left * nan_unless(self.model.is_valid())

    def stay(self, state: State, now: jax.Array, key: jax.Array) -> Stay:
        def delays(moves: jax.Array) -> jax.Array:
            return checked(self.model, "draw_delays", self.model.draw_delays(key, moves, now), moves)

        move, length = self.graph.winner(state[0], delays)
        return self._stay(state, move, length * nan_unless(length >= 0))


class RegenerativeProcess(GraphProcess):
    """A Markov regenerative model. A clock is a position in `laws`, or -1 for none."""

    graph: Graph
    rates: jax.Array
    laws: tuple[Distribution, ...]
    move_clocks: jax.Array
    state_clocks: jax.Array

    def start(self, key: jax.Array) -> State:
        place_key, clock_key = jax.random.split(key)
        place, left = super().start(place_key)
        return place, jnp.minimum(left, self._start_clock(place, clock_key)) * nan_unless(are_rates(self.rates))

    def stay(self, state: State, now: jax.Array, key: jax.Array) -> Stay:
        race_key, clock_key = jax.random.split(key)
        place, left = state

        def delays(moves: jax.Array) -> jax.Array:
            return jnp.where(self.move_clocks[moves] < 0, exponential_delays(self.rates[moves], race_key), left)

        move, length = self.graph.winner(place, delays)
        target = self.graph.targets[move]
        goes_on = (self.move_clocks[move] < 0) & (self.state_clocks[target] == self.state_clocks[place])
        following = target, jnp.where(goes_on, left - length, self._start_clock(target, clock_key))
        return self._stay(state, move, length)._replace(following=following)

    def _start_clock(self, place: jax.Array, key: jax.Array) -> jax.Array:
        return draw((*self.laws, None), key)[self.state_clocks[place]]


class VaryingProcess(GraphProcess):
    """A chain with time-varying rates, by thinning.

    Candidates come at the rate `bound`, and each is a transition with the probability of its rate over that bound.
    """

    graph: Graph
    rates: Callable[[jax.Array], jax.Array]
    bound: jax.Array
    horizon: jax.Array

    def stay(self, state: State, now: jax.Array, key: jax.Array) -> Stay:
        wait_key, move_key = jax.random.split(key)
        bound, (moves, real) = self.bound, self.graph.moves_from(state[0])
        # Nothing is known of the rates past the horizon, so a stay ends after it, in no transition.
        length = jnp.minimum(exponential_delays(bound, wait_key), 2 * self.horizon)
        # A function may close over a parameter, which is then no leaf of the model.
        rates = without_derivatives(self.rates(now + length))
        rates = jnp.where(real & (now + length <= self.horizon), rates[moves], 0)
        passed = jnp.cumsum(rates) > bound * open_uniform(move_key, ())
        allowed = jnp.all(rates >= 0) & (rates.sum() <= bound * (1 + sum_tolerance()))
        stay = self._stay(state, moves[passed.argmax()], length * nan_unless(allowed))
        nothing = stay._replace(is_repair=jnp.array(False), payment=jnp.zeros_like(length), following=state)
        return jax.tree.map(lambda moved, kept: jnp.where(passed.any(), moved, kept), stay, nothing)
