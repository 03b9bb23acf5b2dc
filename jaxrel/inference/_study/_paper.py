"""The wide table of a study: quantities and sizes down, estimators across."""

from __future__ import annotations

import collections
import itertools
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from jaxrel.inference._study._cautions import failures, lacking, listed, reason
from jaxrel.inference._typeset._digits import measured, significant
from jaxrel.inference._typeset._sheet import Block, Cell, Column, Marks, Note, Sheet
from jaxrel.inference._typeset._table import PaperTable
from jaxrel.numerics.internal import suggest

if TYPE_CHECKING:
    from jaxrel.inference._study._result import Case, StudyResult

USUAL_MEASURES = ("bias", "rmse", "coverage", "length")
_HEADS = {"bias": "Bias", "mse": "MSE", "rmse": "RMSE", "coverage": "CP", "length": "Length", "missing": "Failed"}
_OF_INTERVALS = {"coverage": "CP is the coverage in percent", "length": "Length is the mean length"}
# A mean is unsettled if it rests on fewer replicates than this, among so many that light tails never would.
_FEW, _AMONG = 10, 200
_UNSETTLED = (
    "A few replicates make up most of the squared error, or of the length. Its expectation may be infinite, so this "
    "number and its Monte Carlo error are not to be trusted."
)
_INFINITE = "Some estimates or ends of intervals are infinite, or the true value is."


class _Line(NamedTuple):
    """The labels of a row, in the order in which they are nested."""

    law: str
    scheme: str
    quantity: str
    size: int | None


_Found = dict[_Line, dict[str, "StudyResult"]]  # then by estimator


def study_paper(
    results: Mapping[Case, StudyResult], measures: Sequence[str], quantities: Sequence[str] | None
) -> PaperTable:
    """The table of `StudyTable.paper_table`."""
    measures = _chosen("measure", measures, [name for name in _HEADS if name != "missing"])
    studied = list(dict.fromkeys(name for result in results.values() for name in result.truth))
    found = _arranged(results, _chosen("quantity", studied if quantities is None else quantities, studied))
    estimators = list(dict.fromkeys(name for by_estimator in found.values() for name in by_estimator))
    varied = [field for field in ("law", "scheme") if len({getattr(line, field) for line in found}) > 1]
    sized = any(line.size is not None for line in found)

    shown = [(name, measure) for name in estimators for measure in _shown(found, name, measures)]
    labels = [Column("Quantity", numeric=False), Column("True"), *[Column("n")] * sized]
    columns = [Column(_HEADS[measure], group=str(name), titled=name != "") for name, measure in shown]
    marks, blocks = Marks(), []
    for _, block in itertools.groupby(found, lambda line: line[:3]):
        lines = list(block)
        rows = [
            [Cell(line.quantity), Cell(significant(_truth(found, line), 6, zeros=False))]
            + [Cell(str(line.size))] * sized
            + [_cell(found[line].get(name), line.quantity, measure, marks) for name, measure in shown]
            for line in lines
        ]
        blocks.append(Block(rows, "; ".join(str(getattr(lines[0], field)) for field in varied)))
    notes = [Note(_legend(found, varied, estimators, shown, measures)), *map(Note, _gaps(found, estimators))]
    titles = " and ".join(varied).capitalize()
    sheet = Sheet([*labels, *columns], blocks, len(labels), titles, [*notes, *marks.notes()])

    fields = [*(field for measure in measures for field in (measure, f"{measure}_error")), "missing"]
    numbers: dict[tuple[str, ...], list[float]] = {("truth", ""): [_truth(found, line) for line in found]}
    numbers |= {
        (str(name), field): [_number(found[line].get(name), line.quantity, field) for line in found]
        for name in estimators
        for field in fields
    }
    index = {field: [getattr(line, field) for line in found] for field in [*varied, "quantity", *["size"] * sized]}
    if estimators == [""]:  # a lone study, whose columns need no second heading
        numbers = {(field or name,): cells for (name, field), cells in numbers.items()}
    return PaperTable(sheet, index, numbers)


def _chosen(noun: str, names: Sequence[str], known: Sequence[str]) -> list[str]:
    names = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    if not names:
        raise ValueError(f"a table needs at least one {noun}")
    for name in names:
        if name not in known:
            raise ValueError(f"there is no {noun} {name!r}: {suggest(name, known)}")
    return names


def _arranged(results: Mapping[Case, StudyResult], quantities: Sequence[str]) -> _Found:
    designs: dict[tuple[str, str], list[tuple[Case, StudyResult]]] = {}
    for case, result in results.items():
        designs.setdefault((case.law, case.scheme), []).append((case, result))
    found: _Found = {}
    for (design, cases), quantity in itertools.product(designs.items(), quantities):
        for case, result in cases:
            if quantity in result.truth:
                found.setdefault(_Line(*design, quantity, case.size), {})[case.estimator] = result
    return found


