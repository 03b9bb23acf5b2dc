"""A start whose rates are in the wrong unit of time."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.inference._model import Model
from jaxrel.numerics.internal import Tree, as_float, parameters_of, with_values

_DECADES = 12


class Rates(Model):
    """A model whose parameters are all rates."""


def sped_up(model: Tree, factor: jax.Array) -> Tree:
    """The model with all its parameters multiplied."""
    return with_values(model, {parameter.name: parameter.value * factor for parameter in parameters_of(model)})


def has_free_rates(start: Any) -> bool:
    return any(map(_is_free, jax.tree.leaves(start, is_leaf=_is_free)))


def in_suitable_unit(start: Any, loglik_fn: Callable[[Any], jax.Array]) -> Any:
    """`start`, with all its `FreeRates` in the unit of time that suits `loglik_fn`, to within a power of ten.

    Rates that are far too fast leave a chain with repair settled by each inspection. The likelihood is then exactly
    flat, and no search by slopes finds the way down.
    """

    def scaled(factor: jax.Array) -> Any:
        return jax.tree.map(lambda node: sped_up(node, factor) if _is_free(node) else node, start, is_leaf=_is_free)

    factors = as_float(10.0 ** np.arange(-_DECADES, _DECADES + 1))
    values = jax.lax.stop_gradient(jax.lax.map(lambda factor: loglik_fn(scaled(factor)), factors))
    values = jnp.where(jnp.isnan(values), -jnp.inf, values)
    # Of equals the slowest is taken, which lies off the flat part.
    best = jnp.argmax(values >= values.max() - 0.5)
    return scaled(jnp.where(jnp.isfinite(values[best]), factors[best], 1))


def _is_free(node: Any) -> bool:
    return isinstance(node, Rates)
