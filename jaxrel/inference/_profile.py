"""Profile-likelihood intervals for any function of a model."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp

from jaxrel.inference._scales import Scale
from jaxrel.inference._search import Minimum, minimise
from jaxrel.inference._status import Status
from jaxrel.numerics._linalg import spread_of
from jaxrel.numerics._precision import epsilon, refuse_derivative
from jaxrel.numerics._roots import bisect

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult

_STIFFNESS = 10.0
_PAST_WALL = 0.02  # standard errors
_FARTHEST = 4096.0  # standard errors; a likelihood still high there is taken to stay high
_FARTHEST_LOG = 15.0  # the same, as the log of a factor, for a search that rounding stops sooner


def profile_interval(
    result: "FitResult", at: Callable[[jax.Array], jax.Array], value: jax.Array, scale: Scale, critical: float
) -> tuple[jax.Array, jax.Array]:
    """The least and greatest of each element of `at(x)` where the log-likelihood is within critical^2 / 2 of its peak.

    A spring pulls the quantity towards a target. Wherever the pulled maximum settles, it is the most likely model with
    that value of the quantity, so it lies exactly on the profile. The target is moved until the drop is the one wanted.
    """
    result = refuse_derivative(result, "a profile interval is not differentiable: use method='delta'")
    problem, start, covariance = result._problem, result._start_near_estimate(), result._x_covariance
    loss, least = problem.search_loss(), -result.loglik
    reach = critical * covariance / jnp.sqrt(jnp.diagonal(covariance))[:, None]  # to each parameter's Wald limit
    axes = start + jnp.concatenate([share * reach for share in (-0.95, -0.75, 0.75, 0.95)])

    def end(task: tuple[jax.Array, jax.Array]) -> jax.Array:
        index, side = task
        own = Scale(scale.lower[index], scale.upper[index])

        def on_line(x: jax.Array) -> jax.Array:
            return own.to_line(at(x)[index])

        origin, slopes = jax.jvp(jax.vmap(on_line), (jnp.tile(start, (len(start), 1)),), (jnp.eye(len(start)),))
        unit = spread_of(slopes, covariance)

        @jax.jit  # traced once for its two uses
        def pulled(target: jax.Array) -> Minimum:
            def strained(x: jax.Array) -> jax.Array:
                return loss(x) + _STIFFNESS / 2 * (side * (on_line(x) - origin[0]) / unit - target + 1) ** 2

            return minimise(strained, start, problem.space.logarithmic, skip=~result.converged, max_steps=200)

        def excess(found: Minimum) -> jax.Array:
            return loss(found.x) - least - critical**2 / 2

        # The root is only looked up, so it needs no derivative.
        target = bisect(lambda target: excess(pulled(target)), jnp.ones_like(unit), jnp.full_like(unit, _FARTHEST))
        found = pulled(jnp.where(jnp.isnan(target), _FARTHEST, target))
        settled = (found.status != Status.STEP_LIMIT) & (found.status != Status.INVALID_START)
        on_edge = settled & (jnp.abs(excess(found)) < 100 * epsilon() ** 0.5)
        # With no crossing, either a bound on a parameter stopped the quantity, or the likelihood never falls enough.
        never_falls = jnp.isnan(target) & (found.status != Status.INVALID_START) & (excess(found) < 0)
        limit = jnp.where(side < 0, own.lower, own.upper)
        travel = jnp.abs(on_line(found.x) - origin[0])
        escaped = (travel > unit * _FARTHEST / 2) | (jnp.isfinite(own.lower) & (travel > _FARTHEST_LOG))
        bound = jnp.where(never_falls & escaped, limit, at(found.x)[index])
        bound = jnp.where(unit == 0, value[index], jnp.where(on_edge | never_falls, bound, jnp.nan))

        # A quantity may jump to infinity, as an optimal age does to "never". To the spring that is a wall.
        onward = side * (covariance * slopes).sum(axis=-1) / unit
        probes = jnp.concatenate([(found.x + _PAST_WALL * onward)[None], axes])
        values, losses = jax.vmap(lambda x: (at(x)[index], loss(x)))(probes)
        jumps = ((values == side * jnp.inf) & (losses - least < critical**2 / 2)).any()
        return jnp.where(jumps, side * jnp.inf, bound)

    size = len(value)
    ends = jax.lax.map(end, (jnp.tile(jnp.arange(size), 2), jnp.repeat(jnp.array([-1.0, 1.0]), size)))
    return ends[:size], ends[size:]
