"""The survival curve that a partial likelihood leaves to be estimated."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.inference import Estimate
from jaxrel.inference.internal import critical_value, table_of
from jaxrel.numerics.internal import (
    Numbers,
    as_float,
    broadcasts,
    is_traced,
    lazy_jit,
    snapped_to_nearest,
    spread_of,
    spread_of_ages,
)
from jaxrel.regression._cox._partial import Moments


class CoxCurve(eqx.Module):
    """A survival curve exp(-H) of a Cox model, as a step function. `print` it for a table.

    H rises at each failure time by d / R for d failures, where R is the risk of all units at risk over that of the unit
    in question (Breslow, 1972). By Efron's rule it rises by the sum over the d failures of 1 / R, with R falling
    evenly. With late entry, the curve is that of a unit that has reached the first entry.

    It is a pytree. One that is made under `jit` or `vmap` has a step for each row of the data: the spare ones come
    last, at the time inf.

    Attributes:
        time: The distinct failure times, in order.
        cumhazard: H just after each.
        cumhazard_stderr: Its standard error, or NaN unless the curve is from `cox_curve`.
        end: The last age at which a unit was under observation. The curve is NaN after it.
        level: That of the limits, which are pointwise, and formed on log H.
    """

    time: jax.Array
    cumhazard: jax.Array
    cumhazard_stderr: jax.Array
    end: jax.Array
    level: float = eqx.field(static=True, default=0.95)

    @property
    def survival(self) -> jax.Array:
        """exp(-H) just after each time."""
        return self.at(self.time)

    def at(self, t: Numbers) -> jax.Array:
        """The survival at any ages."""
        return self.estimate(t).value

    def cumhazard_at(self, t: Numbers) -> jax.Array:
        """H at any ages."""
        return _read(self, as_float(t))[0]

    def estimate(self, t: Numbers) -> Estimate:
        """The survival at any ages, with its standard error and limits."""
        return _estimate(self, as_float(t))

    def _trimmed(self) -> Self:
        """Without the spare steps, if the values are known."""
        if is_traced(self):
            return self
        steps = np.count_nonzero(np.isfinite(self.time))
        return jax.tree.map(lambda leaf: as_float(np.asarray(leaf)[:steps]) if leaf.ndim else leaf, self)

    def __repr__(self) -> str:
        if is_traced(self) or not eqx.is_array(self.time) or self.time.ndim != 1:
            return f"CoxCurve(shape={np.shape(self.time)})"
        found = self.estimate(self.time)
        columns = {"time": self.time, "cumhazard": self.cumhazard, "survival": found.value}
        if np.isfinite(found.stderr).any():
            columns |= {"stderr": found.stderr, "lower": found.lower, "upper": found.upper}
        return table_of(columns)


@lazy_jit
def _read(curve: CoxCurve, t: jax.Array) -> tuple[jax.Array, jax.Array]:
    known = jnp.sort(jnp.append(curve.time, curve.end))
    t = snapped_to_nearest(t, known, spread_of_ages(known))
    step, seen = jnp.searchsorted(curve.time, t, side="right"), t <= curve.end
    value, stderr = (jnp.append(0.0, part)[step] for part in (curve.cumhazard, curve.cumhazard_stderr))
    return jnp.where(seen, value, jnp.nan), jnp.where(seen, stderr, jnp.nan)


@lazy_jit
def _estimate(curve: CoxCurve, t: jax.Array) -> Estimate:
    hazard, stderr = _read(curve, t)
    factor = jnp.exp(critical_value(curve.level) * stderr / jnp.where(hazard == 0, 1.0, hazard))
    value, lower, upper = jnp.exp(-hazard), jnp.exp(-hazard * factor), jnp.exp(-hazard / factor)
    return Estimate(value, value * stderr, lower, upper, level=curve.level, method="delta")


@broadcasts
def curve_of(
    moments: Moments, among: jax.Array, score: jax.Array, x: jax.Array, covariance: jax.Array | None, level: float
) -> CoxCurve:
    """The curve of a unit with this score and these covariates, in the stratum whose rows are `among`.

    The variance is Tsiatis's (1981): that of the steps, and g' C g for the gradient g of H in the coefficients.
    """
    sets = moments.sets
    among &= sets.count != 0
    fails = among & (sets.failures > 0)
    order = jnp.argsort(jnp.where(fails, sets.time, jnp.inf))
    ratio = jnp.exp(jnp.where(fails, score - moments.weighing.top, -jnp.inf))

    def summed(steps: jax.Array) -> jax.Array:
        return jnp.cumsum(steps[order], axis=0)

    hazard = summed(ratio * moments.steps())
    stderr = jnp.full_like(hazard, jnp.nan)
    if covariance is not None:
        slopes = summed(ratio[:, None] * (moments.steps()[:, None] * x - moments.step_means()))
        stderr = jnp.sqrt(summed(ratio**2 * moments.step_variances()) + spread_of(slopes, covariance) ** 2)
    known = sets.valid & among.any() & ~jnp.isnan(score)
    end = jnp.where(known, jnp.where(among, sets.time, -jnp.inf).max(), jnp.nan)
    return CoxCurve(jnp.where(fails, sets.time, jnp.inf)[order], jnp.where(known, hazard, jnp.nan), stderr, end, level)
