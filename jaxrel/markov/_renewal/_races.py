"""The integrals of races: what happens from a regeneration until one of some clocks expires."""

import abc
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import Combinator, atoms_of, gaps_of
from jaxrel.markov._renewal import _panels
from jaxrel.markov._renewal._clocks import each_law
from jaxrel.markov._renewal._panels import Reading, Rule
from jaxrel.numerics.internal import PyTree, as_float, broadcasts, epsilon, lazy_jit, log, ratio

# The first cuts are where the cumulative hazard of a law has these values.
_LEVELS = np.exp([-24.0, -9.0, -2.0, 1.5, 3.6])


class Totals(NamedTuple):
    """Integrals over all time, with one row for each race."""

    outcomes: jax.Array  # the chance of each outcome
    stay: jax.Array  # the mean time in each place; only a part of it where `late` is positive
    late: jax.Array  # where the mean time is infinite, the chance of being there at one very late time
    stuck: jax.Array  # the chance of being in each place with no clock ever expiring
    error: jax.Array


class Moments(NamedTuple):
    """Integrals over the cells of a grid, of shape (cell, race, k, 3), with the three weights of `_powers`."""

    outcomes: jax.Array  # without point masses
    atoms: jax.Array
    stay: jax.Array
    error: jax.Array


class Races(eqx.Module):
    """Several races, in each of which the time until a clock expires is spent in some places and ends in an outcome."""

    laws: eqx.AbstractVar[tuple[Distribution, ...]]
    members: eqx.AbstractVar[tuple[tuple[int, ...], ...]]  # the positions in `laws` of each race's clocks

    @abc.abstractmethod
    def integrands(self, rule: Rule) -> tuple[Reading, jax.Array, jax.Array]:
        """The law behind each outcome, the chance of that outcome if it expires, and the chance of being in each place.

        All have the leading axes (race, panel, k), and are laid out like `Reading.survival`.
        """

    @abc.abstractmethod
    def jumps(self, times: jax.Array) -> jax.Array:
        """The chance of each outcome at exactly `times`, of shape (race, time, k)."""

    @abc.abstractmethod
    def places(self, times: jax.Array) -> jax.Array:
        """The chance of being in each place at `times` with no clock expired, of shape (race, time, k)."""

    @abc.abstractmethod
    def counts(self) -> tuple[int, int]:
        """How many outcomes and how many places a race has."""

    def scales(self) -> jax.Array:
        """Times near which something changes that the laws do not show."""
        return jnp.zeros((len(self.members), 0))

    @property
    def table(self) -> np.ndarray:
        """`members`, padded with the position after the last law."""
        width = max(map(len, self.members))
        return np.array([[*race] + [len(self.laws)] * (width - len(race)) for race in self.members])

    def by_race(self, values: jax.Array, padding: float) -> jax.Array:
        """Rearrange one row for each law as (race, clock, ...)."""
        return jnp.concatenate([values, jnp.full_like(values[:1], padding)])[self.table]

    @lazy_jit
    def totals(self) -> Totals:
        outcomes, (marks, last) = self._atoms()[1].sum(1), self._landmarks()
        _, sums, error = _resolve(self, marks, last, outcomes)
        outcomes, stay = outcomes + sums[:, : outcomes.shape[1]], sums[:, outcomes.shape[1] :]
        tail, late, stuck, tail_error = self._tail(stay, last)
        return Totals(outcomes, stay + tail, late, stuck, jnp.maximum(error, tail_error))

    def moments(self, width: jax.Array, count: int) -> Moments:
        times, chances = self._atoms()
        panels, _, error = _resolve(*lax.stop_gradient((self, *self._landmarks(), chances.sum(1))))
        edges, races, end = self.edges(), len(self.members), width * count
        cuts = _panels.following(panels[..., 1], edges)
        # Past the last cut nothing is left to happen, and the formulas of the laws may overflow.
        last = jnp.max(cuts, axis=1, keepdims=True)
        grid = jnp.broadcast_to(width * jnp.arange(count + 1), (races, count + 1))
        cuts = jnp.hstack([jnp.where(cuts > end, end, cuts), jnp.where(grid > last, last, grid)])
        rule = _panels.panel_rule(_panels.between(cuts), edges)
        reading, values, stay = self.integrands(rule)

        def gathered(cell: jax.Array, terms: jax.Array) -> jax.Array:
            empty = jnp.zeros((count, races, *terms.shape[2:]), terms.dtype)
            return empty.at[cell.astype(int), jnp.arange(races)[:, None]].add(terms, mode="drop")

        cell = jnp.floor(rule.ends.mean(-1) / width)
        powers = _powers(rule.nodes / width, cell[..., None])
        outcomes = reading.mass[..., None] * _panels.shares(reading.density) * values[..., :-2]
        stay = stay[..., :-2] * rule.weights[:, :, None]
        outcomes, stay = (gathered(cell, jnp.matmul(terms, powers, precision="highest")) for terms in (outcomes, stay))
        steps = jnp.where(times > end, count, times / width)
        atoms = gathered(jnp.floor(steps), chances[..., None] * _powers(steps, jnp.floor(steps))[:, :, None])
        return Moments(outcomes, atoms, stay, error)

    def _listed(self, times_of: Callable[[Distribution], Sequence[ArrayLike]]) -> jax.Array:
        """Some times of each race's laws and then 0, which also stands for a time that is negative or infinite."""
        rows = [[time for position in race for time in times_of(self.laws[position])] for race in self.members]
        width = max(map(len, rows)) + 1
        times = as_float([row + [0.0] * (width - len(row)) for row in rows])
        return jnp.where((times > 0) & (times < jnp.inf), times, 0.0)

    def edges(self) -> jax.Array:
        return self._listed(_edges_of)

    def _atoms(self) -> tuple[jax.Array, jax.Array]:
        """The times that may carry a mass, and the chance of each outcome there. A repeated time counts once."""
        times = self._listed(atoms_of)
        if times.shape[1] == 1:
            return times, jnp.zeros((*times.shape, self.counts()[0]))
        repeated = jnp.tril(times[:, :, None] == times[:, None], -1).any(-1)
        return times, jnp.where(repeated[..., None], 0.0, self.jumps(times))

    def _landmarks(self) -> tuple[jax.Array, jax.Array]:
        """The first cuts of each race, and the time by which it is over or floats give out."""
        reach = -math.log(jnp.finfo(jnp.result_type(float)).tiny)
        levels = as_float([*_LEVELS, 0.9 * reach])

        def marks(law: Distribution) -> jax.Array:
            times, upper = law.inverse_cumhazard(levels), as_float(law.support()[1])
            return times.at[-1].set(jnp.where(upper < jnp.inf, upper, times[-1]))

        times = self.by_race(each_law(marks, lax.stop_gradient(self.laws)), jnp.inf)
        earliest, latest = math.exp(-reach / 2), math.exp(reach / 2)
        times = jnp.where(times <= 0, 0.0, jnp.where(times < latest, jnp.maximum(times, earliest), latest))
        return times[..., :-1].reshape(len(times), -1), times[..., -1].min(1, keepdims=True)

    @broadcasts
    def _tail(self, stay: jax.Array, last: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array, jax.Array]:
        """The time past the last cut, taken to fall off as a power; `late` and `stuck`; and the relative error."""
        chances = self.places(last * as_float(np.exp([[0.0, -1.0, -2.0]])))
        left = chances[:, 0]
        matters = last * left > epsilon() ** 2 * stay
        power, earlier_power = jnp.diff(log(jnp.where(matters[:, None], chances, 1.0)), axis=1).swapaxes(0, 1)
        endless = matters & (power <= 1 + _panels.tolerance())
        stuck, ends = endless & (power <= epsilon() ** 0.75), matters & ~endless
        tail = jnp.where(ends, ratio(last * left, jnp.where(ends, power - 1, 1.0)), 0.0)
        error = jnp.where(ends, tail / (stay + tail) * jnp.abs(earlier_power - power) / (power - 1), 0.0)
        # A power that is still rising may yet make the mean finite.
        error += jnp.where(endless, jnp.maximum(power - earlier_power, 0.0), 0.0) + jnp.where(stuck, 0.0, left)
        return tail, jnp.where(endless, left, 0.0), jnp.where(stuck, left, 0.0), lax.stop_gradient(error.max())

    def measure(self, rule: Rule) -> tuple[jax.Array, jax.Array]:
        reading, values, stay = self.integrands(rule)
        outcomes, outcomes_error = _panels.against(reading, values)
        terms = stay[..., :-2] * rule.weights[:, :, None]
        return jnp.concatenate([outcomes, terms.sum(-1)], -1), jnp.concatenate(
            [outcomes_error, _panels.roughness(terms)], -1
        )


