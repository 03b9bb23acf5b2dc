"""Curves in time from the Markov renewal equation, on a grid.

A cycle that ends between two grid points is shared between them so that its chance and its mean length stay exact.
That gives second order for smooth laws, no negative weights, and the right limit however coarse the grid. Three grids,
each twice as coarse as the last, give an extrapolated value and an estimate of its error.

Grids can agree and all be wrong, where each of them smears a jump or an oscillation of the true curve. So the part of
the process that keeps strict time is followed as well, and whatever it does near t is counted as error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._renewal._cycles import Cells, Layout
from jaxrel.markov._structure import StateStructure
from jaxrel.numerics.internal import matmul

# A grid reaches this far past its last time. The factor is irrational, so that no round time is a grid point.
MARGIN = 2 ** (1 / 8)


class Query(NamedTuple):
    """k non-negative rewards, of shapes (n, k) and (transitions, k), and the starting law."""

    states: jax.Array
    moves: jax.Array
    initial: jax.Array


class _Grid(NamedTuple):
    width: jax.Array
    count: jax.Array  # type: ignore[assignment]  # (cell, event)
    late: jax.Array  # the part of `count` that goes to the end of the cell
    time: jax.Array  # (cell, sojourn)

    def coarser(self) -> "_Grid":
        late = (self.late[::2] + self.count[1::2] + self.late[1::2]) / 2
        return _Grid(2 * self.width, self.count[::2] + self.count[1::2], late, self.time[::2] + self.time[1::2])


def _by_start(starts: np.ndarray, amounts: jax.Array, weights: jax.Array | np.ndarray, size: int) -> jax.Array:
    """Sum amounts (cell, c) times weights (c, k) over the entries with the same start: shape (cell, n, k)."""
    return jnp.zeros((len(amounts), size, weights.shape[1])).at[:, starts].add(amounts[..., None] * weights[None])


def _renew(
    structure: StateStructure, layout: Layout, grid: _Grid, lasting: jax.Array, earned: jax.Array, initial: jax.Array
) -> jax.Array:
    """What all cycles earn in each cell, from what the first does. `lasting` is the chance of no instant restart."""
    size = len(initial)
    chances = (grid.count - grid.late).at[1:].add(grid.late[:-1])[:, layout.renews]
    starts, targets = layout.event_start[layout.renews], structure.ends[1][layout.event_move[layout.renews]]
    kernel = jnp.zeros((len(chances), size, size)).at[:, starts, targets].add(chances)
    # The diagonal is a sum and not 1 minus a chance, and the transpose needs no pivoting, so small entries survive.
    onward = kernel[0] * (1 - np.eye(size))
    at_once = jnp.linalg.inv((jnp.diag(lasting + onward.sum(1)) - onward).T).T
    effects = jnp.concatenate([kernel, earned], axis=-1).swapaxes(0, 1).reshape(size, -1)
    effects, row = matmul(at_once, effects), size + earned.shape[-1]

    def step(pending: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        pending = pending + matmul(pending[:size], effects)
        return jnp.pad(pending[row:], (0, row)), pending[size:row]

    return lax.scan(step, jnp.pad(initial, (0, effects.shape[1] - size)), length=len(kernel))[1]


def _lasting(layout: Layout, grid: _Grid, size: int) -> jax.Array:
    return jnp.zeros(size).at[layout.sojourn_start].add(grid.time[0] / grid.width)


def interpolate(values: jax.Array, places: jax.Array) -> jax.Array:
    """The cubic through the four rows of `values` around each place."""
    first = jnp.clip(jnp.floor(places) - 1, 0, len(values) - 4)
    a, b, c, d = (places - first - k for k in range(4))
    weights = jnp.stack([-b * c * d / 6, a * c * d / 2, -a * b * d / 2, a * b * c / 6], axis=1)
    return (weights[..., None] * values[first.astype(int)[:, None] + jnp.arange(4)[None]]).sum(1)


def solve(
    structure: StateStructure,
    layout: Layout,
    cells: Cells,
    width: jax.Array,
    query: Query,
    times: jax.Array,
    cumulative: bool,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The rewards per unit time at `times`, or their totals; their errors; and the largest value up to then."""
    size, events = len(query.initial), cells.smooth + cells.atoms
    fine = _Grid(width, events[..., 0], events[..., 1], cells.time)
    # One more column counts the cycles.
    per_event = jnp.hstack([query.moves[layout.event_move], layout.renews[:, None]])
    per_sojourn = jnp.pad(query.states[layout.sojourn_state], ((0, 0), (0, 1)))
    found = []
    for grid in (fine.coarser().coarser(), fine.coarser(), fine):
        earned = _by_start(layout.event_start, grid.count, per_event, size)
        earned += _by_start(layout.sojourn_start, grid.time, per_sojourn, size)
        earned = _renew(structure, layout, grid, _lasting(layout, grid, size), earned, query.initial)
        curve = jnp.pad(earned[:, :-1].cumsum(0), ((1, 0), (0, 0))) if cumulative else earned[:, :-1] / grid.width
        found.append(interpolate(curve, times / grid.width - (0.0 if cumulative else 0.5)))
    coarse, middle, best = found
    value, rougher = best + (best - middle) / 3, middle + (middle - coarse) / 3
    error = jnp.max(jnp.abs(jnp.stack([value - rougher, (best - middle) / 3, (middle - coarse) / 12])), axis=0)
    fixed = lax.stop_gradient((cells, fine, earned[:, -1].sum(), query, times))
    error += _error_near_jumps(structure, layout, *fixed, cumulative)
    before = jnp.arange(len(curve))[None] * width <= times[:, None]
    peak = jnp.max(jnp.where(before[..., None], curve, 0.0), axis=1)
    return value, *lax.stop_gradient((jnp.where(times[:, None] < 8 * width, jnp.inf, error), peak))


