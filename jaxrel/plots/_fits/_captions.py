"""The box beside a plot of lifetimes: how the law was fitted, its estimates, and the units behind them."""

import re

import jax
import numpy as np

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import EstimatorResult, FitResult
from jaxrel.inference.internal import (
    by_element,
    estimator_name,
    parameter_in_words,
    rounded,
    used_rows,
    with_interval,
)
from jaxrel.plots._fits._laws import Drawing, Group

_MOST_PARAMETERS = 9


def counts_in_words(*samples: Sample) -> str:
    """`35 failures, 5 suspensions`."""
    failed = running = 0.0
    for sample in samples:
        _, upper, count, *_ = used_rows(sample, "a plot")
        failed, running = failed + count[upper < np.inf].sum(), running + count[upper == np.inf].sum()
    return f"{rounded(failed)} failure{'s' * int(failed != 1)}, {rounded(running)} suspension{'s' * int(running != 1)}"


def box_lines(drawing: Drawing, level: float) -> list[str]:
    """The lines of the box."""
    if drawing.result is None:
        return [line for group in drawing.groups for line in _of_group(drawing, group)]
    result = drawing.result
    if isinstance(result, EstimatorResult):
        heading = f"By {estimator_name(result).removeprefix('fit_').replace('_', ' ')}"
        return [heading, *_values(result.model), counts_in_words(*drawing.samples)]
    lines = [f"Maximum likelihood, {100 * level:g}% intervals"]
    found = {name: jax.device_get(one) for name, one in result.intervals(level=level).items()}
    fields = ("value", "stderr", "lower", "upper")
    columns = [by_element({name: getattr(one, field) for name, one in found.items()}) for field in fields]
    for name in list(columns[0])[:_MOST_PARAMETERS]:
        value, stderr, lower, upper = (float(column[name]) for column in columns)
        shown = f"{rounded(value)}, held" if stderr == 0 else with_interval(value, lower, upper)
        lines.append(f"{_name(result, name)}: {shown}")
    return [*lines, *["..."] * (len(columns[0]) > _MOST_PARAMETERS), counts_in_words(*drawing.samples)]


def _name(result: FitResult, name: str) -> str:
    if isinstance(result.model, Distribution):
        return parameter_in_words(result.model, name)
    if name.startswith("law."):
        return parameter_in_words(result.model.law, name.removeprefix("law."))
    kind, _, covariate = name.partition(".")
    return f"{kind.replace('_', ' ').replace('coefficients', 'coefficient')}, {covariate}" if covariate else name


def _values(law: Distribution) -> list[str]:
    values = list(by_element({name: np.asarray(value) for name, value in law.params.items()}).items())[
        :_MOST_PARAMETERS
    ]
    return [f"{parameter_in_words(law, name)}: {rounded(float(value), digits=3)}" for name, value in values]


def _of_group(drawing: Drawing, group: Group) -> list[str]:
    counts = [] if group.sample is None else [counts_in_words(group.sample)]
    if group.name is None:
        return [*_values(drawing.law(group)), *counts]
    if not group.label:  # all the modes together
        return counts
    values = re.sub(r"\w+ \((\w+)\)|:", r"\1", ", ".join(_values(drawing.law(group))))
    return [": ".join([group.label, *counts]), f"\N{EM DASH} {values}"]
