"""Sums over ranges of sorted rows that never subtract, so that a small risk set keeps its digits beside a large one."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

Operation = Callable[[jax.Array, jax.Array], jax.Array]


def lowest(like: jax.Array) -> float:
    """The score of an empty set. Unlike -inf, it can be subtracted from itself."""
    return float(jnp.finfo(like.dtype).min) / 4


def running(
    carried: jax.Array, terms: jax.Array, plus: Operation = jnp.add, times: Operation = jnp.multiply
) -> jax.Array:
    """y[k] = carried[k] * y[k - 1] + terms[k] along the first axis, where the first row carries nothing over."""

    def in_turn(carried: jax.Array, terms: jax.Array) -> jax.Array:
        def step(total: jax.Array, row: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            total = plus(times(row[0], total), row[1])
            return total, total

        return jax.lax.scan(step, jnp.zeros(terms.shape[1:], terms.dtype), (carried, terms))[1]

    def by_doubling(carried: jax.Array, terms: jax.Array) -> jax.Array:
        def step(state: tuple[jax.Array, jax.Array], width: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
            (carried, totals), earlier = state, [jnp.roll(part, width, axis=0) for part in state]
            return (times(carried, earlier[0]), plus(times(carried, earlier[1]), totals)), None

        return jax.lax.scan(step, (carried, terms), 1 << _levels(len(terms) - 1))[0][1]

    if terms.dtype != jnp.float64:  # which needs its sums in pairs
        return by_doubling(carried, terms)
    return jax.lax.platform_dependent(carried, terms, cpu=in_turn, default=by_doubling)


def covering(length: jax.Array, scores: jax.Array, values: jax.Array) -> tuple[jax.Array, jax.Array]:
    """At each row k, the top score and the sum of exp(score - top) * values, of the rows j <= k < j + length[j].

    Each range is cut into blocks whose widths are the bits of its length. From the widest down, the blocks of one
    width are added up by where they begin, and each is then split into its halves.
    """
    rows, empty, held = len(scores), lowest(scores), jax.lax.stop_gradient(scores)

    def step(state: tuple[jax.Array, jax.Array], level: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        (top, totals), (half_top, halves) = state, [jnp.roll(part, 1 << level, axis=0) for part in state]
        has_block = (length >> level) & 1 == 1
        begins = jnp.arange(rows) + jnp.where(has_block, length >> (level + 1) << (level + 1), 0)
        new = jnp.maximum(top, half_top).at[begins].max(jnp.where(has_block, held, empty))
        totals = jnp.exp(top - new)[:, None] * totals + jnp.exp(half_top - new)[:, None] * halves
        own = jnp.exp(jnp.where(has_block, scores - new[begins], -jnp.inf))
        return (new, totals.at[begins].add(own[:, None] * values)), None

    return jax.lax.scan(step, (jnp.full_like(held, empty), jnp.zeros_like(values)), _levels(rows)[::-1])[0]


def _levels(most: int) -> jax.Array:
    return jnp.arange(max(most, 1).bit_length())
