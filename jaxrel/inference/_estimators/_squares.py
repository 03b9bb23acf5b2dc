"""Estimators that bring a law close to the plotting positions: least squares, percentiles and rank regression."""

import abc
from typing import Any, ClassVar, Literal, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import SMALLEST_EXTREME
from jaxrel.inference._estimators._engine import Criterion, EstimatorOptions, EstimatorResult, Objective, estimate_by
from jaxrel.inference._estimators._ranks import Failures, ordered_failures


def fit_least_squares(
    model: Any, sample: Sample, *, weighted: bool = False, **options: Unpack[EstimatorOptions]
) -> EstimatorResult:
    """Minimise sum w_i (F(t_i) - p_i)^2 over the failures, where p_i = i / (n + 1) for the failure of rank i.

    The weights are 1, or if `weighted` 1 / (p_i (1 - p_i)), in proportion to 1 / Var F(t_i) in a complete sample.
    Suspensions adjust the ranks by Johnson's rule, and tied failures share the mean of their ranks. Other censoring and
    truncation are refused. The other arguments are those of `fit_spacings`.
    """
    return estimate_by(_LeastSquares(bool(weighted)), model, sample, options)


def fit_percentiles(model: Any, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult:
    """Minimise sum (t_i - ppf(i / (n + 1)))^2 over the failures, with the ranks i of `fit_least_squares`."""
    return estimate_by(_Percentiles(), model, sample, options)


def fit_rank_regression(
    model: Any, sample: Sample, *, regress: Literal["x_on_y", "y_on_x"] = "x_on_y", **options: Unpack[EstimatorOptions]
) -> EstimatorResult:
    """Median-rank regression: least squares on probability paper, at Benard's positions (i - 0.3) / (n + 0.4).

    "x_on_y" measures the errors along the time axis, and "y_on_x" along the probability axis. The Weibull, lognormal,
    log-logistic and normal laws are straight lines on their own paper. Any other law is a curve on Weibull paper (for
    the exponential, a line of slope 1). Ranks and the other arguments are those of `fit_least_squares`.
    """
    if regress not in ("x_on_y", "y_on_x"):
        raise ValueError(f"regress must be 'x_on_y' or 'y_on_x', not {regress!r}")
    return estimate_by(_RankRegression(regress == "x_on_y"), model, sample, options)


class _Squares(Criterion):
    @abc.abstractmethod
    def residuals(self, failures: Failures, law: Distribution) -> jax.Array:
        """The error at each failure, without a unit."""

    def objective(self, sample: Sample, parameters: int) -> tuple[Objective, jax.Array]:
        failures = ordered_failures(sample)
        return jax.tree_util.Partial(_minus_squares, self, failures), (failures.count > 0).sum() >= parameters


def _minus_squares(criterion: _Squares, failures: Failures, law: Distribution) -> jax.Array:
    return -jnp.sum(failures.count * criterion.residuals(failures, law) ** 2)


def median_ranks(failures: Failures) -> jax.Array:
    """Benard's plotting positions."""
    return (failures.rank - 0.3) / (failures.units + 0.4)


def on_axis(logarithmic: jax.Array, time: jax.Array) -> jax.Array:
    return jnp.where(logarithmic, jnp.log(jnp.where(logarithmic, time, 1.0)), time)


def unit_of(values: jax.Array) -> jax.Array:
    """A unit for errors in these values. It moves no minimum, so it has no derivative."""
    width, size = jnp.ptp(values), jnp.abs(values).max()
    return jax.lax.stop_gradient(jnp.where(width > 0, width, jnp.where(size > 0, size, 1.0)))


class _LeastSquares(_Squares):
    name: ClassVar[str] = "fit_least_squares"
    weighted: bool = eqx.field(static=True)

    def residuals(self, failures: Failures, law: Distribution) -> jax.Array:
        position = failures.rank / (failures.units + 1)
        # With few failures among many units every position is small, and so would the criterion be.
        unit = jnp.sqrt(position * (1 - position) * position.max()) if self.weighted else position.max()
        return (law.cdf(failures.time) - position) / unit


class _Percentiles(_Squares):
    name: ClassVar[str] = "fit_percentiles"

    def residuals(self, failures: Failures, law: Distribution) -> jax.Array:
        return (law.ppf(failures.rank / (failures.units + 1)) - failures.time) / unit_of(failures.time)


class _RankRegression(_Squares):
    name: ClassVar[str] = "fit_rank_regression"
    along_time: bool = eqx.field(static=True)

    def residuals(self, failures: Failures, law: Distribution) -> jax.Array:
        position = median_ranks(failures)
        if not self.along_time:
            height = getattr(law, "_standard", SMALLEST_EXTREME).quantile
            drawn = height(law.logcdf(failures.time), law.logsf(failures.time))
            return drawn - height(jnp.log(position), jnp.log1p(-position))
        logarithmic = jnp.greater_equal(law.support()[0], 0)
        fitted, seen = on_axis(logarithmic, jnp.stack([law.ppf(position), failures.time]))
        return (fitted - seen) / unit_of(seen)
