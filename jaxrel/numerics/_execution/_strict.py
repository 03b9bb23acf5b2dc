"""Marks for the functions that rightly do what JAX's optional checks forbid. Outside them the checks stay on."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
import numpy as np

from jaxrel.numerics._parameters._module import replaced
from jaxrel.numerics._precision import is_traced

Function = TypeVar("Function", bound=Callable[..., Any])


def broadcasts(fn: Function) -> Function:
    """Mark a function that broadcasts across ranks on purpose, which `jax_numpy_rank_promotion` may forbid."""

    @functools.wraps(fn)
    def allowed(*values: object, **named: object) -> object:
        if jax.numpy_rank_promotion.value == "allow":
            return fn(*values, **named)
        with jax.numpy_rank_promotion("allow"):
            return fn(*values, **named)

    return cast(Function, allowed)


def discards_nans(fn: Function) -> Function:
    """Mark a function that may make a NaN and drop it, as in a branch not taken, which `jax_debug_nans` forbids.

    A NaN that reaches the result is sought again with the check on, so that the error shows where it arose.
    """

    @functools.wraps(fn)
    def checked_at_the_end(*values: object, **named: object) -> object:
        if not jax.debug_nans.value:
            return fn(*values, **named)
        with jax.debug_nans(False):
            result = fn(*values, **named)
        arrays = [leaf for leaf in jax.tree.leaves(result) if isinstance(leaf, jax.Array) and not is_traced(leaf)]
        return fn(*values, **named) if any(np.isnan(leaf).any() for leaf in arrays) else result

    return cast(Function, checked_at_the_end)


def closure_converted(fn: Callable[..., Any], *example: object) -> Any:
    """`eqx.filter_closure_convert`, whose result passes `jax_check_tracer_leaks`.

    From JAX 0.12 the jaxpr, which caches keep, has its own copy of the values that `fn` closes over. Nothing reads it.
    """
    converted: Any = eqx.filter_closure_convert(fn, *example)
    if jax.check_tracer_leaks.value and hasattr(getattr(converted, "jaxpr", None), "with_consts"):
        return replaced(converted, jaxpr=converted.jaxpr.with_consts([None] * len(converted.consts)))
    return converted
