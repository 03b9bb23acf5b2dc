"""The ways in which a user names a set of states or a reward."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import per_state, scalars
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import matmul

Times = ArrayLike | Sequence[float]
States = Hashable | Iterable[Hashable] | Callable[[Any], bool]
Start = Hashable | Mapping[Any, ArrayLike] | ArrayLike | Sequence[ArrayLike]
StateRewards = Mapping[Any, ArrayLike] | ArrayLike | Sequence[ArrayLike] | Callable[[Any], ArrayLike]
TransitionRewards = Mapping[Any, ArrayLike] | Callable[[Any, Any], ArrayLike]


def chosen(structure: Structure, states: Any, place: str) -> np.ndarray:
    """A mask of states, from one name, several names or a predicate. A tuple that names a state is that state."""
    if callable(states):
        return np.array([bool(states(state)) for state in structure.states])
    if isinstance(states, jax.Array | np.ndarray):
        states = states.tolist()
    names = [states] if isinstance(states, str) or not isinstance(states, Iterable) else list(states)
    if isinstance(states, tuple | frozenset) and states in structure.states:
        names = [states]
    # True equals 1, so a mask would otherwise be read as the states 0 and 1.
    if any(isinstance(name, bool | np.bool_) for name in names) and not isinstance(structure.states[0], bool):
        raise TypeError(f"{place} takes names of states or a predicate, not a mask")
    mask = np.zeros(len(structure.states), bool)
    mask[[structure.index(name, place) for name in names]] = True
    return mask


def with_up(structure: Structure, is_up: np.ndarray) -> Structure:
    """The structure with the states of a mask as its up states."""
    return dataclasses.replace(structure, up=tuple(np.flatnonzero(is_up).tolist()))


def sides(mask: np.ndarray) -> np.ndarray:
    """Two columns that mark the states of a set and the others."""
    return np.stack([mask, ~mask], axis=1)


def entries(structure: Structure, mask: np.ndarray) -> np.ndarray:
    """A mask of the moves that enter a set of states from outside it."""
    sources, targets = structure.moves
    return ~mask[sources] & mask[targets]


def state_rewards(structure: Structure, rewards: Any) -> jax.Array:
    """One number for each state."""
    if rewards is None:
        return jnp.zeros(len(structure.states))
    if callable(rewards):
        names = structure.states
        return scalars([rewards(name) for name in names], lambda k: f"the reward of {names[k]!r}", signed=True)
    return per_state(structure, rewards, "the state rewards", signed=True)


def move_rewards(structure: Structure, rewards: Any) -> jax.Array | None:
    """One number for each move, or None if no move earns anything."""
    if callable(rewards):
        pairs = [(structure.states[i], structure.states[j]) for i, j in zip(*structure.moves, strict=True)]
        return scalars([rewards(*pair) for pair in pairs], lambda k: f"the reward of {pairs[k]!r}", signed=True)
    if rewards is not None and not isinstance(rewards, Mapping):
        raise TypeError(f"transitions must map (source, target) pairs to rewards, or be a function, got {rewards!r}")
    if not rewards:
        return None
    pairs = list(rewards)
    masks = np.stack([structure.moves_between(pair, "the transition rewards") for pair in pairs])
    amounts = scalars(list(rewards.values()), lambda k: f"the reward of {pairs[k]!r}", signed=True)
    return matmul(amounts, jnp.asarray(masks, amounts.dtype))
