"""The forward recursion of a hidden Markov model, in logarithms, so that no history is too long or too unlikely.

The slope of the log-likelihood in the log-chance of a reading, given a true state, is the probability of that state.
With a maximum in place of each sum, the slope marks the most probable path. So one recursion gives all three.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from jaxrel.markov._data._runs import Runs
from jaxrel.numerics.internal import PyTree

Combine = Callable[[jax.Array, int], jax.Array]


def forward(rows: Runs, steps: jax.Array, readings: jax.Array, combine: Combine) -> jax.Array:
    """For each unit, the log-chances of all its paths, combined.

    Args:
        rows: Its column `cell` says which of `steps` leads to each row.
        steps: The log-chances by (cell, source, target).
        readings: The log-chances by (row, true state). For a unit's first row they are those of its start.
        combine: Reduces an axis of logarithms.
    """
    lanes, steps = rows.lanes(), steps.transpose(1, 2, 0)
    opens, unit = rows.opens, jnp.asarray(rows.unit)

    def advance(before: jax.Array, row: PyTree) -> tuple[jax.Array, PyTree]:
        first, step, reading = row
        after = reading + jnp.where(first[None], 0, combine(before[:, None] + step, 0))
        level = lax.stop_gradient(after.max(0))
        after -= jnp.where(jnp.isfinite(level), level, 0)[None]
        return after, (level, after)

    inputs = (opens | (unit < 0))[lanes], jnp.moveaxis(steps[..., rows.columns["cell"][lanes]], 2, 0)
    start = jnp.zeros((len(steps), lanes.shape[1]), steps.dtype)
    levels, laws = lax.scan(advance, start, (*inputs, readings[lanes].swapaxes(1, 2)))[1]
    terms = levels + jnp.where(jnp.roll(opens, -1)[lanes], combine(laws, 1), 0)
    return jnp.zeros(len(rows.first) - 1, terms.dtype).at[unit[lanes]].add(jnp.where(unit[lanes] < 0, 0, terms))


def best(terms: jax.Array, axis: int) -> jax.Array:
    """The greatest term. Of equals the first alone has a slope, so that one whole path is marked."""
    return jnp.take_along_axis(terms, terms.argmax(axis, keepdims=True), axis).squeeze(axis)
