"""The distinct failure times of a sample in order, with their ranks."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.numerics.internal import merged_in_order


class Failures(eqx.Module):
    """One entry for each row of a sample. An entry of count 0 repeats the earliest failure, so it is harmless."""

    time: jax.Array
    count: jax.Array
    previous: jax.Array  # the failure time before, or -inf
    rank: jax.Array  # Johnson's, adjusted for suspensions; the mean of their ranks for tied failures
    units: jax.Array


def ordered_failures(sample: Sample) -> Failures:
    """Tied failures are merged, so that a count equals repeated rows. A tied suspension comes after the failures."""
    time = jnp.where(sample.count > 0, sample.lower, jnp.inf)
    order = jnp.argsort(time)
    time, units, exact = merged_in_order(time[order]), sample.count[order], (sample.lower == sample.upper)[order]
    first, beyond = jnp.searchsorted(time, time, side="left"), jnp.searchsorted(time, time, side="right")
    failed, gone = (jnp.pad(jnp.cumsum(counts), (1, 0)) for counts in (jnp.where(exact, units, 0.0), units))
    index = jnp.arange(len(time))
    count = jnp.where(first == index, failed[beyond] - failed[first], 0.0)

    # Each failure takes an equal share of the ranks that are left, among the units at risk and one more.
    share = 1 / (gone[-1] - gone[first] + 1)
    left = (gone[-1] + 1) * jnp.pad(jnp.cumprod(1 - count * share)[:-1], (1, 0), constant_values=1.0)
    rank = gone[-1] + 1 - left + left * share * (count + 1) / 2

    before = jnp.pad(jax.lax.cummax(jnp.where(count > 0, index, -1))[:-1], (1, 0), constant_values=-1)
    previous = jnp.where(before < 0, -jnp.inf, time[before])
    source = jnp.where(count > 0, index, jnp.argmax(count > 0))
    return Failures(time[source], count, previous[source], rank[source], gone[-1])