def _truth(found: _Found, line: _Line) -> float:
    return next(iter(found[line].values())).truth[line.quantity]


def _number(result: StudyResult | None, quantity: str, field: str) -> float:
    return math.nan if result is None else getattr(result, field)[quantity]


def _shown(found: _Found, estimator: str, measures: Sequence[str]) -> list[str]:
    """An estimator's columns: none for intervals that it does not give, and one for failures if it has any."""
    own = [(results[estimator], line.quantity) for line, results in found.items() if estimator in results]
    coverages = [result.coverage[name] for result, name in own if result.replicates - lacking(result, name) > 1]
    no_intervals = coverages and all(map(math.isnan, coverages))
    kept = [measure for measure in measures if not (no_intervals and measure in _OF_INTERVALS)] or measures
    return [*kept, *["missing"] * any(lacking(result, name) for result, name in own)]


def _cell(result: StudyResult | None, quantity: str, measure: str, marks: Marks) -> Cell:
    if result is None:
        return Cell("n/a")
    if measure == "missing":
        return Cell(str(lacking(result, quantity)))
    value, error = (_number(result, quantity, field) for field in (measure, f"{measure}_error"))
    cell = measured(100 * value, 100 * error) if measure == "coverage" else measured(value, error)
    if math.isinf(value):
        return cell._replace(mark=marks(_INFINITE))
    if measure != "coverage" and _unsettled(result, quantity, "length" if measure == "length" else "mse"):
        return cell._replace(mark=marks(_UNSETTLED))
    return cell


def _unsettled(result: StudyResult, quantity: str, measure: str) -> bool:
    """Whether a mean of positive terms x rests on few replicates: (sum x)^2 / sum x^2, which its error gives."""
    count = result.replicates - lacking(result, quantity)
    mean, error = (_number(result, quantity, field) for field in (measure, f"{measure}_error"))
    return count >= _AMONG and 0 < mean < math.inf and count / (1 + (count - 1) * (error / mean) ** 2) < _FEW


def _legend(
    found: _Found,
    varied: Collection[str],
    estimators: Sequence[str],
    shown: Sequence[tuple[str, str]],
    measures: Collection[str],
) -> str:
    results = [result for by_estimator in found.values() for result in by_estimator.values()]
    counts = " or ".join(f"{count:,}" for count in sorted({result.replicates for result in results}))
    levels = " or ".join(f"{100 * level:.12g}%" for level in sorted({result.level for result in results}))
    first, present = next(iter(found)), {measure for _, measure in shown}
    parts = [f"Each case has {counts} replicates. Monte Carlo standard errors are in brackets."]
    for field in ("law", "scheme"):
        parts += [f"{field.capitalize()}: {getattr(first, field)}."] * bool(
            field not in varied and getattr(first, field)
        )
    if meanings := [meaning for measure, meaning in _OF_INTERVALS.items() if measure in present]:
        parts.append(f"For the {levels} intervals, {' and '.join(meanings)}.")
    asked = [measure for measure in measures if measure in _OF_INTERVALS]
    if without := [str(name) for name in estimators if asked and (name, asked[0]) not in shown]:
        parts.append(f"There are no intervals from {listed(without) or 'the estimator'}.")
    if "missing" in present:
        parts.append(
            "Failed counts the replicates without an estimate or its interval; the measures describe the rest."
        )
    if any(len(by_estimator) < len(estimators) for by_estimator in found.values()):
        parts.append("An estimator has n/a for a quantity that it does not estimate.")
    return " ".join(parts)


def _gaps(found: _Found, estimators: Sequence[str]) -> Iterator[str]:
    """For each estimator, how its replicates fell short, summed over the cases."""
    for name in estimators:
        cases: dict[_Line, StudyResult] = {}
        gaps: collections.Counter[_Line] = collections.Counter()
        for line, results in found.items():
            if name in results:
                cases[case := line._replace(quantity="")] = results[name]
                gaps[case] = max(gaps[case], lacking(results[name], line.quantity))
        statuses = sum((collections.Counter(result.statuses) for result in cases.values()), collections.Counter[str]())
        parts = [f"{count:,} ended with {status} ({reason(status)})" for status, count in failures(statuses).items()]
        unexplained = sum(max(gaps[case] - sum(failures(one.statuses).values()), 0) for case, one in cases.items())
        counts = {
            "had a fit but lacked a value or an interval": unexplained,
            "ended on the edge of a parameter's range": statuses["ON_BOUNDARY"],
            "ended at a maximum that is only local": statuses["LOCAL_MAXIMUM"],
            "lost some refits or draws": sum(round(one.incomplete * one.replicates) for one in cases.values()),
            "passed the checks of the posterior only with a caution": statuses["DOUBTFUL"],
        }
        if parts := parts + [f"{count:,} {text}" for text, count in counts.items() if count]:
            whose = f" of {name}" * (name != "")
            yield f"Among all {statuses.total():,} replicates{whose}, {'; '.join(parts)}."
