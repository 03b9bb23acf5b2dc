"""A law of known shape, stretched to a specified life."""

import math
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data._schemes._information import check_law
from jaxrel.distributions import Distribution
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
from jaxrel.numerics._precision import as_float, is_traced
from jaxrel.planning._attributes import POSITIVE, PROBABILITY, checked


class _Scaled(Wrapper):
    """The law of factor * T."""

    factor: jax.Array = positive()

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

    def _quantile(self, logcdf: jax.Array, logsf: jax.Array) -> jax.Array:
        return self._stretched(self.law._quantile(logcdf, logsf))

    def mean(self) -> jax.Array:
        return self.factor * self.law.mean()

    def var(self) -> jax.Array:
        return self.factor**2 * self.law.var()


@eqx.filter_jit
def _own_life(law: Distribution, fraction: jax.Array | None) -> jax.Array:
    return law.mean() if fraction is None else law.ppf(fraction)


def scaled_to(
    law: Distribution, life: ArrayLike, *, on: Literal["mean", "median"] | ArrayLike = "mean"
) -> Distribution:
    """The law of k T, with k such that its mean, its median, or its quantile at the fraction failed `on` is `life`.

    This turns an assumed shape and a requirement into the law of a lot that just meets it. "90% survive 1,000 hours"
    is a B10 life:

    >>> from jaxrel import Weibull
    >>> round(float(scaled_to(Weibull(2.0, 1.0), 1000.0, on=0.1).sf(1000.0)), 9)
    0.9
    """
    check_law(law)
    name: str
    if isinstance(on, str):
        if on not in ("mean", "median"):
            raise ValueError(f"on must be 'mean', 'median' or a fraction failed, such as 0.1 for B10, not {on!r}")
        name, fraction = on, None if on == "mean" else as_float(0.5)
    else:
        name, fraction = "quantile", checked("on", on, PROBABILITY)
    own = _own_life(law, fraction)
    usable = POSITIVE[1](own)
    if not is_traced(own) and not np.all(usable):
        shown = np.asarray(own)[~np.asarray(usable)][0]
        raise ValueError(f"the {name} of this law is {shown:g}, which no scale turns into a life: choose another `on`")
    return _Scaled(law, checked("life", life, POSITIVE) / jnp.where(usable, own, jnp.nan))
