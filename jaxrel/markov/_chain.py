"""Continuous-time Markov chains, and the measures that only they have."""

from collections.abc import Hashable, Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import open_uniform
from jaxrel.markov._inputs import (
    Start,
    StateRewards,
    Times,
    TransitionRewards,
    are_rates,
    at_each_discount,
    is_law,
    nan_unless,
    non_negative,
    scalars,
    starting_law,
)
from jaxrel.markov._model import StateModel, grouped
from jaxrel.markov._passage import PassageTime, passage_moment
from jaxrel.markov._reading import Matrix, Rule, explore, read_generator
from jaxrel.markov._solvers._jumps import law_at_jumps, times_at_jumps
from jaxrel.markov._solvers._solve import integrals, laws_at, limit, sojourns, survival
from jaxrel.markov._structure import (
    Name,
    Row,
    States,
    StateStructure,
    chosen,
    read_rates,
    sides,
    transition_name,
    with_up,
)
from jaxrel.numerics.internal import Array, lazy_jit, matmul, ratio, warn_if_float32


class MarkovChain(StateModel):
    """A continuous-time Markov chain with a starting law and a set of up states.

    Build one with `from_transitions`, `from_generator` or `from_rules`. It has every measure of a `StateModel`, with
    p(t) = p(0) exp(Q t). No solver subtracts probabilities, so small ones keep their digits.

    Long-run measures, mean times and discounted rewards are exact at any size if the chain is banded, in some order of
    its states and but for a few hubs. Otherwise they take a sparse method above 2,048 states, as curves do above 512.
    Where that fails, the dense method takes over up to 8,192 states: 5,000 under `jit` or `vmap`, and 2,048 if
    differentiated there too. Past those sizes the result is NaN, with an `AccuracyWarning`.

    Attributes:
        rates: One for each transition, in the order given.
        initial: The starting probability of each state.
        structure: The states, the transitions, and which states are up.

    >>> moves = [("up", "down", 0.01), ("down", "up", 0.99)]
    >>> unit = MarkovChain.from_transitions(moves, initial="up", up=["up"])
    >>> print(f"{unit.availability():.2f} {unit.mttf():.0f} {unit.reliability(100.0):.4f}")
    0.99 100 0.3679
    """

    rates: jax.Array
    initial: jax.Array
    structure: StateStructure = eqx.field(repr=False)

    def __check_init__(self) -> None:
        sources, targets = self.structure.ends
        if (
            not isinstance(self.rates, jax.Array)
            or self.rates.shape[-1:] != sources.shape
            or (sources == targets).any()
        ):
            raise ValueError("a MarkovChain has an array of one rate for each transition, and no self-loop")

    @classmethod
    def from_transitions(
        cls, moves: Iterable[Row], *, initial: Start, up: States, states: Iterable[Hashable] | None = None
    ) -> "MarkovChain":
        """Build a chain from (source, target, rate) triples. Rates of the same pair of states add up.

        A bad number raises if it is concrete, and makes every measure NaN if it is traced. A rate may be 0.

        Args:
            moves: The triples. The name of a state is any hashable value.
            initial: A state, or probabilities that sum to 1: a mapping from states, or a list in their order.
            up: The states in which the system works, or a predicate of a state.
            states: Fixes the order of the states, which is otherwise that of first mention, and makes any other name
                in `moves` an error.
        """
        warn_if_float32()
        structure, given = read_rates(moves, up, states)
        rates = scalars(given, lambda k: f"the rate of {transition_name(structure, k)}")
        return cls(rates, starting_law(structure, initial), structure)

    @classmethod
    def from_generator(
        cls, generator: Matrix, *, initial: Start, up: States, states: Iterable[Hashable] | None = None
    ) -> "MarkovChain":
        """Build a chain from the matrix Q, dense or a SciPy sparse array. The states are 0, 1, ... unless named.

        Q[i, j] is the rate from state i to state j, and each row must sum to 0 but for rounding. If a traced matrix is
        no generator, every measure is NaN. Derivatives belong to the entries off the diagonal, which determine it.
        The options are those of `from_transitions`.

        >>> print(f"{MarkovChain.from_generator([[-1, 1], [3, -3]], initial=0, up=[0]).availability():.2f}")
        0.75
        """
        warn_if_float32()
        structure, rates = read_generator(generator, up, states)
        return cls(rates, starting_law(structure, initial), structure)

    @classmethod
    def from_rules(
        cls, moves: Rule, *, initial: Hashable | Mapping[Name, ArrayLike], up: States, max_states: int = 1_000_000
    ) -> "MarkovChain":
        """Build the chain of the states that can be reached from `initial`, a state or a mapping of probabilities.

        `moves(state)` lists or yields that state's (target, rate) pairs. Rates may be traced, but which transitions
        exist must not depend on them. (target, rate, factor) stands for the rate `rate * factor`, and keeps a large
        model quick to trace. A transition back to the same state, or whose rate or factor is a plain 0, is left out.
        Finding more than `max_states` states is an error.

        >>> def moves(failed):
        ...     if failed < 3:
        ...         yield failed + 1, (3 - failed) * 0.5
        ...     if failed > 0:
        ...         yield failed - 1, 1.0
        >>> print(f"{MarkovChain.from_rules(moves, initial=0, up=lambda failed: failed < 2).mttf():.2f}")
        2.33
        """
        warn_if_float32()
        structure, rates, law = explore(initial, moves, max_states=max_states)
        return cls(rates, law, structure).with_up(up)

    @property
    def generator(self) -> jax.Array:
        """The dense matrix Q: Q[i, j] is the rate from state i to state j, and each row sums to 0."""
        size, validity = len(self.states), self._validity()
        rates = jnp.zeros((size, size), self.rates.dtype).at[self.structure.ends].add(self.rates)
        return (rates - jnp.diag(rates.sum(1))) * validity

    def laplace(self, s: Times) -> jax.Array:
        """The Laplace transform of the state probabilities, p(0) (s I - Q)^-1, for real s > 0; states come last.

        It is the time spent in each state, discounted at the rate s.
        """
        return self._discounted(s, "s")

    def discounted_reward(
        self, discount: Times, *, states: StateRewards | None = None, transitions: TransitionRewards | None = None
    ) -> jax.Array:
        """The present value of all rewards to come: the integral of exp(-discount t) reward(t) over t > 0.

        `discount` is a continuous rate above 0, per unit time. The rewards are as in `reward`.
        """
        earnings = self._earnings(*self._rewards(states, transitions))
        return matmul(self._discounted(discount, "discount"), earnings)

    def occupation_times(self, *, until: States | None = None) -> jax.Array:
        """The mean time in each state before the first failure, or before one of the states `until` is reached.

        The entries sum to the mean passage time. One is inf if the chain can be caught in that state's class for good.
        """
        return self._sojourns(self._targets(until, "until"))

    def passage_moment(self, order: int, *, to: States | None = None) -> jax.Array:
        """E T^order = order! p(0) (-Q_UU)^-order 1 for the time T to reach `to`, by default the down states.

        U are the other states. The moment is inf if `to` may never be reached.
        """
        return passage_moment(*self._parts(), self._targets(to, "to"), order) * self._validity()

    def hitting_probability(self, to: States | None = None, *, before: States | None = None) -> jax.Array:
        """The probability of ever reaching `to`, by default the down states, without first reaching `before`.

        For an absorbing state it is the probability of absorption there.
        """
        targets, barred = self._targets(to, "to"), chosen(self.structure, [] if before is None else before, "before")
        if (both := targets & barred).any():
            raise ValueError(f"state {self.states[both.argmax()]!r} is both in to and in before")
        return self._grouped(self._limit(targets | barred), sides(targets))[0]

    def passage_time(self, to: States) -> Distribution:
        """The law of the time until one of the states `to` is first reached. See `time_to_failure`."""
        structure, rates, initial = self._parts()
        return PassageTime(with_up(structure, ~chosen(structure, to, "to")), rates, initial)

    def time_to_failure(self) -> Distribution:
        """The law of the time to the first down state, whose `sf` is `reliability` and whose mean is `mttf`.

        The chance of starting down is a mass at 0, and that of never failing is a mass at inf, where the higher
        quantiles and the mean then lie. A tail below 1e-308 underflows, and its logarithm is -inf.
        """
        return PassageTime(*self._parts())

    def maintainability(self, t: Times) -> jax.Array:
        """M(t), the long-run share of outages that are over within `t` of their start. Their mean is `mean_down_time`.

        It is NaN if failures come to an end.
        """
        structure, rates, _ = self._parts()
        flows = self.solve_frequencies(None) * self._entries(~structure.is_up)
        start = jnp.zeros_like(self.initial).at[structure.ends[1]].add(ratio(flows, flows.sum()))
        recurs = flows.sum() > 0
        ended = survival(
            structure, rates, jnp.where(recurs, start, self.initial), structure.is_up, non_negative(t, "t")
        )
        return ended[..., 1] * nan_unless(recurs)

    def solve_law(self, t: Array | None) -> jax.Array:
        return self.solve_groups(t, None)

    def draw_delays(self, key: jax.Array, transitions: jax.Array, now: jax.Array) -> jax.Array:
        return exponential_delays(self.rates[transitions], key)

    def solve_groups(self, t: Array | None, groups: np.ndarray | None) -> jax.Array:
        if t is None:
            return self._grouped(self._limit(None), groups)
        return laws_at(*self._parts(), t, groups=groups) * self._validity()

    def solve_survival(self, t: Array, stop: np.ndarray) -> jax.Array:
        return survival(*self._parts(), stop, t) * self._validity()

    def solve_frequencies(self, t: Array | None) -> jax.Array:
        law = self.solve_law(t)[..., self.structure.ends[0]]
        return law * jnp.broadcast_to(self.rates, law.shape)

    def solve_reward(self, t: Array | None, states: jax.Array | None, transitions: jax.Array | None) -> jax.Array:
        return matmul(self.solve_law(t), self._earnings(states, transitions))

    def solve_totals(self, t: Array, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        return integrals(*self._parts(), self._earnings(states, transitions), t) * self._validity()

    def solve_mean_time(self, stop: np.ndarray) -> jax.Array:
        return self._sojourns(stop).sum()

    def _limit(self, stop: np.ndarray | None) -> jax.Array:
        return law_at_jumps(self.structure, self.rates, limit(*self._parts(), stop=stop), stop)

    def _sojourns(self, stop: np.ndarray) -> jax.Array:
        parts = self._parts()
        return times_at_jumps(*parts, sojourns(*parts, stop=stop), stop) * self._validity()

    @lazy_jit
    def solve_first_shares(self, span: jax.Array, groups: jax.Array) -> jax.Array:
        sources, targets = self.structure.ends

        def times_generator(law: jax.Array) -> jax.Array:
            flows = law[sources] * self.rates
            return jnp.zeros_like(law).at[targets].add(flows).at[sources].add(-flows)

        # The start of the series in t gives the value at 0 and its first two derivatives there.
        slope = times_generator(self.initial)
        terms = matmul(jnp.stack([self.initial, slope, times_generator(slope)]), groups)
        value, first, second = terms.reshape(3, *[1] * (span.ndim - 1), -1)
        return value + span / 2 * first + span**2 / 6 * second

    def is_valid(self) -> jax.Array:
        return self._validity() == 1

    def _validity(self) -> jax.Array:
        if self.rates.ndim != 1:
            raise ValueError("this is a batch of chains: take its measures inside jaxrel.batch or jax.vmap")
        return _validity(self.rates, self.initial)

    def _parts(self) -> tuple[StateStructure, jax.Array, jax.Array]:
        """What the solvers take. Rates that are not allowed become NaN, on which every loop ends at once."""
        return self.structure, self.rates * self._validity(), self.initial

    def _targets(self, states: States | None, place: str) -> np.ndarray:
        return ~self.structure.is_up if states is None else chosen(self.structure, states, place)

    @lazy_jit
    def _grouped(self, law: jax.Array, groups: np.ndarray | None) -> jax.Array:
        return grouped(law, groups) * self._validity()

    @lazy_jit
    def _earnings(self, states: jax.Array | None, moves: jax.Array | None) -> jax.Array:
        """What each state earns per unit time, with the rewards of its transitions counted at their rates."""
        earnings = jnp.zeros_like(self.initial) if states is None else states
        if moves is None:
            return earnings
        return earnings.at[self.structure.ends[0]].add(moves * self.rates.reshape(-1, *[1] * (moves.ndim - 1)))

    def _discounted(self, discounts: Times, name: str) -> jax.Array:
        parts = self._parts()
        return at_each_discount(lambda rate: sojourns(*parts, discount=rate), discounts, name) * self._validity()


def exponential_delays(rates: jax.Array, key: jax.Array) -> jax.Array:
    """Exponential times, inf at a rate of 0."""
    return -jnp.log(open_uniform(key, rates.shape)) / jnp.abs(rates)


@lazy_jit
def _validity(rates: jax.Array, initial: jax.Array) -> jax.Array:
    """1, or NaN if the numbers do not describe a chain."""
    # The barrier keeps the compiler from working through a large constant by itself, which is slow.
    rates, initial = jax.lax.optimization_barrier(jax.lax.stop_gradient((rates, initial)))
    return nan_unless(is_law(initial) & are_rates(rates))
