"""The results of Monte Carlo studies, and the tallies behind them: sums that can be merged, and do not grow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxrel.inference._engine._status import Status
from jaxrel.inference._study._estimators import DOUBTFUL, REJECTED
from jaxrel.inference._study._paper import USUAL_MEASURES, study_paper
from jaxrel.inference._study._replicate import Outcome
from jaxrel.inference._typeset._table import PaperTable
from jaxrel.numerics.internal import Arrays

Record = dict[str, Any]  # labels and numbers, by column

MEASURES = ("bias", "mse", "rmse", "coverage", "length")
FIELDS = (*(field for measure in MEASURES for field in (measure, f"{measure}_error")), "too_low", "too_high", "missing")
_STATUS_NAMES = {int(status): status.name for status in Status} | {REJECTED: "REJECTED", DOUBTFUL: "DOUBTFUL"}
_AVERAGED = ("bias", "mse", "coverage", "too_low", "too_high", "length")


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

    def paper_table(
        self, *, measures: Sequence[str] = USUAL_MEASURES, quantities: Sequence[str] | None = None
    ) -> PaperTable:
        """A table with a row for each quantity. The arguments are those of `StudyTable.paper_table`."""
        return study_paper({Case("", "", None, ""): self}, measures, quantities)

    def __repr__(self) -> str:
        measures = ("bias", "rmse", "coverage", "length")
        return _text(self, [{"": name} | _record(self, name) for name in self.truth], [""], measures)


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

    def rows(self) -> list[Record]:
        """A record for each quantity and case, with every measure: ready for `pandas.DataFrame`."""
        return [
            {"quantity": name, **case._asdict()} | _record(result, name)
            for name in dict.fromkeys(name for result in self.results.values() for name in result.truth)
            for case, result in self.results.items()
            if name in result.truth
        ]

    def paper_table(
        self, *, measures: Sequence[str] = USUAL_MEASURES, quantities: Sequence[str] | None = None
    ) -> PaperTable:
        """The wide table: a block for each law and scheme, with quantities and sizes down and estimators across.

        Each Monte Carlo error has one digit, or two if the first is 1 or 2, and its measure ends at the same place.
        An estimator has no columns for intervals that it does not give, and one for its failed replicates if it has
        any. The frame has the columns `truth` and (estimator, field), with fields as in `StudyResult`, so its coverage
        is a share and not a percentage. Its index has the law and the scheme if they vary, the quantity and the size.

        Args:
            measures: Any of "bias", "mse", "rmse", "coverage" and "length", in the order of their columns.
            quantities: The parameters and quantities to show, in order. By default all.
        """
        return study_paper(self.results, measures, quantities)

    def __repr__(self) -> str:
        records, measures = self.rows(), ("bias", "mse", "coverage", "length")
        labels = ["quantity", *(field for field in Case._fields if len({record[field] for record in records}) > 1)]
        return _text(next(iter(self.results.values())), records, labels, measures)


def with_error(value: float, error: float) -> str:
    """A measure with its Monte Carlo error in brackets."""
    return "n/a" if np.isnan(value) else f"{value:.4g} ({error:.2g})"


def _record(result: StudyResult, name: str) -> Record:
    return {field: vars(result)[field][name] for field in ("truth", *FIELDS)}


def _text(result: StudyResult, records: list[Record], labels: list[str], measures: Sequence[str]) -> str:
    rows = [[*labels, "truth", *measures, "missing"]]
    for record in records:
        cells = (with_error(record[measure], record[f"{measure}_error"]) for measure in measures)
        names = (str(record[label]) for label in labels)
        rows.append([*names, f"{record['truth']:.5g}", *cells, f"{record['missing']:.3g}"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(f"{cell:{'<' if index < len(labels) else '>'}{widths[index]}}" for index, cell in enumerate(row))
        for row in rows
    )
    title = f"{result.replicates:,} replicates, {100 * result.level:g}% intervals; Monte Carlo errors in brackets"
    return "\n".join([title, *lines])


def tally(truth: Mapping[str, float], outcome: Outcome) -> Arrays:
    """The arrays of a study's chunk. Their layout is part of the format of a results folder."""
    moments = np.zeros((len(truth), len(_AVERAGED), 3))
    present = np.zeros(len(outcome.status), bool)
    for own, name in zip(moments, truth, strict=True):
        if name in outcome.estimates:
            rows = np.asarray(outcome.estimates[name], float)
            whole = ~np.isnan(rows).any(axis=1)
            present |= whole
            found = _moments(truth[name], rows[whole])
            own[: len(found)] = found
    codes, counts = np.unique(outcome.status, return_counts=True)
    return {
        "estimated": np.array([name in outcome.estimates for name in truth]),
        "moments": moments,
        "statuses": np.stack([codes, counts], axis=1).astype(np.int64),
        "incomplete": np.array(np.sum(present & (np.asarray(outcome.lost) > 0))),
    }


@np.errstate(all="ignore")
def _moments(truth: float, rows: np.ndarray) -> list[tuple[float, float, float]]:
    """Count, sum and sum of squares about the mean, from rows of (value, lower, upper) or of the value alone."""
    value, *ends = rows.T
    averaged = [value - truth, (value - truth) ** 2]
    if ends:
        lower, upper = ends
        averaged += [(lower <= truth) & (truth <= upper), upper < truth, lower > truth, upper - lower]
    return [(len(draws), draws.sum(), np.square(draws - draws.sum() / len(draws)).sum()) for draws in averaged]


@np.errstate(all="ignore")
def merge(first: Arrays, second: Arrays) -> Arrays:
    """The tally of two sets of replicates. Squares stay centred, so a large bias does not cancel a small spread."""
    (m, a, _), (n, b, _) = (np.moveaxis(part["moments"], -1, 0) for part in (first, second))
    moments = first["moments"] + second["moments"]
    moments[..., 2] += np.where(m * n > 0, (a / m - b / n) ** 2 * (m * n / (m + n)), 0.0)
    codes, counts = np.concatenate([first["statuses"], second["statuses"]]).T
    return {
        "estimated": first["estimated"],
        "moments": moments,
        "statuses": np.array([(code, counts[codes == code].sum()) for code in np.unique(codes)]),
        "incomplete": first["incomplete"] + second["incomplete"],
    }


def result_of(truth: Mapping[str, float], whole: Arrays, level: float) -> StudyResult:
    """The measures of a tally."""
    statuses = {_STATUS_NAMES[code]: count for code, count in whole["statuses"].tolist()}
    replicates = sum(statuses.values())
    summaries = {
        name: _measures(moments, replicates) | {"truth": truth[name]}
        for name, estimated, moments in zip(truth, whole["estimated"], whole["moments"], strict=True)
        if estimated
    }
    return StudyResult(
        replicates=replicates,
        level=level,
        statuses=statuses,
        incomplete=int(whole["incomplete"]) / replicates,
        **{field: {name: summary[field] for name, summary in summaries.items()} for field in ("truth", *FIELDS)},
    )


def _measures(moments: np.ndarray, replicates: int) -> dict[str, float]:
    found = {"missing": (replicates - int(moments[0, 0])) / replicates}
    for name, (count, total, squares) in zip(_AVERAGED, moments.tolist(), strict=True):
        found[name] = total / count if count > 1 else np.nan
        found[f"{name}_error"] = (squares / (count - 1) / count) ** 0.5 if count > 1 else np.nan
    rmse = found["mse"] ** 0.5
    return found | {"rmse": rmse, "rmse_error": found["mse_error"] / (2 * rmse) if rmse else 0.0}
