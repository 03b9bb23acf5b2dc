"""Event logs and panel inspections, the likelihood of a chain given each, and its rates as a model to fit."""

import abc
import math
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxrel.data import Observations
from jaxrel.distributions.internal import short_text
from jaxrel.inference import Status
from jaxrel.inference.internal import Rates, sped_up
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._log_laws import log_or_empty, log_sum, log_transitions
from jaxrel.markov._data._rows import Column, intervals
from jaxrel.markov._slopes import without_slope
from jaxrel.markov._structure import States, StateStructure, chosen
from jaxrel.numerics.internal import (
    Array,
    Constraint,
    anywhere,
    as_float,
    check_range,
    is_traced,
    lazy_jit,
    log,
    matmul,
    replaced,
    transient,
)

Chains = MarkovChain | Callable[[jax.Array], MarkovChain]


class PanelOrEventLog(Observations):
    """Records of the states of units. A row is a unit, so the bootstrap draws whole histories.

    The likelihood reads tables of totals. Each entry of a history adds to one cell of them, so other counts give other
    tables. The last entry belongs to no unit, because `stack` pads by repeating it.
    """

    count: jax.Array
    covariates: jax.Array | None
    states: tuple[Hashable, ...] = eqx.field(static=True)
    _unit: jax.Array
    _cell: jax.Array

    @classmethod
    def _of(
        cls, count: Array, covariates: Array | None, chain: MarkovChain, entries: Sequence[Array], **tables: Array
    ) -> Self:
        """`entries` are the unit and the cell of each, then the fields that follow those. The totals are filled in."""
        ended = (_ended(column) for column in entries)
        values = None if covariates is None else as_float(covariates)
        records = cls(as_float(count), values, chain.states, *ended, **jax.tree.map(jnp.asarray, tables))
        return records.with_count(records.count)

    @abc.abstractmethod
    def _log_likelihood(self, rates: jax.Array) -> jax.Array:
        """From the result of `_rates`, for data without batch axes."""

    @abc.abstractmethod
    def _changes(self) -> tuple[jax.Array, jax.Array]:
        """How often each state was next seen as each other, and the time that followed rows in each state."""

    def _with_chains(self, model: Chains) -> jax.Array:
        if self.batch_shape:
            return jax.vmap(lambda member: member._with_chains(model))(self)
        return self._log_likelihood(_rates(model, self.states, self.covariates))


def _ended(column: Array) -> jax.Array:
    return jnp.asarray((jnp if is_traced(column) else np).append(column, -1))


@partial(lazy_jit, static_argnums=0)
def _tally(cells: int, count: jax.Array, unit: jax.Array, cell: jax.Array, amount: jax.Array | None) -> jax.Array:
    """For each cell, the sum of its entries' amounts, by default 1, times the counts of their units."""
    if count.ndim > 1:
        return jax.vmap(partial(_tally, cells))(count, unit, cell, amount)
    weights = count[unit] if amount is None else jnp.where(amount == 0, 0, count[unit] * amount)
    return jnp.zeros(cells, count.dtype).at[cell].add(jnp.where(unit < 0, 0, weights))


