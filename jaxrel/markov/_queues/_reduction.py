"""The matrices G and R of a stable quasi-birth-death process. `local` always has a zero diagonal."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.markov._solvers._resolvent import resolvent
from jaxrel.numerics.internal import epsilon, matmul

# Each turn doubles the number of levels accounted for; a load within rounding of 1 needs about 58.
_MOST_DOUBLINGS = 64


def _doubled_sum(left: jax.Array, right: jax.Array, term: jax.Array) -> jax.Array:
    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        return (state[0] < _MOST_DOUBLINGS) & (state[1].max() * state[2].max() > 0)

    def double(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, left, right, total = state
        return count + 1, matmul(left, left), matmul(right, right), total + matmul(matmul(left, total), right)

    start: tuple[jax.Array, ...] = (jnp.array(0), left, right, term)
    count, _, _, total = lax.while_loop(unfinished, double, start)
    return total * jnp.where(count < _MOST_DOUBLINGS, 1.0, jnp.nan)


def geometric_sum(left: jax.Array, right: jax.Array, term: jax.Array) -> jax.Array:
    """The sum over k >= 0 of left^k term right^k for non-negative factors, differentiated as a linear solve."""
    return lax.custom_linear_solve(
        lambda total: total - matmul(matmul(left, total), right),
        term,
        lambda _, given: _doubled_sum(left, right, given),
        lambda _, given: _doubled_sum(left.T, right.T, given),
    )


@jax.custom_jvp
def first_descent(up: jax.Array, local: jax.Array, down: jax.Array) -> jax.Array:
    """G[i, j], the chance that from phase i the level below is first entered in phase j. NaN if not converged.

    This is logarithmic reduction: each turn watches the process on every second level of the turn before.
    """

    def unfinished(state: tuple[jax.Array, ...]) -> jax.Array:
        return (state[0] < _MOST_DOUBLINGS) & (state[3].max() > 0)

    def halve(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, rise, fall, climbed, descent = state
        rises, falls = matmul(rise, rise), matmul(fall, fall)
        visits = resolvent(matmul(rise, fall) + matmul(fall, rise), (rises + falls).sum(1))
        rise, fall = matmul(visits, rises), matmul(visits, falls)
        return count + 1, rise, fall, matmul(climbed, rise), descent + matmul(climbed, fall)

    # The chance of climbing further is squared at each turn, so running it down to 0 costs only about four more.
    stay = resolvent(local, (up + down).sum(1))
    rise, fall = matmul(stay, up), matmul(stay, down)
    start: tuple[jax.Array, ...] = (jnp.array(0), rise, fall, rise, fall)
    _, _, _, climbed, descent = lax.while_loop(unfinished, halve, start)
    return descent / descent.sum(1, keepdims=True) * jnp.where(climbed.max() < epsilon() ** 2, 1.0, jnp.nan)


def level_times(up: jax.Array, local: jax.Array, down: jax.Array, descent: jax.Array) -> jax.Array:
    """N, the mean time in each phase of a level before the level below is entered. R is up @ N."""
    return resolvent(local + matmul(up, descent), down.sum(1))


def _residual(descent: jax.Array, up: jax.Array, local: jax.Array, down: jax.Array) -> jax.Array:
    exits = (up + local + down).sum(1, keepdims=True)
    return down + matmul(local + matmul(up, descent), descent) - exits * descent


@first_descent.defjvp
def _first_descent_jvp(blocks: tuple[jax.Array, ...], changes: tuple[jax.Array, ...]) -> tuple[jax.Array, jax.Array]:
    up, local, down = blocks
    descent = first_descent(up, local, down)
    times = level_times(up, local, down, descent)
    # The residual stays 0, which gives dG = N d(residual) + N up dG G.
    _, pull = jax.jvp(partial(_residual, descent), blocks, changes)
    return descent, geometric_sum(matmul(times, up), descent, matmul(times, pull))
