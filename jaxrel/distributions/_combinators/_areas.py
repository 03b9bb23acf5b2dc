"""Areas under the tails of a law, and the rates at which those tails fall, accurate where the tails underflow."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._base import Combinator, atoms_of, just_before, tails_of
from jaxrel.distributions._ends import log_with, mass_passed, nearest_distances
from jaxrel.numerics import log1pexp
from jaxrel.numerics.internal import (
    as_float,
    bisect,
    broadcasts,
    epsilon,
    evaluate_where,
    integrate_line,
    interior,
    lazy_filter_jit,
    on_edges,
    ratio,
    sigmoid,
    with_slope,
)

LogCurve = Callable[[Distribution, jax.Array], jax.Array]


def log_survival(law: Distribution, t: jax.Array) -> jax.Array:
    return law.logsf(t)


def log_survival_to_the_start(law: Distribution, t: jax.Array) -> jax.Array:
    """`logsf` with its slope at the start of the support, also where the call is not the outermost."""
    return log_with(tails_of(law, t)[1], -mass_passed(law, t))


def log_failure(law: Distribution, t: jax.Array) -> jax.Array:
    return law.logcdf(t)


def breaks_of(law: Distribution) -> list[jax.Array]:
    """The times inside the support at which the CDF may jump or level off."""
    return atoms_of(law) + (law._gaps() if isinstance(law, Combinator) else [])


def area(fn: Callable[[jax.Array], jax.Array], cuts: jax.Array, scale: jax.Array) -> jax.Array:
    """The integral of exp(fn) along rising `cuts`, of which only the last ones may be infinite."""

    def piece(start: jax.Array, end: jax.Array) -> jax.Array:
        endless = jnp.isinf(end)
        end = jnp.where(endless, start, end)
        width = end - start

        def on_line(s: jax.Array) -> jax.Array:
            between = jnp.where(s < 0, start + width * sigmoid(s), end - width * sigmoid(-s))
            between = jnp.where(between < end, between, just_before(end))
            t = jnp.where(endless, start + scale * jnp.exp(jnp.where(endless, s, 0.0)), between)
            height = fn(t)
            # The product is taken in logs, since a heavy tail matters after it has underflowed. An overflow in the
            # law's formula must not pass for the end of that tail.
            value = jnp.exp(height + jnp.where(endless, s, -log1pexp(s) - log1pexp(-s)))
            far = endless & (jnp.maximum(jnp.exp(s), jnp.abs(t)) > float(jnp.finfo(s.dtype).max) ** 0.4)
            return jnp.where(jnp.isneginf(height) & far, jnp.nan, value)

        total = integrate_line(on_line)
        finite = jnp.isfinite(total)  # a NaN here must not reach the derivatives of other times through the width
        return jnp.where(finite, jnp.where(endless, scale, width) * jnp.where(finite, total, 0.0), total)

    starts, ends = cuts[:-1], cuts[1:]
    return evaluate_where(starts < ends, lambda _, *ends: jax.vmap(piece)(*ends), None, starts, ends).sum()


@lazy_filter_jit
@interior()
def relative_area(law: Distribution, t: jax.Array, curve: LogCurve, side: int) -> jax.Array:
    """The area under exp(curve) to the right (side 1) or left (side -1) of each t, over its height at t.

    The curve falls towards that side, and is -inf past the support. The result is 0 at that end and NaN past it.
    """
    start, end = (side * as_float(edge) for edge in law.support()[::side])
    passed, t = mass_passed(law, t), side * t
    height = curve(law, side * t)
    wanted = jnp.isfinite(height) & jnp.isfinite(t)

    def areas(law: Distribution, t: jax.Array) -> jax.Array:
        return jax.vmap(lambda t: _area_beyond(law, t, curve, side))(t.ravel()).reshape(t.shape)

    rest = jnp.where((t == end) & jnp.isfinite(t), 0.0, jnp.where(jnp.isneginf(t), jnp.inf, jnp.nan))
    found = jnp.where(wanted & ~jnp.isnan(start), evaluate_where(wanted, areas, law, t), rest)
    # At the far end of the support the area falls to 0, and at the near end the height moves with the mass passed.
    found = with_slope(found, on_edges(t, [end])[1], -_area_at_the_end(law, curve, side))
    usable = wanted & jnp.isfinite(found)
    return found + jnp.where(usable, side * passed, 0.0) * jnp.where(usable, found, 0.0) * jnp.exp(
        -jnp.where(usable & (t == start), height, 0.0)
    )


@broadcasts
def _area_at_the_end(law: Distribution, curve: LogCurve, side: int) -> jax.Array:
    """The relative area over the distance to the end, as that goes to 0: 1 / (1 + k) for a curve like distance^k."""
    law = jax.lax.stop_gradient(law)
    end = as_float(law.support()[side > 0])
    points = end - side * nearest_distances(end)[..., None] * as_float([1, 4])
    powers = jnp.diff(curve(law, points))[..., 0] / jnp.diff(jnp.log(jnp.abs(points - end[..., None])))[..., 0]
    near, far = powers
    steady = jnp.abs(near - far) < 10 * math.sqrt(epsilon()) * (1 + near)
    return jnp.where(steady, 1 / (1 + near), jnp.where(near > 1.1 * far, 0.0, jnp.nan))


def _area_beyond(law: Distribution, t: jax.Array, curve: LogCurve, side: int) -> jax.Array:
    """`relative_area` at one time, on an axis that is turned so that the curve falls to the right."""
    start, end = (side * as_float(edge) for edge in law.support()[::side])

    def height(law: Distribution, t: jax.Array) -> jax.Array:
        return curve(law, side * t)

    top = height(law, t)
    fixed, first, last, level = jax.lax.stop_gradient((law, t, end, top - math.log(2)))
    half = bisect(lambda u: level - height(fixed, u), first, last)
    found = jnp.isfinite(half) & (half > first)
    scale = jnp.where(found, half - first, jnp.where(first == 0, 1.0, jnp.abs(first)))
    inner = jnp.stack([start, jnp.where(found, half, -jnp.inf), *(side * time for time in breaks_of(law))])
    # A cut that meets an end is replaced by it, so that no piece of no width carries a derivative.
    inner = jnp.sort(jnp.where(inner <= t, t, jnp.where(inner >= end, end, inner)))
    total = area(lambda u: height(law, u) - top, jnp.concatenate([t[None], inner, end[None]]), scale)

    # Rounding of the time or of the height can drown the fall of the curve. Then its local shape gives the area.
    noise = jax.lax.stop_gradient(epsilon() * (jnp.abs(top) + jnp.abs(t) / jnp.fmax(scale, total)))
    drowned = (noise > epsilon() ** 0.7) & (t < end) & ~jnp.isinf(total)
    local = evaluate_where(drowned, lambda model, *at: _local_area(height, *model, *at), (law, end), t, noise)
    agrees = jnp.isfinite(local) & ~(jnp.abs(local - total) > 100 * noise * jnp.maximum(local, total))
    total = jnp.where(drowned & (noise > 100 * math.sqrt(epsilon())), jnp.nan, total)
    return jnp.where(drowned & agrees, local, total)


def _local_area(height: LogCurve, law: Distribution, end: jax.Array, t: jax.Array, noise: jax.Array) -> jax.Array:
    """The area under a power of the distance to `end` (an exponential if that is inf). NaN if the curve is neither."""
    bounded = jnp.isfinite(end)

    def distance(t: jax.Array) -> jax.Array:
        return jnp.where(bounded, end - t, 1.0)

    def power_at(t: jax.Array) -> jax.Array:
        return -jax.jvp(lambda t: height(law, t), (t,), (jnp.ones_like(t),))[1] * distance(t)

    # The power at the centre of the area takes in the first-order effect of its drift.
    first = power_at(t)
    centre = t + ratio(distance(t), first + bounded)
    power = power_at(jnp.where(centre < end, centre, t))
    drift = jnp.where(power == first, 0.0, jnp.abs(power / first - 1))
    steady = drift * (drift + bounded / (power + 1)) < jnp.minimum(10 * noise, math.sqrt(epsilon()))
    return jnp.where(steady, ratio(distance(t), power + bounded), jnp.nan)
