"""An order of elimination in which few states are in play at once.

The front is the set of states that remain and have a neighbour that has gone. Rerouted moves join only those, so the
elimination needs a matrix no wider than the front. A band keeps it narrow, and a hub adds one state to it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from jaxrel.markov._structure import Structure


class Order(NamedTuple):
    """Index arrays. They are arguments of the compiled solvers, never constants inside them."""

    moves: Any  # those that are not out of a stopped state
    sources: Any
    targets: Any
    turn: Any  # when each state is removed, or -1 if it never is
    slot: Any  # its row and column in the matrix of the front


@lru_cache(maxsize=8)
def narrowest(structure: Structure, stopped: bytes, removed: bool, widest: int) -> tuple[Order, int] | None:
    """The best order that was found and the width of its front, or None if that is above `widest`.

    `stopped` are the bytes of a mask of absorbing states, which have turns of their own only if `removed`.
    """
    stop = np.frombuffer(stopped, bool)
    moves = np.flatnonzero(~stop[structure.moves[0]])
    sources, targets = (ends[moves] for ends in structure.moves)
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
