"""One path of any process, reduced to running totals as it goes."""

import abc
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.numerics.internal import PyTree, Tree, refuse_derivative


def without_derivatives(inputs: Tree) -> Tree:
    return refuse_derivative(
        inputs,
        "simulate has no derivatives: those of a path miss every change in the order of its events, and are biased. "
        "Take differences of two runs with one key",
    )


class Stay(NamedTuple):
    """A stay in one state, and the event that ends it."""

    length: jax.Array  # inf if it never ends, NaN if the model's numbers are not allowed
    busy: jax.Array
    earning: jax.Array  # per unit time
    is_repair: jax.Array
    payment: jax.Array
    following: PyTree


class Process(eqx.Module):
    """What the simulator needs of a model. A state is any pytree of arrays."""

    @abc.abstractmethod
    def start(self, key: jax.Array) -> PyTree:
        """Draw the state at time 0."""

    @abc.abstractmethod
    def is_up(self, state: PyTree) -> jax.Array:
        """Whether the system works."""

    @abc.abstractmethod
    def stay(self, state: PyTree, now: jax.Array, key: jax.Array) -> Stay:
        """Draw what happens next."""


class Totals(NamedTuple):
    """Amounts gathered from time 0 to each of a few moments."""

    up: jax.Array
    down: jax.Array
    busy: jax.Array
    failures: jax.Array
    repairs: jax.Array
    reward: jax.Array


class Path(NamedTuple):
    """What is kept of a path. It is known up to the time `reached`."""

    reached: jax.Array
    events: jax.Array
    failed_at: jax.Array
    up_at: jax.Array
    totals: Totals


def is_unfinished(path: Path, times: jax.Array, horizon: jax.Array) -> jax.Array:
    """Whether the path has further to go. With no horizon it ends once it has failed and passed `times`."""
    wanted = jnp.isinf(path.failed_at) | (path.reached <= jnp.max(times, initial=-1))
    return jnp.isfinite(path.reached) & jnp.where(jnp.isinf(horizon), wanted, path.reached <= horizon)


class PathSampler(eqx.Module):
    """Maps i to path i. `moments` are the end of the warm-up, the middle of what follows, and the horizon."""

    process: Process
    key: jax.Array
    times: jax.Array
    moments: jax.Array
    max_events: jax.Array

    def __call__(self, index: jax.Array) -> Path:
        first_key, key = jax.random.split(jax.random.fold_in(self.key, index))
        process = self.process

        def goes_on(carry: tuple[PyTree, Path]) -> jax.Array:
            return is_unfinished(carry[1], self.times, self.moments[-1]) & (carry[1].events < self.max_events)

        def advance(carry: tuple[PyTree, Path]) -> tuple[PyTree, Path]:
            state, path = carry
            stay = process.stay(state, path.reached, jax.random.fold_in(key, path.events))
            now, end = path.reached, path.reached + stay.length
            up = process.is_up(state)
            fails = up & ~process.is_up(stay.following) & jnp.isfinite(end)
            spent, seen = jnp.clip(self.moments - now, 0, stay.length), end <= self.moments
            gained = Totals(
                jnp.where(up, spent, 0),
                jnp.where(up, 0, spent),
                jnp.where(stay.busy, spent, 0),
                seen & fails,
                seen & stay.is_repair,
                spent * stay.earning + jnp.where(seen, stay.payment, 0),
            )
            return stay.following, Path(
                end,
                path.events + 1,
                jnp.minimum(path.failed_at, jnp.where(fails, end, jnp.inf)),
                path.up_at | (up & (now <= self.times) & (self.times < end)),
                jax.tree.map(jnp.add, path.totals, gained),
            )

        state, zeros = process.start(first_key), jnp.zeros_like(self.moments)
        path = Path(
            zeros[0],
            jnp.zeros_like(self.max_events),
            jnp.where(process.is_up(state), jnp.inf, zeros[0]),
            jnp.zeros(self.times.shape, bool),
            Totals(*[zeros] * len(Totals._fields)),
        )
        return jax.lax.while_loop(goes_on, advance, (state, path))[1]
