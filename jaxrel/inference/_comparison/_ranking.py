"""Families ranked by an information criterion."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, Unpack

import jax
import numpy as np

from jaxrel.data import Scheme
from jaxrel.inference._comparison._comparable import check_comparable
from jaxrel.inference._comparison._paper import CRITERIA, ranking_paper
from jaxrel.inference._comparison._ratio import same_data
from jaxrel.inference._engine._status import FitWarning, Status
from jaxrel.inference._fit import FitOptions, fit
from jaxrel.inference._intervals._estimate import Rows
from jaxrel.inference._model import is_law
from jaxrel.inference._result import FitResult, data_of
from jaxrel.inference._typeset._table import PaperTable
from jaxrel.numerics.internal import PyTree, suggest, text_table


@dataclasses.dataclass(frozen=True)
class Ranking:
    """Fits by name, best first. Those without an estimate come last, with NaN. `print` it for a table.

    Attributes:
        criterion: "aic", "aicc" or "bic".
        fits: The result of each fit.
        score: Its value of the criterion.
        difference: The score less the least score.
        weight: exp(-difference / 2), scaled to a sum of 1.
    """

    criterion: str
    fits: dict[str, FitResult]
    score: dict[str, float]
    difference: dict[str, float]
    weight: dict[str, float]

    @property
    def best(self) -> FitResult:
        """The fit with the least score. It is an error if none has a finite one."""
        name = next(iter(self.fits))
        if not np.isfinite(self.score[name]):
            raise ValueError(f"no family has a finite {CRITERIA[self.criterion]}:\n{self}")
        return self.fits[name]

    def paper_table(
        self,
        *,
        criteria: Sequence[str] = ("aic", "bic"),
        replicates: int = 0,
        scheme: Scheme | None = None,
        key: jax.Array | None = None,
    ) -> PaperTable:
        """Each family's estimates, standard errors, log-likelihood, criteria and `goodness_of_fit`, side by side.

        A family without an estimate keeps its row, and a note gives the cause. Where the data allow no test of fit, or
        no p-value, a note says why. The frame has a row for each (family, parameter), with the columns `value` and
        `stderr`. The others are repeated on each row of a family: `loglik`, the criteria, `difference`, `weight`,
        `ks`, `ks_p_value` and so on, `missing` for the refits without an estimate, and `status`.

        Args:
            criteria: Those of "aic", "aicc" and "bic" to show beside the one that ranks.
            replicates: The simulated samples behind the p-values, each refitted. With 0 there are no p-values.
            scheme: As for `goodness_of_fit`, like `key`. Give it if the test stopped or withdrew units at failures.
        """
        return ranking_paper({"": self}, criteria=criteria, replicates=replicates, scheme=scheme, key=key)

    def __repr__(self) -> str:
        rows: Rows = [("family", "parameters", "loglik", CRITERIA[self.criterion], "difference", "weight")]
        for name, result in self.fits.items():
            if result.converged:
                numbers = (result.loglik, self.score[name], self.difference[name], self.weight[name])
                rows.append((name, result.free_parameters, *(f"{number:.3f}" for number in numbers)))
        notes = [f"{name}: {result.message}" for name, result in self.fits.items() if result.status != Status.CONVERGED]
        return "\n".join([text_table(rows), *notes] if len(rows) > 1 else notes)


def rank_families(
    families: Iterable[PyTree] | Mapping[str, PyTree],
    sample: PyTree,
    *,
    criterion: Literal["aic", "aicc", "bic"] = "aic",
    **options: Unpack[FitOptions],
) -> Ranking:
    """Fit each family to the sample, and rank the fits. A family without an estimate is listed with the cause.

    Args:
        families: Families, laws to start from, or finished fits to this sample: in a list, or in a dict by name.
        sample: The data.
        criterion: For k free parameters and n units, "aic" is 2 k - 2 loglik, "aicc" adds 2 k (k + 1) / (n - k - 1)
            to it, and "bic" is k log n - 2 loglik.
        **options: Those of `fit`, for every family.
    """
    if criterion not in CRITERIA:
        raise ValueError(f"there is no criterion {criterion!r}: {suggest(criterion, CRITERIA)}")
    fits = {name: _fitted(name, model, sample, options) for name, model in by_name(families).items()}
    check_comparable({name: result.model for name, result in fits.items()}, sample)
    scores = np.array([float(getattr(result, criterion)) for result in fits.values()])
    order = np.argsort(scores, kind="stable")
    names, scores = [list(fits)[index] for index in order], scores[order]
    difference = scores - (scores[0] if np.isfinite(scores[0]) else np.nan)
    weight = np.exp(-difference / 2) / (np.nansum(np.exp(-difference / 2)) or 1.0)
    columns = (dict(zip(names, column.tolist(), strict=True)) for column in (scores, difference, weight))
    return Ranking(criterion, {name: fits[name] for name in names}, *columns)


def by_name(families: Iterable[PyTree] | Mapping[str, PyTree]) -> dict[str, PyTree]:
    if is_law(families) or isinstance(families, FitResult | str):
        raise TypeError("expected a list or a dict of families, such as [Weibull, LogNormal]")
    named = dict(families) if isinstance(families, Mapping) else {}
    for family in () if isinstance(families, Mapping) else families:
        model = family.model if isinstance(family, FitResult) else family
        name = (model if isinstance(model, type) else type(model)).__name__
        if name in named:
            raise ValueError(f"{name} is given twice: pass a dict, with a name for each")
        named[name] = family
    if not named:
        raise ValueError("there are no families to rank")
    return named


def _fitted(name: str, model: PyTree, sample: PyTree, options: FitOptions) -> FitResult:
    if isinstance(model, FitResult):
        if model.status.ndim or data_of(model) is None or not same_data(data_of(model), sample):
            raise ValueError(f"{name}: this is not one fit to the sample by maximum likelihood")
        return model
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # the ranking gives the same cause, under the family's name
        try:
            return fit(model, sample, **options)
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
