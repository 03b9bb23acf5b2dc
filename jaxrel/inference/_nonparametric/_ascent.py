"""The searches behind Turnbull's estimate: for masses, or for hazards, on cells that rows cover in runs."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-8
_NEWTON_EVERY = 40
_LENGTHS = 0.5 ** np.arange(30)


class Runs(NamedTuple):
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

    def mirrored(self) -> "Runs":
        return Runs(self.cells - self.stop, self.cells - self.first, self.cells)


def best_masses(seen: Runs, window: Runs, share: np.ndarray, max_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The masses that maximise sum share * log(mass seen / mass in the window), and the relative slope in each.

    The steps go up a lower bound of the likelihood, in which the truncation term is replaced by its tangent.
    """
    mass = seen.by_cell(share / (seen.stop - seen.first))
    for step in range(max_steps):
        mass = mass / mass.sum()
        chance = seen.by_row(mass)
        score, cost = seen.by_cell(share / chance), window.by_cell(share / window.by_row(mass))
        excess = score / cost - 1
        if not shortfall(mass, excess) > TOLERANCE:
            break
        if step % 2:
            mass = mass * score / cost
            continue
        direction = _method(step)(seen, share / chance**2, score - cost, mass)
        change = seen.by_row(direction) / chance
        for length in _LENGTHS:
            if length * change.min() > -0.9 and share @ np.log1p(length * change) > length * (cost @ direction):
                mass = mass + length * direction
                break
    return mass, excess


def best_hazards(seen: Runs, share: np.ndarray, cost: np.ndarray, max_steps: int) -> tuple[np.ndarray, np.ndarray]:
    """The h >= 0 that maximise sum share * log(1 - exp(-h seen)) - cost . h, and the relative slope in each.

    That is concave, so a slope of 0, or a negative one where h is 0, proves the maximum global.
    """
    covered = seen.by_cell(np.ones_like(share)) > 0
    hazard = np.log1p(np.where(covered, np.abs(seen.by_cell(share / (seen.stop - seen.first))), 0.0) / cost)
    for step in range(max_steps):
        total = seen.by_row(hazard)
        odds = np.exp(-total) / -np.expm1(-total)
        score = np.where(covered, np.maximum(seen.by_cell(share * odds), 0.0), 0.0)
        excess = score / cost - 1
        if not shortfall(hazard, excess) > TOLERANCE:
            break
        curvature = share * odds * (1 + odds)
        direction = hazard * excess if step % 2 else _method(step)(seen, curvature, score - cost, hazard)
        change = seen.by_row(direction)
        for length in _LENGTHS:
            if (length * change > -0.9 * total).all() and (length * change < 1 + total).all():
                gain = share @ np.log1p(-odds * np.expm1(-length * change)) - length * (cost @ direction)
                if gain > 0.1 * length * ((score - cost) @ direction):
                    hazard = np.maximum(hazard + length * direction, 0.0)
                    break
    return hazard, excess


def shortfall(amount: np.ndarray, excess: np.ndarray) -> float:
    """The largest relative violation of the conditions for a maximum."""
    return float(np.where(amount > 0, np.abs(excess), excess).max(initial=0.0))


def _method(step: int) -> Callable[[Runs, np.ndarray, np.ndarray, np.ndarray], np.ndarray]:
    """The direction of an even step. Odd ones are of self-consistency, which suits exact failures.

    Convex minorants suit wide intervals, and now and then a Newton step settles what both are slow at.
    """
    return _newton_step if step and step % _NEWTON_EVERY == 0 else _minorant_step


def _minorant_step(seen: Runs, curvature: np.ndarray, slope: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """A Newton step of the CDF with a diagonal Hessian, kept monotone by isotonic regression."""
    from scipy import optimize

    weight = np.bincount(np.append(seen.first, seen.stop), np.tile(curvature, 2), seen.cells + 1)[1:]
    weight = np.where(weight > 0, weight, curvature.min())
    cdf = optimize.isotonic_regression(np.cumsum(mass) - np.diff(slope, append=0.0) / weight, weights=weight).x
    return np.diff(np.maximum(cdf, 0), prepend=0.0) - mass


def _newton_step(seen: Runs, curvature: np.ndarray, slope: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """The step that is best under the quadratic model and leaves no mass negative."""
    from scipy import optimize

    unit = 1 / np.sqrt(np.maximum(seen.by_cell(curvature), curvature.min()))
    size = np.abs(unit * np.where(mass > 0, slope, np.maximum(slope, 0))).max()
    unit = unit * size

    def model(x: np.ndarray) -> tuple[float, np.ndarray]:
        curved = seen.by_cell(curvature * seen.by_row(unit * x))
        return (unit * x) @ (curved / 2 - slope) / size**2, unit * (curved - slope) / size**2

    floor = -mass / unit
    options = {"maxiter": 100, "gtol": 1e-2, "ftol": 0.0}
    bounds = optimize.Bounds(floor, np.inf)
    x = optimize.minimize(model, np.zeros_like(mass), jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return np.where(x <= floor, -mass, unit * x)
