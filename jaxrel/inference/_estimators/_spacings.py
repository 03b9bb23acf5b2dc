"""The maximum product of spacings."""

import dataclasses
from typing import Any, ClassVar, Unpack

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.data.internal import with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.inference._estimators._engine import Criterion, EstimatorOptions, EstimatorResult, Objective, estimate_by
from jaxrel.inference._estimators._ranks import ordered_failures
from jaxrel.inference._likelihood import log_likelihood


def fit_spacings(model: Any, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult:
    """Fit a law by the maximum product of spacings, which stays bounded where a likelihood does not.

    For distinct failure times t_1 < ... < t_m with counts d_i, and F(t_0) = 0, it maximises
    sum d_i log((F(t_i) - F(t_i-1)) / d_i) + log S(t_m), so tied failures share their spacing. Censored rows of any kind
    add their terms of the log-likelihood. Truncated samples are refused.

    `model` is a family or a law to start from. The options `fixed`, `bounds`, `max_steps`, `starts` and `key` are those
    of `fit`. Every estimator here works under `jit` and `vmap`, and gives NaN and a status without an estimate.
    """
    return estimate_by(_Spacings(), model, sample, options)


class _Spacings(Criterion):
    name: ClassVar[str] = "fit_spacings"
    accepts: ClassVar[frozenset[str]] = frozenset({"right", "left", "interval"})

    def objective(self, sample: Sample, parameters: int) -> tuple[Objective, jax.Array]:
        failures, censored = ordered_failures(sample), None
        if kinds := sample.features & {"right", "left", "interval"}:
            rest = sample.with_count(jnp.where(sample.lower < sample.upper, sample.count, 0.0))
            censored = dataclasses.replace(rest, _kinds=kinds)
        seen = failures.count > 0
        spacings = Sample(
            jnp.append(failures.previous, jnp.where(seen, failures.time, -jnp.inf).max()),
            jnp.append(failures.time, jnp.inf),
            {"count": jnp.append(failures.count, seen.any())},
            frozenset({"left", "interval", "right"}),
        )
        shared = jnp.sum(failures.count * jnp.log(jnp.where(seen, failures.count, 1.0)))
        return jax.tree_util.Partial(_log_product, *with_counts_held((spacings, censored)), shared), jnp.array(True)


def _log_product(spacings: Sample, censored: Sample | None, shared: jax.Array, law: Distribution) -> jax.Array:
    return log_likelihood(law, spacings) + (0.0 if censored is None else log_likelihood(law, censored)) - shared
