"""The spline law of Royston and Parmar."""

from typing import TYPE_CHECKING, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jax.typing import ArrayLike

from jaxrel.distributions._families._hazards import HazardLaw
from jaxrel.distributions._families._knots import ages_among_failures, check_ages, check_length
from jaxrel.distributions._standard import SMALLEST_EXTREME
from jaxrel.distributions._starts import lifetimes, location_and_spread
from jaxrel.numerics import constant, find_root, real
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    invert_definite,
    is_traced,
    lazy_jit,
    log1mexp_of_log,
    matmul,
    matvec,
    replaced,
    whole_number,
)

if TYPE_CHECKING:
    from jaxrel.data import Sample


class SplineHazard(HazardLaw):
    """The log of the cumulative hazard is a natural cubic spline in log t (Royston and Parmar, 2002).

    The spline is straight beyond the outer knots, so both tails are those of Weibull laws, and two knots give the
    Weibull law itself. Its parameters are its values at the knots, which do not depend on the unit of time.

    A cumulative hazard cannot fall. Values whose spline does so anywhere raise a ValueError, or give NaN at every age
    if they are traced. A fit that is drawn to such a spline ends with `Status.NEGATIVE_HAZARD`.

    Args:
        knots: Two or more rising ages, the outer ones included. They are never fitted. `from_sample` places them.
        log_cumhazard: log H at each knot. A fit needs none, since it also tries a start from the data.

    >>> law = SplineHazard([1.0, 10.0, 100.0], log_cumhazard=[-4.0, -1.0, 0.5])
    >>> round(float(law.sf(10.0)), 6)
    0.692201
    """

    knots: jax.Array = constant()
    log_cumhazard: jax.Array = real(default=None)

    concentrates: ClassVar[bool] = True
    always_guesses: ClassVar[bool] = True

    def __init__(self, knots: Numbers, log_cumhazard: Numbers | None = None) -> None:
        self.knots = knots = as_float(knots)
        check_ages("knots of SplineHazard", knots, 2)
        if log_cumhazard is None:
            xp = jnp if is_traced(knots) else np
            x = xp.log(xp.asarray(knots))
            log_cumhazard = (x - x[-1]) / xp.maximum((x[-1] - x[0]) / 4, 1.0)
        self.log_cumhazard = as_float(log_cumhazard)

    def __check_init__(self) -> None:
        check_length("log_cumhazard of SplineHazard", self.log_cumhazard, len(self.knots))
        if not is_traced(self) and np.isfinite(self.log_cumhazard).all():
            with jax.ensure_compile_time_eval():
                falls = np.asarray(_least_slopes(self)) <= 0
            if falls.any():
                start, end = np.asarray(self.knots)[np.argwhere(falls)[0, -1] :][:2]
                raise ValueError(
                    f"log_cumhazard of SplineHazard gives a cumulative hazard that stops rising between the knots "
                    f"{start:g} and {end:g}, so it is no law: make the values rise more evenly"
                )

    @classmethod
    def from_sample(cls, sample: "Sample", knots: int = 4) -> Self:
        """A law to fit, with knots at the first and last failure and at evenly spaced quantiles of those between.

        Args:
            sample: The lifetimes. A failure in an interval counts at its middle.
            knots: Their number, which is also that of the parameters. R's flexsurv has `k` = knots - 2.
        """
        return cls(ages_among_failures(sample, np.linspace(0, 1, whole_number("knots", knots, least=2)), "knots"))

    def initial_guess(self, data: "Sample") -> Self:
        location, spread = location_and_spread(lifetimes(data), SMALLEST_EXTREME, logarithmic=True)
        return replaced(self, log_cumhazard=(jnp.log(self.knots) - location) / spread)

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -jnp.exp(self._log_cumhazard(t))

    def logcdf(self, t: ArrayLike) -> jax.Array:
        return log1mexp_of_log(self._log_cumhazard(t))

    def loghazard(self, t: ArrayLike) -> jax.Array:
        # Before the first knot the hazard is a power of t, which also has a value at 0.
        early = t < self.knots[0]
        x = jnp.log(jnp.where(early, self.knots[0], t))
        height, slope, first = _spline(self, x)
        return height + jnp.log(slope) - x + xlogy(first - 1, jnp.where(early, t / self.knots[0], 1.0))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return jnp.exp(_inverse(self, SMALLEST_EXTREME.quantile(logcdf, logsf)))

    def _log_cumhazard(self, t: ArrayLike) -> jax.Array:
        return _spline(self, jnp.log(t))[0]


