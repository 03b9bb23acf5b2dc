"""What a study keeps of its replicates: sums that can be merged, whose size does not grow with their number."""

from collections.abc import Mapping

import numpy as np

from jaxrel.inference._engine._status import Status
from jaxrel.inference._study._estimators import DOUBTFUL, REJECTED
from jaxrel.inference._study._replicate import Outcome
from jaxrel.inference._study._result import FIELDS, StudyResult
from jaxrel.numerics.internal import Arrays

_STATUS_NAMES = {int(status): status.name for status in Status} | {REJECTED: "REJECTED", DOUBTFUL: "DOUBTFUL"}
_AVERAGED = ("bias", "mse", "coverage", "too_low", "too_high", "length")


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
