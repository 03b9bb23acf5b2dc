"""Whether the columns of a linear predictor can be told apart, and whether its coefficients have a finite estimate."""

from collections.abc import Mapping
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.numerics.internal import Array, as_float, broadcasts, epsilon, invert_definite, matmul, matvec, pivot_floor

_FEW = 4  # columns; a batch of matrix products so small takes longer than plain sums


class Standardised(NamedTuple):
    """Columns with a weighted mean of 0 and a variance of 1. A constant one is all 0."""

    columns: jax.Array  # (covariate, row)
    mean: jax.Array
    spread: jax.Array
    share: Array  # of the weight, for each row

    @classmethod
    @broadcasts
    def of(cls, columns: Mapping[str, Array], weight: Array, xp: ModuleType = jnp) -> "Standardised":
        share = weight / weight.sum()
        x = xp.where(share > 0, xp.stack(list(columns.values())), 0.0)
        mean = xp.sum(x * share, axis=1)
        gaps = xp.where(share > 0, x - mean[:, None], 0.0)
        gaps = gaps - xp.sum(gaps * share, axis=1, keepdims=True)  # the rounding of the mean
        spread = xp.sqrt(xp.sum(gaps**2 * share, axis=1))
        spread = xp.where(spread > 8 * epsilon() * xp.abs(mean), spread, np.inf)
        return cls(gaps / spread[:, None], mean, spread, share)

    @broadcasts
    def _correlation(self) -> jax.Array:
        if len(self.columns) <= _FEW:
            return matvec((self.columns * self.share)[:, None], self.columns)
        return matmul(self.columns * self.share, self.columns.T)

    def dependent(self) -> jax.Array:
        """Whether a column is constant, or a linear function of the others."""
        return jnp.isinf(self.spread).any() | ~(invert_definite(self._correlation()).pivot > pivot_floor())

    def slopes(self, response: jax.Array) -> jax.Array:
        """The coefficients of least squares with an intercept, in the units of the original columns."""
        moments = matvec(self.columns, self.share * (response - jnp.sum(self.share * response)))
        slopes = matvec(invert_definite(self._correlation()).matrix, moments) / self.spread
        return jnp.where(jnp.isfinite(slopes), slopes, 0.0)


def check_columns(columns: Mapping[str, Array], count: Array, reference: Mapping[str, Array], furthest: float) -> None:
    """Name the columns that are constant, collinear, or over `furthest` standard deviations from `reference`."""
    names = list(columns)
    design = Standardised.of({name: np.asarray(x, float) for name, x in columns.items()}, np.asarray(count), np)
    for name, mean, spread in zip(names, design.mean, design.spread, strict=True):
        if np.isinf(spread):
            raise ValueError(
                f"the covariate {name} is constant (always {mean:g}), so its effect cannot be told from the baseline: "
                f"drop it, or hold its coefficient with fixed="
            )
    weighted = np.asarray(design.columns * np.sqrt(design.share))
    variances, directions = np.linalg.eigh(weighted @ weighted.T)
    if (flat := variances <= pivot_floor()).any():
        involved = [name for name, part in zip(names, directions[:, flat], strict=True) if np.abs(part).max() > 1e-3]
        raise ValueError(
            f"the covariates {', '.join(involved)} are collinear: one is a linear function of the others, so their "
            f"effects cannot be told apart. Drop one (of the indicators of a category, leave one out), or centre a "
            f"covariate before taking its powers or products"
        )
    for name, mean, spread in zip(columns, design.mean, design.spread, strict=True):
        if abs(mean - float(reference[name])) > furthest * spread:
            raise ValueError(
                f"the baseline of the model is the law at {name} = {float(reference[name]):g}, too far outside the "
                f"data to be estimated: move it among them with reference={{{name!r}: {mean:.10g}}}"
            )


