"""The life that remains at an age to one unit or to a pair, the time since failure, and the rates that go with them."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.ageing._empirical import Empirical
from jaxrel.data import Sample
from jaxrel.distributions import Distribution, ResidualLife
from jaxrel.distributions.internal import (
    atoms_of,
    check_is_law,
    log_density_of,
    log_failure,
    log_rate,
    log_survival,
    log_total,
    on_atom,
    relative_area,
    tails_of,
    warn_if_nan,
)
from jaxrel.numerics import constant
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    as_numpy_float,
    broadcasts,
    epsilon,
    evaluate_where,
    is_traced,
    lazy_filter_jit,
)

JointLogSurvival = Callable[[jax.Array, jax.Array], jax.Array]


def mean_residual_life(law: Distribution | Sample, t: Numbers) -> jax.Array:
    """E(T - t | T > t), the integral of S from t on over S(t). It holds where S(t) itself underflows.

    It is inf if the mean is or a share is cured, 0 at the end of a bounded support, and NaN past it or where the
    integral is not resolved. A complete sample gives the mean over its units that outlive t.
    """
    if isinstance(law, Sample):
        return Empirical.from_sample("mean_residual_life", law).mean_beyond(as_float(t))
    check_is_law("mean_residual_life", law)
    mean = relative_area(law, t := as_float(t), log_survival, 1)
    if not is_traced(mean):
        warn_if_nan(law, f"the mean residual life of {type(law).__name__}", mean, t < law.support()[1])
    return mean


def mean_inactivity_time(law: Distribution | Sample, t: Numbers) -> jax.Array:
    """E(t - T | T <= t), the integral of F up to t over F(t): how long ago a unit that is found failed did fail.

    It is 0 at the start of the support, and NaN before it. A complete sample gives the mean over its units that have
    failed by t.
    """
    if isinstance(law, Sample):
        return Empirical.from_sample("mean_inactivity_time", law).mean_before(as_float(t))
    check_is_law("mean_inactivity_time", law)
    return relative_area(law, as_float(t), log_failure, -1)


def quantile_residual_life(law: Distribution | Sample, t: Numbers, p: Numbers) -> jax.Array:
    """The least x with P(T <= t + x | T > t) >= p, for a law or a complete sample. NaN where no unit outlives t.

    >>> from jaxrel import Weibull
    >>> round(float(quantile_residual_life(Weibull(2.0, 1.0), 1.0, 0.5)), 6)
    0.30121
    """
    t, p = jnp.broadcast_arrays(as_float(t), as_float(p))
    if isinstance(law, Sample):
        return Empirical.from_sample("quantile_residual_life", law).quantile_beyond(t, p)
    check_is_law("quantile_residual_life", law)
    return _residual_quantiles(law, t, p)


@lazy_filter_jit
def _residual_quantiles(law: Distribution, t: jax.Array, p: jax.Array) -> jax.Array:
    def quantiles(law: Distribution, t: jax.Array, p: jax.Array) -> jax.Array:
        return jnp.vectorize(lambda t, p: ResidualLife(law, t).ppf(p))(t, p)

    alive = (tails_of(law, t)[1] > -jnp.inf) & jnp.isfinite(t)
    return jnp.where(alive, evaluate_where(alive, quantiles, law, t, p), jnp.nan)


def reversed_hazard(law: Distribution, t: Numbers) -> jax.Array:
    """f(t) / F(t), the slope of log F. At a point mass it is P(T = t) / F(t). NaN before the support."""
    check_is_law("reversed_hazard", law)
    t = as_float(t)
    rate = log_rate(law, t, reverse=True)
    if atoms_of(law):
        rate = jnp.where(on_atom(law, t), log_density_of(law, t) - law.logcdf(t), rate)
    return jnp.exp(rate)


def log_odds_rate(law: Distribution, t: Numbers) -> jax.Array:
    """f(t) / (F(t) S(t)), the slope of log(F / S): the hazard plus the reversed hazard.

    It is inf at a point mass, where the odds jump, and NaN outside the support.
    """
    check_is_law("log_odds_rate", law)
    t = as_float(t)
    rate = jnp.exp(log_total([log_rate(law, t), log_rate(law, t, reverse=True)]))
    return jnp.where(on_atom(law, t), jnp.inf, rate)


def bivariate_mean_residual_life(pairs: Numbers | JointLogSurvival, ages: Numbers) -> jax.Array:
    """E(X_i - x_i | X_1 > x_1, X_2 > x_2) for i = 1, 2, and NaN where no pair outlives both ages.

    Args:
        pairs: Complete lifetimes of shape (n, 2), or an elementwise function (x1, x2) -> log P(X_1 > x1, X_2 > x2).
        ages: (x_1, x_2), or an array of such on its last axis. The result has its shape.

    >>> bivariate_mean_residual_life([[1, 9], [4, 6], [8, 3]], [2, 1]).tolist()
    [4.0, 3.5]
    """

    def of_data(left: jax.Array, alive: jax.Array) -> jax.Array:
        return jnp.where(alive[:, None], left, 0.0).sum(axis=0) / alive.sum()

    return _at_ages(pairs, ages, _Remaining.mean, of_data)


def bivariate_quantile_residual_life(pairs: Numbers | JointLogSurvival, ages: Numbers, p: ArrayLike = 0.5) -> jax.Array:
    """The p-quantile of X_i - x_i given X_1 > x_1 and X_2 > x_2. The rest is as for `bivariate_mean_residual_life`.

    Of r pairs that outlive both ages it is the ceil(p r)-th smallest, with no interpolation (Shafaei Noughabi, 2017).

    >>> bivariate_quantile_residual_life([[1, 9], [4, 6], [8, 3]], [2, 1], 0.5).tolist()
    [2.0, 2.0]
    """
    if np.ndim(p) or not (is_traced(p) or 0 < float(np.asarray(p)) <= 1):
        raise ValueError(f"p must be one number in (0, 1], not {p}")

    def of_data(left: jax.Array, alive: jax.Array) -> jax.Array:
        rank = jnp.ceil(p * alive.sum() * (1 - 4 * epsilon())).astype(int)  # 0.07 * 100 is above 7 in floats
        found = jnp.sort(jnp.where(alive[:, None], left, jnp.inf), axis=0)[rank - 1]
        return jnp.where((rank >= 1) & (rank <= alive.sum()), found, jnp.nan)

    return _at_ages(pairs, ages, lambda law: law.ppf(p), of_data)


class _Remaining(Distribution):
    """The further life of the member that `direction` marks."""

    joint: JointLogSurvival
    ages: jax.Array = constant()
    direction: jax.Array = constant()

    def logsf(self, t: Numbers) -> jax.Array:
        later = (
            jnp.where(marked == 1, age + as_float(t), age)
            for age, marked in zip(self.ages, self.direction, strict=True)
        )
        return self.joint(*later) - self.joint(*self.ages)


@broadcasts
def _at_ages(
    pairs: Numbers | JointLogSurvival,
    ages: Numbers,
    of_law: Callable[..., jax.Array],
    of_data: Callable[..., jax.Array],
) -> jax.Array:
    ages = as_float(ages)
    if ages.shape[-1:] != (2,):
        raise ValueError(f"ages must be a pair, or have pairs on its last axis, not the shape {ages.shape}")
    if not callable(pairs):
        pairs = as_float(pairs if is_traced(pairs) else as_numpy_float(pairs))
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise ValueError(f"pairs needs a row of two lifetimes for each pair, not the shape {pairs.shape}")
        if not is_traced(pairs) and not (finite := np.isfinite(pairs).all(axis=1)).all():
            raise ValueError(f"row {np.argmin(finite)}: a lifetime is not a finite number")

    def one(ages: jax.Array) -> jax.Array:
        if callable(pairs):
            found = jax.vmap(lambda direction: of_law(_Remaining(pairs, ages, direction)))(jnp.eye(2))
            return jnp.where(jnp.isfinite(pairs(*ages)), found, jnp.nan)
        return jnp.where(jnp.isfinite(pairs).all(), of_data(pairs - ages, (pairs > ages).all(axis=1)), jnp.nan)

    return jax.jit(jnp.vectorize(one, signature="(2)->(2)"))(ages)
