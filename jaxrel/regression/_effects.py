"""A law with its hazard or its time multiplied."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.distributions import CompetingRisks, Distribution, Exponentiated
from jaxrel.distributions.internal import tails_of, whole_line
from jaxrel.numerics.internal import evaluate_where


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


def on_each_cause(effect: Any, law: Distribution, factor: jax.Array) -> Distribution:
    """`effect(law, factor)`, applied within competing risks so that they keep their causes."""
    if isinstance(law, CompetingRisks):
        return CompetingRisks(*(effect(part, factor) for part in law.components))
    return effect(law, factor)
