"""The inverse of a leaking generator, with no subtraction."""

import jax
import jax.numpy as jnp
from jax import lax


def resolvent(rates: jax.Array, leaks: jax.Array) -> jax.Array:
    """The mean time in each state from each start, for a chain that leaves state i for good at the rate leaks[i].

    This is (diag(leaks) - Q)^-1, where Q has the off-diagonal entries of `rates`; their diagonal is ignored. Each
    Gauss-Jordan pivot is a sum of the rates that remain, so every entry has a small relative error.
    """
    index = jnp.arange(len(rates))

    def sweep(carry: tuple[jax.Array, jax.Array], state: jax.Array) -> tuple[tuple[jax.Array, jax.Array], None]:
        swept, leaks = carry
        here = index == state
        pivot = leaks[state] + jnp.where(index > state, swept[state], 0).sum()
        row, column = jnp.where(here, 1, swept[state]) / pivot, jnp.where(here, 1, swept[:, state])
        swept = jnp.where(here[:, None] | here[None], 0, swept) + jnp.outer(column, row)
        return (swept, leaks + column * (leaks[state] / pivot)), None

    return lax.scan(sweep, (rates, leaks), index)[0][0]
