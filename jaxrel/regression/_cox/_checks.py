"""What the partial likelihood cannot take, or cannot estimate, named while the data are known."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import optional_columns, refuse_bad_rows
from jaxrel.numerics.internal import Array, is_traced, pivot_floor, suggest
from jaxrel.regression._cox._partial import Moments
from jaxrel.regression._cox._risk_sets import RiskSets

TIES = ("efron", "breslow")
_FIXED = "or hold its coefficient with fixed="


def check_ties(ties: str) -> None:
    if ties not in TIES:
        raise ValueError(f"there is no rule for ties called {ties!r}: {suggest(ties, TIES)}")


def counts_of(sample: Sample) -> np.ndarray:
    """The counts of a concrete sample. Unlike its property, these are known under `jit` too."""
    return np.broadcast_to(optional_columns(sample).get("count", 1.0), sample.lower.shape)


def failures_of(sample: Sample) -> np.ndarray:
    """The failures on each row of a concrete sample."""
    return np.where(np.asarray(sample.upper) < np.inf, counts_of(sample), 0.0)


def check_rows(sample: Sample) -> None:
    """Name a row that has no place in the order of failures. Traced ones give NaN."""
    if is_traced(sample) or sample.features <= {"exact", "right", "count", "causes"}:
        return
    lower, upper, optional = np.asarray(sample.lower), np.asarray(sample.upper), optional_columns(sample)
    entry, cutoff = (np.asarray(optional.get(name, np.nan)) for name in ("entry", "cutoff"))
    inexact, remedy = (lower < upper) & (upper < np.inf), "which a Cox model cannot take: fit a family"
    rules = {
        f"the row has a cutoff (right truncation), {remedy}": np.broadcast_to(cutoff < np.inf, lower.shape),
        f"the failure is left-censored, {remedy}": inexact & (lower == -np.inf),
        f"the failure is interval-censored, {remedy}": inexact,
        "the unit fails at its entry, but is at risk only after it: make the entry earlier": entry >= upper,
    }
    refuse_bad_rows(rules, counts_of(sample) != 0, {"lower": lower, "upper": upper})


def survey(sets: RiskSets, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The information at coefficients of 0, its rounding, and for some directions whether they separate the failures.

    These are each column, and minus the sum of the indicators, which marks the category that has none of its own.
    """

    def leads(column: jax.Array) -> jax.Array:
        return (~sets.failed | (column >= sets.weighed(column).top[sets.last])).all()

    is_indicator = ((x == x.min(axis=0, keepdims=True)) | (x == x.max(axis=0, keepdims=True))).all(axis=0)
    coded = jnp.sum(is_indicator[None] & (x > x.min(axis=0, keepdims=True)), axis=1, dtype=x.dtype)
    directions = jnp.vstack([x.T, coded])
    rising, falling = jax.lax.map(leads, jnp.vstack([directions, -directions])).reshape(2, -1)
    moments = Moments.of(sets, x - sets.centres(x), jnp.zeros_like(sets.count), efron=False)
    return *moments.information(), rising ^ falling


def fault_of(names: list[str], strata: str | None, information: Array, noise: Array, separates: Array) -> str:
    """A text that names the covariates whose effects the risk sets do not show, or show to be infinite, if any."""
    within = f"each stratum of {strata} or " if strata else ""
    variances = np.diagonal(information)
    for name in np.compress(variances <= noise, names):
        return (
            f"the covariate {name} is constant within {within}each risk set, so its effect cannot be told from the "
            f"baseline: drop it, {_FIXED}"
        )
    values, directions = np.linalg.eigh(information / np.sqrt(np.outer(variances, variances)))
    if (flat := values <= pivot_floor() + np.max(noise / variances)).any():
        involved = np.compress(np.abs(directions[:, flat]).max(axis=1) > 1e-3, names)
        return (
            f"the covariates {', '.join(involved)} are collinear: within {within}each risk set one is a linear "
            "function of the others, so their effects cannot be told apart. Drop one (of the indicators of a category, "
            "leave one out), or centre a covariate before taking its powers or products"
        )
    if separates.any():
        culprits = ", ".join(np.compress(separates[:-1], names)) or "the category that has no indicator"
        return (
            f"no finite estimate exists for {culprits} (separation): every unit that failed had the highest value "
            "among those at risk, or every one the lowest, as when a group has no failures. Merge that group with "
            "another, hold the coefficient with fixed=, or use a prior"
        )
    return ""
