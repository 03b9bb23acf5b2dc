"""Laws made by cutting, moving, stretching or inverting the time axis."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, whole_line
from jaxrel.distributions._combinators._base import (
    Function,
    Wrapper,
    atoms_of,
    confined,
    just_before,
    log_between,
    log_density_of,
    on_atom,
    quantile_between,
    tails_of,
)
from jaxrel.distributions._combinators._tails import Tails, settled
from jaxrel.distributions._ends import log_with, mass_passed
from jaxrel.distributions._location_scale import Exponential
from jaxrel.numerics import constant, positive, real
from jaxrel.numerics.internal import as_float, epsilon, evaluate_where, held, is_traced, ratio, with_slope


class Truncated(Wrapper):
    """The law of T given lower < T <= upper: f(t) = f0(t) / P(lower < T <= upper). The ends are never fitted.

    Log probabilities are subtracted, so a cut at log S0 = -1e6 leaves about 10 digits. For units that entered a study
    late, each at its own age, give `entry` to the `Sample` instead.

    >>> from jaxrel import Exponential
    >>> round(float(Truncated(Exponential(1.0), lower=1000.0).sf(1001.0)), 6)
    0.367879
    """

    lower: jax.Array = constant(default=-math.inf)
    upper: jax.Array = constant(default=math.inf)

    def __check_init__(self) -> None:
        if self.lower.ndim or self.upper.ndim:
            raise ValueError("the ends of Truncated must be single numbers: use vmap for many")
        if not is_traced(self) and isinstance(self.law, Distribution):
            start, end = self.law.support()
            if is_traced(start, end):
                return
            lower, upper, start, end = map(np.asarray, (self.lower, self.upper, start, end))
            reaches = upper > start or (upper == start and bool(atoms_of(self.law)))
            if not (lower < upper and lower < end and reaches):
                raise ValueError(
                    f"Truncated needs lower < upper, around part of the law's support ({start}, {end}), "
                    f"not ({lower}, {upper})"
                )

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return jnp.maximum(start, self.lower), jnp.minimum(end, self.upper)

    def _atoms(self) -> list[jax.Array]:
        return [jnp.where((atom > self.lower) & (atom <= self.upper), atom, jnp.inf) for atom in atoms_of(self.law)]

    def _log_mass(self) -> jax.Array:
        return self._log_between(self.lower, self.upper)

    def _passed(self) -> jax.Array:
        """The mass that each cut passes as it moves in from an end of the inner law's support."""
        return mass_passed(self.law, jnp.stack([self.lower, self.upper]))

    def _log_between(self, lower: jax.Array, upper: jax.Array) -> jax.Array:
        first, last = self._passed()
        moved = jnp.where(upper == self.upper, last, 0.0) - jnp.where(lower == self.lower, first, 0.0)
        return log_with(log_between(self.law, lower, upper), moved)

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        ends = (confined(as_float(end), self.lower, self.upper) for end in (lower, upper))
        return self._log_between(*ends) - self._log_mass()

    def _tails(self, t: jax.Array) -> Tails:
        never = jnp.full_like(t, jnp.inf)
        return settled(*self.log_interval(jnp.stack([-never, t]), jnp.stack([t, never])))

    def _log_density(self, t: jax.Array) -> jax.Array:
        outside = (t < self.lower) | (t > self.upper) | ((t == self.lower) & on_atom(self.law, t))
        logpdf = evaluate_where(~outside, log_density_of, self.law, t)
        return jnp.where(outside, -jnp.inf, logpdf - self._log_mass())

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        t = quantile_between(self.law, self.lower, self.upper, (logcdf, logsf))
        if is_traced(self.lower, self.upper):
            first, last = self._passed()
            fixed, at = held((self.law, t))
            slope = jnp.where(on_atom(fixed, at), 0.0, jnp.exp(-log_density_of(fixed, at)))
            t = with_slope(t, first * jnp.exp(logsf) + last * jnp.exp(logcdf), slope)
        if atoms_of(self.law):
            return t
        # Just above a cut the inner law cannot resolve the probability, but its density is level there.
        target = logcdf + self._log_mass()
        close = target - jnp.minimum(*tails_of(self.law, self.lower)) < math.log(epsilon()) / 3
        start = log_density_of(self.law, self.lower)
        close &= jnp.abs(log_density_of(self.law, t) - start) < 100 * epsilon() ** (1 / 3)

        def by_midpoint(law: Truncated, target: jax.Array, t: jax.Array) -> jax.Array:
            return law.lower + jnp.exp(target - log_density_of(law.law, (law.lower + t) / 2))

        return jnp.where(close, evaluate_where(close, by_midpoint, self, target, t), t)


class _Retimed(Wrapper):
    _only_retimes: ClassVar[bool] = True

    def __check_init__(self) -> None:
        # Rounding in the change of time would move a point off its mass.
        if isinstance(self.law, Distribution) and atoms_of(self.law):
            name = type(self).__name__
            raise ValueError(f"{name} needs a law without point masses or a cure fraction: add those after {name}")


