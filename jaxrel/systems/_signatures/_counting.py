"""Exact counts of failure orders, by one sweep over the components of a decision diagram.

Counts are the coefficients of a polynomial. It is packed into one Python integer, so that multiplying by a variable is
a shift, and adding two polynomials is one addition.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np

from jaxrel.systems._diagrams._diagram import FAILS, WORKS, Builder
from jaxrel.systems._diagrams._structure import Structure, diagram_of

_NEVER = 2**30
MAX_BYTES = 500_000_000
MAX_STATES = 500_000
MAX_TIED_PAIR = 14

State = TypeVar("State", bound=Hashable)
Steps = Iterable[tuple[State, int | None]]  # the next state, and the axis along which the component is counted, if any
Costs = tuple[int, tuple[tuple[int, int], ...]]


class Graph:
    """A diagram node by node, with its components in `order`, which may hold others too. The default is its own."""

    def __init__(self, structure: Structure, order: Sequence[str] | None = None) -> None:
        if not isinstance(structure, Structure):
            raise TypeError(f"expected a structure, such as series('a', 'b') or system.structure, not {structure!r}")
        self.structure, names = structure, structure.components
        self.order = [names[index] for index in diagram_of(structure).order] if order is None else list(order)
        builder, levels = Builder(range(len(self.order))), {name: level for level, name in enumerate(self.order)}
        self.root = builder.substitute(
            diagram_of(structure), [builder.node(levels[name], FAILS, WORKS) for name in names]
        )
        # Children come before their parents. The two constants test no component.
        tested = [*self.order, ""]
        self.nodes = [(tested[level], low, high) for level, low, high in builder.nodes[: self.root + 1]]

    def branches(self, node: int, name: str) -> tuple[int, int]:
        """What follows a node if the next component in the order has failed, and if it works."""
        tested, low, high = self.nodes[node]
        return (low, high) if tested == name else (node, node)

    def life(self, times: Mapping[str, np.ndarray]) -> np.ndarray:
        """The time at which the system fails, from whole-number times of its components."""
        lives: list[np.ndarray] = [np.array(-_NEVER, np.int32), np.array(_NEVER, np.int32)]
        for name, low, high in self.nodes[2:]:
            lives.append(np.maximum(lives[low], np.minimum(times[name], lives[high])))
        return lives[self.root]

    def fewest_failures(self, times: Mapping[str, np.ndarray], fatal: np.ndarray) -> np.ndarray:
        """How few of the components that fail at the time `fatal` would fail the system, after the earlier ones."""
        costs: list[np.ndarray] = [np.array(0, np.int32), np.array(_NEVER, np.int32)]
        for name, low, high in self.nodes[2:]:
            now = np.where(times[name] == fatal, np.minimum(costs[low] + 1, costs[high]), costs[high])
            costs.append(np.where(times[name] < fatal, costs[low], now))
        return costs[self.root]


@functools.cache
def ordered_partitions(n: int) -> tuple[int, ...]:
    """The numbers of failure orders with ties of 0, 1, ..., n components: the Fubini numbers."""
    counts = [1]
    for size in range(1, n + 1):
        counts.append(sum(math.comb(size, first) * counts[size - first] for first in range(1, size + 1)))
    return tuple(counts)


def _sweep(
    start: State, names: Sequence[str], step: Callable[[State, str], Steps[State]], shape: tuple[int, ...]
) -> dict[State, np.ndarray]:
    """For each final state, the number of ways to reach it, by how many components were counted along each axis."""
    width = (3 ** len(names)).bit_length() // 8 + 1  # a component has at most three choices
    size = width * math.prod(shape)
    shifts = {None: 0} | {axis: 8 * width * math.prod(shape[axis + 1 :]) for axis in range(len(shape))}
    frontier, visited = {start: 1}, 0
    for name in names:
        following: dict[State, int] = defaultdict(int)
        for state, ways in frontier.items():
            visited += 1
            if visited > MAX_STATES or len(following) * size > MAX_BYTES:
                raise ValueError(
                    f"counting the failure orders of these {len(names)} components exactly needs more than "
                    f"{MAX_STATES:,} states or {MAX_BYTES // 10**6} MB: pass key= to sample them instead"
                )
            for reached, axis in step(state, name):
                following[reached] += ways << shifts[axis]
        frontier = following

    def unpacked(ways: int) -> np.ndarray:
        raw = ways.to_bytes(size, "little")
        counts = [int.from_bytes(raw[at : at + width], "little") for at in range(0, size, width)]
        return np.array(counts, object).reshape(shape)

    return defaultdict(lambda: np.zeros(shape, object), {state: unpacked(ways) for state, ways in frontier.items()})


def working_sets(graph: Graph, types: Sequence[Sequence[str]]) -> np.ndarray:
    """The number of sets of working components that keep the system up, by how many of each type they hold."""
    axes = {name: axis for axis, names in enumerate(types) for name in names}

    def step(node: int, name: str) -> Steps[int]:
        return zip(graph.branches(node, name), (None, axes[name]), strict=True)

    return _sweep(graph.root, graph.order, step, tuple(len(names) + 1 for names in types))[WORKS]


def orders(graph: Graph) -> np.ndarray:
    """The number of the n! orders in which each failure is the fatal one."""
    n = len(graph.order)
    sets = working_sets(graph, [graph.order])[::-1]
    return -np.diff(sets * np.array([math.factorial(r) * math.factorial(n - r) for r in range(n + 1)], object))


def tied_orders(graph: Graph) -> np.ndarray:
    """The same for orders with ties, where only as much of the fatal block counts as is needed to fail the system.

    A component fails before the fatal block, in it or after it. The state is the node reached if the block is spared,
    and for each node the fewest failures in the block that reach it.
    """
    n = len(graph.order)

    def step(state: Costs, name: str) -> Steps[Costs]:
        spared, costs = state
        for axis, choices in ((0, [(0, 0)]), (1, [(0, 1), (1, 0)]), (None, [(1, 0)])):
            least: dict[int, int] = {}
            for node, cost in costs:
                for branch, price in choices:
                    if (child := graph.branches(node, name)[branch]) != WORKS:
                        least[child] = min(least.get(child, n), cost + price)
            child = graph.branches(spared, name)[axis != 0]
            if child != FAILS and least:
                bound = least.get(FAILS, n + 1)  # no dearer way can beat a cut that is already complete
                kept = sorted((node, cost) for node, cost in least.items() if node == FAILS or cost < bound)
                yield (child, tuple(kept)), axis

    fubini, counts = ordered_partitions(n), np.zeros(n, object)
    start: Costs = graph.root, ((graph.root, 0),)
    for (_, ((_, needed),)), ways in _sweep(start, graph.order, step, (n + 1,) * 2).items():
        for before, block in zip(*np.nonzero(ways), strict=True):
            counts[before + needed - 1] += ways[before, block] * fubini[before] * fubini[n - before - block]
    return counts


def _both_survive(early: Graph, late: Graph, names: Sequence[str]) -> np.ndarray:
    """At [r, s], r <= s, the orders in which one system outlives r failures and the other s."""
    n = len(names)

    def step(state: tuple[int, int], name: str) -> Steps[tuple[int, int]]:
        first, second = early.branches(state[0], name), late.branches(state[1], name)
        moves = ((first[0], second[0]), 0), ((first[1], second[0]), 1), ((first[1], second[1]), None)
        return [(pair, axis) for pair, axis in moves if FAILS not in pair]

    sets = _sweep((early.root, late.root), names, step, (n + 1,) * 2)[WORKS, WORKS]
    counts = np.zeros_like(sets)
    for r, between in zip(*np.nonzero(sets), strict=True):
        counts[r, r + between] = sets[r, between] * math.prod(map(math.factorial, (r, between, n - r - between)))
    return counts


def paired_orders(first: Graph, second: Graph, names: Sequence[str]) -> np.ndarray:
    """The number of the n! orders in which failure i is fatal to one system and failure j to the other."""
    first, second = Graph(first.structure, names), Graph(second.structure, names)
    survive = _both_survive(first, second, names) + np.tril(_both_survive(second, first, names).T, -1)
    return np.diff(np.diff(survive, axis=0), axis=1)


def tied_paired_orders(first: Graph, second: Graph, names: Sequence[str]) -> np.ndarray:
    """The same for orders with ties, by extending each set of failed components by each next block: 3^n steps."""
    n = len(names)
    if n > MAX_TIED_PAIR:
        raise ValueError(
            f"a two-dimensional signature with ties is exact up to {MAX_TIED_PAIR} components, and these are {n}: "
            "pass key= to sample it instead"
        )
    failed = np.indices((2,) * n)
    sizes = failed.sum(axis=0)
    up = dict(zip(names, 1 - failed, strict=True))
    works = np.stack([graph.life(up) > 0 for graph in (first, second)], axis=-1)
    fatal_size = np.where(works, n + 1, sizes[..., None])
    completions = np.array(fubini := ordered_partitions(n), np.int64)[n - sizes]
    # For a set that has failed one system only: its orders, by the failure that was fatal to that system.
    pending = np.zeros((*sizes.shape, n), np.int64)
    counts = np.zeros((n, n), np.int64)
    for before in np.ndindex(sizes.shape):  # subsets come before their supersets
        if not works[before].any():
            continue
        after = tuple(slice(bit, None) for bit in before)
        fatal = fatal_size[after]
        for axis in np.flatnonzero(np.logical_not(before)):
            fatal = np.minimum.accumulate(fatal, axis=int(axis))
        ended, last = ~works[after].any(axis=-1), fatal.max(axis=-1) - 1
        endings = np.zeros(n, np.int64)
        np.add.at(endings, last[ended], completions[after][ended])
        if works[before].all():
            ways = fubini[sizes[before]]
            counts += np.diag(ways * endings)
            one = works[after].sum(axis=-1) == 1
            pending[after][(*np.nonzero(one), fatal.min(axis=-1)[one] - 1)] += ways
        else:
            earlier = pending[before].copy()
            counts += np.outer(earlier, endings) if works[before][1] else np.outer(endings, earlier)
            pending[after] += earlier
    return counts.astype(object)
