"""States seen at inspections, truly or with errors, and the likelihood of a chain given them."""

from collections.abc import Hashable, Iterable
from functools import partial
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._chances import Wanted, log_chances, reachable
from jaxrel.markov._data._hidden import Combine, best, forward
from jaxrel.markov._data._log_laws import log_or_empty, log_sum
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
from jaxrel.markov._data._runs import array_module, narrowed
from jaxrel.markov._data._separable import sum_over_rows
from jaxrel.markov._inputs import nan_unless, sum_tolerance
from jaxrel.markov._slopes import without_slope
from jaxrel.markov._structure import States, StateStructure, WholeMatrix, chosen
from jaxrel.numerics.internal import Array, PyTree, as_float, is_traced, lazy_jit, matmul, replaced


class Cells(NamedTuple):
    """Kinds of interval between two inspections."""

    pattern: jax.Array
    source: jax.Array
    target: jax.Array
    length: jax.Array  # a position in the panel's lengths


class Panel(PanelOrEventLog):
    """States seen at inspections, with no record of what happened between them.

    Build one with `from_rows`, and fit it with `FreeRates` or `regression.MultiState`. The times of inspections must
    not depend on the unit's unseen state. Its length is the number of units, and an index chooses among them.

    Attributes:
        count: The weight of each unit, in the order of first mention.
        covariates: The distinct values, as an array or a dict of them, or None. A slice may hold spare ones.
        states: The names of the states, in the chain's order.
        misread: Whether a recorded state may differ from the true one.

    >>> unit = MarkovChain.from_transitions([("up", "down", 0.1)], initial="up", up=["up"])
    >>> panel = Panel.from_rows(unit, unit=[1, 1, 1], time=[0, 5, 10], state=["up", "up", "down"])
    >>> print(f"{panel.log_likelihood(unit):.4f}")
    -1.4328
    """

    misread: bool = eqx.field(static=True)
    _timed: jax.Array  # a mask of the exact states
    _cells: Cells  # each row but a unit's first has the `cell` of the interval that it ends
    _lengths: jax.Array
    _count: jax.Array  # of each cell

    @classmethod
    def from_rows(
        cls,
        chain: MarkovChain,
        *,
        unit: Iterable[Hashable],
        time: Column,
        state: Iterable[Hashable],
        exact: States | None = None,
        covariates: Covariates = None,
        misread: bool = False,
        count: Column | None = None,
    ) -> "Panel":
        """Check rows that each give a unit's state at an inspection, against the states and transitions of `chain`.

        `exact` are absorbing states, such as a failure that shows itself, whose rows give the very time of entry.
        With `misread`, a recorded state may be wrong, so any may follow any other. A unit's first row and the exact
        states are still taken as true. The other arguments and the errors are those of `EventLog.from_rows`.
        """
        structure = structure_of(chain)
        timed, found = timed_states(structure, exact), read_rows(structure, unit, time, state, covariates, count)
        (source, target, gap), (patterns, pattern) = found.intervals(), found.patterns()
        moved, certain = source != target, timed[source] if is_flag(misread) else True
        unreachable = ~np.asarray(reachable(adjacency(structure)))[source, target]
        found.reject(unreachable & certain, structure, "the chain has no path from {!r} to {!r}")
        found.reject(moved & (gap == 0) & certain, structure, "the unit is in both {!r} and {!r} at one time")
        lengths, length = np.unique(gap, return_inverse=True)
        columns, cell = (pattern, source, target, length), np.zeros(len(found.row), int)
        kinds, cell[found.ends] = distinct(*columns)
        cells = Cells._make(column[kinds] for column in columns)
        shared = shared_fields(found, chain, patterns, cell=cell)
        return cls._of(*shared, bool(misread), timed, cells, lengths, gap[:0], _names=frame_names(covariates))

    def with_count(self, count: jax.Array) -> Self:
        count, unit = as_float(count), self._table.unit
        return replaced(
            self, count=count, _count=_cell_counts(self._cells.source, count, unit, self._table.columns["cell"])
        )

    def _narrowed(self, units: Array) -> Self:
        rows, xp = self._table, array_module(self, units)
        # A row that ends no interval takes that of the first row that does, so that no foreign one is evaluated.
        ends = ~rows.opens & (rows.unit >= 0)
        cells, cell = narrowed(self._cells, xp.where(ends, rows.columns["cell"], rows.columns["cell"][ends.argmax()]))
        (covariates, pattern), (lengths, length) = map(narrowed, (self.covariates, self._lengths), cells[::3])
        rows, cells = (
            replaced(rows, columns=rows.columns | {"cell": cell}),
            cells._replace(pattern=pattern, length=length),
        )
        return replaced(self, covariates=covariates, _table=rows, _cells=cells, _lengths=lengths)

    def _changes(self) -> tuple[jax.Array, jax.Array]:
        patterns = 1 if self.covariates is None else len(jax.tree.leaves(self.covariates)[0])
        table = jnp.zeros((patterns, len(self.states), len(self.states))).at[self._cells[:3]]
        return table.add(self._count), table.add(self._count * self._lengths[self._cells.length])

    def log_likelihood(self, model: Chains, *, emission: ArrayLike | None = None, pointwise: bool = False) -> jax.Array:
        """The sum of log P[r, s] over successive inspections, with P = exp(Q gap), given each unit's first state.

        An exact entry to s has the sum over k of P[r, k] Q[k, s] in place of P[r, s]. If states are misread, each
        unit's likelihood is summed over the true states that it may have been in (Jackson, 2011). The result keeps its
        digits where P is too small for floats, but then, and with misreading, has no derivative in a rate of 0.

        Args:
            model: A chain or, for data with covariates, a function from one row's covariates to a chain. A dict of
                covariates gives it a dict, and a frame gives it a vector.
            emission: For a misread panel, and no other: `emission[i, j]` is the chance that the true state i is
                recorded as j. An entry of 0 counts as a constant. A traced matrix that is not valid gives NaN.
            pointwise: Give each unit's term, times its count, in place of their sum.
        """
        matrix = self._emission(emission)

        def of_one(data: Panel) -> jax.Array:
            rates, structure = data._rates(model)
            if not data.misread:
                return data._by_unit(rates) if pointwise else data._total(rates, structure)
            terms = data._as_misread(rates, matrix)
            return terms if pointwise else terms.sum()

        return self._for_each(of_one)

    def state_probabilities(self, model: Chains, *, emission: ArrayLike | None = None) -> jax.Array:
        """The probability of each true state at each row, given all the rows of its unit, of shape (rows, states).

        The arguments are those of `log_likelihood`, and the rows those of `columns`. Under `jit` and in a batch some
        rows of padding follow. They are NaN, as are the rows of a unit whose history is impossible.
        """
        matrix = self._emission(emission)
        return self._trimmed(self._for_each(lambda data: data._marks(data._rates(model)[0], matrix, log_sum)))

    def most_probable_path(self, model: Chains, *, emission: ArrayLike | None = None) -> jax.Array:
        """The true states at the rows that are together the likeliest (Viterbi, 1967), as positions in `states`.

        It is -1 where `state_probabilities` is NaN. Unlike the likeliest state of each row, it is a possible path.

        >>> unit = MarkovChain.from_transitions([("new", "worn", 0.1)], initial="new", up=["new"])
        >>> rows = {"unit": [1] * 4, "time": [0, 1, 2, 3], "state": ["new", "worn", "new", "new"]}
        >>> panel = Panel.from_rows(unit, **rows, misread=True)
        >>> panel.most_probable_path(unit, emission=[[0.9, 0.1], [0.1, 0.9]]).tolist()
        [0, 0, 0, 0]
        """
        matrix = self._emission(emission)
        return self._trimmed(_marked(self._for_each(lambda data: data._marks(data._rates(model)[0], matrix, best))))

    def _trimmed(self, by_row: jax.Array) -> jax.Array:
        if self.batch_shape or is_traced(self._table.first):
            return by_row
        return by_row[: int(np.asarray(self._table.first)[-1])]

    def _emission(self, emission: ArrayLike | None) -> jax.Array:
        if self.misread and emission is None:
            raise ValueError(
                "this panel was read with misread=True, but the model cannot misread: give regression.MultiState the "
                "pairs misread=, pass emission=, or read the panel without it"
            )
        if emission is not None and not self.misread:
            raise ValueError("the model misreads states, but this panel takes them as true: read it with misread=True")
        return checked_emission(np.eye(len(self.states)) if emission is None else emission, self.states, self._timed)

    def _rates(self, model: Chains) -> tuple[jax.Array, StateStructure]:
        chains = chains_at(model, self.covariates)
        rates = rate_matrices(chains, self.states)
        if self.misread and not isinstance(chains.structure, WholeMatrix):
            rates = rates.at[:, *chains.structure.ends].add(without_slope(chains.rates, chains.rates == 0))
        return rates, chains.structure

    def _terms(self, rates: jax.Array) -> jax.Array:
        """Of each cell, for states that are seen as they are."""
        return log_chances(rates, self._lengths, Wanted.of(self._cells, self._timed)).ravel()

    @lazy_jit
    def _by_unit(self, rates: jax.Array) -> jax.Array:
        rows = self._table
        return self._weighted(rows.totals(jnp.where(rows.opens, 0, self._terms(rates)[rows.columns["cell"]])))

    @lazy_jit
    def _total(self, rates: jax.Array, structure: StateStructure) -> jax.Array:
        ends = np.nonzero(adjacency(structure))

        def total(own: jax.Array, data: Panel) -> jax.Array:
            terms = data._terms(jnp.zeros(rates.shape).at[:, *ends].set(own))
            return matmul(data._count, jnp.where((data._count == 0) & jnp.isneginf(terms), 0, terms))

        # A chain that is not valid has NaN for every rate, so nothing is lost with the other entries.
        return total(rates[:, *ends], self) if len(rates) == 1 else sum_over_rows(total, rates[:, *ends], self)

    def _hidden_parts(self, rates: jax.Array, emission: jax.Array) -> tuple[jax.Array, jax.Array]:
        """The steps and readings of `forward`."""
        pattern, _, _, length = (column[:, None, None] for column in self._cells)
        states, adjacent = jnp.arange(len(self.states)), (rates != 0).any(0)
        eye, recorded = jnp.eye(len(states), dtype=bool), self._table.columns["state"]
        possible = jnp.where(self._lengths[length] == 0, eye[None], reachable(adjacent)[None])
        wanted = Wanted(pattern, states[None, :, None], states[None, None], length, possible, self._timed)
        entered = matmul(possible * 1.0, adjacent * 1.0) > 0
        wanted = wanted._replace(possible=jnp.where(wanted.exact, entered, possible))
        chances = jnp.where(self._table.opens[:, None], eye[recorded], emission.T[recorded])
        return log_chances(rates, self._lengths, wanted), log_or_empty(
            chances * emission_validity(emission, self._timed)
        )

    @lazy_jit
    def _as_misread(self, rates: jax.Array, emission: jax.Array) -> jax.Array:
        return self._weighted(forward(self._table, *self._hidden_parts(rates, emission), log_sum))

    @partial(lazy_jit, static_argnums=3)
    def _marks(self, rates: jax.Array, emission: jax.Array, combine: Combine) -> jax.Array:
        (steps, readings), rows = self._hidden_parts(rates, emission), self._table
        terms, pull_back = jax.vjp(lambda readings: forward(rows, steps, readings, combine), readings)
        known = (rows.unit >= 0) & jnp.isfinite(terms)[rows.unit]
        marks = jnp.where(known[:, None], pull_back(jnp.ones_like(terms))[0], jnp.nan)
        return marks[jnp.argsort(jnp.where(rows.unit < 0, len(marks), rows.columns["place"]))]


