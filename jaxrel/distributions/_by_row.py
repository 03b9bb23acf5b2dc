"""Laws whose parameters have a value for each row of a sample, as a network or a hierarchy gives them."""

import functools
import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Simplex, as_float, interior, parameters_of

if TYPE_CHECKING:
    from jaxrel.data import Sample
    from jaxrel.distributions._base import Distribution

Shape = tuple[int, ...]


def row_by_row(fn: Callable[["Distribution", "Sample"], jax.Array], law: "Distribution", sample: "Sample") -> jax.Array:
    """`fn(law, sample)` for an elementwise `fn`, in which each row meets only its own parameters.

    Broadcasting would give the same values. But a masked formula is evaluated at another row's time, where this row's
    law may have no finite derivative.
    """
    leaves, structure = jax.tree.flatten(law)
    shapes = tuple(map(np.shape, leaves))
    shares = {one.leaf for one in parameters_of(law) if isinstance(one.constraint, Simplex) and np.ndim(one.value) == 1}
    long = frozenset(place for place, shape in enumerate(shapes) if shape[:1] == (sample.rows,)) - shares
    if mapped := long and _leaves_by_row(structure, shapes, long):

        def of_row(leaves: list[jax.Array], row: "Sample") -> jax.Array:
            return fn(jax.tree.unflatten(structure, leaves), jax.tree.map(lambda column: column[..., None], row))[
                ..., 0
            ]

        axes = [0 if place in mapped else None for place in range(len(leaves))]
        return jax.vmap(of_row, (axes, -1), -1)(leaves, sample)
    try:
        values = fn(law, sample)
    except (TypeError, ValueError):
        if not _pairs_off(own := _shape_of(structure, shapes) or (), sample.lower.shape):
            raise ValueError(unpaired(law, own, sample)) from None
        raise
    if not _pairs_off(values.shape, sample.lower.shape):
        raise ValueError(unpaired(law, law._shape(), sample))
    return values


def _pairs_off(laws: Shape, rows: Shape) -> bool:
    """Further axes in front hold a grid of laws, unless one is as long as the sample: then a column was meant."""
    axes = itertools.zip_longest(laws[::-1], rows[::-1], fillvalue=1)
    return all(size in (1, own) or (axis and own == 1 and size != rows[-1]) for axis, (size, own) in enumerate(axes))


def unpaired(law: "Distribution", shape: Shape, sample: "Sample") -> str:
    return (
        f"the parameters of {type(law).__name__} hold laws of shape {shape}, which do not pair off with rows of shape "
        f"{sample.lower.shape}. Give each parameter one value, or one for each row (a column of shape (n, 1) needs "
        "[:, 0]). To try several laws on every row, use jax.vmap"
    )


@functools.lru_cache(maxsize=64)
def _leaves_by_row(
    structure: jax.tree_util.PyTreeDef, shapes: tuple[Shape, ...], long: frozenset[int]
) -> frozenset[int]:
    """The fewest of the `long` leaves whose first axis must go to leave one law. Others are that long by chance."""

    def leaves_one(mapped: frozenset[int]) -> bool:
        rest = tuple(shape[1:] if place in mapped else shape for place, shape in enumerate(shapes))
        return _shape_of(structure, rest) in ((), (1,))

    own = _shape_of(structure, shapes)
    if (own is not None and own != shapes[min(long)][:1]) or not leaves_one(long):
        return frozenset()
    for place in sorted(long):
        if len(long) > 1 and leaves_one(long - {place}):
            long -= {place}
    return long


def _shape_of(structure: jax.tree_util.PyTreeDef, shapes: tuple[Shape, ...]) -> Shape | None:
    """The shape of a value at one time, for leaves of these shapes, or None if the law's formula cannot take them."""
    law = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes])
    try:
        with interior():
            return jax.eval_shape(lambda law: law.logsf(as_float(1.0)), law).shape
    except (TypeError, ValueError, IndexError):
        return None
