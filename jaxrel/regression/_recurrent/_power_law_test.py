"""Whether the ages of events follow a power law."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions.internal import open_uniform
from jaxrel.numerics.internal import is_traced, lazy_filter_jit, whole_number
from jaxrel.regression._recurrent._histories import EventHistories, require_one_set

_SETTLED = 128  # events, beyond which the law of the statistic hardly changes


class PowerLawTest(NamedTuple):
    """The result of `power_law_test`.

    Attributes:
        statistic: Cramer and von Mises's, which is large for a poor fit.
        p_value: The share of simulated statistics that are as large.
        shape: The unbiased estimate of the shape, on which the test rests.
    """

    statistic: jax.Array
    p_value: jax.Array
    shape: jax.Array


def power_law_test(histories: EventHistories, *, key: jax.Array | None = None, replicates: int = 9999) -> PowerLawTest:
    """The Cramer-von Mises test of the Crow-AMSAA model (Crow, 1974), for one or several units observed from new.

    Each event's age is divided by the age at which its unit's observation ended, and an event that ended it is left
    out. For the M such shares z in order, and b = (M - 1) / sum(-log z), the statistic is
    1 / (12 M) + sum((z_j^b - (2 j - 1) / (2 M))^2). Its law depends on M alone, and is simulated for up to 128 events.
    The units must share a shape, but each may have its own scale. A test needs 3 such events and no late entry, or
    under `jit` is NaN.

    >>> test = power_law_test(EventHistories.from_rows(time=[10.0, 40.0, 90.0, 160.0], end=200.0))
    >>> round(float(test.shape), 4), round(float(test.statistic), 4)
    (0.5332, 0.0302)
    """
    require_one_set(histories, "power_law_test")
    if not is_traced(histories) and np.any((np.asarray(histories.entry) > 0) & (np.asarray(histories.count) != 0)):
        raise ValueError("the test of a power law needs every unit observed from new, and one enters late")
    key, data = jax.random.key(0) if key is None else key, histories
    test = _test(data if is_traced(data) else data.in_standard_size(), key, whole_number("replicates", replicates))
    if not is_traced(test) and np.isnan(test.statistic):
        raise ValueError("the test of a power law needs 3 events, beside those that ended a unit's observation")
    return test


@lazy_filter_jit
def _test(data: EventHistories, key: jax.Array, replicates: int) -> PowerLawTest:
    end = data.end[data.unit]
    closing = data.events * (data.stopped_by_event[data.unit] & (data.time == end))
    closing /= jnp.maximum(jax.ops.segment_sum(closing, data.unit, len(data))[data.unit], 1)
    weights = (data.events - closing) * data.count[data.unit]
    depths, weights = jax.lax.sort_key_val(jnp.log(jnp.where(weights != 0, end / data.time, 1.0)), weights)
    statistic, shape = _statistic(depths, weights)

    # Exponential draws in rising order have independent spacings (Renyi, 1953), so these need no sort.
    left = jnp.minimum(jnp.round(weights.sum()), _SETTLED) - jnp.arange(_SETTLED, dtype=float)
    spacings = -jnp.log(open_uniform(key, (replicates, _SETTLED))) / jnp.maximum(left, 1)[None]
    simulated, _ = jax.vmap(_statistic, (0, None))(jnp.cumsum(spacings, axis=1), jnp.where(left > 0, 1.0, 0.0))
    p_value = (1.0 + jnp.sum(simulated >= statistic, dtype=float)) / (1 + replicates)
    valid = (weights.sum() > 2.5) & jnp.isfinite(statistic) & ~((data.entry != 0) & (data.count != 0)).any()
    return PowerLawTest(*(jnp.where(valid, value, jnp.nan) for value in (statistic, p_value, shape)))


def _statistic(depths: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """From -log z in rising order. A row of weight w stands for w tied events."""
    total = weights.sum()
    shape = (total - 1) / jnp.sum(weights * depths)
    misfit = -jnp.expm1(-shape * depths) - (jnp.cumsum(weights) - weights / 2) / total
    return jnp.sum(weights * (misfit**2 + (weights / total) ** 2 / 12)), shape
