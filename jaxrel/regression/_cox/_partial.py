"""The partial likelihood of sorted rows, and its derivatives and residuals in closed form.

A group of d tied failures, with the share q of the total risk R, takes d log R + G(q, d) from the sum of their scores.
G is Efron's correction, or 0 by Breslow's rule.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import epsilon, matmul, quick_log
from jaxrel.regression._cox import _efron
from jaxrel.regression._cox._risk_sets import RiskSets, Weighing

ROUNDINGS = 256  # that a variance may lose, as a difference of second moments


def terms(sets: RiskSets, scores: jax.Array, efron: bool) -> jax.Array:
    """The term of one unit on each row. Tied failures share their group's part equally."""
    weighing, fails = sets.weighed(scores), sets.failures > 0
    risk = jnp.where(fails, weighing.at_risk(sets.count[:, None])[:, 0], 1.0)
    own, taken = jnp.where(sets.failed, scores - weighing.top[sets.last], 0.0), quick_log(risk)
    if efron:
        failures = jnp.where(fails, sets.failures, 1.0)
        share = sets.by_group(jnp.where(sets.failed, sets.count * jnp.exp(own), 0.0)) / risk
        taken += _efron.correction(share, failures) / failures
    return jnp.where(sets.failed, own - taken[sets.last], 0.0)


class _Ties(NamedTuple):
    """What Efron's rule adds to the moments."""

    part: jax.Array  # of each failed unit in its group's total risk
    share: jax.Array  # q
    gap: jax.Array  # the gradient of q in the coefficients
    value: jax.Array  # G
    slope: jax.Array  # its derivatives in q
    curvature: jax.Array


class Moments(NamedTuple):
    """The risk set of each group of failures, on the group's last row. `x` has the covariates by (row, column)."""

    sets: RiskSets
    x: jax.Array
    scores: jax.Array
    weighing: Weighing
    risk: jax.Array  # R / exp(top)
    mean: jax.Array  # of x, weighted by risk
    ties: _Ties

    @classmethod
    def of(cls, sets: RiskSets, x: jax.Array, scores: jax.Array, efron: bool | jax.Array) -> Self:
        weighing, fails = sets.weighed(scores), sets.failures > 0
        values = sets.count[:, None] * jnp.column_stack([jnp.ones_like(scores), x])
        totals = weighing.at_risk(values)
        risk = jnp.where(fails, totals[:, 0], 1.0)
        mean, zeros = jnp.where(fails[:, None], totals[:, 1:] / risk[:, None], 0.0), jnp.zeros_like(scores)

        def tied() -> _Ties:
            part = jnp.exp(jnp.where(sets.failed, scores - weighing.top[sets.last], -jnp.inf)) / risk[sets.last]
            sums = sets.by_group(part[:, None] * values)
            share, failures = sums[:, 0], jnp.where(fails, sets.failures, 1.0)
            found = _efron.correction(share, failures), *_efron.slopes(share, failures)
            gap = sums[:, 1:] - sums[:, :1] * mean
            return _Ties(part, share, gap, *(jnp.where(fails, each, 0.0) for each in found))

        def untied() -> _Ties:
            return _Ties(zeros, zeros, jnp.zeros_like(x), zeros, zeros, zeros)

        ties = (tied() if efron else untied()) if isinstance(efron, bool) else jax.lax.cond(efron, tied, untied)
        return cls(sets, x, scores, weighing, risk, mean, ties)

    def value(self) -> jax.Array:
        """The partial log-likelihood."""
        sets = self.sets
        own = jnp.where(sets.failed, sets.count * (self.scores - self.weighing.top[sets.last]), 0.0)
        return jnp.sum(own - sets.failures * quick_log(self.risk) - self.ties.value)

    def steps(self) -> jax.Array:
        """The step of the cumulative hazard at each group, for a unit with the top score."""
        return (self.sets.failures - self.ties.share * self.ties.slope) / self.risk

    def step_variances(self) -> jax.Array:
        """Their variances, for known coefficients."""
        share, ties = self.ties.share, self.ties
        return (self.sets.failures - share * (2 * ties.slope + share * ties.curvature)) / self.risk**2

    def step_means(self) -> jax.Array:
        """Each step times the mean of x that goes with it, which is minus its gradient in the coefficients."""
        tilt = (self.ties.slope + self.ties.share * self.ties.curvature) / self.risk
        return self.steps()[:, None] * self.mean + tilt[:, None] * self.ties.gap

    def expected(self, weight: jax.Array | None = None) -> jax.Array:
        """The failures expected of one unit on each row, with a `weight` for each group."""
        steps, slope = (part if weight is None else weight * part for part in (self.steps(), self.ties.slope))
        return self.weighing.exposed(steps[:, None])[:, 0] + self.ties.part * slope[self.sets.last]

    def _expected_sums(self) -> jax.Array:
        """The sum of x over the failures of each group, as the model expects it."""
        return self.sets.failures[:, None] * self.mean + self.ties.slope[:, None] * self.ties.gap

    def _relief(self) -> jax.Array:
        """What a tied failure is spared of `step_means`, for each part that it has of the risk."""
        return self.ties.slope[:, None] * self.mean - self.ties.curvature[:, None] * self.ties.gap

    def gradient(self) -> jax.Array:
        """In the coefficients."""
        failed = jnp.where(self.sets.failed, self.sets.count, 0.0)
        return jnp.sum(failed[:, None] * self.x - self._expected_sums(), axis=0)

    def information(self, weight: jax.Array | None = None) -> tuple[jax.Array, jax.Array]:
        """Minus the Hessian, with a `weight` for each group, and how far rounding may have moved its diagonal."""
        squares = matmul(((self.sets.count * self.expected(weight))[:, None] * self.x).T, self.x)
        mean, gap = (part if weight is None else weight[:, None] * part for part in (self.mean, self.ties.gap))
        matrix = squares - matmul(self._expected_sums().T, mean) - matmul(self._relief().T, gap)
        return matrix, ROUNDINGS * epsilon() * jnp.abs(jnp.diagonal(squares))

    def schoenfeld(self) -> jax.Array:
        """For a failure, its x less the mean of its risk set. 0 for any other row."""
        sets = self.sets
        means = self._expected_sums() / jnp.where(sets.failures > 0, sets.failures, 1.0)[:, None]
        return jnp.where(sets.failed[:, None], self.x - means[sets.last], 0.0)

    def score_residuals(self) -> jax.Array:
        """For one unit on each row, the integral of x less the mean of the risk set against its martingale."""
        means = self.weighing.exposed(self.step_means()) + self.ties.part[:, None] * self._relief()[self.sets.last]
        return self.schoenfeld() - self.expected()[:, None] * self.x + means
