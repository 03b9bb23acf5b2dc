"""The elimination of Grassmann, Taksar and Heyman, on the front alone and in numbers of unlimited range.

A removed state's traffic is rerouted to where it would have gone next, with no subtraction. A state with no way out
when its turn comes stands for a closed class, so the classes follow from the values of the rates.

The matrix of the front has a row and a column for each slot, and for one state, the anchor, that goes last. One more
row holds the initial mass. Two more columns hold the rate of leaving for good, and the time that passes for each unit
of time in the state itself, counting its excursions to states that have gone.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.markov._banded._order import Order
from jaxrel.markov._banded._scaled import Scaled
from jaxrel.markov._inputs import nan_unless
from jaxrel.numerics.internal import ratio

_START, _LEAK, _TIME = -1, -2, -1


class _Numbers(NamedTuple):
    rates: jax.Array
    initial: jax.Array
    leaks: jax.Array  # the rate at which each state is left for good, beside its moves


class _Removal(NamedTuple):
    """The record of one state's turn."""

    slot: jax.Array
    into: Scaled  # the rates from the states that remain, and the initial mass that had reached it
    divisor: Scaled  # its exit rate or, if it is closed, the time in its class for each unit of time in it
    closed: jax.Array


def _remove(front: Scaled, state: tuple[jax.Array, Scaled, Scaled]) -> tuple[Scaled, _Removal]:
    """One turn, given the state's slot and its own moves to and from the states that remain."""
    slot, row, column = state
    columns = jnp.arange(len(row.value))
    others, leak, time = columns != slot, columns == columns[_LEAK], columns == columns[_TIME]
    out, into = front.pick(slot).plus(row).where(others), front.pick(..., slot).plus(column).where(others[:-1])
    exit_rate = out.where(~time).total()
    closed = exit_rate.value == 0
    divisor = out.pick(slice(_TIME, None)).where(closed, exit_rate)
    # What enters a closed class has left the other states for good.
    jump = divisor.where(leak).where(closed, out).over(divisor)
    front = front.where(others[:-1, None] & others[None]).plus(into.pick(..., None).times(jump.pick(None)))
    return front, _Removal(slot, into, divisor, closed)


def _restore(times: Scaled, removal: _Removal) -> tuple[Scaled, Scaled]:
    """Put a state back. The two rows of `times` are the mean time before a closed class, and the long-run law."""
    inflow = times.times(removal.into.pick(None)).total()
    caught = inflow.pick(slice(None, None, -1)).where(jnp.arange(2)[:, None] == 1)
    own = caught.where(removal.closed[None], inflow).over(removal.divisor.pick(None))
    return own.where(jnp.arange(times.value.shape[1])[None] == removal.slot, times), own.pick(..., 0)


