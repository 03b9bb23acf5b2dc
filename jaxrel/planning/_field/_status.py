"""How a forecast or a plan for spares ended."""

import enum

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike


class FieldStatus(enum.IntEnum):
    """Whether a forecast or a plan for spares has an answer. Unless it is `SOLVED`, the numbers are NaN.

    Outside `jit` and `vmap` the other three raise an error that names the cause.

    Attributes:
        SOLVED: There is an answer.
        NO_ESTIMATE: The fit has no estimate, or no bootstrap refit has.
        INVALID: A traced argument or parameter is outside its range.
        UNRESOLVED: The grid is too coarse for this law and horizon, or the counts too widely spread.
    """

    SOLVED = 0
    NO_ESTIMATE = 1
    INVALID = 2
    UNRESOLVED = 3


def verdict(estimated: jax.Array, valid: jax.Array, resolved: ArrayLike = True) -> jax.Array:
    status = jnp.where(resolved, FieldStatus.SOLVED.value, FieldStatus.UNRESOLVED.value)
    return jnp.where(estimated, jnp.where(valid, status, FieldStatus.INVALID.value), FieldStatus.NO_ESTIMATE.value)
