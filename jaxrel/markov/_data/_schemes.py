"""Simulated event logs and panels, for studies and parametric bootstraps."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple, Protocol, runtime_checkable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._event_log import EventLog
from jaxrel.markov._data._free_rates import FreeRates
from jaxrel.markov._data._panel import Cells, Panel, checked_emission, emission_validity, is_flag, timed_states
from jaxrel.markov._data._records import Chains, chains_at, structure_of
from jaxrel.markov._data._rows import Covariates, frame_names, read_covariates
from jaxrel.markov._data._runs import Runs, encoded
from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._simulation._path import without_derivatives
from jaxrel.markov._simulation._states import Graph, Race, State
from jaxrel.numerics.internal import Array, PyTree, is_traced, power_of_two_above

_MOST_EVENTS = 100_000


@runtime_checkable
class _HasChains(Protocol):
    """A model with a chain for each setting of its covariates."""

    def at(self, covariates: Any, /) -> MarkovChain: ...


Source = FreeRates | _HasChains | Chains


def _of_units(given: Covariates) -> PyTree:
    """Covariates with a row for each unit, checked."""
    if given is None or (isinstance(given, Mapping) and not given):
        return None
    given = {name: given[name] for name in frame_names(given)} or given
    units = len(next(iter(given.values())) if isinstance(given, Mapping) else given)
    return jax.tree.map(jnp.asarray, read_covariates(given, list(range(units))))


def _check_units(covariates: PyTree, units: int) -> None:
    for column in jax.tree.leaves(covariates):
        if len(column) != units:
            raise ValueError(f"the covariates need a row for each of the {units} units, not {len(column)}")


class EventLogScheme(Scheme):
    """Units whose every transition is recorded from time 0 to `horizon`. `sample(key, model)` gives an `EventLog`.

    The model is a `FreeRates`, a `MarkovChain`, a function from one unit's covariates to a chain, or a model whose
    method `at` is such a function, as that of `regression.MultiState` is. Each unit starts from its chain's `initial`.
    A unit that makes over 100,000 transitions has a count of NaN, so that the data have no estimate. Under `jit` or
    `vmap` the number of rows is not known, so the log keeps each unit's totals, and has no `columns`.

    Args:
        units: Their number.
        horizon: The length of each record.
        covariates: As in `EventLog.from_rows`, but with a row for each unit.
    """

    units: int = size("units")
    horizon: jax.Array = design_value()
    covariates: PyTree = eqx.field(kw_only=True, default=None, converter=_of_units)

    def __check_init__(self) -> None:
        if self.horizon.ndim or not (is_traced(self.horizon) or 0 < float(self.horizon) < np.inf):
            raise ValueError(f"horizon must be one finite number above 0, got {self.horizon}")
        _check_units(self.covariates, self.units)

    def sample(self, key: jax.Array, model: Source, /) -> EventLog:
        chains, times = _chains_of(model, self.covariates), jnp.stack([0.0, self.horizon])[None]
        count, paths = _paths(chains, times, key, self.units, 0)
        kept = np.zeros((self.units, 1), bool)
        if not is_traced(paths) and np.isfinite(count).all():
            _, paths = _paths(chains, times, key, self.units, power_of_two_above(int(paths.events.max()) + 1))
            kept = np.arange(paths.stays.shape[1])[None] <= np.asarray(paths.events)[:, None]
        patterns, pairs = 1 if self.covariates is None else self.units, paths.times[0].size
        totals = {"transitions": paths.transitions.ravel(), "time": paths.times.ravel()}
        cell = np.arange(paths.times.size) % (patterns * pairs)
        entries = Runs.of(np.full(self.units, pairs), pairs, {"cell": cell, **totals})
        shared = _shared_fields(count, chains, self.covariates, kept, paths.entries, paths.stays)
        return EventLog._of(*shared, entries, paths.times[:patterns], np.zeros(0))


class PanelScheme(Scheme):
    """Units that are inspected at given `times`. `sample(key, model)` gives a `Panel`.

    The units start at time 0, and the models are those of `EventLogScheme`.

    Args:
        units: Their number.
        times: Two or more, ascending. The first begins each record. A matrix has a row for each unit, and NaN after
            its last inspection.
        exact: Absorbing states whose very time of entry is recorded, as in `Panel.from_rows`. It ends the record.
        covariates: As in `Panel.from_rows`, but with a row for each unit.
        misread: Whether each row but a unit's first is recorded by the chances of `model.emission`, or of
            `sample(key, model, emission=...)`.
    """

    units: int = size("units")
    times: jax.Array = design_value()
    exact: Hashable = eqx.field(
        static=True, kw_only=True, default=None, converter=lambda on: tuple(on) if isinstance(on, list | set) else on
    )
    covariates: PyTree = eqx.field(kw_only=True, default=None, converter=_of_units)
    misread: bool = eqx.field(static=True, kw_only=True, default=False, converter=is_flag)

    def __check_init__(self) -> None:
        if (
            self.times.shape[:-1] not in ((), (self.units,))
            or np.shape(self.times)[-1:] < (2,)
            or not (is_traced(self.times) or _ascend(np.asarray(self.times), ragged=self.times.ndim > 1))
        ):
            raise ValueError(
                f"times must be two or more finite times that ascend from 0 or later, or a row of them for each unit, "
                f"got {self.times}"
            )
        _check_units(self.covariates, self.units)

    def sample(self, key: jax.Array, model: Source, /, *, emission: ArrayLike | None = None) -> Panel:
        chains, times = _chains_of(model, self.covariates), jnp.atleast_2d(self.times)
        timed, (count, paths) = timed_states(chains.structure, self.exact), _paths(chains, times, key, self.units, 0)
        seen = paths.seen
        if self.misread:
            emission = getattr(model, "emission", None) if emission is None else emission
            if emission is None:
                raise ValueError("a scheme with misread=True needs a model with an `emission`, or emission=")
            matrix = checked_emission(emission, chains.states, timed)
            seen, count = _readings(key, seen, matrix), count * emission_validity(matrix, timed)
        elif emission is not None:
            raise ValueError("emission= needs a scheme with misread=True")
        kept, time, cells, lengths = _inspections(seen, times, paths.entered, timed, self.covariates is not None)
        unit, step = np.indices(seen.shape)
        cell = unit * (seen.shape[1] - 1) + np.maximum(step - 1, 0)
        shared = _shared_fields(count, chains, self.covariates, kept, time, seen, cell=cell)
        return Panel._of(*shared, self.misread, timed, cells, lengths, np.zeros(0))


@jax.jit
def _readings(key: jax.Array, states: jax.Array, emission: jax.Array) -> jax.Array:
    """The recorded states. A unit's key is one that no event of its path has."""

    def one(index: jax.Array, path: jax.Array) -> jax.Array:
        own = jax.random.fold_in(jax.random.split(jax.random.fold_in(key, index))[1], _MOST_EVENTS)
        return jax.random.categorical(own, jnp.log(emission[path])).at[0].set(path[0])

    return jax.vmap(one)(jnp.arange(len(states)), states)


