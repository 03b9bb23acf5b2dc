"""What went wrong in the replicates of a study, why, and what to do. The words suit Python and configs alike."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING

from jaxrel.inference._engine._status import REASONS, Status

if TYPE_CHECKING:
    from jaxrel.inference._study._result import Case, StudyResult

_MOST_NAMED = 6
_LONGER = "test more units or for longer"
_SIMPLER = "test more units, or make a parameter known"
_REMEDIES = {
    Status.NO_FAILURES: f"{_LONGER}, or stop at a number of failures",
    Status.NO_SURVIVORS: "inspect earlier",
    Status.NO_SPREAD: f"{_LONGER}, or make the shape known",
    Status.FAILURE_AT_ZERO: "check that the true law's earliest lives do not round to 0",
    Status.NO_FINITE_MAXIMUM: _SIMPLER,
    Status.NOT_IDENTIFIED: _SIMPLER,
    Status.INVALID_DATA: "check that the scheme draws finite times from the true law",
    Status.INVALID_START: "check that the fitted family covers every time that the true law gives",
    Status.STALLED: "make known any parameter at which the likelihood has a kink",
    Status.STEP_LIMIT: _SIMPLER,
    Status.UNBOUNDED: "estimate by spacings, or make the threshold known",
    Status.BAD_DERIVATIVES: "write the large parts of the law's formula in logarithms",
}
# The statuses without an estimate, each with its reason and its remedy.
_FAILURES = {status.name: (REASONS[status], remedy) for status, remedy in _REMEDIES.items()} | {
    "REJECTED": (
        "a posterior failed its checks, or an estimator of your own gave NaN",
        "take more draws or a firmer prior, or run the estimator on one such sample",
    )
}


def lacking(result: StudyResult, name: str) -> int:
    """The replicates without an estimate of a quantity, or without its interval."""
    return round(result.missing[name] * result.replicates)


def failures(statuses: Mapping[str, int]) -> dict[str, int]:
    """The counts of the statuses that have no estimate, greatest first."""
    return dict(sorted(((name, n) for name, n in statuses.items() if name in _FAILURES), key=lambda item: -item[1]))


def reason(status: str) -> str:
    return _FAILURES[status][0]


def listed(names: Sequence[str]) -> str:
    """The names, cut short if there are many."""
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more" * (more > 0)


def cautions(case: Case, result: StudyResult) -> list[str]:
    """A message for each way in which the replicates of a case fell short."""
    place = ", ".join(f"{field} {label!r}" for field, label in case._asdict().items() if label)
    return [f"{place}: {text}" if place else text for text in _shortfalls(result)]


def _shortfalls(result: StudyResult) -> Iterator[str]:
    total = f"of {result.replicates:,} replicates"
    gaps = {name: count for name in result.missing if (count := lacking(result, name))}
    if gaps:
        most = max(gaps.values())
        worst = listed([name for name, count in gaps.items() if count == most])
        others = listed([f"{count:,} for {name}" for name, count in gaps.items() if count < most])
        which = f"{worst} (and {others})" if others else worst
        outcome = "the results describe the rest" if result.replicates - most > 1 else "too few are left for results"
        opening = f"{most:,} {total} gave no estimate or no interval for {which}; {outcome}."
        yield " ".join([opening, *_causes(result, gaps)])
    if result.incomplete:
        yield (
            f"{round(result.incomplete * result.replicates):,} {total} lost some refits or draws; their intervals come "
            "from the others. Those gave no estimate, as when a bootstrap sample has too few failures, so the "
            f"intervals may be too short: {_LONGER}, or take an interval that needs no refits."
        )
    if doubtful := result.statuses.get("DOUBTFUL"):
        yield (
            f"{doubtful:,} {total} passed their checks only with a caution. They ended with DOUBTFUL (the draws may "
            "not represent the posterior well) and are kept: take more draws, or another method for the posterior."
        )


def _causes(result: StudyResult, gaps: Mapping[str, int]) -> Iterator[str]:
    failed = failures(result.statuses)
    for status, count in failed.items():
        yield f"{count:,} ended with {status} ({reason(status)}): {_FAILURES[status][1]}."
    # A tally counts the statuses and the gaps apart, so only the excess of one over the other is known.
    if (rest := max(gaps.values()) - sum(failed.values())) <= 0:
        return
    on_edge = result.statuses.get(Status.ON_BOUNDARY.name, 0)
    names = listed([name for name, count in gaps.items() if count > sum(failed.values())])
    yield f"In {rest:,} the fit succeeded, but the value or the interval of {names} was NaN."
    if on_edge:
        yield (
            f"{on_edge:,} ended with ON_BOUNDARY (the estimate is on the edge of its range, where there is no delta "
            "interval): take a profile or bootstrap interval, or none."
        )
    if rest > on_edge:
        yield (
            "A quantity may not exist for some fitted laws, or have no standard error, like a parameter at which the "
            "support starts: study another quantity, or take a bootstrap interval or none."
        )
