"""One cycle of a model, from a fresh start to the next, and the long run and mean passage times that follow from it.

The states at the fresh starts form a chain with one cycle for its unit of time. That chain is solved without
subtraction, so small probabilities keep the relative accuracy of the cycle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._solvers import _solve
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import matmul, ratio


class Layout(NamedTuple):
    """What can happen in a cycle. An event is a move in a cycle with a given start; a spell is a state in one."""

    event_start: np.ndarray
    event_move: np.ndarray
    renews: np.ndarray  # whether the event ends the cycle
    spell_start: np.ndarray
    spell_state: np.ndarray


class Cycle(NamedTuple):
    """The mean count of each event, and for each spell the last three fields of `Totals`."""

    count: jax.Array  # type: ignore[assignment]
    time: jax.Array
    late: jax.Array
    stuck: jax.Array
    error: jax.Array


class Cells(NamedTuple):
    """The first cycle on a grid: events, without and with point masses, as in `Moments`, and the time in each spell."""

    smooth: jax.Array
    atoms: jax.Array
    time: jax.Array
    error: jax.Array


def _embedded(structure: Structure, layout: Layout, cycle: Cycle) -> tuple[Structure, jax.Array]:
    """The chain of fresh starts. State n + i stands for being in state i in a cycle that never ends."""
    size, targets = len(structure.states), structure.moves[1][layout.event_move]
    leaves = layout.renews & (targets != layout.event_start)
    sources = np.concatenate([layout.event_start[leaves], layout.spell_start])
    targets = np.concatenate([targets[leaves], size + layout.spell_state])
    chain = Structure(tuple(range(2 * size)), tuple(sources.tolist()), tuple(targets.tolist()))
    return chain, jnp.concatenate([cycle.count[leaves], cycle.stuck])


def _per_start(layout: Layout, values: jax.Array, size: int) -> jax.Array:
    return jnp.zeros(size, values.dtype).at[layout.spell_start].add(values)


def _reach(chain: Structure, chances: jax.Array, size: int) -> jax.Array:
    """1 where one start can lead to another. The row of a recurrent start marks its class."""
    reach = jnp.eye(size).at[chain.moves].max(jnp.where(chances > 0, 1.0, 0.0), mode="drop")
    for _ in range((size - 1).bit_length()):
        reach = jnp.minimum(matmul(reach, reach), 1.0)
    return reach


def long_run(
    structure: Structure, layout: Layout, cycle: Cycle, initial: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The shares of time in each state within cycles of finite mean and within others, and each move's frequency."""
    size = len(initial)
    chain, chances = _embedded(structure, layout, cycle)
    starts, stuck = jnp.split(_solve.limit(chain, chances, jnp.pad(initial, (0, size))), 2)
    length, late = _per_start(layout, cycle.time, size), _per_start(layout, cycle.late, size)
    recurs = starts > 0
    endless = recurs & (late > 0)
    summed = jnp.stack([starts, starts * length, jnp.where(endless, 1.0, 0.0)], axis=1)
    # The starts that lead to a class hold none of its time, but gain some as a rate leaves 0.
    reach = _reach(chain, chances, size)
    chance, span, rivals = matmul(jnp.minimum(matmul(reach, reach.T), 1.0), summed).T
    # A start that is never reached keeps its formula where it has one, for the slope in a rate that is 0.
    ordinary = (rivals == 0) & (recurs | (span > 0))
    frequency = jnp.where(ordinary, ratio(starts * chance, jnp.where(ordinary, span, 1.0)), 0.0)
    # A cycle of infinite mean takes all the time of its class. How two such cycles would share it is not known.
    taken = jnp.where(endless, ratio(chance, jnp.where(endless, late, 1.0)), 0.0) * nan_unless(~endless | (rivals == 1))

    def per_state(by_start: jax.Array, amounts: jax.Array) -> jax.Array:
        return jnp.zeros_like(initial).at[layout.spell_state].add(by_start[layout.spell_start] * amounts)

    flows = jnp.zeros(len(structure.sources)).at[layout.event_move].add(frequency[layout.event_start] * cycle.count)
    return per_state(frequency, cycle.time), per_state(taken, cycle.late) + stuck, flows


def mean_passage(structure: Structure, layout: Layout, cycle: Cycle, initial: jax.Array, stop: np.ndarray) -> jax.Array:
    """The mean time until `stop`, for a cycle that ends on entering it."""
    size = len(initial)
    chain, chances = _embedded(structure, layout, cycle)
    visits = _solve.sojourns(chain, chances, jnp.pad(initial, (0, size)), np.pad(stop, (0, size)))
    endless = jnp.isinf(visits).any() | jnp.any((visits[:size] > 0) & (_per_start(layout, cycle.late, size) > 0))
    total = jnp.sum(jnp.where(endless, 0.0, visits[:size]) * _per_start(layout, cycle.time, size))
    return jnp.where(endless, jnp.inf, total)
