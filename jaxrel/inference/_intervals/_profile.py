"""The profile likelihood: intervals for any function of a model, and joint regions of two parameters."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import minimise
from jaxrel.inference._engine._status import Status
from jaxrel.inference._intervals._delta import Scale
from jaxrel.inference._intervals._solution import Solution
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    PyTree,
    Simplex,
    as_float,
    epsilon,
    lazy_filter_jit,
    matvec,
    refuse_derivative,
    spread_of,
    suggest,
)

_PENALTY = 10.0
_PAST_JUMP = 0.02  # standard errors
_FARTHEST = 4096.0  # standard errors; a likelihood still high there is taken to stay high
_FARTHEST_LOG = 15.0  # the same, as the log of a factor, for a search that rounding stops sooner
_SECANT_TRIALS = 12  # a smooth profile needs about six; after these the bracket is only halved
_GROWTH = 8.0  # of the target, from one trial to the next, until the limit is bracketed
_RAYS = 16  # pairs of opposite directions in a survey
_INSIDE = 0.002  # how far inside the edge a survey aims, as a share of the way
_LONGEST_RAY = 8.0  # times the reach of the delta method
_NO_DERIVATIVE = "a profile interval is not differentiable: use method='delta'"
_POINTS = 161  # along each side of a surface
_PROFILED_POINTS = 41  # the same, if each takes a search
_WIDENINGS = 5


class Survey(NamedTuple):
    """A quantity at the `survey_points`, along the first axis."""

    points: jax.Array
    values: jax.Array
    slopes: jax.Array


@lazy_filter_jit
def survey_points(solution: Solution, critical: float) -> jax.Array:
    """Where the searches start, then models that the interval must cover, most just inside the region's edge."""
    solution = refuse_derivative(solution, _NO_DERIVATIVE)
    start, covariance, loss = solution.start(), solution.covariance, functools.partial(_search_loss, solution.problem)
    stderr = jnp.sqrt(jnp.diagonal(covariance))

    def along(ray: tuple[jax.Array, jax.Array]) -> jax.Array:
        weights, share = ray[0] / stderr, ray[1]
        step = matvec(covariance, weights) / spread_of(weights, covariance)  # adds a standard error to this sum

        def try_target(target: jax.Array, skip: jax.Array) -> _Trial:
            x = start + jnp.minimum(target - 1, _LONGEST_RAY * critical) * step
            status = jnp.where(solution.converged, int(Status.CONVERGED), int(Status.INVALID_START))
            return _Trial(target, x, status.astype(int), loss(x) + solution.loglik)

        found = _solve_for_limit(try_target, start, (share - _INSIDE) * critical, _INSIDE * critical)
        return jnp.where(found.drop < critical**2 / 2, found.x, start)

    return jnp.vstack([start, jax.lax.map(along, tuple(map(as_float, _rays(len(start)))))])


