"""A unit that fails by the first of several causes that a copula ties together."""

import functools
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions._base import Distribution, draws_shape, whole_line
from jaxrel.distributions._combinators._base import atoms_of, expect_between, log_between, log_density_of, tails_of
from jaxrel.distributions._combinators._competing import CompetingRisks
from jaxrel.distributions._combinators._tails import Tails, log_share
from jaxrel.distributions._copulas import Copula, check_dimensions, copula_cumhazards, copula_partials, copula_tails
from jaxrel.numerics.internal import evaluate_where, is_traced, lazy_filter_jit


class DependentRisks(CompetingRisks):
    """The least of dependent lifetimes, one for each cause: S(t) = C(S_1(t), ..., S_d(t)) for a copula C.

    It takes a `Sample` with causes as `CompetingRisks` does. Cause j has the density f_j(t) dC/du_j.

    Times and causes identify `sf`, `cumulative_incidence` and `cause_probabilities`. They cannot show dependence:
    independent causes with other laws always give exactly the same data. So a fitted theta, and with it each component,
    rests wholly on the families assumed. Hold `copula.theta` at several plausible values with `fixed=`, and see how far
    the answer moves. With `GumbelCopula` and Weibull laws of one shape, theta is not identified at all.

    >>> from jaxrel import Exponential
    >>> from jaxrel.distributions import GumbelCopula
    >>> law = DependentRisks(Exponential(1 / 3), Exponential(1 / 4), copula=GumbelCopula(2.0))
    >>> round(float(law.cumhazard(1.0)), 9)
    5.0
    """

    copula: Copula

    several_peaks: ClassVar[bool] = True

    def __init__(self, *components: Distribution, copula: Copula) -> None:
        if len(components) < 2:
            raise TypeError(
                "DependentRisks takes 2 or more laws, as in DependentRisks(first, second, copula=FrankCopula(2.0))"
            )
        if not isinstance(copula, Copula):
            raise TypeError(f"DependentRisks needs a copula with a value, such as FrankCopula(2.0), not {copula!r}")
        self.components, self.copula = components, copula

    def __check_init__(self) -> None:
        check_dimensions(self.copula, len(self.components))
        atoms = [atom for law in self.components if isinstance(law, Distribution) for atom in atoms_of(law)]
        if any(not is_traced(atom) and np.isfinite(atom).any() for atom in atoms):
            raise ValueError("DependentRisks needs continuous laws: a copula gives a point mass no single cause")

    def _margins(self, t: jax.Array) -> Tails:
        logcdf, logsf = zip(*(tails_of(law, t) for law in self.components), strict=True)
        return jnp.stack(logsf, axis=-1), jnp.stack(logcdf, axis=-1)

    def _tails(self, t: jax.Array) -> Tails:
        logsf, logcdf = copula_tails(self.copula, *self._margins(t))
        return logcdf, logsf

    def _log_rivals_survive(self, cause: int, t: jax.Array) -> jax.Array:
        return _log_partials(self, t)[..., cause]

    def _density_terms(self, t: jax.Array) -> list[jax.Array]:
        partials = _log_partials(self, t)
        return [log_density_of(law, t) + partials[..., cause] for cause, law in enumerate(self.components)]

    @whole_line
    def loghazard(self, t: ArrayLike) -> jax.Array:
        return Distribution.loghazard(self, t)

    def sample_with_cause(self, key: jax.Array, shape: tuple[int, ...] = ()) -> tuple[jax.Array, jax.Array]:
        """Lifetimes, and the index of the cause of each: -1 for a unit that never fails."""
        cumhazards = copula_cumhazards(self.copula, key, draws_shape(self, shape), len(self.components))
        times = jnp.stack([law.inverse_cumhazard(cumhazards[..., j]) for j, law in enumerate(self.components)])
        first = times.min(axis=0)
        return first, jnp.where(jnp.isposinf(first), -1, times.argmin(axis=0))

    def _interval_terms(self, lower: jax.Array, upper: jax.Array, wanted: list[jax.Array]) -> list[jax.Array]:
        terms = []
        for cause, law in enumerate(self.components):
            bound = log_between(law, lower, upper)
            needed = wanted[cause] & (bound > -jnp.inf)
            share = evaluate_where(needed, functools.partial(_log_chance_first, cause), self, lower, upper)
            terms.append(jnp.where(wanted[cause], bound + share, -jnp.inf))
        return terms


@lazy_filter_jit
def _log_partials(law: DependentRisks, t: jax.Array) -> jax.Array:
    return copula_partials(law.copula, *law._margins(t))


def _log_chance_first(cause: int, law: DependentRisks, lower: jax.Array, upper: jax.Array) -> jax.Array:
    """log P(a cause strikes first | it strikes in (lower, upper]). Unlike a survival function, dC/du_j may rise."""

    def one(start: jax.Array, end: jax.Array) -> jax.Array:
        own = law.components[cause]
        return expect_between(own, lambda t: jnp.exp(law._log_rivals_survive(cause, t)), start, end, law._atoms())

    return log_share(jax.vmap(one)(lower.ravel(), upper.ravel())).reshape(lower.shape)
