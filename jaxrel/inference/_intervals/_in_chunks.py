"""The bootstrap of one fit, in chunks of refits that a caller may keep on disk or share among processes."""

import warnings
from collections.abc import Callable
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel.inference._engine._status import FitWarning, has_estimate
from jaxrel.inference._intervals._bootstrap import resample
from jaxrel.inference._intervals._estimate import Estimate, Request, doubt_of, spread_of_refits
from jaxrel.inference._intervals._solution import Solution
from jaxrel.numerics.internal import (
    Arrays,
    Chunk,
    Divide,
    PyTree,
    Report,
    Span,
    as_float,
    lazy_filter_jit,
    over_spans,
    spans,
)


def bootstrap_in_chunks(
    solution: Solution,
    fn: Callable[[PyTree], PyTree],
    *,
    level: float,
    key: jax.Array,
    replicates: int,
    divide: Divide,
    most_in_chunk: int,
    progress: Report | None = None,
) -> Estimate:
    """What `FitResult.estimate` gives by resampling. Calls with the same `fn` share a compilation."""
    request = Request(fn, level, "bootstrap", None, key, replicates, None, progress)
    cuts = spans(replicates, most_in_chunk)
    refits = over_spans(eqx.Partial(_refit, solution, fn, key), cuts)

    def compute(span: Span, report: Report) -> Arrays:
        return {"quantities": np.asarray(refits(span, report))}

    chunks = [
        Chunk(f"bootstrap-{span.start}-{span.stop}", span.stop - span.start, partial(compute, span)) for span in cuts
    ]
    values = np.concatenate([part["quantities"] for part in divide(chunks, progress)])
    *spread, missing = spread_of_refits(values, level)
    found = request.estimate(_quantity(fn, solution.model), solution.converged, spread, missing)
    if solution.converged and (doubt := doubt_of(solution, found, request)):
        warnings.warn(doubt, FitWarning, stacklevel=2)
    return found


@lazy_filter_jit
def _quantity(fn: Callable[[PyTree], PyTree], model: PyTree) -> PyTree:
    return jax.tree.map(as_float, fn(model))


def _refit(solution: Solution, fn: Callable[[PyTree], PyTree], key: jax.Array, index: jax.Array) -> jax.Array:
    model, found = solution.refit(resample(jax.random.fold_in(key, index), solution.data))
    return jnp.where(has_estimate(found.status), ravel_pytree(_quantity(fn, model))[0], jnp.nan)
