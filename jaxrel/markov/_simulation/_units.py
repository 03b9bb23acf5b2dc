"""The events of a system whose components keep their age."""

from collections.abc import Mapping
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Distribution
from jaxrel.markov._components._named import ComponentSystem, Layout
from jaxrel.markov._inputs import nan_unless, scalars
from jaxrel.markov._renewal._clocks import draw
from jaxrel.markov._simulation._path import Process, Stay

_EARNINGS = ("up", "down", "busy")
_PAYMENTS = ("system_failure", "failure", "repair")


class Units(NamedTuple):
    """One entry for each component."""

    working: jax.Array
    serving: jax.Array
    in_repair: jax.Array
    left: jax.Array  # of the life of a working unit, and of the repair of a failed one
    turn: jax.Array  # failed units are taken in increasing order of this


class UnitProcess(Process):
    """A ComponentSystem with its rewards. The switches are arrays, so that both settings share a compilation."""

    layout: Layout = eqx.field(static=True)
    laws: tuple[Distribution | None, ...]  # the lives, then the repairs
    dormancy: jax.Array
    fails_while_down: jax.Array
    restart_clocks: jax.Array
    earnings: jax.Array
    payments: jax.Array

    @classmethod
    def of(cls, system: ComponentSystem, busy: object, states: object, transitions: object) -> "UnitProcess":
        """Check the rewards."""
        if busy is not None:
            raise ValueError("a ComponentSystem knows when its crews work: leave out busy=")
        return cls(
            system._layout,
            system._lives + system._repairs,
            system._dormancy,
            jnp.asarray(system._fails_while_down),
            jnp.asarray(system._restart_clocks),
            _amounts(states, _EARNINGS, "states"),
            _amounts(transitions, _PAYMENTS, "transitions"),
        )

    def start(self, key: jax.Array) -> Units:
        every = jnp.ones(len(self.layout.names), bool)
        return self._fill_vacancies(Units(every, ~every, ~every, self.first_lives(key), jnp.arange(len(every))))

    def first_lives(self, key: jax.Array) -> jax.Array:
        """A life for each unit."""
        return draw(self.laws[: len(self.layout.names)], key)

    def is_up(self, state: Units) -> jax.Array:
        up = self.layout.up
        if isinstance(up, int):
            return state.working.sum() >= up
        return jnp.asarray(np.frombuffer(up, bool))[jnp.sum(state.working * 2 ** np.arange(len(state.working)))]

    def stay(self, state: Units, now: jax.Array, key: jax.Array) -> Stay:
        size, up = len(state.working), self.is_up(state)
        ageing = state.working & (up | self.fails_while_down)
        speed = jnp.where(ageing, jnp.where(state.serving, 1, self.dormancy), state.in_repair)
        due = jnp.where(speed > 0, state.left / speed, jnp.inf)
        length = due.min()
        # At a tie a repair goes first, so that a unit which is back just in time prevents an outage.
        ends = jnp.arange(size) == jnp.argmax((due == length) * (1 + state.in_repair))
        is_repair = jnp.any(ends & state.in_repair)

        working = state.working ^ ends
        kept = jnp.where(due == length, 0, jnp.maximum(state.left - speed * length, 0))
        left = jnp.where(ends | self.restart_clocks, self.next_times(working, ends, key), kept)
        turn = state.turn if self.layout.by_priority else jnp.where(ends, state.turn.max() + 1, state.turn)
        following = self._fill_vacancies(Units(working, state.serving & working, state.in_repair & ~ends, left, turn))

        allowed = jnp.all(state.left >= 0) & jnp.all(jnp.isfinite(self.dormancy) & (self.dormancy >= 0))
        earning = jnp.where(up, self.earnings[0], self.earnings[1]) + self.earnings[2] * state.in_repair.sum()
        payment = (up & ~self.is_up(following)) * self.payments[0] + jnp.where(
            is_repair, self.payments[2], self.payments[1]
        )
        return Stay(length * nan_unless(allowed), state.in_repair.any(), earning, is_repair, payment, following)

    def next_times(self, working: jax.Array, ends: jax.Array, key: jax.Array) -> jax.Array:
        """A new life for each working unit and a repair for the others. Unless clocks restart, only `ends` is read."""
        lives, repairs = draw(self.laws, key).reshape(2, -1)
        return jnp.where(working, lives, repairs)

    def _fill_vacancies(self, state: Units) -> Units:
        """Put spares into service and crews to work."""
        layout, serving = self.layout, state.working
        if (pooled := np.flatnonzero(layout.has_spares)).size:
            pools, running = np.array(layout.pool)[pooled], np.array(layout.running)[pooled]
            together, busy = np.equal.outer(pools, pools), state.serving[pooled]
            spare = state.working[pooled] & ~busy
            ahead = (together & busy[None]).sum(1) + (np.tril(together, -1) & spare[None]).sum(1)
            serving = serving.at[pooled].set(busy | (spare & (ahead < running)))
        # An event frees one crew or adds one unit to the queue, so at most one repair begins.
        waiting = ~state.working & ~state.in_repair & np.array(layout.repaired)
        first = state.turn == jnp.where(waiting, state.turn, state.turn.max()).min()
        begins = waiting & first & (state.in_repair.sum() < layout.crews)
        return state._replace(serving=serving, in_repair=state.in_repair | begins)


def _amounts(given: object, names: tuple[str, ...], place: str) -> jax.Array:
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not set(given) <= set(names):
        raise ValueError(f"for a ComponentSystem, {place} maps some of {list(names)} to rewards, got {given!r}")
    return scalars([given.get(name, 0.0) for name in names], lambda k: f"the reward of {names[k]!r}", signed=True)
