"""What the data say of groups and of failure modes, whatever their families."""

import dataclasses
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxrel.app._errors import counted
from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._estimates import FIELDS, quantity_records
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Record, Table, from_rows
from jaxrel.app._output._terminal import aligned, paragraphs, shortened
from jaxrel.inference import CumulativeIncidence, FitWarning, cumulative_incidence, log_rank_test
from jaxrel.inference.internal import is_right_censored, log_rank_cautions, log_rank_in_words, medians_by_group

_ALL_SHOWN = 20
_NEEDS = "need failures at exact times, and some here are known only to an interval"


@dataclasses.dataclass(frozen=True)
class Observed:
    """What to add to the findings of a fit."""

    notes: list[str]
    blocks: list[str]
    answer: Callable[[], Record]
    values: Record = dataclasses.field(default_factory=dict)
    tables: dict[str, Table] = dataclasses.field(default_factory=dict)
    figures: dict[str, Any] = dataclasses.field(default_factory=dict)
    trusted: bool = False  # whether the groups are large enough for the p-value


def _absent(note: str, *keys: str) -> Observed:
    return Observed([note], [paragraphs([note])], lambda: dict.fromkeys(keys))


def of_groups(config: FitConfig, data: Data, labels: list[str], index: np.ndarray) -> Observed:
    """The log-rank test, and each group's Kaplan-Meier median."""
    if not is_right_censored(data.sample):
        return _absent(f"There is no log-rank test or Kaplan-Meier median: they {_NEEDS}.", "log_rank", "medians")
    found, gaps = medians_by_group(data.sample, index, config.level)
    medians = {field: np.asarray(getattr(found, field)) for field in ("value", "lower", "upper")}
    table: dict[str, Any] = {"group": labels, "median": medians["value"]}
    table |= {f"median_{end}": medians[end] for end in ("lower", "upper")}
    values: Record = {f"groups.kaplan_meier_median.{field}": column for field, column in medians.items()}
    verdict: dict[str, float] = {}
    notes, figures = [], {}
    if len(labels) > 1:
        with warnings.catch_warnings(action="ignore", category=FitWarning):  # the notes say it all
            test = log_rank_test(data.sample, index, labels=range(len(labels)))
            if config.plot:
                from jaxrel.app._kinds._fit._figures import group_curves_figure

                named = dataclasses.replace(test, labels=tuple(labels))
                figures["group_curves"] = group_curves_figure(config, data, index, named)
        table |= {"observed": np.asarray(test.observed), "expected": np.asarray(test.expected)}
        verdict = {"statistic": float(test.statistic), "df": int(test.df), "p_value": float(test.p_value)}
        values |= {f"log_rank.{name}": number for name, number in verdict.items()}
        notes.append(_verdict(float(test.statistic), int(test.df), float(test.p_value), np.asarray(test.expected)))
    if gaps.any():
        names = words.series([shortened(labels[member], 24) for member in np.flatnonzero(gaps)], most=4)
        notes.append(
            f"The Kaplan-Meier estimate is unreliable for {counted(int(gaps.sum()), 'group')} ({names}): at some age "
            "no unit is at risk, although others enter later."
        )

    def answer() -> Record:
        each = {
            label: {field: float(column[at]) for field, column in medians.items()} for at, label in enumerate(labels)
        }
        rows = [{"group": label, **fields} for label, fields in quantity_records(each).items()]
        return {"log_rank": quantity_records({"test": verdict})["test"] or None, "medians": rows}

    trusted = bool(verdict) and not log_rank_cautions(table["expected"], int(verdict["df"]))
    blocks = [_medians_text(table), *[paragraphs(notes)] * bool(notes)]
    return Observed(notes, blocks, answer, values, {"kaplan_meier": table}, figures, trusted)


def _verdict(statistic: float, df: int, p_value: float, expected: np.ndarray) -> str:
    if not df:
        return "The log-rank test compares nothing: no failure has two groups and a survivor at risk."
    text = f"Log-rank test that all groups have the same hazard: {log_rank_in_words(statistic, df, p_value)}."
    return " ".join([text, *log_rank_cautions(expected, df)])


def _medians_text(table: Table) -> str:
    labels, *columns = table.values()
    if len(labels) > _ALL_SHOWN:
        known = table["median"][~np.isnan(table["median"])]
        spread = f", at ages from {known.min():.6g} to {known.max():.6g}" if known.size else ""
        reached = counted(len(known), "group")
        return paragraphs([f"The Kaplan-Meier median is reached in {reached}{spread}. Each is in kaplan_meier.csv."])
    heading = "Kaplan-Meier median life, which assumes no family (n/a: not reached)"
    rows = [
        [shortened(label, 20), *("n/a" if math.isnan(x) else float(x) for x in numbers)]
        for label, *numbers in zip(labels, *columns, strict=True)
    ]
    return f"{heading}\n{aligned([name.removeprefix('median_') for name in table], rows)}"


def of_causes(config: FitConfig, data: Data) -> Observed:
    """The share of units that each mode has ended, by the last age observed."""
    if not is_right_censored(data.sample):
        return _absent(f"There is no cumulative incidence: its estimates {_NEEDS}.", "incidence")
    labels = tuple(data.causes or ())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FitWarning)
        curves = cumulative_incidence(data.sample, level=config.level, labels=range(len(labels)))
    curves = CumulativeIncidence(tuple(curves.values()), labels)
    end = float(curves[labels[0]].end)
    rows = []
    for label, curve in curves.items():
        last = (float(np.asarray(column)[-1]) for column in (curve.incidence, curve.stderr, curve.lower, curve.upper))
        rows.append({"cause": label, "age": end} | dict(zip(FIELDS, last, strict=True)))
    table, figures = from_rows(rows), {}
    if config.plot:
        from jaxrel.app._kinds._fit._figures import incidence_figure

        figures["incidence"] = incidence_figure(config, data, curves)
    heading = f"Share of units that each mode has ended by age {end:.6g} (Aalen-Johansen)"
    cells = [[shortened(str(row["cause"]), 28), *(row[field] for field in FIELDS)] for row in rows]
    notes = [f"In the cumulative incidence, {one.message}." for one in caught if one.category is FitWarning]
    blocks = [f"{heading}\n{aligned(['mode', 'incidence', 'std. error', 'lower', 'upper'], cells)}"]
    values = {f"causes.incidence.{field}": np.array(table[field]) for field in FIELDS}
    blocks += [paragraphs(notes)] * bool(notes)
    return Observed(notes, blocks, lambda: {"incidence": rows}, values, {"incidence": table}, figures)
