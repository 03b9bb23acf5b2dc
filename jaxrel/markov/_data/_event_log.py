"""Histories in which every transition is timed, and the likelihood of a chain given them."""

import math
from collections.abc import Hashable, Iterable
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._records import (
    Chains,
    PanelOrEventLog,
    adjacency,
    chains_at,
    rate_matrices,
    shared_fields,
    structure_of,
    tally,
)
from jaxrel.markov._data._rows import Column, Covariates, distinct, frame_names, read_rows
from jaxrel.markov._data._runs import Runs, narrowed
from jaxrel.markov._slopes import without_slope
from jaxrel.numerics.internal import Array, as_float, lazy_jit, log, replaced


class EventLog(PanelOrEventLog):
    """Histories in which every change of state is recorded with its time.

    Build one with `from_rows`, and fit it with `FreeRates` or `regression.MultiState`. Its length is the number of
    units, and an index chooses among them. Below, g counts the distinct values of the covariates; without them there is
    one.

    Attributes:
        counts: `counts[g, i, j]` is the number of transitions from state i to state j.
        exposure: `exposure[g, i]` is the time spent in state i.
        count: The weight of each unit, in the order of first mention.
        covariates: The distinct values, as an array or a dict of them, or None. A slice may hold spare ones.
        states: The names of the states, in the chain's order.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1), ("down", "up", 1.0)], initial="up", up=["up"])
    >>> log = EventLog.from_rows(unit, unit=[1, 1, 1, 1], time=[0, 8, 9, 11], state=["up", "down", "up", "up"])
    >>> print(f"{log.log_likelihood(unit):.4f}")
    -4.3026
    """

    _entries: Runs  # a unit's transitions and time in a `cell`, which is a flat position in `counts`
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
        covariates: Covariates = None,
        count: Column | None = None,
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
            covariates: For each row, a number or a vector, in force until the unit's next row; a frame; or a dict of
                such columns by name. An array of integers stays one.
            count: For each row, the number of units with this very history. The default is 1.
        """
        structure = structure_of(chain)
        found, size = read_rows(structure, unit, time, state, covariates, count), len(chain.states)
        (source, target, length), (patterns, pattern) = found.intervals(), found.patterns()
        moved = source != target
        found.reject(
            moved & ~adjacency(structure)[source, target], structure, "the chain has no transition {!r} -> {!r}"
        )
        owner, shape = found.unit[found.ends], (pattern.max() + 1, size, size)
        chosen, entry = distinct(owner, cell := np.ravel_multi_index((pattern, source, target), shape))
        sizes = np.bincount(owner[chosen], minlength=len(found.labels))
        columns = {"cell": cell[chosen], "transitions": np.bincount(entry, moved), "time": np.bincount(entry, length)}
        entries = Runs.of(sizes, sizes.max(), columns)
        return cls._of(
            *shared_fields(found, chain, patterns),
            entries,
            np.zeros(shape),
            np.zeros(0),
            _names=frame_names(covariates),
        )

    def with_count(self, count: jax.Array) -> Self:
        count, shape, (unit, columns) = as_float(count), self.counts.shape, (self._entries.unit, self._entries.columns)
        counts, times = (
            tally(math.prod(shape[-3:]), count, unit, columns["cell"], columns[name]).reshape(shape)
            for name in ("transitions", "time")
        )
        return replaced(self, count=count, counts=counts, exposure=times.sum(-1))

    def _narrowed(self, units: Array) -> Self:
        entries, size = self._entries.of_units(units), len(self.states)
        pattern, pair = divmod(entries.columns["cell"], size**2)
        (covariates, counts), pattern = narrowed((self.covariates, self.counts), pattern)
        entries = replaced(entries, columns=entries.columns | {"cell": pattern * size**2 + pair})
        return replaced(self, covariates=covariates, _entries=entries, counts=counts)

    def _changes(self) -> tuple[jax.Array, jax.Array]:
        return self.counts, jax.vmap(jnp.diag)(self.exposure)

    def log_likelihood(self, model: Chains, *, pointwise: bool = False) -> jax.Array:
        """The sum of counts[i, j] log Q[i, j] - exposure[i] Q[i, j] over i != j, given each unit's first state.

        Args:
            model: A chain or, for data with covariates, a function from one row's covariates to a chain. A dict of
                covariates gives it a dict, and a frame gives it a vector.
            pointwise: Give each unit's term, times its count, in place of their sum.
        """

        def of_one(data: EventLog) -> jax.Array:
            rates = rate_matrices(chains_at(model, data.covariates), data.states)
            if pointwise:
                return data._by_unit(rates)
            return jnp.sum(_events(data.counts, rates) - data.exposure[..., None] * rates)

        return self._for_each(of_one)

    @lazy_jit
    def _by_unit(self, rates: jax.Array) -> jax.Array:
        columns = self._entries.columns
        cell = columns["cell"] % rates.size  # one chain may stand for all patterns
        waits = columns["time"] * rates.sum(-1).ravel()[cell // len(self.states)]
        used = (self.count != 0)[self._entries.unit] & (self._entries.unit >= 0)
        moves = jnp.where(used | (rates.ravel()[cell] != 0), columns["transitions"], 0)
        return self._weighted(self._entries.totals(_events(moves, rates.ravel()[cell]) - waits))


def _events(counts: jax.Array, rates: jax.Array) -> jax.Array:
    absent = (counts == 0) & (rates == 0)
    return counts * log(jnp.where(absent, 1, rates)) + without_slope(counts, absent)
