"""The maximum-likelihood estimate of a convex (bathtub) hazard."""

import dataclasses
import warnings

import numpy as np
from numpy.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._nonparametric._product_limit import is_right_censored, tied_rows
from jaxrel.numerics.internal import as_numpy_float, whole_number

_TOLERANCE = 1e-8
_NEW_KNOTS = 12


@dataclasses.dataclass(frozen=True, eq=False)
class ConvexHazard:
    """A convex hazard, h(t) = sum weight * max(side * (t - knot), 0), up to `end`.

    If every unit left at `end` failed there, the hazard is infinite from then on. Otherwise it is unknown, and NaN.

    Attributes:
        knot: The ages at which the slope changes.
        side: -1 for a term that falls to its knot, 1 for one that rises from it, and 0 for the constant `weight`.
        weight: The coefficient of each term. It is NaN unless the search converged.
        end: The last time in the sample.
        loglik: The maximised log-likelihood.
    """

    knot: np.ndarray
    side: np.ndarray
    weight: np.ndarray
    end: float
    loglik: float
    _closed: bool = dataclasses.field(repr=False)
    _gap: float = dataclasses.field(repr=False)  # the largest relative violation of the conditions for a maximum

    @property
    def converged(self) -> bool:
        """Whether the conditions for a maximum hold to 1e-8, which proves it global."""
        return self._gap <= _TOLERANCE

    @property
    def message(self) -> str:
        """How the search ended and what to do about it."""
        return (
            "converged" if self.converged else f"no estimate: the search ended {self._gap:.1g} short. Raise max_steps"
        )

    def hazard(self, t: ArrayLike) -> np.ndarray:
        """The failure rate at age t."""
        t = as_numpy_float(t)
        return self._until_end(t, _hinges(np.clip(t, 0, self.end), self.knot, self.side) @ self.weight * (t >= 0))

    def cumhazard(self, t: ArrayLike) -> np.ndarray:
        """The integral of the hazard from 0 to t."""
        t = as_numpy_float(t)
        return self._until_end(t, _areas(np.clip(t, 0, self.end), self.knot, self.side) @ self.weight)

    def sf(self, t: ArrayLike) -> np.ndarray:
        """The reliability, P(T > t)."""
        return np.exp(-self.cumhazard(t))

    def _until_end(self, t: np.ndarray, value: np.ndarray) -> np.ndarray:
        return np.where(t >= self.end, np.inf, value) if self._closed else np.where(t > self.end, np.nan, value)


def convex_hazard(sample: Sample, *, max_steps: int = 500) -> ConvexHazard:
    """The convex hazard that maximises sum log h(failure times) - sum H(all times), with no family or bandwidth.

    Bathtub, rising, falling and constant hazards can all be convex. The likelihood has no bound in the hazard at the
    last time, so failures there are left out of the first sum (Fani and Ghoreyshi, 2017). The estimate is piecewise
    linear, and is unreliable close to 0 and to the last time. Rows must be exact or right-censored, and not truncated.

    >>> estimate = convex_hazard(Sample.from_times([0.1, 0.3, 1.0, 6.0, 8.0, 8.5, 9.0]))
    >>> bool(estimate.hazard(4.0) < min(estimate.hazard(0.2), estimate.hazard(8.0)))
    True
    """
    lower, upper, count, entry, _ = tied_rows(sample, "convex_hazard")
    if not is_right_censored(sample) or (entry > 0).any():
        raise ValueError("convex_hazard needs exact or right-censored rows, without truncation")
    end, failed = float(lower.max()), lower == upper
    if (lower[failed] <= 0).any() or (np.isfinite(lower) & (lower < 0)).any():
        raise ValueError("convex_hazard needs positive times: with a failure at 0 the likelihood has no bound")
    if not (failed & (lower < end)).any():
        raise ValueError("convex_hazard needs a failure before the last time")
    time, slot = np.unique(np.maximum(lower, 0) / end, return_inverse=True)
    exits, failures = np.bincount(slot, count), np.bincount(slot, count * (failed & (lower < end)))
    knot, side, weight, gap = _maximise(time, exits, failures, whole_number("max_steps", max_steps))
    if not gap <= _TOLERANCE:
        weight = weight * np.nan
    hazard = _hinges(time[failures > 0], knot, side) @ weight / end
    loglik = float(failures[failures > 0] @ np.log(hazard) - exits @ _areas(time, knot, side) @ weight)
    closed = bool(failed[lower == end].all())
    found = ConvexHazard(knot * end, side, weight / end / np.where(side, end, 1.0), end, loglik, closed, gap)
    if not found.converged:
        warnings.warn(f"convex_hazard: {found.message}", FitWarning, stacklevel=2)
    return found


