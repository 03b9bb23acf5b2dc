"""Signatures and survival signatures of structures, as exact fractions or from sampled failure orders."""

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Array, PyTree, lazy_jit, suggest, whole_number
from jaxrel.systems._diagrams._structure import Structure
from jaxrel.systems._signatures import _counting
from jaxrel.systems._signatures._counting import Graph

MAX_CELLS = 100_000
ONE_TYPE = "all"

Table = Array | Sequence[object]  # floats or fractions, nested to any depth
Types = Mapping[str, Sequence[str]]

_as_fractions = np.frompyfunc(Fraction, 1, 1)
_CELLS = 20_000_000  # of all the arrays of one pass over a diagram


@dataclasses.dataclass(frozen=True, eq=False)
class _Table:
    fractions: np.ndarray
    replicates: int | None

    def __post_init__(self) -> None:
        self.fractions.setflags(write=False)

    @property
    def probabilities(self) -> np.ndarray:
        """The table as a NumPy array of floats: `fractions`, rounded."""
        return self.fractions.astype(float)

    @property
    def stderr(self) -> np.ndarray:
        """The binomial standard error of each sampled probability, and 0 for an exact one."""
        return np.sqrt((self.fractions * (1 - self.fractions)).astype(float) / (self.replicates or math.inf))

    def __array__(self, dtype: "np.typing.DTypeLike | None" = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.probabilities, dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Signature(_Table):
    """At index i - 1, the share of failure orders in which the i-th failure is fatal: an axis for each structure.

    `probabilities` is the signature as an array of floats. A sampled cell that was never drawn has probability 0 and
    standard error 0, though it may hold up to about 3 / `replicates`.

    Attributes:
        fractions: The shares as an array of exact `Fraction`s.
        replicates: The number of orders sampled, or None if every order was counted.
        total: The number of orders, a Python integer of any size.
        ties: Whether components may fail together.
    """

    total: int
    ties: bool

    @property
    def counts(self) -> np.ndarray:
        """The number of orders in each cell, as Python integers that add to `total`."""
        return np.frompyfunc(int, 1, 1)(self.fractions * self.total)


@dataclasses.dataclass(frozen=True, eq=False)
class SurvivalSignature(_Table):
    """At index (l1, l2, ...), the chance that the system works when exactly l1, l2, ... of each of its `types` work.

    `probabilities` is that table as an array of floats. Its entries are conditional chances, and do not add to 1.

    Attributes:
        fractions: The table as an array of exact `Fraction`s.
        replicates: The number of sets sampled for each entry, or None if every set was counted.
        types: The name of the type along each axis.
    """

    types: tuple[str, ...]

    @property
    def sizes(self) -> tuple[int, ...]:
        """The number of components of each type."""
        return tuple(length - 1 for length in self.fractions.shape)

    @classmethod
    def from_table(cls, table: Table, types: Sequence[str] = (ONE_TYPE,)) -> Self:
        """A published survival signature: floats or fractions, with an axis for each type."""
        fractions, types = _probabilities("a survival signature", table), tuple(types)
        if fractions.ndim != len(types) or len(set(types)) != len(types):
            raise ValueError(f"the table has {fractions.ndim} axes, so it needs as many names of types, not {types}")
        if fractions.flat[0] != 0 or fractions.flat[-1] != 1 or 1 in fractions.shape:
            raise ValueError("a survival signature runs from 0, when no component works, to 1, when all of them work")
        for axis, name in enumerate(types):
            if len(falls := np.argwhere(np.diff(fractions, axis=axis) < 0)):
                raise ValueError(
                    f"the survival signature is not monotone: it falls from {tuple(falls[0].tolist())} when one more "
                    f"of type {name!r} works"
                )
        return cls(fractions, None, types)

    @functools.cached_property
    def _identity(self) -> tuple[object, ...]:
        return self.types, self.sizes, tuple(self.fractions.flat)

    def __hash__(self) -> int:
        return hash((self.types, self.sizes))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SurvivalSignature) and self._identity == other._identity


def signature(
    structure: Structure,
    second: Structure | None = None,
    *,
    ties: bool = False,
    key: jax.Array | None = None,
    replicates: int = 100_000,
) -> Signature:
    """s_i = P(the i-th component failure is fatal), with every order of failure equally likely.

    With a `second` structure it is s_ij = P(failure i is fatal to the first, and failure j to the second), over the
    components of both. For a three-state system, the first says that it is fully up, the second that it is not down.

    With `ties`, an order is a sequence of blocks that fail together, and i counts the earlier blocks and the fewest
    components of the fatal block that suffice. A block that is fatal to both structures gives both the larger count.
    This is a modelling convention (Zarezadeh and Siavashi, 2017): if the failed components are a uniformly random set,
    the ordinary signature is the exact one.

    Every order is counted unless there is a `key`, which samples `replicates` of them. The count is one sweep over the
    decision diagram, and raises past 500,000 states, 500 MB of counts, or 14 components for two structures with ties.

    >>> from jaxrel.systems import parallel, series
    >>> found = signature(series("a", parallel("b", "c")), ties=True)
    >>> found.counts.tolist(), found.total
    ([6, 7, 0], 13)
    """
    graphs = [Graph(one) for one in ([structure] if second is None else [structure, second])]
    names = list(dict.fromkeys(name for graph in graphs for name in graph.order))
    if key is not None:
        whole_number("replicates", replicates)
        counts = _sampled_orders(graphs, names, bool(ties), key, replicates)
    elif second is None:
        counts = (_counting.tied_orders if ties else _counting.orders)(graphs[0])
    else:
        counts = (_counting.tied_paired_orders if ties else _counting.paired_orders)(graphs[0], graphs[1], names)
    total = int(counts.sum())
    return Signature(_as_fractions(counts) / total, None if key is None else replicates, total, bool(ties))


