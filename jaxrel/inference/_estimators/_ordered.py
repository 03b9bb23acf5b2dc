"""Estimators from the ordered failures: spacings, least squares, percentiles and rank regression."""

import abc
import dataclasses
from typing import ClassVar, Literal, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import with_counts_held
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import SMALLEST_EXTREME
from jaxrel.inference._estimators._engine import Criterion, EstimatorOptions, EstimatorResult, L, Objective, estimate_by
from jaxrel.inference._likelihood import log_likelihood
from jaxrel.numerics.internal import lazy_filter_jit, merged_in_order


class Failures(eqx.Module):
    """One entry for each row of a sample. An entry of count 0 repeats the earliest failure, so it is harmless."""

    time: jax.Array
    count: jax.Array
    previous: jax.Array  # the failure time before, or -inf
    rank: jax.Array  # Johnson's, adjusted for suspensions; the mean of their ranks for tied failures
    units: jax.Array


def ordered_failures(sample: Sample) -> Failures:
    """Tied failures are merged, so that a count equals repeated rows. A tied suspension comes after the failures."""
    time = jnp.where(sample.count > 0, sample.lower, jnp.inf)
    order = jnp.argsort(time)
    time, units, exact = merged_in_order(time[order]), sample.count[order], (sample.lower == sample.upper)[order]
    first, beyond = jnp.searchsorted(time, time, side="left"), jnp.searchsorted(time, time, side="right")
    failed, gone = (jnp.pad(jnp.cumsum(counts), (1, 0)) for counts in (jnp.where(exact, units, 0.0), units))
    index = jnp.arange(len(time))
    count = jnp.where(first == index, failed[beyond] - failed[first], 0.0)

    # Each failure takes an equal share of the ranks that are left, among the units at risk and one more.
    share = 1 / (gone[-1] - gone[first] + 1)
    left = (gone[-1] + 1) * jnp.pad(jnp.cumprod(1 - count * share)[:-1], (1, 0), constant_values=1.0)
    rank = gone[-1] + 1 - left + left * share * (count + 1) / 2

    before = jnp.pad(jax.lax.cummax(jnp.where(count > 0, index, -1))[:-1], (1, 0), constant_values=-1)
    previous = jnp.where(before < 0, -jnp.inf, time[before])
    source = jnp.where(count > 0, index, jnp.argmax(count > 0))
    return Failures(time[source], count, previous[source], rank[source], gone[-1])


def fit_spacings(model: type[L] | L, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult[L]:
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


def fit_least_squares(
    model: type[L] | L, sample: Sample, *, weighted: bool = False, **options: Unpack[EstimatorOptions]
) -> EstimatorResult[L]:
    """Minimise sum w_i (F(t_i) - p_i)^2 over the failures, where p_i = i / (n + 1) for the failure of rank i.

    The weights are 1, or if `weighted` 1 / (p_i (1 - p_i)), in proportion to 1 / Var F(t_i) in a complete sample.
    Suspensions adjust the ranks by Johnson's rule, and tied failures share the mean of their ranks. Other censoring and
    truncation are refused. The other arguments are those of `fit_spacings`.
    """
    return estimate_by(_LeastSquares(bool(weighted)), model, sample, options)


def fit_percentiles(model: type[L] | L, sample: Sample, **options: Unpack[EstimatorOptions]) -> EstimatorResult[L]:
    """Minimise sum (t_i - ppf(i / (n + 1)))^2 over the failures, with the ranks i of `fit_least_squares`."""
    return estimate_by(_Percentiles(), model, sample, options)


def fit_rank_regression(
    model: type[L] | L,
    sample: Sample,
    *,
    regress: Literal["x_on_y", "y_on_x"] = "x_on_y",
    **options: Unpack[EstimatorOptions],
) -> EstimatorResult[L]:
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


def plot_correlation(result: EstimatorResult) -> float:
    """The correlation, on the plot's axis, of the failure times with the fitted quantiles at their median ranks."""
    fitted, seen, count = map(np.asarray, _on_paper(result))
    with np.errstate(invalid="ignore"):
        (first, both), (_, second) = np.cov(fitted, seen, aweights=count, ddof=0)
        return float(both / np.sqrt(first * second))


@lazy_filter_jit
def _on_paper(result: EstimatorResult) -> tuple[jax.Array, jax.Array, jax.Array]:
    failures, law = ordered_failures(result._sample), result.model
    times = jnp.stack([law.ppf(median_ranks(failures)), failures.time])
    fitted, seen = on_axis(jnp.greater_equal(law.support()[0], 0), times)
    return fitted, seen, failures.count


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
