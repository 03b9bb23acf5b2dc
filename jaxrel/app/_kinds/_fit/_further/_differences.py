"""Whether groups follow one law, by the likelihood ratio, which takes any censoring."""

import warnings

import numpy as np

from jaxrel.app._kinds._fit import _words as words
from jaxrel.app._kinds._fit._data import Data
from jaxrel.app._kinds._fit._estimates import quantity_records
from jaxrel.app._kinds._fit._part import Part
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._terminal import paragraphs
from jaxrel.inference import FitWarning, fit
from jaxrel.inference.internal import chi_square_tail

# With fewer failures on average, or more groups, the statistic is too far from its chi-square law.
_FAILURES_IN_GROUP, _MOST_GROUPS = 5, 50


def of_groups(
    config: FitConfig, data: Data, index: np.ndarray, logliks: dict[str, np.ndarray], counts: dict[str, np.ndarray]
) -> Part:
    """A law for each group against one for all, under the first family in `logliks`, where it has an estimate."""
    family, each = next(iter(logliks.items()))
    fitted = np.isfinite(each)
    if not 2 <= fitted.sum() <= _MOST_GROUPS or counts["failures"][fitted].mean() < _FAILURES_IN_GROUP:
        return Part(record={"likelihood_ratio": None})
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        pooled = fit(config.models()[family], data.sample[np.flatnonzero(fitted[index])], fixed=config.held() or None)
    if not pooled.converged:
        return Part(record={"likelihood_ratio": None})
    statistic = max(2 * (float(each[fitted].sum(dtype=float)) - float(pooled.loglik)), 0.0)
    df = pooled.free_parameters * (int(fitted.sum()) - 1)
    # Bartlett's correction: a fit of two parameters to n units overstates its gain by up to about 1 / n of it.
    statistic /= 1 + np.mean(1 / counts["units"][fitted])
    test = {"statistic": float(statistic), "df": df, "p_value": chi_square_tail(float(statistic), df)}
    whom = "all groups" if fitted.all() else f"the {fitted.sum():,} groups with an estimate"
    note = f"Likelihood-ratio test that {whom} have the same {family} law: chi-square {statistic:.4g} on {df:,} df, "
    note += f"{words.p_value(test['p_value'])}."
    values = {f"likelihood_ratio.{name}": number for name, number in test.items()}
    record = {"likelihood_ratio": {"dist": family} | quantity_records({"": test})[""]}
    return Part(values, text=paragraphs([note]), notes=[note], record=record)