def _undamped_share(cells: Cells, cycles: jax.Array) -> jax.Array:
    """For each event, how much of an oscillation too fast for the grid survives it, apart from point masses."""
    cell = jnp.arange(len(cells.time))[:, None]

    def length(events: jax.Array) -> tuple[jax.Array, jax.Array]:
        count = events[..., 0].sum(0)
        count = jnp.where(count > 0, count, 1.0)
        mean = (cell * events[..., 0] + events[..., 1]).sum(0) / count
        return mean, jnp.maximum(events[..., 2].sum(0) / count - mean**2, 0.0)

    mean, variance = length(cells.smooth)
    # Only events of regular length set up an oscillation, so its period is at most the sum of theirs.
    period = jnp.where(variance < mean**2 / 4, mean, 0.0).sum() + length(cells.atoms)[0].sum()
    # Each cycle adds a variance of up to a quarter of a squared step, which hides the frequencies above this one.
    hidden = jnp.sqrt(8 / jnp.clip(cycles, 1, len(cell)))
    return jnp.where(period > 0, jnp.exp(-variance * jnp.maximum(hidden, 2 * jnp.pi / period) ** 2 / 2), 0.0)


def _error_near_jumps(
    structure: StateStructure,
    layout: Layout,
    cells: Cells,
    fine: _Grid,
    cycles: jax.Array,
    query: Query,
    times: jax.Array,
    cumulative: bool,
) -> jax.Array:
    """The error from jumps of the curve that lie so near `times` that the grid cannot tell on which side."""
    size, (sources, targets) = len(query.initial), structure.ends
    events = cells.atoms + cells.smooth * _undamped_share(cells, cycles)[None, :, None]
    whole, grid = fine.coarser(), fine._replace(count=events[..., 0], late=events[..., 1]).coarser()
    lost = jnp.where(layout.renews, (whole.count - whole.late)[0] - (grid.count - grid.late)[0], 0.0)
    lasting = _lasting(layout, whole, size).at[layout.event_start].add(lost)
    changes = jnp.hstack([jnp.abs(query.states[targets] - query.states[sources]), query.moves])
    earned = _by_start(layout.event_start, grid.count, changes[layout.event_move], size)
    earned = _renew(structure, layout, grid, lasting, earned, query.initial)
    reach = 2 + jnp.sqrt(jnp.minimum(cycles, len(earned))) / 2
    near = jnp.abs(jnp.arange(len(earned))[None] + 0.5 - times[:, None] / grid.width) <= reach
    steps, lumps = jnp.split(matmul(near.astype(earned.dtype), earned), 2, axis=1)
    most = query.states.max(0, keepdims=True)
    if not cumulative:
        return jnp.minimum(steps, most) + lumps / grid.width
    # One step makes a kink in the total, which the three grids see. Several make ripples, which they do not.
    return jnp.clip(steps - most, 0, most) * reach * grid.width / 4 + lumps
