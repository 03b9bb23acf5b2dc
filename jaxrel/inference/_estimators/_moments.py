"""The method of moments."""

from typing import Any, ClassVar, Unpack

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._estimators._engine import Criterion, EstimatorOptions, EstimatorResult, Objective, estimate_by
from jaxrel.numerics.internal import epsilon


def fit_moments(model: Any, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult:
    """Solve E T^j = mean(t^j) for j = 1, ..., k, where k is the number of free parameters.

    The sample must be complete, and its variance divides by n. If no member of the family has its moments there is no
    estimate. The arguments are those of `fit_spacings`.
    """
    return estimate_by(_Moments(), model, sample, options)


class _Moments(Criterion):
    name: ClassVar[str] = "fit_moments"
    accepts: ClassVar[frozenset[str]] = frozenset()
    messages: ClassVar[dict[Status, str]] = {
        Status.NO_FINITE_MAXIMUM: "no estimate: no law of the family was found with the sample's moments. Use fit",
        Status.INVALID_START: "no estimate: the moments are not finite near the start. Pass a law to start from",
    }

    def objective(self, sample: Sample, parameters: int) -> tuple[Objective, jax.Array]:
        share, time = sample.count / sample.units, jnp.where(sample.count > 0, sample.lower, 0.0)
        mean = jnp.sum(share * time)
        # Standardised moments give the same equations, each free of the unit of time and of about the same size.
        square = jnp.sum(share * (time - (mean if parameters > 1 else 0.0)) ** 2)
        unit = jnp.sqrt(jnp.where(square > 0, square, 1.0))
        higher = [jnp.sum(share * ((time - mean) / unit) ** order) for order in range(3, parameters + 1)]
        spread = unit if parameters > 1 else None
        return jax.tree_util.Partial(_minus_mismatch, mean, unit, spread, higher), (square > 0) | (parameters == 1)

    def verdict(self, status: jax.Array, value: jax.Array) -> jax.Array:
        return jnp.where(has_estimate(status) & (value < -(epsilon() ** 0.75)), int(Status.NO_FINITE_MAXIMUM), status)


def _minus_mismatch(
    mean: jax.Array, unit: jax.Array, spread: jax.Array | None, higher: list[jax.Array], law: Distribution
) -> jax.Array:
    centre = law.mean()
    total = ((centre - mean) / unit) ** 2
    if spread is not None:
        deviation = law.std()
        total += jnp.log(deviation / spread) ** 2
        for order, moment in enumerate(higher, start=3):
            own = law.expect(lambda t, order=order: ((t - centre) / deviation) ** order)  # type: ignore[misc]
            total += (jnp.arcsinh(own) - jnp.arcsinh(moment)) ** 2
    return -total
