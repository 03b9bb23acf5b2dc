"""The samples of a `system` run, stacked by family so that each family is compiled once."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import optional_columns
from jaxrel.distributions import Distribution
from jaxrel.inference import log_likelihood
from jaxrel.inference.internal import guess, placeholder
from jaxrel.numerics.internal import as_float


class Records(eqx.Module):
    """A batch of samples for each family, and the names of the laws in each batch."""

    batches: tuple[Sample, ...]
    groups: tuple[tuple[str, ...], ...] = eqx.field(static=True)
    families: tuple[type[Distribution], ...] = eqx.field(static=True)

    @classmethod
    def of(cls, model: Mapping[str, type[Distribution]], samples: Mapping[str, Sample]) -> Self:
        families = tuple(dict.fromkeys(model.values()))
        groups = tuple(tuple(name for name in model if model[name] is family) for family in families)
        stacks = [Sample.stack([samples[name] for name in group]) for group in groups]
        # Counts are always present, so that resampled records have the same structure.
        counted = (
            stack.with_count(optional_columns(stack).get("count", as_float(np.ones(stack.lower.shape))))
            for stack in stacks
        )  # type: ignore[arg-type]
        return cls(jax.tree.map(np.asarray, tuple(counted)), groups, families)

    @property
    def names(self) -> list[str]:
        """The laws, in the order of `logliks`."""
        return [name for group in self.groups for name in group]

    def logliks(self, laws: Mapping[str, Distribution]) -> jax.Array:
        """The log-likelihood of each sample."""
        stacked = (jax.tree.map(lambda *own: jnp.stack(own), *(laws[name] for name in group)) for group in self.groups)
        return jnp.concatenate(list(map(jax.vmap(log_likelihood), stacked, self.batches)))

    def loglik(self, laws: Mapping[str, Distribution]) -> jax.Array:
        """That of them all."""
        return self.logliks(laws).sum()

    @jax.jit
    def guess(self) -> dict[str, Any]:
        """Plausible laws, from which a search can start."""
        laws: dict[str, Any] = {}
        for family, group, samples in zip(self.families, self.groups, self.batches, strict=True):
            found = jax.vmap(guess, (None, 0, None))(placeholder(family), samples, jax.random.key(0))
            laws |= {name: jax.tree.map(lambda leaf, at=at: leaf[at], found) for at, name in enumerate(group)}
        return laws

    def resampled(self, generator: np.random.Generator) -> Self:
        """Each sample with its units drawn with replacement. On the host this needs no compilation."""

        def drawn(samples: Sample) -> Sample:
            count: Any = optional_columns(samples)["count"]
            units = np.asarray(count, float).sum(1)  # in float32 the shares could sum to more than 1
            chosen: Any = generator.multinomial(units.astype(int), np.asarray(count) / units[:, None])
            return samples.with_count(chosen.astype(count.dtype))

        return dataclasses.replace(self, batches=tuple(map(drawn, self.batches)))
