"""What event logs and panels share: units with histories, which can be sliced, stacked and written out again."""

import abc
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._rows import Rows
from jaxrel.markov._data._runs import Runs, array_module, decoded, encoded, label_array
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import Array, PyTree, is_traced, lazy_jit, replaced

Chains = MarkovChain | Callable[[Any], MarkovChain]


class PanelOrEventLog(Observations):
    """Records of the states of units. A row of the engine is a unit, so the bootstrap draws whole histories.

    The likelihood reads tables of totals. Each entry of a history adds to one cell of them, so other counts give other
    tables.
    """

    count: jax.Array
    covariates: PyTree
    states: tuple[Hashable, ...] = eqx.field(static=True)
    _labels: jax.Array
    _table: Runs  # with the time, state and covariates as given, and the place of the row among those given
    _names: tuple[str, ...] = eqx.field(static=True, default=(), kw_only=True)  # of a frame of covariates

    @classmethod
    def _of(cls, *shared: PyTree, **own: PyTree) -> Self:
        """From the fields. The totals are filled in."""
        return cls(*shared, **own)._completed()

    def _completed(self) -> Self:
        records = jax.tree.map(lambda leaf: leaf if isinstance(leaf, jax.Array) else jax.device_put(leaf), self)
        return records.with_count(records.count)

    @abc.abstractmethod
    def _narrowed(self, units: Array) -> Self:
        """With only what these units need of the subclass's tables. The shared fields are already theirs alone."""

    @abc.abstractmethod
    def _changes(self) -> tuple[jax.Array, jax.Array]:
        """By (pattern, source, target), how often one state was next seen as the other, and the time between."""

    def _for_each(self, fn: Callable[[Self], jax.Array]) -> jax.Array:
        return jax.vmap(lambda member: member._for_each(fn))(self) if self.batch_shape else fn(self)

    def _weighted(self, terms: jax.Array) -> jax.Array:
        return self.count * jnp.where((self.count == 0) & ~jnp.isfinite(terms), 0, terms)

    def __getitem__(self, index: object) -> Self:
        """Units, or members of a batch, by a position, a slice, an array of positions or a mask.

        Traced positions suit mini-batches under `jit`. One that is out of range gives its unit a count of NaN.
        """
        positions, valid = _positions(index, len(self))
        xp = array_module(self, positions)
        whole = jax.tree.map(xp.asarray, self)
        if self.batch_shape:
            part = jax.tree.map(lambda leaf: leaf[positions], whole)
            count = xp.where(xp.reshape(valid, (*positions.shape, *[1] * (self.count.ndim - 1))), part.count, np.nan)
            if xp is np and count.ndim == 1 and 0 < (real := np.count_nonzero(np.diff(part._table.first))) < len(count):
                return part[:real]  # without the units that `stack` added
            return replaced(part, count=count)._completed()
        units = positions.reshape(-1)
        rows = whole._table.of_units(units)
        rows = replaced(rows, columns=rows.columns | {"place": np.arange(len(rows.unit))})
        count = xp.where(valid, whole.count[units], np.nan)
        return replaced(whole, count=count, _labels=whole._labels[units], _table=rows)._narrowed(units)._completed()

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        """One batch from records of the same states and covariates, with any numbers of units and rows."""
        kinds = {
            str(jax.tree.map(lambda leaf: leaf.shape[1:], member.covariates))
            for member in members
            if isinstance(member, cls) and not member.batch_shape
        }
        if len(kinds) > 1:
            raise ValueError(f"these {cls.__name__} cannot be stacked: their covariates differ in name, order or shape")
        if members and len({type(member) for member in members}) > 1:
            raise ValueError("only records of one kind can be stacked: all panels, or all event logs")
        return super().stack(members)

    def columns(self) -> dict[str, Any]:
        """The rows as NumPy arrays, under the keywords of `from_rows`: `unit`, `time` and `state`.

        `covariates`, an array or a dict of them, is there if the data have any, and `count` if some count is not 1.
        The rows are in the order given, or after slicing in that of the units. A label that is no number, text or
        tuple comes back as text, and the k-th repeat of a unit in a slice is labelled (label, k).
        """
        if self.batch_shape or is_traced(self):
            raise ValueError("columns are those of one set of concrete data: index a batch, and call it outside jit")
        rows, order = jax.tree.map(np.asarray, self._table), self._order()
        if not len(order):
            raise ValueError("a log that was simulated under jit or vmap keeps only totals: simulate it outside them")
        unit, given = rows.unit[order], jax.tree.map(lambda leaf: leaf[order], rows.columns)
        found = {
            "unit": decoded(self._labels)[unit],
            "time": given["time"].sum(-1, dtype=float),
            "state": label_array(self.states)[given["state"]],
        }
        if self.covariates is not None:
            values = by_name(self, given["values"])
            found["covariates"] = dict(values) if isinstance(values, Mapping) else values
        return found if ((count := np.asarray(self.count)[unit]) == 1).all() else found | {"count": count}

    def _order(self) -> np.ndarray:
        """The concrete rows that are not padding, in the order of `columns`."""
        return np.argsort(np.asarray(self._table.columns["place"])[: np.asarray(self._table.first)[-1]])

    def __repr__(self) -> str:
        names = list(self.covariates) if isinstance(self.covariates, Mapping) else list(self._names)
        parts = [f"a batch of shape {self.batch_shape}"] * bool(self.batch_shape)
        parts += [f"{self.count.shape[-1]:,} units", f"{len(self.states):,} states"]
        parts += [f"covariates {', '.join(names)}".strip()] * (self.covariates is not None)
        return f"{type(self).__name__}({'; '.join(parts)})"


