"""`analyse_fleet`: the usual analysis of repairable units, in one call."""

import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Sample
from jaxrel.distributions import Exponential, LogNormal, Weibull
from jaxrel.inference import Estimate, FitResult, FitWarning, Status, fit
from jaxrel.inference.internal import REASONS
from jaxrel.numerics.internal import as_float, check_level, is_traced, text_table
from jaxrel.regression._covariates._conditional import Law, law_of
from jaxrel.regression._recurrent._histories import EventHistories, require_one_set
from jaxrel.regression._recurrent._imperfect import ImperfectRepair, why_no_lives
from jaxrel.regression._recurrent._lives import lives_of, on_host
from jaxrel.regression._recurrent._nonparametric import (
    MeanCumulativeFunction,
    TrendTest,
    laplace_trend_test,
    mean_cumulative_function,
)
from jaxrel.regression._recurrent._power_law_test import PowerLawTest, power_law_test
from jaxrel.regression._recurrent._processes import MinimalRepair, PowerLawProcess
from jaxrel.regression._recurrent._renewal_test import RenewalTest, renewal_test

Result = TypeVar("Result")

TITLES = {
    "constant": "constant rate",
    "renewal": "renewal",
    "crow_amsaa": "Crow-AMSAA",
    "kijima1": "Kijima I",
    "kijima2": "Kijima II",
}
_FEWEST_FOR_Q = 5
_AT_ZERO = "q is 0, which is renewal; on that edge only profile intervals apply"
_FAR_BETTER = 6.0  # points of AIC


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FleetAnalysis:
    """The result of `analyse_fleet`. `print` it for the verdict and the ranking.

    Attributes:
        mcf: The mean cumulative function.
        laplace: The test of a constant rate against a trend, or None if there are too few events.
        renewal: The tests of renewal, and the verdict on whether it is fit to use.
        goodness: The test of the Crow-AMSAA model, or None if it cannot be made.
        fits: Those of "constant", "renewal", "crow_amsaa", "kijima1" and "kijima2" that have an estimate, by name,
            with the lowest AIC first. The model of "renewal" is the law of the lives between failures.
        notes: What was left out and why, and which estimates need care.
        level: The confidence level.
    """

    mcf: MeanCumulativeFunction
    laplace: TrendTest | None
    renewal: RenewalTest
    goodness: PowerLawTest | None
    fits: dict[str, FitResult]
    notes: list[str]
    level: float

    @property
    def best(self) -> FitResult:
        """The fit with the lowest AIC."""
        return next(iter(self.fits.values()))

    def rows(self) -> list[dict[str, Any]]:
        """The ranking: each model's `parameters`, `loglik`, `aic`, `difference` from the best, and Akaike `weight`."""
        aic = np.array([_aic(result) for result in self.fits.values()])
        odds = np.exp((aic[0] - aic) / 2)
        return [
            {"model": name, "parameters": result.free_parameters, "loglik": float(result.loglik)}
            | {"aic": float(score), "difference": float(score - aic[0]), "weight": float(own / odds.sum())}
            for (name, result), score, own in zip(self.fits.items(), aic, odds, strict=True)
        ]

    def mtbf(self, t: ArrayLike | None = None) -> Estimate:
        """The "instantaneous" and "cumulative" MTBF of the Crow-AMSAA fit at age t, by default the greatest observed.

        They are 1 / intensity(t) and t / expected_events(t), with delta intervals formed on their logarithms.
        """
        if "crow_amsaa" not in self.fits:
            raise ValueError("there is no MTBF, since the Crow-AMSAA model has no estimate")
        ages = as_float(self.mcf.end if t is None else t)

        def both(process: PowerLawProcess) -> dict[str, jax.Array]:
            return {"instantaneous": process.mtbf(ages), "cumulative": process.cumulative_mtbf(ages)}

        return self.fits["crow_amsaa"].estimate(both, level=self.level, bounds=(0.0, math.inf))

    def __repr__(self) -> str:
        header = ("model", "parameters", "log-likelihood", "AIC", "difference", "weight")
        rows = [(TITLES[name], *numbers) for name, *numbers in (row.values() for row in self.rows())]
        return "\n".join([str(self.renewal), "", text_table([header, *rows]), *[""] * bool(self.notes), *self.notes])


