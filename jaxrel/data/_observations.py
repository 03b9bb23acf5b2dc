"""What the fitting engine asks of any kind of data."""

import abc
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Module, Tree, is_staged, is_traced, on_accelerator


class Observations(Module):
    """The data of a `Model`: a pytree in which every array has the batch axes, if there are any, first.

    A subclass has `count`, a weight for each of its independent rows, by which the likelihood multiplies that row's
    term. A count of 0 is padding. The bootstrap draws new counts, so it resamples whatever a row is: a unit, a path or
    a cluster. `len` counts those rows and indexing selects them, or else the members of a batch.
    """

    if TYPE_CHECKING:  # mypy would take the abstract attribute for an argument

        @property
        def count(self) -> jax.Array: ...

    else:
        count: eqx.AbstractVar[jax.Array]

    @abc.abstractmethod
    def with_count(self, count: jax.Array) -> Self:
        """The same rows with other weights."""

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes, which run over the members of a batch: () for one set of data."""
        return self.count.shape[:-1]

    @property
    def units(self) -> jax.Array:
        """The number of units in each member of the batch."""
        return self.count.sum(axis=-1)

    def __len__(self) -> int:
        return self.count.shape[0]

    def __bool__(self) -> bool:
        return True  # also where the leaves are no arrays, and so have no length

    def __iter__(self) -> Iterator[Self]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, index: Any) -> Self:
        """Members of a batch, or else rows."""
        return indexed(self, self.batch_shape, index) if self.batch_shape else self._rows(index)

    def _rows(self, index: Any) -> Self:
        if any(np.shape(leaf)[:1] != self.count.shape for leaf in jax.tree.leaves(self)):
            raise TypeError(f"not every array of {type(self).__name__} has a row for each count: define __getitem__")
        return rows_of(self, self.count.shape, index)

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        """One batch from data of any sizes. Each axis is padded with its last entry, and new rows have count 0."""
        if not members or any(not isinstance(member, cls) or member.batch_shape for member in members):
            raise ValueError(f"{cls.__name__}.stack needs one or more {cls.__name__} without batch axes")
        if len({jax.tree.structure(member) for member in members}) > 1:
            raise ValueError(f"these {cls.__name__} cannot be stacked: they differ in their columns or settings")
        xp = jnp if is_traced(members) else np

        def padded(*parts: jax.Array, mode: str = "edge") -> jax.Array:
            shape = np.max([part.shape for part in parts], axis=0)
            widths = ([(0, extra) for extra in shape - part.shape] for part in parts)
            grown = (xp.pad(part, width, mode) if width else part for part, width in zip(parts, widths, strict=True))
            return jnp.asarray(xp.stack(list(grown)))

        return jax.tree.map(padded, *members).with_count(padded(*(one.count for one in members), mode="constant"))

    def describe(self) -> str:
        """A line for the summary of a fit."""
        return f"{float(self.units):,.10g} units"

    def resampled(self, key: jax.Array) -> Self:
        """One bootstrap replicate: as many units as there are, drawn with replacement, as new counts on these rows."""
        return self.with_count(jax.random.multinomial(key, jnp.round(self.units), self.count / self.units))

    def response_data(self) -> "Observations":
        """What the likelihood is a density of, without what it is conditional on. Fits to equal ones are comparable."""
        return self

    def in_standard_size(self) -> Self:
        """Concrete data padded with rows of count 0, so that nearby sizes share a compilation. `fit` asks for it."""
        return self


def indexed(tree: Tree, shape: tuple[int, ...], index: Any) -> Tree:
    """`index` applied to the leading axes of each array, which have this shape.

    JAX would take the nearest row for an index out of range. Here that raises an IndexError, or gives NaN if traced.
    """
    parts = index if isinstance(index, tuple) else (index,)
    if not is_traced(parts):
        parts = tuple(np.asarray(part) if np.ndim(part) or isinstance(part, jax.Array) else part for part in parts)
        parts = tuple(part.astype(int) if np.size(part) == 0 else part for part in parts)
        np.broadcast_to(False, shape)[parts]

    def taken(leaf: jax.Array) -> jax.Array:
        whole = parts + (slice(None),) * (leaf.ndim - len(shape))
        if is_traced(leaf, parts) or is_staged() or on_accelerator():
            return jnp.asarray(leaf).at[whole].get(mode="fill")
        return jax.device_put(np.array(np.asarray(leaf)[whole]))  # which compiles nothing

    return jax.tree.map(taken, tree)


def rows_of(tree: Tree, shape: tuple[int, ...], index: Any) -> Tree:
    """`indexed` for a shape that ends with the rows. A single row keeps its axis."""
    parts = index if isinstance(index, tuple) else (index,)
    whole = [part for part in parts if part is not ...]
    single = len(whole) == len(shape) and not any(isinstance(part, slice | None) or np.ndim(part) for part in whole)
    return indexed(tree, shape, (*parts, None) if single else parts)


def is_data(node: object) -> bool:
    """Whether a node of a pytree is one set of data."""
    return isinstance(node, Observations)
