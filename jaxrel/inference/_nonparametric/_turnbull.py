"""The nonparametric maximum-likelihood estimate under any censoring and truncation."""

import warnings
from typing import NamedTuple

import numpy as np

from jaxrel.data import Sample
from jaxrel.inference._nonparametric._curves import TurnbullCurve
from jaxrel.inference._nonparametric._product_limit import used_rows
from jaxrel.inference._status import FitWarning, Status
from jaxrel.numerics._arguments import whole_number

_TOLERANCE = 1e-8
_NEWTON_EVERY = 40


class _Runs(NamedTuple):
    """For each row, the cells from `first` up to but excluding `stop`."""

    first: np.ndarray
    stop: np.ndarray
    cells: int

    def by_row(self, mass: np.ndarray) -> np.ndarray:
        total = np.append(0.0, np.cumsum(mass))
        return np.where(self.stop - self.first == 1, mass[self.first], total[self.stop] - total[self.first])

    def by_cell(self, weight: np.ndarray) -> np.ndarray:
        opened, closed = (np.bincount(ends, weight, self.cells + 1) for ends in (self.first, self.stop))
        return np.cumsum(opened - closed)[:-1]

    def mirrored(self) -> "_Runs":
        return _Runs(self.cells - self.stop, self.cells - self.first, self.cells)


def turnbull(sample: Sample, *, max_steps: int = 2000) -> TurnbullCurve:
    """The law that maximises sum count * log(P(row) / P(entry < T <= cutoff)) among all laws.

    The search stops when moving mass into any interval, or out of one that has some, changes the likelihood at a
    relative rate below 1e-8. Without truncation that proves the maximum global. If it fails, the result says why and
    a `FitWarning` is given. With truncation the law is conditional on the ages that were watched.

    >>> curve = turnbull(Sample.from_intervals([0.0, 1.0, 4.0], [2.0, 3.0, 5.0]))
    >>> curve.start.tolist(), curve.time.tolist(), curve.mass.round(6).tolist()
    ([1.0, 4.0], [2.0, 5.0], [0.666667, 0.333333])
    """
    max_steps = whole_number("max_steps", max_steps)
    lower, upper, count, entry, cutoff = used_rows(sample, "turnbull")
    start, end, seen, watched = _cells(lower, upper, entry, cutoff)
    if _identified(seen, watched) and _identified(seen.mirrored(), watched.mirrored()):
        mass, gap = _maximise(seen, watched, count / count.sum(), max_steps)
        status = Status.CONVERGED if gap <= _TOLERANCE else Status.STEP_LIMIT
    else:
        status = Status.NOT_IDENTIFIED
    if status != Status.CONVERGED:
        unknown = np.full(len(end), np.nan)
        curve = TurnbullCurve(start, end, unknown, unknown, np.nan, status)
        warnings.warn(f"turnbull: {curve.message}", FitWarning, stacklevel=2)
        return curve
    loglik = float(count @ np.log(seen.by_row(mass) / watched.by_row(mass)))
    kept = mass > 0
    survival = np.append(np.cumsum(mass[kept][::-1])[::-1][1:], 0.0)
    return TurnbullCurve(start[kept], end[kept], mass[kept], survival, loglik, status)


