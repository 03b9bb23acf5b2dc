"""The law of a chain at given times, p(t) = p(0) exp(Q t), from sums and products of non-negative numbers.

With c at least the fastest exit rate, exp(Q h) is proportional to the series of the non-negative matrix (Q + c I) h.
Nothing cancels, so every entry has a small relative error. Longer times come from squaring, and rescaling the rows
at each squaring stops rounding errors from compounding.

`rates` is always the (n, n) matrix of transition rates with a zero diagonal, and `initial` has shape (n,).
"""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_derivatives import SymbolicZero

from jaxrel.numerics._calculus._linalg import matmul
from jaxrel.numerics._execution._loop import repeat
from jaxrel.numerics._host._lazy import lazy_jit
from jaxrel.numerics._types import PyTree

# The series stops at degree 16. With this many jumps to a step on average it omits 0.75**16 / 17! = 3e-17.
_JUMPS_PER_STEP = 0.75
# The chance of more jumps than this, where at most one is expected, is below the smallest float.
_MOST_JUMPS = 180


def row_totals(rows: jax.Array) -> jax.Array:
    """Sums over the last axis, which broadcast against `rows`. A CPU reduces pairs far more slowly than it adds."""
    return rows + rows[..., ::-1] if rows.shape[-1] == 2 else rows.sum(-1, keepdims=True)


@lazy_jit
def balance(law: jax.Array) -> jax.Array:
    """Rewrite a dominant probability on the last axis as one minus the others.

    Its value moves by rounding alone, but its derivative becomes a sum of small accurate terms in place of a
    difference of large ones: the slope of an availability of 1 - 1e-20 is otherwise noise.
    """
    dominant = law > 0.75
    return jnp.where(dominant, 1 - row_totals(jnp.where(dominant, 0, law)), law)


def transient(
    rates: jax.Array, initial: jax.Array, times: jax.Array | np.ndarray, groups: jax.Array | np.ndarray | None = None
) -> jax.Array:
    """State probabilities of shape (*times.shape, n). Times given as a NumPy array are searched for even spacing.

    `groups` is an (n, k) mask that puts each state in one of k groups, whose probabilities are then returned.
    """
    flat = times.ravel()
    columns = None if groups is None else jnp.asarray(groups, rates.dtype)
    if flat.size <= 1:
        laws = summed_by_group(_each_time(rates, initial, jnp.asarray(flat, rates.dtype)), columns)
    elif isinstance(flat, np.ndarray) and (spacing := _even_spacing(flat, rates.dtype)):
        if flat[0] > 0:
            initial = summed_by_group(_each_time(rates, initial, jnp.asarray(flat[:1], rates.dtype)), None)[0]
        laws = _even_times(rates, initial, spacing, flat.size, columns)
    else:
        laws = summed_by_group(_any_times(rates, initial, jnp.asarray(flat, rates.dtype)), columns)
    return laws.reshape(*times.shape, laws.shape[-1])


def accumulated(rates: jax.Array, initial: jax.Array, weights: jax.Array, times: jax.Array | np.ndarray) -> jax.Array:
    """The integral of p(u) @ weights over (0, t), of shape (*times.shape, k), for non-negative (n, k) weights.

    Each column drains into a new absorbing state, so slowly that the chain changes by less than rounding. What has
    collected there by t is proportional to the integral.
    """
    size, columns = weights.shape
    most = lax.stop_gradient(weights.max() * jnp.max(jnp.where(jnp.isfinite(times), times, 0), initial=0))
    drain = jnp.finfo(rates.dtype).eps / 8 / jnp.where(most > 0, most, 1)
    drained = jnp.pad(jnp.hstack([rates, drain * weights]), ((0, columns), (0, 0)))
    return transient(drained, jnp.pad(initial, (0, columns)), times)[..., size:] / drain


def _even_spacing(times: np.ndarray, dtype: np.dtype) -> float | None:
    spacing = (times[-1] - times[0]) / (times.size - 1)
    grid = times[0] + spacing * np.arange(times.size)
    even = spacing > 0 and np.all(np.abs(times - grid) <= 4 * np.finfo(dtype).eps * times)
    return float(spacing) if even else None


