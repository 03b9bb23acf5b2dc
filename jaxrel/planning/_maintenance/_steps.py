"""Policies that choose among finitely many steps, such as levels of wear or counts of shocks."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Constraint, as_float, check_range, is_traced
from jaxrel.planning._maintenance._policy import Policy, clearly_below, concluded

NOT_NEGATIVE = Constraint(0, closed=True)


class StepCurve(eqx.Module):
    """`costs` at steps 1, 2 and so on, and `limit` at every later one. A fraction stands for the next step."""

    costs: jax.Array
    limit: jax.Array

    def __call__(self, step: jax.Array) -> jax.Array:
        table = jnp.append(self.costs, self.limit)
        cost = table[jnp.clip(jnp.ceil(step), 1, len(table)).astype(int) - 1]
        return jnp.where(step > 0, cost, jnp.nan)


def one_or_each(name: str, value: Any, count: int, each: str, allowed: Constraint = NOT_NEGATIVE) -> jax.Array:
    """A number for each of `count` things. A bad one raises, or becomes NaN if it is traced."""
    if not is_traced(value):
        if np.asarray(value).dtype.kind not in "iuf":
            raise TypeError(f"{name} must be numbers, not {value!r}")
        check_range(name, value, allowed)
    values = as_float(value)
    if values.shape not in ((), (count,)):
        raise ValueError(f"{name} must be one number, or {count}: one for each {each}; it has shape {values.shape}")
    return jnp.broadcast_to(jnp.where(allowed.holds(values), values, jnp.nan), (count,))


def best_step(curve: StepCurve, valid: jax.Array, resolved: jax.Array) -> Policy:
    """The first step of least cost, unless no step beats the limit by more than rounding."""
    costs = jnp.append(curve.costs, curve.limit)
    best = jnp.argmin(costs)
    pays = clearly_below(costs[best], curve.limit)
    step, cost = jnp.where(pays, best + 1, jnp.inf), jnp.where(pays, costs[best], curve.limit)
    return concluded(curve, step, cost, valid, resolved & jnp.isfinite(costs).all())
