"""A test of fit that needs no simulation and takes any censoring: failures seen against failures expected, by age."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, is_discrete
from jaxrel.inference._comparison._replicates import require_estimate
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._intervals._estimate import Rows
from jaxrel.inference._nonparametric._product_limit import used_rows
from jaxrel.inference._result import FitResult, data_of, solution_of
from jaxrel.numerics.internal import Array, PyTree, lazy_filter_jit, text_table

LEAST_FAILURES = 10
_LEAST_BANDS, _MOST_BANDS, _FAILURES_IN_BAND = 4, 12, 6
_ANCHORS, _BETWEEN = 64, 8  # the ages at which the law's derivatives are taken
_SHARES = (np.arange(4) + 0.5) / 4
_LEAST_INFORMATION = 0.05  # of a contrast between bands, as a share of what it would have if nothing were fitted


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ChiSquareTest:
    """Failures seen and expected in bands of age, and whether they differ by more than chance. `print` it for a table.

    Attributes:
        statistic: The score statistic.
        df: Its degrees of freedom. With 0, the fit has matched every band, and nothing was tested.
        p_value: The chance of as large a statistic if the family is right. NaN with under 10 failures, or a `df` of 0.
        ages: The ends of the bands, of which there is one more than bands.
        observed: The failures in each band. One that is known only to an interval is shared out by the fitted law.
        expected: The fitted hazard, summed over the time for which units were at risk in each band.
    """

    statistic: float
    df: int
    p_value: float
    ages: np.ndarray
    observed: np.ndarray
    expected: np.ndarray

    def __repr__(self) -> str:
        rows: Rows = [("from", "to", "observed", "expected")]
        rows += zip((f"{age:.6g}" for age in self.ages), self.ages[1:], self.observed, self.expected, strict=False)
        return f"{text_table(rows)}\nchi-square {self.statistic:.4g} on {self.df} df, p = {self.p_value:.3g}"


def chi_square_test(result: FitResult) -> ChiSquareTest:
    """Test whether a fitted law suits its data, under any censoring and late entry (Akritas, 1988; Hjort, 1990).

    The ages are cut into 4 to 12 bands with about equal expected failures E, against which the observed O are set.
    The statistic is (O - E)' V^- (O - E), where V is diag(E) less the part that fitting the parameters removes. It is
    the score test of a separate factor on the hazard in each band. For failures that are known only to an interval V
    is an upper bound, so the p-value errs on the high side. Laws with point masses, and right truncation, are refused.

    >>> from jaxrel import Gamma, fit
    >>> two_kinds = Sample.from_times([*range(90, 110), *range(900, 1100, 10)])
    >>> chi_square_test(fit(Gamma, two_kinds)).p_value < 1e-6
    True
    """
    if not isinstance(result, FitResult) or not isinstance(data_of(result), Sample):
        raise TypeError("chi_square_test needs the result of fit, for one law and one Sample")
    require_estimate(result, "the fit")
    return chi_square_of(result, data_of(result))


def _itself(law: Distribution) -> Distribution:
    return law


def chi_square_of(
    result: FitResult, sample: Sample, law_of: Callable[[PyTree], Distribution] = _itself
) -> ChiSquareTest:
    """The same for a law that follows from the fitted model, and ages that follow that law."""
    lower, upper, count, entry, cutoff = used_rows(sample, "chi_square_test")
    law, solution = law_of(result.model), solution_of(result)
    if is_discrete(law) or any(np.isfinite(atom).any() for atom in atoms_of(law)):
        raise ValueError("the chi-square test of fit is for laws without point masses")
    if np.isfinite(cutoff).any():
        raise ValueError("the chi-square test of fit cannot use right truncation")
    start, failed = np.asarray(law.support()[0], float).item(), upper < np.inf
    ends, places = np.unique(np.maximum([lower, upper, entry], start), return_inverse=True)
    grid, cuts = _grid(ends[np.isfinite(ends)], lower[failed], upper[failed])
    padded = np.pad(np.append(grid, ends), (0, -(len(grid) + len(ends)) % 1024), "edge")
    problem = dataclasses.replace(solution.problem, objective=None)  # type: ignore[arg-type]
    found = _hazards(problem, solution.x, law_of, padded, np.pad(grid, (0, _ANCHORS * _BETWEEN - len(grid)), "edge"))
    hazards, slopes = (np.asarray(part, float) for part in found)
    heights, slopes = np.append(0.0, hazards[: len(grid)]), np.vstack([0 * slopes[:1], slopes[: len(grid)]])
    since, until, entered = hazards[len(grid) :][places.reshape(3, -1)]
    since, width = np.maximum(since, entered), np.where(failed, until - np.maximum(since, entered), 0.0).clip(0)

    # On the scale of the cumulative hazard, life is exponential with mean 1, and time at risk is failures expected.
    exits = since[:, None] - np.log1p(_SHARES * np.expm1(-width[:, None]))
    at_risk = _time_below(heights, exits.ravel(), np.repeat(count, len(_SHARES)) / len(_SHARES))
    at_risk -= _time_below(heights, entered, count)
    bands = int(np.clip(count[failed].sum() // _FAILURES_IN_BAND, _LEAST_BANDS, _MOST_BANDS))
    edges = _edges(at_risk, 1 + cuts, bands)
    totals = np.array([_up_to(top, since, width, entered, count, failed) for top in (*heights[edges], np.inf)])
    observed, expected = np.diff(totals, axis=0, prepend=0.0).T
    band = np.searchsorted(edges, np.arange(len(grid)), side="right")
    statistic, df = _score(
        observed - expected, band, np.diff(at_risk).clip(0), np.diff(heights), np.diff(slopes, axis=0)
    )
    p_value = chi_square_tail(statistic, df) if df and count[failed].sum() >= LEAST_FAILURES else np.nan
    return ChiSquareTest(statistic, df, p_value, np.array([start, *grid[edges - 1], grid[-1]]), observed, expected)


def chi_square_tail(statistic: float, df: int) -> float:
    """The chance of a larger value, for concrete numbers."""
    from scipy import special

    return float(special.chdtrc(df, statistic))


@lazy_filter_jit
def _hazards(
    problem: Problem, x: jax.Array, law_of: Callable[[PyTree], Distribution], ages: Array, grid: Array
) -> tuple[jax.Array, jax.Array]:
    slopes = jax.jacfwd(lambda x: law_of(problem.model(x)).cumhazard(grid))(x)
    return law_of(problem.model(x)).cumhazard(ages), slopes


def _grid(ends: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ages that cover the data, and the positions of those at which a band may end."""
    known = np.unique([lower, upper])
    known = known[np.isfinite(known)]
    exact = (lower == upper).all()
    rounded = exact and len(known) < 0.9 * len(lower)
    # A band ends between rounded times, and at an inspection, so that no failure lies across its end.
    stops = (known[1:] + known[:-1]) / 2 if rounded else known
    stops = stops[np.unique(np.linspace(0, len(stops) - 1, min(len(stops), _ANCHORS - 2)).round().astype(int))]
    anchors = np.unique([ends[0], *stops, ends[-1]])
    steps = np.arange(1, _BETWEEN + 1) / _BETWEEN
    grid = np.append(anchors[0], (anchors[:-1, None] * (1 - steps) + anchors[1:, None] * steps).ravel())
    free = np.flatnonzero(~np.isin(grid, known))
    return grid, free if exact and not rounded else np.flatnonzero(np.isin(grid, stops))


