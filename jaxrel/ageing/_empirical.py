"""The law that gives each unit of a complete sample an equal share."""

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.numerics._precision import epsilon


class Empirical(eqx.Module):
    """Sorted times and their counts. A row of count 0 holds the latest time."""

    time: jax.Array
    count: jax.Array

    @classmethod
    def of(cls, owner: str, sample: Sample) -> "Empirical":
        if sample.kinds != {"exact"} or {"entry", "cutoff"} & set(sample.optional):
            raise ValueError(
                f"{owner} needs complete data, with no censoring or truncation: fit a law and pass that instead"
            )
        if sample.batch_shape:
            raise ValueError(f"{owner} takes one sample: use vmap or batch for many")
        used = sample.count != 0
        time = jnp.where(used, sample.lower, jnp.where(used, sample.lower, -jnp.inf).max())
        order = jnp.argsort(time)
        return cls(time[order], jnp.where(jnp.isnan(time).any(), jnp.nan, sample.count[order]))

    def mean(self) -> jax.Array:
        return jnp.sum(self.count * self.time) / self.count.sum()

    def _running(self) -> tuple[jax.Array, jax.Array]:
        """The units in the first 0, 1, ..., n rows, and the units in the other rows."""
        return _sums(self.count), _sums(self.count[::-1])[::-1]

    def mean_beyond(self, t: jax.Array) -> jax.Array:
        """The mean of T - t over the units with T > t."""
        return self._mean_excess(t, jnp.searchsorted(self.time, t, side="right"))

    def mean_before(self, t: jax.Array) -> jax.Array:
        """The mean of t - T over the units with T <= t."""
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


def _sums(terms: jax.Array) -> jax.Array:
    return jnp.concatenate([jnp.zeros(1, terms.dtype), jnp.cumsum(terms)])
