"""Populations made of several kinds of unit: mixtures, point masses and a cure fraction."""

import abc
import functools
import math
from collections.abc import Callable, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._base import (
    Combinator,
    Function,
    atoms_of,
    log_density_of,
    logs_of,
    on_atom,
    supports_of,
    tails_of,
)
from jaxrel.distributions._combinators._empty_shares import faint_share, through_empty_shares
from jaxrel.distributions._combinators._tails import Tails, log_blend, log_share, settled, weighted_sum
from jaxrel.numerics import bounded, constant, logdiffexp, simplex
from jaxrel.numerics.internal import as_float, epsilon, is_traced, without_curvature


class Blend(Combinator):
    """A law that is one of its inner laws, chosen at random."""

    _has_shares: ClassVar[bool] = True

    @abc.abstractmethod
    def _shares(self) -> jax.Array:
        """The probability of each inner law."""

    def _weighted(self, logs: Sequence[jax.Array]) -> list[jax.Array]:
        shares = self._shares()
        return [jnp.where(shares[j] == 0, -jnp.inf, log_share(shares[j]) + log) for j, log in enumerate(logs)]

    def _blended(self, logs: Sequence[jax.Array]) -> jax.Array:
        return log_blend(list(self._shares()), logs)

    def _without_empty_shares(self) -> "Blend":
        return _Twin(self)

    def _densities(self, t: jax.Array) -> list[jax.Array]:
        # Beside a mass at t, a density at t counts for nothing.
        massive = on_atom(self, t)
        return [jnp.where(massive & ~on_atom(law, t), -jnp.inf, log_density_of(law, t)) for law in self._inner()]

    def _density_terms(self, t: jax.Array) -> list[jax.Array]:
        return self._weighted(self._densities(t))

    def _interval_terms(self, lower: ArrayLike, upper: ArrayLike) -> list[jax.Array]:
        return self._weighted([law.log_interval(lower, upper) for law in self._inner()])

    def _atoms(self) -> list[jax.Array]:
        shares = self._shares()
        return [
            jnp.where(shares[j] > 0, atom, jnp.inf) for j, law in enumerate(self._inner()) for atom in atoms_of(law)
        ]

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        pairs = list(zip(self._shares() != 0, supports_of(self._inner()), strict=True))
        start = functools.reduce(jnp.minimum, (jnp.where(used, ends[0], jnp.inf) for used, ends in pairs))
        return start, functools.reduce(jnp.maximum, (jnp.where(used, ends[1], -jnp.inf) for used, ends in pairs))

    def _tails(self, t: jax.Array) -> Tails:
        logcdf, logsf = zip(*(tails_of(law, t) for law in self._inner()), strict=True)
        below, above = self._blended(logcdf), self._blended(logsf)
        # The larger tail is 1 minus the smaller, summed as it is: its logarithm has no slope where it is 0.
        early = below < above
        small = (jnp.exp(jnp.where(early, *pair)) for pair in zip(logcdf, logsf, strict=True))
        terms = zip(self._shares(), small, strict=True)
        large = jnp.log1p(-sum(share * jnp.where((share == 0) & jnp.isnan(p), 0.0, p) for share, p in terms))
        return jnp.where(early, below, large), jnp.where(early, large, above)

    def _log_density(self, t: jax.Array) -> jax.Array:
        return self._blended(self._densities(t))

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        return logs_of(lambda law: law._blended([part.log_interval(lower, upper) for part in law._inner()]), self)

    def _average(self, measure: Callable[[Distribution], jax.Array]) -> jax.Array:
        shares, values = self._shares(), [as_float(measure(law)) for law in self._inner()]
        both = jnp.stack(jnp.broadcast_arrays(*shares, *values))
        return weighted_sum(both[: len(values)], both[len(values) :])

    def expect(self, fn: Function) -> jax.Array:
        return self._average(lambda law: law.expect(fn))

    def mean(self) -> jax.Array:
        return self._average(lambda law: law.mean())

    def var(self) -> jax.Array:
        mean = self.mean()

        def spread(law: Distribution) -> jax.Array:
            own = law.mean()
            endless = jnp.isinf(own) | jnp.isinf(mean)
            return jnp.where(endless, jnp.inf, law.var() + jnp.where(endless, 0.0, own - mean) ** 2)

        return self._average(spread)


class _Twin(Blend):
    """A blend with a faint share in place of each empty one, for `through_empty_shares`."""

    blend: Blend

    _is_twin: ClassVar[bool] = True

    def _inner(self) -> tuple[Distribution, ...]:
        return self.blend._inner()

    def _gaps(self) -> list[jax.Array]:
        return self.blend._gaps()

    def _shares(self) -> jax.Array:
        shares = self.blend._shares()
        return shares + jnp.where(shares == 0, faint_share(), 0.0)

    def _blended(self, logs: Sequence[jax.Array]) -> jax.Array:
        total = super()._blended(logs)
        # Where a faint share is felt, the second derivative in it is a difference of terms of size 1 / share^2.
        felt = (
            jnp.where((share == 0) & (log - total > math.log(epsilon() / faint_share())), share, 0.0)
            for share, log in zip(self.blend._shares(), logs, strict=True)
        )
        return without_curvature(total, as_float(sum(felt)))


def _as_laws(components: Sequence[Distribution]) -> tuple[Distribution, ...]:
    if not isinstance(components, Sequence) or not components:
        raise TypeError(f"Mixture needs a list of laws and then their weights, not {components!r}")
    return tuple(components)