def _lift(dtype: np.dtype) -> float:
    """What the rows of a step matrix sum to: above 1, or the rare events of one short step would underflow."""
    return 2.0 ** (3 * jnp.finfo(dtype).nmant // 4)


def _rescale(rows: jax.Array, total: float) -> jax.Array:
    return rows * (total / row_totals(rows))


@lazy_jit
def summed_by_group(laws: jax.Array, groups: jax.Array | None) -> jax.Array:
    """Probabilities from lifted laws."""
    return balance(_rescale(laws if groups is None else matmul(laws, groups), 1.0))


def _square(matrix: jax.Array) -> jax.Array:
    return _rescale(matmul(matrix, matrix), _lift(matrix.dtype))


def _squared(matrix: jax.Array, count: int) -> jax.Array:
    return lax.fori_loop(0, count, lambda _, matrix: _square(matrix), matrix)


def _doublings(factor: jax.Array) -> jax.Array:
    """The least k >= 0 with 2**k > factor. A factor that is not finite, which ends in NaN, gets 0."""
    return jnp.where(jnp.isfinite(factor), jnp.maximum(jnp.frexp(factor)[1], 0), 0)


def _shift(rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Q + c I and c, the fastest exit rate. No result depends on c, so it is held constant."""
    exits = rates.sum(1)
    fastest = lax.stop_gradient(exits.max())
    return rates + jnp.diag(fastest - exits), fastest


def _exponential(rates: jax.Array) -> jax.Array:
    """exp(Q), lifted."""
    size, lift = len(rates), _lift(rates.dtype)
    shifted, fastest = _shift(rates)
    # A far state is reached by paths with more jumps than the average; they too must be spread thinly over the steps.
    jumps = fastest + jnp.minimum(size + 2, 250 + 8 * fastest)
    squarings = _doublings(jumps / _JUMPS_PER_STEP)
    first = shifted * jnp.ldexp(jnp.asarray(lift, rates.dtype), -squarings)
    second = matmul(first, first) / lift
    third, fourth = matmul(second, first) / lift, matmul(second, second) / lift
    powers = (lift * jnp.eye(size, dtype=rates.dtype), first, second, third)
    # Horner's rule in the fourth power takes six products for sixteen terms.
    series = fourth * (1 / math.factorial(16))
    for degree in (12, 8, 4, 0):
        series += sum(power * (1 / math.factorial(degree + k)) for k, power in enumerate(powers))
        if degree:
            series = matmul(series, fourth) / lift
    # The squarings that any rates call for need no masks, and reverse mode need not recompute them.
    certain = math.frexp(min(size + 2, 250) / _JUMPS_PER_STEP)[1]
    return _squared(repeat(_square, squarings - certain, _rescale(series, lift)), certain)


@lazy_jit
def _each_time(rates: jax.Array, initial: jax.Array, times: jax.Array) -> jax.Array:
    """The lifted laws, by one matrix exponential for each time."""
    return jax.vmap(lambda t: matmul(initial, _exponential(rates * t)))(times)


@partial(lazy_jit, static_argnames="count")
def _even_times(
    rates: jax.Array, initial: jax.Array, spacing: float, count: int, groups: jax.Array | None
) -> jax.Array:
    """The probabilities at 0, spacing, 2 spacing, ..., by repeating one step."""
    lift = _lift(rates.dtype)

    def walk(step: jax.Array, start: jax.Array, length: int) -> jax.Array:
        return lax.scan(lambda rows, _: (matmul(rows, step) / lift, rows), start, length=length)[1]

    # Long strides forward from the start meet short steps taken backward from the groups, so that the products number
    # about the square root of the count.
    step = _exponential(rates * spacing)
    doublings = count.bit_length() // 2
    strides = -(-count // 2**doublings)
    if groups is None:
        laws = walk(_squared(step, doublings), initial * lift, strides)
        return summed_by_group(walk(step, laws, 2**doublings).swapaxes(0, 1).reshape(-1, len(rates))[:count], None)
    ahead = groups * lift
    for _ in range(doublings):
        ahead, step = jnp.hstack([ahead, matmul(step, ahead) / lift]), _square(step)
    return summed_by_group(
        matmul(walk(step, initial * lift, strides), ahead).reshape(-1, groups.shape[1])[:count], None
    )


def _powers(bases: jax.Array, count: int) -> jax.Array:
    """Rows of 1, base, base**2, ...: products of repeated squares, which need no loop and have derivatives at 0."""
    powers, square = jnp.ones((len(bases), count), bases.dtype), bases[:, None]
    for bit in range((count - 1).bit_length()):
        powers, square = jnp.where(np.arange(count) >> bit & 1, powers * square, powers), square * square
    return powers


def _within_step(rates: jax.Array, initial: jax.Array, fractions: jax.Array) -> jax.Array:
    """The lifted laws at times up to 1, for exit rates up to 1, from one series long enough to reach every state."""
    shifted, _ = _shift(rates)
    lift = _lift(rates.dtype)
    degrees = jnp.arange(1, min(len(rates), _MOST_JUMPS) + 22, dtype=rates.dtype)
    _, terms = lax.scan(lambda term, degree: (matmul(term, shifted) / degree, term), initial * lift, degrees)
    return _rescale(matmul(_powers(fractions, len(degrees)), terms), lift)


def _climb(state: tuple[jax.Array, jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Apply the matrix to the laws whose number of steps left is odd, then double the step."""
    matrix, laws, steps = state
    halves = jnp.floor(steps / 2)
    laws = jnp.where((steps > 2 * halves)[:, None], matmul(laws, matrix) / _lift(matrix.dtype), laws)
    return _square(matrix), laws, halves


def ladder(rates: jax.Array, initial: jax.Array, times: jax.Array) -> jax.Array:
    """The lifted laws, from one ladder of squarings: a time takes the rungs named by the bits of its step count."""
    fastest = lax.stop_gradient(rates.sum(1).max())
    # A power of two, so that times split exactly into whole steps and a fraction.
    step = jnp.ldexp(jnp.ones_like(fastest), -jnp.frexp(fastest)[1])
    steps = jnp.floor(times / step)
    laws = _within_step(rates * step, initial, times / step - steps)
    rungs = _doublings(steps).max()
    _, laws, _ = repeat(_climb, rungs, (_exponential(rates * step), laws, steps))
    return laws


_shared_ladder = jax.custom_jvp(ladder)


@partial(_shared_ladder.defjvp, symbolic_zeros=True)
def _ladder_jvp(primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
    filled = tuple(jnp.zeros(t.shape, t.dtype) if isinstance(t, SymbolicZero) else t for t in tangents)
    if isinstance(tangents[2], SymbolicZero):
        return jax.jvp(partial(ladder, times=primals[2]), primals[:2], filled[:2])
    # On the ladder a slope in time would come from the fraction of one step alone, which cancels on a stiff chain.
    # The value still comes from the ladder: nested vmaps must find its axes where the plain call has them.
    return _shared_ladder(*primals), jax.jvp(_each_time, primals, filled)[1]


_any_times = lazy_jit(_shared_ladder)
