"""One function of many laws or models, traced once for all those of one form."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics._types import PyTree


def each_member(fn: Callable[..., PyTree], models: Sequence[PyTree], *rows: PyTree, in_turn: bool = False) -> PyTree:
    """fn(models[k], *(row[k] for row in rows)), stacked over one or more k: by `vmap`, or `in_turn` to save memory."""
    families: dict[object, list[int]] = {}
    for position, model in enumerate(models):
        leaves, layout = jax.tree.flatten(model)
        families.setdefault((layout, tuple(map(np.shape, leaves))), []).append(position)
    results = []
    for members in families.values():
        family = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(models[position] for position in members))
        own = rows if len(families) == 1 else jax.tree.map(lambda row, at=members: row[np.array(at)], rows)
        if in_turn:
            results.append(jax.lax.map(lambda member: fn(*member), (family, *own)))
        else:
            results.append(jax.vmap(fn, axis_size=len(members))(family, *own))
    if len(results) == 1:
        return results[0]
    order = np.argsort(np.concatenate(list(families.values()))).astype(np.int32)
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *results)
