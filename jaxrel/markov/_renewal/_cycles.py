"""One cycle of a model, from a regeneration to the next, and the long run and mean passage times that follow from it.

The states at the regenerations form a chain with one cycle for its unit of time. That chain is solved without
subtraction, so small probabilities keep the relative accuracy of the cycle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._solvers import _solve
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import matmul, ratio


class Layout(NamedTuple):
    """An event is a transition in a cycle with a given start, and a sojourn is a state in such a cycle."""

    event_start: np.ndarray
    event_move: np.ndarray
    renews: np.ndarray  # whether the event ends the cycle
    sojourn_start: np.ndarray
    sojourn_state: np.ndarray


class Cycle(NamedTuple):
    """The mean count of each event, and for each sojourn the last three fields of `Totals`."""

    count: jax.Array  # type: ignore[assignment]
    time: jax.Array
    late: jax.Array
    stuck: jax.Array
    error: jax.Array


class Cells(NamedTuple):
    """The first cycle on a grid: events as in `Moments`, without and with point masses, and each sojourn's time."""

    smooth: jax.Array
    atoms: jax.Array
    time: jax.Array
    error: jax.Array


def _embedded(structure: StateStructure, layout: Layout, cycle: Cycle) -> tuple[StateStructure, jax.Array]:
    """The chain of regenerations. State n + i stands for being in state i in a cycle that never ends."""
    size, targets = len(structure.states), structure.ends[1][layout.event_move]
    leaves = layout.renews & (targets != layout.event_start)
    sources = np.concatenate([layout.event_start[leaves], layout.sojourn_start])
    targets = np.concatenate([targets[leaves], size + layout.sojourn_state])
    chain = StateStructure(tuple(range(2 * size)), tuple(sources.tolist()), tuple(targets.tolist()))
    return chain, jnp.concatenate([cycle.count[leaves], cycle.stuck])


def _per_start(layout: Layout, values: jax.Array, size: int) -> jax.Array:
    return jnp.zeros(size, values.dtype).at[layout.sojourn_start].add(values)


def _reach(chain: StateStructure, chances: jax.Array, size: int) -> jax.Array:
    """1 where one start can lead to another. The row of a recurrent start marks its class."""
    reach = jnp.eye(size).at[chain.ends].max(jnp.where(chances > 0, 1.0, 0.0), mode="drop")
    for _ in range((size - 1).bit_length()):
        reach = jnp.minimum(matmul(reach, reach), 1.0)
    return reach


def long_run(
    structure: StateStructure, layout: Layout, cycle: Cycle, initial: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The shares of time in each state in cycles of finite mean and in others, and each transition's frequency."""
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
        return jnp.zeros_like(initial).at[layout.sojourn_state].add(by_start[layout.sojourn_start] * amounts)

    flows = jnp.zeros(len(structure.sources)).at[layout.event_move].add(frequency[layout.event_start] * cycle.count)
    return per_state(frequency, cycle.time), per_state(taken, cycle.late) + stuck, flows


def _visits(structure: StateStructure, layout: Layout, cycle: Cycle, initial: jax.Array, stop: np.ndarray) -> jax.Array:
    """The mean number of cycles from each state of the embedded chain before `stop`."""
    extra = (0, len(initial))
    return _solve.sojourns(*_embedded(structure, layout, cycle), jnp.pad(initial, extra), np.pad(stop, extra))


def totals(structure: StateStructure, layout: Layout, cycle: Cycle, initial: jax.Array, stop: np.ndarray) -> jax.Array:
    """The mean time in each state and then the mean count of each transition, before a `stop` that is certain."""
    visits = _visits(structure, layout, cycle, initial, stop)
    times = jnp.zeros_like(initial).at[layout.sojourn_state].add(visits[layout.sojourn_start] * cycle.time)
    counts = jnp.zeros(len(structure.sources)).at[layout.event_move].add(visits[layout.event_start] * cycle.count)
    return jnp.concatenate([times, counts])


def mean_passage(
    structure: StateStructure, layout: Layout, cycle: Cycle, initial: jax.Array, stop: np.ndarray
) -> jax.Array:
    """The mean time until `stop`, for a cycle that ends on entering it."""
    size = len(initial)
    visits = _visits(structure, layout, cycle, initial, stop)
    endless = jnp.isinf(visits).any() | jnp.any((visits[:size] > 0) & (_per_start(layout, cycle.late, size) > 0))
    total = jnp.sum(jnp.where(endless, 0.0, visits[:size]) * _per_start(layout, cycle.time, size))
    return jnp.where(endless, jnp.inf, total)
