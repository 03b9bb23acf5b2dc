"""Lindley's approximation of a posterior mean."""

import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.bayes._prior import Prior, checked_prior, log_prior
from jaxrel.inference import FitResult, FitWarning
from jaxrel.inference.internal import Solution, solution_of
from jaxrel.numerics.internal import PyTree, as_float, closure_converted, is_traced, lazy_filter_jit, matvec


def lindley_approximation(result: FitResult, prior: Prior, fn: Callable[[PyTree], PyTree]) -> PyTree:
    """Lindley's approximation of the posterior mean of u = fn(model), with an error of order 1 / n^2.

    E u = u + sum (u_ij + 2 u_i r_j) s_ij / 2 + sum L_ijk s_ij s_kl u_l / 2 at the estimate, where L is the
    log-likelihood, r the log prior, s the covariance, and subscripts are derivatives in the parameters as the model
    names them. The expansion is blind to an edge of the prior, or a bound, near the estimate. It gives no interval.
    For LINEX loss with constant a, take -log(m) / a, where m is the approximate mean of exp(-a u).

    Outside `jit` a `FitWarning` says when the expansion moves a parameter, or u itself, by over a standard error.
    The value is still given, but may then be poor, or out of u's range. It is NaN, with a warning too, if the fit has
    no interior estimate or the prior has no density there.

    Args:
        result: One fit, by `fit` or `maximize`.
        prior: As for `posterior`.
        fn: A smooth function of the model that gives an array or a pytree of them.
    """
    if not isinstance(result, FitResult):
        raise TypeError(
            f"lindley_approximation expands about the result of fit or maximize, not a {type(result).__name__}"
        )
    if result.status.ndim:
        raise ValueError("this is a batch of fits: take one, as results[i], or use jax.vmap")
    solution = solution_of(result)
    solution.refuse_robust("Lindley's approximation")
    problem = solution.problem
    if problem.edges:
        raise ValueError(f"the likelihood has no smooth peak in {problem.edges[0][0]}: fix it, or use posterior")
    prior = checked_prior(prior, result.model, problem.space, result.params.keys() - problem.space.ranges.keys())
    # As a pytree, `fn` holds what it closes over, so that no stale value is reused.
    measure = closure_converted(lambda model: jax.tree.map(as_float, fn(model)), result.model)
    means, small = _expand(solution, prior, measure, result.covariance)
    if is_traced(means, small):
        return means
    if any(np.isnan(leaf).any() for leaf in jax.tree.leaves(means)):
        cause = "its correction is not finite. Use posterior"
        if np.isnan(result.covariance).any():
            cause = result.message
        warnings.warn(f"Lindley's approximation gave no estimate: {cause}", FitWarning, stacklevel=2)
    elif not small:
        doubt = "its correction exceeds a standard error. Check it with posterior"
        warnings.warn(f"Lindley's approximation may be poor: {doubt}", FitWarning, stacklevel=2)
    return means


@lazy_filter_jit
def _expand(
    solution: Solution, prior: Prior, fn: Callable[[PyTree], PyTree], covariance: jax.Array
) -> tuple[PyTree, jax.Array]:
    """The means, and whether every correction is within a standard error."""
    problem, x = solution.problem, solution.x
    # The formula is the same after any linear change of parameters, and in these the covariance is the identity.
    estimate, root, origin = problem.space.natural(x), jnp.linalg.cholesky(covariance), jnp.zeros_like(x)

    def model(z: jax.Array) -> PyTree:
        return solution.model_at(estimate + matvec(root, z))

    def tilt(z: jax.Array) -> tuple[jax.Array, jax.Array]:
        density = log_prior(prior, model(z), problem.space)
        return density + _expansion(lambda z: problem.objective(model(z)), z)[2] / 2, density

    shift, density = jax.jacfwd(tilt, has_aux=True)(origin)
    small = [(jnp.abs(matvec(root, shift)) <= jnp.sqrt(jnp.diagonal(covariance))).all()]

    def mean(value: jax.Array, slopes: jax.Array, curvature: jax.Array) -> jax.Array:
        correction = matvec(slopes, shift) + curvature / 2
        small.append((jnp.abs(correction) <= jnp.linalg.norm(slopes, axis=-1)).all())
        return jnp.where(jnp.isfinite(density) & jnp.isfinite(correction), value + correction, jnp.nan)

    means = jax.tree.map(mean, *_expansion(lambda z: fn(model(z)), origin))
    return means, jnp.stack(small).all()


def _expansion(fn: Callable[[jax.Array], PyTree], z: jax.Array) -> tuple[PyTree, PyTree, PyTree]:
    """The value, the gradient along a last axis, and the trace of the Hessian."""

    def along(axis: jax.Array) -> tuple[PyTree, PyTree, PyTree]:
        (value, slope), (_, curvature) = jax.jvp(lambda z: jax.jvp(fn, (z,), (axis,)), (z,), (axis,))
        return value, slope, curvature

    value, slopes, curvatures = jax.vmap(along, out_axes=(None, -1, -1))(jnp.eye(len(z)))
    return value, slopes, jax.tree.map(lambda leaf: leaf.sum(axis=-1), curvatures)
