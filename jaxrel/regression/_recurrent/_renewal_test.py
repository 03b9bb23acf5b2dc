"""Whether the lives between failures may be taken for independent draws from one law, whichever law that is."""

import dataclasses
import math

import numpy as np

from jaxrel.numerics.internal import check_level, is_traced, merged
from jaxrel.regression._recurrent._histories import EventHistories, require_one_set
from jaxrel.regression._recurrent._lives import lives_of, on_host

_FEWEST_TO_TEST = 5  # failures, below which a score is far from normal
_FEWEST_TO_PASS = 10  # failures after a repair
_FINDINGS = {  # for a statistic above 0, and below
    "trend": ("lives get shorter as units age", "lives get longer as units age"),
    "repair": ("lives after a repair are shorter than first lives", "lives after a repair are longer than first lives"),
    "units": ("some units fail more often than others", ""),
}


@dataclasses.dataclass(frozen=True)
class RenewalTest:
    """The result of `renewal_test`. `print` it for a sentence.

    Attributes:
        usable: Whether a renewal model is fit to use, or None if the data cannot tell.
        reason: Why, in words.
        statistics: For "trend", "repair" and "units", a score that is near to standard normal under renewal, or NaN
            if it cannot be had. It is positive if old units, repaired units, or units with a poor record fail sooner.
        p_values: The p-value of each. That of "units" is one-sided.
    """

    usable: bool | None
    reason: str
    statistics: dict[str, float]
    p_values: dict[str, float]

    def __str__(self) -> str:
        if self.usable is None:
            return f"The data cannot tell whether a renewal model is fit to use: {self.reason}."
        return f"A renewal model is {'' if self.usable else 'not '}fit to use: {self.reason}."


def renewal_test(histories: EventHistories, *, level: float = 0.95) -> RenewalTest:
    """Test that each repair leaves a unit as good as new, and that all units are alike, with no law assumed.

    If so, nothing that is known at the start of a life tells of its length. Cox's score test, on the time since the
    last repair (Cox, 1972), asks that of the unit's age ("trend"), of whether it has been repaired ("repair"), and of
    its failures so far less those expected of it ("units"). Unlike Laplace's, this test of trend holds for lives that
    are not exponential, and unlike Lewis and Robinson's it holds for many units with few failures each.

    Renewal is rejected if a p-value is below 1 - `level`, divided by the number of tests. It is accepted only with at
    least 10 failures after a repair. The first life of a unit that enters late is left out, and failures of a unit at
    one age count once. The data must be concrete.

    >>> print(renewal_test(EventHistories.from_rows(time=[40.0, 90.0], end=100.0)).usable)
    None
    """
    require_one_set(histories, "renewal_test")
    check_level(level)
    if is_traced(histories):
        raise TypeError("renewal_test gives its verdict in words, so it cannot run under jit")
    lives = lives_of(on_host(histories))
    kept = (lives.weight > 0) & (lives.length != 0) & ((lives.repairs > 0) | (lives.began == 0))
    owner, began, length, weight = (
        np.asarray(own)[kept] for own in (lives.owner, lives.began, lives.length, lives.weight)
    )
    if not np.isfinite(length).all():
        raise ValueError("these histories have an invalid row")
    failed, repaired = np.asarray(lives.failures)[kept] > 0, began > 0
    statistics = dict.fromkeys(_FINDINGS, math.nan)
    if weight @ failed >= _FEWEST_TO_TEST:
        # Lengths are differences of ages, so those that are equal may differ by the rounding of the ages.
        length = merged(length + (began + length).max())[0]
        sets = _RiskSets(np.unique(length, return_inverse=True)[1], failed, weight)
        statistics["trend"] = sets.score(began / max(began.max(), length.max()))
        if min(weight @ ~repaired, weight @ (repaired & failed) + weight @ (~repaired & failed)) >= _FEWEST_TO_TEST:
            statistics["repair"] = sets.score(repaired.astype(float))
        if owner[0] != owner[-1]:
            excess, expected = (_so_far(own, owner) for own in (failed - sets.expected, sets.expected))
            statistics["units"] = sets.score(excess / (1 + expected / 4))
    p_values = {name: math.erfc(abs(z) / math.sqrt(2)) for name, z in statistics.items()}
    p_values["units"] = math.erfc(statistics["units"] / math.sqrt(2)) / 2
    return RenewalTest(*_verdict(statistics, p_values, weight @ (failed & repaired), level), statistics, p_values)


class _RiskSets:
    """Lives by the rank of their length. `expected` is Nelson and Aalen's cumulative hazard at the end of each."""

    def __init__(self, rank: np.ndarray, failed: np.ndarray, weight: np.ndarray) -> None:
        self.rank, self.failed, self.weight = rank, failed, weight
        self.failures, self.at_risk = np.bincount(rank, weight * failed), self._total(1.0)
        self.expected = np.cumsum(self.failures / self.at_risk)[rank]

    def _total(self, values: np.ndarray | float) -> np.ndarray:
        return np.cumsum(np.bincount(self.rank, self.weight * values)[::-1])[::-1]

    def score(self, z: np.ndarray) -> float:
        """The log-rank statistic of a covariate, with the hypergeometric variance for ties."""
        mean, square = (self._total(z**power) / self.at_risk for power in (1, 2))
        untied = (self.at_risk - self.failures) / np.where(self.at_risk > 1, self.at_risk - 1, np.inf)
        variance = self.failures @ (untied * (square - mean**2))
        if not variance > 1e-10 * (self.failures @ square):
            return math.nan
        return float(self.weight @ (z * (self.failed - self.expected)) / math.sqrt(variance))


def _so_far(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """The sum over the earlier lives of the same unit."""
    before = np.cumsum(values) - values
    return before - before[np.searchsorted(owner, owner)]


def _verdict(
    statistics: dict[str, float], p_values: dict[str, float], repeats: float, level: float
) -> tuple[bool | None, str]:
    made = {name: p for name, p in p_values.items() if not math.isnan(p)}
    found = [
        f"{_FINDINGS[name][statistics[name] < 0]} ({'p < 0.0001' if p < 1e-4 else f'p = {p:.2g}'})"
        for name, p in sorted(made.items(), key=lambda item: item[1])
        if p < (1 - level) / len(made)
    ]
    if found:
        return False, ", and ".join(found)
    if repeats < _FEWEST_TO_PASS:
        few = {0: "no failure follows", 1: "only 1 failure follows"}.get(round(repeats))
        return None, f"{few or f'only {repeats:.0f} failures follow'} a repair, and it takes {_FEWEST_TO_PASS}"
    if not made:
        return None, "the lives do not differ in length"
    absent = {"trend": "no trend", "repair": "no effect of repair", "units": "no difference between units"}
    *others, last = (absent[name] for name in made)
    return True, f"{repeats:,.0f} failures after a repair show {', '.join(others)}{' and ' * bool(others)}{last}"
