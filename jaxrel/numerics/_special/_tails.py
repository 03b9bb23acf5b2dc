"""The tails of a log-concave density, and their inverses: what the incomplete gamma and beta functions share.

Beyond a point past the mode, such a density falls by exp(-fall(s)) over a distance s, with `fall` convex. One fixed
Gauss rule, stretched to where the fall reaches 42, integrates that at any shape. There is no loop to differentiate,
and the cost does not grow with the shape, as that of a continued fraction does.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._execution._strict import broadcasts
from jaxrel.numerics._precision import as_float, epsilon
from jaxrel.numerics._special._logspace import log1mexp

# Where the curvature of the fall is below this it has two scales, and a power series takes over from the rule.
SERIES_UP_TO = 2.5
_DEPTH = 42.0
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
_MOST_STEPS = 100


class Tails(NamedTuple):
    logcdf: jax.Array
    logsf: jax.Array


def both_tails(log_tail: jax.Array, is_lower: jax.Array) -> Tails:
    """Both tails from one."""
    other = log1mexp(log_tail)
    return Tails(jnp.where(is_lower, log_tail, other), jnp.where(is_lower, other, log_tail))


def with_ends(tails: Tails, at_start: jax.Array, at_end: jax.Array, valid: jax.Array) -> Tails:
    """The tails with their limits at the ends of the range, and NaN where the arguments are not valid."""
    logcdf = jnp.where(at_start, -jnp.inf, jnp.where(at_end, 0.0, tails.logcdf))
    logsf = jnp.where(at_start, 0.0, jnp.where(at_end, -jnp.inf, tails.logsf))
    return Tails(jnp.where(valid, logcdf, jnp.nan), jnp.where(valid, logsf, jnp.nan))


@broadcasts
def beyond_depth(depth: jax.Array, bend: jax.Array) -> jax.Array:
    """An s > 0 at which (exp(bend s) - 1 - bend s) / bend^2 is at least `depth`, and not much more."""
    linear = jnp.sqrt(2 * depth) + jnp.abs(bend) * depth
    return jnp.where(bend > 0, jnp.log1p(bend * linear) / bend, linear)


def rough_reach(slope: jax.Array, curvature: jax.Array, bend: jax.Array) -> jax.Array:
    """A little more than the s at which slope s + curvature (exp(bend s) - 1 - bend s) / bend^2 is deep enough."""
    slope, curvature, bend = jax.lax.stop_gradient((slope, curvature, bend))
    return jnp.minimum(_DEPTH / jnp.abs(slope), beyond_depth(_DEPTH / curvature, bend))


def refined_reach(fall: Callable[..., jax.Array], reach: jax.Array, *arguments: jax.Array) -> jax.Array:
    """The same for any convex `fall`: Newton's method lands beyond the wanted depth from any start."""
    held = jax.lax.stop_gradient(arguments)

    def step(_: int, reach: jax.Array) -> jax.Array:
        depth, slope = jax.jvp(lambda s: fall(s, *held), (reach,), (reach,))
        return reach * (1 - (depth - _DEPTH) / slope)

    return jax.lax.fori_loop(0, 2, step, reach)


@broadcasts
def log_fall_integral(fall: Callable[..., jax.Array], reach: jax.Array, *arguments: jax.Array) -> jax.Array:
    """The log of the integral of exp(-fall(s, *arguments)) over s > 0, of which nothing lies beyond `reach`."""
    nodes = reach[..., None] * as_float((NODES + 1) / 2)
    heights = jnp.exp(-fall(nodes, *(argument[..., None] for argument in arguments)))
    return jnp.log(reach) + jnp.log(jnp.sum(as_float(WEIGHTS / 2) * heights, axis=-1))


@broadcasts
def invert_tails(tails: Callable[[jax.Array], Tails], target: Tails, start: jax.Array) -> jax.Array:
    """The point at which concave log tails meet finite targets, or NaN if it is not found.

    Newton's method on the smaller tail cannot overshoot from a start beyond the root, and needs about a tenth of the
    evaluations of `find_root`. Derivatives come from the implicit function theorem.
    """
    early = target.logcdf < target.logsf

    def excess(point: jax.Array) -> jax.Array:
        found = tails(point)
        return jnp.where(early, found.logcdf - target.logcdf, target.logsf - found.logsf)

    def solve(fn: Callable[[jax.Array], jax.Array], first: jax.Array) -> jax.Array:
        def step(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
            count, point, moving = state
            value, slope = jax.jvp(fn, (point,), (jnp.ones_like(point),))
            moved = point - value / slope
            # One more step from this close is exact to rounding, since the error is squared.
            far = jnp.abs(value) > epsilon() ** 0.6 * -jnp.minimum(*target)
            resolved = jnp.abs(moved - point) > 4 * epsilon() * (1 + jnp.abs(point))
            return count + 1, jnp.where(moving, moved, point), moving & far & resolved

        state: tuple[jax.Array, ...] = (jnp.array(0), first, jnp.ones(first.shape, bool))
        _, point, moving = jax.lax.while_loop(lambda state: (state[0] < _MOST_STEPS) & state[2].any(), step, state)
        return jnp.where(moving, jnp.nan, point)

    start = jax.lax.stop_gradient(start)
    return jax.lax.custom_root(excess, start, solve, lambda linear, value: value / linear(jnp.ones_like(value)))


def from_one_tail(quantile: Callable[[Tails], jax.Array], log_tail: jax.Array, *, upper: bool, end: float) -> jax.Array:
    """A quantile on (0, end) from the log of one tail, which may be -inf or 0."""
    inside = (log_tail < 0) & (log_tail > -jnp.inf)
    point = quantile(both_tails(jnp.where(inside, log_tail, -1.0), jnp.asarray(not upper)))
    empty, whole = (end, 0.0) if upper else (0.0, end)
    return jnp.where(inside, point, jnp.where(log_tail == 0, whole, jnp.where(log_tail < 0, empty, jnp.nan)))
