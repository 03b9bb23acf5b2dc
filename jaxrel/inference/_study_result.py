"""The results of Monte Carlo studies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

MEASURES = ("bias", "mse", "rmse", "coverage", "length")
FIELDS = (*(field for measure in MEASURES for field in (measure, f"{measure}_error")), "too_low", "too_high", "missing")


@dataclass(frozen=True)
class StudyResult:
    """How an estimator did. Each measure maps the name of a parameter or quantity to a number.

    With e = estimate - truth, `bias` is the mean of e, `mse` that of e^2, and `rmse` its root. `coverage` is the share
    of intervals that hold the truth, `too_low` and `too_high` the shares wholly below and above it, and `length` their
    mean length; all four are NaN for an estimator without intervals. Each `_error` is a Monte Carlo standard error.
    `missing` is the share of replicates without an estimate and its interval; the measures describe the rest.
    `statuses` counts the fits by the name of their `Status`, or as REJECTED or DOUBTFUL by the estimator's own checks.
    `incomplete` is the share of replicates whose interval lacks some of its bootstrap refits or posterior draws.
    """

    replicates: int
    level: float
    statuses: dict[str, int]
    incomplete: float
    truth: dict[str, float]
    bias: dict[str, float]
    bias_error: dict[str, float]
    mse: dict[str, float]
    mse_error: dict[str, float]
    rmse: dict[str, float]
    rmse_error: dict[str, float]
    coverage: dict[str, float]
    coverage_error: dict[str, float]
    too_low: dict[str, float]
    too_high: dict[str, float]
    length: dict[str, float]
    length_error: dict[str, float]
    missing: dict[str, float]

    def __str__(self) -> str:
        measures = ("bias", "rmse", "coverage", "length")
        rows = [
            [name, f"{truth:.5g}", *(_cell(self, measure, name) for measure in measures), f"{self.missing[name]:.3g}"]
            for name, truth in self.truth.items()
        ]
        return _text(self, [["", "truth", *measures, "missing"], *rows], labels=1)


class Case(NamedTuple):
    """The labels of one result in a table. `size` is None where the schemes came with their own sizes."""

    law: str
    scheme: str
    size: int | None
    estimator: str


@dataclass(frozen=True)
class StudyTable:
    """A `StudyResult` for each (law, scheme, size, estimator), in `results`. `print` it for the table."""

    results: Mapping[Case, StudyResult]

    def __getitem__(self, case: tuple[str, str, int | None, str]) -> StudyResult:
        return self.results[Case(*case)]

    def rows(self) -> list[dict[str, Any]]:
        """A record for each quantity and case, with every measure: ready for `pandas.DataFrame`."""
        return [
            {"quantity": name, **case._asdict()} | {field: getattr(result, field)[name] for field in ("truth", *FIELDS)}
            for name in dict.fromkeys(name for result in self.results.values() for name in result.truth)
            for case, result in self.results.items()
            if name in result.truth
        ]

    def __str__(self) -> str:
        records, measures = self.rows(), ("bias", "mse", "coverage", "length")
        labels = ["quantity", *(field for field in Case._fields if len({record[field] for record in records}) > 1)]
        rows = [
            [str(record[label]) for label in labels]
            + [f"{record['truth']:.5g}", *(with_error(record[m], record[f"{m}_error"]) for m in measures)]
            + [f"{record['missing']:.3g}"]
            for record in records
        ]
        return _text(next(iter(self.results.values())), [[*labels, "truth", *measures, "missing"], *rows], len(labels))


def with_error(value: float, error: float) -> str:
    """A measure with its Monte Carlo error in brackets."""
    return "n/a" if np.isnan(value) else f"{value:.4g} ({error:.2g})"


def _cell(result: StudyResult, measure: str, name: str) -> str:
    return with_error(getattr(result, measure)[name], getattr(result, f"{measure}_error")[name])


def _text(result: StudyResult, rows: list[list[str]], labels: int) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(f"{cell:{'<' if index < labels else '>'}{widths[index]}}" for index, cell in enumerate(row))
        for row in rows
    )
    title = f"{result.replicates:,} replicates, {100 * result.level:g}% intervals; Monte Carlo errors in brackets"
    return "\n".join([title, *lines])
