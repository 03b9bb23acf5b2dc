"""The law of the number of parts that many places use within a horizon, with its numerical error."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import as_float, broadcasts
from jaxrel.planning._renewal import (
    Life,
    chances_of_more,
    extrapolated,
    first_failure,
    later_mean,
    life_on_grid,
    log1p,
    noise,
)


class Places(NamedTuple):
    """Groups of places: how many there are in each, and the age of their parts, or None if all are new."""

    horizon: jax.Array
    units: jax.Array
    ages: jax.Array | None


class Sizes(eqx.Module):
    steps: int = eqx.field(static=True)  # cells of time
    side: int = eqx.field(static=True)  # its square is the number of counts that one place may have
    length: int = eqx.field(static=True)  # the number of counts that the total may have


class Demand(NamedTuple):
    """The cdf of the total on a window of counts, which has a point at `least` and at every `stride` after it."""

    mean: jax.Array
    least: jax.Array
    stride: jax.Array
    cdf: jax.Array
    errors: jax.Array  # in the cdf, that are due to each of the three sizes

    def at(self, stock: jax.Array) -> jax.Array:
        places = as_float(np.arange(len(self.cdf)))
        return jnp.interp((stock - self.least) / self.stride, places, self.cdf, left=0.0, right=1.0)


def _grids(law: Distribution, age: jax.Array | None, horizon: jax.Array, steps: int) -> list[tuple[Life, Life, int]]:
    """The first life and the later ones, on three grids that are each half as fine as the last."""
    grids = []
    for size in (steps, steps // 2, steps // 4):
        life = life_on_grid(law, None, horizon, size)
        grids.append((life if age is None else life_on_grid(law, age, horizon, size), life, size))
    return grids


def _twice(values: list[jax.Array]) -> jax.Array:
    """The best value, and the same from the coarser grids, whose difference exceeds the error of the first."""
    return jnp.stack([extrapolated(*values[:2]), extrapolated(*values[1:])])


def mean_of_one(
    law: Distribution, age: jax.Array | None, horizon: jax.Array, steps: int
) -> tuple[jax.Array, jax.Array]:
    """The renewal function and its error."""
    grids = _grids(law, age, horizon, steps)
    best, rougher = first_failure(law, age, horizon) + _twice([later_mean(*grid) for grid in grids])
    return best, jnp.where(grids[0][1].rough, jnp.inf, jnp.abs(best - rougher))


def mean_of_all(law: Distribution, places: Places, steps: int) -> jax.Array:
    """The mean of the total, from one grid."""
    life = life_on_grid(law, None, places.horizon, steps)

    def of_group(group: tuple[jax.Array, jax.Array | None]) -> jax.Array:
        units, age = group
        first = life if age is None else life_on_grid(law, age, places.horizon, steps)
        return units * (first_failure(law, age, places.horizon) + later_mean(first, life, steps))

    return lax.map(of_group, (places.units, places.ages)).sum()


@broadcasts
def demand(law: Distribution, places: Places, sizes: Sizes, points: int | None = None) -> Demand:
    """The law of the total, as the product of the places' characteristic functions, kept at no more than `points`."""
    width, length = sizes.side**2, sizes.length
    angles = as_float(2 * np.pi * np.arange(length // 2 + 1) / length)
    step = jnp.expm1(lax.complex(jnp.zeros_like(angles), -angles))

    def add(
        sums: tuple[jax.Array, ...], group: tuple[jax.Array, jax.Array | None]
    ) -> tuple[tuple[jax.Array, ...], None]:
        units, age = group
        grids, first = _grids(law, age, places.horizon, sizes.steps), first_failure(law, age, places.horizon)
        mean = first + _twice([later_mean(*grid) for grid in grids])[0]
        centre = jnp.round(lax.stop_gradient(mean))
        least = jnp.maximum(centre - width // 2, 0.0)
        counts = least + as_float(np.arange(width))
        more = jnp.where(counts == 0, first, _twice([chances_of_more(*grid, least, sizes.side) for grid in grids]))
        # The function less 1 comes from the tails, so that neither a rare failure nor a large count is rounded away.
        tails = jnp.where(counts < centre, more - 1, more)
        floor = 4 * noise() * first * law.cdf(places.horizon)
        tails = jnp.where((jnp.abs(tails) > floor) | (counts == 0), tails, 0.0)
        placed = jnp.zeros((2, length), tails.dtype).at[:, (counts - centre).astype(int) % length].add(tails)
        outside = jnp.abs(tails[0, -1]) + jnp.abs(tails[0, 0]) * (least > 0)
        own = log1p(step * jnp.fft.rfft(placed)), mean, centre, tails[0].sum(), outside, grids[0][1].rough
        return tuple(total + units * one for total, one in zip(sums, own, strict=True)), None

    start = (jnp.zeros((2, len(angles)), step.dtype), *jnp.zeros(5, angles.dtype))
    (logs, mean, centre, offset, outside, rough), _ = lax.scan(add, start, (places.units, places.ages))
    least = jnp.maximum(centre + jnp.round(lax.stop_gradient(offset)) - length // 2, 0.0)
    masses = jnp.fft.irfft(jnp.exp(logs), length)[:, ((least - centre).astype(int) + jnp.arange(length)) % length]
    cdf, rougher = jnp.cumsum(masses, axis=1)
    wrapped = jnp.abs(masses[0, -length // 8 :].sum()) + jnp.abs(cdf[length // 8]) * (least > 0)
    errors = jnp.stack([jnp.where(rough > 0, 1.0, jnp.abs(cdf - rougher).max()), outside, wrapped])
    stride = max(1, length // (points or length))
    errors = lax.stop_gradient(jnp.where(errors < 1, errors, 1.0))
    return Demand(mean, least, as_float(stride), jnp.clip(cdf[::stride], 0.0, 1.0), errors)