def _rays(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Weights of the standardised parameters, and the share of the way to the edge that each ray goes."""
    if size == 1:
        weights, shares = np.ones((4, 1)), np.arange(1, 5) / 4
    elif size == 2:
        angles = np.pi * np.arange(_RAYS) / _RAYS
        weights, shares = np.column_stack([np.cos(angles), np.sin(angles)]), np.ones(_RAYS)
    else:
        weights = np.vstack([np.eye(size), np.random.default_rng(0).normal(size=(_RAYS, size))])
        shares = np.ones(len(weights))
    return np.vstack([weights, -weights]), np.tile(shares, 2)


def profile_interval(
    solution: Solution, at: Callable[[jax.Array], jax.Array], survey: Survey, scale: Scale, critical: float
) -> tuple[jax.Array, jax.Array]:
    """The least and greatest of each element of `at(x)` where the log-likelihood is within critical^2 / 2 of its peak.

    A quadratic penalty draws the quantity towards a target. The penalised maximum is the most likely model with its
    own value of the quantity, so it lies exactly on the profile. The target is moved until the drop is the one wanted.

    That finds a local extreme, and none if the quantity is flat or infinite at the estimate. So an end must cover the
    whole survey. If it does not, or the search fails, a second one starts from the survey's most extreme model.

    XLA compiles a function anew at each place that calls it, so `at` is called in just two: in the search, and on the
    points that judge its end.
    """
    solution, survey = refuse_derivative((solution, survey), _NO_DERIVATIVE)
    problem, covariance = solution.problem, solution.covariance
    loss, least = functools.partial(_search_loss, problem), -solution.loglik
    tolerance = jnp.minimum(epsilon() ** 0.7 + epsilon() * jnp.abs(least), epsilon() ** 0.5)

    def end(task: tuple[jax.Array, jax.Array]) -> jax.Array:
        index, side = task
        own, seen = Scale(scale.lower[index], scale.upper[index]), survey.values[:, index]
        heights = side * own.to_line(seen)
        best = jnp.argmax(jnp.where(jnp.isnan(heights), -jnp.inf, heights))

        def covers(value: jax.Array, unit: jax.Array) -> jax.Array:
            rounding = jnp.isclose(value, seen[best], rtol=epsilon() ** 0.75, atol=0.0)
            return rounding | ~(heights[best] - side * own.to_line(value) > _INSIDE * unit)

        def search(first: jax.Array, skip: jax.Array) -> jax.Array:
            start = survey.points[first]
            slopes = jax.vmap(jax.linearize(own.to_line, seen[first])[1])(survey.slopes[first, index])
            unit = spread_of(slopes, covariance)
            origin = heights[first] - (first > 0) * critical * unit
            movable = (unit > 0) & jnp.isfinite(origin)

            def try_target(target: jax.Array, done: jax.Array) -> _Trial:
                def penalised(x: jax.Array) -> jax.Array:
                    miss = (side * own.to_line(at(x)[index]) - origin) / unit - target + 1
                    return loss(x) + _PENALTY / 2 * miss**2

                found = minimise(
                    penalised, start, problem.space.logarithmic, skip=done | skip | ~movable, max_steps=200
                )
                return _Trial(target, found.x, found.status, loss(found.x) - least)

            found = _solve_for_limit(try_target, start, critical, tolerance)
            # A quantity may jump to infinity, as an optimal age does to "never". The penalty cannot cross that.
            onward = found.x + _PAST_JUMP * side * matvec(covariance, slopes) / unit
            value, next_value = jax.vmap(lambda x: at(x)[index])(jnp.stack([found.x, onward]))
            jumps = (next_value == side * jnp.inf) & (loss(onward) - least < critical**2 / 2)

            excess, began = found.drop - critical**2 / 2, found.status != Status.INVALID_START
            on_edge = began & (found.status != Status.STEP_LIMIT) & (jnp.abs(excess) < 100 * epsilon() ** 0.5)
            # With no crossing, a bound on a parameter stopped the quantity, or the likelihood never falls enough.
            never_falls = began & (found.target == _FARTHEST) & (excess < 0)
            travel = jnp.abs(side * own.to_line(value) - heights[first])
            escaped = (travel > unit * _FARTHEST / 2) | (jnp.isfinite(own.lower) & (travel > _FARTHEST_LOG))
            bound = jnp.where(never_falls & escaped, jnp.where(side < 0, own.lower, own.upper), value)
            constant = (first == 0) & (jnp.isinf(seen[0]) | (survey.slopes[0, index] == 0).all())
            bound = jnp.where(constant, seen[0], bound)
            stands = (on_edge | never_falls | constant) & covers(bound, jnp.where(movable, unit, 0.0))
            return jnp.where(jumps, side * jnp.inf, jnp.where(stands, bound, jnp.nan))

        def wanted(state: tuple[jax.Array, jax.Array]) -> jax.Array:
            tries, bound = state
            return solution.converged & jnp.isnan(bound) & (tries < jnp.where(best > 0, 2, 1))

        def attempt(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            return state[0] + 1, search(state[0] * best, ~wanted(state))

        reached = jnp.where(heights[best] == jnp.inf, seen[best], jnp.nan)  # an end of the range needs no search
        return jax.lax.while_loop(wanted, attempt, (jnp.zeros_like(best), reached))[1]

    size = survey.values.shape[1]
    ends = jax.lax.map(end, (jnp.tile(jnp.arange(size), 2), jnp.repeat(jnp.array([-1.0, 1.0]), size)))
    return ends[:size], ends[size:]


@lazy_filter_jit
def _search_loss(problem: Problem, x: jax.Array) -> jax.Array:
    """Under `jit`, so that the intervals of one fit share its trace."""
    return problem.search_loss()(x)


class _Trial(NamedTuple):
    """The model that one target led to."""

    target: jax.Array  # 1 at the start, and 1 more for each standard error
    x: jax.Array
    status: jax.Array
    drop: jax.Array  # of the log-likelihood


class _Bracket(NamedTuple):
    last: _Trial
    below: jax.Array  # the greatest target that fell short
    above: jax.Array  # the least that went too far
    following: jax.Array
    trials: jax.Array
    done: jax.Array


def _solve_for_limit(
    try_target: Callable[[jax.Array, jax.Array], _Trial], start: jax.Array, critical: ArrayLike, tolerance: ArrayLike
) -> _Trial:
    """The trial that drops the log-likelihood by critical^2 / 2, or the farthest if none does.

    Each trial is a whole search, so `find_root`, with a trial for each bit, would be ten times slower. The root of
    twice the drop is almost linear in the target, which suits the secant method.
    """

    def gap(drop: jax.Array) -> jax.Array:
        return jnp.sqrt(2 * jnp.maximum(drop, 0.0)) - critical

    def advance(state: _Bracket) -> _Bracket:
        # Under `vmap` a member that is done still comes here.
        new, old = try_target(state.following, state.done), state.last
        short = gap(new.drop) < 0
        below, above = jnp.where(short, new.target, state.below), jnp.where(short, state.above, new.target)
        secant = new.target - gap(new.drop) * (new.target - old.target) / (gap(new.drop) - gap(old.drop))
        ceiling = jnp.where(jnp.isinf(above), jnp.minimum(_GROWTH * below, _FARTHEST), above)
        trusted = (state.trials < _SECANT_TRIALS) & (below < secant) & (secant < ceiling)
        following = jnp.where(trusted, secant, jnp.where(jnp.isinf(above), ceiling, (below + above) / 2))
        exhausted = (following <= below) | (following >= above)
        done = (jnp.abs(gap(new.drop)) < tolerance) | exhausted | (new.status == Status.INVALID_START)
        return _Bracket(new, below, above, following, state.trials + 1, done)

    one, zero = jnp.ones_like(start[0]), jnp.zeros((), int)
    wald = one + critical * (1 + 1 / _PENALTY)  # the answer if the log-likelihood is a parabola
    first = _Bracket(_Trial(one, start, zero, 0 * one), one, jnp.inf * one, wald, zero, jnp.array(False))
    return jax.lax.while_loop(lambda state: ~state.done, advance, first).last


def _pair(solution: Solution, names: Sequence[str] | None) -> list[int]:
    """The places of the two parameters among the free ones."""
    labels, slots = solution.problem.space.labels, solution.problem.space.slots
    names = labels[:2] if names is None else names
    if isinstance(names, str) or len(set(names)) != 2 or len(names) != 2:
        raise ValueError(f"contours need two free parameters, not {names!r}: the fit has {', '.join(labels)}")
    for name in set(names) - set(labels):
        raise ValueError(f"the fit has no free parameter {name!r}: {suggest(name, labels)}")
    pair, owners = [labels.index(name) for name in names], [slot for slot in slots for _ in range(slot.size)]
    for index, slot in ((index, owners[index]) for index in pair):
        if len(labels) > 2 and (slot.after is not None or (isinstance(slot.constraint, Simplex) and slot.size > 1)):
            raise ValueError(f"{labels[index]} is ordered or one of several shares: choose others with parameters=")
    return pair


class Surface(NamedTuple):
    """The drop in the profile log-likelihood of two parameters, on a grid along the axes of their Wald ellipse."""

    names: list[str]
    points: np.ndarray  # a grid for each parameter
    drop: np.ndarray
    closed: bool  # is the whole border of the grid below the deepest contour?
    marks: np.ndarray  # a row of the two parameters for the estimate, and for each other model


def likelihood_surface(
    solution: Solution, names: Sequence[str] | None, deepest: float, others: Sequence[PyTree]
) -> Surface:
    """The surface of two free parameters, by default the first two, wide enough for a drop of `deepest`."""
    solution.refuse_robust("a contour of the likelihood")
    problem, covariance, pair = solution.problem, np.asarray(solution.covariance), _pair(solution, names)
    rest = np.setdiff1d(np.arange(len(covariance)), pair)

    def at(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        if not len(rest):
            return problem.space.natural(x), problem.loss(x)
        loss = problem.search_loss()
        found = minimise(lambda free: loss(x.at[rest].set(free)), x[rest], problem.space.logarithmic[rest])
        reached = (found.status == Status.CONVERGED) | (found.status == Status.NO_FINITE_MAXIMUM)
        return problem.space.natural(x), jnp.where(reached, found.value, jnp.nan)

    evaluate, size = batch(jax.jit(at)), _PROFILED_POINTS if len(rest) else _POINTS
    # The other parameters start from where the Wald approximation has their best.
    root = np.linalg.solve(np.linalg.cholesky(covariance[np.ix_(pair, pair)]), covariance[pair]) * np.sqrt(2 * deepest)
    for widening in range(_WIDENINGS):
        # The grid stays fine near the estimate as it widens.
        steps = np.sinh(np.linspace(-1, 1, size) * (1.3 + 0.7 * widening))
        points, loss = evaluate(np.asarray(solution.x) + np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2) @ root)
        drop = np.asarray(loss).reshape(size, size) + float(solution.loglik)
        if closed := not (np.concatenate([drop[0], drop[-1], drop[:, 0], drop[:, -1]]) < deepest).any():
            break
    grids = np.asarray(points).T[pair].reshape(2, size, size)
    marks = np.array([problem.space.natural(x) for x in (solution.x, *map(problem.space.to_start, others))])
    names = [problem.space.labels[index] for index in pair]
    return Surface(names, grids, np.minimum(drop, 10 * deepest), closed, marks[:, pair])