def _inspections(
    seen: jax.Array, times: jax.Array, entered: jax.Array, timed: np.ndarray, own_patterns: bool
) -> tuple[jax.Array, jax.Array, Cells, jax.Array]:
    """By (unit, inspection), whether there is a row, and its time. Then a cell for each gap, and the lengths."""
    sources, gaps = seen[:, :-1], jnp.nan_to_num(jnp.diff(times))
    goes_on = ~jnp.isnan(times[:, 1:]) & ~jnp.asarray(timed)[sources]
    targets, (unit, step) = jnp.where(goes_on, seen[:, 1:], sources), np.indices(sources.shape)
    exact = goes_on & jnp.asarray(timed)[targets]
    length, lengths = unit % len(times) * gaps.shape[1] + step, gaps.ravel()
    if timed.any():
        length = jnp.where(exact, gaps.size + unit, length)
        lengths = jnp.append(lengths, jnp.where(exact, entered[:, None] - times[:, :-1], 0).sum(1))
    time = jnp.where(jnp.pad(exact, ((0, 0), (1, 0))), entered[:, None], times)
    cells = Cells._make(column.ravel() for column in (unit * own_patterns, sources, targets, length))
    return jnp.pad(goes_on, ((0, 0), (1, 0)), constant_values=True), time, cells, lengths


