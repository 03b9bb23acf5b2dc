"""Estimators from moments: those of the lifetime, or of its order statistics for the best linear unbiased one."""

from functools import partial
from typing import ClassVar, Unpack

import jax
import jax.numpy as jnp

from jaxrel.data import RankedSets, Sample, Scheme
from jaxrel.data.internal import Ordered, observed_times
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._estimators._engine import (
    Criterion,
    EstimatorOptions,
    EstimatorResult,
    L,
    Objective,
    estimate_by,
    problem_of,
)
from jaxrel.inference._estimators._ordered import on_axis, unit_of
from jaxrel.numerics.internal import broadcasts, epsilon, invert_definite, is_traced, lazy_filter_jit

_PROBES = (0.25, 0.75, 0.001, 0.5, 0.999)  # the quartiles come first


def fit_moments(model: type[L] | L, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult[L]:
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

        def power(order: int, t: jax.Array) -> jax.Array:
            return ((t - centre) / deviation) ** order

        for order, moment in enumerate(higher, start=3):
            own = law.expect(partial(power, order))
            total += (jnp.arcsinh(own) - jnp.arcsinh(moment)) ** 2
    return -total


def fit_blue(
    model: type[L] | L, sample: Sample, *, scheme: Scheme, **options: Unpack[EstimatorOptions]
) -> EstimatorResult[L]:
    """The best linear unbiased estimate of a location and a scale, from order statistics, records or ranked sets.

    It minimises (x - a - b m)' B^-1 (x - a - b m), where m and B are `scheme.moments` of one member of the family. The
    free parameters must only shift and stretch the lifetime or, failing that, its logarithm, which is then x. What is
    unbiased is a and b: for a Weibull law, log(scale) and 1 / shape. The other arguments are those of `fit_spacings`.
    """
    if not isinstance(scheme, Ordered | RankedSets):
        raise TypeError(f"fit_blue needs a scheme with a set number of failures, such as TypeII(20, 8), not {scheme!r}")
    criterion, affine = _criterion(problem_of(model, sample, options), scheme)
    if not is_traced(affine) and not affine:
        raise ValueError("fit_blue needs parameters that only move and stretch the time or its log: fix the others")
    return estimate_by(criterion, model, sample, options)


class _Linear(Criterion):
    name: ClassVar[str] = "fit_blue"
    accepts: ClassVar[frozenset[str]] = frozenset({"right", "left", "entry", "cutoff"})
    messages: ClassVar[dict[Status, str]] = {
        Status.NOT_IDENTIFIED: "no estimate: the sample is not from the scheme, or has fewer values than parameters",
        Status.INVALID_START: "no estimate: the family is not one of location and scale, or a variance is infinite",
    }

    scheme: Ordered | RankedSets
    logarithmic: jax.Array
    means: jax.Array  # of the law whose quartiles are 0 and 1
    precision: jax.Array

    def design(self) -> Scheme:
        return self.scheme

    def check(self, sample: Sample) -> None:
        super().check(sample)
        if not is_traced(matches := _matches(self.scheme, sample)) and not matches:
            raise ValueError(f"{sample} is not a run of this {type(self.scheme).__name__}: use the scheme's observed")

    def objective(self, sample: Sample, parameters: int) -> tuple[Objective, jax.Array]:
        values = on_axis(self.logarithmic, observed_times(self.scheme, sample))
        enough = _matches(self.scheme, sample) & (len(self.means) >= parameters)
        return jax.tree_util.Partial(_minus_distance, self, values, unit_of(values) / unit_of(self.means)), enough


@broadcasts
def _minus_distance(criterion: _Linear, values: jax.Array, unit: jax.Array, law: Distribution) -> jax.Array:
    lower, upper = on_axis(criterion.logarithmic, law.ppf(jnp.array(_PROBES[:2])))
    errors = (values - lower - (upper - lower) * criterion.means) / unit
    return -jnp.sum(errors * jnp.matmul(errors, criterion.precision, precision="highest"))


@lazy_filter_jit
def _criterion(problem: Problem, scheme: Ordered | RankedSets) -> tuple[_Linear, jax.Array]:
    """The criterion, and whether another member of the family has the same shape on either axis."""
    start = problem.space.to_start(problem.template)
    law, other = problem.model(start), problem.model(start + 0.7 / jnp.arange(1, len(start) + 1))
    quantiles = jnp.stack([member.ppf(jnp.array(_PROBES)) for member in (law, other)])

    def same_shape(x: jax.Array) -> jax.Array:
        shapes = (x - x[:, :1]) / (x[:, 1:2] - x[:, :1])
        return jnp.allclose(shapes[0], shapes[1], rtol=epsilon() ** 0.5, atol=epsilon() ** 0.5)

    logarithmic = ~same_shape(quantiles)
    quantiles = on_axis(logarithmic, quantiles)
    affine, lower, width = same_shape(quantiles), quantiles[0, 0], quantiles[0, 1] - quantiles[0, 0]
    means, covariance = scheme.moments(law, jax.tree_util.Partial(on_axis, logarithmic))
    means = jnp.where(affine, (means - lower) / width, jnp.nan)
    return _Linear(scheme, logarithmic, means, invert_definite(covariance / width**2).matrix), affine


@lazy_filter_jit
@broadcasts
def _matches(scheme: Ordered | RankedSets, sample: Sample) -> jax.Array:
    """Whether the scheme would record the sample's failures with the same censored units."""

    def totals(sample: Sample) -> jax.Array:
        ends = jnp.stack([sample.lower, sample.upper])
        exposure = jnp.where(jnp.isfinite(ends) & (sample.count > 0), sample.count * jnp.abs(ends), 0.0)
        return jnp.stack([sample.units, sample.failures, *exposure.sum(axis=1)])

    if isinstance(scheme, RankedSets) and sample.rows < scheme.cycles * scheme.set_size:
        return jnp.array(False)
    expected = scheme.observed(observed_times(scheme, sample), signed=True)
    return jnp.allclose(totals(sample), totals(expected), rtol=epsilon() ** 0.5, atol=0)
