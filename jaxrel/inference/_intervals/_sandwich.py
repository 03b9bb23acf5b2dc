"""The score of each row, and the covariance that rests on the scores' own spread."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.data.internal import is_data, label_codes, ranks, with_counts_held
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._intervals._solution import Solution
from jaxrel.inference._likelihood import pairs, unit_terms
from jaxrel.inference._model import Model
from jaxrel.numerics.internal import Array, PyTree, broadcasts, is_traced, matmul, sandwich

_FEWEST_CLUSTERS = 10


def scores(model_at: Callable[[jax.Array], PyTree], x: jax.Array, data: PyTree) -> list[jax.Array]:
    """For each sample, the gradient in x of the log-likelihood of one unit on each row, as (rows, len(x))."""

    def of_sample(place: int, sample: Observations) -> jax.Array:
        def part(x: jax.Array) -> PyTree:
            return pairs(model_at(x), data)[place][0]

        own = model.row_scores(sample) if isinstance(model := part(x), Model) else None
        if own is None:
            return jax.jacfwd(lambda x: unit_terms(part(x), with_counts_held(sample)))(x)
        if own.keys() != model.params.keys():
            raise ValueError(f"{type(model).__name__}.row_scores must give {list(model.params)}, not {list(own)}")
        slopes = jax.jacfwd(lambda x: part(x).params)(x)
        terms = (matmul(own[name].reshape(len(sample), -1), slopes[name].reshape(-1, len(x))) for name in own)
        return jnp.where(sample.count[:, None] != 0, sum(terms), 0.0)

    return [of_sample(place, sample) for place, (_, sample) in enumerate(pairs(model_at(x), data))]


@broadcasts
def robust_covariance(solution: Solution, clusters: jax.Array | None) -> jax.Array:
    """The sandwich on the real line. It is NaN for one unit or cluster, whose score is 0 at any estimate."""
    each = jnp.concatenate(scores(solution.problem.model, solution.x, solution.data))
    count = jnp.concatenate([sample.count for _, sample in pairs(solution.model, solution.data)])
    weighted = each * count[:, None]
    if clusters is None:
        several = count.sum() > 1
    else:
        numbers = ranks(clusters)
        weighted = each = jax.ops.segment_sum(weighted, numbers, len(numbers))
        several = ((count != 0) & (numbers != numbers[jnp.argmax(count != 0)])).any()
        several &= ~((count != 0) & jnp.isnan(clusters)).any()
    return sandwich(solution.covariance, matmul(weighted.T, each)) * jnp.where(several, 1.0, jnp.nan)


def clusters_of(solution: Solution, cluster: PyTree) -> Array | None:
    """A code for each row of all the samples in turn. Raise or warn if there are too few clusters."""
    samples = [sample for _, sample in pairs(solution.model, solution.data)]
    codes = None if cluster is None else _codes(cluster, solution.data, samples)
    if not solution.status.ndim and not is_traced(codes, samples):
        count = np.concatenate([np.asarray(sample.count) for sample in samples])
        number, what = (count.sum(), "units") if codes is None else (len(np.unique(codes[count != 0])), "clusters")
        if number <= 1:
            raise ValueError(f"robust errors come from the spread between {what}, and there is only one")
        if number < max(_FEWEST_CLUSTERS, len(solution.x) + 1):
            message = (
                f"robust errors from only {number:g} {what}, for {len(solution.x)} parameters, are often far too small"
            )
            warnings.warn(message, FitWarning, stacklevel=3)
    return codes


def _codes(cluster: PyTree, data: PyTree, samples: list[Observations]) -> Array:
    if is_data(data):
        return label_codes("cluster", cluster, data.count.shape)
    try:
        columns = jax.tree.structure(data, is_leaf=is_data).flatten_up_to(cluster)  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ValueError("cluster needs an array of labels for each sample, arranged as the samples are") from None
    shapes = [sample.count.shape for sample in samples]
    for column, shape in zip(columns, shapes, strict=True):
        label_codes("cluster", column, shape)  # names a bad row within its own sample
    xp, kind = (jnp, None) if is_traced(columns) else (np, object)
    labels = [xp.broadcast_to(xp.asarray(column, kind), shape) for column, shape in zip(columns, shapes, strict=True)]
    return label_codes("cluster", together := xp.concatenate(labels, axis=-1), together.shape)
