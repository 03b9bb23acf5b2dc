"""The transitions of a chain laid out for fast products, and the classes that its positive rates form."""

from collections.abc import Callable
from functools import lru_cache, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike

from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import Array, kept_on_device

_WIDEST = 24
# A scattered addition costs about this many gathered ones.
_SCATTER_COST = 4


class Table(NamedTuple):
    """The transitions at each state, in a padded table that is read by gathering. Crowded states spill into a list."""

    moves: Array  # (width, n); the padding points one past the last transition
    neighbours: Array  # (width, n)
    spilt_moves: Array
    spilt_states: Array
    spilt_neighbours: Array

    def product(self, values: jax.Array) -> Callable[[jax.Array], jax.Array]:
        """The map from x to the sum, over each state's transitions, of its value times x at its other end."""
        table, spilt = take(jnp.append(values, 0), self.moves), take(values, self.spilt_moves)

        def apply(vector: jax.Array) -> jax.Array:
            total = gathered_sum(table, self.neighbours, vector)
            if not spilt.size:
                return total
            return total.at[self.spilt_states].add(spilt * take(vector, self.spilt_neighbours))

        return apply

    def spread(self, labels: jax.Array, usable: jax.Array) -> jax.Array:
        """For each state, the greatest label found by following usable transitions. -1 is no label."""
        # A transition that cannot be used leads back to its own state.
        ends = jnp.where(
            take(jnp.append(usable, False), self.moves), self.neighbours, jnp.arange(len(labels), dtype="uint32")
        )
        spilt_ends = jnp.where(take(usable, self.spilt_moves), self.spilt_neighbours, self.spilt_states)

        def widen(carry: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            old, _ = carry
            new = reduce(jnp.maximum, (take(old, row) for row in ends), old)
            new = new.at[self.spilt_states].max(take(old, spilt_ends), mode="promise_in_bounds")
            return new, (new != old).any()

        return lax.while_loop(lambda carry: carry[1], widen, (labels, jnp.array(True)))[0]


class Graph(NamedTuple):
    """Index arrays. They are arguments of the compiled solvers, never constants inside them."""

    sources: Array
    targets: Array
    into: Table
    out: Table


def take(vector: jax.Array, indices: Array) -> jax.Array:
    return vector.at[indices].get(mode="promise_in_bounds") if indices.size else jnp.zeros(indices.shape, vector.dtype)


def gathered_sum(weights: jax.Array, ends: Array, vector: jax.Array) -> jax.Array:
    """The sum of the rows of weights * vector[ends]."""
    total = weights[0] * take(vector, ends[0])
    for row in range(1, len(weights)):
        total += weights[row] * take(vector, ends[row])
    return total


def negligible(dtype: DTypeLike) -> float:
    """Below this size a number may have lost digits to underflow."""
    info = jnp.finfo(dtype)
    return float(info.tiny / info.eps)


def _table(states: np.ndarray, neighbours: np.ndarray, size: int) -> Table:
    order = np.argsort(states, kind="stable")
    degrees = np.bincount(states, minlength=size)
    rank = np.arange(len(order)) - (np.cumsum(degrees) - degrees)[states[order]]
    width = min(range(1, _WIDEST + 1), key=lambda rows: rows * size + _SCATTER_COST * int((rank >= rows).sum()))
    fits, spilt = rank < width, order[rank >= width]
    moves = np.full((width, size), len(order))
    moves[rank[fits], states[order[fits]]] = order[fits]
    fields = moves, np.append(neighbours, 0)[moves], spilt, states[spilt], neighbours[spilt]
    return Table(*(field.astype(np.uint32) for field in fields))


@kept_on_device
def graph_of(structure: StateStructure) -> Graph:
    (sources, targets), size = structure.ends, len(structure.states)
    tables = _table(targets, sources, size), _table(sources, targets, size)
    return Graph(sources.astype(np.uint32), targets.astype(np.uint32), *tables)


@lru_cache(maxsize=4)
def is_connected(structure: StateStructure) -> bool:
    """Whether the transitions lead from every state to every other."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(structure.sources)), structure.ends), shape=(len(structure.states),) * 2)
    return bool(csgraph.connected_components(links, connection="strong")[0] == 1)


def closed_classes(graph: Graph, usable: jax.Array, rank: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Which states lie in a closed class, and for every state the highest rank in a closed class that it leads to.

    `rank` is a permutation of the states' numbers.
    """
    sources, targets = graph.sources, graph.targets
    top = graph.out.spread(rank, usable)
    level = top[sources] == top[targets]
    # These states both lead to their top and are reached from it, so they form its communicating class.
    member = graph.into.spread(jnp.where(top == rank, rank, -1), usable & level) >= 0
    leaves = usable & member[sources] & ~(level & member[targets])
    closed = member & ~jnp.zeros(len(rank), bool).at[top[sources]].max(leaves)[top]
    return closed, graph.out.spread(jnp.where(closed, top, -1), usable)
