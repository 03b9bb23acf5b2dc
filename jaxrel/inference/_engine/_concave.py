"""Location-scale laws with exact and right-censored rows, whose likelihood has one peak if it has any."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.data import Sample
from jaxrel.distributions.internal import SMALLEST_EXTREME, LocationScale
from jaxrel.inference._engine._expansion import can_expand
from jaxrel.numerics.internal import quick_log

_MOST_PASSES = 8
_LAST_CHANGE = 4e-3  # a relative change of the shape that leaves an error of about its fourth power


def is_concave(law: Any, sample: Sample) -> bool:
    """Whether the log-likelihood is concave in (location / spread, 1 / spread): each standard law is log-concave."""
    if not isinstance(law, LocationScale):
        return False
    return sample.features <= {"exact", "right", "count"} and can_expand(law, sample)


def has_profile(law: Any, sample: Sample) -> bool:
    """Whether `profile_start` applies."""
    return is_concave(law, sample) and law._standard is SMALLEST_EXTREME and law._known_spread is None


class _Pass(NamedTuple):
    shape: jax.Array
    log_exposure: jax.Array
    passes: jax.Array
    done: jax.Array


def profile_start(rough: LocationScale, sample: Sample) -> LocationScale:
    """A Weibull or smallest extreme value law so near the estimate that the search need only confirm it.

    With K(k) = log sum(count exp(k x)), the best shape solves 1 / k + (the mean x of the failures) = K'(k), and then
    location = (K(k) - log failures) / k. A pass over the rows gives K to fourth order, so two passes mostly suffice.
    """
    time, count = sample.lower, sample.count
    used = (count > 0) & (time > rough.support()[0])
    x = quick_log(jnp.where(time <= 0, 1.0, time)) if rough._logarithmic else time
    latest = jnp.where(used, x, -jnp.inf).max()
    x, count = jnp.where(used, x - latest, 0.0), jnp.where(used, count, 0.0)
    failed = jnp.where(sample.upper < jnp.inf, count, 0.0)
    failures = failed.sum()
    centre = jnp.sum(failed * x) / failures

    def improve(state: _Pass) -> _Pass:
        z = state.shape * x
        terms = count * jnp.exp(z)
        total, *sums = (jnp.sum(terms * z**power) for power in range(5))
        mean, second, third, fourth = (part / total for part in sums)
        variance = second - mean**2
        skew = third - mean * (3 * variance + mean**2)
        kurtosis = fourth - mean * (4 * skew + mean * (6 * variance + mean**2)) - 3 * variance**2

        gap = state.shape * centre - mean
        change = first = jnp.clip((1 + gap) / (1 + variance), -0.7, 1.0)  # as a share of the shape
        for _ in range(2):
            rise = change * (variance + change * (skew / 2 + change * kurtosis / 6))
            slope = variance + change * (skew + change * kurtosis / 2)
            change += (1 + (1 + change) * (gap - rise)) / (rise - gap + (1 + change) * slope)
        change = jnp.where(jnp.abs(change - first) < jnp.abs(first) / 2, change, first)  # the series holds only nearby

        settled = jnp.abs(change) < _LAST_CHANGE
        gave_up = ~settled & ((state.passes + 1 == _MOST_PASSES) | jnp.isnan(change))
        change = jnp.where(gave_up, 0.0, change)
        growth = change * (mean + change * (variance / 2 + change * (skew / 6 + change * kurtosis / 24)))
        return _Pass(
            state.shape * (1 + change), jnp.log(total / failures) + growth, state.passes + 1, settled | gave_up
        )

    shape = jnp.asarray(1 / rough._location_spread()[1])
    end = jax.lax.while_loop(lambda state: ~state.done, improve, _Pass(shape, shape, jnp.zeros((), int), failures <= 0))
    location = jnp.where(failures > 0, latest + end.log_exposure / end.shape, 0.0)
    return rough._from_location_spread(location, 1 / end.shape)
