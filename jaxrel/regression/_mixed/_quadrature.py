"""Normal random intercepts, integrated out of any likelihood by adaptive Gauss-Hermite quadrature."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpy.polynomial import hermite_e

from jaxrel.numerics.internal import Constraint, as_float, broadcasts, check_range, epsilon, whole_number

Loglik = Callable[[jax.Array], jax.Array]

NODES = 31
_NODE_RANGE = (9, 201)
_MODE_STEPS = 800  # a step down an exponential wall gains a factor of e, and floats hold 710 of those
_LEAST_CURVATURE = 0.1  # that of the normal weight is 1. A flatter peak would spread the nodes beyond all the mass.
_NEGLIGIBLE = 80.0  # a node this far below the peak, in logarithms, adds nothing


class ClusterIntercepts(NamedTuple):
    """What the data say of each cluster, in the order of the sorted labels.

    Attributes:
        loglik: The log-likelihood of the cluster, with its intercept integrated out.
        mean: The mean of its intercept given its data.
        std: The standard deviation of its intercept given its data.
    """

    loglik: jax.Array
    mean: jax.Array
    std: jax.Array


@broadcasts
def integrate_intercepts(
    loglik_fn: Loglik, variance: ArrayLike, *, clusters: int, nodes: int = NODES
) -> ClusterIntercepts:
    """log E exp(loglik_fn(u)[i]) for each cluster i, where u[i] is normal with mean 0 and this variance.

    The nodes are centred on the mode of each cluster's integrand and scaled by its curvature. The result has first and
    second derivatives in the variance, at 0 too, and in what `loglik_fn` closes over. It is NaN where no mode is found.

    Args:
        loglik_fn: From the intercept of each cluster to its log-likelihood, which must depend on its own intercept
            alone, be smooth in it, and be finite at 0.
        variance: One number. Declare it `bounded(0, inf, closed=True)`, so that an estimate can be 0.
        clusters: Their number.
        nodes: An odd number from 9 to 201.
    """
    variance, zeros = as_float(variance), jnp.zeros(whole_number("clusters", clusters))
    check_range("the variance", variance, Constraint(0.0, closed=True))
    if variance.ndim:
        raise ValueError(f"the variance must be one number, not of shape {variance.shape}")
    points, log_weights, expansion = map(as_float, _rule(checked_nodes(nodes)))
    pure, held = jax.closure_convert(lambda u: loglik_fn(u), zeros)

    def live(u: jax.Array) -> jax.Array:
        return pure(u, *held)

    def frozen(u: jax.Array) -> jax.Array:
        return pure(u, *jax.lax.stop_gradient(held))

    if (shape := jax.eval_shape(live, zeros).shape) != zeros.shape:
        raise ValueError(f"loglik_fn must give one value for each of the {clusters} clusters, not shape {shape}")

    # Near variance 0 derivatives through its root would cancel. There the nodes stand still and the weights move.
    still = _smooth_reach(frozen, zeros, nodes) / points[-1]
    small = variance < still**2
    sigma = jnp.where(small, still, jnp.sqrt(jnp.where(small, 1.0, variance)))
    mode, width = _mode(lambda z: frozen(jax.lax.stop_gradient(sigma) * z) - z**2 / 2, zeros)
    mode, width = _follow_mode(lambda z: live(sigma * z) - z**2 / 2, mode, width)
    mode, width = jnp.where(small, 0.0, mode), jnp.where(small, 1.0, width)
    z, middle = mode + width * points[:, None], nodes // 2

    # Far nodes can overflow, and their infinite slopes would survive a weight of 0.
    survey = jax.vmap(frozen)(jax.lax.stop_gradient(sigma * z)) - z**2 / 2
    negligible = ~small & (survey < survey[middle] - _NEGLIGIBLE)
    u = sigma * jnp.where(negligible, mode, z)
    values = jax.vmap(live)(u)

    logs = jnp.where(negligible, -jnp.inf, values + log_weights[:, None] + (points[:, None] ** 2 - z**2) / 2)
    adaptive = jax.nn.logsumexp(logs, axis=0)

    shrink = jnp.where(small, variance, 0.0) / still**2 - 1
    powers = jnp.stack([shrink**order - (-1) ** order for order in range(1, middle + 1)])
    moved = jnp.sum(expansion * powers, axis=1)[:, None]
    gains = jnp.expm1(jnp.where(small, values - values[middle], 0.0))
    excess = jnp.sum(moved * gains, axis=0)

    total = jnp.where(small, values[middle] + jnp.log1p(excess), adaptive + jnp.log(width))
    shares = jnp.where(small, moved * (1 + gains) / (1 + excess), jnp.exp(logs - adaptive))
    offsets = u - u[middle]
    shift = jnp.sum(shares * offsets, axis=0)
    return ClusterIntercepts(total, u[middle] + shift, jnp.sqrt(jnp.sum(shares * offsets**2, axis=0) - shift**2))


def checked_nodes(nodes: int) -> int:
    least, most = _NODE_RANGE
    if whole_number("nodes", nodes, least=least) > most or nodes % 2 == 0:
        raise ValueError(f"nodes must be an odd number from {least} to {most}, not {nodes}")
    return int(nodes)


@functools.cache
def _rule(nodes: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes and log weights for N(0, 1), and how the weights change for N(0, r), in powers of r - 1.

    The polynomial through the nodes is a sum of Hermite's, and the mean of He_2j under N(0, r) is
    (2j)! / j! ((r - 1) / 2)^j. At r = 0 all the weight is on the middle node.
    """
    points, weights = hermite_e.hermegauss(nodes)
    weights = weights / weights.sum()
    divisors = np.array([2.0**order * math.factorial(order) for order in range(1, nodes // 2 + 1)])
    return points, np.log(weights), weights[:, None] * hermite_e.hermevander(points, nodes - 1)[:, 2::2] / divisors


@broadcasts
def _smooth_reach(loglik: Loglik, zeros: jax.Array, nodes: int) -> jax.Array:
    """Roughly how far from 0 a polynomial through the nodes follows every cluster's likelihood, in any unit."""
    most_change = min((nodes / 16) ** 2, 8.0)

    def halve(step: jax.Array, log_reach: jax.Array) -> jax.Array:
        values = jax.vmap(loglik)(jnp.exp(log_reach) * as_float([-1, -0.5, 0, 0.5, 1])[:, None] + zeros)
        roughness = jnp.abs(jnp.diff(values, 3, axis=0)).max(axis=0)
        smooth = (jnp.abs(values - values[2]).max(axis=0) < most_change) & (roughness < most_change / 100)
        side = jnp.where((smooth | ~jnp.isfinite(values[2])).all(), 1, -1)
        return log_reach + side * math.log(jnp.finfo(zeros.dtype).max) / 10 * 0.5**step

    return jnp.exp(jax.lax.fori_loop(0, 10, halve, as_float(0.0)))


class _Climb(NamedTuple):
    z: jax.Array
    value: jax.Array
    curvature: jax.Array
    step: jax.Array
    done: jax.Array
    steps: jax.Array


def _mode(integrand: Loglik, zeros: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Each peak and its width, by Newton steps that are halved where they do not rise."""
    ones = zeros + 1

    def with_slope(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(integrand, (z,), (ones,))

    def advance(state: _Climb) -> _Climb:
        trial = state.z + state.step
        (value, slope), (_, bend) = jax.jvp(with_slope, (trial,), (ones,))
        curvature, noise = jnp.maximum(-bend, _LEAST_CURVATURE), 64 * epsilon() * jnp.abs(value)
        rose = ~state.done & (value >= state.value - noise) & jnp.isfinite(value + slope + bend)
        step = jnp.where(rose, slope / curvature, state.step / 2)
        arrived = rose & (slope * step < epsilon() ** 0.75 + epsilon() ** 0.5 * noise)
        kept = (jnp.where(rose, new, old) for new, old in zip((trial, value, curvature), state, strict=False))
        return _Climb(*kept, step, state.done | arrived, state.steps + 1)  # type: ignore[call-arg]

    def going(state: _Climb) -> jax.Array:
        hopeless = (state.steps > 0) & ~jnp.isfinite(state.value)
        return ~(state.done | hopeless).all() & (state.steps < _MODE_STEPS)

    first = _Climb(zeros, zeros - jnp.inf, ones, zeros, zeros > 0, jnp.zeros((), int))
    found = jax.lax.while_loop(going, advance, first)
    return jnp.where(found.done, found.z, jnp.nan), 1 / jnp.sqrt(found.curvature)


@broadcasts
def _follow_mode(integrand: Loglik, mode: jax.Array, width: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The same peak and width, with derivatives in what `integrand` closes over.

    Two Newton steps from a peak give its first two derivatives, and a third visit gives the curvature there. They
    matter only as much as the error of the rule, so differences do, and no law needs a fourth derivative.
    """
    spacing = epsilon() ** 0.14 * width

    def refine(found: tuple[jax.Array, jax.Array], _: None) -> tuple[tuple[jax.Array, jax.Array], None]:
        below, value, above = jax.vmap(integrand)(found[0] + spacing * as_float([-1, 0, 1])[:, None])
        curvature = jnp.maximum((2 * value - below - above) / spacing**2, _LEAST_CURVATURE)
        return (found[0] + (above - below) / (2 * spacing * curvature), jax.lax.rsqrt(curvature)), None

    return jax.lax.scan(refine, (mode, width), length=3)[0]
