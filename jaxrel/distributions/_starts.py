"""Starting values from censored and truncated data."""

import functools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from jaxrel.distributions._standard import SMALLEST_EXTREME, Standard
from jaxrel.numerics.internal import greatest, log1mexp_of_log, quick_log, side_by_side

if TYPE_CHECKING:
    from jaxrel.data import Sample


class Lifetimes(NamedTuple):
    """A sample reduced to one time a row, for starting values. A row of weight 0 holds a harmless time."""

    time: jax.Array
    weight: jax.Array
    failed: jax.Array
    entry: jax.Array | None


def lifetimes(sample: "Sample") -> Lifetimes:
    """One representative time for each row."""
    lower, upper = sample.lower, sample.upper
    time = lower
    if sample.features & {"left", "interval"}:
        middle = jnp.where(lower > 0, jnp.sqrt(jnp.abs(lower)) * jnp.sqrt(jnp.abs(upper)), (lower + upper) / 2)
        middle = jnp.where(jnp.isneginf(lower), upper - jnp.abs(upper) / 2, middle)
        time = jnp.where((lower < upper) & (upper < jnp.inf), middle, lower)
    usable = jnp.isfinite(time) & (sample.count > 0)
    entry = jnp.where(usable, sample.entry, -jnp.inf) if "entry" in sample.features else None
    return Lifetimes(jnp.where(usable, time, 1.0), jnp.where(usable, sample.count, 0.0), upper < jnp.inf, entry)


@functools.partial(jax.jit, static_argnums=1)
def on_line(data: Lifetimes, logarithmic: bool) -> Sequence[jax.Array]:
    """The time or its logarithm, the weight, and the weight of a failure. A row without a logarithm has no weight."""
    x, weight = data.time, data.weight
    if logarithmic:
        x, weight = quick_log(jnp.where(x > 0, x, 1.0)), jnp.where(x > 0, weight, 0.0)
    return side_by_side([x, weight, jnp.where(data.failed, weight, 0.0)])


def two_points(x: jax.Array, weight: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Two points and their weights, with the total weight and the first three moments of these: Gauss's rule."""
    total = weight.sum()
    share = 1 / jnp.where(total > 0, total, 1.0)
    mean = jnp.sum(weight * x) * share
    variance, third = (jnp.sum(weight * (x - mean) ** power) * share for power in (2, 3))
    spread = variance > 1e-20
    lean = jnp.where(spread, third / (2 * variance), 0.0)
    radius, side = jnp.sqrt(variance + lean**2), jnp.array([-1.0, 1.0])
    return mean + lean + side * radius, total * (1 - side * jnp.where(spread, lean / radius, 0.0)) / 2


def location_and_spread(
    data: Lifetimes, standard: Standard, *, logarithmic: bool, spread: float | None = None
) -> tuple[jax.Array, jax.Array]:
    """A rough location and spread of the times, or of their logarithms, under a standard law.

    The smallest extreme value law is fitted first, because its location has a closed form at any spread, whatever the
    censoring and truncation. Another standard law is matched to it, in level and slope, where the failures are.
    """
    (x, weight, failed), entry = on_line(data, logarithmic), data.entry
    if logarithmic and entry is not None:
        entry = jnp.log(jnp.maximum(entry, 0.0))
    failed = jnp.where(failed.sum() > 0, failed, weight)  # with parameters fixed, an estimate may need no failure
    failures = failed.sum()
    centre = jnp.sum(failed * x) / failures

    if spread is None:
        # Units that outlive the typical failure tell of the spread too, and they alone do if there is one failure.
        telling = jnp.where(x > centre, weight, failed)
        width = 0.85 * jnp.sqrt(jnp.sum(telling * (x - centre) ** 2) / telling.sum())
        unit = 1.0 if logarithmic else jnp.where(centre == 0, 1.0, jnp.abs(centre))
        width = jnp.where(width > 1e-6 * unit * (1e-6 if x.dtype == jnp.float64 else 1), width, unit)
    else:
        width = jnp.asarray(spread, x.dtype)

    latest = greatest(x, weight > 0)
    exposure = jnp.exp(jnp.minimum(x - latest, 0.0) * (1 / width))
    if entry is not None:
        exposure = exposure * -jnp.expm1(jnp.minimum(entry - x, 0.0) / width)
    total = jnp.sum(weight * exposure)
    location = latest + width * jnp.log(jnp.where(total > 0, total, failures) / failures)
    if standard is SMALLEST_EXTREME:
        return location, width

    z = jnp.minimum((centre - location) / width, 0.0)
    matched = standard.quantile(log1mexp_of_log(z), -jnp.exp(z))
    matched_width = width * jnp.exp(standard.logpdf(matched) - SMALLEST_EXTREME.logpdf(z))
    return location + width * z - matched_width * matched, matched_width


def hazard_multiple(data: Lifetimes, cumhazard: Callable[[jax.Array], jax.Array]) -> jax.Array:
    """The most likely multiple of a known cumulative hazard on (0, inf): failures over exposure."""
    exposure = cumhazard(jnp.maximum(data.time, 0.0))
    if data.entry is not None:
        exposure = exposure - cumhazard(jnp.maximum(data.entry, 0.0))
    failures, total = jnp.sum(jnp.where(data.failed, data.weight, 0.0)), jnp.sum(data.weight * exposure)
    return jnp.where(failures > 0, failures, 1.0) / jnp.where(total > 0, total, 1.0)
