"""Profile-likelihood intervals for any function of a model."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.inference._scales import Scale
from jaxrel.inference._search import minimise
from jaxrel.inference._status import Status
from jaxrel.numerics._linalg import spread_of
from jaxrel.numerics._precision import epsilon, refuse_derivative

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult

_STIFFNESS = 10.0
_PAST_WALL = 0.02  # standard errors
_FARTHEST = 4096.0  # standard errors; a likelihood still high there is taken to stay high
_FARTHEST_LOG = 15.0  # the same, as the log of a factor, for a search that rounding stops sooner
_SECANT_PULLS = 12  # a smooth profile needs about six; after these the bracket is only halved
_GROWTH = 8.0  # of the target, from one pull to the next, until the limit is bracketed


def profile_interval(
    result: "FitResult",
    at: Callable[[jax.Array], jax.Array],
    value: jax.Array,
    near: tuple[jax.Array, jax.Array],
    scale: Scale,
    critical: float,
) -> tuple[jax.Array, jax.Array]:
    """The least and greatest of each element of `at(x)` where the log-likelihood is within critical^2 / 2 of its peak.

    A spring pulls the quantity towards a target. Wherever the pulled maximum settles, it is the most likely model with
    that value of the quantity, so it lies exactly on the profile. The target is moved until the drop is the one wanted.

    `near` holds `at` and its Jacobian where the searches start. XLA compiles a function anew at each place that calls
    it, so `at` is called in just two: in the search, and on all the points that judge its end.
    """
    result, near = refuse_derivative((result, near), "a profile interval is not differentiable: use method='delta'")
    problem, start, covariance = result._problem, result._start_near_estimate(), result._x_covariance
    loss, least = jax.jit(problem.search_loss()), -result.loglik
    reach = critical * covariance / jnp.sqrt(jnp.diagonal(covariance))[:, None]  # to each parameter's Wald limit
    axes = start + jnp.concatenate([share * reach for share in (-0.95, -0.75, 0.75, 0.95)])
    tolerance = jnp.minimum(epsilon() ** 0.7 + epsilon() * jnp.abs(least), epsilon() ** 0.5)

    def end(task: tuple[jax.Array, jax.Array]) -> jax.Array:
        index, side = task
        own = Scale(scale.lower[index], scale.upper[index])
        origin, along = jax.linearize(own.to_line, near[0][index])
        slopes = jax.vmap(along)(near[1][index])
        unit = spread_of(slopes, covariance)

        def pull(target: jax.Array, skip: jax.Array) -> _Pull:
            def strained(x: jax.Array) -> jax.Array:
                return loss(x) + _STIFFNESS / 2 * (side * (own.to_line(at(x)[index]) - origin) / unit - target + 1) ** 2

            skip |= ~result.converged
            found = minimise(strained, start, problem.space.logarithmic, skip=skip, max_steps=200)
            return _Pull(target, found.x, found.status, loss(found.x) - least)

        found = _pull_to_limit(pull, start, critical, tolerance)
        # A quantity may jump to infinity, as an optimal age does to "never". To the spring that is a wall.
        onward = side * (covariance * slopes).sum(axis=-1) / unit
        points = jnp.concatenate([jnp.stack([found.x, found.x + _PAST_WALL * onward]), axes])
        values, losses = jax.vmap(lambda x: (at(x)[index], loss(x)))(points)
        accepted = losses - least < critical**2 / 2
        jumps = ((values == side * jnp.inf) & accepted)[1:].any()
        # An accepted model beyond the end shows that the search found only a local extreme of the quantity.
        beyond = side * (own.to_line(values) - own.to_line(values[0])) > _PAST_WALL * unit
        is_local = (beyond & accepted)[2:].any()

        excess, began = found.drop - critical**2 / 2, found.status != Status.INVALID_START
        on_edge = began & (found.status != Status.STEP_LIMIT) & (jnp.abs(excess) < 100 * epsilon() ** 0.5)
        # With no crossing, either a bound on a parameter stopped the quantity, or the likelihood never falls enough.
        never_falls = began & (found.target == _FARTHEST) & (excess < 0)
        limit = jnp.where(side < 0, own.lower, own.upper)
        travel = jnp.abs(own.to_line(values[0]) - origin)
        escaped = (travel > unit * _FARTHEST / 2) | (jnp.isfinite(own.lower) & (travel > _FARTHEST_LOG))
        bound = jnp.where(never_falls & escaped, limit, values[0])
        bound = jnp.where(unit == 0, value[index], jnp.where((on_edge & ~is_local) | never_falls, bound, jnp.nan))
        return jnp.where(jumps, side * jnp.inf, bound)

    size = len(value)
    ends = jax.lax.map(end, (jnp.tile(jnp.arange(size), 2), jnp.repeat(jnp.array([-1.0, 1.0]), size)))
    return ends[:size], ends[size:]


class _Pull(NamedTuple):
    """Where the spring left the model."""

    target: jax.Array  # 1 at the start, and 1 more for each standard error
    x: jax.Array
    status: jax.Array
    drop: jax.Array  # of the log-likelihood


class _Bracket(NamedTuple):
    last: _Pull
    below: jax.Array  # the greatest target that fell short
    above: jax.Array  # the least that went too far
    following: jax.Array
    pulls: jax.Array
    done: jax.Array


def _pull_to_limit(
    pull: Callable[[jax.Array, jax.Array], _Pull], start: jax.Array, critical: float, tolerance: jax.Array
) -> _Pull:
    """The pull that drops the log-likelihood by critical^2 / 2, or the farthest if none does.

    Each trial is a whole search, so `find_root`, with a trial for each bit, would be ten times slower. The root of
    twice the drop is almost linear in the target, which suits the secant method.
    """

    def gap(drop: jax.Array) -> jax.Array:
        return jnp.sqrt(2 * jnp.maximum(drop, 0.0)) - critical

    def advance(state: _Bracket) -> _Bracket:
        new, old = pull(state.following, state.done), state.last  # under `vmap` a member that is done still comes here
        short = gap(new.drop) < 0
        below, above = jnp.where(short, new.target, state.below), jnp.where(short, state.above, new.target)
        secant = new.target - gap(new.drop) * (new.target - old.target) / (gap(new.drop) - gap(old.drop))
        ceiling = jnp.where(jnp.isinf(above), jnp.minimum(_GROWTH * below, _FARTHEST), above)
        trusted = (state.pulls < _SECANT_PULLS) & (below < secant) & (secant < ceiling)
        following = jnp.where(trusted, secant, jnp.where(jnp.isinf(above), ceiling, (below + above) / 2))
        exhausted = (following <= below) | (following >= above)
        done = (jnp.abs(gap(new.drop)) < tolerance) | exhausted | (new.status == Status.INVALID_START)
        return _Bracket(new, below, above, following, state.pulls + 1, done)

    one, zero = jnp.ones_like(start[0]), jnp.zeros((), int)
    wald = one + critical * (1 + 1 / _STIFFNESS)  # the answer if the log-likelihood is a parabola
    first = _Bracket(_Pull(one, start, zero, 0 * one), one, jnp.inf * one, wald, zero, jnp.array(False))
    return jax.lax.while_loop(lambda state: ~state.done, advance, first).last