def _shared_fields(
    count: jax.Array, chains: MarkovChain, covariates: PyTree, kept: Array, time: Array, state: Array, **more: Array
) -> tuple[PyTree, ...]:
    """The fields of `PanelOrEventLog`, from columns by (unit, row) of which the rows `kept` exist."""
    units, longest = kept.shape
    take = jnp.nonzero(kept.ravel(), size=kept.size, fill_value=0)[0]
    columns = {
        name: jnp.asarray(column)[:, :longest].ravel()[take]
        for name, column in {"time": time, "state": state, **more}.items()
    }
    columns["time"] = jnp.pad(columns["time"][:, None], ((0, 0), (0, 1)))
    columns |= {"values": jax.tree.map(lambda leaf: leaf[take // longest], covariates), "place": jnp.arange(kept.size)}
    return count, covariates, chains.states, encoded(range(units)), Runs.of(kept.sum(1), longest, columns)


class _Path(NamedTuple):
    events: jax.Array
    entered: jax.Array  # the start of the latest stay
    reached: jax.Array  # its end
    seen: jax.Array  # the state at each of the times
    transitions: jax.Array  # (n, n)
    times: jax.Array  # (n, n), by the transition that ends the stay
    entries: jax.Array  # the starts of the first few stays, then the horizon
    stays: jax.Array  # their states, then the last again


def _ascend(times: Array, *, ragged: bool) -> Array:
    """Along the last axis. If `ragged`, NaN may follow the first."""
    rises = (times[..., 1:] > times[..., :-1]) | ((times[..., 1:] != times[..., 1:]) & ragged)
    return rises.all() & (times[..., 0] >= 0).all() & (times != np.inf).all()


def _chains_of(model: Source, covariates: PyTree) -> MarkovChain:
    """A batch of one chain, or of one for each unit."""
    if isinstance(model, _HasChains):
        model = model.at({}) if covariates is None else model.at
    model = model.chain if isinstance(model, FreeRates) else model
    if not (isinstance(model, MarkovChain) or (callable(model) and covariates is not None)):
        raise TypeError(
            f"records of states are simulated from a FreeRates or a MarkovChain, or with covariates= from a model or "
            f"function that gives a chain for each setting, not {model!r}"
        )
    structure_of(chains := chains_at(model, covariates))
    return chains


@eqx.filter_jit
def _paths(chains: MarkovChain, times: jax.Array, key: jax.Array, units: int, kept: int) -> tuple[jax.Array, _Path]:
    """The count of each unit, NaN if its path is not whole, and the paths. Unit i uses `fold_in(key, i)`.

    The chains and the times have a first axis of 1 or `units`. The first `kept` rows of each path are written down.
    """
    chains, all_times = without_derivatives((chains, times))

    def one(index: jax.Array) -> tuple[jax.Array, _Path]:
        chain, times = jax.tree.map(lambda leaf: leaf[0 if len(leaf) == 1 else index], (chains, all_times))
        process = Race(Graph.of(chain, None, None, None), chain)
        horizon = jnp.nanmax(times) * nan_unless(_ascend(times, ragged=len(all_times) > 1))
        first_key, own_key = jax.random.split(jax.random.fold_in(key, index))

        def goes_on(carry: tuple[State, _Path]) -> jax.Array:
            return (carry[1].reached <= horizon) & (carry[1].events < _MOST_EVENTS)

        def advance(carry: tuple[State, _Path]) -> tuple[State, _Path]:
            state, (events, _, now, seen, transitions, spent, entries, stays) = carry
            stay = process.stay(state, now, jax.random.fold_in(own_key, events))
            end, cell = now + stay.length, (state[0], stay.following[0])
            totals = transitions.at[cell].add(end <= horizon), spent.at[cell].add(jnp.minimum(end, horizon) - now)
            rows = entries.at[events].set(now, mode="drop"), stays.at[events + np.arange(2)].set(state[0], mode="drop")
            seen = jnp.where(now <= times, state[0], seen)
            return stay.following, _Path(events + 1, now, end, seen, *totals, *rows)

        state, zero, table = process.start(first_key), jnp.zeros_like(horizon), jnp.zeros((len(chain.states),) * 2)
        rows = jnp.full(max(kept, 1), horizon), jnp.full(max(kept, 1), state[0])
        start = _Path(jnp.array(0), zero, zero, jnp.full(times.shape, state[0]), table, table, *rows)
        path = jax.lax.while_loop(goes_on, advance, (state, start))[1]
        return nan_unless(path.reached > horizon), path

    return jax.vmap(one)(jnp.arange(units))
