"""Long-run laws and mean times, from series of non-negative terms whose remainder is bounded on both sides.

A stiff chain returns to the same few states a great many times before anything else happens, and plain iteration has
to follow every return. So one busy state of each closed class, and one among the other states, is taken as an anchor.
Only the excursions between visits to anchors are iterated, and the number of visits is a ratio of positive sums.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jax.typing import ArrayLike

from jaxrel.markov._sparse._graph import Graph, Table, closed_classes, negligible, take
from jaxrel.markov._sparse._stages import Stages, Sweep
from jaxrel.numerics.internal import PyTree, lazy_jit, ratio

# The share of a term that stays where it is. Without it the terms of a periodic chain would never settle in shape.
_LAZINESS = 0.125
_BLOCK = 16
_PILOT_SWEEPS = 128


def _series(sweep: Sweep, first: jax.Array, sweeps: int) -> jax.Array:
    """The sum of the terms that a non-negative linear sweep gives, or NaN if `sweeps` of them do not pin it down.

    The first is sweep(0, first), and each later one is the same linear function of the one before.

    If every entry of a block of terms is between a and b < 1 times that of the block before, so are all later ones
    (the bounds of Collatz and Wielandt), and the remainder lies between two geometric sums.
    """
    eps, floor = jnp.finfo(first.dtype).eps, negligible(first.dtype)
    scale = jnp.where(first.max() > 0, first.max(), 1)

    def step(_: int, carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        term, kept, block = carry
        term = sweep(term, kept)
        return term, _LAZINESS * term, block + term

    def advance(carry: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        count, kept, term, before, total, _, _ = carry
        term, kept, block = lax.fori_loop(0, _BLOCK, step, (term, kept, jnp.zeros_like(term)))
        matters = block > floor
        shrinkage = block / before
        most = jnp.max(shrinkage, where=matters, initial=0) * (1 + _BLOCK * eps)
        least = jnp.min(jnp.where(before > floor, shrinkage, most)) * (1 - _BLOCK * eps)
        lower, upper = least / (1 - least), most / (1 - most)
        total += block
        tight = (upper - lower) * block <= jnp.sqrt(eps) / 16 * (total + lower * block)
        return count + _BLOCK, kept, term, block, total, (lower + upper) / 2, (most < 1) & jnp.all(tight | ~matters)

    def unfinished(carry: tuple[jax.Array, ...]) -> jax.Array:
        count, kept, *_, converged = carry
        return ~converged & (count < sweeps) & jnp.isfinite(kept).all()

    zeros = jnp.zeros_like(first)
    start: PyTree = 0, first / scale, zeros, zeros, zeros, jnp.zeros((), first.dtype), jnp.all(first == 0)
    *_, block, total, remainder, converged = lax.while_loop(unfinished, advance, start)
    return jnp.where(converged, (total + remainder * block) * scale, jnp.nan)


def _times(
    graph: Graph, stages: Stages, rates: jax.Array, exits: jax.Array, free: jax.Array, entering: jax.Array, sweeps: int
) -> jax.Array:
    """The mean time in each free state until the free states are left: exits * x - inflow(x) = entering there."""
    inside = jnp.where(free[graph.sources] & free[graph.targets], rates, 0)
    exits = jnp.where(free, exits, 1)
    inflow = graph.into.product(inside)

    def solve(table: Table, _: object, right: jax.Array) -> jax.Array:
        pace = (1 - _LAZINESS) / exits
        total = partial(_series, stages.sweep(table, inside, pace, backwards=table is graph.out), sweeps=sweeps)
        right, pace = stages.arranged(right), stages.arranged(pace)
        # Derivatives bring right-hand sides of both signs.
        gains, losses = lax.map(total, jnp.maximum(jnp.stack([right, -right]), 0) * pace[None])
        return take(gains - losses, stages.places)

    return lax.custom_linear_solve(
        lambda time: exits * time - inflow(time),
        jnp.where(free, entering, 0),
        partial(solve, graph.into),
        partial(solve, graph.out),
    )


class _Layout(NamedTuple):
    reached: jax.Array
    closed: jax.Array
    rank: jax.Array  # higher for busier states
    destination: jax.Array  # the rank of the anchor of a closed class that the state leads to


def _visits(graph: Graph, rates: jax.Array, exits: jax.Array, start: jax.Array) -> jax.Array:
    """A rough measure of how often each state is entered."""
    rates, exits = lax.stop_gradient((rates, exits))
    jump = graph.into.product(rates / jnp.where(exits > 0, exits, 1)[graph.sources])
    return lax.fori_loop(0, _PILOT_SWEEPS, lambda _, mass: (mass + jump(mass)) / 2, start)


def _layout(graph: Graph, rates: jax.Array, exits: jax.Array, initial: jax.Array) -> _Layout:
    reached = graph.into.spread(jnp.where(initial > 0, 0, -1).astype(jnp.int32), rates > 0) >= 0
    order = jnp.argsort(jnp.where(reached, _visits(graph, rates, exits, reached.astype(rates.dtype)), -1))
    rank = jnp.zeros(len(order), jnp.int32).at[order].set(jnp.arange(len(order), dtype=jnp.int32))
    closed, destination = closed_classes(graph, rates > 0, rank)
    return _Layout(reached, closed, rank, destination)


def _passing_times(
    graph: Graph,
    stages: Stages,
    rates: jax.Array,
    initial: jax.Array,
    passing: jax.Array,
    rank: jax.Array,
    discount: ArrayLike,
    sweeps: int,
) -> jax.Array:
    """The mean discounted time in each of the `passing` states, which the chain is sure to leave for good."""
    inflow, outflow = graph.into.product(rates), graph.out.product(rates)
    exits, leaks = outflow(jnp.ones_like(initial)) + discount, outflow((~passing).astype(rates.dtype)) + discount
    anchor = (passing & (rank == jnp.max(rank, where=passing, initial=-1))).astype(rates.dtype)
    times = partial(_times, graph, stages, rates, exits, passing & (anchor == 0), sweeps=sweeps)
    approach, excursion = lax.map(times, jnp.stack([initial, inflow(anchor)]))
    excursion += anchor
    arrival = (anchor * (initial + inflow(approach))).sum()
    escape = jnp.where(passing.any(), (excursion * leaks).sum(), 1)
    return approach + ratio(arrival, jnp.where((arrival == 0) & (escape == 0), 1, escape)) * excursion


@partial(lazy_jit, static_argnames="sweeps")
def long_run(graph: Graph, stages: Stages, rates: jax.Array, initial: jax.Array, *, sweeps: int) -> jax.Array:
    """The limit of p(t)."""
    graph, stages = lax.optimization_barrier((graph, stages))
    inflow, exits = graph.into.product(rates), graph.out.product(rates)(jnp.ones_like(initial))
    _, closed, rank, destination = _layout(graph, rates, exits, initial)
    passing = _passing_times(graph, stages, rates, initial, ~closed, rank, 0.0, sweeps)
    anchors = (closed & (rank == destination)).astype(rates.dtype)
    cycle = anchors + _times(graph, stages, rates, exits, anchors == 0, inflow(anchors), sweeps)

    def class_total(values: jax.Array) -> jax.Array:
        return jnp.zeros_like(values).at[destination].add(values)[destination]

    law = class_total(jnp.where(closed, initial + inflow(passing), 0)) * ratio(cycle, class_total(cycle))
    return law * ratio(initial.sum(), law.sum())


@partial(lazy_jit, static_argnames="sweeps")
def stationary(graph: Graph, stages: Stages, rates: jax.Array, initial: jax.Array, *, sweeps: int) -> jax.Array:
    """`long_run` for a chain that is known to be one closed class, which saves the search for classes."""
    (graph, stages), ones = lax.optimization_barrier((graph, stages)), jnp.ones_like(initial)
    exits = graph.out.product(rates)(ones)
    anchor = (jnp.arange(len(ones)) == _visits(graph, rates, exits, ones).argmax()).astype(rates.dtype)
    cycle = anchor + _times(graph, stages, rates, exits, anchor == 0, graph.into.product(rates)(anchor), sweeps)
    return cycle * ratio(initial.sum(), cycle.sum())


@partial(lazy_jit, static_argnames="sweeps")
def occupation(
    graph: Graph,
    stages: Stages,
    rates: jax.Array,
    initial: jax.Array,
    discount: jax.Array,
    *,
    stop: jax.Array,
    sweeps: int,
) -> jax.Array:
    """The mean discounted time in each state before `stop`, out of which the rates must be 0."""
    graph, stages = lax.optimization_barrier((graph, stages))
    reached, closed, rank, _ = _layout(graph, rates, graph.out.product(rates)(jnp.ones_like(initial)), initial)
    endless = closed & ~stop & (discount == 0)
    times = _passing_times(graph, stages, rates, initial, ~stop & ~endless, rank, discount, sweeps)
    return jnp.where(endless & reached, jnp.inf, times)
