"""The numbers that are reported of a fit. One function makes them, for a single sample and for each of many groups."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.app._cli._terminal import LaidOut
from jaxrel.app._kinds._fit._schema import FitConfig
from jaxrel.app._output._output import Table
from jaxrel.inference import Estimate, FitResult
from jaxrel.inference.internal import wald_interval

SCORES = ("loglik", "aic", "aicc", "bic")
FIELDS = ("value", "stderr", "lower", "upper")
Estimates = dict[str, dict[str, float]]  # by the name of a parameter or quantity, then by field


@dataclass(frozen=True, kw_only=True)
class FitFindings(LaidOut):
    """Findings that can make what `jaxrel fit --json` prints."""

    answer: Callable[[], dict[str, Any]]


class Wanted(eqx.Module):
    """The quantities to report, as one function of a law. New percentages and ages need no new compilation.

    With `use`, it is a function of a model with covariates, whose law is taken at that setting.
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

    def __call__(self, model: Any) -> jax.Array:
        law = model.at(self.use) if self.use else model
        parts = [law.ppf(self.shares)] if self.shares.size else []
        parts += [law.mean()] if self.mean else []
        parts += [law.cumhazard(self.ages)] if self.ages.size else []
        return jnp.hstack(parts)

    def estimate(self, result: FitResult, level: float) -> jax.Array:
        """A row over FIELDS for each quantity."""
        return self.with_reliabilities(_columns(result.estimate(self, level=level)), level)

    @eqx.filter_jit
    def with_reliabilities(self, rows: jax.Array, level: float) -> jax.Array:
        """The rows with each cumulative hazard turned into a reliability, whose interval is formed on log(-log R)."""
        first = len(rows) - self.ages.size
        hazard, stderr = rows[first:, 0], rows[first:, 1]
        stderr = jnp.where(jnp.isposinf(hazard), 0.0, stderr)  # beyond the end of the law's range
        least, most = wald_interval(hazard, stderr, 0.0, np.inf, level)
        reliability = jnp.exp(-hazard)
        return rows.at[first:].set(jnp.stack([reliability, reliability * stderr, jnp.exp(-most), jnp.exp(-least)], -1))


class Summary(NamedTuple):
    """A fit as arrays: `scores` runs over SCORES, and each estimate over FIELDS. A batch adds a first axis."""

    status: Any
    scores: Any
    parameters: dict[str, Any]
    quantities: Any


@eqx.filter_jit
def summarise(result: FitResult, wanted: Wanted | None, level: float) -> Summary:
    """The scores, the parameters and the quantities of a fit, with intervals by the delta method."""
    return Summary(
        result.status,
        jnp.stack([getattr(result, score) for score in SCORES]),
        {name: _columns(estimate) for name, estimate in result.intervals(level=level).items()},
        jnp.zeros((0, len(FIELDS))) if wanted is None else wanted.estimate(result, level),
    )


def _columns(estimate: Estimate) -> jax.Array:
    return jnp.stack([getattr(estimate, field) for field in FIELDS], axis=-1)


def named(names: Sequence[str], rows: Any) -> Estimates:
    """Rows over FIELDS by name."""
    return {name: dict(zip(FIELDS, row.tolist(), strict=True)) for name, row in zip(names, rows, strict=True)}


def flat(estimates: Mapping[str, Mapping[str, Any]], separator: str) -> Table:
    """One level of names: `B10`, then `B10.lower` and the like."""
    return {
        name if field == "value" else f"{name}{separator}{field}": number
        for name, estimate in estimates.items()
        for field, number in estimate.items()
    }


def fit_record(family: str, parameters: Estimates, scores: Any, converged: bool, message: str) -> dict[str, Any]:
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


def quantity_records(quantities: Estimates) -> dict[str, Any]:
    """Quantities, for JSON."""
    return {name: {field: _json(number) for field, number in found.items()} for name, found in quantities.items()}


def _json(number: float) -> float | None:
    return number if math.isfinite(number) else None
