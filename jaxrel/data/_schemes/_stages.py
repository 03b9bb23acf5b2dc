"""Sums of independent exponential stages: the cumulative hazards at the ordered failures of most schemes."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import broadcasts, epsilon

_TERMS = 20
_DOUBLINGS = 32


@broadcasts
def stage_densities(rates: jax.Array, at: jax.Array, start: jax.Array) -> jax.Array:
    """The density of the end of each stage at each point of `at`, for each row of `start`: (points, starts, stages).

    A row of `start` gives the chance to begin in each stage. The familiar sum of exponentials with alternating signs
    cancels, and fails for equal rates. Here every term is non-negative: a series covers the fraction of a step of the
    quickest stage, and repeated squares cover the whole steps.
    """
    quickest = jax.lax.stop_gradient(rates.max())
    leaves = rates / quickest

    def advance(chances: jax.Array, fraction: jax.Array) -> jax.Array:
        def horner(total: jax.Array, order: jax.Array) -> tuple[jax.Array, None]:
            moved = jnp.roll(total * leaves, 1, axis=-1).at[..., 0].set(0.0)
            return chances + fraction / order * (total * (1 - leaves) + moved), None

        return jnp.exp(-fraction) * jax.lax.scan(horner, chances, jnp.arange(_TERMS, 0, -1.0))[0]

    def double(state: tuple[jax.Array, ...], _: None) -> tuple[tuple[jax.Array, ...], None]:
        chances, power, steps = state
        chances = jnp.where(steps % 2 == 1, jnp.matmul(chances, power, precision="highest"), chances)
        return (chances, jnp.matmul(power, power, precision="highest"), steps // 2), None

    reached = (at * quickest < 2.0**_DOUBLINGS)[:, None, None]
    length = jnp.where(reached, at[:, None, None] * quickest, 0.0)
    steps = jax.lax.stop_gradient(jnp.floor(length))
    chances = advance(jnp.broadcast_to(start, (len(at), *start.shape)), length - steps)
    first: tuple[jax.Array, ...] = (chances, advance(jnp.eye(len(rates)), jnp.ones(())), steps)
    return jnp.where(reached, jax.lax.scan(double, first, length=_DOUBLINGS)[0][0] * rates, 0.0)


@broadcasts
def stage_moments(rates: jax.Array, fn: Callable[[jax.Array], jax.Array]) -> tuple[jax.Array, jax.Array]:
    """The means and the covariance of `fn` at the ends of the stages: NaN if they are infinite or unresolved.

    An adaptive rule nested for each pair would be far too slow, so all pairs share one double-exponential trapezoid
    rule, and its every other node gives the error.
    """
    count = len(rates)
    quickest, reach = jax.lax.stop_gradient((rates.max(), 2 * jnp.sum(1 / rates) + 300 / rates.min()))
    s = jnp.linspace(-3.6, jnp.log(quickest * reach), 2 * (50 + 12 * math.isqrt(count)) + 1)
    nodes = jnp.exp(s - jnp.exp(-s)) / quickest
    weights = (s[1] - s[0]) * nodes * (1 + jnp.exp(-s))
    masses = stage_densities(rates, nodes, jnp.eye(count)) * weights[:, None, None]
    centre = fn(jnp.sum(1 / rates) / 2)
    single, double = fn(nodes) - centre, fn(nodes[:, None] + nodes) - centre

    def moments(stride: int) -> tuple[jax.Array, jax.Array]:
        mass, values = stride * masses[::stride], single[::stride, None]
        means = jnp.sum(mass[:, 0] * values, axis=0)
        weighted = mass[:, 0] * (values - means)
        # What is added after stage i is independent of where stage i ended.
        onward = jnp.pad(mass[:, 1:], ((0, 0), (0, 1), (0, 0)))
        upper = jnp.einsum("ai,ab,bij->ij", weighted, double[::stride, ::stride], onward, precision="highest")
        return means, upper + upper.T + jnp.diag(jnp.sum(weighted * (values - means), axis=0))

    (means, covariance), (_, rough) = moments(1), moments(2)
    deviation = jnp.sqrt(jnp.diagonal(covariance))
    # Halving the step of this rule squares its error.
    resolved = (jnp.abs(covariance - rough) <= epsilon() ** 0.25 * jnp.outer(deviation, deviation)).all()
    return jnp.where(resolved, means + centre, jnp.nan), jnp.where(resolved, covariance, jnp.nan)
