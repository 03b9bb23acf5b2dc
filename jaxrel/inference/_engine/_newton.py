"""A safeguarded Newton method as an Optax transformation."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.typing import ArrayLike

from jaxrel.numerics.internal import PyTree, invert_definite, matvec

if TYPE_CHECKING:
    import optax

_SUFFICIENT_DECREASE = 1e-4


class NewtonState(NamedTuple):
    point: jax.Array  # the best so far
    value: jax.Array
    direction: jax.Array  # Newton's step from there
    decrement: jax.Array  # twice the decrease that the step promises
    length: jax.Array  # the multiple of the step that is being tried
    radius: jax.Array  # the multiple of `max_step` that is allowed


class Optimizer(NamedTuple):
    """Optax's pair of functions. Optax itself is slow to import, and the default search does without it."""

    init: Callable[..., PyTree]
    update: Callable[..., PyTree]


def newton(*, max_step: ArrayLike = jnp.inf) -> "optax.GradientTransformationExtraArgs":
    """Newton's method for a minimum, with one evaluation a step and no inner loop, so that it suits `vmap`.

    The step is -H^-1 g, with the pivots of H made positive where they are not. A point that is not finite, or that
    fails Armijo's test, is abandoned: the next update leads to a shorter step from the best point, which the state
    keeps as `point`. `update` needs `value`, and either `value_fn` or the `hessian` of the flattened parameters.

    Args:
        max_step: The longest first step, for all parameters or for each. It doubles while such steps succeed.
    """
    import optax

    return optax.GradientTransformationExtraArgs(*newton_steps(max_step))


def newton_steps(max_step: ArrayLike) -> Optimizer:
    def init(params: PyTree) -> NewtonState:
        point = ravel_pytree(params)[0]
        one = jnp.ones((), point.dtype)
        return NewtonState(point, jnp.inf * one, jnp.zeros_like(point), 0 * one, one, one)

    def update(
        updates: PyTree,
        state: NewtonState,
        params: PyTree = None,
        *,
        value: jax.Array,
        hessian: jax.Array | None = None,
        value_fn: Callable[[PyTree], jax.Array] | None = None,
        _step: jax.Array | None = None,  # Newton's, if the caller has it
        **_: object,
    ) -> tuple[PyTree, NewtonState]:
        point, unravel = ravel_pytree(params)
        gradient = ravel_pytree(updates)[0]
        if hessian is None:
            if value_fn is None:
                raise TypeError("newton's update needs value_fn or hessian")
            hessian = jax.hessian(lambda flat: value_fn(unravel(flat)))(point)
        direction = -matvec(invert_definite(hessian).matrix, gradient) if _step is None else _step
        decrement = -jnp.sum(gradient * direction)

        gain, promised = state.value - value, state.length * state.decrement
        # A gain too small to see in the value still shows in the gradient.
        eps = jnp.finfo(point.dtype).eps
        unseen = (jnp.abs(gain) <= 1e3 * eps * (1 + jnp.abs(value))) & (decrement < state.decrement)
        accept = jnp.isfinite(value) & jnp.isfinite(decrement) & ((gain >= _SUFFICIENT_DECREASE * promised) | unseen)

        # On the wall of an exponential each full step gains one e-fold and beats its promise, so steps are stretched.
        on_wall = (state.length >= 1) & (decrement > 100) & (gain > 0.6 * state.decrement) & (promised > 0)
        still_steep = decrement > jnp.exp(-math.log(10) * state.length) * state.decrement
        length = jnp.where(on_wall & still_steep, 2 * state.length, 1.0)
        was_capped = jnp.max(jnp.abs(state.length * state.direction) / max_step) > 0.99 * state.radius
        radius = jnp.where(was_capped, 2 * state.radius, state.radius)
        length = jnp.minimum(length, radius / jnp.max(jnp.abs(direction) / max_step))
        forward = NewtonState(point, value, direction, decrement, length, radius)

        parabola = promised / (2 * (promised - gain))  # where the parabola through what is known has its minimum
        shrink = jnp.where(jnp.isfinite(parabola), jnp.clip(parabola, 0.2, 0.5), 0.2)
        back = state._replace(length=state.length * shrink, radius=jnp.maximum(1.0, state.radius / 2))

        state = jax.tree.map(lambda new, old: jnp.where(accept, new, old).astype(point.dtype), forward, back)
        return unravel(state.point - point + state.length * state.direction), state

    return Optimizer(init, update)
