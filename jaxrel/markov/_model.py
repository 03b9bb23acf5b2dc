"""The measures that every kind of state model shares, derived from five primitives."""

import abc
from collections.abc import Hashable
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import non_negative, optional_times, scalars, starting_law
from jaxrel.markov._onset import first_slopes
from jaxrel.markov._selection import (
    Start,
    StateRewards,
    States,
    Times,
    TransitionRewards,
    chosen,
    entries,
    move_rewards,
    sides,
    state_rewards,
    with_up,
)
from jaxrel.markov._slopes import ramp, witness
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import Module, balance, is_traced, matmul, ratio, replaced

# Times that have been checked. Concrete ones stay in NumPy, and a traced one that is not allowed is NaN.
Checked = jax.Array | np.ndarray


class StateModel(Module):
    """A process that moves between named states, with a starting law and a set of up states.

    This is the base of `MarkovChain`, `SemiMarkov`, `Regenerative` and `TimeVaryingChain`. Every measure works under
    `jit`, `vmap` and `grad`, and a measure at times `t` has the shape of `t`. Where `t` is optional, leaving it out
    gives the long run from the starting law, which is defined for reducible models too. A time that is negative or not
    finite raises, or gives NaN if it is traced.

    A set of states is given as one name, several names, or a predicate of a state. A tuple that is the name of a state
    means that state.
    """

    # A subclass has these two fields and defines the five abstract methods, each of which returns NaN if the model's
    # traced numbers are not allowed.
    initial: eqx.AbstractVar[jax.Array]
    _structure: eqx.AbstractVar[Structure]

    @abc.abstractmethod
    def _law(self, t: Checked | None, groups: np.ndarray | None) -> jax.Array:
        """The probability of each group at `t`, or in the long run: shape (*t.shape, k).

        `groups` is an (n, k) mask that puts each state in exactly one group. With None each state is its own group.
        """

    @abc.abstractmethod
    def _survival(self, t: Checked, stop: np.ndarray) -> jax.Array:
        """The chances of not having been, and of having been, in the mask `stop` by `t`: shape (*t.shape, 2)."""

    @abc.abstractmethod
    def _move_rates(self, t: Checked | None) -> jax.Array:
        """How often each move is expected per unit time at `t`, or in the long run: shape (*t.shape, moves)."""

    @abc.abstractmethod
    def _accumulated(self, t: Checked, states: jax.Array, moves: jax.Array | None) -> jax.Array:
        """The expected totals over [0, t] of k non-negative rewards: shape (*t.shape, k).

        `states` is (n, k), earned per unit time in a state. `moves` is (moves, k), earned at each move, or None.
        """

    @abc.abstractmethod
    def _mean_passage(self, stop: np.ndarray) -> jax.Array:
        """The mean time until the model is first in the mask `stop`: inf if that may never happen."""

    def _reward_rate(self, t: Checked | None, states: jax.Array | None, moves: jax.Array | None) -> jax.Array:
        """The reward per unit time from (n,) state rewards and (moves,) move rewards, of which one may be None."""
        earned = [] if states is None else [matmul(self._law(t, None), states)]
        earned += [] if moves is None else [matmul(self._move_rates(t), moves)]
        return sum(earned[1:], earned[0])

    def _early_shares(self, span: jax.Array, groups: jax.Array) -> jax.Array:
        """The share of [0, span] spent in each group, for use at span = 0. `span` ends in an axis of length 1."""
        shares = jnp.broadcast_to(matmul(self.initial, groups), (*span.shape[:-1], groups.shape[1]))
        if not is_traced(span):
            return shares
        hazards, cause = self._onset()
        return shares + ramp(span[..., 0], first_slopes(self._structure, self.initial, hazards, groups) / 2, cause)

    def _onset(self) -> tuple[jax.Array, jax.Array]:
        """The rate of each move at time 0, NaN if it is not known, and a scalar that moves when the model does."""
        return jnp.full(len(self._structure.sources), jnp.nan), witness(self)

    def __hash__(self) -> int:
        return id(self)  # arrays have no hash, and jax.jit(model.availability) needs one

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states, in the order used by every vector and matrix."""
        return self._structure.states

    @property
    def up(self) -> tuple[Hashable, ...]:
        """The names of the states in which the system works."""
        return tuple(self.states[position] for position in np.flatnonzero(self._structure.is_up))

    def __repr__(self) -> str:
        layout = self._structure
        counts = f"{len(layout.states):,} states, {len(layout.up):,} of them up; {len(layout.sources):,} moves"
        return f"{type(self).__name__}({counts})"

    def with_initial(self, initial: Start) -> Self:
        """A copy that starts from another state, mapping of probabilities, or vector of probabilities."""
        return self._with("initial", starting_law(self._structure, initial))

    def with_up(self, up: States) -> Self:
        """A copy in which other states count as working."""
        return self._with("_structure", with_up(self._structure, chosen(self._structure, up, "up")))

    def probabilities(self, t: Times | None = None) -> jax.Array:
        """p(t), with the states on the last axis. Without `t`, its long-run value from the starting law."""
        return self._law(optional_times(t), None)

    def probability(self, states: States, t: Times | None = None) -> jax.Array:
        """The probability of being in one of `states` at `t`, or in the long run."""
        return self._law(optional_times(t), sides(chosen(self._structure, states, "states")))[..., 0]

    def availability(self, t: Times | None = None) -> jax.Array:
        """A(t), the probability of being in an up state at `t`, or in the long run."""
        return self._law(optional_times(t), sides(self._structure.is_up))[..., 0]

    def unavailability(self, t: Times | None = None) -> jax.Array:
        """1 - A(t), summed over the down states so that it is accurate however small."""
        return self._law(optional_times(t), sides(self._structure.is_up))[..., 1]

    def reliability(self, t: Times) -> jax.Array:
        """R(t), the probability of having been up throughout [0, t]."""
        return self._survival(non_negative(t, "t"), ~self._structure.is_up)[..., 0]

    def unreliability(self, t: Times) -> jax.Array:
        """1 - R(t), the probability of having been down by `t`, accurate however small."""
        return self._survival(non_negative(t, "t"), ~self._structure.is_up)[..., 1]

    def mttf(self) -> jax.Array:
        """The mean time to the first down state, the integral of R(t). It is inf if the system may never fail."""
        return self._mean_passage(~self._structure.is_up)

    def mean_passage_time(self, to: States) -> jax.Array:
        """The mean time until one of the states `to` is first reached: 0 from within, inf if it may never be."""
        return self._mean_passage(chosen(self._structure, to, "to"))

    def interval_availability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent up: the integral of A(u) over it, divided by t. At 0 it is A(0)."""
        return self._share(self._structure.is_up, t)

    def interval_unavailability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent down, accurate however small."""
        return self._share(~self._structure.is_up, t)

    def busy_fraction(self, states: States, t: Times | None = None) -> jax.Array:
        """The expected share of [0, t], or of the long run, spent in `states`, such as those in which a crew works."""
        return self.probability(states) if t is None else self._share(chosen(self._structure, states, "states"), t)

    def failure_frequency(self, t: Times | None = None) -> jax.Array:
        """Expected moves from an up state to a down state per unit time, at `t` or in the long run."""
        return self._reward_rate(optional_times(t), None, self._entries(~self._structure.is_up))

    def expected_failures(self, t: Times) -> jax.Array:
        """The expected number of moves from an up state to a down state in [0, t]."""
        return self._count(~self._structure.is_up, t)

    def visit_frequency(self, states: States, t: Times | None = None) -> jax.Array:
        """Expected entries into `states` from outside them per unit time, at `t` or in the long run."""
        return self._reward_rate(optional_times(t), None, self._entries(chosen(self._structure, states, "states")))

    def expected_visits(self, states: States, t: Times) -> jax.Array:
        """The expected number of entries into `states` from outside them in [0, t]. Starting there is no entry."""
        return self._count(chosen(self._structure, states, "states"), t)

    def mean_up_time(self) -> jax.Array:
        """Long-run up time per failure: availability over failure frequency. It is inf or NaN if failures end."""
        return ratio(self.availability(), self.failure_frequency())

    def mean_down_time(self) -> jax.Array:
        """Long-run down time per failure: unavailability over failure frequency. It is inf or NaN if failures end."""
        return ratio(self.unavailability(), self.failure_frequency())

    def reward(
        self,
        t: Times | None = None,
        *,
        states: StateRewards | None = None,
        transitions: TransitionRewards | None = None,
    ) -> jax.Array:
        """The expected reward per unit time at `t`, or in the long run: sum_i p_i r_i + sum_ij frequency_ij c_ij.

        Whatever is not named earns 0, and costs are negative.

        Args:
            t: Times. Leave it out for the long run.
            states: r, earned per unit time in a state: a mapping, a vector or a function of the state.
            transitions: c, earned at each move: a mapping from (source, target) or a function of the two.

        >>> from jaxrel import MarkovChain
        >>> unit = MarkovChain.from_transitions([("up", "down", 1.0), ("down", "up", 3.0)], initial="up", up=["up"])
        >>> print(f"{unit.reward(states={'up': 100}, transitions={('up', 'down'): -20}):.1f}")
        60.0
        """
        rewards = self._rewards(states, transitions)
        return self._reward_rate(optional_times(t), *rewards)

    def accumulated_reward(
        self, t: Times, *, states: StateRewards | None = None, transitions: TransitionRewards | None = None
    ) -> jax.Array:
        """The expected reward earned in [0, t]: the integral of `reward` over it."""
        return self._total(t, *self._rewards(states, transitions))

    def profit(
        self,
        t: Times | None = None,
        *,
        revenue: ArrayLike,
        busy: States | None = None,
        busy_cost: ArrayLike | None = None,
        visit_cost: ArrayLike | None = None,
        running_cost: ArrayLike = 0.0,
    ) -> jax.Array:
        """revenue * up time - busy_cost * busy time - visit_cost * visits - running_cost * time.

        The result is the expected total over [0, t], or without `t` the long-run amount per unit time.

        Args:
            t: Times. Leave it out for the long run.
            revenue: Per unit time in an up state.
            busy: The states in which the crew works.
            busy_cost: Per unit time in them.
            visit_cost: Per entry into them from outside.
            running_cost: Per unit time in any state.
        """
        if busy is None and (busy_cost is not None or visit_cost is not None):
            raise ValueError("busy_cost and visit_cost need busy=, the states in which the crew works")
        names = ("revenue", "busy_cost", "visit_cost", "running_cost")
        given = [0.0 if price is None else price for price in (revenue, busy_cost, visit_cost, running_cost)]
        per_up, per_busy, per_visit, per_time = scalars(given, lambda k: names[k], signed=True)
        is_busy = chosen(self._structure, [] if busy is None else busy, "busy")
        states = per_up * self._structure.is_up - per_busy * is_busy - per_time
        moves = None if visit_cost is None else -per_visit * self._entries(is_busy)
        return self._reward_rate(None, states, moves) if t is None else self._total(t, states, moves)

    def _with(self, field: str, value: Any) -> Self:
        return replaced(self, **{field: value})

    def _entries(self, mask: np.ndarray) -> jax.Array:
        return jnp.asarray(entries(self._structure, mask), self.initial.dtype)

    def _rewards(
        self, states: StateRewards | None, transitions: TransitionRewards | None
    ) -> tuple[jax.Array, jax.Array | None]:
        if states is None and transitions is None:
            raise ValueError("give rewards for states=, for transitions=, or for both")
        return state_rewards(self._structure, states), move_rewards(self._structure, transitions)

    def _total(self, t: Times, states: jax.Array, moves: jax.Array | None) -> jax.Array:
        totals = self._accumulated(non_negative(t, "t"), _by_sign(states), None if moves is None else _by_sign(moves))
        return totals[..., 0] - totals[..., 1]

    def _count(self, mask: np.ndarray, t: Times) -> jax.Array:
        nothing = jnp.zeros((len(mask), 1), self.initial.dtype)
        return self._accumulated(non_negative(t, "t"), nothing, self._entries(mask)[:, None])[..., 0]

    def _share(self, mask: np.ndarray, t: Times) -> jax.Array:
        times, groups = non_negative(t, "t"), jnp.asarray(sides(mask), self.initial.dtype)
        spent, span = self._accumulated(times, groups, None), jnp.asarray(times)[..., None]
        early = jnp.where(jnp.isnan(spent), jnp.nan, self._early_shares(jnp.where(span == 0, span, 0), groups))
        return balance(jnp.where(span == 0, early, ratio(spent, jnp.where(span == 0, 1, span))))[..., 0]


def _by_sign(rewards: jax.Array) -> jax.Array:
    """Gains and losses as two non-negative columns."""
    return jnp.stack([jnp.where(rewards < 0, 0, rewards), jnp.where(rewards < 0, -rewards, 0)], axis=1)
