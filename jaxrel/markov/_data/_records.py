"""Event logs and panel inspections, and the likelihood of a chain given each."""

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._log_laws import log_or_empty, log_sum, log_transitions
from jaxrel.markov._data._rows import intervals
from jaxrel.markov._selection import States, chosen
from jaxrel.markov._slopes import without_slope
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import Module, anywhere, as_float, log, matmul, transient

Model = MarkovChain | Callable[[jax.Array], MarkovChain]


class EventLog(Module):
    """Histories in which every change of state is recorded with its time.

    Build one with `from_rows`. Below, g counts the distinct values of the covariates; without them there is one.

    Attributes:
        counts: `counts[g, i, j]` is the number of moves from state i to state j.
        exposure: `exposure[g, i]` is the time spent in state i.
        covariates: The distinct values, or None.
        states: The names of the states, in the chain's order.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 1.0)], initial="up", up=["up"])
    >>> log = EventLog.from_rows(unit, unit=[1, 1, 1, 1], time=[0, 8, 9, 11], state=["up", "down", "up", "up"])
    >>> print(f"{log.log_likelihood(unit):.4f}")
    -4.3026
    """

    counts: jax.Array
    exposure: jax.Array
    covariates: jax.Array | None
    states: tuple[Hashable, ...] = eqx.field(static=True)

    @classmethod
    def from_rows(
        cls,
        chain: MarkovChain,
        *,
        unit: Iterable[Hashable],
        time: Any,
        state: Iterable[Hashable],
        covariates: Any = None,
    ) -> "EventLog":
        """Check rows that each say when a unit entered a state, against the states and transitions of `chain`.

        A unit's first row starts its record, and a row that repeats its state says that it is still there: end each
        record with one, or the last stay is not counted. Units may be interleaved. The first bad row, counted from 0,
        is named in an error: an unknown state, a time that is missing or out of order, or a move that the chain lacks.

        Args:
            chain: Says which states and moves are possible. Its rates are not used.
            unit: For each row, the name of its unit.
            time: For each row, a number. A unit may make several moves at one time.
            state: For each row, the name of a state.
            covariates: For each row, a number or a vector, in force until the unit's next row.
        """
        structure = _structure_of(chain)
        found, size = intervals(structure, unit, time, state, covariates), len(chain.states)
        moved = found.source != found.target
        impossible = moved & ~_adjacency(structure)[found.source, found.target]
        found.reject(impossible, structure, "the chain has no transition {!r} -> {!r}")
        counts, exposure = np.zeros((found.pattern.max() + 1, size, size)), np.zeros((found.pattern.max() + 1, size))
        np.add.at(counts, (found.pattern, found.source, found.target), moved)
        np.add.at(exposure, (found.pattern, found.source), found.length)
        return cls(as_float(counts), as_float(exposure), jax.tree.map(as_float, found.covariates), chain.states)

    def log_likelihood(self, model: Model) -> jax.Array:
        """The sum of counts[i, j] log Q[i, j] - exposure[i] Q[i, j] over i != j, given each unit's first state.

        `model` is a chain or, for data with covariates, a function from one row's covariates to a chain.
        """
        rates = _rates(model, self.states, self.covariates)
        absent = (self.counts == 0) & (rates == 0)
        moved = self.counts * log(jnp.where(absent, 1, rates)) + without_slope(self.counts, absent)
        return jnp.sum(moved - self.exposure[..., None] * rates)


