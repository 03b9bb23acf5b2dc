"""The life that remains at an age, the time since failure, and the rates that go with them."""

import equinox as eqx
import jax
import jax.numpy as jnp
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
from jaxrel.numerics.internal import as_float, evaluate_where, is_traced


def mean_residual_life(law: Distribution | Sample, t: ArrayLike) -> jax.Array:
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


def mean_inactivity_time(law: Distribution | Sample, t: ArrayLike) -> jax.Array:
    """E(t - T | T <= t), the integral of F up to t over F(t): how long ago a unit that is found failed did fail.

    It is 0 at the start of the support, and NaN before it. A complete sample gives the mean over its units that have
    failed by t.
    """
    if isinstance(law, Sample):
        return Empirical.from_sample("mean_inactivity_time", law).mean_before(as_float(t))
    check_is_law("mean_inactivity_time", law)
    return relative_area(law, as_float(t), log_failure, -1)


def quantile_residual_life(law: Distribution | Sample, t: ArrayLike, p: ArrayLike) -> jax.Array:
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


@eqx.filter_jit
def _residual_quantiles(law: Distribution, t: jax.Array, p: jax.Array) -> jax.Array:
    def quantiles(law: Distribution, t: jax.Array, p: jax.Array) -> jax.Array:
        return jnp.vectorize(lambda t, p: ResidualLife(law, t).ppf(p))(t, p)

    alive = (tails_of(law, t)[1] > -jnp.inf) & jnp.isfinite(t)
    return jnp.where(alive, evaluate_where(alive, quantiles, law, t, p), jnp.nan)


def reversed_hazard(law: Distribution, t: ArrayLike) -> jax.Array:
    """f(t) / F(t), the slope of log F. At a point mass it is P(T = t) / F(t). NaN before the support."""
    check_is_law("reversed_hazard", law)
    t = as_float(t)
    rate = log_rate(law, t, reverse=True)
    if atoms_of(law):
        rate = jnp.where(on_atom(law, t), log_density_of(law, t) - law.logcdf(t), rate)
    return jnp.exp(rate)


def log_odds_rate(law: Distribution, t: ArrayLike) -> jax.Array:
    """f(t) / (F(t) S(t)), the slope of log(F / S): the hazard plus the reversed hazard.

    It is inf at a point mass, where the odds jump, and NaN outside the support.
    """
    check_is_law("log_odds_rate", law)
    t = as_float(t)
    rate = jnp.exp(log_total([log_rate(law, t), log_rate(law, t, reverse=True)]))
    return jnp.where(on_atom(law, t), jnp.inf, rate)
