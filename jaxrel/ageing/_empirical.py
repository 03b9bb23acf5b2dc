"""The law that gives each unit of a complete sample an equal share."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import optional_columns
from jaxrel.numerics.internal import (
    epsilon,
    is_traced,
    lazy_jit,
    merged_in_order,
    snapped_to_nearest,
    spread_of_ages,
    without_slope_at_zero,
)


class Empirical(eqx.Module):
    """Sorted times and their counts. A row of count 0 holds the latest time. All are NaN if the data are censored."""

    time: jax.Array
    count: jax.Array

    @classmethod
    def from_sample(cls, owner: str, sample: Sample) -> "Empirical":
        """Censoring raises where it can be seen, and gives NaN in traced data, so that a batch goes on."""
        if sample.batch_shape:
            raise ValueError(f"{owner} takes one sample: use vmap or batch for many")
        if {"entry", "cutoff"} & sample.features or (not is_traced(sample) and _is_censored(sample)):
            raise ValueError(f"{owner} needs complete data, with no censoring or truncation: use a fitted law instead")
        return cls(*_sorted_rows(sample))

    def mean(self) -> jax.Array:
        return jnp.sum(self.count * self.time) / self.count.sum()

    def _running(self) -> tuple[jax.Array, jax.Array]:
        """The units in the first 0, 1, ..., n rows, and the units in the other rows."""
        return _sums(self.count), _sums(self.count[::-1])[::-1]

    def mean_beyond(self, t: jax.Array) -> jax.Array:
        """The mean of T - t over the units with T > t."""
        t = _on_failures(t, self.time)
        return self._mean_excess(t, jnp.searchsorted(self.time, t, side="right"))

    def mean_before(self, t: jax.Array) -> jax.Array:
        """The mean of t - T over the units with T <= t."""
        t = _on_failures(t, self.time)
        turned = Empirical(-self.time[::-1], self.count[::-1])
        return turned._mean_excess(-t, jnp.searchsorted(turned.time, -t, side="left"))

    def _mean_excess(self, t: jax.Array, first: jax.Array) -> jax.Array:
        # Summing the spacings, and not the times, loses no digits where the times are close together.
        _, left = self._running()
        areas = _sums((jnp.diff(self.time) * left[1:-1])[::-1])[::-1]
        row, some = jnp.minimum(first, len(self.time) - 1), first < len(self.time)
        excess = self.time[row] - t + areas[row] / jnp.where(some, left[row], 1.0)
        return jnp.where(some, excess, jnp.where(t == self.time[-1], 0.0, jnp.nan))

    def quantile_beyond(self, t: jax.Array, p: jax.Array) -> jax.Array:
        """The least x such that a share p of the units with T > t have T <= t + x."""
        gone, left = self._running()
        t = _on_failures(t, self.time)
        first = jnp.searchsorted(self.time, t, side="right")
        # A share such as 3 / 10 is meant exactly, though it may round upwards.
        target = (gone[first] + p * left[first]) * (1 - 4 * epsilon())
        row = jnp.clip(jnp.searchsorted(gone[1:], target), first, len(self.time) - 1)
        return jnp.where((left[first] > 0) & (p >= 0) & (p <= 1), self.time[row] - t, jnp.nan)

    def group_means(self, p: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The mean of the least share p of the units, and of the others. A unit on the border is divided."""
        turned = Empirical(self.time[::-1], self.count[::-1])
        return self._leading_mean(p), turned._leading_mean(1 - p)

    def _leading_mean(self, share: jax.Array) -> jax.Array:
        gone, totals = _sums(self.count), _sums(self.count * self.time)
        units = share * gone[-1]
        row = jnp.minimum(jnp.searchsorted(gone[1:], units), len(self.time) - 1)
        return self.time[row] + (totals[row] - gone[row] * self.time[row]) / jnp.where(units > 0, units, 1.0)

    def gini(self) -> jax.Array:
        gone, left = (units[1:-1] / self.count.sum() for units in self._running())
        return jnp.sum(gone * left * jnp.diff(self.time)) / self.mean()


def _is_censored(sample: Sample) -> bool:
    used = np.asarray(optional_columns(sample).get("count", 1)) != 0
    return bool((used & (np.asarray(sample.lower) < np.asarray(sample.upper))).any())


@lazy_jit
def _sorted_rows(sample: Sample) -> tuple[jax.Array, jax.Array]:
    used = sample.count != 0
    time = jnp.where(used, sample.lower, jnp.where(used, sample.lower, -jnp.inf).max())
    order, complete = jnp.argsort(time), (~used | (sample.lower == sample.upper)).all()
    time, count = merged_in_order(time[order]), without_slope_at_zero(sample.count[order], sample.count)
    return jnp.where(complete, time, jnp.nan), jnp.where(complete, count, jnp.nan)


@lazy_jit
def _on_failures(t: jax.Array, time: jax.Array) -> jax.Array:
    return snapped_to_nearest(t, time, spread_of_ages(time))


def _sums(terms: jax.Array) -> jax.Array:
    return jnp.concatenate([jnp.zeros(1, terms.dtype), jnp.cumsum(terms)])
