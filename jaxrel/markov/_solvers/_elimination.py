"""Long-run laws and times to absorption by removing states one at a time, with no subtraction.

This is the elimination of Grassmann, Taksar and Heyman (GTH). A removed state's traffic is rerouted to where it would
have gone next, and its time is credited to the states it was entered from, whose rates slow down to match. Rates
therefore never grow, and nothing overflows. A state with no way out when its turn comes is kept: it stands for one
closed class. The classes are thus found from the values of the rates, so a rate of exactly 0 needs no special care.

Derivatives are taken through the elimination, which is a finite formula. The implicit rule would solve for a
right-hand side of mixed signs and lose the small derivatives of a stiff chain.

`rates` is always the (n, n) matrix of transition rates with a zero diagonal, and `initial` has shape (n,).
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.markov._solvers import _blocked
from jaxrel.numerics.internal import PyTree, balance, broadcasts, lazy_jit, ratio


class _Removal(NamedTuple):
    """The record of one state's turn."""

    state: jax.Array
    time: jax.Array  # spent in the state by the initial mass that had reached it
    own: jax.Array  # (n,) the share of each state's time that it still spends in itself
    lent: jax.Array  # (n,) the share that it spends in the removed state


_Progress = tuple[jax.Array, jax.Array]  # which states are still kept, and the initial mass that has reached each
_Carry = tuple[jax.Array, _Progress]  # with the rates


def _remove(
    state: jax.Array, out: jax.Array, into: jax.Array, progress: _Progress
) -> tuple[_Progress, jax.Array, jax.Array, _Removal]:
    """One turn, given the state's current row `out` and column `into`.

    Returns the progress, `inflow`, `jump` and the record. The rates become own[:, None] * rates + outer(inflow, jump).
    """
    kept, mass = progress
    others = kept & (jnp.arange(len(kept)) != state)
    out = jnp.where(others, out, 0)
    leaves = out.sum() > 0
    exit_rate = jnp.where(leaves, out.sum(), 1)
    into = jnp.where(others & leaves, into, 0)
    jump = balance(ratio(out, exit_rate))
    own, lent = _blocked.shares_of_time(into, exit_rate)
    moving = jnp.where(leaves, mass[state], 0)
    kept = jnp.where(leaves, others, kept)
    progress = kept, jnp.where(kept, mass + moving * jump, 0)
    return progress, into * own, jump, _Removal(state, ratio(moving, exit_rate), own, lent)


