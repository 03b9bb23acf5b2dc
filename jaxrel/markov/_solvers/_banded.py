"""The elimination of Grassmann, Taksar and Heyman, on the front alone and in numbers of unlimited range.

A removed state's traffic is rerouted to where it would have gone next, with no subtraction. A state with no way out
when its turn comes stands for a closed class, so the classes follow from the values of the rates.

The matrix of the front has a row and a column for each slot, and for one state, the anchor, that goes last. One more
row holds the initial mass. Two more columns hold the rate of leaving for good, and the time that passes for each unit
of time in the state itself, counting its excursions to states that have gone.

The front is the set of states that remain and have a neighbour that has gone. Rerouted transitions join only those, so
the order of elimination is chosen to keep it narrow. A band does so, and a hub adds one state to it.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from types import EllipsisType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike, DTypeLike

from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import Array, PyTree, lazy_jit, ratio

_START, _LEAK, _TIME = -1, -2, -1


class Order(NamedTuple):
    """Index arrays. They are arguments of the compiled solvers, never constants inside them."""

    moves: Array  # those that are not out of a stopped state
    sources: Array
    targets: Array
    turn: Array  # when each state is removed, or -1 if it never is
    slot: Array  # its row and column in the matrix of the front


@lru_cache(maxsize=8)
def narrowest(structure: StateStructure, stopped: bytes, removed: bool, widest: int) -> tuple[Order, int] | None:
    """The best order that was found and the width of its front, or None if that is above `widest`.

    `stopped` are the bytes of a mask of absorbing states, which have turns of their own only if `removed`.
    """
    stop = np.frombuffer(stopped, bool)
    moves = np.flatnonzero(~stop[structure.ends[0]])
    sources, targets = (ends[moves] for ends in structure.ends)
    inside = np.ones_like(stop) if removed else ~stop
    number, size = np.cumsum(inside) - 1, int(inside.sum())
    pairs = number[np.stack([sources, targets])[:, inside[targets]]]
    turns = [np.argsort(order) for order in _candidates(pairs, size)]
    turn = min(turns, key=lambda turn: _width(_arrivals(pairs, turn)))
    arrivals = _arrivals(pairs, turn)
    if (width := _width(arrivals)) > widest:
        return None
    by_state = (np.where(inside, values[number], -1) for values in (turn, _slots(arrivals, width)[turn]))
    return Order(*(field.astype(np.int32) for field in (moves, sources, targets, *by_state))), width


def _candidates(pairs: np.ndarray, size: int) -> Iterator[np.ndarray]:
    """The states as listed, and as Cuthill and McKee would order them, in both directions and with any hubs last."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(2 * pairs.shape[1]), np.hstack([pairs, pairs[::-1]])), shape=(size, size)).tocsr()
    degrees = np.diff(links.indptr)
    usual = np.median(degrees)
    limits = {int((degrees > limit).sum()): limit for limit in (2 * usual + 2, 8 * usual + 8, size)}
    for limit in limits.values():
        plain, hubs = np.flatnonzero(degrees <= limit), np.flatnonzero(degrees > limit)
        banded = plain[csgraph.reverse_cuthill_mckee(links[plain][:, plain], symmetric_mode=True)]
        for order in (plain[::-1], plain, banded, banded[::-1]):
            yield np.concatenate([order, hubs])


def _arrivals(pairs: np.ndarray, turn: np.ndarray) -> np.ndarray:
    """For the state of each turn, the turn at which it joins the front."""
    arrivals, ends = np.arange(len(turn)), turn[pairs]
    np.minimum.at(arrivals, ends.max(0), ends.min(0))
    return arrivals


def _width(arrivals: np.ndarray) -> int:
    return int((np.bincount(arrivals, minlength=len(arrivals)).cumsum() - np.arange(len(arrivals))).max())


def _slots(arrivals: np.ndarray, width: int) -> np.ndarray:
    """For the state of each turn, a slot that no other holds while it is in the front."""
    slots = [0] * len(arrivals)
    # Slots are taken in the order in which they fall free, which is that of the turns.
    for place, turn in enumerate(np.argsort(arrivals, kind="stable").tolist()):
        slots[turn] = place if place < width else slots[place - width]
    return np.array(slots)


