"""An order of a graph's vertices in which few of those already taken have a neighbour still to come."""

import heapq
import itertools
from collections.abc import Iterable, Sequence

Neighbours = Sequence[Sequence[int]]


def neighbours_of(size: int, links: Iterable[tuple[int, int]]) -> list[list[int]]:
    found: list[set[int]] = [set() for _ in range(size)]
    for one, other in links:
        if one != other:
            found[one].add(other)
            found[other].add(one)
    return [sorted(near) for near in found]


def breadth_first(neighbours: Neighbours, start: int) -> list[int]:
    order, seen = [start], {start}
    for vertex in order:
        fresh = [near for near in neighbours[vertex] if near not in seen]
        seen.update(fresh)
        order += fresh
    return order


def narrow_order(neighbours: Neighbours, start: int) -> list[int]:
    """The vertices connected to `start`, in the best of a few sweeps from it and from the far ends of the graph."""
    reached = breadth_first(neighbours, start)
    starts = dict.fromkeys([start, reached[-1], breadth_first(neighbours, reached[-1])[-1]])
    orders = [sorted(reached), *(breadth_first(neighbours, first) for first in starts)]
    orders += [_greedy(neighbours, first, ties) for first in starts for ties in (1, -1)]
    return min(orders, key=lambda order: _cost(neighbours, order))


def _greedy(neighbours: Neighbours, start: int, ties: int) -> list[int]:
    """Always the vertex that opens the fewest links, net of those it closes: of equals the oldest, or the newest."""
    growth, clock = {start: 0}, itertools.count()
    waiting, taken = [(0, 0, start)], dict[int, None]()
    while waiting:
        vertex = heapq.heappop(waiting)[2]
        if vertex not in taken:
            taken[vertex] = None
            for near in neighbours[vertex]:
                growth[near] = growth.get(near, len(neighbours[near])) - 2
                heapq.heappush(waiting, (growth[near], ties * next(clock), near))
    return list(taken)


def _cost(neighbours: Neighbours, order: Sequence[int]) -> int:
    """The states of a search, if each vertex of the frontier triples them."""
    place = {vertex: i for i, vertex in enumerate(order)}
    change = [1] * len(order)
    for vertex in order:
        change[max(place[near] for near in (vertex, *neighbours[vertex]))] -= 1
    return sum(3**width for width in itertools.accumulate(change))
