"""The decision diagram of a network, by a sweep that remembers only who can reach whom on its frontier."""

import dataclasses
import functools
import heapq
import itertools
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence

from jaxrel.numerics.internal import suggest
from jaxrel.systems._diagrams._diagram import FAILS, MAX_STEPS, WORKS, Builder, Diagram, TooLargeError, check_cells

# For each vertex of the frontier, the set of those that can reach it, as bits: REACHED if the source can, and DEAD if
# it has failed. Then the same sets for the terminals that the source has yet to reach.
State = tuple[tuple[int, ...], frozenset[int]]
Step = Callable[[State, bool], State | None]
Edges = Iterable[Sequence[Hashable]] | Mapping[str, Sequence[Hashable]]
DEAD, REACHED = 0, 1
Neighbours = Sequence[Sequence[int]]


@dataclasses.dataclass(frozen=True)
class Network:
    """Vertices by number, the source first among the terminals. What never fails has None for its component."""

    labels: tuple[str, ...]
    vertices: tuple[str | None, ...]
    links: tuple[tuple[int, int, str | None], ...]
    terminals: tuple[int, ...]
    directed: bool

    @property
    def parts(self) -> tuple[str, ...]:
        """The component of each link and then of each vertex that can fail."""
        return tuple(name for name in (*(link[2] for link in self.links), *self.vertices) if name is not None)


def read_network(
    edges: Edges, terminals: Iterable[Hashable], failing_nodes: Iterable[Hashable], failing_links: bool, directed: bool
) -> Network:
    rows = []
    for label, edge in edges.items() if isinstance(edges, Mapping) else ((None, edge) for edge in edges):
        if not isinstance(edge, Iterable) or isinstance(edge, str) or len(row := tuple(edge)) not in (2, 3):
            raise ValueError(f"a link is (node, node) or (node, node, name), not {edge!r}")
        rows.append(row if label is None else (*row[:2], label))
    number = {node: i for i, node in enumerate(dict.fromkeys(node for row in rows for node in row[:2]))}
    labels = tuple(map(str, number))

    def numbered(role: str, nodes: Iterable[Hashable]) -> tuple[int, ...]:
        if isinstance(nodes, str) or not isinstance(nodes, Iterable):
            raise TypeError(f"expected a list of {role}s, not {nodes!r}")
        for node in (listed := list(nodes)):
            if node not in number:
                raise ValueError(f"the {role} {node!r} is on no link: {suggest(node, labels)}")
        return tuple(dict.fromkeys(number[node] for node in listed))

    ends, failing = numbered("terminal", terminals), set(numbered("failing node", failing_nodes))
    if len(ends) < 2:
        raise ValueError(f"a network needs two or more different terminals, not {len(ends)}")
    vertices = tuple(label if i in failing else None for i, label in enumerate(labels))
    links, used = [], set[Hashable]((*(str(row[2]) for row in rows if len(row) == 3), *vertices))
    for row in rows:
        name = row[2] if len(row) == 3 else f"{row[0]}-{row[1]}"
        if len(row) == 2 and failing_links and name in used:
            raise ValueError(f"the link {name} is given twice: name each, as in ({row[0]!r}, {row[1]!r}, 'spare')")
        used.add(name)
        links.append((number[row[0]], number[row[1]], str(name) if failing_links and name is not None else None))
    if len({labels[i] for i in failing}) < len(failing):
        raise ValueError("two failing nodes are written alike, so their components would have one name")
    return Network(labels, vertices, tuple(links), ends, directed)


def network_diagram(network: Network) -> Diagram:
    """The diagram of "the source reaches every other terminal", over `network.parts`."""
    _check_connected(network)
    size, steps = len(network.parts), 0
    states: dict[State, int] = {((), frozenset()): 2}
    layers = []
    for part, step, source_in, all_in in _sweep(network):
        following: dict[State, int] = {}
        sides = []
        for works in (True,) if part is None else (False, True):
            side = [FAILS, WORKS]
            for state in states:
                after = step(state, works)
                if after is not None and all_in and not after[1]:
                    side.append(WORKS)
                elif after is None or (source_in and REACHED not in after[0]):
                    side.append(FAILS)
                else:
                    side.append(following.setdefault(after, len(following) + 2))
            sides.append(side)
        layers.append((part, sides[0], sides[-1]))
        states = following
        check_cells(size, len(states))
        if (steps := steps + len(states)) > MAX_STEPS:
            raise TooLargeError(f"the search of the network takes more than {MAX_STEPS:,} steps")

    order = [part for part, _, _ in layers if part is not None]
    builder, level, row = Builder(order + sorted(set(range(size)) - set(order))), len(order), [FAILS, WORKS]
    for part, low, high in reversed(layers):
        level -= part is not None
        row = [builder.node(level, row[failed], row[working]) for failed, working in zip(low, high, strict=True)]
    if row[2] == WORKS:
        raise ValueError("the network cannot fail: its terminals are joined by links and nodes that never do")
    return builder.finish(row[2])


