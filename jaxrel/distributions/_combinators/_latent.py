"""What EM treats as missing: the cause of a failure, the component of a unit, or the number of units.

The expected complete-data log-likelihood is Q = L + E log P(missing | row), where L is the true log-likelihood. So a
model need only say how that last term depends on it. A row without such a term keeps its exact likelihood, and EM
stays monotone under any censoring and truncation.
"""

import abc
from typing import TYPE_CHECKING, Generic, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.distributions._base import Distribution
from jaxrel.distributions._combinators._base import atoms_of, tails_of
from jaxrel.distributions._combinators._competing import CompetingRisks
from jaxrel.distributions._combinators._compounds import Compound
from jaxrel.distributions._combinators._mixtures import Blend
from jaxrel.distributions._combinators._tails import log_share, log_total
from jaxrel.numerics.internal import broadcasts

if TYPE_CHECKING:
    from jaxrel.data import Sample


Law = TypeVar("Law", bound=Distribution)


class Latent(eqx.Module, Generic[Law]):
    """E log P(missing | row) is the sum of `weights(old law) * logs(law)`, up to a constant. Rows are the last axis."""

    sample: "Sample"

    @abc.abstractmethod
    def logs(self, law: Law) -> jax.Array: ...

    def weights(self, law: Law) -> jax.Array:
        """The E-step. By default `logs` are the log probabilities of labels."""
        return jnp.exp(self.logs(law))

    @broadcasts
    def expected(self, weights: jax.Array, law: Law) -> jax.Array:
        used = (weights != 0) & (self.sample.count != 0)
        return jnp.sum(jnp.where(used, weights * self.sample.count, 0.0) * jnp.where(used, self.logs(law), 0.0))

    @property
    def exact(self) -> jax.Array:
        return self.sample.rows_by_kind()["exact"]


class _Component(Latent[Blend]):
    def logs(self, law: Blend) -> jax.Array:
        lower, upper, kinds = self.sample.lower, self.sample.upper, self.sample.features
        terms = law._density_terms(lower)
        if kinds & {"left", "interval"}:
            others = law._interval_terms(lower, upper)
        elif "right" in kinds:
            others = law._weighted([part.logsf(lower) for part in law._inner()])
        else:
            return _normalised(terms)
        return _normalised([jnp.where(self.exact, term, other) for term, other in zip(terms, others, strict=True)])


class _Cause(Latent[CompetingRisks]):
    def logs(self, law: CompetingRisks) -> jax.Array:
        terms = law._cause_terms(self.sample.lower, self.sample.cause_bits)
        return _normalised([jnp.where(self.exact, term, -jnp.inf) for term in terms])


class _Count(Latent[Compound]):
    """With x = theta S0, P(z | row) is a constant times x^(z - 1) / C'(x) for a failure at a known time.

    For a unit that outlived the row it is one times x^z / C(x). For a maximum F0 takes the place of S0, and a unit that
    failed before the row that of the survivor.
    """

    def _parts(self, law: Compound) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        t = self.sample.upper if law.maximum else self.sample.lower
        inner = law._turned(tails_of(law.law, t))
        open_ended = self.sample.rows_by_kind()["left" if law.maximum else "right"]
        return open_ended, inner[1], law._log_slope(*inner), law._turned(law._tails(t))[1] - inner[1]

    def logs(self, law: Compound) -> jax.Array:
        _, log_tail, log_slope, log_ratio = self._parts(law)
        normaliser = law._log_series() + jnp.where(self.exact, log_slope, log_ratio)
        return jnp.stack([log_share(law.theta) + log_tail, -normaliser])

    def weights(self, law: Compound) -> jax.Array:
        open_ended, log_tail, log_slope, log_ratio = self._parts(law)
        failed = law._expected_others(law.theta * jnp.exp(log_tail))
        others = jnp.where(self.exact, failed, jnp.expm1(log_slope - log_ratio))
        return jnp.where(self.exact | open_ended, jnp.stack([others, jnp.ones_like(others)]), 0.0)


@broadcasts
def _normalised(terms: list[jax.Array]) -> jax.Array:
    total = log_total(terms)
    return jnp.stack(terms) - jnp.where(jnp.isneginf(total), 0.0, total)


def latent_of(law: Distribution, sample: "Sample") -> Latent:
    if isinstance(law, Blend):
        return _Component(sample)
    if isinstance(law, CompetingRisks):
        return _Cause(sample)
    if isinstance(law, Compound) and not atoms_of(law):
        return _Count(sample)
    raise TypeError(
        "fit_em starts from a Mixture, PointMasses, Cured, CompetingRisks, or a power-series compound of a continuous "
        f"law, with values, not from {law!r}: use fit"
    )
