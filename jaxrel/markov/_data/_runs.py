"""Tables in which each unit has a run of entries of its own length, and the labels of units as arrays."""

import ast
from collections import Counter
from collections.abc import Hashable, Iterable
from types import ModuleType
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Array, Module, PyTree, is_traced, power_of_two_above

_LABEL_BYTES = 16  # widths are multiples of it, so that data with other labels seldom compile again


def array_module(*trees: PyTree) -> ModuleType:
    return jnp if is_traced(*trees) else np


class Runs(Module):
    """The entries of one unit after another, then one or more of no unit, because `stack` pads by repeating the last.

    Unit i has those from first[i] to first[i + 1].
    """

    first: jax.Array
    unit: jax.Array  # -1 for padding
    columns: dict[str, PyTree]
    longest: jax.Array  # its length bounds that of a run: a shape, which `stack` enlarges as needed

    @classmethod
    def of(cls, sizes: Array, longest: int, columns: dict[str, PyTree], take: Array | None = None) -> Self:
        """From the entries `take` of the columns, by default all. Those beyond the sum of `sizes` are padding."""
        xp = array_module(sizes, columns, take)
        first = xp.append(0, xp.cumsum(sizes))
        take = xp.append(np.arange(len(jax.tree.leaves(columns)[0])) if take is None else take, 0)
        entry = xp.arange(len(take))
        unit = xp.where(entry < first[-1], xp.searchsorted(first, entry, side="right") - 1, -1)
        return cls(first, unit, jax.tree.map(lambda leaf: xp.asarray(leaf)[take], columns), np.zeros(longest, bool))

    @property
    def opens(self) -> Array:
        """A mask of the first entry of each run."""
        return self.unit != array_module(self.unit).append(-1, self.unit[:-1])

    def of_units(self, units: Array) -> Self:
        """The runs of some units. The shapes are few, and for traced units depend only on their number."""
        xp = array_module(self, units)
        starts, sizes = self.first[units], self.first[units + 1] - self.first[units]
        room = len(units) * len(self.longest)
        entry = xp.arange(room if xp is jnp else min(room, power_of_two_above(int(sizes.sum()))))
        ends = xp.cumsum(sizes)
        owner = xp.minimum(xp.searchsorted(ends, entry, side="right"), len(units) - 1)
        take = xp.where(entry < ends[-1], (starts + sizes - ends)[owner] + entry, starts[0])
        return self.of(sizes, len(self.longest), self.columns, take)

    def totals(self, terms: jax.Array) -> jax.Array:
        """The sum of each unit's terms."""
        return jnp.zeros(len(self.first) - 1, terms.dtype).at[self.unit].add(jnp.where(self.unit < 0, 0, terms))

    def lanes(self) -> jax.Array:
        """Entries by (step, lane), so that a scan over steps goes through every run in order. The rest is padding."""
        units, entries, steps = len(self.first) - 1, len(self.unit), len(self.longest)
        bounds = jnp.asarray(self.first)
        if units * steps > 2 * entries:  # short runs share a lane, which is then under twice the longest
            cuts = jnp.searchsorted(bounds, steps * jnp.arange(entries // steps + 2))
            bounds, steps = bounds[jnp.minimum(cuts, units)], 2 * steps
        index = bounds[None, :-1] + jnp.arange(steps)[:, None]
        return jnp.where(index < bounds[None, 1:], index, entries - 1)


def narrowed(table: PyTree, index: Array) -> tuple[PyTree, Array]:
    """A table and positions in it, as they are or with a row for each position, whichever is smaller."""
    if table is None or len(jax.tree.leaves(table)[0]) <= len(index):
        return table, index
    return jax.tree.map(lambda leaf: leaf[index], table), np.arange(len(index))


def encoded(labels: Iterable[Hashable]) -> np.ndarray:
    """The `repr` of each label as a row of bytes. As arrays, labels pass through `jit`, slices and stacks."""
    texts = np.array([repr(label.item() if isinstance(label, np.generic) else label).encode() for label in labels])
    width = (texts.itemsize // _LABEL_BYTES + 1) * _LABEL_BYTES
    return texts.astype(f"S{width}").view(np.uint8).reshape(len(texts), width)


def decoded(codes: Array) -> np.ndarray:
    """The labels again: numbers, text and tuples as themselves, and others as text. A repeat k is (label, k)."""
    labels: list[Hashable] = []
    seen: Counter[str] = Counter()
    for text in (row.tobytes().rstrip(b"\0").decode() for row in np.asarray(codes)):
        try:
            label = ast.literal_eval(text)
        except (ValueError, SyntaxError):
            label = text
        labels.append((label, seen[text]) if seen[text] else label)
        seen[text] += 1
    return label_array(labels)


def label_array(labels: Iterable[Hashable]) -> np.ndarray:
    """Labels in one dimension, none of them converted to the type of another."""
    listed = list(labels)
    plain = {type(label) for label in listed} in ({int}, {float}, {str})
    return np.array(listed) if plain else np.fromiter(listed, object, len(listed))
