"""Arithmetic on probabilities that keeps small values, and small derivatives, accurate."""

import jax
import jax.numpy as jnp


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """The matrix product, without the reduced precision that accelerators use by default."""
    return jnp.matmul(left, right, precision="highest")


def row_totals(rows: jax.Array) -> jax.Array:
    """Sums over the last axis, which broadcast against `rows`. A CPU reduces pairs far more slowly than it adds."""
    return rows + rows[..., ::-1] if rows.shape[-1] == 2 else rows.sum(-1, keepdims=True)


@jax.jit
def balance(law: jax.Array) -> jax.Array:
    """Rewrite a dominant probability on the last axis as one minus the others.

    Its value moves by rounding alone, but its derivative becomes a sum of small accurate terms in place of a
    difference of large ones: the slope of an availability of 1 - 1e-20 is otherwise noise.
    """
    dominant = law > 0.75
    return jnp.where(dominant, 1 - row_totals(jnp.where(dominant, 0, law)), law)
