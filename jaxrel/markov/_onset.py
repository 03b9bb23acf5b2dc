"""How fast the measures of a model change at time 0, when every clock is new and acts through its hazard alone."""

import jax
import jax.numpy as jnp

from jaxrel.markov._structure import Structure


def first_slopes(
    structure: Structure,
    initial: jax.Array,
    hazards: jax.Array,
    states: jax.Array,
    moves: jax.Array | None = None,
    *,
    bends: jax.Array | None = None,
) -> jax.Array:
    """The k slopes at 0 of the rewards per unit time, (n, k) `states` and (moves, k) `moves`: not finite if unknown.

    `hazards` are the rates of the moves at 0, and `bends` their slopes, which only the rewards of moves need.
    """
    sources, targets = structure.moves
    flows = _from_start(initial[sources], hazards)
    slopes = (flows[:, None] * (states[targets] - states[sources])).sum(0)
    if moves is None or bends is None:
        return slopes
    growth = jnp.zeros_like(initial).at[targets].add(flows).at[sources].add(-flows)
    changes = growth[sources] * hazards + _from_start(initial[sources], bends)
    return slopes + jnp.where(moves == 0, 0, changes[:, None] * moves).sum(0)


def first_rewards(
    structure: Structure, initial: jax.Array, hazards: jax.Array, states: jax.Array, moves: jax.Array | None
) -> jax.Array:
    """The k rewards per unit time at 0, which are the slopes of their totals."""
    earned = (initial[:, None] * states).sum(0)
    if moves is None:
        return earned
    return earned + _from_start(initial[structure.moves[0], None] * moves, hazards[:, None]).sum(0)


def _from_start(weights: jax.Array, rates: jax.Array) -> jax.Array:
    """weights * rates, where a weight of 0 silences a rate that is not finite."""
    return weights * jnp.where((weights != 0) | jnp.isfinite(rates), rates, 0)