def _positions(index: Any, size: int) -> tuple[Array, Array]:
    """Positions from 0, and which of them were in range."""
    if isinstance(index, tuple | str) or index is None:
        raise TypeError(f"records are indexed by a position, a slice, an array of positions or a mask, not {index!r}")
    if is_traced(index):
        given = jnp.asarray(index)
        if given.ndim > 1 or not jnp.issubdtype(given.dtype, jnp.integer):
            raise TypeError("a traced index must hold whole numbers, on at most one axis: for a mask, use with_count")
        return given % size, (given >= -size) & (given < size)
    wanted = index if isinstance(index, slice) or np.size(index) == 0 else np.asarray(index)
    positions = np.asarray(np.arange(size)[wanted])
    if positions.ndim > 1 or not positions.size:
        raise ValueError(f"an index must choose one or more of the {size:,}, along one axis")
    return positions, np.ones(positions.shape, bool)


def shared_fields(found: Rows, chain: MarkovChain, patterns: PyTree, **more: np.ndarray) -> tuple[PyTree, ...]:
    """The fields of `PanelOrEventLog`. `more` are further columns of the rows."""
    rounded = found.time.astype(jnp.result_type(float))
    time = np.stack([rounded, found.time - rounded], axis=1)  # so that float32 loses nothing of a distant origin
    columns = {"time": time, "state": found.state, "values": found.values, "place": found.row, **more}
    sizes = np.bincount(found.unit)
    return found.weight, patterns, chain.states, encoded(found.labels), Runs.of(sizes, sizes.max(), columns)


@partial(lazy_jit, static_argnums=0)
def tally(cells: int, count: jax.Array, unit: jax.Array, cell: jax.Array, amount: jax.Array) -> jax.Array:
    """For each cell, the sum of its entries' amounts times the counts of their units."""
    if count.ndim > 1:
        return jax.vmap(partial(tally, cells))(count, unit, cell, amount)
    return jnp.zeros(cells, count.dtype).at[cell].add(jnp.where((unit < 0) | (amount == 0), 0, count[unit] * amount))


def structure_of(chain: MarkovChain) -> StateStructure:
    if not isinstance(chain, MarkovChain):
        raise TypeError(f"expected a MarkovChain, got {type(chain).__name__}")
    return chain.structure


def adjacency(structure: StateStructure) -> np.ndarray:
    adjacent = np.zeros((len(structure.states),) * 2, bool)
    adjacent[structure.ends] = True
    return adjacent


def check_states(chain: MarkovChain, states: tuple[Hashable, ...]) -> MarkovChain:
    if structure_of(chain).states != states:
        raise ValueError(f"the data were read for the states {states}, but this chain has {chain.states}")
    return chain


def chains_at(model: Chains, covariates: PyTree) -> MarkovChain:
    """A batch with a chain for each row of the covariates, or with the one chain that all share."""
    if not callable(model):
        structure_of(model)
        return jax.tree.map(lambda leaf: leaf[None], model)
    if covariates is None:
        raise ValueError("these data have no covariates: pass a chain, or give covariates= to from_rows")
    return jax.vmap(model)(covariates)


def by_name(data: PanelOrEventLog, covariates: PyTree) -> PyTree:
    """Covariates of these data, for any rows, as a dict if they came as the columns of a frame."""
    return {name: covariates[..., place] for place, name in enumerate(data._names)} or covariates


def rate_matrices(chains: MarkovChain, states: tuple[Hashable, ...]) -> jax.Array:
    """The rates with a zero diagonal, of shape (patterns, n, n)."""
    diagonal = np.eye(len(check_states(chains, states).states), dtype=bool)
    return jax.vmap(lambda chain: jnp.where(diagonal, 0, chain.generator))(chains)