def _edges_of(law: Distribution) -> list[ArrayLike]:
    ends = [end for end in law.support() if not (isinstance(end, float) and end in (-math.inf, 0.0, math.inf))]
    return ends + (atoms_of(law) + gaps_of(law) if isinstance(law, Combinator) else [])


def _powers(steps: jax.Array, cell: jax.Array) -> jax.Array:
    """1, the position within the cell, and the squared time, all in steps of the grid."""
    return jnp.stack([jnp.ones_like(steps), steps - cell, steps**2], axis=-1)


@jax.custom_jvp
def _resolve(
    races: Races, marks: jax.Array, last: jax.Array, atoms: jax.Array
) -> tuple[jax.Array, jax.Array, jax.Array]:
    """Panels that resolve the races, the integrals of outcomes and then of places, and their relative error."""
    edges = races.edges()
    cuts = jnp.minimum(jnp.hstack([edges, marks, races.scales(), last]), last)
    known = jnp.pad(atoms, ((0, 0), (0, races.counts()[1])))
    return _panels.refine(races.measure, _panels.between(cuts), edges, known)


@_resolve.defjvp
def _resolve_jvp(primals: PyTree, tangents: PyTree) -> tuple[PyTree, PyTree]:
    panels, _, error = _resolve(*lax.stop_gradient(primals))

    def on_panels(races: Races) -> jax.Array:
        edges = races.edges()
        return races.measure(_panels.panel_rule(_panels.following(panels, edges), edges))[0].sum(1)

    sums, slopes = jax.jvp(on_panels, primals[:1], tangents[:1])
    return (panels, sums, error), (jnp.zeros_like(panels), slopes, jnp.zeros_like(error))
