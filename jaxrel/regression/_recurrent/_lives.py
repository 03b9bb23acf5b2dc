"""Histories cut at their events, into the lives that renewal and imperfect repair speak of."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.numerics.internal import Array, PyTree, is_traced
from jaxrel.regression._recurrent._histories import EventHistories


class Lives(EventHistories):
    """Histories with a life for each event, and one more for each unit, in the order of units and then of age.

    Attributes:
        owner: The unit of each life.
        began: The unit's age at its start.
        length: Its length. It is 0 on the rows that hold no life, which come last.
        failures: The events that ended it.
        repairs: The lives of the unit that were observed before it.
    """

    owner: jax.Array
    began: jax.Array
    length: jax.Array
    failures: jax.Array
    repairs: jax.Array

    @property
    def weight(self) -> Array:
        """The count of each life's unit, or 0 where there is no life."""
        return self.count[self.owner] * ((self.length != 0) | (self.failures > 0))

    @property
    def tied(self) -> Array:
        """Whether a life ends in a failure at the very age of another."""
        return (self.weight != 0) & ((self.failures > 1) | (self.length == 0))


def lives_of(data: EventHistories) -> Lives:
    """The lives of one set of histories. They are NumPy's arrays if the histories' are."""
    if isinstance(data, Lives):
        return data
    xp, units = np if isinstance(data.time, np.ndarray) and not is_traced(data) else jnp, len(data.count)
    age, failures = xp.concatenate([data.time, data.end]), xp.concatenate([data.events, xp.zeros_like(data.end)])
    owner = xp.concatenate([xp.where(data.events != 0, data.unit, units), xp.arange(units)])
    order = xp.lexsort((age, owner))  # it is stable, so the end of observation follows an event at the same age
    age, failures, owner, place = age[order], failures[order], owner[order], xp.arange(len(order))
    real = owner < units
    repairs, owner = xp.where(real, place - xp.searchsorted(owner, owner), 0), xp.where(real, owner, 0)
    began = xp.where(repairs == 0, data.entry[owner], xp.roll(age, 1))
    own = (data.time, data.events, data.unit, data.entry, data.end, data.stopped_by_event, data.count)
    return Lives(*own, owner, began, xp.where(real, age - began, 0.0), failures, repairs)


def on_host(histories: EventHistories) -> PyTree:
    """Concrete histories in NumPy's arrays, on which no step is compiled."""
    return jax.tree.map(lambda leaf: np.asarray(leaf, float if leaf.dtype.kind == "f" else None), histories)
