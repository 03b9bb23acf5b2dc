"""The log-probabilities of the intervals of a panel, by the quickest of three methods that keeps their digits.

Covariates give many chains, each with many lengths. With P = I + Q / c, exp(Q t) is the mean of P^k over a Poisson
number k of mean c t (Jensen, 1953). So the powers are found once for a chain, and an interval costs one short sum.
Where that series is too short, squaring takes over, and where floats are too small, `log_transitions`.
"""

import math
from collections.abc import Iterable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._data._log_laws import log_or_empty, log_sum, log_transitions
from jaxrel.markov._slopes import without_slope
from jaxrel.numerics.internal import anywhere, broadcasts, epsilon, log, matmul, transient

_TERMS = 48  # enough for a mean of about 12 jumps
_MOST_CHUNKS, _LEAST_IN_CHUNK = 96, 16
_MOST_UNROLLED = 8
# The series of a step omits 2**20 * 0.02**9 / 9! = 1e-15 in all, for up to 20,000 jumps in an interval.
_SQUARINGS, _DEGREE, _JUMPS_PER_STEP = 20, 8, 0.02


class Wanted(NamedTuple):
    """Entries of exp(Q t), or for an entry to a timed state, of its product with the rates.

    Each array but the last broadcasts to (interval, a, b).
    """

    pattern: jax.Array
    source: jax.Array
    target: jax.Array
    length: jax.Array  # a position in `lengths`
    possible: jax.Array  # False where the entry is known to be 0
    timed: jax.Array  # a mask of states, which are absorbing

    @classmethod
    def of(cls, cells: Iterable[jax.Array], timed: jax.Array) -> "Wanted":
        """One entry for each interval, from the first four fields as columns."""
        return cls._make([*(column[:, None, None] for column in cells), jnp.ones((1, 1, 1), bool), timed])

    @property
    def exact(self) -> jax.Array:
        return self.timed[self.target] & (self.source != self.target)


@broadcasts
def log_chances(rates: jax.Array, lengths: jax.Array, wanted: Wanted) -> jax.Array:
    """`rates` are (patterns, n, n), with a zero diagonal."""
    if len(rates) == 1:
        logs = _by_squaring(rates, lengths, wanted._replace(pattern=jnp.zeros_like(wanted.pattern)))
    elif wanted.source.shape[1] > 1 and 2 * len(rates) > wanted.length.size:  # whole matrices, and few to a chain
        logs = _by_squaring(rates, lengths, wanted)
    else:
        logs, short = by_series(rates, lengths, wanted)
        others = lax.cond(
            anywhere(short), _where_needed, lambda *_: jnp.zeros_like(logs), short, rates, lengths, wanted
        )
        logs = jnp.where(short, others, logs)
    return jnp.where(wanted.possible, logs, -jnp.inf)


def _least() -> float:
    """Far above underflow, because the steps of a solver and its derivatives need room below."""
    return float(jnp.finfo(jnp.result_type(float)).tiny) ** 0.4


