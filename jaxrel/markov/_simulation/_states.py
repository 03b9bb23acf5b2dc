"""The events of models with named states."""

import abc
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import open_uniform
from jaxrel.markov._inputs import are_rates, is_law, nan_unless, sum_tolerance
from jaxrel.markov._model import StateModel
from jaxrel.markov._selection import chosen, move_rewards, state_rewards
from jaxrel.markov._simulation._path import Process, Stay, draw, without_derivatives


class Graph(eqx.Module):
    """States and moves as arrays. The moves out of state i are by_source[first[i] : first[i + 1]]."""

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
    def of(cls, model: StateModel, busy: Any, states: Any, transitions: Any) -> "Graph":
        """Check the names in the options."""
        structure = model._structure
        sources, targets = structure.moves
        if not len(sources):
            raise ValueError("the model has no moves, so there is nothing to simulate")
        if model.initial.ndim != 1:
            raise ValueError("this is a batch of models: simulate it inside jaxrel.batch or jax.vmap")
        counts, payments = np.bincount(sources, minlength=len(structure.states)), move_rewards(structure, transitions)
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
        """`width` moves in the order listed, and a mask of those that do leave this state."""
        slots = self.first[place] + jnp.arange(self.width)
        return self.by_source.at[slots].get(mode="clip"), slots < self.first[place + 1]


class GraphProcess(Process):
    """A process on a graph. Its state is a place, and the time left on a clock that outlives moves."""

    graph: eqx.AbstractVar[Graph]

    def start(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        initial = self.graph.initial
        return jax.random.choice(key, len(initial), p=initial), jnp.where(
            is_law(initial), jnp.inf, jnp.nan * initial[0]
        )

    def is_up(self, state: tuple[jax.Array, jax.Array]) -> jax.Array:
        return self.graph.is_up[state[0]]

    def _stay(self, state: tuple[jax.Array, jax.Array], move: jax.Array, length: jax.Array) -> Stay:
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
    """The moves out of a state race, and of those that tie the one listed first wins."""

    @abc.abstractmethod
    def _delays(self, moves: jax.Array, left: jax.Array, key: jax.Array) -> jax.Array:
        """How long each of these moves would take."""

    def stay(self, state: tuple[jax.Array, jax.Array], now: jax.Array, key: jax.Array) -> Stay:
        return self._stay(state, *self._winner(state, key))

    def _winner(self, state: tuple[jax.Array, jax.Array], key: jax.Array) -> tuple[jax.Array, jax.Array]:
        moves, real = self.graph.moves_from(state[0])
        delays = jnp.where(real, self._delays(moves, state[1], key), jnp.inf)
        return moves[delays.argmin()], delays.min()


def _exponential_delays(rates: jax.Array, key: jax.Array) -> jax.Array:
    """Exponential times, inf at a rate of 0."""
    return -jnp.log(open_uniform(key, rates.shape)) / jnp.abs(rates)


class ChainProcess(Race):
    """A Markov chain."""

    graph: Graph
    rates: jax.Array

    def start(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        place, left = super().start(key)
        return place, left * nan_unless(are_rates(self.rates))

    def _delays(self, moves: jax.Array, left: jax.Array, key: jax.Array) -> jax.Array:
        return _exponential_delays(self.rates[moves], key)


class SemiMarkovProcess(Race):
    """A semi-Markov model."""

    graph: Graph
    laws: tuple[Distribution, ...]

    def _delays(self, moves: jax.Array, left: jax.Array, key: jax.Array) -> jax.Array:
        return draw(self.laws, key)[moves]


class RegenerativeProcess(Race):
    """A Markov regenerative model. A clock is a position in `laws`, or -1 for none."""

    graph: Graph
    rates: jax.Array
    laws: tuple[Distribution, ...]
    move_clocks: jax.Array
    state_clocks: jax.Array

    def start(self, key: jax.Array) -> tuple[jax.Array, jax.Array]:
        place_key, clock_key = jax.random.split(key)
        place, left = super().start(place_key)
        return place, jnp.minimum(left, self._wind(place, clock_key)) * nan_unless(are_rates(self.rates))

    def stay(self, state: tuple[jax.Array, jax.Array], now: jax.Array, key: jax.Array) -> Stay:
        race_key, clock_key = jax.random.split(key)
        move, length = self._winner(state, race_key)
        (place, left), target = state, self.graph.targets[move]
        goes_on = (self.move_clocks[move] < 0) & (self.state_clocks[target] == self.state_clocks[place])
        following = target, jnp.where(goes_on, left - length, self._wind(target, clock_key))
        return self._stay(state, move, length)._replace(following=following)

    def _wind(self, place: jax.Array, key: jax.Array) -> jax.Array:
        return draw((*self.laws, None), key)[self.state_clocks[place]]

    def _delays(self, moves: jax.Array, left: jax.Array, key: jax.Array) -> jax.Array:
        return jnp.where(self.move_clocks[moves] < 0, _exponential_delays(self.rates[moves], key), left)


class VaryingProcess(GraphProcess):
    """A chain with time-varying rates, by thinning.

    Candidates come at the rate `bound`, and each is a move with the probability of its rate over that bound.
    """

    graph: Graph
    rates: Callable[[jax.Array], jax.Array]
    bound: jax.Array
    horizon: jax.Array

    def stay(self, state: tuple[jax.Array, jax.Array], now: jax.Array, key: jax.Array) -> Stay:
        wait_key, move_key = jax.random.split(key)
        bound, (moves, real) = self.bound, self.graph.moves_from(state[0])
        # Nothing is known of the rates past the horizon, so a stay ends after it, in no move.
        length = jnp.minimum(_exponential_delays(bound, wait_key), 2 * self.horizon)
        # A function may close over a parameter, which is then no leaf of the model.
        rates = without_derivatives(self.rates(now + length))
        rates = jnp.where(real & (now + length <= self.horizon), rates[moves], 0)
        passed = jnp.cumsum(rates) > bound * open_uniform(move_key, ())
        allowed = jnp.all(rates >= 0) & (rates.sum() <= bound * (1 + sum_tolerance()))
        stay = self._stay(state, moves[passed.argmax()], length * nan_unless(allowed))
        nothing = stay._replace(is_repair=jnp.array(False), payment=jnp.zeros_like(length), following=state)
        return jax.tree.map(lambda moved, kept: jnp.where(passed.any(), moved, kept), stay, nothing)
