"""Curves in time of a structure of independent blocks, each an alternating renewal process.

Time is cut into cells. An event is taken to lie anywhere in its cell with equal chance, and the delay to the next event
is integrated from its law, so a repair may be thousands of times shorter than a cell. That is of second order, adds
only positive terms, and has the exact limit on any grid. Three grids, each twice as coarse as the last, give an
extrapolated value and its error. A ladder of such grids, each a quarter as long as the last, resolves the early times.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import atoms_of, gaps_of, quantile_of, tails_of
from jaxrel.markov.internal import MARGIN, interpolate
from jaxrel.numerics.internal import Array, as_float, broadcasts, each_member, epsilon, interior, is_traced
from jaxrel.systems._diagrams._diagram import Diagram
from jaxrel.systems._diagrams._evaluate import PLAIN, birnbaum, probabilities

Block = tuple[Distribution, Distribution | None]  # a life, and a repair unless there is none

_RUNG = 4
_TRACED_RUNGS, _MOST_RUNGS = 10, 24
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_QUADRATURE = 1e-6  # its relative error, which the three grids share
_LOG_ODDS = np.arange(-20.0, 28.0)
_HALVINGS = 0.5 ** np.arange(0.5, 24, 0.5)


class Curves(NamedTuple):
    """The measures of a system that have a value at each time."""

    availability: jax.Array
    unavailability: jax.Array
    interval_availability: jax.Array
    interval_unavailability: jax.Array
    expected_failures: jax.Array


class _Cells(NamedTuple):
    """One law on a grid."""

    mass: jax.Array
    failed: jax.Array  # the mean of F over each cell
    left: jax.Array  # that of S
    late: jax.Array  # that of S times the share of the cell that has passed

    def coarser(self) -> "_Cells":
        mass, failed, left, late = (values[::2] + values[1::2] for values in self)
        return _Cells(mass, failed / 2, left / 2, (late + self.left[1::2]) / 4)

    def delays(self) -> jax.Array:
        """The chance that this delay, begun anywhere in a cell, ends so many cells later."""
        return jnp.where(self.failed < 0.5, jnp.diff(self.failed, prepend=0.0), -jnp.diff(self.left, prepend=1.0))

    def presence(self) -> jax.Array:
        """The share of each of those cells for which it lasts."""
        return self.left - self.late + jnp.pad(self.late[:-1], (1, 0))


def rungs_for(times: Array) -> int:
    """How many grids reach down to the earliest time. One more resolves what accumulates before it."""
    if is_traced(times):
        return _TRACED_RUNGS if times.size > 1 else 2
    later = np.asarray(times)[np.asarray(times) > 0]
    return min(2 + int(math.log(MARGIN * later.max() / later.min(), _RUNG)), _MOST_RUNGS) if later.size else 1


def _quantiles(law: Distribution) -> jax.Array:
    logcdf, logsf = (as_float(-np.logaddexp(0, sign * _LOG_ODDS)) for sign in (-1, 1))
    return quantile_of(lax.stop_gradient(law), logcdf, logsf)


@interior()
@broadcasts
def _read(law: Distribution, quantiles: jax.Array, width: jax.Array, steps: int) -> _Cells:
    """Integrate over cells that are cut wherever the law has a jump, a kink or a quantile."""
    edges = width * jnp.arange(steps + 1, dtype=width.dtype)
    # Jumps come first among equal cuts, since they alone move with the law.
    jumps = jnp.stack([as_float(time) for time in (*atoms_of(law), *gaps_of(law), *law.support())])
    cuts = jnp.concatenate([jumps, quantiles, width * as_float(_HALVINGS)])
    cuts = jnp.concatenate([jnp.where((cuts > 0) & (cuts < edges[-1]), cuts, edges[-1]), edges])
    order = jnp.argsort(lax.stop_gradient(cuts), stable=True)
    cell = jnp.clip(jnp.cumsum(order >= len(cuts) - len(edges))[:-1] - 1, 0, steps - 1)
    lower, length = cuts[order][:-1, None], jnp.diff(cuts[order])[:, None]
    nodes, weights = lower + length * as_float((_NODES + 1) / 2), length / width * as_float(_WEIGHTS / 2)
    failed, left = map(jnp.exp, tails_of(law, jnp.concatenate([edges[1:], nodes.ravel()])))
    mass = jnp.where(failed[:steps] < 0.5, jnp.diff(failed[:steps], prepend=0.0), -jnp.diff(left[:steps], prepend=1.0))
    failed, left = (values[steps:].reshape(nodes.shape) for values in (failed, left))
    terms = jnp.stack([failed, left, left * (nodes - edges[cell, None]) / width], axis=-1) * weights[..., None]
    return _Cells(mass, *jax.ops.segment_sum(terms.sum(1), cell, steps).T)


@broadcasts
def _alternate(life: _Cells, repair: _Cells) -> jax.Array:
    """For each cell, the shares of it that the block is up and down, and its expected failures."""
    fails, returns, lasts = life.delays(), repair.delays(), repair.presence()
    leaves = life.left[0] + fails[0] * repair.left[0]  # the chance that a cycle does not end in its own cell
    effects = jnp.stack([fails, returns, lasts])

    def step(pending: jax.Array, first: jax.Array) -> tuple[jax.Array, jax.Array]:
        failures = (first + pending[0, 0] + fails[0] * pending[1, 0]) / leaves
        repairs = pending[1, 0] + returns[0] * failures
        later = pending[:, 1:] + jnp.stack([repairs, failures, failures])[:, None] * effects[:, 1:]
        return jnp.pad(later, ((0, 0), (0, 1))), jnp.stack([pending[2, 0] + lasts[0] * failures, failures])

    down, failures = lax.scan(step, jnp.zeros_like(effects), life.mass)[1].T
    return jnp.stack([1 - down, down, failures])


def _hidden_share(quantiles: Sequence[jax.Array], width: jax.Array, times: jax.Array) -> jax.Array:
    """The relative size of the oscillation of a very regular cycle that all three grids smooth away alike."""
    middle = -int(_LOG_ODDS[0])
    period = sum(own[middle] for own in quantiles)
    variance = sum(((own[middle + 2] - own[middle - 2]) / (2.4 * period)) ** 2 for own in quantiles)
    damping = 2 * math.pi**2 * times / period
    share = 2 * jnp.exp(-damping * variance) * jnp.expm1(-damping * (width / period) ** 2 / 6) ** 2
    return jnp.where(jnp.isnan(share), 0.0, share)


@broadcasts
def solve(diagram: Diagram, blocks: Sequence[Block], times: jax.Array, steps: int, rungs: int) -> tuple[Curves, Curves]:
    """The curves at a vector of times, and estimates of their absolute errors. At time 0 all blocks are up."""
    steps = -(-steps // (4 * _RUNG)) * 4 * _RUNG
    latest = lax.stop_gradient(jnp.nan_to_num(times).max())
    horizons = jnp.where(latest > 0, latest, 1.0) * as_float(MARGIN / float(_RUNG) ** np.arange(rungs))
    rung = jnp.clip((horizons[:, None] >= times * 1.05).sum(0) - 1, 0, rungs - 1)
    widths = horizons / steps

    def of_block(block: Block) -> tuple[list[jax.Array], jax.Array]:
        laws = [law for law in block if law is not None]
        quantiles = [_quantiles(law) for law in laws]

        def on_rung(width: jax.Array) -> list[jax.Array]:
            cells, found = [_read(law, own, width, steps) for law, own in zip(laws, quantiles, strict=True)], []
            for _ in range(3):
                life = cells[0]
                found.append(_alternate(*cells) if cells[1:] else jnp.stack([life.left, life.failed, life.mass]))
                cells = [one.coarser() for one in cells]
            return found

        hidden = _hidden_share(quantiles, widths[rung], times) if laws[1:] else jnp.zeros_like(times)
        return lax.map(on_rung, widths), hidden

    def of_system(shares: jax.Array) -> jax.Array:
        up, down, failures = jnp.moveaxis(shares, (2, 0), (0, -1))  # each (rung, cell, block)
        count, rates = up.shape[1], jnp.stack(probabilities(diagram, up, down), axis=-1)
        width = horizons / count
        outages = (birnbaum(diagram, PLAIN, (up, down)) * failures).sum(-1, keepdims=True)
        amounts = jnp.concatenate([rates * width[:, None, None], outages], axis=-1)
        totals = jnp.pad(amounts.cumsum(1), ((0, 0), (1, 0), (0, 0)))
        # What a finer grid finds for the stretch that it covers takes the place of what the one above it finds.
        gains = jnp.pad(totals[1:, -1] - totals[:-1, count // _RUNG], ((0, 1), (0, 0)))
        totals += lax.cumsum(gains, reverse=True)[:, None]
        places, own = times / width[:, None], (rung, jnp.arange(len(times)))
        rates, totals = jax.vmap(interpolate)(rates, places - 0.5)[own], jax.vmap(interpolate)(totals, places)[own]
        return jnp.hstack([rates, totals[:, :2] / jnp.where(times > 0, times, 1.0)[:, None], totals[:, 2:]]).T

    by_grid, hidden = each_member(of_block, blocks)
    best, middle, coarse = map(of_system, by_grid)
    value, rougher = best + (best - middle) / 3, middle + (middle - coarse) / 3
    error = jnp.maximum(jnp.abs(value - rougher), jnp.abs(best - middle) / 3)
    error += (hidden.sum(0) + _QUADRATURE + 64 * epsilon()) * jnp.abs(value[np.array([1, 1, 3, 3, 4])])
    error = jnp.where(times < 8 * widths[rung], jnp.inf, error)
    value = jnp.clip(value, 0, as_float([1, 1, 1, 1, jnp.inf])[:, None])
    value = jnp.where(times == 0, as_float([1, 0, 1, 0, 0])[:, None], value)
    return Curves(*value), Curves(*lax.stop_gradient(jnp.where(times == 0, 0.0, error)))
