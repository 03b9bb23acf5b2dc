"""The laws that a fit leaves plausible, as weighted refits of its resampled units.

Drawing units with replacement keeps each one's own entry, inspections and end of watch, so it repeats staggered entry,
interval censoring and truncation without a model of them. With few failures the plain refits are biased and skewed.
Weights cure that to second order: under them, the percentiles of a quantity are its BCa limits (Efron, 1987).
"""

import dataclasses
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr, ndtri

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference import FitResult, FitWarning, Status
from jaxrel.inference.internal import Solution, data_of, replicates_of, resample, solution_of, unit_terms
from jaxrel.numerics.internal import PyTree, Tree, as_float, epsilon, is_staged, is_traced, matmul, whole_number

# Where the likelihood rises towards a limiting law or along a ridge, the end of the search predicts as that limit does.
_USABLE = (Status.CONVERGED, Status.ON_BOUNDARY, Status.LOCAL_MAXIMUM, Status.NO_FINITE_MAXIMUM, Status.NOT_IDENTIFIED)
_MOST_ACCELERATION, _MOST_BIAS = 0.2, 1.0
_FEWEST_IN_TAIL = 5


class Refit(NamedTuple):
    law: Distribution
    usable: jax.Array
    never_fails: jax.Array  # the replicate holds no failure, so it predicts none


def law_of(subject: object, wanted: str) -> tuple[Distribution, jax.Array]:
    """The law that was given or fitted, and whether there is one."""
    if isinstance(subject, type):
        raise TypeError(f"{wanted} needs a fit or a law with values, such as {subject.__name__}(...), not the family")
    law = subject if isinstance(subject, Distribution) else getattr(subject, "model", subject)
    if not isinstance(law, Distribution):
        raise TypeError(f"{wanted} needs a lifetime law, or the fit of one to a Sample, not a {type(law).__name__}")
    if jax.eval_shape(lambda: law.logsf(1.0)).shape:
        raise ValueError(f"{wanted} takes one law or fit, not a batch: pass one of them, or use jax.vmap")
    converged: Any = np.True_ if law is subject else subject.converged  # type: ignore[attr-defined]
    if not is_traced(converged) and not converged:
        raise ValueError(f"{wanted} needs an estimate, and this fit has none: {subject.message}")  # type: ignore[attr-defined]
    return law, converged


def solution_to_draw(result: object, replicates: int, remedy: str) -> Solution:
    """The problem that the refits solve again."""
    whole_number("replicates", replicates, least=20)
    if not isinstance(result, FitResult) or not isinstance(data_of(result), Sample):
        raise ValueError(f"the uncertainty of the law comes from refits, which need the result of fit: {remedy}")
    solution = solution_of(result)
    if solution.errors == "cluster-robust":
        raise ValueError(f"the refits would ignore that the rows are in clusters: {remedy}")
    objective = dataclasses.replace(solution.problem.objective, data=pooled(solution.data))  # type: ignore[type-var]
    return dataclasses.replace(solution, problem=dataclasses.replace(solution.problem, objective=objective))


def pooled(sample: Sample) -> Sample:
    """Concrete rows that are alike as one row, since the work of each replicate grows with the rows."""
    if is_staged() or is_traced(sample):
        return sample
    columns = [np.asarray(one) for one in (sample.lower, sample.upper, sample.entry, sample.cutoff, sample.cause_bits)]
    count = np.asarray(sample.count, float)
    used = np.flatnonzero(count)
    _, first, row = np.unique(np.stack(columns, axis=1)[used], axis=0, return_index=True, return_inverse=True)
    size = max(16, 1 << (len(first) - 1).bit_length() if len(first) < 256 else -(-len(first) // 128) * 128)
    rows = np.pad(used[first], (0, size - len(first)), "edge")  # so that nearby sizes share a compilation
    return sample[rows].with_count(as_float(np.bincount(row.ravel(), count[used], size)))


def held_fixed(tree: Tree) -> Tree:
    """`stop_gradient` for a pytree that holds functions too."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


def over_refits(fn: Callable[[Refit], PyTree], solution: Solution, key: jax.Array | None, replicates: int) -> PyTree:
    """`fn`, which is a pytree, of each refit."""
    return replicates_of(eqx.Partial(_of_refit, *held_fixed((fn, solution))), key, replicates)


def _of_refit(fn: Callable[[Refit], PyTree], solution: Solution, key: jax.Array) -> PyTree:
    drawn = resample(key, solution.data)
    law, found = solution.refit(drawn)
    usable = jnp.isin(found.status, np.array(_USABLE)) & jnp.isfinite(found.value)
    law = jax.tree.map(lambda new, old: jnp.where(usable, new, old), law, solution.model)
    return fn(Refit(law, usable | (drawn.failures == 0), drawn.failures == 0))


def calibrating_weights(
    solution: Solution, fn: Callable[[Distribution], jax.Array], values: jax.Array, usable: jax.Array
) -> jax.Array:
    """The weight of each refit, for each element of the vector `fn(law)`, whose `values` are by (element, refit)."""
    solution = held_fixed(solution)

    def at(x: jax.Array) -> tuple[tuple[jax.Array, jax.Array], jax.Array]:
        law = solution.problem.model(x)
        return (found := fn(law), unit_terms(law, solution.data)), found

    (slopes, scores), point = jax.jacfwd(at, has_aux=True)(solution.x)
    influence = matmul(matmul(slopes, solution.covariance), scores.T)
    influence /= jnp.abs(influence).max(axis=1, keepdims=True)
    skew = matmul(influence**3, solution.data.count) / matmul(influence**2, solution.data.count) ** 1.5
    acceleration = jnp.clip(jnp.where(jnp.isfinite(skew), skew / 6, 0.0), -_MOST_ACCELERATION, _MOST_ACCELERATION)
    return jax.vmap(_weights, (0, 0, 0, None))(values, point, acceleration, usable)


def _weights(values: jax.Array, point: jax.Array, acceleration: jax.Array, usable: jax.Array) -> jax.Array:
    total, tie = usable.sum(), epsilon() ** 0.4 * jnp.abs(point)
    below = ((usable & (values < point - tie)).sum() + (usable & (values <= point + tie)).sum()) / (2.0 * total)
    bias = jnp.clip(ndtri(below), -_MOST_BIAS, _MOST_BIAS)
    share = jnp.minimum(jnp.arange(len(values) + 1) / total, 1.0)
    score = ndtri(share) - bias
    reached = ndtr(score / jnp.maximum(1 + acceleration * score, epsilon()) - bias)
    reached = jnp.where((share == 0) | (share == 1), share, reached)
    return jnp.zeros_like(values).at[jnp.argsort(jnp.where(usable, values, jnp.inf))].set(jnp.diff(reached))


def warn_of_refits(missing: jax.Array, replicates: int, tail: float) -> None:
    """Warn if the refits cannot settle a bound that leaves out this `tail`."""
    if is_traced(missing):
        return
    if int(missing) > replicates * tail / 2:
        message = f"{int(missing):,} of {replicates:,} bootstrap refits gave no estimate, enough to move the bounds"
        warnings.warn(f"{message}, which come from the rest", FitWarning, stacklevel=3)
    if replicates * tail < _FEWEST_IN_TAIL * (1 - 1e-9):
        message = f"{replicates:,} replicates are too few for a tail of {tail:.2g}, so the bound may be too narrow"
        warnings.warn(f"{message}: give at least {_FEWEST_IN_TAIL / tail:,.0f}", FitWarning, stacklevel=3)
