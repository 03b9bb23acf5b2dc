"""The cost of replacing at fixed times and at every failure between them, from the renewal function.

The first failure is counted exactly. The later ones come from the renewal equation on grids, each half as long and
half as coarse as the last, so that any time is read from a grid that suits it.

The renewal solver of state models is not used: its grids belong to the times asked for, and a search needs the whole
curve, with its slope, over five decades from one solution.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.numerics.internal import as_float, broadcasts, epsilon, expm1, interior, matmul, ratio
from jaxrel.planning._maintenance._age import AgeCurve, age_curve
from jaxrel.planning._maintenance._optimum import Curve
from jaxrel.planning._maintenance._unit import Unit
from jaxrel.planning._renewal import later_by_cell

_STEPS, _GRIDS, _STENCIL = 256, 18, 6
_LIVES = 16 * 2 ** (1 / 8)  # the reach, in mean lives: irrational, so that no round time is a grid point
_TOLERANCE = 1e-4
# From the values at -2, -1, ..., 3 to the coefficients of the polynomial through them, the highest first.
_TO_POWERS = np.linalg.inv(np.vander(np.arange(_STENCIL) - 2.0)).T


@broadcasts
@interior()
def later_failures(law: Distribution, discount: jax.Array, width: jax.Array, steps: int) -> jax.Array:
    """The mean discounted number of failures after the first, at 0, `width`, 2 `width` and so on, to second order."""
    later = later_by_cell(law, width * steps, steps)
    return jnp.pad(jnp.cumsum(later * jnp.exp(-discount * width * (jnp.arange(steps) + 0.5))), (1, 0))


def _annuity(discount: jax.Array, t: jax.Array) -> jax.Array:
    """The integral of exp(-discount s) up to `t`."""
    x = discount * t
    small = x < epsilon() ** 0.25
    return t * jnp.where(small, 1 - x / 2 + x**2 / 6 - x**3 / 24, -expm1(-x) / jnp.where(small, 1.0, x))


class BlockCurve(Curve):
    """`later` holds the extrapolated count of later failures, a row for each grid, and `errors` its error."""

    single: AgeCurve
    law: Distribution
    reach: jax.Array
    later: jax.Array
    errors: jax.Array
    unseen: jax.Array  # the chance of a failure before the finest grid

    @broadcasts
    def _read(self, table: jax.Array, t: jax.Array) -> jax.Array:
        """The polynomial through the points around `t` on the finest grid that reaches it."""
        grid = jnp.clip(jnp.floor(jnp.log2(self.reach / lax.stop_gradient(t))), 0, len(table) - 1)
        place = t / self.reach * 2**grid * (table.shape[1] - 1)
        first = jnp.clip(jnp.floor(place) - 2, 0, table.shape[1] - _STENCIL)
        values = table[grid.astype(int)[..., None], first.astype(int)[..., None] + jnp.arange(_STENCIL)]
        value, *powers = jnp.unstack(matmul(values, as_float(_TO_POWERS)), axis=-1)
        offset = place - first - 2
        for coefficient in powers:
            value = value * offset + coefficient
        return value

    @interior()
    def _later(self, t: jax.Array) -> jax.Array:
        discount, shortest = self.single.unit.discount, self.reach / 2 ** len(self.later)
        inside = jnp.where(t > self.reach, self.reach, jnp.where(t < shortest, shortest, t))
        # Before the grids a second failure is as rare as the square of a first. After them failures come steadily.
        early, whole = self.law.cdf(jnp.where(t < shortest, t, shortest)), self.unseen
        share = jnp.where((t < shortest) & (whole > 0), ratio(early, jnp.where(whole > 0, whole, 1.0)), 1.0)
        beyond = jnp.exp(-discount * self.reach) * _annuity(discount, jnp.where(t > self.reach, t - self.reach, 0.0))
        return self._read(self.later, inside) * share**2 + self._steady() * beyond

    def _steady(self) -> jax.Array:
        return self.limit / self.single.unit.failure_cost

    def _trusted(self, t: jax.Array, cost: jax.Array) -> jax.Array:
        unit, half = self.single.unit, self.reach / 2
        gained = self.later[0, -1] - self.later[1, -1]
        drift = gained - self._steady() * jnp.exp(-unit.discount * half) * _annuity(unit.discount, half)
        error = jnp.abs(self._read(self.errors, jnp.minimum(t, self.reach))) + jnp.where(
            t > self.reach, jnp.abs(drift), 0.0
        )
        allowed = max(_TOLERANCE, epsilon() ** 0.4) * cost * _annuity(unit.discount, t)
        return (t == 0) | jnp.isinf(t) | (unit.failure_cost * error <= allowed)

    def cost(self, t: jax.Array) -> jax.Array:
        unit = self.single.unit
        failures = unit.chances(t)[1] + self.single.integrals(t)[2] + self._later(t)
        cycle = unit.preventive_cost * jnp.exp(-unit.discount * t) + unit.failure_cost * failures
        return ratio(cycle, _annuity(unit.discount, t))

    def _marginal(self, t: jax.Array) -> jax.Array:
        unit = self.single.unit
        density = self.law.pdf(t) + jax.jvp(self._later, (t,), (jnp.ones_like(t),))[1] * jnp.exp(unit.discount * t)
        return unit.failure_cost * density - unit.discount * unit.preventive_cost

    def excess(self, t: jax.Array) -> jax.Array:
        return self._marginal(t) - self.cost(t)

    def survey(self) -> tuple[jax.Array, jax.Array, jax.Array]:
        cuts = jnp.where(self.single.cuts > 0, jnp.minimum(self.single.cuts, self.reach), self.reach)
        times = jnp.sort(jnp.concatenate([cuts, self.reach * as_float(np.geomspace(2.0**-9, 1, 256))]))
        costs = self.cost(times)
        return times, costs, self._marginal(times) - costs

    def resolved(self, t: jax.Array, cost: jax.Array) -> jax.Array:
        return self.single.resolved(t, cost) & self._trusted(t, cost)

    def __call__(self, t: jax.Array) -> jax.Array:
        cost = super().__call__(t)
        return jnp.where(self._trusted(t, cost), cost, jnp.nan)


def block_curve(unit: Unit) -> BlockCurve:
    single, (law,) = age_curve(unit), unit.laws()
    reach = lax.stop_gradient(_LIVES * jnp.where(jnp.isinf(single.life), single.typical, single.life))
    widths = 4 * reach / _STEPS * as_float(0.5 ** np.arange(_GRIDS))
    counts = jax.vmap(lambda width: later_failures(law, unit.discount, width, _STEPS))(widths)
    # Two grids give a value of fourth order, and the next coarser two an estimate of its error.
    fine = counts[1:, ::2]
    better = fine + (fine - counts[:-1, : _STEPS // 2 + 1]) / 3
    errors = lax.stop_gradient(jnp.abs(better[1:, ::2] - better[:-1, : _STEPS // 4 + 1]))
    later, unseen = better[1:], law.cdf(reach / 2 ** (len(better) - 1))
    return BlockCurve(single.limit, single.typical, single.corners, single, law, reach, later, errors, unseen)
