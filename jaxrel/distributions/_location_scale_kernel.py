"""The fast kernel of the location-scale laws: their log-likelihood to second order, and a start beside its peak."""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.distributions._standard import Function
from jaxrel.numerics.internal import quick_log

if TYPE_CHECKING:
    from jaxrel.data import Sample
    from jaxrel.distributions._location_scale import LocationScale

_MOST_PASSES = 8
_LAST_CHANGE = 4e-3  # a relative change of the shape that leaves an error of about its fourth power


def expanded_likelihood(law: "LocationScale", sample: "Sample") -> jax.Array:
    """A function of the law whose value, gradient and Hessian are those of the log-likelihood, and nothing beyond.

    A change of parameters sends every z = (x - location) / spread to z + a z + b. So each row is differentiated in z
    alone, and the parameters meet only the sums. That takes a third of the work of differentiating the rows in them.
    """
    standard, (location, spread) = law._standard, law._location_spread()
    old_location, old_spread = jax.lax.stop_gradient((location, spread))
    count = sample.count if "count" in sample.features else 1.0
    kinds = {kind: rows & (count != 0) for kind, rows in sample.rows_by_kind().items()}
    birth = law.support()[0]

    def coordinate(t: jax.Array) -> jax.Array:
        return quick_log(jnp.where(t <= 0, 1.0, t)) if law._logarithmic else t

    def sums(x: jax.Array, terms: list[tuple[jax.Array, Function]]) -> list[jax.Array]:
        z = (jnp.where(jnp.isinf(x), 0.0, x) - old_location) * (1 / old_spread)
        one = jnp.ones_like(z)

        def rows(z: jax.Array) -> jax.Array:
            value = jnp.zeros_like(z)
            for mask, fn in terms:
                value = jnp.where(mask, fn(z), value)
            return value * count

        (value, slope), (_, curve) = jax.jvp(lambda z: jax.jvp(rows, (z,), (one,)), (z,), (one,))
        z = jnp.where(jnp.isnan(z), 0.0, z)  # padding may hold NaN; a bad row shows in `value`
        return [part.sum(axis=-1) for part in (value, slope, slope * z, curve, curve * z, curve * z * z)]

    time = jnp.where(kinds["left"], sample.upper, sample.lower) if "left" in sample.features else sample.lower
    x, early = coordinate(time), time <= birth
    formulas = {"exact": standard.logpdf, "right": standard.logsf, "left": standard.logcdf}
    total = sums(x, [(kinds[kind] & ~early, fn) for kind, fn in formulas.items() if kind in sample.features])
    if "entry" in sample.features:
        truncated = sums(coordinate(sample.entry), [((sample.entry > birth) & (count != 0), standard.logsf)])
        total = [whole - part for whole, part in zip(total, truncated, strict=True)]
    value, by_b, by_a, by_bb, by_ab, by_aa = total

    a, b = old_spread / spread - 1, (old_location - location) / spread
    value += a * by_a + b * by_b + (a * a * by_aa + 2 * a * b * by_ab + b * b * by_bb) / 2
    exact = jnp.where(kinds["exact"] & ~early, count, 0.0)
    value -= exact.sum(axis=-1) * jnp.log(spread)
    if law._logarithmic:
        # Failures at time 0 have a density of their own, and earlier ones have none.
        at_zero = jnp.where(kinds["exact"] & (time == 0), count, 0.0).sum(axis=-1)
        impossible = (early & (kinds["left"] | (kinds["exact"] & (time < 0)))).any(axis=-1)
        value -= jnp.where(exact != 0, exact * x, 0.0).sum(axis=-1)
        value += jnp.where(impossible, -jnp.inf, jnp.where(at_zero > 0, at_zero * law._density_at_zero(), 0.0))
    return value


class _Pass(NamedTuple):
    shape: jax.Array
    log_exposure: jax.Array
    passes: jax.Array
    done: jax.Array


def profile_start(rough: "LocationScale", sample: "Sample") -> "LocationScale":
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
