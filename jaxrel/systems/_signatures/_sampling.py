"""Random failure orders, and the failure in each that is fatal to a system."""

import functools
from collections.abc import Iterator, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.systems._signatures._graph import Graph

_CELLS = 20_000_000  # of all the arrays of one pass over a diagram


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _ranks(key: jax.Array, replicates: int, n: int, ties: bool) -> jax.Array:
    # Dealing n components into k boxes, with k drawn in proportion to k^n / 2^k, makes every order with ties equally
    # likely. The values of k that are left out have a probability below 1e-25.
    boxes = np.arange(1, 4 * n + 100)
    log_weights = n * np.log(boxes) - boxes * np.log(2)
    weights = np.exp(log_weights - log_weights.max())

    def one(index: jax.Array) -> jax.Array:
        first, second = jax.random.split(jax.random.fold_in(key, index))
        if not ties:
            return jax.random.permutation(first, n)
        return jax.random.randint(first, (n,), 0, jax.random.choice(second, boxes, p=weights / weights.sum()))

    return jax.vmap(one)(jnp.arange(replicates))


def _chunks(key: jax.Array, replicates: int, n: int, ties: bool, cells: int) -> Iterator[np.ndarray]:
    """Ranks with the component axis first: equal ranks fail together."""
    ranks, size = np.asarray(_ranks(key, replicates, n, ties), np.int32), max(1, _CELLS // cells)
    return (np.ascontiguousarray(ranks[start : start + size].T) for start in range(0, replicates, size))


def sampled_orders(
    graphs: Sequence[Graph], names: Sequence[str], ties: bool, key: jax.Array, replicates: int
) -> np.ndarray:
    """How many of the drawn orders have each fatal failure, with an axis for each system."""
    counts = np.zeros((len(names),) * len(graphs), np.int64)
    for ranks in _chunks(key, replicates, len(names), ties, max(len(graph.nodes) for graph in graphs)):
        by_name = dict(zip(names, ranks, strict=True))
        blocks = np.stack([graph.life(by_name) for graph in graphs])
        fatal = np.stack(
            [
                (ranks < block).sum(axis=0) + (graph.fewest_failures(by_name, block) if ties else 1)
                for graph, block in zip(graphs, blocks, strict=True)
            ]
        )
        fatal = np.where(blocks[0] == blocks[-1], fatal.max(axis=0), fatal)
        np.add.at(counts, tuple(fatal - 1), 1)
    return counts.astype(object)


def sampled_working_sets(graph: Graph, types: Sequence[Sequence[str]], key: jax.Array, replicates: int) -> np.ndarray:
    """How many of the drawn orders leave the system up, by the number of each type that still work."""
    shape = tuple(len(names) + 1 for names in types)
    counts, starts = np.zeros(shape, np.int64), np.cumsum([0, *map(len, types)])
    working = np.indices(shape)[..., None]
    for ranks in _chunks(key, replicates, int(starts[-1]), False, len(graph.nodes) * counts.size):
        up: dict[str, np.ndarray] = {}
        for names, start, count in zip(types, starts[:-1], working, strict=True):
            places = ranks[start : start + len(names)].argsort(axis=0)
            up |= {name: (place < count).astype(np.int32) for name, place in zip(names, places, strict=True)}
        counts += (graph.life(up) > 0).sum(axis=-1)
    return counts.astype(object)