class EventLog(PanelOrEventLog):
    """Histories in which every change of state is recorded with its time.

    Build one with `from_rows`, and fit it with `FreeRates`. Below, g counts the distinct values of the covariates;
    without them there is one.

    Attributes:
        counts: `counts[g, i, j]` is the number of transitions from state i to state j.
        exposure: `exposure[g, i]` is the time spent in state i.
        count: The weight of each unit, in the order of first mention.
        covariates: The distinct values, or None.
        states: The names of the states, in the chain's order.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 1.0)], initial="up", up=["up"])
    >>> log = EventLog.from_rows(unit, unit=[1, 1, 1, 1], time=[0, 8, 9, 11], state=["up", "down", "up", "up"])
    >>> print(f"{log.log_likelihood(unit):.4f}")
    -4.3026
    """

    _transitions: jax.Array  # of each entry
    _times: jax.Array
    counts: jax.Array
    exposure: jax.Array

    @classmethod
    def from_rows(
        cls,
        chain: MarkovChain,
        *,
        unit: Iterable[Hashable],
        time: Column,
        state: Iterable[Hashable],
        covariates: Column | None = None,
    ) -> "EventLog":
        """Check rows that each say when a unit entered a state, against the states and transitions of `chain`.

        A unit's first row starts its record, and a row that repeats its state says that it is still there: end each
        record with one, or the last stay is not counted. Units may be interleaved. The first bad row, counted from 0,
        is named in an error: an unknown state, a time that is missing or out of order, or a transition that the chain
        lacks.

        Args:
            chain: Says which states and transitions are possible. Its rates are not used.
            unit: For each row, the name of its unit.
            time: For each row, a number. A unit may make several transitions at one time.
            state: For each row, the name of a state.
            covariates: For each row, a number or a vector, in force until the unit's next row.
        """
        structure = _structure_of(chain)
        found, size = intervals(structure, unit, time, state, covariates), len(chain.states)
        moved = found.source != found.target
        impossible = moved & ~_adjacency(structure)[found.source, found.target]
        found.reject(impossible, structure, "the chain has no transition {!r} -> {!r}")
        (owner, units), shape = found.owners(), (found.pattern.max() + 1, size, size)
        cell = np.ravel_multi_index((found.pattern, found.source, found.target), shape)
        distinct, entry = np.unique(np.stack([owner, cell]), axis=1, return_inverse=True)
        entries = *distinct, np.bincount(entry.ravel(), moved), np.bincount(entry.ravel(), found.length)
        return cls._of(np.ones(units), found.covariates, chain, entries, counts=np.zeros(shape), exposure=np.zeros(0))

    def with_count(self, count: jax.Array) -> Self:
        count, shape = as_float(count), self.counts.shape
        counts, times = (
            _tally(math.prod(shape[-3:]), count, self._unit, self._cell, amount).reshape(shape)
            for amount in (self._transitions, self._times)
        )
        return replaced(self, count=count, counts=counts, exposure=times.sum(-1))

    def _changes(self) -> tuple[jax.Array, jax.Array]:
        return self.counts.sum(0), self.exposure.sum(0)

    def log_likelihood(self, model: Chains) -> jax.Array:
        """The sum of counts[i, j] log Q[i, j] - exposure[i] Q[i, j] over i != j, given each unit's first state.

        `model` is a chain or, for data with covariates, a function from one row's covariates to a chain.
        """
        return self._with_chains(model)

    def _log_likelihood(self, rates: jax.Array) -> jax.Array:
        absent = (self.counts == 0) & (rates == 0)
        moved = self.counts * log(jnp.where(absent, 1, rates)) + without_slope(self.counts, absent)
        return jnp.sum(moved - self.exposure[..., None] * rates)


