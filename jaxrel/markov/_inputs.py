"""Checks of the numbers given to a state model: a concrete bad value raises, and a traced one becomes NaN."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import as_float, epsilon, is_traced, refuse_dates


def nan_unless(valid: jax.Array) -> jax.Array:
    """A factor of 1 or NaN. Multiplying, unlike selecting, spoils the derivatives along with the value."""
    return jnp.where(valid, 1.0, jnp.nan)


def _require_one_number(value: Any, describe: Callable[[], str]) -> None:
    if isinstance(value, Distribution):
        raise TypeError(f"{describe()} must be a number, not a law: for laws, use SemiMarkov.from_clocks")
    if jnp.shape(value) if isinstance(value, jax.Array) else np.shape(value):
        raise ValueError(f"{describe()} must be one number; for many values use jaxrel.batch or jax.vmap")


def concrete_scalar(value: Any, describe: Callable[[], str], *, signed: bool = False) -> float:
    """A finite number that is not traced, non-negative unless `signed`. describe() names it in an error."""
    if not isinstance(value, float | int):
        _require_one_number(value, describe)
        refuse_dates(value, describe())
        if isinstance(value, str | complex) or not hasattr(value, "__float__"):
            raise TypeError(f"{describe()} must be a number, got {value!r}")
    number = float(value)
    if not math.isfinite(number) or (number < 0 and not signed):
        raise ValueError(f"{describe()} must be finite{'' if signed else ' and >= 0'}, got {number}")
    return number


def scalars(values: Sequence[Any], describe: Callable[[int], str], *, signed: bool = False) -> jax.Array:
    """Stack finite scalars, non-negative unless `signed`. describe(k) names the k-th in an error."""
    numbers = np.zeros(len(values))
    # Each distinct traced value is stacked once, however many places it fills.
    traced: dict[int, tuple[int, Any]] = {}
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


def non_negative(values: Any, name: str) -> jax.Array | np.ndarray:
    """An array of finite non-negative numbers. Concrete ones stay in NumPy, where they can be read under `jit`."""
    if is_traced(values):
        traced = as_float(values)
        return traced * nan_unless(jnp.isfinite(traced) & (traced >= 0))
    refuse_dates(values, name)
    array = np.asarray(values, float)
    if (bad := array[~np.isfinite(array) | (array < 0)]).size:
        raise ValueError(f"{name} must be finite and >= 0, got {bad[0]}")
    return array


def optional_times(t: Any) -> jax.Array | np.ndarray | None:
    """Checked times, or None for the long run."""
    return None if t is None else non_negative(t, "t")


def per_state(structure: Structure, values: Any, place: str, *, signed: bool = False) -> jax.Array:
    """A vector in the order of the states, from such a vector or from a mapping in which absent states get 0."""
    size = len(structure.states)
    if isinstance(values, Mapping):
        names = list(values)
        positions = np.array([structure.index(name, place) for name in names], int)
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


def triples_of(moves: Iterable[Sequence[Any]], third: str) -> list[Sequence[Any]]:
    """The moves as a list of (source, target, third)."""
    triples = list(moves)
    for move in triples:
        if isinstance(move, str) or not isinstance(move, Sequence) or len(move) != 3:
            raise ValueError(f"a move must be (source, target, {third}), got {move!r}")
    return triples


def starting_law(structure: Structure, initial: Any) -> jax.Array:
    """The starting probabilities, from a state, a mapping of probabilities or a vector of them."""
    if not isinstance(initial, Mapping | list | np.ndarray | jax.Array):
        return jnp.asarray(np.arange(len(structure.states)) == structure.index(initial, "initial"), float)
    law = per_state(structure, initial, "initial")
    values = list(initial.values()) if isinstance(initial, Mapping) else initial
    if not is_traced(values) and abs((total := float(np.asarray(values, float).sum())) - 1) > sum_tolerance():
        raise ValueError(f"the probabilities in initial must sum to 1, got {total}")
    return law
