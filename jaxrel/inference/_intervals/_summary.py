"""Fits and estimates as text tables."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from jaxrel.inference._engine._status import Status
from jaxrel.inference._likelihood import Likelihood, pairs
from jaxrel.numerics.internal import text_table

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult


def element_name(name: str, index: tuple[int, ...]) -> str:
    return name + (str(list(index)) if index else "")


def summary(result: "FitResult") -> str:
    if result.status.ndim:
        return _batch_summary(result)
    lines = [f"{result._title} by maximum likelihood"]
    if isinstance(result._objective, Likelihood):
        lines += [sample.describe() for _, sample in pairs(result.model, result._objective.data)]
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
    ending = "converged" if result.status == Status.CONVERGED else result.message
    return "\n".join([*lines, "", text_table(rows), "", footer, ending])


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
