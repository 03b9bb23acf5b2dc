"""Tests run in several clusters."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Scheme
from jaxrel.data.internal import size
from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import as_float
from jaxrel.regression._conditional import ConditionalModel
from jaxrel.regression._covariates._sample import CovariateSample, numeric_columns
from jaxrel.regression._covariates._scheme import CovariateScheme
from jaxrel.regression._mixed._data import ClusteredSample
from jaxrel.regression._mixed._model import RandomIntercepts


class ClusteredScheme(Scheme):
    """A test that runs a scheme once in each cluster, to simulate `RandomIntercepts`. It has no expected information.

    Args:
        scheme: The test in one cluster: a `CovariateScheme` if covariates vary within it.
        clusters: Their number.
        covariates: Those that do not vary within a cluster, as columns with one value for each.
    """

    scheme: Scheme
    clusters: int = size("clusters")
    covariates: dict[str, jax.Array] = eqx.field(
        default_factory=dict, kw_only=True, converter=lambda given: jax.tree.map(as_float, numeric_columns(given))
    )

    def __check_init__(self) -> None:
        if not isinstance(self.scheme, Scheme):
            raise TypeError(f"expected a Scheme, such as TypeI(10, 500.0), not {self.scheme!r}")
        for name, column in self.covariates.items():
            if column.shape != (self.clusters,):
                raise ValueError(f"{name} needs one value for each of the {self.clusters} clusters, not {column.shape}")

    def sample(self, key: jax.Array, law: RandomIntercepts) -> ClusteredSample:  # type: ignore[override]
        if not isinstance(law, RandomIntercepts):
            raise TypeError(f"ClusteredScheme simulates RandomIntercepts, not {law!r}")

        def run(key: jax.Array, setting: dict[str, jax.Array]) -> CovariateSample:
            first, second = jax.random.split(key)
            inner = _InCluster(law, jnp.sqrt(law.variance) * jax.random.normal(first), setting)
            if isinstance(self.scheme, CovariateScheme):
                rows = self.scheme.sample(second, inner)
            else:
                rows = CovariateSample(self.scheme.sample(second, inner.at()), {})
            shared = {name: jnp.full(rows.sample.rows, value) for name, value in setting.items()}
            return CovariateSample(rows.sample, rows.covariates | shared)

        runs = jax.vmap(run)(jax.random.split(key, self.clusters), self.covariates)
        cluster = jnp.repeat(jnp.arange(self.clusters), runs.sample.rows)
        return ClusteredSample(jax.tree.map(jnp.ravel, runs), cluster, jnp.ones(self.clusters))


class _InCluster(ConditionalModel):
    model: RandomIntercepts
    intercept: jax.Array
    setting: dict[str, jax.Array]

    def at(self, covariates: Mapping[str, Any] | None = None, /, **named: Any) -> Distribution:
        return self.model.at({**(covariates or {}), **named, **self.setting}, intercept=self.intercept)
