"""The elimination of `_elimination`, a block of states at a time.

Only the block's own small matrix is worked on in turns. What its removal does to all the other states is then a few
matrix products of non-negative numbers. So a turn is a few small operations, whatever the size of the chain.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.numerics.internal import PyTree, balance, broadcasts, matmul, on_accelerator, ratio

BLOCK = 64


class Removal(NamedTuple):
    """The record of one block. The time of a state at its turn includes what it was credited by earlier ones."""

    first: jax.Array
    time: jax.Array  # (BLOCK,) spent in each state, at its turn, by the initial mass that had reached it
    within: jax.Array  # (BLOCK, BLOCK) the shares of that time that belong to each state of the block
    own: jax.Array  # (n,) the share of each other state's time that it still spends in itself
    lent: jax.Array  # (n, BLOCK) the share that it spends in each state of the block, at its turn


def shares_of_time(into: jax.Array, exit_rate: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The shares of time in a state and in its neighbour. The greater is one minus the lesser, as in `balance`."""
    lesser = ratio(jnp.where(into < exit_rate, into, exit_rate), exit_rate + into)
    return jnp.where(into < exit_rate, 1 - lesser, lesser), jnp.where(into < exit_rate, lesser, 1 - lesser)


def _in_turns(rates: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Remove the states of a (BLOCK, 2 BLOCK) matrix, whose later columns are ways out of the block.

    Returns each row as it was at its turn, or at the end if it was kept; `within`; and which states were removed.
    """
    index = jnp.arange(2 * BLOCK)

    def turn(carry: tuple[jax.Array, jax.Array], state: jax.Array) -> tuple[PyTree, None]:
        both, kept = carry
        here, is_rate = index == state, jnp.arange(3 * BLOCK) < 2 * BLOCK
        others = kept & ~here
        row = both[state]
        out = jnp.where(others, row[: 2 * BLOCK], 0)
        leaves = out.sum() > 0
        exit_rate = jnp.where(leaves, out.sum(), 1)
        into = jnp.where(others[:BLOCK] & leaves, both[:, state], 0)
        own, lent = shares_of_time(into, exit_rate)
        onward = jnp.concatenate([balance(ratio(out, exit_rate)), row[2 * BLOCK :]])
        both = own[:, None] * both + jnp.where(is_rate, (into * own)[:, None], lent[:, None]) * onward
        return (both, jnp.where(leaves, others, kept)), None

    start = jnp.hstack([rates, jnp.eye(BLOCK, dtype=rates.dtype)]), jnp.ones(2 * BLOCK, bool)
    # On an accelerator half the kernels of a turn would only serve the loop.
    (both, kept), _ = lax.scan(turn, start, index[:BLOCK], unroll=8 if on_accelerator() else 1)
    return both[:, : 2 * BLOCK], both[:, 2 * BLOCK :], ~kept[:BLOCK]


def _reached(jumps: jax.Array) -> jax.Array:
    """The chance of passing through each state from each, by jumps to later states only: I + J + J^2 + ..."""

    def double(carry: tuple[jax.Array, jax.Array], _: None) -> tuple[PyTree, None]:
        total, power = carry
        return (total + matmul(total, power), matmul(power, power)), None

    start = jnp.eye(BLOCK, dtype=jumps.dtype), jnp.triu(jumps, 1)
    return lax.scan(double, start, length=(BLOCK - 1).bit_length())[0][0]


def _shares(into: jax.Array, exits: jax.Array) -> jax.Array:
    """For each row, (1, into / exits) divided by its sum, also where a quotient would overflow."""
    largest = lax.stop_gradient(jnp.log(into) - jnp.log(exits)).max(1, keepdims=True)
    half = jnp.exp(-jnp.maximum(largest - math.log(jnp.finfo(into.dtype).max) / 2, 0) / 2)
    times = jnp.hstack([half, ratio(into * half, jnp.broadcast_to(exits, into.shape))]) * half
    return balance(ratio(times, jnp.broadcast_to(times.sum(1, keepdims=True), times.shape)))


@broadcasts
def _remove(carry: tuple[jax.Array, ...], first: jax.Array) -> tuple[tuple[jax.Array, ...], Removal]:
    rates, kept, mass = carry

    def part(array: jax.Array, axis: int) -> jax.Array:
        return lax.dynamic_slice_in_dim(array, first, BLOCK, axis)

    def placed(array: jax.Array, new: jax.Array, axis: int) -> jax.Array:
        return lax.dynamic_update_slice_in_dim(array, new, first, axis)

    # Each state of the block has one way out for all the rest, which then branches.
    rest = placed(kept, jnp.zeros(BLOCK, bool), 0)
    outward = jnp.where(rest, part(rates, 0), 0)
    totals = outward.sum(1, keepdims=True)
    branches = balance(ratio(jnp.where(totals > 0, outward, 0), jnp.where(totals > 0, totals, 1)))
    rows, within, removed = _in_turns(jnp.hstack([part(part(rates, 0), 1), jnp.diag(totals[:, 0])]))
    at_zero = matmul(within, jnp.where(totals > 0, 0, outward))  # 0, but for the derivatives of a shut way out

    later = ~np.tri(BLOCK, 2 * BLOCK, dtype=bool)  # [k, j]: is j still there after the turn of k, even if removed?
    out = jnp.where(removed[:, None] & (later | ~jnp.pad(removed, (0, BLOCK))), rows, 0)
    exits = jnp.where(removed, out.sum(1), 1)
    # For a removed state the chances of its next jump, and for a kept one its new rates.
    rows = jnp.where(removed[:, None], balance(ratio(out, exits[:, None])), rows)
    whole = placed(matmul(rows[:, BLOCK:], branches) + ratio(at_zero, exits[:, None]), rows[:, :BLOCK], 1)
    jumps = balance(jnp.where(removed[:, None], whole, 0))

    reached = jnp.where(removed, _reached(part(jumps, 1)), 0)
    into = matmul(jnp.where(rest[:, None], part(rates, 1), 0), reached)
    shares = _shares(into, exits)
    own, moving = shares[:, :1], matmul(part(mass, 0), reached)
    rates = placed(own * rates + matmul(into * own, jumps), jnp.where(removed[:, None], 0, whole), 0)
    kept = placed(kept, ~removed, 0)
    mass = jnp.where(kept, mass + matmul(moving, jumps), 0)
    return (rates, kept, mass), Removal(first, ratio(moving, exits), within, own[:, 0], shares[:, 1:])


def _arranged(array: jax.Array) -> jax.Array:
    """The last states, usually the rarest, go first. States without transitions fill the final block."""
    return jnp.pad(jnp.flip(array), (0, -len(array) % BLOCK))


def eliminate(rates: jax.Array, initial: jax.Array) -> tuple[jax.Array, jax.Array, Removal]:
    """Which states are kept, the chance of ending in the class of each, and the record of every block."""
    size, mass = len(initial), _arranged(initial)
    start = _arranged(rates), jnp.ones(len(mass), bool), mass
    (_, kept, mass), removals = lax.scan(jax.checkpoint(_remove), start, jnp.arange(0, len(mass), BLOCK))
    return kept[:size][::-1], mass[:size][::-1], removals


def restore(time: jax.Array, removals: Removal) -> jax.Array:
    """Put the blocks back in reverse order, handing each the time that was credited to others."""

    def put_back(time: jax.Array, removal: Removal) -> tuple[jax.Array, None]:
        at_turns = lax.dynamic_slice_in_dim(time, removal.first, BLOCK) + removal.time + matmul(time, removal.lent)
        own = matmul(at_turns, removal.within)
        return lax.dynamic_update_slice_in_dim(time * removal.own, own, removal.first, 0), None

    return lax.scan(put_back, _arranged(time), removals, reverse=True)[0][: len(time)][::-1]