class Panel(Module):
    """States seen at inspections, with no record of what happened between them.

    Build one with `from_rows`. States must be seen without error, and the times of inspections must not depend on the
    unit's unseen state.

    Attributes:
        covariates: The distinct values of the covariates, or None.
        states: The names of the states, in the chain's order.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1)], initial="up", up=["up"])
    >>> panel = Panel.from_rows(unit, unit=[1, 1, 1], time=[0, 5, 10], state=["up", "up", "down"])
    >>> print(f"{panel.log_likelihood(unit):.4f}")
    -1.4328
    """

    # One entry for each distinct interval.
    _pattern: jax.Array
    _source: jax.Array
    _target: jax.Array
    _length: jax.Array  # a position in `_lengths`
    _exact: jax.Array
    _count: jax.Array
    _lengths: jax.Array
    covariates: jax.Array | None
    states: tuple[Hashable, ...] = eqx.field(static=True)

    @classmethod
    def from_rows(
        cls,
        chain: MarkovChain,
        *,
        unit: Iterable[Hashable],
        time: Any,
        state: Iterable[Hashable],
        exact: States | None = None,
        covariates: Any = None,
    ) -> "Panel":
        """Check rows that each give a unit's state at an inspection, against the states and transitions of `chain`.

        `exact` are absorbing states, such as a failure that shows itself, whose rows give the very time of entry.
        The other arguments and the errors are those of `EventLog.from_rows`.
        """
        from scipy.sparse import csgraph

        structure = _structure_of(chain)
        adjacent, timed = _adjacency(structure), chosen(structure, [] if exact is None else exact, "exact")
        if (passing := timed & adjacent.any(1)).any():
            name = chain.states[passing.argmax()]
            raise ValueError(f"exact lists {name!r}, which is not absorbing; for exact times throughout use EventLog")
        found = intervals(structure, unit, time, state, covariates)
        moved = found.source != found.target
        unreachable = np.isinf(csgraph.shortest_path(adjacent, unweighted=True))[found.source, found.target]
        found.reject(unreachable, structure, "the chain has no path from {!r} to {!r}")
        found.reject(moved & (found.length == 0), structure, "the unit is in both {!r} and {!r} at one time")
        lengths, length = np.unique(found.length, return_inverse=True)
        columns = np.stack([found.pattern, found.source, found.target, length, moved & timed[found.target]])
        distinct, count = np.unique(columns, axis=1, return_counts=True)
        pattern, source, target, gap, entered = map(jnp.asarray, distinct)
        values = jax.tree.map(as_float, found.covariates)
        return cls(pattern, source, target, gap, entered, as_float(count), as_float(lengths), values, chain.states)

    def log_likelihood(self, model: Model) -> jax.Array:
        """The sum of log P[r, s] over successive inspections, with P = exp(Q gap), given each unit's first state.

        An exact entry to s has the sum over k of P[r, k] Q[k, s] in place of P[r, s]. `model` is a chain or, for data
        with covariates, a function from one row's covariates to a chain. The result keeps its digits where P is too
        small for floats, but then has no derivative in a rate of 0.
        """
        return self._log_likelihood(_rates(model, self.states, self.covariates))

    @jax.jit
    def _log_likelihood(self, rates: jax.Array) -> jax.Array:
        starts = jnp.eye(len(self.states))
        if len(rates) == 1:
            laws = jax.vmap(lambda start: transient(rates[0], start, self._lengths))(starts)[self._source, self._length]
        else:
            laws = jax.vmap(transient)(rates[self._pattern], starts[self._source], self._lengths[self._length])
        seen = jnp.where(self._exact[:, None], rates[self._pattern, :, self._target], starts[self._target])
        chances = (laws * seen).sum(1)
        # Far above underflow, because the steps of the solver and its derivatives need room below.
        lost = chances < float(jnp.finfo(chances.dtype).tiny) ** 0.4
        logs = lax.cond(anywhere(lost), Panel._log_chances, lambda *_: jnp.zeros_like(chances), self, rates, seen)
        return matmul(self._count, jnp.where(lost, logs, log(jnp.where(lost, 1, chances))))

    def _log_chances(self, rates: jax.Array, seen: jax.Array) -> jax.Array:
        if len(rates) == 1:
            every = jnp.broadcast_to(rates, (len(self._lengths), *rates.shape[1:]))
            laws = log_transitions(every, self._lengths)[self._length, self._source]
        else:
            matrices = log_transitions(rates[self._pattern], self._lengths[self._length])
            laws = matrices[jnp.arange(len(seen)), self._source]
        return log_sum(laws + log_or_empty(seen), 1) + without_slope(rates, rates == 0).sum()


def _structure_of(chain: MarkovChain) -> Structure:
    if not isinstance(chain, MarkovChain):
        raise TypeError(f"expected a MarkovChain, got {type(chain).__name__}")
    return chain._structure


def _adjacency(structure: Structure) -> np.ndarray:
    adjacent = np.zeros((len(structure.states),) * 2, bool)
    adjacent[structure.moves] = True
    return adjacent


def _rates(model: Model, states: tuple[Hashable, ...], covariates: jax.Array | None) -> jax.Array:
    """The rates with a zero diagonal, of shape (patterns, n, n); one pattern stands for all if they share a chain."""

    def of(chain: Any) -> jax.Array:
        if _structure_of(chain).states != states:
            raise ValueError(f"the data were read for the states {states}, but this chain has {chain.states}")
        return jnp.where(np.eye(len(states), dtype=bool), 0, chain.generator)

    if not callable(model):
        return of(model)[None]
    if covariates is None:
        raise ValueError("these data have no covariates: pass a chain, or give covariates= to from_rows")
    return jax.vmap(lambda row: of(model(row)))(covariates)
