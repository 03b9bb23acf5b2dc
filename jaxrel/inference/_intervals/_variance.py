"""How much of the variance of an estimate comes from each sample."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree

from jaxrel.data.internal import is_data
from jaxrel.inference._engine._status import Status
from jaxrel.inference._likelihood import Likelihood, log_likelihood, pairs
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import as_float, broadcasts, matmul


def variance_shares(result: FitResult, fn: Callable[[Any], Any]) -> Any:
    """The share of the delta-method variance of `fn(model)` that each sample of a fit accounts for.

    Sample j has g' C I_j C g / (g' C g), for the gradient g of `fn`, the covariance C and that sample's observed
    information I_j, all on the natural scale. The shares sum to 1, with shared parameters too, and 1% more data like
    sample j would cut the variance by its share of 1%. A negative share means that a sample is at odds with a value
    that it shares. Shares are NaN where the delta method gives no variance, or a variance of 0.

    The result is arranged like the samples, and each entry like the value of `fn`.
    """
    if not isinstance(result._objective, Likelihood):
        raise ValueError("variance_shares needs the samples, which maximize does not see: use fit")
    if result.status.ndim:
        raise ValueError("this is a batch of fits: pass one of them, or call variance_shares under jax.vmap")

    def split(result: FitResult) -> Any:
        problem, x = result._problem, result._x
        data = problem.objective.data  # type: ignore[attr-defined]
        point, linear = jax.linearize(lambda x: jax.tree.map(as_float, fn(problem.model(x))), x)
        value, unravel = ravel_pytree(point)
        slopes = jax.vmap(lambda direction: ravel_pytree(linear(direction))[0], out_axes=1)(jnp.eye(len(x)))

        def logliks(model: Any) -> jax.Array:
            return jnp.stack([log_likelihood(law, sample) for law, sample in pairs(model, data)])

        shares = shares_along(logliks, problem.model, x, matmul(slopes, result._x_covariance))
        regular = result.converged & (result.status != Status.ON_BOUNDARY) & jnp.isfinite(value)
        structure = jax.tree.structure(data, is_leaf=is_data)
        return jax.tree.unflatten(structure, map(unravel, jnp.where(regular, shares, jnp.nan)))

    # A new function each time, so that no value that `fn` closes over can go stale.
    return eqx.filter_jit(split)(result)


@broadcasts
def shares_along(
    logliks: Callable[[Any], jax.Array], model_at: Callable[[jax.Array], Any], x: jax.Array, directions: jax.Array
) -> jax.Array:
    """The shares, of shape (sample, quantity), given C g for each quantity in the coordinates of `model_at`."""

    def parts(direction: jax.Array) -> jax.Array:
        model, change = jax.jvp(model_at, (x,), (direction,))
        # The curvature along C g is the whole quadratic form, so no matrix I_j is needed.
        return -jax.jvp(lambda model: jax.jvp(logliks, (model,), (change,))[1], (model,), (change,))[1]

    variances = jax.vmap(parts, out_axes=1)(directions)
    return variances / variances.sum(0)