class Panel(PanelOrEventLog):
    """States seen at inspections, with no record of what happened between them.

    Build one with `from_rows`, and fit it with `FreeRates`. States must be seen without error, and the times of
    inspections must not depend on the unit's unseen state.

    Attributes:
        count: The weight of each unit, in the order of first mention.
        covariates: The distinct values of the covariates, or None.
        states: The names of the states, in the chain's order.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1)], initial="up", up=["up"])
    >>> panel = Panel.from_rows(unit, unit=[1, 1, 1], time=[0, 5, 10], state=["up", "up", "down"])
    >>> print(f"{panel.log_likelihood(unit):.4f}")
    -1.4328
    """

    # The cells are the distinct intervals.
    _pattern: jax.Array
    _source: jax.Array
    _target: jax.Array
    _length: jax.Array  # a position in `_lengths`
    _exact: jax.Array
    _count: jax.Array
    _lengths: jax.Array

    @classmethod
    def from_rows(
        cls,
        chain: MarkovChain,
        *,
        unit: Iterable[Hashable],
        time: Column,
        state: Iterable[Hashable],
        exact: States | None = None,
        covariates: Column | None = None,
    ) -> "Panel":
        """Check rows that each give a unit's state at an inspection, against the states and transitions of `chain`.

        `exact` are absorbing states, such as a failure that shows itself, whose rows give the very time of entry.
        The other arguments and the errors are those of `EventLog.from_rows`.
        """
        from scipy.sparse import csgraph

        structure = _structure_of(chain)
        adjacent, timed = _adjacency(structure), timed_states(structure, exact)
        found = intervals(structure, unit, time, state, covariates)
        moved = found.source != found.target
        unreachable = np.isinf(csgraph.shortest_path(adjacent, unweighted=True))[found.source, found.target]
        found.reject(unreachable, structure, "the chain has no path from {!r} to {!r}")
        found.reject(moved & (found.length == 0), structure, "the unit is in both {!r} and {!r} at one time")
        lengths, length = np.unique(found.length, return_inverse=True)
        columns = np.stack([found.pattern, found.source, found.target, length, moved & timed[found.target]])
        (distinct, cell), (owner, units) = np.unique(columns, axis=1, return_inverse=True), found.owners()
        return panel_of(chain, np.ones(units), (owner, cell.ravel()), distinct, lengths, found.covariates)

    def with_count(self, count: jax.Array) -> Self:
        count = as_float(count)
        return replaced(self, count=count, _count=_tally(self._source.shape[-1], count, self._unit, self._cell, None))

    def _changes(self) -> tuple[jax.Array, jax.Array]:
        size = len(self.states)
        changes = jnp.zeros((size, size)).at[self._source, self._target].add(self._count)
        return changes, jnp.zeros(size).at[self._source].add(self._count * self._lengths[self._length])

    def log_likelihood(self, model: Chains) -> jax.Array:
        """The sum of log P[r, s] over successive inspections, with P = exp(Q gap), given each unit's first state.

        An exact entry to s has the sum over k of P[r, k] Q[k, s] in place of P[r, s]. `model` is a chain or, for data
        with covariates, a function from one row's covariates to a chain. The result keeps its digits where P is too
        small for floats, but then has no derivative in a rate of 0.
        """
        return self._with_chains(model)

    @lazy_jit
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
        terms = jnp.where(lost, logs, log(jnp.where(lost, 1, chances)))
        return matmul(self._count, jnp.where((self._count == 0) & jnp.isneginf(terms), 0, terms))

    def _log_chances(self, rates: jax.Array, seen: jax.Array) -> jax.Array:
        if len(rates) == 1:
            every = jnp.broadcast_to(rates, (len(self._lengths), *rates.shape[1:]))
            laws = log_transitions(every, self._lengths)[self._length, self._source]
        else:
            matrices = log_transitions(rates[self._pattern], self._lengths[self._length])
            laws = matrices[jnp.arange(len(seen)), self._source]
        return log_sum(laws + log_or_empty(seen), 1) + without_slope(rates, rates == 0).sum()


def panel_of(
    chain: MarkovChain, count: Array, entries: Sequence[Array], cells: Array, lengths: Array, covariates: Array | None
) -> Panel:
    """The rows of `cells` are the pattern, source, target, position in `lengths`, and whether the entry was timed."""
    table = dict(zip(("_pattern", "_source", "_target", "_length", "_exact"), cells, strict=True))
    return Panel._of(count, covariates, chain, entries, **table, _count=np.zeros(0), _lengths=lengths)


def event_log_of(chain: MarkovChain, count: jax.Array, transitions: jax.Array, times: jax.Array) -> EventLog:
    """From each unit's (n, n) numbers of transitions, and its time in the stays that led or would lead to them."""
    unit, cell = np.divmod(np.arange(times.size), times[0].size)
    entries = unit, cell, transitions.ravel(), times.ravel()
    return EventLog._of(count, None, chain, entries, counts=times[:1], exposure=np.zeros(0))


