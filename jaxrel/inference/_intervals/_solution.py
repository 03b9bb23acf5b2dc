"""What every kind of interval needs to know of a fit."""

import math
from collections.abc import Callable
from typing import Literal

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.inference._engine._problem import Problem
from jaxrel.inference._engine._search import Minimum
from jaxrel.inference._engine._status import Status, has_estimate
from jaxrel.inference._likelihood import Likelihood
from jaxrel.numerics import batch
from jaxrel.numerics.internal import PyTree, Report, Simplex

Errors = Literal["model", "robust", "cluster-robust"]


class Solution(eqx.Module):
    """A solved problem. Its template is the fitted model."""

    problem: Problem
    x: jax.Array  # where the search ended, on the real line
    covariance: jax.Array  # of x
    loglik: jax.Array
    status: jax.Array
    errors: Errors = eqx.field(static=True, default="model")  # where the covariance comes from

    def refuse_robust(self, what: str) -> None:
        """Raise for something that rests on the likelihood itself, and would drop the robust errors without a word."""
        if self.errors != "model":
            raise ValueError(
                f"{what} would ignore that this fit has {self.errors} errors: use the delta method, or the fit as it "
                "was before `robust`"
            )

    @property
    def model(self) -> PyTree:
        return self.problem.template

    @property
    def converged(self) -> jax.Array:
        return has_estimate(self.status)

    @property
    def is_interior(self) -> jax.Array:
        """Whether there is an estimate inside the parameter space, where the delta method applies."""
        return self.converged & (self.status != Status.ON_BOUNDARY)

    @property
    def data(self) -> PyTree:
        """The data, or None if the log-likelihood is a function of the user's."""
        return self.problem.objective.data if isinstance(self.problem.objective, Likelihood) else None

    def start(self) -> jax.Array:
        """Where a related search can begin: at the estimate, but off any fold, on which the gradient is always 0."""
        nudge = self.problem.space.folded * (self.status == Status.ON_BOUNDARY)
        return self.x + 0.3 * nudge * jnp.sqrt(jnp.diagonal(self.covariance))

    def solve(self, related: Problem) -> tuple[PyTree, Minimum]:
        """The best model for a problem with the same parameters, searched for from the estimate, and how that ended."""
        found = related.solve(self.start()[None])
        return related.model(found.x), found

    def refit(self, data: PyTree) -> tuple[PyTree, Minimum]:
        """`solve` for other data, under the same restrictions."""
        return self.solve(self.problem.with_data(data))

    def model_at(self, natural: jax.Array) -> PyTree:
        """The model whose free parameters, in the order of the labels, are `natural`. Shared ones stay one value."""
        slots, values = self.problem.space.slots, []
        for slot, part in zip(slots, jnp.split(natural, np.cumsum([slot.size for slot in slots])[:-1]), strict=True):
            value = part.reshape(slot.constraint.free_shape(slot.shape))
            if isinstance(slot.constraint, Simplex):
                value = jnp.concatenate([value, 1 - value.sum(axis=-1, keepdims=True)], axis=-1)
            values.append(value)
        return self.problem.space.filled(values, self.model)


def for_each_fit(
    fn: Callable[..., PyTree], solution: Solution, *others: PyTree, progress: Report | None = None
) -> PyTree:
    """`fn(solution, *others)`, for a fit or for each of a batch of fits. The `others` have the same batch axes."""
    if not (shape := solution.status.shape):
        return fn(solution, *others)
    members = jax.tree.map(lambda leaf: leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :]), (solution, others))
    each = batch(lambda member: fn(member[0], *member[1]), progress=progress)(members)
    return jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), each)
