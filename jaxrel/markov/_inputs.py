"""Checks of the numbers given to a state model: a concrete bad value raises, and a traced one becomes NaN."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._structure import Structure


def _traced(value: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))


def nan_unless(valid: jax.Array) -> jax.Array:
    """A factor of 1 or NaN. Multiplying, unlike selecting, spoils the derivatives along with the value."""
    return jnp.where(valid, 1.0, jnp.nan)


def _require_one_number(value: Any, describe: Callable[[], str]) -> None:
    if jnp.shape(value) if isinstance(value, jax.Array) else np.shape(value):
        raise ValueError(f"{describe()} must be one number; for many values use jaxrel.batch or jax.vmap")


def concrete_scalar(value: Any, describe: Callable[[], str], *, signed: bool = False) -> float:
    """A finite number that is not traced, non-negative unless `signed`. describe() names it in an error."""
    if not isinstance(value, float | int):
        _require_one_number(value, describe)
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
    if _traced(values):
        traced = jnp.asarray(values, float)
        return traced * nan_unless(jnp.isfinite(traced) & (traced >= 0))
    array = np.asarray(values, float)
    if (bad := array[~np.isfinite(array) | (array < 0)]).size:
        raise ValueError(f"{name} must be finite and >= 0, got {bad[0]}")
    return array


def per_state(structure: Structure, values: Any, place: str, *, signed: bool = False) -> jax.Array:
    """A vector in the order of the states, from such a vector or from a mapping in which absent states get 0."""
    size = len(structure.states)
    if isinstance(values, Mapping):
        names = list(values)
        positions = np.array([structure.index(name, place) for name in names], int)
        numbers = scalars(list(values.values()), lambda k: f"the value of {names[k]!r} in {place}", signed=signed)
        return jnp.zeros(size).at[positions].set(numbers)
    vector = jnp.asarray(values, float) if _traced(values) else np.asarray(values)
    if vector.shape != (size,):
        raise ValueError(f"{place} must map states to numbers or hold {size} numbers, got shape {vector.shape}")
    if isinstance(vector, jax.Array):
        return vector
    return scalars(vector.tolist(), lambda k: f"the value of {structure.states[k]!r} in {place}", signed=signed)


def sum_tolerance() -> float:
    """How far from 1 the initial probabilities may sum."""
    return float(np.sqrt(jnp.finfo(jnp.result_type(float)).eps))


def initial_law(structure: Structure, initial: Hashable | Mapping[Any, Any]) -> jax.Array:
    """The starting probabilities, from one state's name or a mapping of probabilities."""
    if not isinstance(initial, Mapping):
        return jnp.asarray(np.arange(len(structure.states)) == structure.index(initial, "initial"), float)
    law = per_state(structure, initial, "initial")
    values = list(initial.values())
    if not _traced(values) and abs((total := sum(map(float, values))) - 1) > sum_tolerance():
        raise ValueError(f"the probabilities in initial must sum to 1, got {total}")
    return law
