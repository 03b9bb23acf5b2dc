"""The fast kernel of the location-scale laws: their log-likelihood to second order, and a start beside its peak."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._standard import SMALLEST_EXTREME, Function
from jaxrel.distributions._starts import lifetimes, on_line, two_points
from jaxrel.numerics.internal import greatest, matvec, normal_hazard, quick_log, side_by_side

if TYPE_CHECKING:
    from jaxrel.data import Sample
    from jaxrel.distributions._location_scale import LocationScale

_MOST_PASSES = 8
_MOST_NORMAL_STEPS = 12
_LAST_CHANGE = 4e-3  # a relative change of the shape that leaves an error of about its fourth power


def expanded_likelihood(
    law: "LocationScale", sample: "Sample", effects: Sequence[tuple[jax.Array, jax.Array]] = ()
) -> jax.Array:
    """A function of the law whose value, gradient and Hessian are those of the log-likelihood, and nothing beyond.

    A change of parameters sends every z = (x - location) / spread to z + a z + b. So each row is differentiated in z
    alone, and the parameters meet only the sums. That takes a third of the work of differentiating the rows in them.
    Each of the `effects` is a coefficient and a column, whose product is added to the location of each row.
    """
    standard, (location, spread) = law._standard, law._location_spread()
    old_location, old_spread, old_effects = jax.lax.stop_gradient((location, spread, effects))
    count = sample.count if "count" in sample.features else 1.0
    kinds = {kind: rows & (count != 0) for kind, rows in sample.rows_by_kind().items()}
    birth, shift = law.support()[0], sum(slope * column for slope, column in old_effects)
    moves = [old_spread / spread - 1, (old_location - location) / spread]
    moves += [(old - new) / spread for (old, _), (new, _) in zip(old_effects, effects, strict=True)]
    pairs = list(itertools.combinations_with_replacement(range(len(moves)), 2))

    def coordinate(t: jax.Array) -> jax.Array:
        return quick_log(jnp.where(t <= 0, 1.0, t)) if law._logarithmic else t

    def sums(x: jax.Array, terms: list[tuple[jax.Array, Function]]) -> list[jax.Array]:
        z = jnp.where(jnp.isinf(x), 0.0, x) - old_location
        z = (z - shift if effects else z) * (1 / old_spread)
        one = jnp.ones_like(z)

        def rows(z: jax.Array) -> jax.Array:
            value = jnp.zeros_like(z)
            for mask, fn in terms:
                value = jnp.where(mask, fn(z), value)
            return value * count

        (value, slope), (_, curve) = jax.jvp(lambda z: jax.jvp(rows, (z,), (one,)), (z,), (one,))
        z = jnp.where(jnp.isnan(z), 0.0, z)  # padding may hold NaN; a bad row shows in `value`
        value, slope, curve, z = side_by_side([value, slope, curve, z])
        by = [z, one, *(column for _, column in old_effects)]
        parts = [value, *(slope * factor for factor in by), *(curve * by[i] * by[j] for i, j in pairs)]
        return [part.sum(axis=-1) for part in parts]

    time = jnp.where(kinds["left"], sample.upper, sample.lower) if "left" in sample.features else sample.lower
    x, early = coordinate(time), time <= birth
    formulas = {"exact": standard.logpdf, "right": standard.logsf, "left": standard.logcdf}
    if standard is SMALLEST_EXTREME and sample.features <= {"exact", "right", "count"} and not effects:
        x, exact, total = _extreme_sums(sample, law._logarithmic, old_location, old_spread)
    else:
        exact = jnp.where(kinds["exact"] & ~early, count, 0.0)
        total = sums(x, [(kinds[kind] & ~early, fn) for kind, fn in formulas.items() if kind in sample.features])
    if "entry" in sample.features:
        observed = (sample.entry > birth) & (count != 0)
        truncated = sums(coordinate(sample.entry), [(observed, standard.logsf)])
        total = [whole - part for whole, part in zip(total, truncated, strict=True)]
    value, slopes, curves = total[0], total[1 : 1 + len(moves)], dict(zip(pairs, total[1 + len(moves) :], strict=True))
    if effects:
        matrix = jnp.array([[curves[min(i, j), max(i, j)] for j in range(len(moves))] for i in range(len(moves))])
        value += _quadratic(jnp.stack(slopes), matrix, jnp.stack(moves))
    else:
        (a, b), (by_a, by_b) = moves, slopes
        value += a * by_a + b * by_b + (a * a * curves[0, 0] + 2 * a * b * curves[0, 1] + b * b * curves[1, 1]) / 2

    value -= exact.sum(axis=-1) * jnp.log(spread)
    if law._logarithmic:
        # Failures at time 0 have a density of their own, and earlier ones have none.
        at_zero = jnp.where(kinds["exact"] & (time == 0), count, 0.0)
        impossible = kinds["exact"] & (time < 0)
        impossible |= (early & kinds["left"]) if "left" in sample.features else False
        value -= jnp.where(impossible, jnp.inf, jnp.where(exact != 0, exact * x, 0.0)).sum(axis=-1)
        weight = at_zero.sum(axis=-1)
        value += jnp.where(weight > 0, weight * law._density_at_zero(), 0.0)
        for slope, column in effects:
            value -= slope * jnp.sum(at_zero * column)
    return value


def _extreme_sums(
    sample: "Sample", logarithmic: bool, location: jax.Array, spread: ArrayLike
) -> tuple[jax.Array, jax.Array, list[jax.Array]]:
    """x, the weights of failures, and the sums, for the smallest extreme value law with exact and running units.

    Apart from the z of a failure, every derivative in z is -exp(z). The rows are those that the starts have worked out.
    """
    x, weight, exact = on_line(lifetimes(sample), logarithmic)
    z = jnp.where(weight > 0, (x - location) * (1 / spread), 0.0)
    level, first, second = (-jnp.sum(weight * jnp.exp(z) * z**power, axis=-1) for power in range(3))
    invalid = (jnp.isnan(sample.lower) & (sample.count != 0)) | ~(sample.count >= 0)
    failed = jnp.where(invalid, jnp.nan, exact * z).sum(axis=-1)
    return x, exact, [failed + level, failed + first, exact.sum(axis=-1) + level, second, first, level]


@jax.custom_jvp
def _quadratic(slopes: jax.Array, curves: jax.Array, moves: jax.Array) -> jax.Array:
    """slopes . moves + moves . curves . moves / 2, for `moves` that are 0 and alone have derivatives.

    With this rule, second derivatives take the cube of their number in work, and a value alone takes none.
    """
    return jnp.zeros((), moves.dtype)


@_quadratic.defjvp
def _quadratic_jvp(primals: Sequence[jax.Array], tangents: Sequence[jax.Array]) -> tuple[jax.Array, jax.Array]:
    slopes, curves, moves = primals
    return _quadratic(*primals), jnp.sum(tangents[2] * (slopes + matvec(curves, moves)))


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
    x, count, failed = on_line(lifetimes(sample), rough._logarithmic)
    latest = greatest(x, count > 0)
    x = jnp.minimum(x - latest, 0.0)
    failures = failed.sum()
    centre = jnp.sum(failed * x) / failures

    def improve(state: _Pass) -> _Pass:
        z = state.shape * x
        terms = count * jnp.exp(z)
        total, *sums = (jnp.sum(terms * z**power) for power in range(5))
        mean, second, third, fourth = (part * (1 / total) for part in sums)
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


def condensed_normal_start(rough: "LocationScale", sample: "Sample") -> "LocationScale":
    """The estimate of a normal or lognormal law, with two points in place of the units that are still running.

    Failures count only by their mean and variance, so no step passes over the rows. Newton's method works in
    (location / spread, 1 / spread), where the log-likelihood is concave. After one end of the test it is exact.
    """
    location, spread = rough._location_spread()
    x, count, failed = on_line(lifetimes(sample), rough._logarithmic)
    x = (x - location) * (1 / spread)
    failures, first, second = (jnp.sum(failed * x**power) for power in range(3))
    points, weights = two_points(x, count - failed)

    def improve(state: tuple[jax.Array, ...]) -> tuple[jax.Array, ...]:
        steps, a, b, _ = state  # z = a x - b
        z = a * points - b
        pull = normal_hazard(z)
        pull, bend = weights * pull, weights * pull * (pull - z)
        by_a, by_b = (
            failures / a - a * second + b * first - jnp.sum(pull * points),
            a * first - b * failures + pull.sum(),
        )
        aa = failures / a**2 + second + jnp.sum(bend * points**2)
        ab, bb = first + jnp.sum(bend * points), failures + bend.sum()
        step_a, step_b = (bb * by_a + ab * by_b) / (aa * bb - ab**2), (ab * by_a + aa * by_b) / (aa * bb - ab**2)
        return steps + 1, jnp.maximum(a + step_a, a / 4), b + step_b, step_a * by_a + step_b * by_b

    one = jnp.ones_like(failures)
    start: tuple[jax.Array, ...] = (jnp.zeros((), int), one, 0 * one, one)
    _, a, b, gain = jax.lax.while_loop(lambda at: (at[0] < _MOST_NORMAL_STEPS) & (at[3] > 1e-8), improve, start)
    a, b = jnp.where(gain < 1, a, 1.0), jnp.where(gain < 1, b, 0.0)
    return rough._from_location_spread(location + b / a * spread, (1 / a) * spread)
