"""The life that remains to a unit of a given age."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._combinators._areas import log_survival, log_survival_to_the_start, relative_area
from jaxrel.distributions._combinators._base import Wrapper, atoms_of, just_before, log_density_of, on_atom, tails_of
from jaxrel.distributions._combinators._tails import Tails, log_minus_log, log_total, settled
from jaxrel.distributions._ends import log_with, mass_passed
from jaxrel.distributions._lost_tails import log_rate
from jaxrel.numerics import constant, logdiffexp
from jaxrel.numerics.internal import as_float, epsilon, evaluate_where, is_traced, log, log1mexp_of_log


class ResidualLife(Wrapper):
    """The law of T - age given T > age: S(t) = S0(age + t) / S0(age). The age is never fitted.

    >>> from jaxrel import Weibull
    >>> round(float(ResidualLife(Weibull(2.0, 1.0), 100.0).sf(0.01)), 6)
    0.135322
    """

    age: jax.Array = constant()

    def __check_init__(self) -> None:
        if self.age.ndim:
            raise ValueError("the age of ResidualLife must be a single number: use vmap for many")
        if not is_traced(self.age) and not np.isfinite(self.age):
            raise ValueError(f"the age of ResidualLife must be finite, not {self.age}")
        end = self.law.support()[1] if isinstance(self.law, Distribution) else math.inf
        if not is_traced(self.age, end) and np.asarray(self.age) >= np.asarray(end):
            raise ValueError(f"no unit outlives the age {self.age} of ResidualLife: the law ends at {end}")

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return jnp.where(start > self.age, start - self.age, 0.0), end - self.age

    def _atoms(self) -> list[jax.Array]:
        return [jnp.where(atom > self.age, atom - self.age, jnp.inf) for atom in atoms_of(self.law)]

    def _gaps(self) -> list[jax.Array]:
        return [time - self.age for time in super()._gaps()]

    def _total_age(self, t: jax.Array) -> jax.Array:
        """age + t, which rounding does not carry onto, off or across a point mass."""
        total = self.age + t
        for atom in atoms_of(self.law):
            left, finite = atom - self.age, jnp.isfinite(atom)
            total = jnp.where(finite & (t < left) & (total >= atom), just_before(atom), total)
            total = jnp.where(finite & (t >= left) & (total <= atom), -just_before(-atom), total)
            total = jnp.where((t == left) & (left > 0), atom, total)
        return total

    def _tails(self, t: jax.Array) -> Tails:
        before, after = t <= 0, t >= self.support()[1]
        inside = ~(before | after)
        logcdf, logsf = evaluate_where(inside, lambda law, t: jnp.stack(law._inner_tails(t)), self, t)
        top = self.law.logsf(self.age)
        # An age that moves off the start of the support leaves fewer units, and so more of them for each that is left.
        gained = -log_with(jnp.zeros_like(top), -mass_passed(self.law, self.age) * jnp.exp(-jnp.maximum(top, -80.0)))
        logcdf, logsf = log_with(logcdf, -jnp.exp(logsf) * jnp.expm1(gained)), logsf + gained
        logcdf = jnp.where(before, -jnp.inf, jnp.where(after, 0.0, logcdf))
        logsf = jnp.where(before, 0.0, jnp.where(after, -jnp.inf, logsf))
        nobody = ~(top > -jnp.inf)
        return jnp.where(nobody, jnp.nan, logcdf), jnp.where(nobody, jnp.nan, logsf)

    def _inner_tails(self, t: jax.Array) -> Tails:
        logcdf, logsf = tails_of(self.law, jnp.stack([jnp.broadcast_to(self.age, t.shape), self._total_age(t)]))
        early = logcdf[1] < logsf[0]
        larger, smaller = jnp.where(early, logcdf[1], logsf[0]), jnp.where(early, logcdf[0], logsf[1])
        smaller = jnp.where(smaller > larger, larger, smaller)
        lost = jnp.where(early, larger - logsf[0], 0.0) + logdiffexp(0.0, smaller - larger)
        below, above = settled(jnp.where(jnp.isneginf(larger), -jnp.inf, lost), logsf[1] - logsf[0])

        # Over a short span the difference cancels, and two Gauss points integrate the hazard instead. They are believed
        # only if they match the difference to within its rounding, which they do not across a kink or a point mass.
        short = (t < epsilon() ** 0.2 * jnp.abs(self.age)) | (larger - smaller < epsilon() ** 0.2)
        log_hazard = evaluate_where(short, ResidualLife._log_mean_hazard, self, t)
        by_hazard, unit = log_hazard + log(t), jnp.where(early, larger, 0.0)
        mismatch = jnp.abs(jnp.exp(by_hazard - unit) - jnp.exp(log_minus_log(above, below) - unit))
        rounding = 32 * epsilon() * (1 - larger + jnp.abs(self.age) * jnp.exp(log_hazard - unit))
        short &= jnp.isfinite(by_hazard) & ((mismatch <= rounding) | (jnp.isneginf(larger) & (self.support()[0] == 0)))
        by_hazard = jnp.where(short, by_hazard, 0.0)
        return jnp.where(short, log1mexp_of_log(by_hazard), below), jnp.where(short, -jnp.exp(by_hazard), above)

    def _log_mean_hazard(self, t: jax.Array) -> jax.Array:
        nodes = jnp.stack([t * (1 + side / math.sqrt(3)) / 2 for side in (-1, 1)])
        return log_total(log_rate(self.law, self._total_age(nodes))) - math.log(2)

    def _log_density(self, t: jax.Array) -> jax.Array:
        total, top = self._total_age(t), log_survival_to_the_start(self.law, self.age)
        logpdf = log_density_of(self.law, total) - top
        deep = (top < -(epsilon() ** -0.25)) & (t >= 0) & (t < self.support()[1]) & ~on_atom(self, t)
        by_hazard = evaluate_where(deep, lambda law, t: law.loghazard(t) + law.logsf(t), self, t)
        return jnp.where(t < 0, -jnp.inf, jnp.where(deep, by_hazard, logpdf))

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        t = as_float(t)
        return jnp.where(t < 0, -jnp.inf, log_rate(self.law, self._total_age(t)))

    def mean(self) -> jax.Array:
        return relative_area(self.law, self.age, log_survival, 1)


def total_age(law: ResidualLife, t: jax.Array) -> jax.Array:
    """The age of the unit when t of its residual life has passed."""
    return law._total_age(t)