@lazy_jit
def _cell_counts(like: jax.Array, count: jax.Array, unit: jax.Array, cell: jax.Array) -> jax.Array:
    return tally(like.shape[-1], count, unit, cell, unit == jnp.roll(unit, 1, axis=-1))


@lazy_jit
def _marked(marks: jax.Array) -> jax.Array:
    return jnp.where(jnp.isnan(marks[..., 0]), -1, marks.argmax(-1))


def is_flag(misread: object) -> bool:
    if not isinstance(misread, bool | np.bool_):
        raise TypeError(f"misread is True or False here, not {misread!r}: the pairs belong to regression.MultiState")
    return bool(misread)


def _faults(emission: Array, timed: Array) -> tuple[Array, Array]:
    """Masks of the states whose row is no law, and of the exact ones that are confused with another."""
    confused = (emission != 0) & ~np.eye(len(emission), dtype=bool)
    is_law = (emission >= 0).all(1) & (abs(emission.sum(1) - 1) <= sum_tolerance())
    return ~is_law, timed & (confused.any(0) | confused.any(1))


def emission_validity(emission: jax.Array, timed: Array) -> jax.Array:
    return nan_unless(~jnp.concatenate(_faults(emission, timed)).any())


def checked_emission(given: PyTree, states: tuple[Hashable, ...], timed: Array) -> jax.Array:
    """The chances of each reading. Concrete ones are checked; `timed` may have batch axes."""
    emission = jnp.asarray(given, float) if is_traced(given) else as_float(np.asarray(given, float))
    if emission.shape != (len(states),) * 2:
        raise ValueError(f"emission needs a row and a column for each of {len(states)} states, not {emission.shape}")
    if not is_traced(emission):
        exact = np.zeros(len(states), bool) if is_traced(timed) else np.asarray(timed).reshape(-1, len(states)).any(0)
        no_law, confused = _faults(np.asarray(emission), np.asarray(exact))
        if no_law.any():
            raise ValueError(
                f"the chances of the readings of {states[no_law.argmax()]!r} must be 0 or more, and sum to 1"
            )
        if confused.any():
            raise ValueError(
                f"the state {states[confused.argmax()]!r} is exact, so it cannot be misread, nor another read as it"
            )
    return emission


def timed_states(structure: StateStructure, exact: States | None) -> np.ndarray:
    """A mask of the states whose time of entry is known, which must be absorbing."""
    timed = chosen(structure, [] if exact is None else exact, "exact")
    if (passing := timed & adjacency(structure).any(1)).any():
        name = structure.states[passing.argmax()]
        raise ValueError(f"exact lists {name!r}, which is not absorbing; for exact times throughout use EventLog")
    return timed
