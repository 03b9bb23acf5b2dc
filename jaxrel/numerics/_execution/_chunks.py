"""Long work as a list of chunks, which a caller may keep on disk or share among processes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxrel.numerics._execution._batch import batch, members_at_once
from jaxrel.numerics._execution._devices import on_accelerator
from jaxrel.numerics._types import Tree

Arrays = Mapping[str, np.ndarray]
Report = Callable[[int, int], None]


class Span(NamedTuple):
    """The members from `start` to just before `stop`, in work that is cut every `width` members."""

    start: int
    stop: int
    width: int

    def indices(self) -> np.ndarray:
        """`width` indices. A short last span repeats its last, so that all spans share one compilation."""
        return np.minimum(np.arange(self.start, self.start + self.width), self.stop - 1)

    def map(self, function: Callable[[jax.Array], Tree], members: np.ndarray, report: Report) -> Tree:
        """`function` of the members that `indices` picked, as NumPy arrays without the repeats."""
        size = self.stop - self.start
        found = batch(function, progress=lambda done, _: report(min(done, size), size))(members)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[:size], found)


class Chunk(NamedTuple):
    """A piece of work whose result depends on no other. `compute` calls its argument with `(done, size)`."""

    name: str
    size: int
    compute: Callable[[Report], Arrays]


# Gives the result of every chunk, in order, and reports how many of all their members are done.
Divide = Callable[[Sequence[Chunk], Report | None], Iterable[Arrays]]


def spans(total: int, most: int) -> list[Span]:
    """The fewest spans of at most `most` members, as even as can be."""
    count = -(-total // most)
    width = -(-total // count)
    return [Span(start, min(start + width, total), width) for start in range(0, total, width)]


def over_spans(
    function: Callable[[jax.Array], Tree],
    cuts: Sequence[Span],
    members: Callable[[np.ndarray], np.ndarray] = np.asarray,
) -> Callable[[Span, Report], Tree]:
    """`Span.map` for any of the `cuts`, where `members` makes the members from their indices.

    The cuts are the same on every machine, and often far too small for an accelerator. So there, as many neighbours
    as it takes side by side are computed together. Several processes keep to the cuts, by which they share the work.
    """
    held: dict[Span, Tree] = {}

    def compute(span: Span, report: Report) -> Tree:
        if len(cuts) == 1 or not on_accelerator() or jax.process_count() > 1:
            return span.map(function, members(span.indices()), report)
        together = max(1, members_at_once(function, members(np.zeros(1, int))) // span.width)
        width = span.width * spans(len(cuts), together)[0].width
        first = span.start - span.start % width
        group = Span(first, min(first + width, cuts[-1].stop), width)
        if group not in held:
            held.clear()
            held[group] = group.map(function, members(group.indices()), lambda *_: None)
        report(span.stop - span.start, span.stop - span.start)
        found = held.pop(group) if span.stop == group.stop else held[group]
        return jax.tree.map(lambda leaf: leaf[span.start - first : span.stop - first], found)

    return compute


def in_turn(chunks: Sequence[Chunk], progress: Report | None) -> Iterator[Arrays]:
    """Compute each chunk when it is asked for, and keep nothing."""
    total, finished = sum(chunk.size for chunk in chunks), 0

    def report(done: int, _: int) -> None:
        if progress:
            progress(finished + done, total)

    for chunk in chunks:
        yield chunk.compute(report)
        finished += chunk.size
