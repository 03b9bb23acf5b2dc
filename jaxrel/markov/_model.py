"""The measures that every kind of state model shares, derived from the few hooks that a kind defines."""

import dataclasses
from collections.abc import Hashable
from typing import NoReturn, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import (
    Start,
    StateRewards,
    Times,
    TransitionRewards,
    is_law,
    nan_unless,
    non_negative,
    optional_times,
    scalars,
    starting_law,
    state_rewards,
    transition_rewards,
)
from jaxrel.markov._slopes import checksum, first_shares
from jaxrel.markov._structure import States, StateStructure, chosen, entries, sides, with_up
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import (
    Array,
    Module,
    PyTree,
    as_float,
    balance,
    is_traced,
    lazy_jit,
    matmul,
    ratio,
    replaced,
)


class StateModel(Module):
    """A process that passes between named states, with a starting law and a set of up states.

    This is the base of `MarkovChain`, `SemiMarkov`, `Regenerative` and `TimeVaryingChain`. Every measure works under
    `jit`, `vmap` and `grad`, and a measure at times `t` has the shape of `t`. Where `t` is optional, leaving it out
    gives the long run from the starting law, which is defined for reducible models too. A time that is negative or not
    finite raises, or gives NaN if it is traced.

    A set of states is given as one name, several names, or a predicate of a state. A tuple that is the name of a state
    means that state.

    A model of your own has the fields `initial`, the starting probability of each of its n states, and `structure`, a
    `StateStructure`. It defines those that it needs of four hooks: `solve_law`, `solve_survival`, `solve_frequencies`
    and `draw_delays`. A measure whose hook is missing raises NotImplementedError and names it. The other hooks have
    defaults, which a solver replaces where it has a better way. Hooks are given times that have been checked, as a
    NumPy or JAX array of any shape, in which a traced time that is not allowed is NaN.

    >>> class Wearing(StateModel):
    ...     scale: jax.Array
    ...     initial: jax.Array
    ...     structure: StateStructure = StateStructure.from_transitions([("up", "down")], up=["up"])
    ...     def solve_law(self, t):
    ...         hazard = (t / self.scale) ** 2
    ...         worn = self.initial[1] - self.initial[0] * jnp.expm1(-hazard)
    ...         return jnp.stack([self.initial[0] * jnp.exp(-hazard), worn], axis=-1)
    >>> print(f"{Wearing(jnp.array(2.0), jnp.array([1.0, 0.0])).availability(2.0):.4f}")
    0.3679
    """

    initial: eqx.AbstractVar[jax.Array]
    structure: eqx.AbstractVar[StateStructure]

    def __check_init__(self) -> None:
        # `with_initial` and `with_up` replace them, and only a field survives `jit`.
        name, fields = type(self).__name__, {field.name for field in dataclasses.fields(self)}
        if not {"initial", "structure"} <= fields:
            raise TypeError(f"{name} must declare the fields `initial: jax.Array` and `structure: StateStructure`")
        if not isinstance(self.structure, StateStructure):
            raise TypeError(f"the structure of {name} must be a StateStructure, got {self.structure!r}")
        if not eqx.is_array(self.initial) or self.initial.shape[-1:] != (len(self.states),):
            raise ValueError(f"initial of {name} must be an array of {len(self.states)} probabilities, one a state")
        if not jnp.issubdtype(self.initial.dtype, jnp.floating):
            raise ValueError(f"initial of {name} must hold floats, got {self.initial.dtype}")

    def solve_law(self, t: Array | None) -> jax.Array:
        """Hook: p(t), of shape (*t.shape, n), or its long-run value if `t` is None. Availability comes from it."""
        self._lacks("solve_law(t)", "state probabilities")

    def solve_survival(self, t: Array, stop: np.ndarray) -> jax.Array:
        """Hook: P(T > t) and P(T <= t), of shape (*t.shape, 2), for the first time T in a state of the mask `stop`.

        Reliability comes from it. T is 0 for a start in `stop`.
        """
        self._lacks("solve_survival(t, stop)", "reliability and mean times")

    def solve_frequencies(self, t: Array | None) -> jax.Array:
        """Hook: how often each transition is expected per unit time at `t`, or in the long run if `t` is None.

        The shape is (*t.shape, transitions). Failure frequencies, visits and the rewards of transitions come from it.
        """
        self._lacks("solve_frequencies(t)", "frequencies and counts of transitions")

    def draw_delays(self, key: jax.Array, transitions: jax.Array, now: jax.Array) -> jax.Array:
        """Hook of `simulate`: a random delay for each of `transitions`, whose source was entered at the time `now`.

        `transitions` is a traced vector of positions in the structure. Of those that leave the present state, the one
        with the least delay happens, and at a tie the one listed first. A delay of inf is never over.
        """
        self._lacks("draw_delays(key, transitions, now)", "simulate")

    def solve_groups(self, t: Array | None, groups: np.ndarray | None) -> jax.Array:
        """Hook: `solve_law` summed over k groups, given as an (n, k) mask. With None each state is its own group."""
        return grouped(checked(self, "solve_law", self.solve_law(t), t, len(self.states)), groups)

    def solve_reward(self, t: Array | None, states: jax.Array | None, transitions: jax.Array | None) -> jax.Array:
        """Hook: p(t) @ states + frequencies(t) @ transitions, for vectors of rewards of which one may be None."""
        earned = [] if states is None else [matmul(self.solve_groups(t, None), states)]
        if transitions is not None:
            frequencies = checked(self, "solve_frequencies", self.solve_frequencies(t), t, len(transitions))
            earned.append(matmul(frequencies, transitions))
        return sum(earned[1:], earned[0])

    def solve_totals(self, t: Array, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        """Hook: the expected totals over [0, t] of k non-negative rewards, of shape (*t.shape, k).

        `states`, of shape (n, k), is earned per unit time in a state, and `transitions`, of shape (transitions, k) or
        None, at each transition. By default it is the integral of p(u) @ states + frequencies(u) @ transitions, by
        `integrate`.
        """

        def total(span: jax.Array, k: jax.Array) -> jax.Array:
            payments = None if transitions is None else transitions[:, k]
            return integrate(lambda u: self.solve_reward(u, states[:, k], payments), 0.0, span)

        totals = jax.lax.map(lambda span: jax.vmap(total, (None, 0))(span, jnp.arange(states.shape[1])), jnp.ravel(t))
        return totals.reshape(*t.shape, states.shape[1])

    def solve_mean_time(self, stop: np.ndarray) -> jax.Array:
        """Hook: E T for the first time T in the mask `stop`: inf if that may never come.

        By default it is the integral of P(T > t), by `integrate`, which asks for times up to the largest float.
        """
        return integrate(lambda t: survival_of(self, t, stop)[..., 0], 0.0, jnp.inf)

    def solve_first_shares(self, span: jax.Array, groups: jax.Array) -> jax.Array:
        """Hook: the share of [0, span] spent in each of k groups, where `span` is 0 and ends in an axis of length 1.

        It gives interval availability its derivatives in time at 0, which by default are NaN.
        """
        unknown = jnp.full(len(self.structure.sources), jnp.nan)
        return first_shares(self.structure, self.initial, span, groups, lambda: (unknown, checksum(self)))

    def is_valid(self) -> jax.Array:
        """Hook: whether the model's numbers, which may be traced, are allowed. If not, `simulate` gives NaN."""
        return is_law(self.initial)

    def _lacks(self, hook: str, use: str) -> NoReturn:
        raise NotImplementedError(f"{type(self).__name__} must define {hook} for {use}")

    def __hash__(self) -> int:
        return id(self)  # arrays have no hash, and jax.jit(model.availability) needs one

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The names of the states, in the order used by every vector and matrix."""
        return self.structure.states

    @property
    def up(self) -> tuple[Hashable, ...]:
        """The names of the states in which the system works."""
        return tuple(self.states[position] for position in np.flatnonzero(self.structure.is_up))

    def __repr__(self) -> str:
        states, up, count = len(self.states), self.structure.is_up.sum(), len(self.structure.sources)
        return f"{type(self).__name__}({states:,} states, {up:,} of them up; {count:,} transitions)"

    def with_initial(self, initial: Start) -> Self:
        """A copy that starts from another state, mapping of probabilities, or vector of probabilities."""
        law = starting_law(self.structure, initial)
        return replaced(self, initial=law * nan_unless(is_law(law)) if is_traced(initial) else law)

    def with_up(self, up: States) -> Self:
        """A copy in which other states count as working."""
        return replaced(self, structure=with_up(self.structure, chosen(self.structure, up, "up")))

    def probabilities(self, t: Times | None = None) -> jax.Array:
        """p(t), with the states on the last axis. Without `t`, its long-run value from the starting law."""
        return self.solve_groups(optional_times(t), None)

    def probability(self, states: States, t: Times | None = None) -> jax.Array:
        """The probability of being in one of `states` at `t`, or in the long run."""
        return self.solve_groups(optional_times(t), sides(chosen(self.structure, states, "states")))[..., 0]

    def availability(self, t: Times | None = None) -> jax.Array:
        """A(t), the probability of being in an up state at `t`, or in the long run."""
        return self.solve_groups(optional_times(t), sides(self.structure.is_up))[..., 0]

    def unavailability(self, t: Times | None = None) -> jax.Array:
        """1 - A(t), summed over the down states so that it is accurate however small."""
        return self.solve_groups(optional_times(t), sides(self.structure.is_up))[..., 1]

    def reliability(self, t: Times) -> jax.Array:
        """R(t), the probability of having been up throughout [0, t]."""
        return survival_of(self, non_negative(t, "t"), ~self.structure.is_up)[..., 0]

    def unreliability(self, t: Times) -> jax.Array:
        """1 - R(t), the probability of having been down by `t`, accurate however small."""
        return survival_of(self, non_negative(t, "t"), ~self.structure.is_up)[..., 1]

    def mttf(self) -> jax.Array:
        """The mean time to the first down state, the integral of R(t). It is inf if the system may never fail."""
        return self._mean_time(~self.structure.is_up)

    def mean_passage_time(self, to: States) -> jax.Array:
        """The mean time until one of the states `to` is first reached: 0 from within, inf if it may never be."""
        return self._mean_time(chosen(self.structure, to, "to"))

    def interval_availability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent up: the integral of A(u) over it, divided by t. At 0 it is A(0)."""
        return self._share(self.structure.is_up, t)

    def interval_unavailability(self, t: Times) -> jax.Array:
        """The expected share of [0, t] spent down, accurate however small."""
        return self._share(~self.structure.is_up, t)

    def busy_fraction(self, states: States, t: Times | None = None) -> jax.Array:
        """The expected share of [0, t], or of the long run, spent in `states`, such as those in which a crew works."""
        return self.probability(states) if t is None else self._share(chosen(self.structure, states, "states"), t)

    def failure_frequency(self, t: Times | None = None) -> jax.Array:
        """Expected transitions from an up state to a down state per unit time, at `t` or in the long run."""
        return self.solve_reward(optional_times(t), None, self._entries(~self.structure.is_up))

    def expected_failures(self, t: Times) -> jax.Array:
        """The expected number of transitions from an up state to a down state in [0, t]."""
        return self._count(~self.structure.is_up, t)

    def visit_frequency(self, states: States, t: Times | None = None) -> jax.Array:
        """Expected entries into `states` from outside them per unit time, at `t` or in the long run."""
        return self.solve_reward(optional_times(t), None, self._entries(chosen(self.structure, states, "states")))

    def expected_visits(self, states: States, t: Times) -> jax.Array:
        """The expected number of entries into `states` from outside them in [0, t]. Starting there is no entry."""
        return self._count(chosen(self.structure, states, "states"), t)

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
            transitions: c, earned at each transition: a mapping from (source, target), or a function of the two.

        >>> from jaxrel import MarkovChain
        >>> unit = MarkovChain.from_transitions([("up", "down", 1.0), ("down", "up", 3.0)], initial="up", up=["up"])
        >>> print(f"{unit.reward(states={'up': 100}, transitions={('up', 'down'): -20}):.1f}")
        60.0
        """
        rewards = self._rewards(states, transitions)
        return self.solve_reward(optional_times(t), *rewards)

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
        rewards = self.profit_rewards(
            revenue=revenue, busy=busy, busy_cost=busy_cost, visit_cost=visit_cost, running_cost=running_cost
        )
        return self.solve_reward(None, **rewards) if t is None else self._total(t, **rewards)

    def profit_rewards(
        self,
        *,
        revenue: ArrayLike = 0.0,
        busy: States | None = None,
        busy_cost: ArrayLike | None = None,
        visit_cost: ArrayLike | None = None,
        running_cost: ArrayLike = 0.0,
        downtime_cost: ArrayLike = 0.0,
        failure_cost: ArrayLike | None = None,
    ) -> dict[str, PyTree]:
        """The prices of `profit` as a dict of the rewards `states` and `transitions`, to pass with `**` to any measure.

        `downtime_cost` is paid per unit time in a down state, and `failure_cost` at each transition from up to down.
        """
        if busy is None and (busy_cost is not None or visit_cost is not None):
            raise ValueError("busy_cost and visit_cost need busy=, the states in which the crew works")
        names = ("revenue", "busy_cost", "visit_cost", "running_cost", "downtime_cost", "failure_cost")
        given = (revenue, busy_cost, visit_cost, running_cost, downtime_cost, failure_cost)
        prices = scalars([0.0 if price is None else price for price in given], names.__getitem__, signed=True)
        per_up, per_busy, per_visit, per_time, per_down, per_failure = prices
        is_up, is_busy = self.structure.is_up, chosen(self.structure, [] if busy is None else busy, "busy")
        states = jnp.where(is_up, per_up, -per_down) - per_busy * is_busy - per_time
        if visit_cost is None and failure_cost is None:
            return {"states": states, "transitions": None}
        transitions = -per_visit * self._entries(is_busy) - per_failure * self._entries(~is_up)
        return {"states": states, "transitions": transitions}

    def _entries(self, mask: np.ndarray) -> jax.Array:
        return jnp.asarray(entries(self.structure, mask), self.initial.dtype)

    def _mean_time(self, stop: np.ndarray) -> jax.Array:
        return checked(self, "solve_mean_time", self.solve_mean_time(stop), None)

    def _totals(self, t: Array, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        return checked(self, "solve_totals", self.solve_totals(t, states, transitions), t, states.shape[1])

    def _rewards(
        self, states: StateRewards | None, transitions: TransitionRewards | None
    ) -> tuple[jax.Array, jax.Array | None]:
        if states is None and transitions is None:
            raise ValueError("give rewards for states=, for transitions=, or for both")
        return state_rewards(self.structure, states), transition_rewards(self.structure, transitions)

    def _total(self, t: Times, states: jax.Array, transitions: jax.Array | None) -> jax.Array:
        totals = self._totals(
            non_negative(t, "t"), by_sign(states), None if transitions is None else by_sign(transitions)
        )
        return totals[..., 0] - totals[..., 1]

    def _count(self, mask: np.ndarray, t: Times) -> jax.Array:
        nothing = jnp.zeros((len(mask), 1), self.initial.dtype)
        return self._totals(non_negative(t, "t"), nothing, self._entries(mask)[:, None])[..., 0]

    def _share(self, mask: np.ndarray, t: Times) -> jax.Array:
        times, groups = non_negative(t, "t"), jnp.asarray(sides(mask), self.initial.dtype)
        spent, span = self._totals(times, groups, None), jnp.asarray(times)[..., None]
        early = jnp.where(jnp.isnan(spent), jnp.nan, self.solve_first_shares(jnp.where(span == 0, span, 0), groups))
        return balance(jnp.where(span == 0, early, ratio(spent, jnp.where(span == 0, 1, span))))[..., 0]


def checked(model: StateModel, hook: str, values: jax.Array, t: Array | None, *axes: int) -> jax.Array:
    """What a hook returned, which must have the axes of the times and then these."""
    if jnp.shape(values) != (shape := (*(() if t is None else t.shape), *axes)):
        raise ValueError(f"{type(model).__name__}.{hook} must return shape {shape}, not {jnp.shape(values)}")
    return values


def survival_of(model: StateModel, t: Array, stop: np.ndarray) -> jax.Array:
    return checked(model, "solve_survival", model.solve_survival(t, stop), t, 2)


@lazy_jit
def grouped(law: jax.Array, groups: np.ndarray | None) -> jax.Array:
    return balance(law if groups is None else matmul(law, as_float(groups)))


def by_sign(rewards: jax.Array) -> jax.Array:
    """Gains and losses as two non-negative columns."""
    return jnp.stack([jnp.where(rewards < 0, 0, rewards), jnp.where(rewards < 0, -rewards, 0)], axis=1)
