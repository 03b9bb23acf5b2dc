"""Continuous-time Markov chains and their measures."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._elimination import long_run, occupation
from jaxrel.markov._inputs import initial_law, nan_unless, non_negative, per_state, scalars, sum_tolerance
from jaxrel.markov._structure import Structure
from jaxrel.numerics import warn_if_float32
from jaxrel.numerics._arithmetic import balance, matmul
from jaxrel.numerics._logspace import ratio
from jaxrel.numerics._transient import accumulated, transient

Times = ArrayLike | Sequence[float]
StateRewards = Mapping[Any, ArrayLike] | ArrayLike | Sequence[ArrayLike]
TransitionRewards = Mapping[Any, ArrayLike]


class MarkovChain(eqx.Module):
    """A continuous-time Markov chain with a starting law and a set of up states.

    Build one with `from_transitions`. Its leaves are `rates`, one for each transition in the order given, and
    `initial`, the starting probability of each state. Every measure works under `jit`, `vmap` and `grad`, and a
    measure at times `t` has the shape of `t`.

    >>> moves = [("up", "down", 0.01), ("down", "up", 0.99)]
    >>> unit = MarkovChain.from_transitions(moves, initial="up", up=["up"])
    >>> print(f"{unit.availability():.2f} {unit.mttf():.0f} {unit.reliability(100.0):.4f}")
    0.99 100 0.3679
    """

    rates: jax.Array
    initial: jax.Array
    _structure: Structure = eqx.field(static=True, repr=False)

    @classmethod
    def from_transitions(
        cls,
        moves: Iterable[Sequence[Any]],
        *,
        initial: Hashable | Mapping[Any, ArrayLike],
        up: Iterable[Hashable],
        states: Iterable[Hashable] | None = None,
    ) -> "MarkovChain":
        """Build a chain from (source, target, rate) triples. Rates of the same pair of states add up.

        `initial` is a state, or a mapping from states to probabilities. `up` lists the states in which the system
        works. `states` fixes the order of the states, which is otherwise that of first mention, and makes any other
        name in `moves` an error. A bad number raises if it is concrete, and makes every measure NaN if it is traced.
        """
        warn_if_float32()
        triples = list(moves)
        for move in triples:
            if isinstance(move, str) or not isinstance(move, Sequence) or len(move) != 3:
                raise ValueError(f"a transition must be (source, target, rate), got {move!r}")
        pairs = [(source, target) for source, target, _ in triples]
        structure = Structure.from_names(pairs, up, states)
        rates = scalars([move[2] for move in triples], lambda k: "the rate of {!r} -> {!r}".format(*pairs[k]))
        return cls(rates, initial_law(structure, initial), structure)

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states, in the order used by every vector and matrix."""
        return self._structure.states

    @property
    def up(self) -> tuple[Hashable, ...]:
        """The names of the states in which the system works."""
        return tuple(self.states[position] for position in self._structure.up)

    @property
    def generator(self) -> jax.Array:
        """The matrix Q: Q[i, j] is the rate from state i to state j, and each row sums to 0."""
        rates = self._matrix()
        return (rates - jnp.diag(rates.sum(1))) * self._validity()

    def probabilities(self, t: Times | None = None) -> jax.Array:
        """p(t) = p(0) exp(Q t), with the states on the last axis. Without `t`, its limit from the starting law."""
        return self._law(t, None)

    def availability(self, t: Times | None = None) -> jax.Array:
        """A(t), the probability of being in an up state at `t`, or in the long run."""
        return self._law(t, _sides(self._structure.is_up))[..., 0]

    def unavailability(self, t: Times | None = None) -> jax.Array:
        """1 - A(t), summed over the down states so that it is accurate however small."""
        return self._law(t, _sides(self._structure.is_up))[..., 1]

    def reliability(self, t: Times) -> jax.Array:
        """R(t), the probability of having been up throughout [0, t]."""
        return self._survival(t)[..., 0]

    def unreliability(self, t: Times) -> jax.Array:
        """1 - R(t), the probability of having been down by `t`, accurate however small."""
        return self._survival(t)[..., 1]

    def mttf(self) -> jax.Array:
        """The mean time to the first down state, the integral of R(t). It is inf if the system may never fail."""
        return occupation(*self._until_failure()).sum() * self._validity()

    def interval_availability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent up: the integral of A(u) over it, divided by t. At 0 it is A(0)."""
        times = non_negative(t, "t")
        sides = jnp.asarray(_sides(self._structure.is_up), self.rates.dtype)
        spent = accumulated(self._matrix(), self.initial, sides, times)
        # The start of the series in t gives the value at 0 and its first two derivatives there.
        span = jnp.asarray(times)[..., None]
        slope = matmul(self.initial, self.generator)
        early = matmul(self.initial + span / 2 * slope + span**2 / 6 * matmul(slope, self.generator), sides)
        shares = jnp.where(span == 0, early, ratio(spent, jnp.where(span == 0, 1, span)))
        return balance(shares)[..., 0] * self._validity()

    def failure_frequency(self, t: Times | None = None) -> jax.Array:
        """Failures per unit time at `t`, or in the long run: the sum of p_i(t) Q[i, j] over up i and down j."""
        return matmul(self.probabilities(t), self._failure_rates())

    def mean_up_time(self) -> jax.Array:
        """Long-run up time per failure: availability over failure frequency. It needs failures to go on for ever."""
        return ratio(self.availability(), self.failure_frequency())

    def mean_down_time(self) -> jax.Array:
        """Long-run down time per failure: unavailability over failure frequency."""
        return ratio(self.unavailability(), self.failure_frequency())

    def reward(
        self,
        states: StateRewards | None = None,
        transitions: TransitionRewards | None = None,
        t: Times | None = None,
    ) -> jax.Array:
        """The expected reward per unit time at `t`, or in the long run: sum_i p_i(t) (r_i + sum_j Q[i, j] c_ij).

        `states` gives r, earned per unit time in a state, as a mapping or a vector. `transitions` maps
        (source, target) to c, earned at each such move. Whatever is not named earns 0, and costs are negative.

        >>> unit = MarkovChain.from_transitions([("up", "down", 1.0), ("down", "up", 3.0)], initial="up", up=["up"])
        >>> print(f"{unit.reward(states={'up': 100}, transitions={('up', 'down'): -20}):.1f}")
        60.0
        """
        earnings = self._earnings(states, transitions)
        return matmul(self.probabilities(t), earnings)

    def accumulated_reward(
        self, t: Times, *, states: StateRewards | None = None, transitions: TransitionRewards | None = None
    ) -> jax.Array:
        """The expected reward earned in [0, t]: the integral of `reward` over it."""
        earnings = self._earnings(states, transitions)
        sides = jnp.stack([jnp.where(earnings < 0, 0, earnings), jnp.where(earnings < 0, -earnings, 0)], axis=1)
        totals = accumulated(self._matrix(), self.initial, sides, non_negative(t, "t"))
        return (totals[..., 0] - totals[..., 1]) * self._validity()

    def laplace(self, s: Times) -> jax.Array:
        """The Laplace transform of the state probabilities, p(0) (s I - Q)^-1, for real s > 0; states come last.

        It is the time spent in each state, discounted at the rate s. Multiply by reward rates for a present value.
        """
        discounts = non_negative(s, "s")
        if isinstance(discounts, np.ndarray) and (discounts == 0).any():
            raise ValueError("s must be > 0, got 0.0")
        rates, initial = jnp.pad(self._matrix(), (0, 1)), jnp.pad(self.initial, (0, 1))

        def discounted(discount: jax.Array) -> jax.Array:
            return occupation(rates.at[:-1, -1].set(discount), initial) * nan_unless(discount > 0)

        return jnp.vectorize(discounted, signature="()->(n)")(discounts) * self._validity()

    def _validity(self) -> jax.Array:
        if self.rates.ndim != 1:
            raise ValueError("this is a batch of chains: take its measures inside jaxrel.batch or jax.vmap")
        return _validity(self.rates, self.initial)

    @jax.jit
    def _matrix(self) -> jax.Array:
        size = len(self.states)
        return jnp.zeros((size, size), self.rates.dtype).at[self._structure.moves].add(self.rates * self._validity())

    @jax.jit
    def _until_failure(self) -> tuple[jax.Array, jax.Array]:
        """The rates and starting law of the up states, followed by one absorbing state for all the down ones."""
        is_up, (sources, targets) = self._structure.is_up, self._structure.moves
        size = int(is_up.sum()) + 1
        merged = np.where(is_up, np.cumsum(is_up) - 1, size - 1)
        rates = jnp.where(is_up[sources], self.rates * self._validity(), 0)
        matrix = jnp.zeros((size, size), rates.dtype).at[merged[sources], merged[targets]].add(rates)
        return matrix, jnp.zeros(size, rates.dtype).at[merged].add(self.initial)

    def _law(self, t: Times | None, groups: np.ndarray | None) -> jax.Array:
        if t is None:
            return self._limit(groups)
        return transient(self._matrix(), self.initial, non_negative(t, "t"), groups) * self._validity()

    @jax.jit
    def _limit(self, groups: np.ndarray | None) -> jax.Array:
        # Each rate of 0 can close at most one more class.
        most_classes = self._structure.closed_classes + jnp.sum(self.rates == 0)
        law = long_run(self._matrix(), self.initial, most_classes)
        return balance(law if groups is None else matmul(law, jnp.asarray(groups, law.dtype))) * self._validity()

    def _survival(self, t: Times) -> jax.Array:
        rates, initial = self._until_failure()
        sides = _sides(np.arange(len(rates)) < len(rates) - 1)
        return transient(rates, initial, non_negative(t, "t"), sides) * self._validity()

    @jax.jit
    def _per_unit_time(self, amounts: ArrayLike) -> jax.Array:
        """What each state earns per unit time, from an amount for each move."""
        return jnp.zeros_like(self.initial).at[self._structure.moves[0]].add(self.rates * amounts)

    def _failure_rates(self) -> jax.Array:
        is_up, (sources, targets) = self._structure.is_up, self._structure.moves
        return self._per_unit_time(is_up[sources] & ~is_up[targets])

    def _earnings(self, states: StateRewards | None, transitions: TransitionRewards | None) -> jax.Array:
        if states is None and transitions is None:
            raise ValueError("give rewards for states=, for transitions=, or for both")
        earnings = per_state(self._structure, {} if states is None else states, "the state rewards", signed=True)
        if not transitions:
            return earnings
        pairs = list(transitions)
        masks = np.stack([self._structure.moves_between(pair, "the transition rewards") for pair in pairs])
        amounts = scalars(list(transitions.values()), lambda k: f"the reward of {pairs[k]!r}", signed=True)
        return earnings + self._per_unit_time(matmul(amounts, jnp.asarray(masks, amounts.dtype)))


@jax.jit
def _validity(rates: jax.Array, initial: jax.Array) -> jax.Array:
    """1, or NaN if the numbers do not describe a chain."""
    is_law = jnp.all(initial >= 0) & (jnp.abs(initial.sum() - 1) <= sum_tolerance())
    return nan_unless(is_law & jnp.all(jnp.isfinite(rates) & (rates >= 0)))


def _sides(is_up: np.ndarray) -> np.ndarray:
    """Two columns that mark the up states and the down states."""
    return np.stack([is_up, ~is_up], axis=1)
