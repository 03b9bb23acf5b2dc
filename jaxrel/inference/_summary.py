"""Fits and estimates as text tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.data._sample import Sample, row_kinds
from jaxrel.inference._likelihood import Likelihood, pairs
from jaxrel.inference._status import Status
from jaxrel.numerics._text import text_table

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult

_KINDS = {"exact": "failed", "right": "right-censored", "left": "left-censored", "interval": "interval-censored"}


def element_name(name: str, index: tuple[int, ...]) -> str:
    return name + (str(list(index)) if index else "")


def summary(result: "FitResult") -> str:
    if result.status.ndim:
        return _batch_summary(result)
    lines = [f"{result._title} by maximum likelihood"]
    if isinstance(result._objective, Likelihood):
        lines += [_describe(sample) for _, sample in pairs(result.model, result._objective.data)]
    if not result.converged:
        return "\n".join([*lines, "", result.message])

    rows: list[Sequence[str | float]] = [("parameter", "estimate", "std. error", "95% lower", "95% upper")]
    for name, found in result.intervals().items():
        columns = [np.asarray(column) for column in (found.value, found.stderr, found.lower, found.upper)]
        for index in np.ndindex(columns[0].shape):
            value, *rest = (float(column[index]) for column in columns)
            rows.append((element_name(name, index), value, *(("fixed", "", "") if rest[0] == 0 else rest)))
    scores = {"log-likelihood": result.loglik, "AIC": result.aic, "BIC": result.bic}
    footer = ", ".join(f"{name} {float(value):.4f}" for name, value in scores.items() if np.isfinite(value))
    ending = f"converged in {int(result.steps)} steps" if result.status == Status.CONVERGED else result.message
    return "\n".join([*lines, "", text_table(rows), "", footer, ending])


def _describe(sample: Sample) -> str:
    count = np.asarray(sample.count)
    kinds = row_kinds(np.asarray(sample.lower), np.asarray(sample.upper))
    parts = {_KINDS[kind]: count[rows].sum() for kind, rows in kinds.items()}
    parts["left-truncated"] = count[np.asarray(sample.entry) > -np.inf].sum()
    parts["right-truncated"] = count[np.asarray(sample.cutoff) < np.inf].sum()
    return f"{count.sum():,.10g} units: " + ", ".join(f"{units:,.10g} {kind}" for kind, units in parts.items() if units)


def _batch_summary(result: "FitResult") -> str:
    status, converged = np.asarray(result.status), np.asarray(result.converged)
    tally = ", ".join(
        f"{n:,} {Status(code).name}" for code, n in zip(*np.unique(status, return_counts=True), strict=True)
    )
    heading = f"{result._title} of {status.size:,} samples: {tally}"
    if not converged.any():
        return heading
    rows: list[Sequence[str | float]] = [
        ("parameter", "minimum", "lower quartile", "median", "upper quartile", "maximum")
    ]
    for name, value in result.params.items():
        quartiles = np.quantile(np.asarray(value)[converged], np.linspace(0, 1, 5), axis=0)
        rows += [(element_name(name, index), *quartiles[:, *index]) for index in np.ndindex(quartiles.shape[1:])]
    return f"{heading}\n\n{text_table(rows)}"
