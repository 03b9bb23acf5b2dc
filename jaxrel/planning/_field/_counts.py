"""Quantiles of a count of failures: exact for a sum of binomials, and over a mixture of such sums.

The exact law comes from the characteristic function, tilted so that the wanted tail is its centre. On a window of 20
standard deviations only the first few dozen frequencies are above rounding, so the work does not grow with the count.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.numerics.internal import as_float, broadcasts, epsilon

_FREQUENCIES = 64
_TILTS, _TILT_STEPS = (1e-7, 40.0), 18
_HALVINGS = 44  # enough for any count below 1e13


def least_count(passes: Callable[[jax.Array], jax.Array], failing: jax.Array, passing: jax.Array) -> jax.Array:
    """The least whole number above `failing` that passes a test, given one that does. Neither end is tested."""

    def halve(_: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        low, high = ends
        middle = jnp.ceil((low + high) / 2)
        holds = passes(middle) | (middle >= high)
        return jnp.where(holds, low, middle), jnp.where(holds, middle, high)

    return lax.fori_loop(0, _HALVINGS, halve, (failing, passing))[1]


@broadcasts
def exact_bound(count: jax.Array, chance: jax.Array, tail: jax.Array, side: jax.Array) -> jax.Array:
    """For Y a sum of binomials and `side` 1, the least k with P(Y > k) <= `tail`; for -1, the most with P(Y < k) so."""
    likely = chance > 0.5  # such rows count their survivors, so that no chance is near 1
    certain, sign = side * (count * likely).sum(), jnp.where(likely, -side, side)
    rare = jnp.where(likely, 1 - chance, chance)

    def tilted(tilt: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The chances under the tilt, the mean, and the log of the moment generating function."""
        growth = rare * jnp.expm1(sign * tilt)
        chances = jnp.minimum(rare * jnp.exp(sign * tilt) / (1 + growth), 1.0)
        return chances, (count * sign * chances).sum(), (count * jnp.log1p(growth)).sum()

    def halve(turn: int, ends: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        tilt = jnp.sqrt(ends[0] * ends[1])
        _, mean, cumulant = tilted(tilt)
        beyond = cumulant - tilt * mean < jnp.log(tail)  # by Chernoff's bound
        return jnp.where(beyond, ends[0], tilt), jnp.where(beyond, tilt, ends[1])

    tilt = lax.fori_loop(0, _TILT_STEPS, halve, (as_float(_TILTS[0]), as_float(_TILTS[1])))[1]
    chances, mean, cumulant = tilted(tilt)
    spread = chances * (1 - chances)
    centre, half = jnp.round(mean), jnp.maximum(jnp.ceil(10 * jnp.sqrt((count * spread).sum())) + 12, _FREQUENCIES)
    angles = 2 * np.pi * as_float(np.arange(_FREQUENCIES + 1)) / (2 * half + 1)

    def characteristic(angle: jax.Array) -> jax.Array:
        fall = 2 * jnp.sin(angle / 2) ** 2
        size = (count * jnp.log1p(jnp.maximum(-2 * spread * fall, epsilon() - 1))).sum() / 2
        phase = (count * sign * jnp.arctan2(chances * jnp.sin(angle), 1 - chances * fall)).sum()
        return jnp.exp(lax.complex(size, phase - angle * centre))

    # Each frequency stands for its negative too, and sums a geometric series over the counts above k.
    decay = lax.complex(jnp.full_like(angles, tilt), angles)
    terms = lax.map(characteristic, angles, batch_size=13) * jnp.where(angles > 0, 2, 1) / -jnp.expm1(-decay)
    allowed = jnp.exp(jnp.log(tail) + tilt * centre - cumulant) * (2 * half + 1)

    def passes(k: jax.Array) -> jax.Array:
        return (
            terms * jnp.exp(-decay * (k + 1 - centre)) * -jnp.expm1(-decay * (centre + half - k))
        ).real.sum() <= allowed

    failing = jnp.maximum(jnp.ceil(mean - 8 / tilt) - 2, centre - half - 1)
    return side * (certain + least_count(passes, failing, centre + 1)) + 0.0


def cumulants(count: jax.Array, chance: jax.Array) -> jax.Array:
    """The first three of a sum of binomials, whose terms lie along the last axis, on a new first axis."""
    mean = jnp.broadcast_to(count, chance.shape) * chance
    variance = mean * (1 - chance)
    return jnp.stack([mean.sum(axis=-1), variance.sum(axis=-1), (variance * (1 - 2 * chance)).sum(axis=-1)])


def mixture_bound(moments: jax.Array, weights: jax.Array, tail: jax.Array, side: jax.Array) -> jax.Array:
    """`exact_bound` for a mixture of sums of binomials, each known by its `cumulants`.

    Each is replaced by the shifted binomial with those cumulants (Peköz, Röllin, Čekanavičius and Shwartz, 2009), whose
    tail is that of Peizer and Pratt (1968). The error is far below that of a few thousand draws.
    """
    mean, variance = side * moments[0], jnp.maximum(moments[1], epsilon() ** 2)
    q = jnp.clip((1 + side * moments[2] / variance) / 2, 16 * epsilon(), 1 - 16 * epsilon())
    p = 1 - q
    n = variance / (p * q)

    def g(rise: jax.Array) -> jax.Array:
        """Their function, of 1 + `rise`."""
        near, x = jnp.abs(rise) < 0.1, jnp.maximum(1 + rise, epsilon())
        series = rise * (-1 / 3 + rise * (1 / 6 + rise * (-1 / 10 + rise / 15)))
        return jnp.where(near, series, (1 - x**2 + 2 * x * jnp.log(x)) / jnp.where(near, 1.0, rise) ** 2)

    def passes(k: jax.Array) -> jax.Array:
        excess = k - mean + 0.5
        below, above = jnp.maximum(n * p + excess, 0.0), jnp.maximum(n * q - excess, 0.0)
        distance = excess + (q - p) / 6 + 0.02 * (q / (below + 0.5) - p / (above + 0.5) + (q - 0.5) / (n + 1))
        stretch = jnp.maximum(1 + q * g(excess / (n * p)) + p * g(-excess / (n * q)), 0.0)
        beyond = jax.scipy.special.erfc(distance * jnp.sqrt(stretch / (2 * (n + 1 / 6) * p * q))) / 2
        sure = (below == 0) | (above == 0) | (moments[1] < 1e-3 * tail)
        return (weights * jnp.where(sure, excess < 0, beyond)).sum() <= tail

    reach = 12 * jnp.sqrt(variance) + 24
    return side * least_count(passes, jnp.floor(mean - reach).min(), jnp.ceil(mean + reach).max()) + 0.0