@broadcasts
def by_series(rates: jax.Array, lengths: jax.Array, wanted: Wanted) -> tuple[jax.Array, jax.Array]:
    """The logarithms, and a mask of those that this method cannot give."""
    (patterns, size, _), (pattern, source, target, length, possible, timed) = rates.shape, wanted
    exits = rates.sum(2)
    fastest = lax.stop_gradient(exits.max(1))
    fastest = jnp.where(fastest == 0, 1, fastest)
    # A walk is a row of the powers of one chain: all of them, or if that is less work, those that are asked for.
    walks, walk = jnp.arange(patterns * size), pattern * size + source
    if walk.size < len(walks):
        walks, walk = walk.ravel(), jnp.arange(walk.size).reshape(walk.shape)
    moves = (rates / fastest[:, None, None])[walks // size].transpose(1, 2, 0)
    stays = ((fastest[:, None] - exits) / fastest[:, None])[walks // size].T
    entering = timed[:, None] & (np.arange(size)[:, None] != (walks % size)[None])

    def jump(law: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        flow = _product(law, moves)
        return law * stays + flow, jnp.where(entering, flow, law)

    _, powers = lax.scan(jump, jnp.eye(size, dtype=rates.dtype)[:, walks % size], length=_TERMS)
    jumps = (fastest[pattern] * lengths[length])[..., None]
    factorials = np.array([math.lgamma(k + 1) for k in range(_TERMS + 1)], rates.dtype)
    weights = jnp.exp(jnp.arange(_TERMS + 1.0) * jnp.log(jnp.where(jumps == 0, 1, jumps)) - jumps - factorials)
    # The barrier keeps the compiler from working out the weights anew for every derivative.
    weights = lax.optimization_barrier(jnp.where(jumps == 0, np.arange(_TERMS + 1) == 0, weights))
    table = powers.reshape(_TERMS, -1).T
    chances = (weights[..., :-1] * table[target * len(walks) + walk]).sum(-1)
    # Up to a mean of half their number, the terms left out sum to under twice the first of them.
    enough = (jumps[..., 0] < _TERMS / 2) & (weights[..., -1] <= epsilon() ** 0.8 * chances) & (chances >= _least())
    logs = log(jnp.where(enough, chances, 1)) + jnp.where(wanted.exact, jnp.log(fastest[pattern]), 0)
    return logs, possible & ~enough


def _where_needed(needed: jax.Array, rates: jax.Array, lengths: jax.Array, wanted: Wanted) -> jax.Array:
    """`_by_squaring` in chunks, of which only those with a needed entry are worked out."""
    count, chosen = len(needed), needed.any((1, 2))
    width = min(count, max(-(-count // _MOST_CHUNKS), _LEAST_IN_CHUNK))
    rank = jnp.where(chosen, jnp.cumsum(chosen), chosen.sum() + jnp.cumsum(~chosen)) - 1
    order = jnp.zeros(count + -count % width, int).at[rank].set(jnp.arange(count))

    def part(rows: jax.Array) -> jax.Array:
        own = (column if len(column) == 1 else column[rows] for column in wanted[:-1])
        return _by_squaring(rates, lengths, Wanted._make([*own, wanted.timed]))

    @partial(jax.checkpoint, prevent_cse=False)  # or reverse mode would keep a tape for the chunks that are skipped
    def chunk(rows: jax.Array) -> jax.Array:
        return lax.cond(anywhere(chosen[rows]), part, lambda _: jnp.zeros((width, *needed.shape[1:])), rows)

    return lax.map(chunk, order.reshape(-1, width)).reshape(-1, *needed.shape[1:])[rank]


def _intervals(wanted: Wanted) -> tuple[jax.Array, jax.Array, np.ndarray]:
    """The pattern and the length of each interval, and its number."""
    return wanted.pattern.ravel(), wanted.length.ravel(), np.arange(wanted.length.size).reshape(wanted.length.shape)


def _endings(rates: jax.Array, wanted: Wanted) -> jax.Array:
    """For each state just before an interval ends, on the last axis, the chance or the rate of what was seen."""
    stays = jnp.eye(rates.shape[-1], dtype=rates.dtype)[wanted.target]
    return jnp.where(wanted.exact[..., None], rates.swapaxes(1, 2)[wanted.pattern, wanted.target], stays)


def _exponentials(rates: jax.Array) -> tuple[jax.Array, jax.Array]:
    """exp(Q) for each of many matrices of rates, and a mask of those that are too fast for it.

    The method is that of `transient`, but with a fixed number of squarings, which compiles several times as fast.
    """
    size, exits = rates.shape[-1], rates.sum(2)
    fastest = lax.stop_gradient(exits.max(1))
    too_fast, eye = fastest + size > _JUMPS_PER_STEP * 2**_SQUARINGS, jnp.eye(size, dtype=rates.dtype)[:, :, None]
    step = (rates.transpose(1, 2, 0) + eye * (fastest - exits.T)) * jnp.where(too_fast, 0, 2.0**-_SQUARINGS)

    def square(matrix: jax.Array, _: None) -> tuple[jax.Array, None]:
        matrix = _product(matrix, matrix)
        return matrix / matrix.sum(1, keepdims=True), None

    degrees = jnp.arange(_DEGREE, 0, -1, dtype=rates.dtype)
    series, _ = lax.scan(lambda sums, degree: (eye + _product(sums, step) / degree, None), eye + 0 * step, degrees)
    return lax.scan(square, series, length=_SQUARINGS)[0].transpose(2, 0, 1), too_fast


def _product(left: jax.Array, right: jax.Array) -> jax.Array:
    """Of vectors or matrices with matrices, for each position on the last axis. Small ones are quicker as sums."""
    if len(right) > _MOST_UNROLLED:
        return jnp.einsum("...jc,jkc->...kc", left, right, precision="highest")
    return sum((left[..., j, None, :] * right[j] for j in range(1, len(right))), left[..., :1, :] * right[0])


@broadcasts
def _by_squaring(rates: jax.Array, lengths: jax.Array, wanted: Wanted) -> jax.Array:
    (pattern, length, number), starts = _intervals(wanted), jnp.eye(rates.shape[-1], dtype=rates.dtype)
    if len(rates) == 1:
        laws = jax.vmap(lambda start: transient(rates[0], start, lengths))(starts)[wanted.source, wanted.length]
    else:
        matrices, too_fast = _exponentials(rates[pattern] * lengths[length][:, None, None])
        laws = jnp.where(too_fast[number, None], 0, matrices[number, wanted.source])
    chances = (laws * _endings(rates, wanted)).sum(-1)
    small = chances < _least()
    lost = small & wanted.possible
    logs = lax.cond(anywhere(lost), _in_logs, lambda *_: jnp.zeros_like(chances), rates, lengths, wanted)
    return jnp.where(lost, logs, log(jnp.where(small, 1, chances)))


@broadcasts
def _in_logs(rates: jax.Array, lengths: jax.Array, wanted: Wanted) -> jax.Array:
    pattern, length, number = _intervals(wanted)
    if len(rates) == 1:
        every = jnp.broadcast_to(rates, (len(lengths), *rates.shape[1:]))
        laws = log_transitions(every, lengths)[wanted.length, wanted.source]
    else:
        laws = log_transitions(rates[pattern], lengths[length])[number, wanted.source]
    return log_sum(laws + log_or_empty(_endings(rates, wanted)), -1) + without_slope(rates, rates == 0).sum()


def reachable(adjacent: jax.Array | np.ndarray) -> jax.Array | np.ndarray:
    """Whether each state leads to each, in any number of transitions or none."""
    product = np.matmul if isinstance(adjacent, np.ndarray) else matmul
    reach = adjacent | np.eye(len(adjacent), dtype=bool)
    for _ in range(max(len(adjacent) - 2, 0).bit_length()):
        reach = product(reach * 1.0, reach * 1.0) > 0
    return reach
