"""The times, rates, starts and rewards given to a state model: a concrete bad one raises, and a traced one is NaN."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import SupportsFloat, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.markov._structure import Name, StateStructure, position_of, transitions_between
from jaxrel.numerics.internal import Array, Numbers, as_float, epsilon, is_traced, matmul, refuse_dates

Times: TypeAlias = Numbers
Start = Hashable | Mapping[Name, ArrayLike] | ArrayLike | Sequence[ArrayLike]
StateRewards = Mapping[Name, ArrayLike] | ArrayLike | Sequence[ArrayLike] | Callable[[Name], ArrayLike]
TransitionRewards = Mapping[Name, ArrayLike] | Callable[[Name, Name], ArrayLike] | jax.Array


def nan_unless(valid: ArrayLike) -> jax.Array:
    """A factor of 1 or NaN. Multiplying, unlike selecting, spoils the derivatives along with the value."""
    return jnp.where(valid, 1.0, jnp.nan)


def _require_one_number(value: object, describe: Callable[[], str]) -> None:
    if isinstance(value, Distribution):
        raise TypeError(f"{describe()} must be a number, not a law: for laws, use SemiMarkov.from_clocks")
    if (value if isinstance(value, jax.Array) else np.asarray(value)).shape:
        raise ValueError(f"{describe()} must be one number; for many values use jaxrel.batch or jax.vmap")


def concrete_scalar(value: object, describe: Callable[[], str], *, signed: bool = False) -> float:
    """A finite number that is not traced, non-negative unless `signed`. describe() names it in an error."""
    if not isinstance(value, float | int):
        _require_one_number(value, describe)
        refuse_dates(value, describe())
        if isinstance(value, str | complex) or not isinstance(value, SupportsFloat):
            raise TypeError(f"{describe()} must be a number, got {value!r}")
    number = float(value)
    if not math.isfinite(number) or (number < 0 and not signed):
        raise ValueError(f"{describe()} must be finite{'' if signed else ' and >= 0'}, got {number}")
    return number


def scalars(values: Sequence[object], describe: Callable[[int], str], *, signed: bool = False) -> jax.Array:
    """Stack finite scalars, non-negative unless `signed`. describe(k) names the k-th in an error."""
    numbers = np.zeros(len(values))
    # Each distinct traced value is stacked once, however many places it fills.
    traced: dict[int, tuple[int, jax.Array]] = {}
    places, slots = [], []
    for position, value in enumerate(values):
        if isinstance(value, jax.core.Tracer):
            _require_one_number(value, partial(describe, position))
            places.append(position)
            slots.append(traced.setdefault(id(value), (len(traced), value))[0])
        else:
            numbers[position] = concrete_scalar(value, partial(describe, position), signed=signed)
    if not traced:
        return jnp.asarray(numbers, float)
    stacked = jnp.asarray([value for _, value in traced.values()], float)
    if len(traced) == len(values):
        return stacked
    return jnp.asarray(numbers, float).at[np.array(places)].set(stacked[np.array(slots)])


def non_negative(values: Numbers, name: str) -> Array:
    """An array of finite non-negative numbers. Concrete ones stay in NumPy, where they can be read under `jit`."""
    if is_traced(values):
        traced = as_float(values)
        return traced * nan_unless(jnp.isfinite(traced) & (traced >= 0))
    refuse_dates(values, name)
    array = np.asarray(values, float)
    if (bad := array[~np.isfinite(array) | (array < 0)]).size:
        raise ValueError(f"{name} must be finite and >= 0, got {bad[0]}")
    return array


def optional_times(t: Times | None) -> Array | None:
    """Checked times, or None for the long run."""
    return None if t is None else non_negative(t, "t")


def at_each_discount(fn: Callable[[jax.Array], jax.Array], discounts: Times, name: str) -> jax.Array:
    """The vector fn(rate) on a last axis, for each of some rates that must be above 0."""
    checked = non_negative(discounts, name)
    if isinstance(checked, np.ndarray) and (checked == 0).any():
        raise ValueError(f"{name} must be > 0, got 0.0")
    return jnp.vectorize(lambda rate: fn(rate) * nan_unless(rate > 0), signature="()->(n)")(checked)


def per_state(
    structure: StateStructure, values: Mapping[Name, ArrayLike] | Numbers, place: str, *, signed: bool = False
) -> jax.Array:
    """A vector in the order of the states, from such a vector or from a mapping in which absent states get 0."""
    size = len(structure.states)
    if isinstance(values, Mapping):
        names = list(values)
        positions = np.array([position_of(structure, name, place) for name in names], int)
        numbers = scalars(list(values.values()), lambda k: f"the value of {names[k]!r} in {place}", signed=signed)
        return jnp.zeros(size).at[positions].set(numbers)
    vector = as_float(values) if is_traced(values) else np.asarray(values)
    if vector.shape != (size,):
        raise ValueError(f"{place} must map states to numbers or hold {size} numbers, got shape {vector.shape}")
    if isinstance(vector, jax.Array):
        return vector
    refuse_dates(vector, place)
    return scalars(vector.tolist(), lambda k: f"the value of {structure.states[k]!r} in {place}", signed=signed)


def sum_tolerance() -> float:
    """How far from 1 the initial probabilities may sum."""
    return math.sqrt(epsilon())


def is_law(initial: jax.Array) -> jax.Array:
    """Whether traced starting probabilities are allowed."""
    return jnp.all(initial >= 0) & (jnp.abs(initial.sum() - 1) <= sum_tolerance())


def are_rates(rates: jax.Array) -> jax.Array:
    """Whether all are finite and non-negative."""
    # The barrier keeps the compiler from working through a large constant by itself, which is slow.
    return jax.lax.optimization_barrier(jnp.isfinite(rates) & (rates >= 0)).all()


def starting_law(structure: StateStructure, initial: Start) -> jax.Array:
    """The starting probabilities, from a state, a mapping of probabilities or a vector of them."""
    if not isinstance(initial, Mapping | list | np.ndarray | jax.Array):
        return jnp.asarray(np.arange(len(structure.states)) == position_of(structure, initial, "initial"), float)
    law = per_state(structure, initial, "initial")
    values = list(initial.values()) if isinstance(initial, Mapping) else initial
    if not is_traced(values) and abs((total := float(np.asarray(values, float).sum())) - 1) > sum_tolerance():
        raise ValueError(f"the probabilities in initial must sum to 1, got {total}")
    return law


def state_rewards(structure: StateStructure, rewards: StateRewards | None) -> jax.Array:
    """One number for each state."""
    if rewards is None:
        return jnp.zeros(len(structure.states))
    if callable(rewards):
        names = structure.states
        return scalars([rewards(name) for name in names], lambda k: f"the reward of {names[k]!r}", signed=True)
    return per_state(structure, rewards, "the state rewards", signed=True)


def transition_rewards(structure: StateStructure, rewards: TransitionRewards | None) -> jax.Array | None:
    """One number for each transition, or None if no transition earns anything."""
    if callable(rewards):
        pairs = [(structure.states[i], structure.states[j]) for i, j in zip(*structure.ends, strict=True)]
        return scalars([rewards(*pair) for pair in pairs], lambda k: f"the reward of {pairs[k]!r}", signed=True)
    if isinstance(rewards, jax.Array) and rewards.shape == (len(structure.sources),):
        return as_float(rewards)
    if rewards is not None and not isinstance(rewards, Mapping):
        raise TypeError(f"transitions must map (source, target) pairs to rewards, or be a function, got {rewards!r}")
    if not rewards:
        return None
    pairs = list(rewards)
    masks = np.stack([transitions_between(structure, pair, "the transition rewards") for pair in pairs])
    amounts = scalars(list(rewards.values()), lambda k: f"the reward of {pairs[k]!r}", signed=True)
    return matmul(amounts, jnp.asarray(masks, amounts.dtype))