@jax.custom_jvp
def _cross(rates: jax.Array, state: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The state's row and column."""
    return rates[state], rates[:, state]


@_cross.defjvp
def _cross_jvp(primals: tuple[jax.Array, jax.Array], tangents: PyTree) -> tuple[PyTree, PyTree]:
    # In reverse mode masks fuse with the rest of the turn, whereas each slice costs several passes over the matrix.
    here, change = jnp.arange(len(primals[0])) == primals[1], tangents[0]
    return _cross(*primals), (jnp.where(here[:, None], change, 0).sum(0), jnp.where(here, change, 0).sum(1))


def _remove_one(carry: _Carry, state: jax.Array) -> tuple[_Carry, _Removal]:
    rates, progress = carry
    progress, inflow, jump, removal = _remove(state, *_cross(rates, state), progress)
    return (removal.own[:, None] * rates + jnp.outer(inflow, jump), progress), removal


def _eliminate(rates: jax.Array, initial: jax.Array) -> tuple[jax.Array, jax.Array, _Removal]:
    """Which states are kept, the chance of ending in the class of each, and the record of every turn."""
    # The last states, usually the rarest, go first.
    start = rates, (jnp.ones(len(rates), bool), initial)
    (_, (kept, mass)), removals = lax.scan(_remove_one, start, jnp.arange(len(rates))[::-1])
    return kept, mass, removals


def _restore(time: jax.Array, removals: _Removal) -> jax.Array:
    """Put the states back in reverse order, handing each the time that was credited to others."""

    def restore(time: jax.Array, removal: _Removal) -> tuple[jax.Array, None]:
        returned = removal.time + (time * removal.lent).sum()
        return time * removal.own + jnp.where(jnp.arange(len(time)) == removal.state, returned, 0), None

    return lax.scan(restore, time, removals, reverse=True)[0]


def _method(size: int) -> tuple[Callable[..., PyTree], ...]:
    """The two functions above, or their forms that take the states in blocks."""
    return (_eliminate, _restore) if size <= 2 * _blocked.BLOCK else (_blocked.eliminate, _blocked.restore)


def _reachable(linked: jax.Array, marked: jax.Array) -> jax.Array:
    """The marked states, and all that they lead to. The last state must be absorbing."""

    def widen(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        seen, _ = carry
        wider = seen | (seen[:, None] & linked).any(0)
        return wider, (wider != seen).any()

    return lax.while_loop(lambda carry: carry[1], widen, (marked, marked[:-1].any()))[0]


@broadcasts
def _kept_apart(linked: jax.Array, kept: jax.Array) -> jax.Array:
    """Whether no kept state leads to another. One does only if its way out has underflowed."""
    # The greatest of +index and of -index over the kept states that each state leads to.
    own = jnp.arange(len(kept), dtype=jnp.int32)[None] * jnp.array([[1], [-1]], jnp.int32)

    def widen(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        seen, _ = carry
        wider = jnp.maximum(seen, jnp.where(linked, seen[:, None, :], -len(kept)).max(-1))
        return wider, (wider != seen).any()

    seen, _ = lax.while_loop(lambda carry: carry[1], widen, (jnp.where(kept, own, -len(kept)), kept.sum() > 1))
    return jnp.all(~kept[None] | (seen == own))


@lazy_jit
def long_run(rates: jax.Array, initial: jax.Array) -> jax.Array:
    """The limit of p(t), of shape (n,). It is NaN if a way out of a class is so slow that it underflows."""
    eliminate, restore = _method(len(rates))
    kept, mass, removals = eliminate(rates, initial)
    law = restore(mass, removals._replace(time=jnp.zeros_like(removals.time)))
    return law * jnp.where(_kept_apart(rates > 0, kept), 1.0, jnp.nan)


@lazy_jit
def occupation(rates: jax.Array, initial: jax.Array) -> jax.Array:
    """The mean time spent in each state before the last state, which must be absorbing, is entered: shape (n - 1,).

    It is infinite in every other closed class that the chain can reach.
    """
    eliminate, restore = _method(len(rates))
    _, mass, removals = eliminate(rates, initial)
    time = restore(jnp.zeros_like(mass), removals)
    # A time that has overflowed turns to NaN as it is shared out.
    return jnp.where(_reachable(rates > 0, mass > 0) | jnp.isinf(removals.time).any(), jnp.inf, time)[:-1]


def resolvent(rates: jax.Array, leaks: jax.Array) -> jax.Array:
    """The mean time in each state from each start, for a chain that leaves state i for good at the rate leaks[i].

    This is (diag(leaks) - Q)^-1, where Q has the off-diagonal entries of `rates`; their diagonal is ignored. Each
    Gauss-Jordan pivot is a sum of the rates that remain, so every entry has a small relative error.
    """
    index = jnp.arange(len(rates))

    def sweep(carry: tuple[jax.Array, jax.Array], state: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        swept, leaks = carry
        here = index == state
        pivot = leaks[state] + jnp.where(index > state, swept[state], 0).sum()
        row, column = jnp.where(here, 1, swept[state]) / pivot, jnp.where(here, 1, swept[:, state])
        swept = jnp.where(here[:, None] | here[None], 0, swept) + jnp.outer(column, row)
        return (swept, leaks + column * (leaks[state] / pivot)), None

    return lax.scan(sweep, (rates, leaks), index)[0][0]
