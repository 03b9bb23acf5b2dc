"""How unequally life is shared among units: the Lorenz, Bonferroni and Zenga curves, and indices of the Gini type."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.ageing._empirical import Empirical
from jaxrel.data import Sample
from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import (
    area,
    breaks_of,
    check_is_law,
    confined,
    log_failure,
    log_minus_log,
    log_survival,
    relative_area,
    tails_of,
)
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    evaluate_where,
    interior,
    is_traced,
    lazy_filter_jit,
    ratio,
    with_slope,
)


def lorenz(law: Distribution | Sample, p: Numbers) -> jax.Array:
    """L(p), the integral of the quantile function from 0 to p over the mean: the share of all life in the weakest p.

    The values must not be negative. It is NaN if the mean is infinite, and for p outside [0, 1]. A complete sample
    gives the polygon through the shares of its i least values at p = i / n.

    >>> round(float(lorenz(Sample.from_times([1.0, 3.0]), 0.5)), 9)
    0.25
    """
    lower, _, mean = _group_means("lorenz", law, as_float(p))
    return as_float(p) * ratio(lower, mean)


def bonferroni(law: Distribution | Sample, p: Numbers) -> jax.Array:
    """L(p) / p: the mean life of the weakest share p over that of all units. See `lorenz`."""
    lower, _, mean = _group_means("bonferroni", law, as_float(p))
    return ratio(lower, mean)


def zenga(law: Distribution | Sample, p: Numbers) -> jax.Array:
    """1 - (mean life of the weakest share p) / (mean life of the others) = (p - L) / (p (1 - L)). See `lorenz`."""
    lower, upper, _ = _group_means("zenga", law, as_float(p))
    endless = jnp.isinf(upper)
    return 1 - jnp.where(endless, 0 * lower, ratio(lower, jnp.where(endless, 1.0, upper)))


def gini(law: Distribution | Sample) -> jax.Array:
    """E|T - T'| / (2 E T) for independent copies: the integral of F S over the mean. NaN if the mean is infinite.

    A complete sample gives the index of its empirical law. Multiply by n / (n - 1) for the form over distinct pairs.
    """
    source, valid = _positive("gini", law)
    return jnp.where(valid, source.gini() if isinstance(source, Empirical) else _gini(source), jnp.nan)


def gini_ageing_index(law: Distribution, t: Numbers) -> jax.Array:
    """1 - 2 (integral of H from 0 to t) / (t H(t)), for the cumulative hazard H. NaN unless 0 < S(t) < 1.

    It lies between -1 and 1: above 0 if the hazard rises, and below 0 if it falls. A Weibull law has
    (shape - 1) / (shape + 1) at every age (Parsa, Di Crescenzo and Jabbari, 2017).
    """
    check_is_law("gini_ageing_index", law)
    _, valid = _positive("gini_ageing_index", law)
    t = as_float(t)
    valid &= jnp.isfinite(_log_cumhazard(law, t)) & (t > 0)

    def index(law: Distribution, t: jax.Array) -> jax.Array:
        return 1 - 2 * ratio(relative_area(law, t, _log_cumhazard, -1), t)

    return jnp.where(valid, evaluate_where(valid, index, law, t), jnp.nan)


def _log_cumhazard(law: Distribution, t: jax.Array) -> jax.Array:
    return log_minus_log(*tails_of(law, t)[::-1])


def _positive(owner: str, law: Distribution | Sample) -> tuple[Distribution | Empirical, jax.Array]:
    """The law, and whether it has no negative values. That is an error where it is known."""
    source = Empirical.from_sample(owner, law) if isinstance(law, Sample) else law
    if not isinstance(source, Empirical):
        check_is_law(owner, source)
    start = source.time[0] if isinstance(source, Empirical) else source.support()[0]
    if not is_traced(start) and np.less(start, 0):
        raise ValueError(f"{owner} needs values that are not negative, but these start at {start}: truncate the law")
    return source, jnp.greater_equal(start, 0)


def _group_means(owner: str, law: Distribution | Sample, p: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The mean of the weakest share p, of the others, and of all. The first is NaN where the curves are undefined."""
    source, valid = _positive(owner, law)
    lower, upper, mean = (*source.group_means(p), source.mean()) if isinstance(source, Empirical) else _means(source, p)
    return jnp.where(valid & (p >= 0) & (p <= 1) & jnp.isfinite(mean), lower, jnp.nan), upper, mean


@lazy_filter_jit
def _means(law: Distribution, p: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    start, end = map(as_float, law.support())
    share = jnp.where((p > 0) & (p < 1), p, 0.5)
    border, edge = law.ppf(jnp.stack([share, jnp.where((p == 0) | (p == 1), p, 0.5)]))
    times = jnp.append(border, start)  # the mean comes from the same quadrature
    beyond = _area(law, times, 1)
    mean = start + beyond[-1]
    upper = border + beyond[:-1].reshape(p.shape) / (1 - share)
    # Each form of the lower mean is a difference. The one with the smaller terms loses fewer digits.
    from_below = border - _area(law, border, -1, jnp.log(share))
    lower = jnp.where(share * border < mean, from_below, (mean - (1 - share) * upper) / share)
    # At p = 0 and 1 a group is one point, whose mean moves half as fast as its quantile, and the other group is all.
    everyone = with_slope(mean, jnp.where(p == 0, p, jnp.where(p == 1, 1 - p, 0.0)), mean - edge)
    lower = jnp.where(p == 0, (start + edge) / 2, jnp.where(p == 1, everyone, lower))
    return lower, jnp.where(p == 0, everyone, jnp.where(p == 1, (end + edge) / 2, upper)), mean


def _area(law: Distribution, t: jax.Array, side: int, log_unit: ArrayLike = 0.0) -> jax.Array:
    """The area under S after t (side 1) or under F before t (side -1), over exp(log_unit)."""
    curve = log_survival if side > 0 else log_failure
    relative = relative_area(law, t, curve, side)
    # So close to the end that the area is not resolved, it is also too small to count beside t.
    end = as_float(law.support()[side > 0])
    sliver = jnp.isnan(relative) & (jnp.abs(end - t) < 1e4 * jnp.finfo(t.dtype).eps * jnp.abs(t))
    with interior():
        return jnp.where(sliver, 0.0, relative) * jnp.exp(curve(law, t) - log_unit)


@lazy_filter_jit
def _gini(law: Distribution) -> jax.Array:
    start, end = map(as_float, law.support())
    quartiles = jax.lax.stop_gradient(law).ppf(jnp.array([0.5, 0.75]))
    inner = confined(jnp.stack([quartiles[0], *breaks_of(law)]), start, end)
    cuts = jnp.concatenate([start[None], jnp.sort(inner), end[None]])
    scale = jnp.where((quartiles[1] > 0) & jnp.isfinite(quartiles[1]), quartiles[1], 1.0)

    def under(power: jax.Array) -> jax.Array:
        return area(lambda t: law.logsf(t) + jnp.where(power, law.logcdf(t), 0.0), cuts, scale)

    spread, rest = jax.vmap(under)(jnp.array([True, False]))
    return jnp.where(jnp.isinf(rest), jnp.nan, ratio(spread, start + rest))
