"""The library's optimiser loop: any Optax optimiser, one stopping rule, one verdict."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jaxrel.inference._engine._newton import newton
from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import epsilon, invert_definite, matvec, pivot_floor, while_each

Loss = Callable[[jax.Array], jax.Array]

MOST_FORWARD = 6  # up to this many parameters, forward-over-forward derivatives are the quickest
_NEWTON_STEPS = 400
_OPTIMIZER_STEPS = 20_000
_RUNNING = -1


class Minimum(NamedTuple):
    """Where a search ended. Without an estimate, `x` and `value` are those of the best point seen."""

    x: jax.Array
    value: jax.Array
    hessian: jax.Array
    status: jax.Array
    steps: jax.Array
    travel: jax.Array  # from the start


class _Progress(NamedTuple):
    x: jax.Array
    optimizer: Any
    best: Minimum
    step: jax.Array  # Newton's, from the point before
    aim: jax.Array  # where that step leads
    logdet: jax.Array
    # Lengths of the current runs of steps that ...
    calm: jax.Array  # ... left the curvature as it was, with next to nothing to gain
    flat: jax.Array  # ... had nothing to gain, yet found no proper minimum
    slides: jax.Array  # ... lost curvature while there was little to gain


def derivatives(loss: Loss, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The value, gradient and Hessian, in one pass."""

    def with_gradient(x: jax.Array) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        if len(x) > MOST_FORWARD:
            value, gradient = jax.value_and_grad(loss)(x)
        else:
            gradient, value = jax.jacfwd(lambda x: (loss(x),) * 2, has_aux=True)(x)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.jacfwd(with_gradient, has_aux=True)(x)
    return value, gradient, (hessian + hessian.T) / 2


def minimise(
    loss: Loss,
    start: jax.Array,
    logarithmic: np.ndarray,
    *,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int | None = None,
    skip: jax.Array | bool = False,
    attained: jax.Array | bool = False,
) -> Minimum:
    """Search for a minimum of a negative log-likelihood. `logarithmic` marks the coordinates that have no unit.

    Another optimiser must come within a hundredth of a standard error by itself. Newton's method then supplies the last
    digits and the verdict, so that a result does not depend on the optimiser that found it. `attained` says that a
    minimum is known to exist and to be the only level point, which spares the step that would confirm it.
    """
    default = newton(max_step=np.where(logarithmic, 2.0, np.inf))
    if optimizer is None:
        return _loop(
            loss, start, logarithmic, default, max_steps or _NEWTON_STEPS, skip, rough=False, attained=attained
        )
    other = optax.with_extra_args_support(optimizer)
    near = _loop(loss, start, logarithmic, other, max_steps or _OPTIMIZER_STEPS, skip, rough=True)
    failed = near.status != Status.CONVERGED
    final = _loop(loss, near.x, logarithmic, default, _NEWTON_STEPS, failed, rough=False)
    final = final._replace(steps=near.steps + final.steps, travel=final.x - start)
    return jax.tree.map(lambda first, second: jnp.where(failed, first, second), near, final)