class Scaled(NamedTuple):
    """The non-negative numbers `value` * 2**`power`, which neither overflow nor underflow.

    They round as floats do. Logarithms would lose a digit for each digit of the exponent, and have no derivative at 0.
    The power is chosen to keep `guide` near 1. That is the result of the same arithmetic on other inputs, usually equal
    ones. An input of 0 that has a derivative needs a guide above 0, to give that derivative a scale.
    """

    value: jax.Array
    guide: jax.Array
    power: jax.Array

    @classmethod
    def of(cls, value: jax.Array, guide: jax.Array) -> "Scaled":
        return _normalised(value, lax.stop_gradient(guide), jnp.zeros(value.shape, _integer(value.dtype)))

    def floats(self) -> jax.Array:
        half = self.power >> 1
        return self.value * _two_to(half, self.value.dtype) * _two_to(self.power - half, self.value.dtype)

    def pick(self, *index: ArrayLike | slice | EllipsisType | None) -> "Scaled":
        return Scaled(*(field[index] for field in self))

    def where(self, mask: Array, other: "Scaled | None" = None) -> "Scaled":
        """These numbers where `mask` holds, and elsewhere `other`, or 0."""
        others: Sequence[ArrayLike] = (0, 0, _lowest(self.power.dtype)) if other is None else other
        return Scaled(*(jnp.where(mask, *pair) for pair in zip(self, others, strict=True)))

    def times(self, other: "Scaled") -> "Scaled":
        return Scaled(self.value * other.value, self.guide * other.guide, self.power + other.power)

    def over(self, other: "Scaled") -> "Scaled":
        return Scaled(ratio(self.value, other.value), self.guide / other.guide, self.power - other.power)

    def plus(self, other: "Scaled") -> "Scaled":
        power = jnp.maximum(self.power, other.power)
        left, right = (_two_to(term.power - power, self.value.dtype) for term in (self, other))
        return _normalised(self.value * left + other.value * right, self.guide * left + other.guide * right, power)

    def total(self) -> "Scaled":
        """The sums over the last axis, which is kept."""
        power = self.power.max(-1, keepdims=True)
        shares = _two_to(self.power - power, self.value.dtype)
        value, guide = ((field * shares).sum(-1, keepdims=True) for field in self[:2])
        return _normalised(value, guide, power)


def _integer(dtype: DTypeLike) -> np.dtype:
    return jnp.dtype(f"int{jnp.finfo(dtype).bits}")


def _lowest(integer: DTypeLike) -> int:
    """The power of 0. A few of them can be added."""
    return int(jnp.iinfo(integer).min // 8)


def _two_to(power: jax.Array, dtype: DTypeLike) -> jax.Array:
    """2**power, from its bits: 0 below the range of floats, and the largest power of two above it."""
    info = jnp.finfo(dtype)
    bias = info.maxexp - 1
    return lax.bitcast_convert_type(jnp.clip(power + bias, 0, 2 * bias) << info.nmant, dtype)


def _normalised(value: jax.Array, guide: jax.Array, power: jax.Array) -> Scaled:
    info = jnp.finfo(guide.dtype)
    exponent = (lax.bitcast_convert_type(guide, power.dtype) >> info.nmant) - (info.maxexp - 1)
    exponent = jnp.where(guide > 0, jnp.minimum(exponent, info.maxexp - 2), 0)
    factor = _two_to(-exponent, guide.dtype)
    return Scaled(value * factor, guide * factor, jnp.where(guide == 0, _lowest(power.dtype), power + exponent))


class _Numbers(NamedTuple):
    rates: jax.Array
    initial: jax.Array
    leaks: jax.Array  # the rate at which each state is left for good, beside its transitions


class _Removal(NamedTuple):
    """The record of one state's turn."""

    slot: jax.Array
    into: Scaled  # the rates from the states that remain, and the initial mass that had reached it
    divisor: Scaled  # its exit rate or, if it is closed, the time in its class for each unit of time in it
    closed: jax.Array


def _remove(front: Scaled, state: tuple[jax.Array, Scaled, Scaled]) -> tuple[Scaled, _Removal]:
    """One turn, given the state's slot and its own transitions to and from the states that remain."""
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
        """Each transition belongs to whichever of its ends goes first."""
        rates = numbers.rates[order.moves]
        rows = jnp.zeros((count, width + 3), dtype).at[:, _TIME].set(1)
        rows = rows.at[leaving, slot[order.targets]].add(jnp.where(leaving < entering, rates, 0))
        columns = jnp.zeros((count, width + 2), dtype)
        columns = columns.at[entering, slot[order.sources]].add(jnp.where(leaving < entering, 0, rates))
        leaks, initial = (jnp.where(stopped, 0, field) for field in (numbers.leaks, numbers.initial))
        return rows.at[turn, _LEAK].add(leaks), columns.at[turn, _START].add(initial)

    @partial(jax.checkpoint, prevent_cse=False)
    def remove_stretch(front: Scaled, states: PyTree) -> tuple[Scaled, _Removal]:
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
def _solve_jvp(width: int, in_the_end: bool, primals: PyTree, tangents: PyTree) -> tuple[jax.Array, jax.Array]:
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


@partial(lazy_jit, static_argnums=1)
def long_run(order: Order, width: int, rates: jax.Array, initial: jax.Array) -> jax.Array:
    """The limit of p(t)."""
    return _solve(width, True, lax.optimization_barrier(order), _Numbers(rates, initial, jnp.zeros_like(initial)))


@partial(lazy_jit, static_argnums=1)
def occupation(order: Order, width: int, rates: jax.Array, initial: jax.Array, discount: jax.Array) -> jax.Array:
    """The mean discounted time in each state before one that is never removed: inf in a closed class, if reached."""
    numbers = _Numbers(rates, initial, jnp.full_like(initial, discount))
    return _solve(width, False, lax.optimization_barrier(order), numbers)


@partial(lazy_jit, static_argnums=1)
def cut_off(order: Order, width: int, rates: jax.Array, goal: jax.Array) -> jax.Array:
    """One state of each closed class that has no state in the mask `goal`, and none that is never removed."""
    numbers = _Numbers(rates, jnp.zeros(len(goal), rates.dtype), goal.astype(rates.dtype))
    turn, removals = _eliminate(width, lax.optimization_barrier(order), numbers, numbers, -1)
    return removals.closed[turn, 0] & (order.turn >= 0)
