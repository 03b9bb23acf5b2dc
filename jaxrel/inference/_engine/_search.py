"""The library's optimiser: any Optax optimiser, one stopping rule, one verdict.

`Search` is the algorithm, as `init`, `step`, `finished` and `result`. `minimise` drives it in a loop, which
`lazy_jit` runs from Python for one small problem, and which is compiled for a batch or under `jit`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.inference._engine._newton import Optimizer, newton_steps
from jaxrel.inference._engine._status import Status
from jaxrel.numerics.internal import PyTree, epsilon, invert_definite, matvec, pivot_floor, while_each

if TYPE_CHECKING:
    import optax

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


class SearchState(NamedTuple):
    x: jax.Array
    optimizer: PyTree
    best: Minimum
    step: jax.Array  # Newton's, from the point before
    aim: jax.Array  # where that step leads
    logdet: jax.Array
    # Lengths of the current runs of steps that ...
    stable: jax.Array  # ... left the curvature as it was, with next to nothing to gain
    flat: jax.Array  # ... had nothing to gain, yet found no proper minimum
    flattening: jax.Array  # ... lost curvature while there was little to gain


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
    optimizer: "optax.GradientTransformation | None" = None,
    max_steps: int | None = None,
    skip: jax.Array | bool = False,
    attained: jax.Array | bool = False,
) -> Minimum:
    """Search for a minimum of a negative log-likelihood. `logarithmic` marks the coordinates that have no unit.

    Another optimiser must come within a hundredth of a standard error by itself. Newton's method then supplies the last
    digits and the verdict, so that a result does not depend on the optimiser that found it. `attained` says that a
    minimum is known to exist and to be the only level point, which spares the step that would confirm it.
    """
    if optimizer is None:
        return _in_loop(Search(logarithmic, max_steps or _NEWTON_STEPS, attained), loss, start, skip)
    near = _in_loop(Search(logarithmic, max_steps or _OPTIMIZER_STEPS, other=optimizer, loss=loss), loss, start, skip)
    failed = near.status != Status.CONVERGED
    final = _in_loop(Search(logarithmic, _NEWTON_STEPS), loss, near.x, failed)
    final = final._replace(steps=near.steps + final.steps, travel=final.x - start)
    return jax.tree.map(lambda first, second: jnp.where(failed, first, second), near, final)


def _in_loop(search: "Search", loss: Loss, start: jax.Array, skip: jax.Array | bool) -> Minimum:
    def running(state: SearchState) -> jax.Array:
        return ~Search.finished(state)

    def advance(state: SearchState) -> SearchState:
        step = _newton_step if search.other is None else Search.step
        return step(search, state, *derivatives(loss, state.x))

    # Where the likelihood is concave no search is long, and the plain loop compiles sooner.
    loop = while_each if search.attained is False else jax.lax.while_loop
    return search.result(loop(running, advance, search.init(start, skip)), start)


class Search(eqx.Module):
    """One search for a minimum. A driver evaluates the loss at `state.x`, and calls `step` until it has `finished`."""

    logarithmic: np.ndarray
    max_steps: int
    attained: jax.Array | bool = False
    other: "optax.GradientTransformation | None" = None  # in place of Newton's method
    loss: Loss | None = None  # for its line search

    @property
    def rough(self) -> bool:
        """Whether to stop within a hundredth of a standard error, with no test of the curvature."""
        return self.other is not None

    @property
    def optimizer(self) -> Optimizer:
        if self.other is None:
            return newton_steps(jnp.where(self.logarithmic, 2.0, jnp.inf))
        import optax

        return Optimizer(*optax.with_extra_args_support(self.other))

    def init(self, start: jax.Array, skip: jax.Array | bool = False) -> SearchState:
        zero, nan = jnp.zeros((), int), jnp.full_like(start, jnp.nan)
        status = jnp.where(skip, int(Status.INVALID_START), zero + _RUNNING)
        unknown = Minimum(start, jnp.full_like(start[0], jnp.inf), jnp.outer(nan, nan), status, zero, jnp.zeros(0))
        return SearchState(start, self.optimizer.init(start), unknown, nan, nan, nan[0], zero, zero, zero)

    def step(self, state: SearchState, value: jax.Array, gradient: jax.Array, hessian: jax.Array) -> SearchState:
        """Judge the point `state.x` by the loss and its derivatives there, and choose the next."""
        x, best, eps, logarithmic, rough = state.x, state.best, epsilon(), self.logarithmic, self.rough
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
        stable = jnp.where(definite & near & full_step & (jnp.abs(lost) < 0.02), state.stable + 1, 0)
        sure = self.attained & definite & (jnp.abs(step) * logarithmic < eps**0.5).all()
        converged = (((stable > 0) | sure) & (distance < eps**0.88)) | (stable > 3)
        if rough:
            converged = finite & (distance < 1e-4)
        level = near & (stable == 0) & ((distance < eps**0.75) | (jnp.abs(inverse.pivot) < 10 * pivot_floor()))
        flat = jnp.where(level, state.flat + 1, 0)
        flatter = finite & (distance < 0.01) & (lost > 0.3)
        flattening = jnp.where(flatter | (state.flattening >= 5), state.flattening + 1, 0)

        extra = {"value": value, "grad": gradient, "value_fn": self.loss}
        extra |= {} if rough else {"hessian": hessian, "_step": step}
        updates, optimizer_state = self.optimizer.update(gradient, state.optimizer, x, **extra)
        stuck = ~jnp.isfinite(updates).all()
        if not rough:
            stuck |= ~near & (jnp.abs(updates) <= 4 * eps * jnp.maximum(jnp.abs(x), logarithmic)).all()

        steps = best.steps + 1
        status = jnp.full((), _RUNNING)
        for ended, verdict in (  # the last that applies stands
            (steps >= self.max_steps, Status.STEP_LIMIT),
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
        return SearchState(x + updates, optimizer_state, best, step, x + step, inverse.logdet, stable, flat, flattening)

    @staticmethod
    def finished(state: SearchState) -> jax.Array:
        return state.best.status != _RUNNING

    def result(self, end: SearchState, start: jax.Array) -> Minimum:
        """The best point, with the verdict on the whole path."""
        travel = end.best.x - start
        on_ridge = (end.best.steps >= _NEWTON_STEPS) & (not self.rough)  # only a curved one makes Newton so slow
        diverged = (end.flattening >= 5) | (jnp.abs(travel) * self.logarithmic > jnp.where(on_ridge, 2, 7)).any()
        unattained = (end.best.status != Status.CONVERGED) & diverged
        status = jnp.where(unattained, int(Status.NO_FINITE_MAXIMUM), end.best.status)
        return end.best._replace(status=status, travel=travel)


# It is the same for every loss of as many parameters, so it is traced once for them all.
_newton_step = eqx.filter_jit(Search.step)