def _check_connected(network: Network) -> None:
    onward: list[list[int]] = [[] for _ in network.labels]
    for tail, head, _ in network.links:
        onward[tail].append(head)
        if not network.directed:
            onward[head].append(tail)
    reached = set(breadth_first(onward, network.terminals[0]))
    for terminal in network.terminals:
        if terminal not in reached:
            source, target = network.labels[network.terminals[0]], network.labels[terminal]
            raise ValueError(f"the network cannot work: no route leads from {source!r} to {target!r}")


def _sweep(network: Network) -> Iterator[tuple[int | None, Step, bool, bool]]:
    """Each step with the part that decides it, and whether the source and all the terminals have been met by then."""
    neighbours = neighbours_of(len(network.labels), (link[:2] for link in network.links))
    order = narrow_order(neighbours, network.terminals[0])
    place = {vertex: i for i, vertex in enumerate(order)}
    numbers = iter(range(len(network.parts)))
    link_parts = [None if name is None else next(numbers) for _, _, name in network.links]
    vertex_parts = [None if name is None else next(numbers) for name in network.vertices]
    closing: dict[int, list[tuple[int, int, int, int | None]]] = {vertex: [] for vertex in order}
    for (tail, head, _), part in zip(network.links, link_parts, strict=True):
        if tail != head and tail in place:
            earlier, later = sorted((place[tail], place[head]))
            closing[order[later]].append((earlier, tail, head, part))
    unseen = Counter(end for links in closing.values() for link in links for end in link[1:3])

    frontier: list[int] = []
    bits: dict[int, int] = {}
    missing, source = set(network.terminals), network.terminals[0]
    for vertex in order:
        # Bits are used again, so that the sets stay small numbers.
        bits[vertex] = next(2 << i for i in range(len(frontier) + 1) if 2 << i not in bits.values())
        frontier.append(vertex)
        enter = functools.partial(_enter, REACHED if vertex == source else bits[vertex], vertex in missing)
        missing.discard(vertex)
        met = source not in missing, not missing
        yield vertex_parts[vertex], enter, *met
        for _, tail, head, part in sorted(closing[vertex], key=lambda link: link[0]):
            arcs = [(tail, head)] if network.directed else [(tail, head), (head, tail)]
            slots = [(frontier.index(start), frontier.index(end), bits[end]) for start, end in arcs]
            unseen.subtract((tail, head))
            gone = sum(bits.pop(end) for end in (tail, head) if not unseen[end])
            kept = [slot for slot, member in enumerate(frontier) if unseen[member]]
            frontier = [frontier[slot] for slot in kept]
            yield part, functools.partial(_link, slots, kept, gone), *met


def _enter(own: int, terminal: bool, state: State, works: bool) -> State | None:
    sources, waiting = state
    if not works:
        return None if terminal else ((*sources, DEAD), waiting)
    return (*sources, own), waiting | {own} if terminal and own != REACHED else waiting


def _link(arcs: list[tuple[int, int, int]], kept: list[int], gone: int, state: State, works: bool) -> State | None:
    """The state after a link, without the vertices whose last link it was. None if that strands a terminal."""
    sets = [*state[0], *state[1]]
    for tail, head, bit in arcs if works else ():
        gained = sets[tail]
        if gained != DEAD and sets[head] > REACHED:
            sets = [(REACHED if gained == REACHED else old | gained) if old & bit else old for old in sets]
    waiting = frozenset([old & ~gone for old in sets[len(state[0]) :] if old != REACHED])
    return None if DEAD in waiting else (tuple([sets[slot] & ~gone for slot in kept]), waiting)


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
    """The vertices connected to `start`, in an order in which few of those taken have a neighbour still to come.

    It is the best of a few sweeps from `start` and from the far ends of the graph.
    """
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