class Shifted(_Retimed):
    """The law of T + shift: S(t) = S0(t - shift). A shifted Weibull is the three-parameter Weibull.

    A law with point masses or a cure fraction is refused: add those after the shift.

    >>> from jaxrel import Exponential
    >>> float(Shifted(Exponential(100.0), 20.0).mean())
    120.0
    """

    shift: jax.Array = real()

    def _gaps(self) -> list[jax.Array]:
        return [time + self.shift for time in super()._gaps()]

    def edge_parameter(self) -> str | None:
        return "shift" if isinstance(self.law, Exponential) else None

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return self.shift + start, self.shift + end

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self.law, t - self.shift)

    def _log_density(self, t: jax.Array) -> jax.Array:
        return log_density_of(self.law, t - self.shift)

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        return self.law.loghazard(as_float(t) - self.shift)

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self.shift + self.law._quantile(logcdf, logsf)

    def expect(self, fn: Function) -> jax.Array:
        return self.law.expect(lambda t: fn(t + self.shift))

    def mean(self) -> jax.Array:
        return self.shift + self.law.mean()

    def var(self) -> jax.Array:
        return self.law.var()


class Inverse(_Retimed):
    """The law of 1 / T for a positive T: F(t) = S0(1 / t). The inverse of a Weibull is the Frechet law.

    A law with point masses or a cure fraction is refused: add those after the inversion.

    >>> from jaxrel import Exponential
    >>> round(float(Inverse(Exponential(1.0)).cdf(1.0)), 6)
    0.367879
    """

    def __check_init__(self) -> None:
        if isinstance(self.law, Distribution) and not is_traced(start := self.law.support()[0]) and float(start) < 0:  # type: ignore[arg-type]
            raise ValueError(f"Inverse needs a law of positive values, but this one starts at {start}: truncate it")

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = map(as_float, self.law.support())
        return _reciprocal(end), jnp.where(start < 0, jnp.nan, _reciprocal(start))

    def _gaps(self) -> list[jax.Array]:
        return [_reciprocal(time) for time in super()._gaps()]

    def _inner_time(self, t: jax.Array) -> jax.Array:
        return jnp.where(jnp.less(self.law.support()[0], 0), jnp.nan, _reciprocal(t))

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self.law, self._inner_time(t))[::-1]

    def _log_density(self, t: jax.Array) -> jax.Array:
        outside = (t <= 0) | jnp.isposinf(t)
        t = jnp.where(outside, 1.0, t)
        return jnp.where(outside, -jnp.inf, log_density_of(self.law, self._inner_time(t)) - 2 * jnp.log(t))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._inner_time(self.law._quantile(logsf, logcdf))


def _reciprocal(t: jax.Array) -> jax.Array:
    early, late = t <= 0, jnp.isposinf(t)
    return jnp.where(early, jnp.inf, jnp.where(late, 0.0, ratio(jnp.ones_like(t), jnp.where(early | late, 1.0, t))))


class Stretched(Wrapper):
    """The law of factor * T: S(t) = S0(t / factor)."""

    factor: jax.Array = positive()

    _only_retimes: ClassVar[bool] = True

    def _stretched(self, time: ArrayLike) -> jax.Array:
        endless = jnp.isinf(time)
        return jnp.where(endless, time, self.factor * jnp.where(endless, 0.0, time))

    def _shrunk(self, t: jax.Array) -> jax.Array:
        inner = jnp.where(jnp.isinf(t), t, jnp.where(jnp.isinf(t), 0.0, t) / self.factor)
        # Rounding must not carry a time across a point mass.
        for atom in atoms_of(self.law):
            at = self._stretched(atom)
            after = jnp.where(t == at, atom, confined(inner, atom, math.inf))
            inner = jnp.where(t < at, confined(inner, -math.inf, just_before(atom)), after)
        return inner

    def _atoms(self) -> list[jax.Array]:
        return [self._stretched(atom) for atom in super()._atoms()]

    def _gaps(self) -> list[jax.Array]:
        return [self._stretched(time) for time in super()._gaps()]

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return self._stretched(start), self._stretched(end)

    def _tails(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        return tails_of(self.law, self._shrunk(t))

    def _log_density(self, t: jax.Array) -> jax.Array:
        inner = self._shrunk(t)
        return log_density_of(self.law, inner) - jnp.where(on_atom(self.law, inner), 0.0, jnp.log(self.factor))

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        inner = self._shrunk(as_float(t))
        return self.law.loghazard(inner) - jnp.where(on_atom(self.law, inner), 0.0, jnp.log(self.factor))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._stretched(self.law._quantile(logcdf, logsf))

    def mean(self) -> jax.Array:
        return self.factor * self.law.mean()

    def var(self) -> jax.Array:
        return self.factor**2 * self.law.var()