def _time_below(heights: np.ndarray, ends: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The sum of count * min(end, height), at each height."""
    place = np.searchsorted(heights, ends, side="right")
    sums, units = (np.bincount(place, weights, len(heights) + 1) for weights in (count * ends, count))
    return np.cumsum(sums)[:-1] + heights * np.cumsum(units[::-1])[::-1][1:]


def _edges(at_risk: np.ndarray, allowed: np.ndarray, bands: int) -> np.ndarray:
    """The allowed places that come nearest to equal bands. None leaves a band with under a third of its share."""
    share, edges = at_risk[-1] / bands, [0]
    for wanted in share * np.arange(1, bands) if allowed.size else ():
        place = allowed[np.argmin(np.abs(at_risk[allowed] - wanted))]
        if min(at_risk[place] - at_risk[edges[-1]], at_risk[-1] - at_risk[place]) > share / 3:
            edges.append(place)
    return np.array(edges[1:], int)


def _up_to(
    top: float, since: np.ndarray, width: np.ndarray, entered: np.ndarray, count: np.ndarray, failed: np.ndarray
) -> tuple[float, float]:
    """The failures and the time at risk below a cumulative hazard. A failure lies within `width` after `since`."""
    spread = width > 0
    part, whole = np.clip(top - since, 0, np.minimum(width, 700.0)), -np.expm1(-np.where(spread, width, 1.0))
    share = np.where(spread, -np.expm1(-part) / whole, since <= top)
    within = np.where(spread, share - part * np.exp(-width) / whole, 0.0)
    return count @ (failed * share), count @ (np.minimum(since, top) + within - np.minimum(entered, top))


def _score(
    excess: np.ndarray, band: np.ndarray, expected: np.ndarray, rise: np.ndarray, slopes: np.ndarray
) -> tuple[float, int]:
    """The statistic and its degrees of freedom, from each step of the grid: its band, failures and rise in hazard."""
    used = (expected > 0) & (rise > 0) & np.isfinite(slopes).all(axis=1)
    root = np.sqrt(expected[used])[:, None]
    members, fitted = root * (band[used, None] == np.arange(len(excess))), root * slopes[used] / rise[used, None]
    sizes, lengths = np.linalg.norm(members, axis=0), np.linalg.norm(fitted, axis=0)
    if not sizes.all():
        return np.nan, 0
    members, fitted = members / sizes, fitted[:, lengths > 0] / lengths[lengths > 0]
    left = members - fitted @ np.linalg.lstsq(fitted, members, rcond=1e-5)[0]
    information, contrasts = np.linalg.eigh(left.T @ left)
    kept = information > _LEAST_INFORMATION
    return float(np.sum(((excess / sizes) @ contrasts[:, kept]) ** 2 / information[kept])), int(kept.sum())
