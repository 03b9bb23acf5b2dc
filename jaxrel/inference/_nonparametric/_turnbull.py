"""The nonparametric maximum-likelihood estimate under any censoring and truncation."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxrel.data import Sample
from jaxrel.inference._engine._status import FitWarning, Status
from jaxrel.inference._nonparametric._ascent import TOLERANCE, Runs, best_hazards, best_masses, shortfall
from jaxrel.inference._nonparametric._curves import TurnbullCurve
from jaxrel.inference._nonparametric._product_limit import at_risk_at_entry, tied_rows
from jaxrel.numerics.internal import spread_of_ages, whole_number

_NEGLIGIBLE = 100 * TOLERANCE  # a relative slope or curvature below this is none


class _Masses(NamedTuple):
    mass: np.ndarray  # of each cell
    known: np.ndarray  # at each border, the outer ones too: is the survival there the same at every maximum?
    loglik: float


def turnbull(sample: Sample, *, max_steps: int = 2000) -> TurnbullCurve:
    """The law that maximises sum count * log(P(row) / P(entry < T <= cutoff)) among all laws.

    The search stops when moving mass into any interval, or out of one that has some, changes the likelihood at a
    relative rate below 1e-8. That proves the maximum global, unless there are both entries and cutoffs. If it fails,
    the result says why and a `FitWarning` is given.

    With truncation the law is conditional on the ages that were observed. Intervals that can trade mass at no cost in
    likelihood are given as one. Ties, and a failure at the entry age, are treated as by `kaplan_meier`.

    >>> curve = turnbull(Sample.from_intervals([0.0, 1.0, 4.0], [2.0, 3.0, 5.0]))
    >>> curve.start.tolist(), curve.time.tolist(), curve.mass.round(6).tolist()
    ([1.0, 4.0], [2.0, 5.0], [0.666667, 0.333333])
    """
    max_steps = whole_number("max_steps", max_steps)
    rows = np.array(tied_rows(sample, "turnbull"))
    lower, upper, count, entry, cutoff = rows
    never_at_risk = (lower == entry) & np.isposinf(upper) & ~at_risk_at_entry(lower, upper, entry)
    lower, upper, count, entry, cutoff = rows if never_at_risk.all() else rows[:, ~never_at_risk]
    start, end, seen, window = _cells(lower, upper, entry, cutoff)

    late, early = window.first.any(), (window.stop < window.cells).any()
    if late == early:
        found = _by_masses(seen, window, count, max_steps)
    elif late:
        found = _by_hazards(seen, window, count, upper < cutoff, max_steps)
    else:
        found = _by_hazards(seen.mirrored(), window.mirrored(), count, lower > np.maximum(entry, 0), max_steps)
        found = found if isinstance(found, Status) else _Masses(found.mass[::-1], found.known[::-1], found.loglik)
    if isinstance(found, Status):
        unknown = np.full(len(end), np.nan)
        curve = TurnbullCurve(start, end, unknown, unknown, np.nan, found)
        warnings.warn(f"turnbull: {curve.message}", FitWarning, stacklevel=2)
        return curve

    borders = np.flatnonzero(found.known)
    mass = np.add.reduceat(found.mass, borders[:-1])
    start, end, mass = (column[mass > 0] for column in (start[borders[:-1]], end[borders[1:] - 1], mass))
    survival = np.append(np.cumsum(mass[::-1])[::-1][1:], 0.0)
    spread = spread_of_ages(np.delete(rows, 2, axis=0).ravel()).item()
    return TurnbullCurve(start, end, mass, survival, found.loglik, Status.CONVERGED, _spread=spread)


def _cells(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, cutoff: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Runs, Runs]:
    """The innermost intervals, which alone can carry mass, and those in each row and in its truncation window."""
    ages = np.unique([lower, upper, entry, cutoff])
    # Place 2 k is the age ages[k], and place 2 k + 1 the open stretch after it.
    low, last, opens, closes = (2 * np.searchsorted(ages, column) for column in (lower, upper, entry, cutoff))
    first = low + (lower < upper)
    opens = np.minimum(opens + ~at_risk_at_entry(lower, upper, entry), first)
    # Mass gains by moving into a row's interval, and also by moving out of a window.
    lefts, rights = np.unique([first, closes + 1]), np.unique([last, opens - 1])
    rights = rights[rights >= lefts[0]]
    index, nearest = np.unique(np.searchsorted(lefts, rights, side="right") - 1, return_index=True)
    lefts, rights = lefts[index], rights[nearest]

    def runs(first: np.ndarray, last: np.ndarray) -> Runs:
        return Runs(np.searchsorted(lefts, first), np.searchsorted(rights, last, side="right"), len(lefts))

    possible = runs(first, last).by_cell(np.ones(len(first))) > 0
    lefts, rights = lefts[possible], rights[possible]
    return ages[lefts // 2], ages[(rights + 1) // 2], runs(first, last), runs(opens, closes)


def _by_hazards(seen: Runs, window: Runs, count: np.ndarray, failed: np.ndarray, max_steps: int) -> _Masses | Status:
    """The estimate under late entry alone, where the likelihood is concave in the cells' cumulative hazards.

    A row survives the cells from its entry to its interval, and then fails in one of the interval's. The last cell
    takes all that is left, so failing in an interval that reaches it is certain.
    """
    cells, share, ones = seen.cells, count / count.sum(), np.ones_like(count)
    survived, closed = Runs(window.first, seen.first, cells), seen.stop < cells
    outlived = survived.by_cell(ones)[:-1] > 0
    if (~outlived & (seen.by_cell(closed * ones)[:-1] > 0)).any():
        return Status.NO_FINITE_MAXIMUM
    if (~outlived & (seen.by_cell(failed * ones)[:-1] == 0)).any():
        return Status.NOT_IDENTIFIED

    failures = Runs(seen.first[closed], seen.stop[closed], cells - 1)
    cost = np.where(outlived, survived.by_cell(share)[:-1], 1.0)
    hazard, excess = best_hazards(failures, share[closed], cost, max_steps)
    if not shortfall(hazard, excess) <= TOLERANCE:
        return Status.STEP_LIMIT
    total = np.append(0.0, np.cumsum(hazard))
    mass = np.exp(-total) * np.append(-np.expm1(-hazard), 1.0)
    loglik = count[closed] @ np.log(-np.expm1(-failures.by_row(hazard))) - count.sum() * cost @ hazard
    known = _pinned(failures, empty=hazard < TOLERANCE, barred=outlived & (excess < -_NEGLIGIBLE))
    return _Masses(mass, np.append(known, True), float(loglik))


def _pinned(failures: Runs, *, empty: np.ndarray, barred: np.ndarray) -> np.ndarray:
    """The borders at which all maxima have one cumulative hazard.

    They agree in the hazard over each failure's interval, and in 0 for a cell `barred` by a negative slope. Any other
    `empty` cell can only gain. With an arrow for each "rises no more than", these are the borders on a loop with the
    first.
    """
    from scipy import sparse

    gains, fixed = np.flatnonzero(empty), np.flatnonzero(barred)
    tails = np.concatenate([failures.first, failures.stop, gains, fixed + 1])
    heads = np.concatenate([failures.stop, failures.first, gains + 1, fixed])
    arrows = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=(failures.cells + 1,) * 2)
    loops = sparse.csgraph.connected_components(arrows, connection="strong")[1]
    return loops == loops[0]


def _by_masses(seen: Runs, window: Runs, count: np.ndarray, max_steps: int) -> _Masses | Status:
    """The estimate without truncation, which is always unique, or with truncation on both sides."""
    truncated, share = window.first.any(), count / count.sum()
    informative = (seen.first > window.first) | (seen.stop < window.stop)
    if truncated and not Runs(window.first, window.stop - 1, seen.cells).by_cell(informative * 1.0)[:-1].all():
        return Status.NOT_IDENTIFIED  # no window spans some border
    mass, excess = best_masses(seen, window, share, max_steps)
    if not shortfall(mass, excess) <= TOLERANCE:
        return Status.STEP_LIMIT
    if truncated and _is_flat(seen, window, share, mass):
        return Status.NOT_IDENTIFIED
    loglik = count @ np.log(seen.by_row(mass) / window.by_row(mass))
    return _Masses(mass, np.ones(seen.cells + 1, bool), float(loglik))


def _is_flat(seen: Runs, window: Runs, share: np.ndarray, mass: np.ndarray) -> bool:
    """Whether the likelihood has no curvature in some direction other than a scaling of all the masses."""
    place, held = np.append(0, np.cumsum(mass > 0)), mass[mass > 0]
    alone = place[seen.stop] - place[seen.first] == 1
    if len(np.unique(place[seen.first][alone])) == len(held):
        return False

    def curvature(runs: Runs) -> np.ndarray:
        ends = np.zeros((len(held), len(held)))
        np.add.at(ends, (place[runs.first], place[runs.stop] - 1), share / runs.by_row(mass) ** 2)
        both = np.triu(np.cumsum(np.cumsum(ends, axis=0)[:, ::-1], axis=1)[:, ::-1])
        return both + np.triu(both, 1).T

    rows = curvature(seen)
    unit = 1 / np.sqrt(np.diagonal(rows))
    return bool((np.linalg.eigvalsh((rows - curvature(window)) * unit * unit[:, None]) < _NEGLIGIBLE).sum() > 1)
