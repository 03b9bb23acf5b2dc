"""Information measures of densities: Shannon entropy, Kerridge inaccuracy and Kullback-Leibler divergence."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import (
    atoms_of,
    breaks_of,
    check_is_law,
    confined,
    from_log_odds,
    log_between,
    log_density_of,
    log_with,
    mass_passed,
    parts_of,
    quantile_between,
)
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    epsilon,
    evaluate_where,
    integrate_line,
    lazy_filter_jit,
    with_slope,
)

Laws = tuple[Distribution, ...]
# Each measure is the mean, under the first law, of the log densities of all the laws summed with these signs.
Signs = tuple[int, ...]


def entropy(law: Distribution, *, after: Numbers = -math.inf, before: Numbers = math.inf) -> jax.Array:
    """The Shannon entropy in nats, -E log f(T), where f is the density of T given `after` < T <= `before`.

    `after` alone gives the residual entropy, `before` alone the past entropy, and both the interval entropy. For the
    entropy between two quantiles pass `law.ppf(p)`. The ends are elementwise, and a range with no probability gives
    NaN. A change of the unit of time adds a constant. A law with point masses or a cured share is refused.

    The result is also NaN if the range has a log probability below -6e8. An infinite density keeps about 7 digits or
    gives NaN, as a Weibull law does that is shifted and has a shape below 0.3.
    """
    return _measure("entropy", (law,), (-1,), after, before)


def inaccuracy(
    first: Distribution, second: Distribution, *, after: Numbers = -math.inf, before: Numbers = math.inf
) -> jax.Array:
    """Kerridge's inaccuracy, or cross entropy, -E log g(T): T follows `first`, and g is the density of `second`.

    Both laws are conditioned on `after` < T <= `before`, as in `entropy`. The result is inf if `first` has probability
    where `second` has none.
    """
    return _measure("inaccuracy", (first, second), (0, -1), after, before)


def kullback_leibler(
    first: Distribution, second: Distribution, *, after: Numbers = -math.inf, before: Numbers = math.inf
) -> jax.Array:
    """The divergence E log(f(T) / g(T)): T follows `first`, with density f, and g is the density of `second`.

    It is `inaccuracy` less `entropy`, with the same options. Near 0 its error is absolute, not relative. It is NaN
    where the formula of `second` overflows early, as that of a Gompertz law does against a Lomax law.
    """
    return never_negative(_measure("kullback_leibler", (first, second), (1, -1), after, before))


def never_negative(value: jax.Array, noise: ArrayLike = 0.0) -> jax.Array:
    """0 in place of a rounding error, with the derivatives kept."""
    return value - jax.lax.stop_gradient(jnp.where(value < noise, value, 0.0))


def can_condition_on(log_probability: jax.Array) -> jax.Array:
    """Whether an event is possible, and its log probability small enough to be subtracted with digits to spare."""
    return -log_probability < 10 / math.sqrt(epsilon())


def density_breaks(law: Distribution) -> list[jax.Array]:
    """Times inside the support at which the density may jump or be infinite."""
    parts = parts_of(law) if len(parts_of(law)) > 1 else ()
    return breaks_of(law) + [as_float(end) for part in parts for end in part.support() if not _is_plain(end)]


def elementwise(fn: Callable[..., jax.Array], *points: jax.Array) -> jax.Array:
    arrays = jnp.broadcast_arrays(*points)
    if not arrays[0].ndim:  # batching the quadrature's loop takes longer to trace
        return fn(*arrays)
    return jax.vmap(fn)(*(array.ravel() for array in arrays)).reshape(arrays[0].shape)


def _is_plain(end: ArrayLike) -> bool:
    """Whether an end of a support is known, even while tracing, to be 0 or infinite."""
    return isinstance(end, float) and (end == 0 or math.isinf(end))


def _measure(name: str, laws: Laws, signs: Signs, after: Numbers, before: Numbers) -> jax.Array:
    for law in laws:
        check_is_law(name, law)
        if atoms_of(law):
            raise ValueError(
                f"{name} needs a density, but this {type(law).__name__} has a point mass or a cured share. "
                "The cumulative residual measures and residual_distance take any law"
            )
    return _over_ranges(laws, signs, as_float(after), as_float(before))


@lazy_filter_jit
def _over_ranges(laws: Laws, signs: Signs, after: jax.Array, before: jax.Array) -> jax.Array:
    return elementwise(lambda *ends: _over_range(laws, signs, *ends), after, before)


def _over_range(laws: Laws, signs: Signs, after: jax.Array, before: jax.Array) -> jax.Array:
    law = laws[0]
    breaks = [time for each in laws for time in density_breaks(each)]
    first, last = (as_float(end) for end in law.support())
    start, end = jnp.where(after < first, first, after), jnp.where(before > last, last, before)
    masses = [log_between(each, after, before) for each in laws]
    singular = bool(breaks) or not all(map(_is_plain, law.support()))

    if breaks:
        cuts = jnp.sort(confined(jnp.stack([start, *breaks, end]), start, end))
        shares = log_between(law, cuts[:-1], cuts[1:]) - masses[0]
        pieces = jax.vmap(lambda laws, low, high: _mean(laws, signs, low, high, singular), (None, 0, 0))
        used = jnp.exp(shares) > 0
        means = evaluate_where(used, pieces, laws, cuts[:-1], cuts[1:])
        mean = jnp.sum(means * jnp.exp(jnp.where(used, shares, 0.0)))
    else:
        mean = _mean(laws, signs, start, end, singular)
    # A limit that moves in from an end of a support takes mass with it, and with that mass the score there.
    limits = jnp.stack([after, before])
    passed = [mass_passed(each, limits) * as_float([-1, 1]) for each in laws]
    frozen, edges = jax.lax.stop_gradient((laws, jnp.stack([start, end])))
    pull = jnp.where(jnp.isneginf(log_density_of(frozen[0], edges)), 0.0, _score(frozen, signs, edges) - mean)
    mean += with_slope(jnp.zeros(2), passed[0], pull * jnp.exp(-masses[0])).sum()
    value = mean - sum(sign * log_with(*pair) for sign, *pair in zip(signs, masses, map(jnp.sum, passed), strict=True))

    if len(laws) > 1:
        edges = jnp.stack([start, *breaks, *map(as_float, laws[1].support()), end])
        frozen, edges = jax.lax.stop_gradient((laws, jnp.sort(confined(edges, start, end))))
        held, modelled = (log_between(each, edges[:-1], edges[1:]) > -jnp.inf for each in frozen)
        value = jnp.where((held & ~modelled).any(), jnp.inf, value)
    return jnp.where(can_condition_on(jnp.stack(masses)).all() & (after < before), value, jnp.nan)


def _score(laws: Laws, signs: Signs, t: jax.Array) -> jax.Array:
    return jnp.asarray(sum(sign * log_density_of(law, t) for sign, law in zip(signs, laws, strict=True) if sign))


def _mean(laws: Laws, signs: Signs, start: jax.Array, end: jax.Array, singular: bool) -> jax.Array:
    """The mean score between two times, over the log odds of the conditional law."""
    limits, terms = _power_law_ends(laws, signs, start, end) if singular else ((), ())

    def weighted(log_odds: jax.Array) -> jax.Array:
        tails = from_log_odds(log_odds)
        reached = from_log_odds(confined(log_odds, *limits)) if singular else tails
        t = quantile_between(laws[0], start, end, reached)
        score = _score(laws, signs, t)
        for tail, stop, (slope, bend) in zip(tails, reached, terms, strict=False):
            past = jnp.where(tail < stop, tail - stop, 0.0)
            score += slope * past + bend * jnp.expm1(past)
        # An infinite score is an overflow, and a time at the limit of the floats is no longer the quantile.
        floats = jnp.finfo(t.dtype)
        lost = ~jnp.isfinite(score) | ((start == 0) & (t < 4 * floats.tiny)) | (jnp.abs(t) > floats.max / 4)
        # This term integrates to 0. It makes the tolerance absolute where the score is nothing but rounding.
        odd = jnp.exp(tails[0]) - jnp.exp(tails[1])
        return jnp.where(lost, jnp.nan, score + odd) * jnp.exp(tails[0] + tails[1])

    return integrate_line(weighted)


@broadcasts
def _power_law_ends(laws: Laws, signs: Signs, start: jax.Array, end: jax.Array) -> tuple[jax.Array, jax.Array]:
    """For each end, the log odds past which the score is continued as a + slope log p + bend p, and those two factors.

    Floats cannot come close to an end other than 0, yet an infinite density has much of its mass there. The form is
    exact for a power of the distance to the end, where p is the tail probability over its value at the limit. Three
    points fit it, and unless a fourth confirms it the limit is infinite.
    """

    def probe(inward: jax.Array, laws: Laws, start: jax.Array, end: jax.Array) -> tuple[jax.Array, ...]:
        edge = jnp.where(inward > 0, start, end)
        times = edge + inward * jax.lax.stop_gradient(epsilon() ** 0.65 * jnp.abs(edge)) * as_float([1, 2, 4, 8])
        lower, upper = jnp.where(inward > 0, start, times), jnp.where(inward > 0, times, end)
        masses = log_between(laws[0], jnp.append(lower, start), jnp.append(upper, end))
        tail = masses[:-1] - masses[-1]
        chords, growth = jnp.diff(jnp.stack([_score(laws, signs, times), jnp.exp(tail - tail[0])])) / jnp.diff(tail)
        bends = jnp.diff(chords) / jnp.diff(growth)
        slopes = chords[:-1] - bends * growth[:-1]
        agree = jnp.abs(slopes[1] - slopes[0]) * jnp.exp(tail[0]) < math.sqrt(epsilon())
        inside = (start < times[-1]) & (times[-1] < end) & (tail[0] < -math.log(2))
        limit = inward * (tail[0] - jnp.log(-jnp.expm1(tail[0])))
        return limit, jnp.stack([slopes[0], bends[0]]), agree & inside

    def one_end(inward: jax.Array) -> tuple[jax.Array, jax.Array]:
        *_, confirmed = probe(inward, *jax.lax.stop_gradient((laws, start, end)))
        shielded = jax.tree.map(
            lambda leaf: jnp.where(confirmed, leaf, jax.lax.stop_gradient(leaf)), (laws, start, end)
        )
        limit, terms, _ = probe(inward, *shielded)
        return jnp.where(confirmed, limit, -inward * jnp.inf), jnp.where(confirmed, terms, 0.0)

    return jax.vmap(one_end)(as_float([1, -1]))
