"""The laws and mean times of a chain, by the dense, the banded or the sparse path.

`rates` has one entry for each transition of the structure, and `stop` is a NumPy mask of the states that are made
absorbing. Rates that are negative or not finite give NaN.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxrel.markov._inputs import are_rates, nan_unless
from jaxrel.markov._solvers import _banded
from jaxrel.markov._solvers._banded import Order, narrowest
from jaxrel.markov._solvers._elimination import long_run, occupation
from jaxrel.markov._sparse import _linear, _uniformisation
from jaxrel.markov._sparse._graph import graph_of, is_connected
from jaxrel.markov._sparse._stages import stages_of
from jaxrel.markov._structure import StateStructure, sides
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import (
    Array,
    PyTree,
    accumulated,
    anywhere,
    balance,
    is_traced,
    lazy_jit,
    one_at_a_time,
    transient,
)

Mask = np.ndarray | None
Solver = Callable[..., jax.Array]

# Up to these numbers of states the dense path takes a second or so, whatever the rates.
DENSE_CURVES = 512
DENSE_LIMITS = 2048
MOST_STEPS = 2**20
MOST_SWEEPS = 2**17
# Above this many states a front as narrow as this is the first choice. A wider one serves where sweeps fail.
LEAST_BANDED = 128
NARROW = 24
_WIDEST = 256
_MOST_BAND_ENTRIES = 2**23
# The most states for the dense path. Compiled code sets the memory aside whether or not it comes to be used, and
# reverse mode keeps about a hundred matrices.
_MOST_DENSE = 8192
_MOST_DENSE_TRACED = 5000
_MOST_DENSE_DIFFERENTIATED = 2048


def limit(structure: StateStructure, rates: jax.Array, initial: jax.Array, stop: Mask = None) -> jax.Array:
    """The limit of p(t), of shape (n,)."""

    def dense(rates: jax.Array, initial: jax.Array) -> jax.Array:
        return long_run(_matrix(structure, rates), initial)

    def sparse(rates: jax.Array, initial: jax.Array, sweeps: int) -> jax.Array:
        one_class = not is_traced(rates) and bool(np.all(np.asarray(rates) > 0)) and is_connected(structure)
        return (_linear.stationary if one_class else _linear.long_run)(
            graph_of(structure), stages_of(structure), rates, initial, sweeps=sweeps
        )

    size, band = len(structure.states), band_of(structure, stop, removed=True)
    law = _solve_linear(dense, sparse, _banded.long_run, band, size, _live(structure, rates, stop), initial)
    return balance(law) * _validity(rates)


def sojourns(
    structure: StateStructure,
    rates: jax.Array,
    initial: jax.Array,
    stop: Mask = None,
    discount: ArrayLike | None = None,
) -> jax.Array:
    """The mean time in each state before `stop`, discounted at one rate `discount`: shape (n,), inf where infinite.

    `initial` may be any non-negative vector.
    """
    ends = np.zeros(len(structure.states), bool) if stop is None else stop

    def dense(rates: jax.Array, initial: jax.Array, discount: jax.Array) -> jax.Array:
        matrix, start = _merged(structure, rates, initial, ends)
        times = occupation(matrix.at[:-1, -1].add(discount), start)
        return jnp.zeros(len(ends), rates.dtype).at[np.flatnonzero(~ends)].set(times)

    def sparse(rates: jax.Array, initial: jax.Array, discount: jax.Array, sweeps: int) -> jax.Array:
        return _linear.occupation(
            graph_of(structure), stages_of(structure), rates, initial, discount, stop=ends, sweeps=sweeps
        )

    rate = jnp.asarray(0 if discount is None else discount, rates.dtype)
    arrays = _live(structure, rates, stop), initial, rate * _validity(rate)
    band = band_of(structure, stop, removed=False)
    times = _solve_linear(dense, sparse, _banded.occupation, band, int((~ends).sum()), *arrays)
    return times * (_validity(rates) * _validity(rate))


def band_of(structure: StateStructure, stop: Mask, *, removed: bool) -> tuple[Order, int] | None:
    """The order and width of a banded elimination, if one is worth while. The states in `stop` count if `removed`."""
    ends = np.zeros(len(structure.states), bool) if stop is None else stop
    size = len(ends) if removed else int((~ends).sum())
    if size <= LEAST_BANDED:
        return None
    widest = NARROW if size <= DENSE_LIMITS else int(np.clip(_MOST_BAND_ENTRIES // size, NARROW, _WIDEST))
    return narrowest(structure, ends.tobytes(), removed, widest)


def laws_at(
    structure: StateStructure,
    rates: jax.Array,
    initial: jax.Array,
    times: Array,
    groups: Mask = None,
    stop: Mask = None,
) -> jax.Array:
    """p(t), of shape (*times.shape, n), or the probabilities of k groups: an (n, k) mask that parts the states."""

    def dense(rates: jax.Array, initial: jax.Array, times: Array, groups: Array | None) -> jax.Array:
        return transient(_matrix(structure, rates), initial, times, groups)

    arrays = _live(structure, rates, stop), initial, times, groups
    return _solve_curve(dense, structure, len(structure.states), *arrays) * _validity(rates)


def survival(
    structure: StateStructure, rates: jax.Array, initial: jax.Array, stop: np.ndarray, times: Array
) -> jax.Array:
    """The chances of not having entered `stop` by t, and of having done so: shape (*times.shape, 2)."""

    def dense(rates: jax.Array, initial: jax.Array, times: Array, _: Array) -> jax.Array:
        matrix, start = _merged(structure, rates, initial, stop)
        return transient(matrix, start, times, sides(np.arange(len(start)) < len(start) - 1))

    arrays = _live(structure, rates, stop), initial, times, sides(~stop)
    return _solve_curve(dense, structure, int((~stop).sum()), *arrays) * _validity(rates)


def integrals(
    structure: StateStructure, rates: jax.Array, initial: jax.Array, weights: ArrayLike, times: Array, stop: Mask = None
) -> jax.Array:
    """The integral of p(u) @ weights over (0, t), of shape (*times.shape, k), for non-negative (n, k) weights."""

    def dense(rates: jax.Array, initial: jax.Array, times: Array, weights: jax.Array) -> jax.Array:
        return accumulated(_matrix(structure, rates), initial, weights, times)

    arrays = _live(structure, rates, stop), initial, times, jnp.asarray(weights, rates.dtype)
    return _solve_curve(dense, structure, len(structure.states), *arrays, integrate=True) * _validity(rates)


def _solve_linear(
    dense: Solver, sparse: Solver, banded: Solver, band: tuple[Order, int] | None, size: int, *arrays: Array | None
) -> jax.Array:
    if band is not None and band[1] <= NARROW:
        return banded(*band, *arrays)
    if size <= DENSE_LIMITS:
        return dense(*arrays)
    exact, held = (dense, size) if band is None else (partial(banded, *band), band[1])
    sweeps = MOST_SWEEPS // 32 if has_fallback(held) else MOST_SWEEPS
    cause = f"{sweeps} sweeps did not bound the error, as happens when only slow transitions join groups of states"
    return attempt(Paths(partial(sparse, sweeps=sweeps), exact, held, cause, banded=band is not None), *arrays)


def _solve_curve(
    dense: Solver, structure: StateStructure, size: int, *arrays: Array | None, integrate: bool = False
) -> jax.Array:
    if size <= DENSE_CURVES:
        return dense(*arrays)
    # More steps than this would cost more than the dense path.
    steps = int(np.clip(size**3 / (len(structure.sources) + 2000), MOST_STEPS // 256, MOST_STEPS))

    def sparse(rates: jax.Array, initial: jax.Array, times: Array, weights: Array | None) -> jax.Array:
        times, weights = jnp.asarray(times, rates.dtype), None if weights is None else jnp.asarray(weights, rates.dtype)
        values = _uniformisation.readings(
            graph_of(structure), rates, initial, times, weights, integrate=integrate, steps=steps
        )
        return values if integrate else balance(values / values.sum(-1, keepdims=True))

    cause = f"the fastest exit rate times t calls for more than {steps} steps, and the law was not shown to settle"
    return attempt(Paths(sparse, dense, size, cause), *arrays)


@lazy_jit
def _validity(rates: jax.Array) -> jax.Array:
    return nan_unless(are_rates(rates))


def _live(structure: StateStructure, rates: jax.Array, stop: Mask) -> jax.Array:
    """The rates with those out of `stop` set to 0, or all NaN if one is invalid."""
    return (rates if stop is None else jnp.where(stop[structure.ends[0]], 0, rates)) * _validity(rates)


def _matrix(structure: StateStructure, rates: jax.Array) -> jax.Array:
    return _filled(len(structure.states), *structure.ends, rates)


@partial(lazy_jit, static_argnums=0)
def _filled(size: int, sources: ArrayLike, targets: ArrayLike, rates: jax.Array) -> jax.Array:
    return jnp.zeros((size, size), rates.dtype).at[sources, targets].add(rates)


def _merged(
    structure: StateStructure, rates: jax.Array, initial: jax.Array, stop: np.ndarray
) -> tuple[jax.Array, jax.Array]:
    """The rates and starting law of the states outside `stop`, followed by one absorbing state for all those in it."""
    (sources, targets), size = structure.ends, int((~stop).sum()) + 1
    merged = np.where(stop, size - 1, np.cumsum(~stop) - 1)
    return _filled(size, merged[sources], merged[targets], rates), jnp.zeros(size, rates.dtype).at[merged].add(initial)


class Paths(NamedTuple):
    """Two functions of the same arrays, which close over no traced value."""

    sparse: Callable[..., jax.Array]
    dense: Callable[..., jax.Array]
    size: int  # of the dense path's matrices
    cause: str  # of a failure of the sparse path
    banded: bool = False  # whether the dense path works on a small matrix that advances along a long chain


def has_fallback(size: int) -> bool:
    return size <= _MOST_DENSE_TRACED


def attempt(paths: Paths, *arrays: Array | None) -> jax.Array:
    """The sparse path's result, or the dense path's if that holds a NaN which the arrays do not explain."""
    if _is_staged(arrays):
        if not has_fallback(paths.size):
            return paths.sparse(*arrays)
        # Concrete arrays stay concrete: the dense path is quicker for times that it can see to be evenly spaced.
        traced = {place: array for place, array in enumerate(arrays) if isinstance(array, jax.core.Tracer)}
        known = [None if place in traced else array for place, array in enumerate(arrays)]
        sparse, dense = partial(_call, paths.sparse, known), partial(_call, paths.dense, known)
        return _attempt_traced(paths._replace(sparse=sparse, dense=dense), traced)
    result = paths.sparse(*arrays)
    if not _failed(result, arrays):
        return result
    if paths.size <= _MOST_DENSE:
        return paths.dense(*arrays)
    message = f"the iteration for this chain of {paths.size} states has not converged, so the result is NaN"
    warnings.warn(f"{message}: {paths.cause}", AccuracyWarning, stacklevel=2)
    return result


@lazy_jit
def _has_nan(arrays: PyTree) -> jax.Array:
    flags = [lax.optimization_barrier(jnp.isnan(array)).any() for array in jax.tree.leaves(arrays)]
    return jnp.array(flags, bool).any()


def _is_staged(arrays: PyTree) -> bool:
    """Whether values are hidden by `jit` or `vmap`. Differentiation alone leaves them readable."""
    return isinstance(_has_nan(arrays), jax.core.Tracer)


def _failed(result: jax.Array, arrays: PyTree) -> jax.Array:
    return _has_nan(result) & ~_has_nan(arrays)


def _call(
    function: Callable[..., jax.Array], arrays: Sequence[Array | None], replaced: Mapping[int, jax.Array]
) -> jax.Array:
    return function(*(replaced.get(place, array) for place, array in enumerate(arrays)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attempt_traced(paths: Paths, arrays: Mapping[int, jax.Array]) -> jax.Array:
    """A compiled program sets memory aside for a branch that is never taken, so it does so for one member only."""

    def mended(result: jax.Array, arrays: Mapping[int, jax.Array]) -> jax.Array:
        return lax.cond(_failed(result, arrays), lambda: paths.dense(arrays), lambda: result)

    result = paths.sparse(arrays)
    return lax.cond(anywhere(_failed(result, arrays)), lambda: one_at_a_time(mended, result, arrays), lambda: result)


@partial(_attempt_traced.defjvp, symbolic_zeros=True)
def _attempt_jvp(paths: Paths, primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    def path(arrays: Mapping[int, jax.Array]) -> jax.Array:
        if not paths.banded:
            return paths.dense(arrays) if paths.size <= _MOST_DENSE_DIFFERENTIATED else paths.sparse(arrays)
        fixed = lax.stop_gradient(arrays)
        return lax.cond(anywhere(_failed(paths.sparse(fixed), fixed)), paths.dense, paths.sparse, arrays)

    moving = {place: tangent for place, tangent in tangents[0].items() if not isinstance(tangent, SymbolicZero)}
    return jax.jvp(lambda moved: path(primals[0] | moved), ({place: primals[0][place] for place in moving},), (moving,))
