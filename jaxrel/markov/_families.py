"""One function of many laws or models, traced once for all those of one form."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def each_member(fn: Callable[..., Any], models: Sequence[Any], *rows: Any) -> Any:
    """fn(models[k], *(row[k] for row in rows)), stacked over k. There must be at least one."""
    families: dict[Any, list[int]] = {}
    for position, model in enumerate(models):
        leaves, layout = jax.tree.flatten(model)
        families.setdefault((layout, tuple(map(jnp.shape, leaves))), []).append(position)
    results = []
    for members in families.values():
        family = jax.tree.map(lambda *leaves: jnp.stack(leaves), *(models[position] for position in members))
        own = rows if len(families) == 1 else jax.tree.map(lambda row, at=members: row[np.array(at)], rows)
        results.append(jax.vmap(fn, axis_size=len(members))(family, *own))
    if len(results) == 1:
        return results[0]
    order = np.argsort(np.concatenate(list(families.values())))
    return jax.tree.map(lambda *parts: jnp.concatenate(parts)[order], *results)
