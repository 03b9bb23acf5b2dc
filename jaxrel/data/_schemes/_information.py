"""Fisher information as an integral over the cumulative hazard H, on which scale every law is a unit exponential."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.numerics import integrate
from jaxrel.numerics.internal import Simplex, Tree, as_float, broadcasts, parameters_of


def slopes(fn: Callable[[Tree], jax.Array], model: Tree) -> jax.Array:
    """The derivatives of `fn` in each natural parameter, along a new last axis."""
    leaves, structure = jax.tree.flatten(model)
    parameters = parameters_of(model)
    shapes = [parameter.constraint.free_shape(jnp.shape(parameter.value)) for parameter in parameters]
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes])

    def moved(change: jax.Array) -> jax.Array:
        new = list(leaves)
        for parameter, shape, part in zip(parameters, shapes, jnp.split(change, ends[:-1]), strict=True):
            step = part.reshape(shape)
            if isinstance(parameter.constraint, Simplex):
                step = jnp.concatenate([step, -step.sum(axis=-1, keepdims=True)], axis=-1)
            new[parameter.leaf] = parameter.value + step
        return fn(jax.tree.unflatten(structure, new))

    return jax.jacfwd(moved)(jnp.zeros(ends[-1]))


def check_law(law: object) -> Distribution:
    if not isinstance(law, Distribution):
        raise TypeError(f"expected a law with values, such as Weibull(1.5, 100.0), not {law!r}")
    return law


@broadcasts
def information(
    law: Distribution,
    weight: Callable[[jax.Array, jax.Array], jax.Array],
    start: ArrayLike = 0.0,
    end: ArrayLike = jnp.inf,
    *,
    term: Callable[[Distribution, jax.Array], jax.Array] = lambda law, t: law.loghazard(t),
    time_at: Callable[[Distribution, jax.Array], jax.Array] = lambda law, h: law.inverse_cumhazard(h),
) -> jax.Array:
    """The integral of weight(H, t) s s' over H from `start` to `end`, where s is the gradient of `term` at the time t.

    With the log hazard as the term and the expected number at risk as the weight, this is the information of any
    scheme that withdraws units without knowing their future. Leading axes of the weight and the term are summed.
    """
    check_law(law)
    # Nothing is at risk beyond the range of exp(), and a vast finite range would hide the part that matters.
    start, end = jnp.minimum(as_float(start), 750.0), jnp.where(jnp.greater(end, 750.0), jnp.inf, end)

    def entry(row: np.ndarray | jax.Array, column: np.ndarray | jax.Array) -> jax.Array:
        def integrand(h: jax.Array) -> jax.Array:
            t = time_at(law, h)
            weights, score = weight(h, t), slopes(lambda law: term(law, t), law)
            terms = jnp.where(weights == 0, 0.0, weights * score[..., row] * score[..., column])
            return terms.reshape(-1, *h.shape).sum(axis=0)

        return integrate(integrand, start, end)

    irregular = irregular_parameters(law)
    rows, columns = np.triu_indices(len(irregular))
    values = jax.vmap(entry)(rows, columns)
    matrix = jnp.zeros((len(irregular),) * 2).at[rows, columns].set(values).at[columns, rows].set(values)
    return jnp.where(irregular[:, None] | irregular, jnp.nan, matrix)


def irregular_parameters(law: Distribution) -> jax.Array:
    """Which parameters move an end of the support at which the density is not 0. With a point mass, all count."""
    law = jax.lax.stop_gradient(law)

    def ends(law: Distribution) -> jax.Array:
        return jnp.stack([as_float(end) for end in law.support()])

    jumps = jnp.isfinite(ends(law)) & ~jnp.isneginf(law.logpdf(ends(law)))
    massive = jnp.isfinite(as_float(atoms_of(law))).any()
    return massive | (jumps[:, None] & (slopes(ends, law) != 0)).any(axis=0)
