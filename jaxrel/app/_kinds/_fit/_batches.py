"""Groups of unequal size, fitted in a few batches."""

import itertools
from collections.abc import Iterator
from typing import Any

import equinox as eqx
import jax
import numpy as np

from jaxrel.app._errors import InputError
from jaxrel.app._kinds._fit._estimates import Summary, Wanted, summarise
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Progress
from jaxrel.data import Sample
from jaxrel.data.internal import optional_columns
from jaxrel.inference import fit
from jaxrel.numerics import batch

_LEAST_WIDTH = 16
_ROWS_PER_COMPILATION = 3_000_000  # what one more shape costs to compile, in rows fitted: between gamma and Weibull


def number_groups(labels: np.ndarray) -> tuple[list[str], np.ndarray]:
    """The labels in order of first appearance, and the position among them of each row's."""
    numbers: dict[str, int] = {}
    index = np.fromiter((numbers.setdefault(str(label), len(numbers)) for label in labels.tolist()), int, len(labels))
    return list(numbers), index


def buckets(sizes: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """The width and the groups of each batch, for the least cost of padded rows and compilations together."""
    widths = np.maximum(2 ** np.ceil(np.log2(sizes)).astype(int), _LEAST_WIDTH)
    plans: dict[int, tuple[int, list[int]]] = {0: (0, [0])}  # the cheapest cuts for the groups up to each width
    for width in np.unique(widths).tolist():
        plans[width] = min(
            (cost + _ROWS_PER_COMPILATION + width * int(((widths > below) & (widths <= width)).sum()), [*cuts, width])
            for below, (cost, cuts) in plans.items()
        )
    _, cuts = plans[int(widths.max())]
    return [(width, np.flatnonzero((widths > below) & (widths <= width))) for below, width in itertools.pairwise(cuts)]


def fit_groups(
    config: FitConfig, sample: Sample, index: np.ndarray, wanted: Wanted | None, progress: Progress
) -> dict[str, Summary]:
    """The summary of each model, with a first axis over the groups."""
    members, samples = zip(*_batches(sample, index), strict=True)
    restore = np.argsort(np.concatenate(members))
    starts = [0, *itertools.accumulate(map(len, members))]
    fixed = {name: np.asarray(value) for name, value in config.fixed.items()}
    summaries = {}
    for name, model in config.models().items():
        advance = progress(f"Fitting {name}") or (lambda done, total: None)
        advance(0, starts[-1])
        parts = []
        for start, padded in zip(starts, samples, strict=False):

            def report(done: int, _: int, start: int = start, advance: Any = advance) -> None:
                advance(start + done, starts[-1])

            try:
                parts.append(batch(_FitOne(model, fixed, wanted, config.level), progress=report)(padded))
            except ValueError as error:
                raise InputError(f"{name}: {error}") from None
        summaries[name] = jax.tree.map(lambda *columns: np.concatenate(columns)[restore], *parts)
    return summaries


class _FitOne(eqx.Module):
    """From one group to its summary, so that the fit and its intervals are one compilation."""

    model: Any
    fixed: dict[str, np.ndarray]
    wanted: Wanted | None
    level: float

    def __call__(self, sample: Sample) -> Summary:
        return summarise(fit(self.model, sample, fixed=self.fixed), self.wanted, self.level)


def _batches(sample: Sample, index: np.ndarray) -> Iterator[tuple[np.ndarray, Sample]]:
    """The groups of each bucket, and their rows. Each group's last row is repeated with a count of 0."""
    sizes, order = np.bincount(index), np.argsort(index, kind="stable")
    first = np.cumsum(sizes) - sizes
    for width, members in buckets(sizes):
        places, size = np.arange(width), sizes[members, None]
        rows = order[first[members, None] + np.minimum(places, size - 1)]
        padded = jax.tree.map(lambda column, rows=rows: np.asarray(column)[rows], sample)
        count = np.where(places < size, optional_columns(padded).get("count", 1.0), 0.0)
        yield members, padded.with_count(count.astype(padded.lower.dtype))
