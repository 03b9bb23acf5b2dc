"""A law with its time stretched, or its hazard multiplied."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions._base import whole_line
from jaxrel.distributions._combinators._base import Wrapper, atoms_of, log_density_of, on_atom, tails_of
from jaxrel.distributions._combinators._distortions import Exponentiated
from jaxrel.distributions._combinators._tails import Tails
from jaxrel.numerics._constraints import positive
from jaxrel.numerics._logspace import evaluate_where
from jaxrel.numerics._precision import as_float


class Stretched(Wrapper):
    """The law of factor * T: S(t) = S0(t / factor)."""

    factor: jax.Array = positive()

    def _outer_time(self, t: ArrayLike) -> jax.Array:
        return _multiple(as_float(t), self.factor)

    def _inner_time(self, t: jax.Array) -> jax.Array:
        inner = _multiple(t, 1 / self.factor)
        for atom in atoms_of(self.law):  # rounding would move a point off its mass
            inner = jnp.where(t == self._outer_time(atom), atom, inner)
        return inner

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        start, end = self.law.support()
        return self._outer_time(start), self._outer_time(end)

    def _atoms(self) -> list[jax.Array]:
        return [self._outer_time(atom) for atom in super()._atoms()]

    def _gaps(self) -> list[jax.Array]:
        return [self._outer_time(time) for time in super()._gaps()]

    def _tails(self, t: jax.Array) -> Tails:
        return tails_of(self.law, self._inner_time(t))

    def _log_density(self, t: jax.Array) -> jax.Array:
        inner = self._inner_time(t)
        return log_density_of(self.law, inner) - jnp.where(on_atom(self.law, inner), 0.0, jnp.log(self.factor))

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        inner = self._inner_time(as_float(t))
        return self.law.loghazard(inner) - jnp.where(on_atom(self.law, inner), 0.0, jnp.log(self.factor))

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._outer_time(self.law._quantile(logcdf, logsf))

    def mean(self) -> jax.Array:
        return self.factor * self.law.mean()

    def var(self) -> jax.Array:
        return self.factor**2 * self.law.var()


class HazardMultiple(Exponentiated):
    """S(t) = S0(t)^power: the hazard is multiplied by `power` at every age."""

    def _mirrored(self) -> bool:
        return True

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        return super().loghazard(t) if self._atoms() else jnp.log(self.power) + self.law.loghazard(t)

    def _log_density(self, t: jax.Array) -> jax.Array:
        if self._atoms():
            return super()._log_density(t)

        # The density of the inner law would cancel against its survival where the power is small.
        def by_hazard(law: HazardMultiple, t: jax.Array) -> jax.Array:
            return law.loghazard(t) + law.power * tails_of(law.law, t)[1]

        logsf = tails_of(self.law, t)[1]
        return jnp.where(jnp.isneginf(logsf), -jnp.inf, evaluate_where(~jnp.isneginf(logsf), by_hazard, self, t))


def _multiple(t: jax.Array, factor: jax.Array) -> jax.Array:
    """t * factor, with a finite derivative at an infinite t."""
    return jnp.where(jnp.isinf(t), t, jnp.where(jnp.isinf(t), 0.0, t) * factor)
