"""The table of a ranking: estimates, standard errors, criteria and tests of fit, side by side."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from jaxrel.data import Sample, Scheme
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import is_discrete
from jaxrel.inference._comparison._goodness import GoodnessOfFit, goodness_of_fit
from jaxrel.inference._comparison._replicates import ObservedCensoring
from jaxrel.inference._engine._composed import by_element
from jaxrel.inference._engine._status import REASONS, FitWarning, Status
from jaxrel.inference._result import FitResult, data_of
from jaxrel.inference._typeset._digits import decimals, estimated, share, significant
from jaxrel.inference._typeset._sheet import Block, Cell, Column, Marks, Note, Sheet
from jaxrel.inference._typeset._table import PaperTable
from jaxrel.numerics.internal import suggest, whole_number

if TYPE_CHECKING:
    from jaxrel.inference._comparison._ranking import Ranking

CRITERIA = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}
_TESTS = {"ks": "KS", "ad": "AD", "cvm": "CvM"}
_MANY_TIES = 0.1  # of the failures, beyond the first at each time
_TAKE_CARE = {
    Status.ON_BOUNDARY: "The estimate is on the edge of its range, where standard errors do not apply.",
    Status.LOCAL_MAXIMUM: "The estimate is only a local maximum of the likelihood.",
}
_NO_STDERR = "The information gives no standard error for this parameter, as when the support starts at it."
_TOO_FEW = "There are too few units for AICc."
_INFINITE = "The statistic is infinite, as when the fitted law's support starts or ends at a failure."


class _Tests(NamedTuple):
    """How the tests of fit are to be run."""

    replicates: int
    scheme: Scheme | None
    key: jax.Array | None


class _Family(NamedTuple):
    """What the table holds of one fit."""

    name: str
    status: Status
    parameters: dict[str, tuple[float, float]]  # the estimate and its standard error
    scores: dict[str, float]
    goodness: GoodnessOfFit | None

    def tests(self) -> dict[str, float]:
        """Each statistic, and its p-value."""
        found = self.goodness
        return {
            name + end: float(getattr(found, field)[name]) if found else math.nan
            for name in _TESTS
            for end, field in (("", "statistic"), ("_p_value", "p_value"))
        }


def ranking_paper(
    rankings: Mapping[str, Ranking],
    by: str = "",
    *,
    criteria: Sequence[str] = ("aic", "bic"),
    replicates: int = 0,
    scheme: Scheme | None = None,
    key: jax.Array | None = None,
    most_rows: float = math.inf,
    progress: Callable[[int, int], None] | None = None,
) -> PaperTable:
    """The table of `Ranking.paper_table`. With `by`, which says what their labels are, it holds several rankings.

    A sample of over `most_rows` rows gets no tests of fit.
    """
    criterion = next(iter(rankings.values())).criterion
    criteria = list(dict.fromkeys([criterion, *([criteria] if isinstance(criteria, str) else criteria)]))
    for name in criteria:
        if name not in CRITERIA:
            raise ValueError(f"there is no criterion {name!r}: {suggest(name, CRITERIA)}")
    asked = _Tests(whole_number("replicates", replicates, least=0), scheme, key)
    families: list[tuple[str, _Family]] = []
    remarks: dict[str, list[str]] = {}  # each with the labels of the rankings that it is about
    total = sum(len(ranking.fits) for ranking in rankings.values())
    for label, ranking in rankings.items():
        best = next(iter(ranking.fits.values()))
        tests, said = _possible(data_of(best), asked, most_rows) if best.converged else (None, [])
        if any(is_discrete(result.model) for result in ranking.fits.values()):
            tests, said = None, ["There are no tests of fit, since their statistics are for continuous laws."]
        for remark in said:
            remarks.setdefault(remark, []).append(label)
        for name in ranking.fits:
            families.append((label, _family(ranking, name, criteria, tests, f"{label}, {name}" if by else name)))
            if progress:
                progress(len(families), total)

    heads = {"loglik": "log L", criterion: CRITERIA[criterion], "difference": f"Δ{CRITERIA[criterion]}"}
    heads |= {name: CRITERIA[name] for name in criteria}
    tested, marks = any(family.goodness for _, family in families), Marks()
    columns = [Column("Family", numeric=False), Column("Parameter", numeric=False), Column("Estimate"), Column("SE")]
    columns += [Column(head, group="scores") for head in heads.values()]
    columns += [Column(head, group="tests") for head in _TESTS.values() if tested]
    blocks = [Block(_rows(family, list(heads), tested, marks), str(label)) for label, family in families]
    notes = [_legend(CRITERIA[criterion], [family for _, family in families])]
    for remark, labels in remarks.items():
        notes.append(remark if len(labels) == len(rankings) else f"{remark} This holds for {', '.join(labels)}.")
    sheet = Sheet(columns, blocks, 1, by.capitalize(), [*map(Note, notes), *marks.notes()])
    return PaperTable(sheet, *_frame(families, by))


def _possible(data: object, asked: _Tests, most_rows: float) -> tuple[_Tests | None, list[str]]:
    """The tests that these data allow, and what a reader must know of them."""
    if not isinstance(data, Sample):
        return None, ["There are no tests of fit, since they need one sample whose units all have the same law."]
    used = np.asarray(data.count) > 0
    lower, upper, count, entry, cutoff = (
        np.asarray(column)[used] for column in (data.lower, data.upper, data.count, data.entry, data.cutoff)
    )
    failed = lower == upper
    if not (failed | np.isposinf(upper)).all():
        return None, ["There are no tests of fit, since their statistics do not exist for left or interval censoring."]
    if np.isfinite(entry).any() or np.isfinite(cutoff).any():
        return None, ["There are no tests of fit, since their statistics do not exist for truncated data."]
    if len(count) > most_rows:
        return None, [f"The tests of fit were left out to save time, since there are over {most_rows:,} rows."]
    remarks = []
    if not failed.all():
        remarks.append(
            "The data are censored, so the statistics measure the distance from the Kaplan-Meier estimate, and tables "
            "of critical values for complete samples do not apply."
        )
    if asked.replicates and asked.scheme is None:
        try:
            ObservedCensoring.of(data)
        except ValueError:
            why = "rows have causes of failure" if "causes" in data.features else "the counts are not whole numbers"
            remarks.append(f"There are no p-values: {why}, so the test cannot be simulated without its scheme.")
            return asked._replace(replicates=0), remarks
        if not failed.all():
            remarks.append("The p-values take the censoring to be independent of the lives, as in a type I test.")
    if asked.replicates and len(np.unique(lower[failed])) < (1 - _MANY_TIES) * count[failed].sum():
        remarks.append("Many failure times are tied. If they were coarsely rounded, the p-values are too small.")
    return asked, remarks


def _family(ranking: Ranking, name: str, criteria: Sequence[str], tests: _Tests | None, place: str) -> _Family:
    result = ranking.fits[name]
    values, errors = (by_element({k: np.asarray(v) for k, v in one.items()}) for one in (result.params, result.stderr))
    parameters = {parameter: (float(value), float(errors[parameter])) for parameter, value in values.items()}
    scores = {score: float(getattr(result, score)) for score in ("loglik", *criteria)}
    scores |= {"difference": ranking.difference[name], "weight": ranking.weight[name]}
    testable = result.converged and isinstance(result.model, Distribution)
    goodness = _tested(result, tests, place) if tests and testable else None
    return _Family(str(name), Status(int(result.status)), parameters, scores, goodness)


def _tested(result: FitResult, tests: _Tests, place: str) -> GoodnessOfFit:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        found = goodness_of_fit(result, **tests._asdict())
    for warning in caught:
        warnings.warn(f"{place}: {warning.message}", warning.category, stacklevel=5)
    return found


def _rows(family: _Family, scores: Sequence[str], tested: bool, marks: Marks) -> list[list[Cell]]:
    """A row for each parameter. The first also has what belongs to the whole fit."""
    width = len(scores) + len(_TESTS) * tested
    if family.status > Status.LOCAL_MAXIMUM:
        name = Cell(family.name, mark=marks(f"No estimate: {REASONS[family.status]} ({family.status.name})."))
        return [[name, Cell("no estimate"), *[Cell("n/a")] * (2 + width)]]
    name = Cell(family.name, mark=marks(_TAKE_CARE[family.status]) if family.status in _TAKE_CARE else "")
    rows = []
    for parameter, (value, stderr) in family.parameters.items():
        unexplained = math.isnan(stderr) and family.status != Status.ON_BOUNDARY
        error = Cell(significant(stderr, 3) if stderr else "fixed", mark=marks(_NO_STDERR) if unexplained else "")
        shown = estimated(value, stderr) if stderr else significant(value, 6, zeros=False)
        rows.append([name, Cell(parameter), Cell(shown), error, *[Cell()] * width])
    numbers = (family.scores[score] for score in scores)
    whole = [Cell(decimals(number, 2), mark=marks(_TOO_FEW) if math.isinf(number) else "") for number in numbers]
    rows = rows or [[name, Cell(), Cell(), Cell()]]
    rows[0][4:] = [*whole, *(_test_cells(family, marks) if tested else ())]
    return rows


def _test_cells(family: _Family, marks: Marks) -> Iterator[Cell]:
    found, replicates = family.tests(), family.goodness.replicates if family.goodness else 0
    missing = int(family.goodness.missing) if family.goodness else 0
    for name in _TESTS:
        p_value = share(found[f"{name}_p_value"], replicates - missing) if replicates else ""
        lost = f"Of the {replicates:,} refits, {missing:,} gave no estimate, and the p-values come from the rest."
        note = _INFINITE if math.isinf(found[name]) else lost * bool(missing)
        yield Cell(significant(found[name], 3), p_value, marks(note) if note else "")


def _legend(criterion: str, families: Sequence[_Family]) -> str:
    parts = [
        f"Fits by maximum likelihood, best first by {criterion}; Δ{criterion} is the excess over the least. Standard "
        "errors (SE) are from the observed information."
    ]
    if tests := [family.goodness for family in families if family.goodness]:
        parts.append("KS, AD and CvM are the Kolmogorov-Smirnov, Anderson-Darling and Cramér-von Mises statistics.")
        if replicates := max(test.replicates for test in tests):
            parts.append(f"Their p-values are in brackets, from {replicates:,} simulated samples, each fitted anew,")
            parts.append(f"so none can be below 1/{replicates + 1:,}.")
    return " ".join(parts)


def _frame(
    families: Sequence[tuple[str, _Family]], by: str
) -> tuple[dict[str, list[str]], dict[tuple[str, ...], list[object]]]:
    """The labels and the numbers. What belongs to a whole fit is repeated for each of its parameters."""
    labels: dict[str, list[str]] = {}
    numbers: dict[tuple[str, ...], list[object]] = {}
    for label, family in families:
        missing = int(family.goodness.missing) if family.goodness else 0
        whole = {**family.scores, **family.tests(), "missing": missing, "status": family.status.name}
        for parameter, (value, stderr) in (family.parameters or {"": (math.nan, math.nan)}).items():
            for heading, text in (
                ({by: label} if by else {}) | {"family": family.name, "parameter": parameter}
            ).items():
                labels.setdefault(heading, []).append(text)
            for heading, number in {"value": value, "stderr": stderr, **whole}.items():
                numbers.setdefault((heading,), []).append(number)
    return labels, numbers
