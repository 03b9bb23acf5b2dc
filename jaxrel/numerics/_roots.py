"""The library's root finder."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.numerics._precision import as_float


def find_root(fn: Callable[[jax.Array], jax.Array], lower: ArrayLike, upper: ArrayLike) -> jax.Array:
    """The smallest x in [lower, upper] with fn(x) >= 0, for an elementwise `fn` that rises through 0.

    It bisects the floats themselves, so 64 evaluations give the last bit at any scale, and the ends may be infinite.
    The result is NaN if `fn` stays below 0, or is NaN next to the root. Derivatives of any order in the values that
    `fn` closes over come from the implicit function theorem; they are 0 where `fn` jumps over 0 from a flat stretch.

    >>> round(float(find_root(lambda x: x**2 - 2, 0.0, jnp.inf)), 12)
    1.414213562373
    """
    lower, upper = jax.lax.stop_gradient((as_float(lower), as_float(upper)))
    shape = jnp.broadcast_shapes(jax.eval_shape(lambda x: fn(x), lower).shape, upper.shape)
    lower, upper = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)

    def solve_tangent(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        slope = linear(jnp.ones_like(value))
        return jnp.where(slope == 0, 0.0, value / jnp.where(slope == 0, 1.0, slope))

    return jax.lax.custom_root(fn, lower, lambda f, _: bisect(f, lower, upper), solve_tangent)


def bisect(fn: Callable[[jax.Array], jax.Array], lower: jax.Array, upper: jax.Array) -> jax.Array:
    """The search of `find_root`, for a root that needs no derivative. The ends have the shape of the result."""
    bits = jnp.finfo(lower.dtype).bits
    integer = jnp.dtype(f"int{bits}")
    lowest = jnp.iinfo(integer).min

    def to_rank(x: jax.Array) -> jax.Array:
        pattern = jax.lax.bitcast_convert_type(x, integer)
        return jnp.where(pattern < 0, lowest - pattern, pattern)

    def from_rank(rank: jax.Array) -> jax.Array:
        return jax.lax.bitcast_convert_type(jnp.where(rank < 0, lowest - rank, rank), lower.dtype)

    def halve(_: int, state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        below, above, below_known, above_known = state
        middle = (below >> 1) + (above >> 1) + (below & above & 1)
        x = from_rank(middle)
        value = fn(x)
        known = ~jnp.isnan(value)
        # Formulas break down at extreme magnitudes, so a NaN sends the search back towards magnitude 1.
        rises = jnp.where(known, value >= 0, (jnp.abs(x) > 1) == (x > 0))
        moves = middle != below
        up, down = moves & ~rises, moves & rises
        return (
            jnp.where(up, middle, below),
            jnp.where(down, middle, above),
            jnp.where(up, known, below_known),
            jnp.where(down, known, above_known),
        )

    # The search starts one float outside each end, so that the ends are candidates like any other.
    yes = jnp.ones(lower.shape, bool)
    state = (to_rank(lower) - 1, to_rank(upper) + 1, yes, ~yes)
    _, above, below_known, above_known = jax.lax.fori_loop(0, bits, halve, state)
    return jnp.where(below_known & above_known & (lower <= upper), from_rank(above), jnp.nan)
