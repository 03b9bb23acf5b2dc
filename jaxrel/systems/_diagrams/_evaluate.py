"""A decision diagram as JAX arithmetic: one scan over its layers, with sums and products only.

Arrays have the component axis last. The program's length does not depend on the diagram, whose tables are data.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxrel.distributions.internal import log_share, log_total, settled
from jaxrel.numerics.internal import PyTree, broadcasts, epsilon, lazy_jit
from jaxrel.systems._diagrams._diagram import FAILS, ROOT, WORKS, Diagram, Layer

Pair = tuple[jax.Array, jax.Array]
_CELLS_AT_ONCE = 2**22


class Arithmetic(NamedTuple):
    zero: float
    one: float
    times: Callable[[jax.Array, jax.Array], jax.Array]
    plus: Callable[[jax.Array, jax.Array], jax.Array]
    total: Callable[[jax.Array], jax.Array]
    collect: Callable[[jax.Array, jax.Array, int], jax.Array]


def _shifted(terms: jax.Array, shift: jax.Array) -> jax.Array:
    empty = jnp.isneginf(terms)
    return jnp.where(empty, 0.0, jnp.exp(jnp.where(empty, 0.0, terms - shift)))


def _finite(largest: jax.Array) -> jax.Array:
    return jnp.where(jnp.isfinite(largest), largest, 0.0)


def log_sum(terms: jax.Array, axis: int = 0) -> jax.Array:
    """log sum exp, with finite derivatives even where every term is -inf."""
    shift = _finite(jax.lax.stop_gradient(terms).max(axis=axis))
    return shift + log_share(_shifted(terms, jnp.expand_dims(shift, axis)).sum(axis=axis))


def _log_collect(terms: jax.Array, targets: jax.Array, size: int) -> jax.Array:
    shift = _finite(jax.ops.segment_max(jax.lax.stop_gradient(terms), targets, size))
    return shift + log_share(jax.ops.segment_sum(_shifted(terms, shift[targets]), targets, size))


PLAIN = Arithmetic(0.0, 1.0, jnp.multiply, jnp.add, lambda terms: terms.sum(axis=0), jax.ops.segment_sum)
LOGS = Arithmetic(-math.inf, 0.0, jnp.add, lambda *terms: log_total(terms), log_sum, _log_collect)


def _by_level(diagram: Diagram, values: jax.Array) -> jax.Array:
    """Shaped (levels, points)."""
    return values.reshape(-1, values.shape[-1]).T[np.array(diagram.order, np.int32)]


@broadcasts
def _mix(rules: Arithmetic, below: jax.Array, layer: Pair | Layer, up: jax.Array, down: jax.Array) -> jax.Array:
    low, high = layer
    mixed = rules.plus(rules.times(down, below[low]), rules.times(up, below[high]))
    return jnp.where((low == high).reshape(-1, *[1] * (below.ndim - 1)), below[low], mixed)


def _only(rules: Arithmetic, node: int, tables: Layer, like: jax.Array) -> jax.Array:
    """A layer that is one at a node and zero elsewhere."""
    return jnp.full((tables[0].shape[1], like.shape[1]), rules.zero, like.dtype).at[node].set(rules.one)


@functools.partial(lazy_jit, static_argnums=(0, 1))
def _outcomes(diagram: Diagram, rules: Arithmetic, up: jax.Array, down: jax.Array) -> Pair:
    ups, downs = _by_level(diagram, up), _by_level(diagram, down)
    last = jnp.stack([_only(rules, node, diagram.tables, ups) for node in (WORKS, FAILS)], axis=1)
    first, _ = jax.lax.scan(
        lambda below, level: (_mix(rules, below, *level), None), last, (diagram.tables, ups, downs), reverse=True
    )
    return first[ROOT, 0].reshape(up.shape[:-1]), first[ROOT, 1].reshape(up.shape[:-1])


@functools.partial(lazy_jit, static_argnums=(0, 1))
@broadcasts
def birnbaum(diagram: Diagram, rules: Arithmetic, now: Pair, before: Pair | None = None) -> jax.Array:
    """The probability that each component is critical, from (up, down): the reverse sweep of the derivative.

    With `before`, the components of later levels have those probabilities. The sum of the results times the changes
    from `before` to `now` is then exactly the change in the system's reliability.
    """
    differences, deciding = diagram.differences
    width = deciding.shape[1]

    def rise(below: jax.Array, level: PyTree) -> Pair:
        return _mix(rules, below, *level[1:]), below[level[0]]

    def descend(reach: jax.Array, level: PyTree) -> Pair:
        decides, (low, high), up, down = level
        passes = (low == high)[:, None]
        flows = (
            jnp.where(passes, reach, rules.times(reach, down)),
            jnp.where(passes, rules.zero, rules.times(reach, up)),
        )
        onward = rules.collect(jnp.concatenate(flows), jnp.concatenate([low, high]), width)
        return onward, rules.total(rules.times(reach, decides))

    def sweep(levels: list[jax.Array]) -> jax.Array:
        last, first = _only(rules, WORKS, differences, levels[0]), _only(rules, ROOT, diagram.tables, levels[0])
        _, decides = jax.lax.scan(rise, last, (deciding, differences, *levels[-2:]), reverse=True)
        return jax.lax.scan(descend, first, (decides, diagram.tables, *levels[:2]))[1]

    levels = [_by_level(diagram, values) for values in (*now, *(before or ()))]
    found = _in_chunks(sweep, levels, max(1, _CELLS_AT_ONCE // deciding.size))
    return found[np.argsort(diagram.order).astype(np.int32)].T.reshape(now[0].shape)


def _in_chunks(sweep: Callable[[list[jax.Array]], jax.Array], levels: list[jax.Array], most: int) -> jax.Array:
    """A sweep holds a value for every node and point, so many points go through it in turns."""
    count, points = levels[0].shape
    if points <= most:
        return sweep(levels)
    turns = -(-points // most)
    padded = (jnp.pad(values, ((0, 0), (0, -points % turns)), mode="edge") for values in levels)
    found = jax.lax.map(sweep, [values.reshape(count, turns, -1).swapaxes(0, 1) for values in padded])
    return found.swapaxes(0, 1).reshape(count, -1)[:, :points]


def _moving(primals: Pair, tangents: PyTree) -> Pair:
    """The smaller of each component's two probabilities, or the only one that moves, and its change towards working."""
    (up, down), (rise, fall) = primals, tangents
    if isinstance(fall, SymbolicZero):
        return up, rise
    if isinstance(rise, SymbolicZero):
        return down, -fall
    return jnp.where(up < down, up, down), jnp.where(up < down, rise, -fall)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def probabilities(diagram: Diagram, up: jax.Array, down: jax.Array) -> Pair:
    """P(works) and P(fails)."""
    return _outcomes(diagram, PLAIN, up, down)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_probabilities(diagram: Diagram, log_up: jax.Array, log_down: jax.Array) -> Pair:
    """log P(works) and log P(fails)."""
    return settled(*_outcomes(diagram, LOGS, log_up, log_down))


