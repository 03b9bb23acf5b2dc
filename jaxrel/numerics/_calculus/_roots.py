"""The library's root finder."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.numerics._calculus._one_sided import interior
from jaxrel.numerics._precision import as_float


@interior()
def find_root(fn: Callable[[jax.Array], jax.Array], lower: ArrayLike, upper: ArrayLike) -> jax.Array:
    """The smallest x in [lower, upper] with fn(x) >= 0, for an elementwise `fn` that rises through 0.

    It bisects the floats themselves, so 64 evaluations give the last bit at any scale, and the ends may be infinite.
    The result is NaN if `fn` stays below 0, or is NaN next to the root. Derivatives of any order in the values that
    `fn` closes over come from the implicit function theorem; they are 0 where `fn` jumps over 0 from a flat stretch.

    >>> round(float(find_root(lambda x: x**2 - 2, 0.0, jnp.inf)), 12)
    1.414213562373
    """
    lower, upper = jax.lax.stop_gradient((as_float(lower), as_float(upper)))
    traced = jax.jit(lambda x: fn(x))  # if the ends have the shape of the root, `fn` is traced only once
    shape = jnp.broadcast_shapes(traced.eval_shape(lower).shape, upper.shape)
    lower, upper = jnp.broadcast_to(lower, shape), jnp.broadcast_to(upper, shape)

    def solve_tangent(linear: Callable[[jax.Array], jax.Array], value: jax.Array) -> jax.Array:
        slope = linear(jnp.ones_like(value))
        return jnp.where(slope == 0, 0.0, value / jnp.where(slope == 0, 1.0, slope))

    return jax.lax.custom_root(traced, lower, lambda f, _: bisect(f, lower, upper), solve_tangent)


@interior()
def bisect(fn: Callable[[jax.Array], jax.Array], lower: jax.Array, upper: jax.Array) -> jax.Array:
    """The search of `find_root`, for a root that needs no derivative. The ends have the shape of the result."""

    def halve(_: int, bracket: _Bracket) -> _Bracket:
        middle, x = _middle(bracket)
        return _narrowed(bracket, middle, x, fn(x))

    # The search starts one float outside each end, so that the ends are candidates like any other.
    yes = jnp.ones(lower.shape, bool)
    first = _Bracket(_to_rank(lower) - 1, _to_rank(upper) + 1, yes, ~yes)
    last = jax.lax.fori_loop(0, jnp.finfo(lower.dtype).bits, halve, first)
    return jnp.where(last.below_known & last.above_known & (lower <= upper), _from_rank(last.above), jnp.nan)


@interior()
def nearby_root(fn: Callable[[jax.Array], jax.Array], lower: jax.Array, upper: jax.Array) -> jax.Array:
    """`bisect` for positive ends of like size, in about a dozen evaluations where `fn` is smooth.

    It is regula falsi in the Illinois form, with a halving after any three steps that have not halved the bracket.
    A NaN counts as above 0.
    """

    def is_open(turn: jax.Array, state: _Chord) -> jax.Array:
        wide = (turn < 2) | (_to_rank(state.above) - _to_rank(state.below) > 1)
        return (state.at_below < 0) & ~(state.at_above < 0) & wide

    def step(carry: tuple[jax.Array, _Chord]) -> tuple[jax.Array, _Chord]:
        turn, old = carry
        width, checks = old.above - old.below, turn % 4 == 1
        share = old.at_below / (old.at_below - old.at_above)
        trusted = (share > 0) & (share <= 1) & ~(checks & (width > old.width / 2))
        rank = _to_rank(old.below + jnp.where(trusted, share, 0.5) * width)
        x = _from_rank(jnp.clip(rank, _to_rank(old.below) + 1, _to_rank(old.above) - 1))
        # The first two turns evaluate the ends, so that `fn` is traced once.
        x = jnp.where(turn == 0, lower, jnp.where(turn == 1, upper, x))
        value = fn(x)
        falls = (turn == 0) | ((turn > 1) & (value < 0))
        damping = jnp.where((turn > 2) & (falls == old.fell), 0.5, 1.0)
        new = _Chord(
            jnp.where(falls, x, old.below),
            jnp.where(falls, old.above, x),
            jnp.where(falls, value, jnp.minimum(damping * old.at_below, -jnp.finfo(x.dtype).tiny)),
            jnp.where(falls, damping * old.at_above, value),
            falls,
            jnp.where(checks, jnp.where(trusted, width, width / 2), old.width),
        )
        return turn + 1, jax.tree.map(functools.partial(jnp.where, is_open(turn, old)), new, old)

    one = jnp.ones_like(lower)
    first = _Chord(lower, upper, jnp.where(lower <= upper, -one, one), one, one < 0, upper - lower)
    _, end = jax.lax.while_loop(lambda carry: is_open(*carry).any(), step, (jnp.array(0), first))
    root = jnp.where(end.at_below < 0, jnp.where(end.at_above < 0, jnp.nan, end.above), lower)
    return jnp.where(lower <= upper, root, jnp.nan)


class _Chord(NamedTuple):
    below: jax.Array
    above: jax.Array
    at_below: jax.Array  # the function there, halved each time that the other end moves again
    at_above: jax.Array
    fell: jax.Array  # whether the last value was below 0
    width: jax.Array  # at the last check


class _Bracket(NamedTuple):
    """The ranks of two floats around the root, and whether the function was a number at each."""

    below: jax.Array
    above: jax.Array
    below_known: jax.Array
    above_known: jax.Array


# These are the same for every function, so under `jit` they are traced once.
@jax.jit
def _to_rank(x: jax.Array) -> jax.Array:
    pattern = jax.lax.bitcast_convert_type(x, jnp.dtype(f"int{8 * x.dtype.itemsize}"))
    return jnp.where(pattern < 0, jnp.iinfo(pattern.dtype).min - pattern, pattern)


@jax.jit
def _from_rank(rank: jax.Array) -> jax.Array:
    pattern = jnp.where(rank < 0, jnp.iinfo(rank.dtype).min - rank, rank)
    return jax.lax.bitcast_convert_type(pattern, jnp.dtype(f"float{8 * rank.dtype.itemsize}"))


@jax.jit
def _middle(bracket: _Bracket) -> tuple[jax.Array, jax.Array]:
    middle = (bracket.below >> 1) + (bracket.above >> 1) + (bracket.below & bracket.above & 1)
    return middle, _from_rank(middle)


@jax.jit
def _narrowed(bracket: _Bracket, middle: jax.Array, x: jax.Array, value: jax.Array) -> _Bracket:
    known = ~jnp.isnan(value)
    # Formulas break down at extreme magnitudes, so a NaN sends the search back towards magnitude 1.
    rises = jnp.where(known, value >= 0, (jnp.abs(x) > 1) == (x > 0))
    moves = middle != bracket.below
    up, down = moves & ~rises, moves & rises
    return _Bracket(
        jnp.where(up, middle, bracket.below),
        jnp.where(down, middle, bracket.above),
        jnp.where(up, known, bracket.below_known),
        jnp.where(down, known, bracket.above_known),
    )
