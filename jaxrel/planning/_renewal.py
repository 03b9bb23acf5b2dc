"""The renewal equation of one place, by transforms on a grid.

A life that ends inside a cell is shared between its ends so as to keep its mean, which gives second order. A sum of n
lives then has an n-th power as its transform, so the work grows with the grid and not with the number of lives. The
transforms are damped, so that the times after the horizon do not wrap round. The first failure is counted exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, interior, matmul

_PADDING = 4
_ROUGH = 0.3  # the chance in one cell above which grids may agree and all be wrong


def _gauss(order: int, power: int = 1) -> tuple[np.ndarray, np.ndarray]:
    """A rule on (0, 1). A power crowds its nodes at 0, where a cdf may rise as a root."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return ((nodes + 1) / 2) ** power, weights / 2 * power * ((nodes + 1) / 2) ** (power - 1)


_CELL, _FIRST_CELL = _gauss(3), _gauss(24, 6)


def noise() -> float:
    """The share of the later times that wraps round, which balances the rounding that undamping magnifies."""
    return epsilon() ** 0.8


def first_failure(law: Distribution, age: jax.Array | None, t: jax.Array) -> jax.Array:
    """The chance that a part of this age, or a new one, fails within `t`."""
    return law.cdf(t) if age is None else -jnp.expm1(law.logsf(age + t) - law.logsf(age))


def log1p(z: jax.Array) -> jax.Array:
    """For a complex z, with a small error in the real part too where z is small."""
    small, x, y = jnp.abs(z) < 0.5, z.real, z.imag
    size = jnp.where(small, jnp.log1p(jnp.where(small, x * (2 + x) + y**2, 0.0)) / 2, jnp.log(jnp.abs(1 + z) + 1e-30))
    return lax.complex(size, jnp.arctan2(y, 1 + x))


class Life(NamedTuple):
    """The transform of a life, which is `whole` + `rest` for a `whole` of 0 or 1, whichever leaves less to round."""

    whole: jax.Array
    rest: jax.Array
    rough: jax.Array

    @property
    def value(self) -> jax.Array:
        return self.whole + self.rest

    @property
    def log(self) -> jax.Array:
        return jnp.where(self.whole == 1, log1p(self.rest), jnp.log(self.rest + 1e-30))

    @property
    def renewals(self) -> jax.Array:
        """The transform of all the failures of a place that starts new."""
        return self.value / (1 - self.whole - self.rest)


def _decay(steps: int) -> np.ndarray:
    """Minus the log of the variable of the transform, at each frequency."""
    size = _PADDING * steps
    return (-np.log(noise()) + 2j * np.pi * np.arange(size // 2 + 1)) / size


def _as_complex(values: np.ndarray) -> jax.Array:
    return lax.complex(as_float(values.real), as_float(values.imag))


@broadcasts
@interior()
def life_on_grid(law: Distribution, age: jax.Array | None, horizon: jax.Array, steps: int) -> Life:
    """The next life of a part of this age, or of a new one, on `steps` cells up to the horizon."""
    places = np.append(_FIRST_CELL[0], np.arange(1, steps + 1)[:, None] + _CELL[0])
    first, others = jnp.split(first_failure(law, age, horizon * as_float(places / steps)), [len(_FIRST_CELL[0])])
    means = jnp.append(
        (first * as_float(_FIRST_CELL[1])).sum(), (others.reshape(steps, -1) * as_float(_CELL[1])).sum(1)
    )
    whole, decay = jnp.where(means[-1] > 0.5, 1.0, 0.0).astype(means.dtype), _decay(steps)
    damped = (means - whole) * as_float(np.exp(-decay[0].real * np.arange(steps + 1)))
    rest = jnp.fft.rfft(damped, _PADDING * steps) * _as_complex(-np.expm1(-decay))
    return Life(whole, rest, jnp.diff(means[1:]).max() > _ROUGH)


def within_horizon(steps: int) -> jax.Array:
    """The weights that turn a transform into the mass up to the horizon, with half of what lies on it."""
    decay = _decay(steps)
    weights = np.expm1(decay * steps) / np.expm1(decay) + np.exp(decay * steps) / 2
    weights[1:-1] *= 2  # for the negative frequencies
    return _as_complex(weights / (_PADDING * steps))


def later_mean(first: Life, life: Life, steps: int) -> jax.Array:
    """The mean number of failures after the first."""
    return (within_horizon(steps) * first.value * life.renewals).real.sum()


def later_by_cell(law: Distribution, horizon: jax.Array, steps: int) -> jax.Array:
    """The mean number of failures after the first in each cell, for a place that starts new."""
    damping, size = as_float(np.exp(-_decay(steps)[0].real * np.arange(steps))), _PADDING * steps
    first = jnp.diff(law.cdf(horizon * as_float(np.arange(1, steps + 1) / steps)), prepend=0.0)
    later = jnp.fft.rfft(first * damping, size) * life_on_grid(law, None, horizon, steps).renewals
    return jnp.fft.irfft(later, size)[:steps] / damping


@broadcasts
def chances_of_more(first: Life, life: Life, steps: int, least: jax.Array, side: int) -> jax.Array:
    """P(N > n), for the `side` squared counts n from `least`. Splitting the powers makes it one matrix product."""
    log, places = life.log, as_float(np.arange(side))[:, None]
    coarse = jnp.exp((least + side * places) * log) * (within_horizon(steps) * first.value)
    return matmul(coarse, jnp.exp(places * log).T).real.ravel()


def extrapolated(fine: jax.Array, coarse: jax.Array) -> jax.Array:
    """Without the error of second order, from two grids of which one has twice the cells."""
    return fine + (fine - coarse) / 3