class FreeRates(Rates):
    """A model for an `EventLog` or a `Panel`, in which each rate of a chain is a positive parameter.

    `fit`, `fit_many`, intervals, posteriors and studies take it as they take a law, and covariates in the data are
    ignored. Parameters are named `rates.source->target`, as `fixed`, `shared` and `bounds` need. A transition that the
    data never call for has its maximum at a rate of 0, which a fit reports as a failure to converge: remove the
    transition, or fix its rate.

    Args:
        chain: Its rates must be above 0. A fit starts from the likelier of them and of rough rates from the data. Each
            pair of states may have one transition.

    Attributes:
        rates: By the name `source->target`.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 2.0)], initial="up", up=["up"])
    >>> list(FreeRates(unit).rates)
    ['up->down', 'down->up']
    """

    rates: dict[str, jax.Array] = eqx.field(metadata={"constraint": Constraint(0.0)})
    _template: MarkovChain = eqx.field(metadata={"constraint": None}, repr=False)
    data_type = PanelOrEventLog

    def __init__(self, chain: MarkovChain) -> None:
        # JAX sorts the keys of a plain dict, and the order here is that of the chain's transitions.
        self.rates, self._template = OrderedDict(), chain
        for source, target, rate in zip(*_structure_of(chain).ends, chain.rates, strict=True):
            name = f"{chain.states[source]}->{chain.states[target]}"
            if name in self.rates:
                raise ValueError(f"the transition {name} is listed twice, and data can tell only the sum: merge them")
            check_range(f"the starting rate of {name}", rate, Constraint(0.0))
            self.rates[name] = rate

    def __repr__(self) -> str:
        return f"FreeRates({', '.join(f'{name}={short_text(rate)}' for name, rate in self.rates.items())})"

    @property
    def chain(self) -> MarkovChain:
        """The chain with these rates."""
        return replaced(self._template, rates=jnp.stack(list(self.rates.values()), axis=-1))

    def log_likelihood(self, data: PanelOrEventLog) -> jax.Array:
        return data._with_chains(self.chain)

    def initial_guess(self, data: PanelOrEventLog) -> Self:
        (changes, times), (sources, targets) = data._changes(), self._template.structure.ends
        rough = (changes[sources, targets] + 0.5) / (times[sources] + times.sum() / (1 + changes.sum()))
        guess = replaced(self, rates=OrderedDict(zip(self.rates, rough, strict=True)))
        # Inspections miss the transitions that are undone before the next.
        factors = as_float([1, 2, 4])
        values = lax.map(lambda factor: data._with_chains(sped_up(guess, factor).chain), factors)
        return sped_up(guess, factors[values.argmax()])

    def data_faults(self, data: PanelOrEventLog) -> dict[Status, tuple[jax.Array, bool]]:
        return {Status.INVALID_DATA: (~(data.count >= 0).all() | (data.units == 0), True)}


def timed_states(structure: StateStructure, exact: States | None) -> np.ndarray:
    """A mask of the states whose time of entry is known, which must be absorbing."""
    timed = chosen(structure, [] if exact is None else exact, "exact")
    if (passing := timed & _adjacency(structure).any(1)).any():
        name = structure.states[passing.argmax()]
        raise ValueError(f"exact lists {name!r}, which is not absorbing; for exact times throughout use EventLog")
    return timed


def _structure_of(chain: MarkovChain) -> StateStructure:
    if not isinstance(chain, MarkovChain):
        raise TypeError(f"expected a MarkovChain, got {type(chain).__name__}")
    return chain.structure


def _adjacency(structure: StateStructure) -> np.ndarray:
    adjacent = np.zeros((len(structure.states),) * 2, bool)
    adjacent[structure.ends] = True
    return adjacent


def _rates(model: Chains, states: tuple[Hashable, ...], covariates: jax.Array | None) -> jax.Array:
    """The rates with a zero diagonal, of shape (patterns, n, n); one pattern stands for all if they share a chain."""

    def of(chain: MarkovChain) -> jax.Array:
        if _structure_of(chain).states != states:
            raise ValueError(f"the data were read for the states {states}, but this chain has {chain.states}")
        return jnp.where(np.eye(len(states), dtype=bool), 0, chain.generator)

    if not callable(model):
        return of(model)[None]
    if covariates is None:
        raise ValueError("these data have no covariates: pass a chain, or give covariates= to from_rows")
    return jax.vmap(lambda row: of(model(row)))(covariates)