def _cells(
    lower: np.ndarray, upper: np.ndarray, entry: np.ndarray, cutoff: np.ndarray
) -> tuple[np.ndarray, np.ndarray, _Runs, _Runs]:
    """The innermost intervals, which alone can carry mass, and those in each row and in its truncation window."""
    ages = np.unique([lower, upper, entry, cutoff])
    # Place 2 k is the age ages[k], and place 2 k + 1 the open stretch after it.
    low, last, opens, closes = (2 * np.searchsorted(ages, column) for column in (lower, upper, entry, cutoff))
    first = low + (lower < upper)
    opens = np.minimum(opens + 1, first)
    # Mass gains by moving into a row's interval, and also by moving out of a window.
    lefts, rights = np.unique([first, closes + 1]), np.unique([last, opens - 1])
    rights = rights[rights >= lefts[0]]
    index, nearest = np.unique(np.searchsorted(lefts, rights, side="right") - 1, return_index=True)
    lefts, rights = lefts[index], rights[nearest]

    def runs(first: np.ndarray, last: np.ndarray) -> _Runs:
        return _Runs(np.searchsorted(lefts, first), np.searchsorted(rights, last, side="right"), len(lefts))

    possible = runs(first, last).by_cell(np.ones(len(first))) > 0
    lefts, rights = lefts[possible], rights[possible]
    return ages[lefts // 2], ages[(rights + 1) // 2], runs(first, last), runs(opens, closes)


def _identified(seen: _Runs, watched: _Runs) -> bool:
    """Whether the hazard of each cell but the last enters the likelihood of some row."""
    stop = np.where(seen.stop < seen.cells, seen.stop, seen.first)
    stop = np.where(watched.stop < seen.cells, watched.stop - 1, stop)
    informative = (seen.first > watched.first) | (seen.stop < watched.stop)
    return bool(_Runs(watched.first, stop, seen.cells).by_cell(informative * 1.0)[:-1].all())


def _maximise(seen: _Runs, watched: _Runs, share: np.ndarray, max_steps: int) -> tuple[np.ndarray, float]:
    """Steps up a lower bound of the likelihood, in which the truncation term is replaced by its tangent.

    Cheap steps alternate: self-consistency suits exact failures, and convex minorants suit wide intervals. Now and
    then a Newton step settles what both are slow at.
    """
    mass = seen.by_cell(share / (seen.stop - seen.first))
    for step in range(max_steps):
        mass = mass / mass.sum()
        chance = seen.by_row(mass)
        pull, cost = seen.by_cell(share / chance), watched.by_cell(share / watched.by_row(mass))
        excess = pull / cost - 1
        gap = float(np.where(mass > 0, np.abs(excess), excess).max())
        if not gap > _TOLERANCE:
            break
        if step % 2:
            mass = mass * pull / cost
            continue
        propose = _newton_move if step and step % _NEWTON_EVERY == 0 else _minorant_move
        move = propose(seen, share / chance**2, pull - cost, mass)
        change = seen.by_row(move) / chance
        for length in 0.5 ** np.arange(30):
            if length * change.min() > -0.9 and share @ np.log1p(length * change) > length * (cost @ move):
                mass = mass + length * move
                break
    return mass, gap


def _minorant_move(seen: _Runs, curvature: np.ndarray, slope: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """A Newton move of the CDF with a diagonal Hessian, kept monotone by isotonic regression."""
    from scipy import optimize

    weight = np.bincount(np.append(seen.first, seen.stop), np.tile(curvature, 2), seen.cells + 1)[1:]
    weight = np.where(weight > 0, weight, curvature.min())
    cdf = optimize.isotonic_regression(np.cumsum(mass) - np.diff(slope, append=0.0) / weight, weights=weight).x
    return np.diff(np.maximum(cdf, 0), prepend=0.0) - mass


def _newton_move(seen: _Runs, curvature: np.ndarray, slope: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The move that is best under the quadratic model and leaves no mass negative."""
    from scipy import optimize

    unit = 1 / np.sqrt(seen.by_cell(curvature))
    size = np.abs(unit * np.where(mass > 0, slope, np.maximum(slope, 0))).max()
    unit = unit * size

    def model(x: np.ndarray) -> tuple[float, np.ndarray]:
        bend = seen.by_cell(curvature * seen.by_row(unit * x))
        return (unit * x) @ (bend / 2 - slope) / size**2, unit * (bend - slope) / size**2

    floor = -mass / unit
    options = {"maxiter": 100, "gtol": 1e-2, "ftol": 0.0}
    bounds = optimize.Bounds(floor, np.inf)
    x = optimize.minimize(model, np.zeros_like(mass), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.where(x <= floor, -mass, unit * x)
