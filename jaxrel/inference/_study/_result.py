"""The results of Monte Carlo studies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

MEASURES = ("bias", "mse", "rmse", "coverage", "length")
FIELDS = (*(field for measure in MEASURES for field in (measure, f"{measure}_error")), "too_low", "too_high", "missing")


@dataclass(frozen=True)
class StudyResult:
    """How an estimator did. `print` it for a table.

    Each field from `truth` on maps the name of a parameter or quantity to a number. Below, e = estimate - truth, m is
    the number of replicates with an estimate, and sd is the sample standard deviation. Each `_error` is a Monte Carlo
    standard error. The measures of intervals are NaN for an estimator that gives none.

    Attributes:
        replicates: The number of simulated tests.
        level: The level of the intervals.
        statuses: The fits, counted by the name of their `Status`. REJECTED is a posterior that failed its checks, or
            NaN from your own estimator. DOUBTFUL is a posterior that was kept with a caution.
        incomplete: The share of replicates whose interval lacks some of its bootstrap refits or posterior draws.
        truth: The true value.
        bias: The mean of e.
        bias_error: sd(e) / sqrt(m).
        mse: The mean of e^2.
        mse_error: sd(e^2) / sqrt(m).
        rmse: The root of `mse`.
        rmse_error: mse_error / (2 rmse).
        coverage: The share c of the intervals that hold the truth.
        coverage_error: sqrt(c (1 - c) / (m - 1)).
        too_low: The share of the intervals that lie wholly below the truth.
        too_high: The share wholly above it.
        length: The mean of upper - lower.
        length_error: sd(upper - lower) / sqrt(m).
        missing: The share of replicates without an estimate or its interval. The measures describe the rest.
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

    def __repr__(self) -> str:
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
    """The results of `study_table`. `print` it for the table.

    Attributes:
        results: A `StudyResult` for each tuple (law, scheme, size, estimator) of labels, which also indexes the table
            itself. The size is None where the schemes came with their own.
    """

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

    def __repr__(self) -> str:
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
