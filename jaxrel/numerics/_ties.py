"""The one rule for ages that are equal but for rounding. It serves NumPy and JAX arrays alike.

A change of unit moves an age by a few roundings of its own size. The difference of two clock readings has the rounding
of the clock, which may be thousands of times the spread of the ages. That error is allowed for only as far as the
spread bears it out, so large ages that lie close together, such as timestamps, stay distinct. So do whole numbers that
the precision holds exactly, since they were counted.
"""

from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._precision import epsilon
from jaxrel.numerics._types import Array

Ages = TypeVar("Ages", bound=Array)

_ROUNDINGS = 4
_OF_SPREAD = 2.0**-40  # about 1e-12
_MOST_OF_AGE = 2.0**-30  # about 1e-9, which keeps the earliest ages of a long-tailed sample apart


def _module(*arrays: object) -> ModuleType:
    return jnp if any(isinstance(array, jax.Array) for array in arrays) else np


def spread_of_ages(ages: Ages) -> Ages:
    """The range along the last axis, which is kept. Open ends and the origin say nothing of it."""
    xp = _module(ages)
    real = xp.isfinite(ages) & (ages != 0)
    latest, earliest = (
        xp.max(xp.where(real, side * ages, -np.inf), axis=-1, keepdims=True, initial=-np.inf) for side in (1, -1)
    )
    return xp.maximum(latest + earliest, 0.0)


def _tolerance(xp: ModuleType, size: Array, spread: Array | float) -> Array:
    return xp.maximum(_ROUNDINGS * epsilon() * size, xp.minimum(_OF_SPREAD * spread, _MOST_OF_AGE * size))


def tied(first: Array, second: Array, spread: Array | float = 0.0) -> Array:
    """Whether two finite ages are the same but for rounding, among ages of this spread."""
    xp = _module(first, second, spread)
    finite = xp.isfinite(first) & xp.isfinite(second)
    first, second = xp.where(finite, first, 0.0), xp.where(finite, second, 0.0)
    size = xp.maximum(xp.abs(first), xp.abs(second))
    counted = (first == xp.floor(first)) & (second == xp.floor(second)) & (size <= 2 / epsilon())
    return finite & (xp.abs(first - second) <= xp.where(counted, 0.0, _tolerance(xp, size, spread)))


def later(first: Array, second: Array, spread: Array | float = 0.0) -> Array:
    """Whether the first age is after the second by more than rounding."""
    return (first > second) & ~tied(first, second, spread)


def last_tied(ages: Ages) -> Ages:
    """The latest age that a few roundings can make of each, for comparisons in every fit, which must be cheap."""
    return ages * (1 + _ROUNDINGS * epsilon() * _module(ages).sign(ages))


def _moved(ages: Ages, onto: Array, where: Array) -> Ages:
    """The ages with new values in some places. They keep their derivatives."""
    if (xp := _module(ages, onto, where)) is jnp:
        own = jnp.where(where, ages, 0.0)
        onto = own + jax.lax.stop_gradient(jnp.where(where, onto, 0.0) - own)
    return xp.where(where, onto, ages)


def snapped(ages: Ages, others: Array, spread: Array | float = 0.0) -> Ages:
    """Each age, or its counterpart in `others` if the two are tied."""
    return _moved(ages, others, tied(ages, others, spread))


def snapped_to_nearest(ages: Ages, known: Array, spread: Array | float) -> Ages:
    """Each age, or the nearest of the ascending ages `known` if the two are tied."""
    if not len(known):
        return ages
    xp = _module(ages, known)
    place = xp.searchsorted(known, ages)
    before, after = known[xp.maximum(place - 1, 0)], known[xp.minimum(place, len(known) - 1)]
    with np.errstate(invalid="ignore"):
        return snapped(ages, xp.where(ages - before < after - ages, before, after), xp.squeeze(spread))


def merged_in_order(ages: Ages) -> Ages:
    """Ages that ascend along the last axis, with each run of tied ones set to its first.

    A run that is wider than rounding could make it is a dense stretch of distinct ages, and is left alone.
    """
    xp, spread, size = _module(ages), spread_of_ages(ages), ages.shape[-1]
    joined, rest = tied(ages[..., :-1], ages[..., 1:], spread), [(0, 0)] * (ages.ndim - 1)

    def run_starts(joined: Array) -> Array:
        starts = xp.where(xp.pad(joined, [*rest, (1, 0)]), 0, xp.arange(size).reshape((1,) * len(rest) + (size,)))
        return np.maximum.accumulate(starts, axis=-1) if xp is np else jax.lax.cummax(starts, axis=len(rest))

    first = xp.take_along_axis(ages, run_starts(joined), axis=-1)
    last = xp.take_along_axis(ages, size - 1 - run_starts(joined[..., ::-1])[..., ::-1], axis=-1)
    finite = xp.isfinite(ages)
    width = xp.where(finite, last, 0.0) - xp.where(finite, first, 0.0)
    return _moved(ages, first, finite & (width <= 2 * _tolerance(xp, xp.abs(first), spread)))


def merged(*columns: Ages) -> list[Ages]:
    """Columns of ages in any order along the last axis, with ties within and between them made exact."""
    xp = _module(*columns)
    ages = xp.concatenate(columns, axis=-1)
    order = xp.argsort(ages, axis=-1)
    in_order = merged_in_order(xp.take_along_axis(ages, order, axis=-1))
    if xp is np:
        np.put_along_axis(ages, order, in_order, axis=-1)
    else:
        ages = jnp.put_along_axis(ages, order, in_order, axis=-1, inplace=False)
    return xp.split(ages, np.cumsum([column.shape[-1] for column in columns[:-1]], dtype=int), axis=-1)