@lazy_jit
@broadcasts
def _slopes_at_knots(knots: jax.Array) -> jax.Array:
    """The matrix that takes the rises between knots to the slopes at them, which leave the curvature continuous."""
    widths, size = jnp.diff(jnp.log(knots)), len(knots)
    left, right = as_float(np.eye(size, size - 1)), as_float(np.eye(size, size - 1, -1))
    system = matmul((2 * left + right) / widths, left.T) + matmul((left + 2 * right) / widths, right.T)
    return matmul(invert_definite(system).matrix, 3 * (left + right) / widths**2)


@lazy_jit
@broadcasts
def _least_slopes(law: SplineHazard) -> jax.Array:
    """The least slope of the spline between each two knots, where it is a parabola. It has no derivatives."""
    knots, rises = jax.lax.stop_gradient((law.knots, jnp.diff(law.log_cumhazard)))
    widths, slopes = jnp.diff(jnp.log(knots)), matvec(_slopes_at_knots(knots), rises[..., None, :])
    start, end = slopes[..., :-1], slopes[..., 1:]
    middle = 3 * rises / widths - start - end
    dips = middle < jnp.minimum(start, end)
    lowest = (start * end - middle**2) / jnp.where(dips, start + end - 2 * middle, 1.0)
    return jnp.where(widths > 0, jnp.where(dips, lowest, jnp.minimum(start, end)), -jnp.inf)


def levels_off(law: SplineHazard) -> jax.Array:
    """Whether the hazard is all but 0 somewhere, which is where a search that is drawn below 0 comes to rest."""
    mean = (law.log_cumhazard[..., -1] - law.log_cumhazard[..., 0]) / jnp.log(law.knots[-1] / law.knots[0])
    return jnp.any(_least_slopes(law).min(axis=-1) < 1e-3 * mean)


@lazy_jit
@broadcasts
def _spline(law: SplineHazard, x: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The height and the slope at x, and the slope at the first knot. The height is NaN if the spline ever falls."""
    knots, rises, x = jnp.log(law.knots), jnp.diff(law.log_cumhazard), x[..., None]
    widths, to_slopes = jnp.diff(knots), _slopes_at_knots(law.knots)
    before, after = x < knots[:-1], x >= knots[1:]
    u = jnp.where(before, 0.0, jnp.where(after, 1.0, (x - knots[:-1]) / widths))
    v, inside, early, late = 1 - u, ~(before | after), before[..., :1], after[..., -1:]

    def of_rises(direct: jax.Array, start: jax.Array, end: jax.Array, first: jax.Array, last: jax.Array) -> jax.Array:
        """Hermite's form, from the weights of each rise and of the slopes at its ends and in the two tails."""
        on_slopes = jnp.concatenate([start, last], axis=-1) + jnp.concatenate([first, end], axis=-1)
        return jnp.sum((direct + matvec(to_slopes.T, on_slopes[..., None, :])) * rises, axis=-1)

    tails = jnp.where(early, x - knots[0], 0.0), jnp.where(late, x - knots[-1], 0.0)
    height = of_rises(u * u * (1 + 2 * v), widths * u * v * v, -widths * u * u * v, *tails)
    slope = of_rises(6 * u * v / widths, inside * v * (1 - 3 * u), inside * u * (1 - 3 * v), 1.0 * early, 1.0 * late)
    first = jnp.where((_least_slopes(law) > 0).all(axis=-1), law.log_cumhazard[..., 0], jnp.nan)
    return first + height, slope, matvec(to_slopes[0], rises)


@lazy_jit
@broadcasts
def _inverse(law: SplineHazard, height: jax.Array) -> jax.Array:
    """The x at which the spline has this height: on a straight tail, or else by a search on one cubic."""
    knots, values = jnp.log(law.knots), law.log_cumhazard
    slopes = matvec(_slopes_at_knots(law.knots), jnp.diff(values)[..., None, :])
    piece = jnp.sum(height[..., None] >= values[..., 1:-1], axis=-1, keepdims=True) == np.arange(len(knots) - 1)
    (x0, x1), (y0, y1), (m0, m1) = (
        [jnp.where(piece, part, 0.0).sum(axis=-1) for part in (column[..., :-1], column[..., 1:])]
        for column in (knots, values, slopes)
    )
    early, late, width = height <= y0, height >= y1, x1 - x0
    share = jnp.where(early | late, 0.5, (height - y0) / (y1 - y0))
    start, end = (slope * width / (y1 - y0) for slope in (m0, m1))
    u = find_root(lambda u: u * u * (3 - 2 * u) + u * (1 - u) * (start * (1 - u) - end * u) - share, 0.0, 1.0)
    x = jnp.where(early, x0 + (height - y0) / m0, jnp.where(late, x1 + (height - y1) / m1, x0 + width * u))
    return jnp.where((_least_slopes(law) > 0).all(axis=-1), x, jnp.nan)
