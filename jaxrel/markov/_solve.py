"""The laws and mean times of a chain, by the dense or the sparse path.

`rates` has one entry for each move of the structure, and `stop` is a NumPy mask of the states that are made absorbing.
Rates that are negative or not finite give NaN.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._elimination import long_run, occupation
from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._structure import Structure
from jaxrel.numerics._arithmetic import balance
from jaxrel.numerics._transient import accumulated, transient

Times = jax.Array | np.ndarray
Mask = np.ndarray | None


def limit(structure: Structure, rates: jax.Array, initial: jax.Array, stop: Mask = None) -> jax.Array:
    """The limit of p(t), of shape (n,)."""
    return balance(long_run(_matrix(structure, rates, stop), initial)) * _validity(rates)


def laws_at(
    structure: Structure, rates: jax.Array, initial: jax.Array, times: Times, groups: Mask = None, stop: Mask = None
) -> jax.Array:
    """p(t), of shape (*times.shape, n), or the probabilities of the k `groups`, an (n, k) mask that parts the states."""
    return transient(_matrix(structure, rates, stop), initial, times, groups) * _validity(rates)


def integrals(
    structure: Structure, rates: jax.Array, initial: jax.Array, weights: ArrayLike, times: Times, stop: Mask = None
) -> jax.Array:
    """The integral of p(u) @ weights over (0, t), of shape (*times.shape, k), for non-negative (n, k) weights."""
    weights = jnp.asarray(weights, rates.dtype)
    return accumulated(_matrix(structure, rates, stop), initial, weights, times) * _validity(rates)


def survival(structure: Structure, rates: jax.Array, initial: jax.Array, stop: np.ndarray, times: Times) -> jax.Array:
    """The chances of not having entered `stop` by t, and of having done so: shape (*times.shape, 2)."""
    matrix, start = _merged(structure, rates, initial, stop)
    last = np.arange(len(start)) == len(start) - 1
    return transient(matrix, start, times, np.stack([~last, last], axis=1)) * _validity(rates)


def sojourns(
    structure: Structure, rates: jax.Array, initial: jax.Array, stop: Mask = None, discount: ArrayLike | None = None
) -> jax.Array:
    """The mean time in each state before `stop`, discounted at one rate `discount`: shape (n,), inf where infinite.

    `initial` may be any non-negative vector.
    """
    stop = np.zeros(len(structure.states), bool) if stop is None else stop
    matrix, start = _merged(structure, rates, initial, stop)
    if discount is not None:
        matrix = matrix.at[:-1, -1].add(discount)
    times = jnp.zeros(len(stop), rates.dtype).at[np.flatnonzero(~stop)].set(occupation(matrix, start))
    return times * _validity(rates if discount is None else jnp.append(rates, discount))


@jax.jit
def _validity(rates: jax.Array) -> jax.Array:
    return nan_unless(jnp.all(jnp.isfinite(rates) & (rates >= 0)))


def _matrix(structure: Structure, rates: jax.Array, stop: Mask) -> jax.Array:
    (sources, targets), size = structure.moves, len(structure.states)
    live = rates if stop is None else jnp.where(stop[sources], 0, rates)
    return jnp.zeros((size, size), rates.dtype).at[sources, targets].add(live * _validity(rates))


def _merged(
    structure: Structure, rates: jax.Array, initial: jax.Array, stop: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    """The rates and starting law of the states outside `stop`, followed by one absorbing state for all those in it."""
    (sources, targets), size = structure.moves, int((~stop).sum()) + 1
    merged = np.where(stop, size - 1, np.cumsum(~stop) - 1)
    live = jnp.where(stop[sources], 0, rates * _validity(rates))
    matrix = jnp.zeros((size, size), rates.dtype).at[merged[sources], merged[targets]].add(live)
    return matrix, jnp.zeros(size, rates.dtype).at[merged].add(initial)
