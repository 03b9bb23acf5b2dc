"""A law with its time stretched."""

import math
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import whole_line
from jaxrel.distributions._combinators._base import (
    Wrapper,
    atoms_of,
    confined,
    just_before,
    log_density_of,
    on_atom,
    tails_of,
)
from jaxrel.numerics import positive
from jaxrel.numerics.internal import as_float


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
