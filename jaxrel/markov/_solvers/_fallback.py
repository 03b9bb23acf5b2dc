"""Try the sparse path, turn to the dense one where it fails and memory allows, and say so if neither serves."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrel.markov._solvers._warning import AccuracyWarning
from jaxrel.numerics.internal import anywhere

# The most states for the dense path. Compiled code sets the memory aside whether or not it comes to be used, and
# reverse mode keeps about a hundred matrices.
_MOST_DENSE = 8192
_MOST_DENSE_TRACED = 5000
_MOST_DENSE_DIFFERENTIATED = 2048


class Paths(NamedTuple):
    """Two functions of the same arrays, which close over no traced value."""

    sparse: Callable[..., jax.Array]
    dense: Callable[..., jax.Array]
    size: int  # of the dense path's matrices
    cause: str  # of a failure of the sparse path
    banded: bool = False  # whether the dense path works on a small matrix that moves along a long chain


def has_fallback(size: int) -> bool:
    return size <= _MOST_DENSE_TRACED


def attempt(paths: Paths, *arrays: Any) -> jax.Array:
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


@jax.jit
def _spoilt(arrays: Any) -> jax.Array:
    flags = [lax.optimization_barrier(jnp.isnan(array)).any() for array in jax.tree.leaves(arrays)]
    return jnp.array(flags, bool).any()


def _is_staged(arrays: Any) -> bool:
    """Whether values are hidden by `jit` or `vmap`. Differentiation alone leaves them readable."""
    return isinstance(_spoilt(arrays), jax.core.Tracer)


def _failed(result: jax.Array, arrays: Any) -> jax.Array:
    return _spoilt(result) & ~_spoilt(arrays)


def _call(function: Callable[..., jax.Array], arrays: Sequence[Any], replaced: dict[int, Any]) -> jax.Array:
    return function(*(replaced.get(place, array) for place, array in enumerate(arrays)))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _attempt_traced(paths: Paths, arrays: dict[int, Any]) -> jax.Array:
    result = paths.sparse(arrays)
    return lax.cond(anywhere(_failed(result, arrays)), lambda: paths.dense(arrays), lambda: result)


@partial(_attempt_traced.defjvp, symbolic_zeros=True)
def _attempt_jvp(paths: Paths, primals: tuple[Any], tangents: tuple[Any]) -> tuple[jax.Array, jax.Array]:
    def path(arrays: dict[int, Any]) -> jax.Array:
        if not paths.banded:
            return paths.dense(arrays) if paths.size <= _MOST_DENSE_DIFFERENTIATED else paths.sparse(arrays)
        fixed = lax.stop_gradient(arrays)
        return lax.cond(anywhere(_failed(paths.sparse(fixed), fixed)), paths.dense, paths.sparse, arrays)

    moving = {place: tangent for place, tangent in tangents[0].items() if not isinstance(tangent, SymbolicZero)}
    return jax.jvp(lambda moved: path(primals[0] | moved), ({place: primals[0][place] for place in moving},), (moving,))