def _hinges(t: np.ndarray, knot: np.ndarray, side: np.ndarray) -> np.ndarray:
    return np.maximum(side * (t[..., None] - knot), 0) + (side == 0)


def _areas(t: np.ndarray, knot: np.ndarray, side: np.ndarray) -> np.ndarray:
    t = t[..., None]
    early = np.minimum(t, knot)
    return np.where(side == 0, t, np.where(side < 0, early * (knot - early / 2), (t - early) ** 2 / 2))


def _maximise(
    time: np.ndarray, exits: np.ndarray, failures: np.ndarray, max_steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Add the most promising knots, take a Newton step in the weights, and drop the knots that it leaves at 0.

    At the maximum the fitted cumulative hazards sum to the failures. So with each hinge scaled to that sum, the
    weights are the shares of a mixture.
    """
    from scipy import optimize

    failed, total = failures > 0, failures.sum()
    share = failures[failed] / total
    knot, side, mix = np.zeros(1), np.zeros(1), np.ones(1)
    hazard, slope = np.full(failed.sum(), total / (exits @ time)), np.zeros_like(time)
    for _ in range(max_steps):
        slope[failed] = failures[failed] / hazard
        new_knot, new_side = _promising_knots(time, exits, slope)
        knot, side = np.append(knot, new_knot), np.append(side, new_side)
        mix = np.append(mix, np.zeros_like(new_knot))
        scale = total / (exits @ _areas(time, knot, side))
        ratio = _hinges(time[failed], knot, side) * scale / hazard[:, None]
        gap = float((share @ ratio).max() - 1)
        if gap > _TOLERANCE:
            # The last row makes non-negative least squares solve the quadratic model on the simplex.
            system = np.vstack([np.sqrt(share)[:, None] * (ratio - 2), np.ones_like(mix)])
            target = optimize.nnls(system, np.append(np.zeros_like(share), 1.0), maxiter=100 * len(mix))[0]
            direction = target / target.sum() - mix
            change = ratio @ direction
            for length in 0.5 ** np.arange(40):
                if length * change.min() > -0.9 and share @ np.log1p(length * change) > -1e-14:
                    break
            mix = mix + length * direction
            hazard = hazard * (ratio @ mix)
        knot, side, weight, mix = (column[mix > 0] for column in (knot, side, mix * scale, mix))
        if gap <= _TOLERANCE:
            break
    return knot, side, weight, gap


def _promising_knots(time: np.ndarray, exits: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The constant, and the highest peaks of the likelihood's slope in a new hinge: a parabola between two times."""
    terms = np.stack([slope, slope * time, exits, exits * time, exits * time**2])
    after = np.cumsum(terms[:, ::-1], axis=1)[:, ::-1]
    before = np.cumsum(np.pad(terms[:, :-1], ((0, 0), (1, 0))), axis=1)
    previous, at_risk = np.append(0.0, time[:-1]), after[2]
    falling = np.clip((before[0] - before[3]) / at_risk, previous, time)
    rising = np.clip((after[3] - after[0]) / at_risk, previous, time)
    gains = (
        falling * (before[0] - before[3] - at_risk * falling / 2) - before[1] + before[4] / 2,
        rising * (after[3] - after[0] - at_risk * rising / 2) + after[1] - after[4] / 2,
    )
    knots, sides = [0.0], [0.0]
    for side, knot, gain, useful in zip((-1, 1), (falling, rising), gains, (falling > 0, rising < 1), strict=True):
        beside = np.pad(gain, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((gain >= beside[:-2]) & (gain >= beside[2:]) & useful)
        best = np.unique(knot[peaks[np.argsort(-gain[peaks])[:_NEW_KNOTS]]])
        knots, sides = [*knots, *best], [*sides, *[side] * len(best)]
    return np.array(knots), np.array(sides)