def separates(column: jax.Array, sample: Sample) -> jax.Array:
    """Whether one covariate alone shows the fault that `check_separation` looks for. It can be traced."""
    running, early, pinned = _kinds_of_row(sample)
    gap = column - column[jnp.argmax(pinned)]
    gains = jnp.where(running, gap, 0.0) - jnp.where(early, gap, 0.0)
    level = pinned.any() & (jnp.where(pinned, jnp.abs(gap), 0.0).sum() == 0)
    return (
        level
        & ((jnp.maximum(gains, 0.0).sum() > 0) ^ (jnp.minimum(gains, 0.0).sum() < 0))
        & ("cutoff" not in sample.features)
    )


@broadcasts
def separate_together(design: Standardised, sample: Sample) -> jax.Array:
    """Whether a combination of the covariates is found to show that fault. It can be traced.

    The one direction tried is the pull of the open rows, less every part of it that would move another row. That is
    the direction sought wherever the other rows leave only one free.
    """
    running, early, pinned = _kinds_of_row(sample)
    used, sign = sample.count != 0, as_float(running) - as_float(early)
    columns = jnp.concatenate([as_float(used)[None], design.columns])
    held = columns * pinned / jnp.sqrt(used.sum())
    inverse = invert_definite(matmul(held, held.T) + epsilon() ** 0.5 * jnp.eye(len(held))).matrix

    def project(_: jax.Array, direction: jax.Array) -> jax.Array:
        return direction - matvec(inverse, matvec(held, matvec(held.T, direction)))

    moves = matvec(columns.T, jax.lax.fori_loop(0, 6, project, matvec(columns, sign)))
    losses = jnp.where(pinned, jnp.abs(moves), -sign * moves)
    mixed = (used & ~running).any() & (used & ~early).any()
    return mixed & (losses.max() < epsilon() ** 0.7 * (sign * moves).max()) & ("cutoff" not in sample.features)


def _kinds_of_row(sample: Sample, xp: ModuleType = jnp) -> tuple[Array, Array, Array]:
    """The rows in use that had not failed when last seen, those that had when first seen, and the rest."""
    lower, upper, entry, count = map(xp.asarray, (sample.lower, sample.upper, sample.entry, sample.count))
    running, early = (count != 0) & (upper == np.inf), (count != 0) & (lower < upper) & (lower == entry)
    return running, early, (count != 0) & ~running & ~early


def check_separation(columns: Mapping[str, Array], sample: Sample) -> None:
    """Name the columns of a direction that lengthens only lives that did not end, or shortens only ones that had.

    Along it no row becomes less likely, so there is no maximum. The predictor must move a whole law earlier or later.
    """
    used = np.asarray(sample.count) != 0
    running, early, pinned = (rows[used] for rows in _kinds_of_row(sample, np))
    if "cutoff" in sample.features or running.all() or early.all():
        return
    design = Standardised.of({name: np.asarray(x, float)[used] for name, x in columns.items()}, np.ones(used.sum()), np)
    rows = np.column_stack([np.ones(used.sum()), design.columns.T])
    variances, directions = np.linalg.eigh(rows[pinned].T @ rows[pinned] / len(rows))
    free = directions[:, variances < 1e3 * np.finfo(float).eps]
    if not free.size or not (running ^ early).any():
        return
    from scipy.optimize import linprog

    gains = (np.where(running, 1.0, -1.0)[:, None] * rows)[running ^ early] @ free
    gains = np.unique(np.where(np.abs(gains) < 1e-9, 0.0, gains), axis=0)
    best = linprog(-gains.sum(axis=0), A_ub=-gains, b_ub=np.zeros(len(gains)), bounds=(-1, 1))
    if best.success and best.fun < -1e-4:
        involved = [name for name, part in zip(columns, (free @ best.x)[1:], strict=True) if abs(part) > 1e-6]
        raise ValueError(
            f"no finite estimate exists for {', '.join(involved)} (separation): some setting has no failures, or only "
            f"units that had failed when first inspected, and the likelihood keeps rising as its life goes to an "
            f"extreme. Merge that group with another, hold the coefficient with fixed=, or use a prior"
        )
