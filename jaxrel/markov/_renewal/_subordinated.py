"""The chain that runs while a named clock does, and the cycles of states without one."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import log_jump, on_atom
from jaxrel.markov._renewal._clocks import each_law
from jaxrel.markov._renewal._panels import Reading, Rule, read
from jaxrel.markov._renewal._races import Races
from jaxrel.numerics.internal import DIFFERENTIABLE_STEPS, as_float, evaluate_where, interior, ladder, summed_by_group

_SERIES_TERMS = 18


class Subordinated(Races):
    """Each race has one clock. Its places and outcomes are the pairs of a first state and a present state.

    `rates` holds each race's exponential rates among its `sizes` states, padded, with a last state for all the others.
    """

    laws: tuple[Distribution, ...]
    rates: jax.Array
    sizes: tuple[int, ...] = eqx.field(static=True)
    members: tuple[tuple[int, ...], ...] = eqx.field(static=True)

    def _fastest(self) -> jax.Array:
        return lax.stop_gradient(self.rates.sum(-1).max(-1, keepdims=True))

    def counts(self) -> tuple[int, int]:
        return max(self.sizes) ** 2, max(self.sizes) ** 2

    def scales(self) -> jax.Array:
        return as_float([[1.0, 30.0]]) / self._fastest()

    def _moved(self, times: jax.Array) -> jax.Array:
        """exp(Q t), flattened on a new last axis."""
        widest = max(self.sizes)
        # Only a heavy tail reaches this far, and by then the chain has settled.
        settled = 2.0 ** (DIFFERENTIABLE_STEPS - 4) / self._fastest()
        flat = times.reshape(len(times), -1)
        flat = jnp.where(flat > settled, settled, flat)
        laws = _from_each_state(self.rates, flat)
        used = np.arange(widest) < np.array(self.sizes)[:, None]
        return (laws[..., :-1] * used[:, None, :, None]).reshape(*times.shape, -1)

    def integrands(self, rule: Rule) -> tuple[Reading, jax.Array, jax.Array]:
        reading = Reading(*(part[:, :, None] for part in each_law(read, self.laws, rule)))
        moved = self._moved(jnp.concatenate([rule.nodes, rule.ends], axis=-1)).swapaxes(2, 3)
        return reading, moved, moved * reading.survival

    def jumps(self, times: jax.Array) -> jax.Array:
        def mass(law: Distribution, t: jax.Array) -> jax.Array:
            return evaluate_where(on_atom(law, t), lambda law, t: jnp.exp(log_jump(law, t)), law, t)

        return each_law(mass, self.laws, times)[..., None] * self._moved(times)

    @interior()
    def places(self, times: jax.Array) -> jax.Array:
        return each_law(lambda law, t: law.sf(t), self.laws, times)[..., None] * self._moved(times)


@jax.jit
@jax.vmap
def _from_each_state(rates: jax.Array, times: jax.Array) -> jax.Array:
    """exp(Q t) without its last row, of shape (time, n - 1, n)."""
    # `transient` takes a slope in time by one exponential for each time, which is too dear for a quadrature's nodes.
    starts = jnp.eye(len(rates) - 1, len(rates))
    return summed_by_group(jax.vmap(ladder, (None, 0, None), 1)(rates, starts, times), None)


def exponential_cells(rates: jax.Array, width: jax.Array, count: int) -> jax.Array:
    """`Moments.stay` of states that are left at constant `rates`, of shape (cell, state, 3)."""
    decay, cell = rates[None] * width, jnp.arange(count)[:, None]
    # The integrals of u^k exp(-decay u) over (0, 1): by a series where the recurrence would cancel.
    slow = decay < 1
    small, large = jnp.where(slow, decay, 0.0), jnp.where(slow, 1.0, decay)
    parts, closed = [], 1 / large
    for power in range(3):
        series = [1 / (math.factorial(term) * (term + power + 1)) for term in reversed(range(_SERIES_TERMS))]
        closed -= jnp.exp(-large) / large
        parts.append(jnp.where(slow, jnp.polyval(as_float(series), -small), closed))
        closed = (power + 1) * closed / large
    moments = jnp.broadcast_arrays(parts[0], parts[1], parts[2] + 2 * cell * parts[1] + cell**2 * parts[0])
    return (width * jnp.exp(-decay * cell))[..., None] * jnp.stack(moments, axis=-1)
