"""Monte Carlo studies of estimators."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.inference._fit import fit
from jaxrel.inference._status import FitWarning, Status
from jaxrel.numerics import batch


@dataclass(frozen=True)
class StudyResult:
    """How an estimator did. Each measure maps the name of a parameter or quantity to a number.

    With e = estimate - truth, `bias` is the mean of e and `rmse` the root of the mean of e^2. `coverage` is the share
    of intervals that hold the truth, and `length` their mean length. Each `_error` is a Monte Carlo standard error.
    `missing` is the share of replicates without an estimate and its interval; the measures describe the rest.
    `statuses` counts the fits by the name of their `Status`.
    """

    replicates: int
    level: float
    statuses: dict[str, int]
    truth: dict[str, float]
    bias: dict[str, float]
    bias_error: dict[str, float]
    rmse: dict[str, float]
    rmse_error: dict[str, float]
    coverage: dict[str, float]
    coverage_error: dict[str, float]
    length: dict[str, float]
    length_error: dict[str, float]
    missing: dict[str, float]

    def __str__(self) -> str:
        measures = ("bias", "rmse", "coverage", "length")
        width = max(map(len, self.truth))
        lines = [
            f"{self.replicates:,} replicates, {100 * self.level:g}% intervals; Monte Carlo errors in brackets",
            f"{'':{width}}{'truth':>11}" + "".join(f"{measure:>21}" for measure in measures) + f"{'missing':>10}",
        ]
        for name, truth in self.truth.items():
            cells = (f"{getattr(self, m)[name]:.4g} ({getattr(self, m + '_error')[name]:.2g})" for m in measures)
            lines.append(
                f"{name:{width}}{truth:11.5g}{''.join(f'{cell:>21}' for cell in cells)}{self.missing[name]:10.3g}"
            )
        return "\n".join(lines)


def study(
    law: Distribution,
    scheme: Any,
    *,
    key: jax.Array,
    replicates: int = 1000,
    quantities: Mapping[str, Callable[[Any], Any]] | None = None,
    level: float = 0.95,
    progress: Callable[[int, int], None] | None = None,
) -> StudyResult:
    """Simulate tests of `law` under a censoring `scheme`, fit its family to each, and compare with the truth.

    Replicate i is `scheme.sample(fold_in(key, i), law)`, and its fit starts from the data, not from the truth. The
    parameters are always studied; `quantities` adds scalar functions of the law. Replicates without an estimate
    are counted in the result, and warned of.
    """
    if replicates < 2:
        raise ValueError(f"a study needs at least 2 replicates, got {replicates}")
    if not 0 < level < 1:
        raise ValueError(f"level must lie between 0 and 1, got {level}")
    functions = dict(quantities or {})
    if clash := functions.keys() & law.params.keys():
        raise ValueError(f"the quantity {min(clash)!r} has the name of a parameter")
    derived = jax.jit(lambda: {name: function(law) for name, function in functions.items()})()
    truth = {**law.params, **{name: derived[name] for name in functions}}
    for name, value in truth.items():
        if np.ndim(value):
            raise ValueError(f"{name} must be a scalar, but has shape {np.shape(value)}")

    def replicate(index: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        result = fit(type(law), scheme.sample(jax.random.fold_in(key, index), law))
        found = result.intervals(level=level) | {name: result.estimate(f, level=level) for name, f in functions.items()}
        return result.status, {name: jnp.stack([e.value, e.lower, e.upper]) for name, e in found.items()}

    status, estimates = batch(replicate, progress=progress)(np.arange(replicates))
    summaries = {name: _summarise(float(truth[name]), np.asarray(estimates[name], float)) for name in truth}
    codes, counts = np.unique(np.asarray(status), return_counts=True)
    result = StudyResult(
        replicates=replicates,
        level=level,
        statuses={Status(int(code)).name: int(count) for code, count in zip(codes, counts, strict=True)},
        **{field: {name: summaries[name][field] for name in truth} for field in next(iter(summaries.values()))},
    )
    if worst := max(result.missing.values()):
        message = f"{round(worst * replicates):,} of {replicates:,} replicates gave no estimate or no interval"
        warnings.warn(f"{message}; the results describe the rest", FitWarning, stacklevel=2)
    return result


def _summarise(truth: float, estimates: np.ndarray) -> dict[str, float]:
    """The measures of one quantity, from rows of (value, lower, upper)."""
    present = ~np.isnan(estimates).any(axis=1)
    value, lower, upper = estimates[present].T
    summary = {"truth": truth, "missing": float(np.mean(~present))}
    with np.errstate(all="ignore"):
        summary["bias"], summary["bias_error"] = _mean(value - truth)
        summary["coverage"], summary["coverage_error"] = _mean((lower <= truth) & (truth <= upper))
        summary["length"], summary["length_error"] = _mean(upper - lower)
        mse, mse_error = _mean((value - truth) ** 2)
    summary["rmse"] = mse**0.5
    summary["rmse_error"] = mse_error / (2 * mse**0.5) if mse else 0.0
    return summary


def _mean(draws: np.ndarray) -> tuple[float, float]:
    """A mean and its standard error."""
    if len(draws) < 2:
        return np.nan, np.nan
    return float(draws.mean()), float(draws.std(ddof=1) / np.sqrt(len(draws)))