def _loop(
    loss: Loss,
    start: jax.Array,
    logarithmic: np.ndarray,
    optimizer: optax.GradientTransformationExtraArgs,
    max_steps: int,
    skip: jax.Array | bool,
    *,
    rough: bool,
    attained: jax.Array | bool = False,
) -> Minimum:
    eps = epsilon()

    def advance(state: _Progress) -> _Progress:
        x, best = state.x, state.best
        value, gradient, hessian = derivatives(loss, x)
        inverse = invert_definite(hessian)
        step = -matvec(inverse.matrix, gradient)
        # The squared distance to the minimum in standard errors, less what the spacing of floats cannot resolve.
        distance = -jnp.sum(gradient * step) - jnp.sum(jnp.abs(jnp.diagonal(hessian)) * (2 * eps * x) ** 2)
        finite = jnp.isfinite(value) & jnp.isfinite(distance)
        definite = finite & (inverse.pivot > pivot_floor()) & (jnp.diagonal(inverse.matrix) * logarithmic < 1e12).all()

        # A small gradient proves nothing, for it also vanishes on the way to infinity. There each Newton step loses a
        # fixed share of the curvature, whereas at a minimum the curvature settles.
        full_step = (jnp.abs(x - state.aim) <= 1e-3 * jnp.abs(state.step) + 8 * eps * jnp.abs(x)).all()
        lost = state.logdet - inverse.logdet
        near = finite & (distance < eps**0.45)
        calm = jnp.where(definite & near & full_step & (jnp.abs(lost) < 0.02), state.calm + 1, 0)
        sure = attained & definite & (jnp.abs(step) * logarithmic < eps**0.5).all()
        converged = (((calm > 0) | sure) & (distance < eps**0.88)) | (calm > 3)
        if rough:
            converged = finite & (distance < 1e-4)
        level = near & (calm == 0) & ((distance < eps**0.75) | (jnp.abs(inverse.pivot) < 10 * pivot_floor()))
        flat = jnp.where(level, state.flat + 1, 0)
        sliding = finite & (distance < 0.01) & (lost > 0.3)
        slides = jnp.where(sliding | (state.slides >= 5), state.slides + 1, 0)

        extra = {"value": value, "grad": gradient, "value_fn": loss} | ({} if rough else {"hessian": hessian})
        updates, optimizer_state = optimizer.update(gradient, state.optimizer, x, **extra)
        stuck = ~jnp.isfinite(updates).all()
        if not rough:
            stuck |= ~near & (jnp.abs(updates) <= 4 * eps * jnp.maximum(jnp.abs(x), logarithmic)).all()

        steps = best.steps + 1
        status = jnp.full((), _RUNNING)
        for ended, verdict in (  # the last that applies stands
            (steps >= max_steps, Status.STEP_LIMIT),
            (stuck, Status.STALLED),
            (flat > 4, Status.NOT_IDENTIFIED),
            (converged, Status.CONVERGED),
            (~finite & (steps == 1), Status.INVALID_START),
        ):
            status = jnp.where(ended, int(verdict), status)

        keep = converged | (finite & (value < best.value))
        last = converged & (not rough)  # the last step needs no evaluation: its error is the square of its length
        best = best._replace(
            x=jnp.where(keep, jnp.where(last, x + step, x), best.x),
            value=jnp.where(keep, value, best.value),
            hessian=jnp.where(keep, hessian, best.hessian),
            status=status,
            steps=steps,
        )
        return _Progress(x + updates, optimizer_state, best, step, x + step, inverse.logdet, calm, flat, slides)

    zero, nan = jnp.zeros((), int), jnp.full_like(start, jnp.nan)
    status = jnp.where(skip, int(Status.INVALID_START), zero + _RUNNING)
    unknown = Minimum(start, jnp.full_like(start[0], jnp.inf), jnp.outer(nan, nan), status, zero, jnp.zeros(0))
    first = _Progress(start, optimizer.init(start), unknown, nan, nan, nan[0], zero, zero, zero)
    # Where the likelihood is concave no search is long, and the plain loop compiles sooner.
    loop: Any = while_each if attained is False else jax.lax.while_loop
    end = loop(lambda state: state.best.status == _RUNNING, advance, first)

    travel = end.best.x - start
    crawled = (end.best.steps >= _NEWTON_STEPS) & (not rough)  # as Newton's method does only along a curved ridge
    ran_off = (end.slides >= 5) | (jnp.abs(travel) * logarithmic > jnp.where(crawled, 2, 7)).any()
    status = jnp.where((end.best.status != Status.CONVERGED) & ran_off, int(Status.NO_FINITE_MAXIMUM), end.best.status)
    return end.best._replace(status=status, travel=travel)
