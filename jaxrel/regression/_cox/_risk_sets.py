"""A sample in the order in which its risk sets are runs of rows."""

from collections.abc import Callable
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.numerics.internal import anywhere, epsilon, merged, merged_in_order
from jaxrel.regression._cox._sums import covering, lowest, running

Linear = Callable[[jax.Array], jax.Array]  # of an array by (row, column)

_FEW = 256


class Weighing(NamedTuple):
    """The matrix of exp(score[j] - top[k]) over the rows j that are at risk at row k. Nothing in it overflows."""

    top: jax.Array  # the highest score at risk at each row. It has no derivative
    at_risk: Linear  # sums over j
    exposed: Linear  # sums over k


class RiskSets(eqx.Module):
    """Rows by stratum, and in it from the latest age to the earliest, with the padding last.

    A row is at risk from its own place to the end of its stratum, or for `length` rows if some enter late. So the risk
    set of a group of tied rows is complete at the `last` of them, and that row holds whatever belongs to the group.
    """

    order: jax.Array  # the row of the sample at each place
    time: jax.Array
    count: jax.Array
    failed: jax.Array
    last: jax.Array
    failures: jax.Array  # of the group, on its last row
    stratum: jax.Array | None
    length: jax.Array | None
    valid: jax.Array

    @classmethod
    def of(cls, sample: Sample, strata: jax.Array | None = None) -> Self:
        lower, upper, entry, cutoff = jax.lax.stop_gradient((sample.lower, sample.upper, sample.entry, sample.cutoff))
        used, exact, rows = sample.count != 0, lower == upper, jnp.arange(sample.rows)
        faulty = ~(exact | ((upper == jnp.inf) & (lower < upper))) | (cutoff < jnp.inf) | ~(sample.count >= 0)
        ages, length = [jnp.where(used, -lower, jnp.inf)], None  # negated, so that the latest sorts first
        if strata is None and "entry" not in sample.features:
            order = _order_of(ages[0])
            age, stratum = ages[0][order], None
            close = (age[:-1] < age[1:]) & (age[1:] - age[:-1] <= epsilon() ** 0.5 * jnp.abs(age[:-1]))
            age = jax.lax.cond(anywhere(close.any()), merged_in_order, lambda same: same, age)
        else:
            ages = merged(*([jnp.where(used, -entry, jnp.inf)] if "entry" in sample.features else []), *ages)
            labels = jnp.where(used, 0.0 if strata is None else jax.lax.stop_gradient(strata), jnp.inf)
            faulty |= ~jnp.isfinite(labels)
            order = jnp.lexsort((jnp.concatenate(ages), jnp.tile(labels, len(ages))))
            if len(ages) == 2:  # an entry precedes the exits at its age, at which the row is not at risk
                exits = order >= len(rows)
                passed = jnp.zeros_like(order).at[order].set(jnp.cumsum(exits) - exits)
                stop, place = jnp.split(passed, 2)
                order = jnp.zeros_like(rows).at[place].set(rows)
                length = jnp.maximum(stop - place, 0)[order]
                faulty |= exact & (stop <= place)
            age, stratum = ages[-1][order], None if strata is None else labels[order]
        ends = age != jnp.roll(age, -1)
        ends |= False if stratum is None else stratum != jnp.roll(stratum, -1)
        count = jnp.asarray(sample.count)[order] if "count" in sample.features else jnp.ones_like(age)
        failed = (exact & used)[order]

        def grouped(failures: jax.Array) -> tuple[jax.Array, jax.Array]:
            last = jax.lax.cummin(jnp.where(ends, rows, len(rows) - 1), reverse=True)
            return last, jnp.zeros_like(failures).at[last].add(failures)

        tied = anywhere((~ends & (count != 0)).any())
        last, failures = jax.lax.cond(tied, grouped, lambda same: (rows, same), jnp.where(failed, count, 0.0))
        return cls(order, -age, count, failed, last, failures, stratum, length, used.any() & ~(faulty & used).any())

    def sorted(self, column: jax.Array) -> jax.Array:
        """A column of the sample in this order, with 0 in place of whatever the padding holds."""
        return jnp.where(self.count != 0, jnp.asarray(column)[self.order], 0.0)

    def unsorted(self, values: jax.Array) -> jax.Array:
        """Values for each place, in the order of the sample: 0 for padding, and NaN if the data are invalid."""
        used = jnp.expand_dims(self.count != 0, range(1, values.ndim))
        values = jnp.where(used, values, 0.0) * jnp.where(self.valid, 1.0, jnp.nan)
        return jnp.zeros_like(values).at[self.order].set(values)

    def by_group(self, values: jax.Array) -> jax.Array:
        """The sum over each group of tied rows, on its last row."""
        return jnp.zeros_like(values).at[self.last].add(values)

    def firsts(self) -> jax.Array:
        """Whether each row begins a stratum."""
        first = jnp.arange(len(self.count)) == 0
        return first if self.stratum is None else first | (self.stratum != jnp.roll(self.stratum, 1))

    def centres(self, columns: jax.Array) -> jax.Array:
        """For each row, about the mean of the failures in its stratum, or else its first row. It has no derivative."""
        columns, weight = jax.lax.stop_gradient((columns, jnp.where(self.failed, self.count, 0.0)[:, None]))
        if self.stratum is None:
            origin, total = columns[:1], weight.sum()
            sums = jnp.sum(weight * (columns - origin), axis=0, keepdims=True)
        else:
            first = jax.lax.cummax(jnp.where(self.firsts(), jnp.arange(len(columns)), 0))
            origin, total = columns[first], jnp.zeros_like(weight).at[first].add(weight)[first]
            sums = jnp.zeros_like(columns).at[first].add(weight * (columns - origin))[first]
        return origin + sums / jnp.where(total > 0, total, 1.0)

    def weighed(self, scores: jax.Array) -> Weighing:
        """The sums that these scores give. Both are smooth in the scores, for a `top` that is held."""
        scores = jnp.where(self.count != 0, scores, lowest(scores))
        if (length := self.length) is not None:

            def at_risk(values: jax.Array) -> jax.Array:
                return covering(length, scores, values)[1]

            top = covering(length, jax.lax.stop_gradient(scores), scores[:, None][:, :0])[0]
            return Weighing(top, at_risk, lambda values: jax.vjp(at_risk, values)[1](values)[0])
        firsts = self.firsts()
        barrier = jnp.where(firsts, -jnp.inf, jnp.zeros_like(scores))
        top = running(barrier, jnp.maximum(jax.lax.stop_gradient(scores), lowest(scores)), jnp.maximum, jnp.add)
        own, carried = jnp.exp(scores - top)[:, None], jnp.exp(barrier + jnp.roll(top, 1) - top)[:, None]
        return Weighing(
            top,
            lambda values: running(carried, own * values),
            lambda values: own * running(jnp.roll(carried, -1, axis=0)[::-1], values[::-1])[::-1],
        )


def _order_of(values: jax.Array) -> jax.Array:
    """`argsort`. On a CPU a few rows are ranked several times as fast by comparing every pair."""

    def by_pairs(values: jax.Array) -> jax.Array:
        bits, rows = jax.lax.bitcast_convert_type(values, jnp.int64), jnp.arange(len(values))
        keys = jnp.where(bits < 0, jnp.iinfo(bits.dtype).min - bits, bits)
        ranks = jnp.sum(keys[None] - (rows[None] < rows[:, None]) < keys[:, None], axis=1)
        return jnp.zeros_like(rows).at[ranks].set(rows, mode="promise_in_bounds", unique_indices=True)

    if len(values) > _FEW or values.dtype != jnp.float64:
        return jnp.argsort(values).astype(int)
    return jax.lax.platform_dependent(values, cpu=by_pairs, default=lambda values: jnp.argsort(values).astype(int))