# Differentiating the scan itself would subtract the two branches of each node, and lose a small importance.
@functools.partial(probabilities.defjvp, symbolic_zeros=True)
def _probabilities_jvp(diagram: Diagram, primals: Pair, tangents: PyTree) -> tuple[Pair, Pair]:
    change = jnp.sum(birnbaum(diagram, PLAIN, primals) * _moving(primals, tangents)[1], axis=-1)
    return probabilities(diagram, *primals), (change, -change)


@functools.partial(log_probabilities.defjvp, symbolic_zeros=True)
def _log_probabilities_jvp(diagram: Diagram, primals: Pair, tangents: PyTree) -> tuple[Pair, Pair]:
    log_works, log_fails = log_probabilities(diagram, *primals)
    moving, change = _moving(primals, tangents)
    stake = birnbaum(diagram, LOGS, primals) + moving
    change = jnp.where(jnp.isneginf(stake), 0.0, change)
    deep = [(whole < -(epsilon() ** -0.25)) & (whole > -jnp.inf) for whole in (log_works, log_fails)]
    rise, fall = (
        jnp.sum(_shifted(jnp.where(far[..., None], -jnp.inf, stake), whole[..., None]) * change, axis=-1)
        for whole, far in zip((log_works, log_fails), deep, strict=True)
    )
    # Far out, the exponent of each stake is a difference of huge logarithms. The scan's own weights still add to 1.
    changes = tuple(
        jnp.zeros_like(each) if isinstance(step, SymbolicZero) else step
        for each, step in zip(primals, tangents, strict=True)
    )
    by_scan = jax.jvp(functools.partial(_outcomes, diagram, LOGS), primals, changes)[1]
    return (log_works, log_fails), (jnp.where(deep[0], by_scan[0], rise), jnp.where(deep[1], by_scan[1], -fall))


@functools.partial(lazy_jit, static_argnums=0)
@broadcasts
def lifetime(diagram: Diagram, times: jax.Array) -> jax.Array:
    """When the system fails, from when its components do."""

    def rise(below: jax.Array, level: PyTree) -> tuple[jax.Array, None]:
        (low, high), time = level
        with_it = jnp.where(time < below[high], time, below[high])
        return jnp.where(with_it > below[low], with_it, below[low]), None

    levels = _by_level(diagram, times)
    last = jnp.full((diagram.tables[0].shape[1], levels.shape[1]), -jnp.inf, times.dtype).at[WORKS].set(jnp.inf)
    first, _ = jax.lax.scan(rise, last, (diagram.tables, levels), reverse=True)
    return jnp.where(jnp.isnan(times).any(axis=-1), jnp.nan, first[ROOT].reshape(times.shape[:-1]))
