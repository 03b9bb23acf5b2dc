"""Sweeps that renew the states in a few stages, each from the newest values of the others (Gauss and Seidel).

If all states are renewed together, probability passes one transition a sweep, and a deep chain needs many. So the
states take turns by their distance from the first, modulo the number of stages. What flows outwards then passes that
many transitions in a sweep, and each stage is still large enough for a fast product.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._sparse._graph import Table, gathered_sum, take
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import Array, kept_on_device, on_accelerator

_STAGES = 8

Sweep = Callable[[jax.Array, jax.Array], jax.Array]


class Stages(NamedTuple):
    """Index arrays. They are arguments of the compiled solvers, never constants inside them."""

    states: tuple[Array, ...]  # of equal length; the padding points one past the last state
    places: Array  # of each state among all of `states`

    def arranged(self, vector: jax.Array) -> jax.Array:
        """A vector in the order of the stages, with 0 for the padding."""
        return take(jnp.append(vector, 0), jnp.concatenate(self.states))

    def sweep(self, table: Table, values: jax.Array, factors: jax.Array, *, backwards: bool) -> Sweep:
        """The map from arranged x and b to b + factors * table.product(values)(x), with x renewed after each stage."""
        count, length, places = len(self.states), len(self.states[0]), jnp.asarray(self.places)
        # A branch for each stage is nearly twice as fast as slices of one table, or as stages written in a row.
        products = [partial(_product, *_share(table, values, factors, places, own)) for own in self.states]
        spilt = take(values, table.spilt_moves) * take(factors, table.spilt_states)
        spilt_states, spilt_ends = take(places, table.spilt_states), take(places, table.spilt_neighbours)

        def renew(vector: jax.Array, stage: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, None]:
            number, added = stage
            renewed = added + lax.switch(number, products, vector)
            return lax.dynamic_update_slice(vector, renewed, (number * length,)), None

        def apply(vector: jax.Array, added: jax.Array) -> jax.Array:
            if spilt.size:
                added = added.at[spilt_states].add(spilt * take(vector, spilt_ends), mode="promise_in_bounds")
            return lax.scan(renew, vector, (jnp.arange(count), added.reshape(count, length)), reverse=backwards)[0]

        return apply


# Under `jit`, these two are traced once for all stages.
_product = jax.jit(gathered_sum)


@jax.jit
def _share(
    table: Table, values: jax.Array, factors: jax.Array, places: jax.Array, states: jax.Array
) -> tuple[jax.Array, jax.Array]:
    """The weights of the transitions at some states, and the places of their other ends."""
    moves, ends = (jnp.take(field, states, axis=1, mode="clip") for field in (table.moves, table.neighbours))
    return take(jnp.append(values, 0), moves) * take(jnp.append(factors, 0), states)[None], take(places, ends)


@kept_on_device
def stages_of(structure: StateStructure) -> Stages:
    """An accelerator has one stage, since it would idle on smaller ones."""
    from scipy.sparse import coo_array, csgraph

    size = len(structure.states)
    count = 1 if on_accelerator() else _STAGES
    ends = tuple(field.astype(np.int32) for field in structure.ends)
    links = coo_array((np.ones(len(structure.sources)), ends), shape=(size, size))
    distances = np.nan_to_num(csgraph.dijkstra(links, indices=0, unweighted=True), posinf=0).astype(int)
    order = np.argsort(distances % count, kind="stable")
    states = np.append(order, np.full(-size % count, size)).reshape(count, -1)
    return Stages(tuple(states.astype(np.uint32)), np.argsort(order).astype(np.uint32))