def _eliminate(
    width: int, order: Order, numbers: _Numbers, guides: _Numbers, anchor: jax.Array | int
) -> tuple[jax.Array, _Removal]:
    """The turn of each state, and the record of every turn. States that are never removed have an empty one."""
    size, dtype = len(order.turn), numbers.rates.dtype
    # Reverse mode stores the front once a stretch, and recomputes the rest.
    stretch = math.isqrt(size + 1) + 1
    count, stopped = stretch * -(-(size + 2) // stretch), order.turn < 0
    is_anchor = (jnp.arange(size) == anchor) & ~stopped
    turn = jnp.where(stopped, count - 1, jnp.where(is_anchor, count - 2, order.turn))
    slot = jnp.where(stopped, width + 1, jnp.where(is_anchor, width, order.slot))
    leaving, entering = turn[order.sources], turn[order.targets]

    def own_moves(numbers: _Numbers) -> tuple[jax.Array, jax.Array]:
        """Each move belongs to whichever of its ends goes first."""
        rates = numbers.rates[order.moves]
        rows = jnp.zeros((count, width + 3), dtype).at[:, _TIME].set(1)
        rows = rows.at[leaving, slot[order.targets]].add(jnp.where(leaving < entering, rates, 0))
        columns = jnp.zeros((count, width + 2), dtype)
        columns = columns.at[entering, slot[order.sources]].add(jnp.where(leaving < entering, 0, rates))
        leaks, initial = (jnp.where(stopped, 0, field) for field in (numbers.leaks, numbers.initial))
        return rows.at[turn, _LEAK].add(leaks), columns.at[turn, _START].add(initial)

    @partial(jax.checkpoint, prevent_cse=False)
    def remove_stretch(front: Scaled, states: tuple[Any, ...]) -> tuple[Scaled, _Removal]:
        slots, own, guiding = states
        return lax.scan(_remove, front, (slots, Scaled.of(own[0], guiding[0]), Scaled.of(own[1], guiding[1])))

    # The turn that the anchor gave up, and those that fill the last stretch, remove a slot that holds nothing.
    slots = jnp.zeros(count, slot.dtype).at[order.turn].set(jnp.maximum(order.slot, 0)).at[-2].set(width)
    states = slots, own_moves(numbers), own_moves(guides)
    nothing = jnp.zeros((width + 2, width + 3), dtype)
    in_stretches = jax.tree.map(lambda field: field.reshape(-1, stretch, *field.shape[1:]), states)
    _, removals = lax.scan(remove_stretch, Scaled.of(nothing, nothing), in_stretches)
    return turn, jax.tree.map(lambda field: field.reshape(count, *field.shape[2:]), removals)


def _solution(
    width: int, in_the_end: bool, order: Order, numbers: _Numbers, guides: _Numbers, anchor: jax.Array | int
) -> jax.Array:
    turn, removals = _eliminate(width, order, numbers, guides, anchor)
    start = jnp.zeros((2, width + 2), numbers.rates.dtype).at[0, _START].set(1)
    _, found = lax.scan(jax.checkpoint(_restore, prevent_cse=False), Scaled.of(start, start), removals, reverse=True)
    times, law = (found.pick(turn, row).where(order.turn >= 0) for row in range(2))
    if in_the_end:
        return law.floats() * ratio(numbers.initial.sum(), law.floats().sum())
    return jnp.where(law.value > 0, jnp.inf, times.floats())


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(width: int, in_the_end: bool, order: Order, numbers: _Numbers) -> jax.Array:
    return _solution(width, in_the_end, order, numbers, numbers, -1)


@_solve.defjvp
def _solve_jvp(width: int, in_the_end: bool, primals: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    """Differentiate a second elimination, in which rates and probabilities of 0 keep their one-sided derivatives.

    It ends at the likeliest state, so that the ways out of that state's class count even if their rates are 0.
    """
    order, numbers = primals
    value = _solve(width, in_the_end, order, numbers)
    known, (rates, initial, leaks) = lax.stop_gradient((value, numbers))
    info = jnp.finfo(rates.dtype)
    slowest = jnp.where((rates > 0).any(), jnp.min(rates, where=rates > 0, initial=jnp.inf), 1)
    small = float(info.tiny) ** 0.125
    rates = jnp.where(rates == 0, jnp.maximum(small * slowest, info.tiny), rates)
    guides = _Numbers(rates, jnp.where(initial == 0, small * initial.max(), initial), leaks)
    solution = partial(_solution, width, in_the_end, order, guides=guides, anchor=known.argmax())
    again, slope = jax.jvp(solution, (numbers,), (tangents[1],))
    # A value can be lost beside its guide, if a rate of 0 would bypass a barrier beyond the range of floats.
    agrees = jnp.isclose(lax.stop_gradient(again), known, rtol=info.eps**0.4, atol=info.tiny**0.5 * known.max())
    return value, slope * nan_unless(agrees.all() | jnp.isinf(known).any())


@partial(jax.jit, static_argnums=1)
def long_run(order: Order, width: int, rates: jax.Array, initial: jax.Array) -> jax.Array:
    """The limit of p(t)."""
    return _solve(width, True, lax.optimization_barrier(order), _Numbers(rates, initial, jnp.zeros_like(initial)))


@partial(jax.jit, static_argnums=1)
def occupation(order: Order, width: int, rates: jax.Array, initial: jax.Array, discount: jax.Array) -> jax.Array:
    """The mean discounted time in each state before one that is never removed: inf in a closed class, if reached."""
    numbers = _Numbers(rates, initial, jnp.full_like(initial, discount))
    return _solve(width, False, lax.optimization_barrier(order), numbers)


@partial(jax.jit, static_argnums=1)
def cut_off(order: Order, width: int, rates: jax.Array, goal: jax.Array) -> jax.Array:
    """One state of each closed class that has no state in the mask `goal`, and none that is never removed."""
    numbers = _Numbers(rates, jnp.zeros(len(goal), rates.dtype), goal.astype(rates.dtype))
    turn, removals = _eliminate(width, lax.optimization_barrier(order), numbers, numbers, -1)
    return removals.closed[turn, 0] & (order.turn >= 0)
