"""Replicates of data, and the percentiles of what they give: for intervals, tests and posteriors alike."""

from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Scheme
from jaxrel.data.internal import is_data
from jaxrel.inference._model import is_model
from jaxrel.numerics import batch
from jaxrel.numerics.internal import Array, PyTree, Report, is_traced


def replicates_of(
    replicate: Callable[[jax.Array], PyTree], key: jax.Array | None, count: int, progress: Report | None = None
) -> PyTree:
    """`replicate(fold_in(key, i))` for each i below `count`, stacked. As a pytree, `replicate` is compiled once."""
    key = jax.random.key(0) if key is None else key
    return batch(eqx.Partial(_by_index, replicate, key), progress=progress)(np.arange(count))


def _by_index(replicate: Callable[[jax.Array], PyTree], key: jax.Array, index: jax.Array) -> PyTree:
    return replicate(jax.random.fold_in(key, index))


def resample(key: jax.Array, data: PyTree) -> PyTree:
    """Each sample of a pytree with its units drawn with replacement, as new counts on the same rows."""
    samples, structure = jax.tree.flatten(data, is_leaf=is_data)
    keys = jax.random.split(key, len(samples))
    return jax.tree.unflatten(structure, [one.resampled(own) for own, one in zip(keys, samples, strict=True)])


def simulate(key: jax.Array, scheme: PyTree, model: PyTree) -> PyTree:
    """Data for a model. One scheme is run for each of its laws, unless it tests them together or each has its own."""
    if isinstance(scheme, Scheme):
        if is_model(model) or scheme._takes_several:
            return scheme.sample(key, model)
        scheme = jax.tree.map(lambda _, one=scheme: one, model, is_leaf=is_model)
    laws, structure = jax.tree.flatten(model, is_leaf=is_model)
    schemes, given = jax.tree.flatten(scheme, is_leaf=lambda node: isinstance(node, Scheme))
    if len({given, structure}) > 1 or not all(isinstance(one, Scheme) for one in schemes):
        raise ValueError(f"scheme must be a Scheme, such as TypeI(50, 1000.0), or one for each law, not {scheme!r}")
    keys = jax.random.split(key, len(laws))
    return jax.tree.unflatten(
        structure, [one.sample(own, law) for one, own, law in zip(schemes, keys, laws, strict=True)]
    )


def percentiles(
    values: Array, weights: Array, probabilities: Array, rule: Literal["outward", "step", "midpoint"]
) -> Array:
    """Percentiles of the draws of one quantity. Those that are NaN or weigh nothing are left out.

    The rules differ by about one draw, and results are promised under each.

    - "outward", for draws of equal weight: the draw at p (n - 1), counted from 0 and rounded away from the median.
    - "step": the first draw at which the weight reaches p. Like "outward", it is unharmed by an infinite value.
    - "midpoint": interpolated, with each draw in the middle of its weight. For a quadrature that is of second order.
    """
    xp = jnp if is_traced(values, weights) else np
    kept = (weights > 0) & ~xp.isnan(values)
    values, last = xp.where(kept, values, xp.nan), xp.maximum(kept.sum() - 1, 0)
    order = xp.argsort(values)
    values, weights = values[order], xp.where(kept, weights, 0.0)[order]
    if rule == "outward":
        place = probabilities * last
        return values[xp.where(probabilities < 0.5, xp.floor(place), xp.ceil(place)).astype(int)]
    through = xp.cumsum(weights)
    total = xp.where(kept.any(), through[-1], 1.0)
    if rule == "step":
        return values[xp.minimum(xp.searchsorted(through / total, probabilities), last)]
    middles = (through - weights / 2) / total
    after = xp.searchsorted(middles, probabilities)
    left, right = xp.clip(xp.stack([after - 1, after]), 0, last)
    gap, rise = middles[right] - middles[left], values[right] - values[left]
    share = xp.where(gap > 0, (probabilities - middles[left]) / xp.where(gap > 0, gap, 1.0), 0.0)
    return xp.where(xp.isfinite(rise), values[left] + share * rise, values[xp.where(share < 0.5, left, right)])


def moves_interval(lost: float, level: float) -> bool:
    """Whether leaving out this share of the draws could visibly move an interval: it is over half of one tail."""
    return lost > (1 - level) / 4
