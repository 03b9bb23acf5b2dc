"""Refits of resampled or simulated data."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Scheme
from jaxrel.data.internal import is_data
from jaxrel.inference._engine._search import Minimum
from jaxrel.inference._engine._status import has_estimate
from jaxrel.inference._likelihood import Likelihood
from jaxrel.inference._model import is_model
from jaxrel.numerics import batch

if TYPE_CHECKING:
    from jaxrel.inference._result import FitResult


def bootstrap_values(
    result: "FitResult",
    fn: Callable[[Any], jax.Array],
    key: jax.Array,
    replicates: int,
    scheme: Any,
    progress: Callable[[int, int], None] | None,
) -> jax.Array:
    """`fn` of each refitted model, and NaN where a refit has no estimate. Refits start from the estimate."""
    problem = result._problem
    if not isinstance(problem.objective, Likelihood):
        raise ValueError("the bootstrap needs the data, which maximize does not see: use fit, or method='profile'")
    data = problem.objective.data

    def replicate(index: jax.Array) -> jax.Array:
        own_key = jax.random.fold_in(key, index)
        drawn = resample(own_key, data) if scheme is None else simulate(own_key, scheme, result.model)
        model, found = refit(result, drawn)
        return jnp.where(has_estimate(found.status), fn(model), jnp.nan)

    return batch(replicate, progress=progress)(np.arange(replicates))


def refit(result: "FitResult", data: Any) -> tuple[Any, Minimum]:
    """The model for other data, searched for from the estimate under the same restrictions, and how that ended."""
    problem = result._problem.with_data(data)
    found = problem.solve(result._start_near_estimate()[None])
    return problem.model(found.x), found


def resample(key: jax.Array, data: Any) -> Any:
    """Each sample of a pytree with its units drawn with replacement, as new counts on the same rows."""
    samples, structure = jax.tree.flatten(data, is_leaf=is_data)
    keys = jax.random.split(key, len(samples))
    return jax.tree.unflatten(structure, [one.resampled(own) for own, one in zip(keys, samples, strict=True)])


def simulate(key: jax.Array, scheme: Any, model: Any) -> Any:
    """Data for a model. One scheme is run for each of its laws, unless it tests them together or each has its own."""
    if isinstance(scheme, Scheme):
        if is_model(model) or scheme._takes_several:
            return scheme.sample(key, model)
        scheme = jax.tree.map(lambda _, one=scheme: one, model, is_leaf=is_model)
    laws, structure = jax.tree.flatten(model, is_leaf=is_model)
    given: Any
    schemes, given = jax.tree.flatten(scheme, is_leaf=lambda node: isinstance(node, Scheme))
    if given != structure or not all(isinstance(one, Scheme) for one in schemes):
        raise ValueError(f"scheme must be a Scheme, such as TypeI(50, 1000.0), or one for each law, not {scheme!r}")
    keys = jax.random.split(key, len(laws))
    return jax.tree.unflatten(
        structure, [one.sample(own, law) for one, own, law in zip(schemes, keys, laws, strict=True)]
    )