def survival_signature(
    structure: Structure, types: Types | None = None, *, key: jax.Array | None = None, replicates: int = 10_000
) -> SurvivalSignature:
    """Phi(l1, l2, ...) = P(the system works | exactly l1, l2, ... components of each type work).

    `types` maps the name of each type to its components. Without it they are all of one type. Every set of components
    is counted unless there is a `key`, which samples `replicates` of them for each entry. A table of over 100,000
    entries is refused.

    >>> from jaxrel.systems import parallel, series
    >>> found = survival_signature(series("a", parallel("b", "c")), {"pump": ["a", "b"], "valve": ["c"]})
    >>> found.probabilities.tolist()
    [[0.0, 0.0], [0.0, 0.5], [1.0, 1.0]]
    """
    graph = Graph(structure)
    types = {ONE_TYPE: structure.components} if types is None else types
    _check_types(types, structure.components)
    groups = list(types.values())
    if key is not None:
        whole_number("replicates", replicates)
        counts = _sampled_working_sets(graph, groups, key, replicates)
        return SurvivalSignature(_as_fractions(counts) / replicates, replicates, tuple(types))
    ways = [np.array([math.comb(len(names), up) for up in range(len(names) + 1)], object) for names in groups]
    fractions = _as_fractions(_counting.working_sets(graph, groups)) / functools.reduce(np.multiply.outer, ways)
    return SurvivalSignature(fractions, None, tuple(types))


AnySignature = Structure | Signature | SurvivalSignature | Table


def as_survival_signature(given: AnySignature) -> SurvivalSignature:
    """From itself, from a structure or a signature of one type of component, or from a signature's probabilities."""
    if isinstance(given, SurvivalSignature):
        return given
    if isinstance(given, Structure):
        return survival_signature(given)
    if isinstance(given, Signature) and given.ties:
        raise ValueError(
            "independent components do not fail in every order with ties equally often: leave out ties=True"
        )
    shares = given.fractions if isinstance(given, Signature) else _probabilities("a signature", given)
    if shares.ndim != 1:
        raise ValueError("expected the signature of one structure: for several types, use SurvivalSignature.from_table")
    if abs(shares.sum() - 1) > 1e-6:
        raise ValueError(f"a signature sums to 1, not {float(shares.sum()):.7g}")
    return SurvivalSignature.from_table(np.cumsum(np.append(shares, 0)[::-1]) / shares.sum())


def by_type(what: str, given: PyTree, types: Sequence[str]) -> list[PyTree]:
    """The values of a dict in the order of the types. One type needs no dict."""
    if not isinstance(given, Mapping):
        if len(types) > 1:
            raise TypeError(f"{what} must be a dict with the types {', '.join(map(str, types))} as its keys")
        return [given]
    for name in given:
        if name not in types:
            raise ValueError(f"unknown type {name!r} in {what}: {suggest(name, map(str, types))}")
    if missing := [name for name in types if name not in given]:
        raise ValueError(f"type {missing[0]!r} is missing from {what}")
    return [given[name] for name in types]


def _probabilities(what: str, table: object) -> np.ndarray:
    values = np.array(table, object)
    rounded = values.astype(float)
    if len(wrong := rounded[~((rounded >= 0) & (rounded <= 1))]):
        raise ValueError(f"{what} holds probabilities, from 0 to 1, not {wrong[0]}")
    exact = [value if isinstance(value, Fraction) else Fraction(float(value)) for value in values.flat]
    return np.array(exact, object).reshape(values.shape)


def _check_types(types: Types, components: Sequence[str]) -> None:
    if not isinstance(types, Mapping) or any(isinstance(names, str) or not len(names) for names in types.values()):
        raise TypeError("types must map each type to a list of its components, as in {'pump': ['a', 'b']}")
    listed = Counter(name for names in types.values() for name in names)
    for name, count in listed.items():
        if name not in components:
            raise ValueError(f"unknown component {name!r} in types: {suggest(name, map(str, components))}")
        if count > 1:
            raise ValueError(f"component {name!r} is listed {count} times in types")
    if missing := [name for name in components if name not in listed]:
        raise ValueError(f"component {missing[0]!r} has no type")
    if (cells := math.prod(len(names) + 1 for names in types.values())) > MAX_CELLS:
        raise ValueError(
            f"a survival signature of these {len(types)} types has {cells:,} entries, and the limit is {MAX_CELLS:,}: "
            "merge types, or use System, which takes a law for each component"
        )


@functools.partial(lazy_jit, static_argnums=(1, 2, 3))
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


def _sampled_orders(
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


def _sampled_working_sets(graph: Graph, types: Sequence[Sequence[str]], key: jax.Array, replicates: int) -> np.ndarray:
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
