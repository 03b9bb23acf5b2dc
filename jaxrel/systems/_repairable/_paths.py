"""The events of a repairable block diagram, and long paths of them.

Times are drawn from tables of quantiles, so a law whose quantile needs a search costs no more than any other.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.distributions import Distribution
from jaxrel.distributions.internal import open_uniform, quantile_of
from jaxrel.markov.internal import UnitProcess, Units, is_allowed, nan_unless, without_derivatives
from jaxrel.numerics.internal import PyTree, as_float, each_member, lazy_filter_jit
from jaxrel.systems._diagrams._diagram import ROOT, WORKS, Diagram

PATHS, PARTS = 64, 5  # the first part of each long path is its warm-up
_REACH, _KNOTS = 22.0, 4097  # in log odds. Between knots the time of a Weibull law is off by 1.5e-5 / shape^2 of itself


@lazy_filter_jit
def _tables(laws: list[Distribution]) -> jax.Array:
    """The quantiles of each law, and a last row for a repair that never ends."""
    odds = np.linspace(-_REACH, _REACH, _KNOTS)
    tails = [as_float(-np.logaddexp(0, sign * odds)) for sign in (-1, 1)]
    found = each_member(lambda law: quantile_of(law, *tails) * nan_unless(is_allowed(law)), laws, in_turn=True)
    return jnp.pad(found, ((0, 1), (0, 0)), constant_values=jnp.inf)


class Blocks(UnitProcess):
    """Components whose system is a decision diagram, and of which an event draws only one anew."""

    diagram: Diagram = eqx.field(static=True)
    tables: jax.Array
    rows: jax.Array  # the table of each life, and then of each repair

    @classmethod
    def from_units(cls, units: UnitProcess, diagram: Diagram) -> "Blocks":
        distinct = {id(law): law for law in units.laws if law is not None}
        rows = np.array([list(distinct).index(id(law)) if law is not None else len(distinct) for law in units.laws])
        own: PyTree = {field.name: getattr(units, field.name) for field in dataclasses.fields(units)} | {"laws": ()}
        tables = _tables(without_derivatives(list(distinct.values())))
        return cls(**own, diagram=diagram, tables=tables, rows=jnp.asarray(rows))

    def draw(self, law: jax.Array, key: jax.Array) -> jax.Array:
        """A time from the law of each of these numbers."""
        chance = open_uniform(key, law.shape)
        place = (jnp.log(chance) - jnp.log1p(-chance) + _REACH) * ((_KNOTS - 1) / (2 * _REACH))
        knot = jnp.clip(place.astype(jnp.int32), 0, _KNOTS - 2)
        low, high, share = self.tables[self.rows[law], knot], self.tables[self.rows[law], knot + 1], place - knot
        between = low + jnp.clip(share, 0, 1) * (high - low)
        return jnp.where(jnp.isinf(high), jnp.where(share < 0.5, low, high), between)

    def first_lives(self, key: jax.Array) -> jax.Array:
        return self.draw(jnp.arange(len(self.layout.names)), key)

    def next_times(self, working: jax.Array, ends: jax.Array, key: jax.Array) -> jax.Array:
        block = jnp.argmax(ends)
        return self.draw(block + len(ends) * ~working[block], key)

    def is_up(self, state: Units) -> jax.Array:
        def descend(node: jax.Array, level: PyTree) -> tuple[jax.Array, None]:
            (low, high), works = level
            return jnp.where(works, high[node], low[node]), None

        levels = self.diagram.tables, state.working[np.array(self.diagram.order)]
        return lax.scan(descend, jnp.int32(ROOT), levels, unroll=8)[0] == WORKS


class LongPath(eqx.Module):
    """Maps i to the up time, down time and failures in each part of a path, and whether it came to rest up or down.

    The paths from `PATHS` on start again from new whenever the system fails, with a step to draw each life.
    """

    process: Blocks
    key: jax.Array
    events: jax.Array  # in one part

    def __call__(self, index: jax.Array) -> jax.Array:
        process, key = self.process, jax.random.fold_in(self.key, index)
        new = process.start(jax.random.fold_in(key, 0))

        def advance(event: jax.Array, carry: PyTree) -> PyTree:
            (state, undrawn), totals = carry
            own = jax.random.fold_in(key, event)
            stay, up, renewing = process.stay(state, totals[0], own), process.is_up(state), undrawn > 0
            rests = jnp.isinf(stay.length) & ~renewing
            moves = ~rests & ~renewing
            length, fails = jnp.where(moves, stay.length, 0.0), moves & up & ~process.is_up(stay.following)
            drawn = jnp.arange(len(new.left)) == undrawn - 1
            state = state._replace(left=jnp.where(drawn, process.draw(jnp.maximum(undrawn - 1, 0), own), state.left))
            renews = fails & (index >= PATHS)
            options = new, stay.following, state
            state = jax.tree.map(lambda fresh, on, old: jnp.where(renews, fresh, jnp.where(moves, on, old)), *options)
            gains = jnp.stack([up * length, ~up * length, fails, rests & up, rests & ~up])
            return (state, jnp.where(renews, len(new.left), undrawn - renewing)), totals + gains

        def part(state: PyTree, number: jax.Array) -> PyTree:
            first = 1 + number * self.events
            return lax.fori_loop(first, first + self.events, advance, (state, jnp.zeros(5)))

        return lax.scan(part, (new, jnp.int32(0)), jnp.arange(PARTS, dtype=jnp.int32))[1]