class Mixture(Blend):
    """A unit follows `components[j]` with probability `weights[j]`: S(t) = sum of w_j S_j(t).

    Weights of shape (rows, components) give each row of a sample its own mixture.

    >>> from jaxrel import Exponential
    >>> float(Mixture([Exponential(10.0), Exponential(100.0)], [0.25, 0.75]).mean())
    77.5
    """

    components: tuple[Distribution, ...] = eqx.field(converter=_as_laws)
    weights: jax.Array = simplex()

    several_peaks: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.weights.shape[-1:] != (len(self.components),):
            raise ValueError(f"{len(self.components)} components need as many weights, not shape {self.weights.shape}")

    def _inner(self) -> tuple[Distribution, ...]:
        return self.components

    def _shares(self) -> jax.Array:
        return jnp.moveaxis(self.weights, -1, 0)

    def _gaps(self) -> list[jax.Array]:
        supports = [law.support() for law in self.components]
        if all(isinstance(end, float) for ends in supports for end in ends) and len(set(supports)) == 1:
            return super()._gaps()
        return super()._gaps() + [as_float(end) for ends in supports for end in ends]

    def membership(self, t: ArrayLike) -> jax.Array:
        """The probability that a unit which failed at t came from each component, along a last axis."""

        def chances(law: Blend) -> jax.Array:
            return jax.nn.softmax(jnp.stack(law._density_terms(as_float(t)), axis=-1))

        return through_empty_shares(chances, self, logarithms=False)


class _Atom(Combinator):
    """All the mass at one time, which may be 0 or inf."""

    time: jax.Array = constant()

    def _inner(self) -> tuple[Distribution, ...]:
        return ()

    def _atoms(self) -> list[jax.Array]:
        return [self.time]

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.time, self.time

    def _tails(self, t: jax.Array) -> Tails:
        return _log_indicator(t, t >= self.time), _log_indicator(t, t < self.time)

    def _log_density(self, t: jax.Array) -> jax.Array:
        return _log_indicator(t, on_atom(self, t))

    def log_interval(self, lower: ArrayLike, upper: ArrayLike) -> jax.Array:
        return _log_indicator(as_float(upper), (self.time > lower) & (self.time <= upper))

    def expect(self, fn: Function) -> jax.Array:
        return fn(self.time)

    def var(self) -> jax.Array:
        return jnp.where(jnp.isinf(self.time), jnp.inf, 0.0)


def _log_indicator(t: jax.Array, holds: jax.Array) -> jax.Array:
    return as_float(jnp.where(jnp.isnan(t), jnp.nan, jnp.where(holds, 0.0, -jnp.inf)))


class PointMasses(Blend):
    """T is `times[j]` with probability `weights[j]`, and follows `law` with the last weight.

    The times are known, and the weights are fitted. At such a time `logpdf` is the log of the mass, so a failure
    recorded exactly there counts towards the mass alone.

    >>> from jaxrel import Exponential
    >>> dead_on_arrival = PointMasses(Exponential(100.0), times=[0.0], weights=[0.02, 0.98])
    >>> round(float(dead_on_arrival.cdf(0.0)), 12)
    0.02
    """

    law: Distribution
    times: jax.Array = constant()
    weights: jax.Array = simplex()

    def __check_init__(self) -> None:
        if self.times.ndim != 1 or self.weights.shape[-1:] != (self.times.size + 1,):
            raise ValueError(
                "PointMasses needs a list of times, and a weight for each and a last one for the law, not shapes "
                f"{self.times.shape} and {self.weights.shape}"
            )
        if not is_traced(self.times) and not np.isfinite(self.times).all():
            raise ValueError(f"the times of PointMasses must be finite, not {self.times}: for a mass at inf use Cured")

    def _inner(self) -> tuple[Distribution, ...]:
        return (*(_Atom(time) for time in jnp.atleast_1d(self.times)), self.law)

    def _shares(self) -> jax.Array:
        return jnp.moveaxis(self.weights, -1, 0)


class Cured(Blend):
    """A `fraction` of the units never fail: S(t) = fraction + (1 - fraction) S0(t).

    Their lifetime is inf, in samples and in quantiles, so the mean is infinite.

    >>> from jaxrel import Exponential
    >>> float(Cured(Exponential(100.0), 0.3).ppf(0.8))
    inf
    """

    law: Distribution
    fraction: jax.Array = bounded(0.0, 1.0, closed=True)

    def _inner(self) -> tuple[Distribution, ...]:
        return self.law, _Atom(as_float(math.inf))

    def _shares(self) -> jax.Array:
        return jnp.stack([1 - self.fraction, self.fraction])

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        mortal, cured = log_share(self._shares())
        fails = jnp.where(logcdf < logsf, logcdf < mortal, logsf > cured)
        early = jnp.where(fails, logcdf - mortal, -math.log(2))
        late = logdiffexp(logsf, jnp.where(fails & (logsf > cured), cured, -jnp.inf)) - mortal
        # At a fraction of 0 this term is 0, but has the slope that the logarithm of the fraction lost.
        late += jnp.log1p(-weighted_sum(jnp.where(self.fraction == 0, self.fraction, 0.0)[None], jnp.exp(-logsf)[None]))
        # A small mortal share is known better from the CDF than from a difference of survival probabilities.
        late = jnp.where(logcdf < logsf, logdiffexp(0.0, early), late)
        return jnp.where(fails, self.law._quantile(*settled(early, jnp.where(fails, late, early))), jnp.inf)
