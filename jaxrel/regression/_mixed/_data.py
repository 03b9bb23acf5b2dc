"""`ClusteredSample`: lifetimes that come in batches, sites or other clusters."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import Column, numbered
from jaxrel.numerics.internal import Array, as_float, is_traced
from jaxrel.regression._covariates._sample import CovariateSample, joined
from jaxrel.regression._labels import members_of, require_several, standard_size


class ClusteredSample(Observations):
    """Lifetimes, with or without covariates, and the cluster of each row. Build one with `from_sample`.

    Attributes:
        lives: The rows, as a `CovariateSample`.
        cluster: The index of each row's cluster. Clusters are numbered in the order of their sorted labels.
        count: The weight of each cluster. The bootstrap draws these, so it resamples whole clusters. `len`
            and indexing also go by cluster.

    >>> ClusteredSample.from_sample(Sample.from_times([90.0, 35.0, 12.0]), ["a", "b", "a"]).describe()
    '3 units: 3 failed; 2 clusters'
    """

    lives: CovariateSample
    cluster: jax.Array
    count: jax.Array

    @classmethod
    def from_sample(cls, sample: Sample | CovariateSample, cluster: Column) -> Self:
        """Join a sample to a label for each row. The members of a batch share the labels."""
        rows = sample if isinstance(sample, CovariateSample) else CovariateSample.from_sample(sample, {})
        index = numbered("cluster", cluster, rows.sample.rows)
        count = np.ones((*rows.batch_shape, index.max() + 1))
        return cls(rows, jnp.asarray(np.broadcast_to(index, rows.sample.lower.shape)), as_float(count))

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        if not members or not all(isinstance(member, cls) for member in members):
            raise ValueError("ClusteredSample.stack needs one or more ClusteredSamples")
        rows = CovariateSample.stack([member.lives for member in members])
        clusters = max(len(member.count) for member in members)
        columns = zip(*(member._padded(rows.sample.rows, clusters) for member in members), strict=True)
        xp = jnp if is_traced(members) else np
        return cls(rows, *(jnp.asarray(xp.stack(column)) for column in columns))

    def _padded(self, rows: int, clusters: int) -> tuple[Array, Array]:
        xp = jnp if is_traced(self) else np
        cluster, count = xp.asarray(self.cluster), xp.asarray(self.count)
        return xp.pad(cluster, (0, rows - len(cluster)), "edge"), xp.pad(count, (0, clusters - len(count)))

    @property
    def units(self) -> jax.Array:
        return self._pooled().units

    def with_count(self, count: jax.Array) -> Self:
        return dataclasses.replace(self, count=count)

    def _rows(self, index: object) -> Self:
        chosen, rows, cluster = members_of(self.cluster, len(self), index)
        return type(self)(self.lives[rows], jnp.asarray(cluster), self.count[chosen])

    def columns(self) -> dict[str, jax.Array]:
        """The index of each row's cluster, and the `columns` of the lives."""
        return joined({"cluster": self.cluster}, self.lives.columns())

    def describe(self) -> str:
        rows = self._pooled()
        return f"{(rows if rows.covariates else rows.sample).describe()}; {np.sum(self.count):,.10g} clusters"

    def _pooled(self) -> CovariateSample:
        """The rows without their clusters, each counted as often as its cluster is."""
        xp = jnp if is_traced(self) else np
        weights = xp.take_along_axis(xp.asarray(self.count), xp.asarray(self.cluster), axis=-1)
        return self.lives.with_count(as_float(xp.asarray(self.lives.count) * weights))

    def _clusters_with_units(self) -> jax.Array:
        filled = jax.ops.segment_sum(self.lives.count, self.cluster, len(self.count)) > 0
        return jnp.sum(self.count * filled)

    def resampled(self, key: jax.Array) -> Self:
        total = self.count.sum()
        drawn = jax.random.multinomial(key, jnp.round(total), self.count / total)
        return require_several("clusters", self, self.with_count(drawn))

    def response_data(self) -> Sample:
        return self._pooled().sample

    def in_standard_size(self) -> Self:
        rows = self.lives.in_standard_size()
        return type(self)(rows, *map(jnp.asarray, self._padded(rows.sample.rows, standard_size(len(self.count), 32))))
