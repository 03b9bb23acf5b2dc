"""The numbers that are reported of a fit. One function makes them, for a single sample and for each of many groups."""

import dataclasses
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Record
from jaxrel.app._output._terminal import LaidOut
from jaxrel.distributions.internal import Counted
from jaxrel.inference import Estimate, FitResult
from jaxrel.inference.internal import element_name, solution_of
from jaxrel.numerics.internal import Array, PyTree, Tree, lazy_filter_jit, lazy_jit

SCORES = ("loglik", "aic", "aicc", "bic")
FIELDS = ("value", "stderr", "lower", "upper")
Method = Literal["delta", "profile"]
Estimates = dict[str, dict[str, float]]  # by the name of a parameter or quantity, then by field


@dataclass(frozen=True, kw_only=True)
class FitFindings(LaidOut):
    """Findings that can make what `jaxrel fit --json` prints."""

    answer: Callable[[], Record]


class Wanted(eqx.Module):
    """The quantities to report, as functions of a law. New percentages and ages need no new compilation.

    With `use`, they are functions of a model with covariates, whose law is taken at that setting.
    """

    shares: np.ndarray
    ages: np.ndarray
    mean: bool = eqx.field(static=True)
    use: dict[str, np.ndarray] | None = None

    @classmethod
    def of(cls, config: FitConfig) -> tuple[Self, list[str]]:
        """The function, and the names of its values."""
        asked = config.quantities
        shares, ages = asked.shares(), asked.ages()
        wanted = cls(np.array([*shares.values()], float), np.array([*ages.values()], float), asked.mean)
        return wanted, list(asked.functions())

    def lives(self, model: PyTree) -> jax.Array:
        law = model.at(self.use) if self.use else model
        return jnp.hstack(([law.ppf(self.shares)] if self.shares.size else []) + ([law.mean()] if self.mean else []))

    def hazards(self, model: PyTree) -> jax.Array:
        return (model.at(self.use) if self.use else model).cumhazard(self.ages)

    def values(self, model: PyTree) -> jax.Array:
        """Every quantity, without an interval."""
        lives = [self.lives(model)] if self.shares.size or self.mean else []
        return jnp.hstack([*lives, jnp.exp(-self.hazards(model))])

    def rows(self, estimate: Callable[..., Estimate], level: float, least_life: float | None = None) -> jax.Array:
        """A row over FIELDS for each quantity. A reliability has the interval of its cumulative hazard, -log R."""
        rows = [jnp.zeros((0, len(FIELDS)))]
        if self.shares.size or self.mean:
            bounds = None if least_life is None else (least_life, np.inf)
            rows.append(columns(estimate(self.lives, level=level, bounds=bounds)))
        if self.ages.size:
            rows.append(_reliabilities(estimate(self.hazards, level=level, bounds=(0.0, np.inf))))
        return jnp.concatenate(rows)


@lazy_jit
def _reliabilities(hazard: Estimate) -> jax.Array:
    value = jnp.exp(-hazard.value)
    rows = jnp.stack([value, value * hazard.stderr, jnp.exp(-hazard.upper), jnp.exp(-hazard.lower)], axis=-1)
    return jnp.where(jnp.isposinf(hazard.value)[:, None], 0.0, rows)  # beyond the end of the law's range


class Summary(NamedTuple):
    """A fit as arrays: `scores` runs over SCORES, and each estimate over FIELDS. A batch adds a first axis."""

    status: np.ndarray
    scores: np.ndarray
    parameters: dict[str, np.ndarray]
    quantities: np.ndarray


@lazy_filter_jit
def summarise(result: FitResult, wanted: Wanted | None, level: float, method: Method = "delta") -> PyTree:
    """The `Summary` of a fit, on the device."""
    # Finding the range of a discrete mean by trial would take a dozen long sums.
    start = result.model.support()[0] if isinstance(result.model, Counted) else None
    least_life = 0.0 if isinstance(start, float) and start > 0 else None
    estimate, intervals = partial(result.estimate, method=method), result.intervals(level=level)
    free = [name for name in intervals if name in solution_of(result).problem.space.ranges]
    if method == "profile" and free:
        found = estimate(lambda model: {name: model.params[name] for name in free}, level=level)
        for name in free:
            intervals[name] = dataclasses.replace(intervals[name], lower=found.lower[name], upper=found.upper[name])
    parts = (
        result.status,
        jnp.stack([getattr(result, score) for score in SCORES]),
        {
            element_name(name, index): columns(interval)[index]
            for name, interval in intervals.items()
            for index in np.ndindex(jnp.shape(interval.value))
        },
        jnp.zeros((0, len(FIELDS))) if wanted is None else wanted.rows(estimate, level, least_life),
    )
    return Summary._make(parts)


def columns(estimate: Estimate) -> jax.Array:
    """An estimate with a last axis over FIELDS."""
    return jnp.stack([getattr(estimate, field) for field in FIELDS], axis=-1)


def named(names: Sequence[str], rows: Iterable[Array]) -> Estimates:
    """Rows over FIELDS by name."""
    return {name: dict(zip(FIELDS, row.tolist(), strict=True)) for name, row in zip(names, rows, strict=True)}


def flat(estimates: Mapping[str, Mapping[str, Tree]], separator: str) -> dict[str, Tree]:
    """One level of names: `B10`, then `B10.lower` and the like."""
    return {
        name if field == "value" else f"{name}{separator}{field}": number
        for name, estimate in estimates.items()
        for field, number in estimate.items()
    }


def fit_record(family: str, parameters: Estimates, scores: np.ndarray, converged: bool, message: str) -> Record:
    """One fit, for JSON."""
    return {
        "dist": family,
        **{
            "params" if field == "value" else field: {name: _json(found[field]) for name, found in parameters.items()}
            for field in FIELDS
        },
        **dict(zip(SCORES, map(_json, scores.tolist()), strict=True)),
        "converged": converged,
        "message": message,
    }


def quantity_records(quantities: Estimates) -> Record:
    """Quantities, for JSON."""
    return {name: {field: _json(number) for field, number in found.items()} for name, found in quantities.items()}


def _json(number: float) -> float | None:
    return number if math.isfinite(number) else None
