"""Whether the best family suits the data at all: to be the best of several says nothing of that."""

import math
import warnings
from collections.abc import Callable, Mapping

import numpy as np

from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._estimates import quantity_records
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._output._output import Record, Table, from_rows
from jaxrel.app._output._terminal import paragraphs, shortened
from jaxrel.inference import ChiSquareTest
from jaxrel.inference.internal import LEAST_FAILURES, rounded

POOR, DOUBTFUL = 0.01, 0.05  # p-values
_SLIGHT = 0.1  # of the failures expected in a band
_OTHER_LAWS = (
    "Look at the probability plot. Two populations need --dist 'mixture(weibull, weibull)', known failure modes "
    "--cause, a life that starts late weibull3, and units that never fail 'cured(weibull)'."
)
_OTHER_MODELS = "Look at the plots: another family or relation may suit, or the way of failing may change."


def of_fit(family: str, run: Callable[[], ChiSquareTest], unit: str | None, *, conditional: bool = False) -> Part:
    """The verdict on one fit. Under conditions, ages are the equivalent ones at a single setting."""
    test, obstacle = _tried(run)
    if test is None:
        note = f"The fit of {family} was not tested: {obstacle}."
        return Part(text=paragraphs([note]), notes=[note], record={"goodness": None})
    figures, lead = f"chi-square {test.statistic:.1f} on {test.df} df, {words.p_value(test.p_value)}", ""
    where = _worst_band(test, unit, "equivalent ages" if conditional else "ages")
    if test.p_value >= DOUBTFUL:
        note = f"The data show no lack of fit of {family} ({figures})."
    elif _is_slight(test):
        note = f"The data depart slightly from {family} ({figures}): by under {_SLIGHT:.0%} of the failures at any age."
    elif test.p_value >= POOR:
        note, lead = f"The fit of {family} is doubtful ({figures}): {where}.", f"The fit of {family} is doubtful."
    else:
        note = f"The {family} {'model' if conditional else 'law'} does not fit these data ({figures}): {where}."
        lead = f"Do not rely on these figures: {family} does not fit the data."
        warnings.warn(f"{note[0].lower()}{note[1:]} {_OTHER_MODELS if conditional else _OTHER_LAWS}", stacklevel=2)
    bands = {"from": test.ages[:-1], "to": test.ages[1:], "observed": test.observed, "expected": test.expected}
    values = {f"goodness.{name}": number for name, number in _numbers(test).items()}
    record = quantity_records({"goodness": _numbers(test)})
    tables: dict[str, Table] = {"failures_by_age": bands}
    return Part(values, tables, paragraphs([note]), [note], record, lead=lead, long=list(tables))


def of_each(runs: Mapping[str, Callable[[], ChiSquareTest]], noun: str, key: str) -> Part:
    """The verdict on the best family of each group or mode. So many tests share one chance of a false alarm."""
    tests = {label: test for label, run in runs.items() if (test := _tried(run)[0]) is not None}
    if not tests:
        note = f"No {noun}'s fit was tested: that takes {LEAST_FAILURES} failures, and a law without point masses."
        return Part(text=paragraphs([note]), notes=[note], record={"goodness": {}})
    poor = [label for label, test in tests.items() if test.p_value < DOUBTFUL / len(tests) and not _is_slight(test)]
    note, lead = f"By chi-square tests, no {noun} shows a lack of fit", ""
    if poor:
        names = words.series([shortened(label, 24) for label in poor])
        note, lead = f"By chi-square tests, the fit is poor for {names}", f"Do not rely on the fit for {names}."
        warnings.warn(f"the best family does not fit the data of {names}; fit each alone to see where", stacklevel=2)
    note += "." if len(tests) == len(runs) else f". Only {len(tests)} of {len(runs)} could be tested."
    numbers = {label: _numbers(test) for label, test in tests.items()}
    table = from_rows([{key: label, **found} for label, found in numbers.items()])
    return Part(
        {}, {"tests_of_fit": table}, paragraphs([note]), [note], {"goodness": quantity_records(numbers)}, lead=lead
    )


def _tried(run: Callable[[], ChiSquareTest]) -> tuple[ChiSquareTest | None, str]:
    try:
        test = run()
    except ValueError as error:
        return None, str(error)
    if not math.isnan(test.p_value) and len(test.observed) > 2:
        return test, ""
    few = round(test.observed.sum()) < LEAST_FAILURES
    return None, f"that takes {LEAST_FAILURES} failures" if few else "the failures lie at too few ages"


def _numbers(test: ChiSquareTest) -> Record:
    return {"chi_square": test.statistic, "df": test.df, "p_value": test.p_value}


def _is_slight(test: ChiSquareTest) -> bool:
    """With enough data every law fails a test, also one that is near enough."""
    return bool((np.abs(test.observed - test.expected) < _SLIGHT * test.expected).all())


def _worst_band(test: ChiSquareTest, unit: str | None, ages: str) -> str:
    at = int(np.argmax(np.abs(np.sqrt(test.observed) - np.sqrt(test.expected))))
    start, end = (rounded(age, digits=3) for age in test.ages[at : at + 2])
    span = f"from {start} to {end}" if at else f"up to {end}"
    counts = f"it expects {test.expected[at]:,.0f} failures, and the data have {test.observed[at]:,.0f}"
    return f"at {ages} {span}{f' {unit}' if unit else ''} {counts}"