def analyse_fleet(
    histories: EventHistories, law: Law = Weibull, *, level: float = 0.95, key: jax.Array | None = None
) -> FleetAnalysis:
    """Describe the failures of repairable units, rank five models of them, and say whether renewal is fit to use.

    A constant rate, renewal, Crow-AMSAA and both rules of `ImperfectRepair` give the density of the same ages, so AIC
    ranks them. If a unit enters late or fails twice at one age, only the first and the third can be fitted. `notes`
    tell of that, and of whatever a fit would warn of.

    The verdict is that of `renewal_test`, which assumes no law. If that finds no fault, but another model is over 6
    points of AIC ahead of renewal with `law`, with Weibull lives and with lognormal ones, renewal is rejected too.

    Args:
        histories: One concrete set, with at least one event.
        law: The family of a new unit's life, for renewal and imperfect repair, or a law to start from.
        level: The confidence level of intervals and of the verdict.
        key: For the p-value of `power_law_test`.
    """
    require_one_set(histories, "analyse_fleet")
    check_level(level)
    if is_traced(histories):
        raise TypeError("analyse_fleet cannot run under jit: fit the models one by one")
    data, notes = on_host(histories), list[str]()
    if not (failures := data.events @ data.count[data.unit]):
        raise ValueError("no unit has failed, so there is nothing to analyse")
    mcf, said = _heard(lambda: mean_cumulative_function(histories, level=level))
    notes += [f"{line[:1].upper()}{line[1:]}." for line in said]

    def attempt(test: Callable[[], Result]) -> Result | None:
        try:
            return test()
        except ValueError as error:
            notes.append(f"A test is left out: {error}.")
            return None

    laplace = attempt(lambda: laplace_trend_test(histories.in_standard_size()))
    goodness = attempt(lambda: power_law_test(histories, key=key))
    steady = MinimalRepair(Exponential(data.count @ (data.end - data.entry) / failures))
    models: dict[str, tuple[Any, Any]] = {"constant": (steady, histories), "crow_amsaa": (PowerLawProcess, histories)}
    if reason := why_no_lives(histories):
        notes.append(f"Renewal and the Kijima models are not ranked, since {reason}.")
    else:
        lives = lives_of(data)
        models["renewal"] = (
            law,
            Sample.from_times(*(own[lives.weight > 0] for own in (lives.length, lives.failures, lives.weight))),
        )
        if type(law_of(law)) is Exponential:
            notes.append("The Kijima models are not ranked, since a repair has no effect on an exponential life.")
        elif lives.weight @ (lives.failures * (lives.repairs > 0)) < _FEWEST_FOR_Q:
            notes.append(f"The Kijima models are not ranked, since under {_FEWEST_FOR_Q} failures follow a repair.")
        else:
            models["kijima1"] = ImperfectRepair(law, rule="kijima1"), histories
            models["kijima2"] = ImperfectRepair(law, rule="kijima2"), histories
    fits = {own: result for own, pair in models.items() if (result := _fitted(TITLES[own], *pair, notes)) is not None}
    fits = dict(sorted(fits.items(), key=lambda item: round(_aic(item[1]), 6)))
    verdict = renewal_test(histories, level=level)
    if verdict.usable and "renewal" in fits:
        verdict = _beside_ranking(verdict, fits, models["renewal"][1], notes)
    if verdict.p_values["units"] < (1 - level) / len(verdict.p_values):
        notes.append("All models take the units to be alike. If they differ, the intervals are too narrow.")
    return FleetAnalysis(mcf, laplace, verdict, goodness, fits, notes, level)


def _beside_ranking(verdict: RenewalTest, fits: dict[str, FitResult], lives: Sample, notes: list[str]) -> RenewalTest:
    """Overturn a pass if another model is far ahead, unless that may be for want of a better law of life."""
    (leader, best), own = next(iter(fits.items())), fits["renewal"]
    if leader == "constant" or _aic(own) <= _aic(best) + _FAR_BETTER:
        return verdict
    rivals = [_heard(functools.partial(fit, family, lives))[0] for family in (Weibull, LogNormal)]
    rival = min([own, *(one for one in rivals if one.converged)], key=_aic)
    if (ahead := _aic(rival) - _aic(best)) > _FAR_BETTER:
        return dataclasses.replace(
            verdict, usable=False, reason=f"{TITLES[leader]} is {ahead:.0f} points of AIC better"
        )
    notes.append(
        f"Renewal ranks low for its law: {type(rival.model).__name__} lives fit {_aic(own) - _aic(rival):.0f} points "
        f"of AIC better than {type(own.model).__name__} ones."
    )
    return verdict


def _aic(result: FitResult) -> float:
    return 2 * result.free_parameters - 2 * float(result.loglik)


def _heard(call: Callable[[], Result]) -> tuple[Result, list[str]]:
    """The result of a call, and what it warned of."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        result = call()
    for other in (one for one in caught if one.category is not FitWarning):
        warnings.warn(other.message, stacklevel=3)
    return result, [str(one.message) for one in caught if one.category is FitWarning]


def _fitted(title: str, model: Any, data: Any, notes: list[str]) -> FitResult | None:
    result, said = _heard(lambda: fit(model, data))
    status = Status(int(result.status))
    if not result.converged:
        notes.append(f"{title[:1].upper()}{title[1:]} is not ranked: {REASONS[status]}.")
        return None
    if status != Status.CONVERGED:
        said = said[1:]
        edge = status == Status.ON_BOUNDARY and isinstance(model, ImperfectRepair) and float(result.model.q) < 1e-6
        notes.append(f"{title[:1].upper()}{title[1:]}: {_AT_ZERO if edge else REASONS[status]}.")
    notes += [f"{title}: {line.partition(': ')[2].partition('; bounds=')[0]}." for line in said]
    return result
