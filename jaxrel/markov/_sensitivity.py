"""Derivatives and elasticities of any measure in named parameters."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import scalars
from jaxrel.numerics.internal import PyTree, is_traced, lazy_jit, text_table


class Sensitivities(eqx.Module):
    """What `sensitivities` found. Printing it ranks the parameters by the size of their elasticity.

    Attributes:
        value: The measure m: a number, an array or a dict of them.
        params: Each parameter x by name.
        derivatives: dm/dx by name, each shaped like `value`.
        elasticities: (x / m) dm/dx by name, likewise.
    """

    value: PyTree
    params: dict[str, jax.Array]
    derivatives: dict[str, PyTree]
    elasticities: dict[str, PyTree]

    def __str__(self) -> str:
        if is_traced(self) or any(np.ndim(value) for value in self.params.values()):
            return repr(self)
        names, blocks = list(self.params), []
        columns = [jax.tree.leaves(field[name]) for field in (self.derivatives, self.elasticities) for name in names]
        for (path, values), *slopes in zip(jax.tree.leaves_with_path(self.value), *columns, strict=True):
            label = jax.tree_util.keystr(path, simple=True, separator=".") or "value"
            table = np.reshape(slopes, (2, len(names), *values.shape))
            for index in np.ndindex(values.shape):
                derivative, elasticity = table[..., *index]
                order = np.argsort(-np.abs(elasticity), kind="stable")
                rows = [(names[k], float(self.params[names[k]]), derivative[k], elasticity[k]) for k in order]
                title = f"{label}{list(index) or ''} = {np.asarray(values)[index]:.10g}"
                blocks.append(f"{title}\n{text_table([('parameter', 'value', 'derivative', 'elasticity'), *rows])}")
        return "\n\n".join(blocks)


def sensitivities(fn: Callable[..., PyTree], params: Mapping[str, ArrayLike]) -> Sensitivities:
    """The derivatives dm/dx and elasticities (x / m) dm/dx of m = fn(**params) in each named number x.

    `fn` returns a number, an array, or a dict of them. An elasticity is the per cent change in m for one per cent more
    of x. It is NaN where m is 0, and both are NaN where m is not finite. Bind whatever fixes the model's structure,
    such as a number of units, in `fn` itself.

    >>> result = sensitivities(lambda lam, mu: mu / lam**2, {"lam": 0.1, "mu": 2.0})
    >>> print(f"{result.derivatives['mu']:.0f} {result.elasticities['lam']:.0f}")
    100 -2
    """
    if not isinstance(params, Mapping) or not params:
        raise ValueError(f"params must map one or more names to numbers, got {params!r}")
    names = list(params)
    point = scalars(list(params.values()), lambda k: f"parameter {names[k]!r}", signed=True)

    def measure(point: jax.Array) -> tuple[PyTree, PyTree]:
        value = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), fn(**dict(zip(names, point, strict=True))))
        return value, value

    @lazy_jit
    def analyse(point: jax.Array) -> Sensitivities:
        # Forward mode has no overflow on a huge mean, and costs no more for a curve than for a number.
        jacobian, value = jax.jacfwd(measure, has_aux=True)(point)
        slopes = jax.tree.map(lambda d, m: jnp.where(jnp.isfinite(m)[..., None], d, jnp.nan), jacobian, value)
        shares = jax.tree.map(
            lambda d, m: jnp.where(m[..., None] == 0, jnp.nan, d * jnp.broadcast_to(point, d.shape) / m[..., None]),
            slopes,
            value,
        )
        return Sensitivities(value, by_name(point), by_name(slopes), by_name(shares))

    def by_name(tree: PyTree) -> dict[str, PyTree]:
        return {name: jax.tree.map(lambda leaf, k=k: leaf[..., k], tree) for k, name in enumerate(names)}

    result = analyse(point)
    if not is_traced(result) and any(np.isnan(leaf).any() for leaf in jax.tree.leaves(result.value)):
        fn(**params)  # a bad number is NaN while traced, but named in an error when plain
    fields = result.params, result.derivatives, result.elasticities
    return Sensitivities(result.value, *({name: field[name] for name in names} for field in fields))
