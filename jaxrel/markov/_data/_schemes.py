"""Simulated event logs and panels, for studies and parametric bootstraps."""

from collections.abc import Hashable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Scheme
from jaxrel.data.internal import design_value, size
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._data._records import EventLog, FreeRates, Panel, event_log_of, panel_of, timed_states
from jaxrel.markov._inputs import nan_unless
from jaxrel.markov._simulation._path import without_derivatives
from jaxrel.markov._simulation._states import Graph, Race, State
from jaxrel.numerics.internal import is_traced

_MOST_EVENTS = 100_000


class EventLogScheme(Scheme):
    """Units whose every transition is recorded from time 0 to `horizon`. `sample(key, model)` gives an `EventLog`.

    The model is a `FreeRates` or a `MarkovChain`, and each unit starts from the chain's `initial`. A unit that makes
    over 100,000 transitions has a count of NaN, so that the data have no estimate.

    Args:
        units: Their number.
        horizon: The length of each record.
    """

    units: int = size("units")
    horizon: jax.Array = design_value()

    def __check_init__(self) -> None:
        if self.horizon.ndim or not (is_traced(self.horizon) or 0 < float(self.horizon) < np.inf):
            raise ValueError(f"horizon must be one finite number above 0, got {self.horizon}")

    def sample(self, key: jax.Array, model: FreeRates | MarkovChain, /) -> EventLog:
        chain = _chain_of(model)
        count, paths = _paths(chain, jnp.stack([0.0, self.horizon]), key, self.units)
        return event_log_of(chain, count, paths.transitions, paths.times)


class PanelScheme(Scheme):
    """Units that are all inspected at the same `times`. `sample(key, model)` gives a `Panel`.

    The units start at time 0, and the rest is as for `EventLogScheme`.

    Args:
        units: Their number.
        times: Two or more, ascending. The first begins each record.
        exact: Absorbing states whose very time of entry is recorded, as in `Panel.from_rows`.
    """

    units: int = size("units")
    times: jax.Array = design_value()
    exact: Hashable = eqx.field(
        static=True, kw_only=True, default=None, converter=lambda on: tuple(on) if isinstance(on, list | set) else on
    )

    def __check_init__(self) -> None:
        if (
            self.times.ndim != 1
            or len(self.times) < 2
            or not (is_traced(self.times) or _ascend(np.asarray(self.times)))
        ):
            raise ValueError(f"times must be two or more finite times that ascend from 0 or later, got {self.times}")

    def sample(self, key: jax.Array, model: FreeRates | MarkovChain, /) -> Panel:
        chain, lengths = _chain_of(model), jnp.diff(self.times)
        timed, (count, paths) = timed_states(chain.structure, self.exact), _paths(chain, self.times, key, self.units)
        sources, targets = paths.seen[:, :-1], paths.seen[:, 1:]
        unit, length = jnp.indices(sources.shape)
        exact = (sources != targets) & jnp.asarray(timed)[targets]
        if timed.any():
            length = jnp.where(exact, len(lengths) + unit, length)
            lengths = jnp.append(lengths, jnp.where(exact, paths.entered[:, None] - self.times[None, :-1], 0).sum(1))
        cells = jnp.stack([jnp.zeros_like(unit), sources, targets, length, exact]).reshape(5, -1)
        return panel_of(chain, count, (unit.ravel(), np.arange(unit.size)), cells, lengths, None)


class _Path(NamedTuple):
    events: jax.Array
    entered: jax.Array  # the start of the latest stay
    reached: jax.Array  # its end
    seen: jax.Array  # the state at each of the times
    transitions: jax.Array  # (n, n)
    times: jax.Array  # (n, n), by the transition that ends the stay


def _ascend(times: jax.Array | np.ndarray) -> jax.Array | np.bool_:
    return (times[1:] > times[:-1]).all() & (times[0] >= 0) & (times[-1] < np.inf)


def _chain_of(model: FreeRates | MarkovChain) -> MarkovChain:
    if not isinstance(model, FreeRates | MarkovChain):
        raise TypeError(f"records of states are simulated from a FreeRates or a MarkovChain, not {model!r}")
    return model.chain if isinstance(model, FreeRates) else model


@eqx.filter_jit
def _paths(chain: MarkovChain, times: jax.Array, key: jax.Array, units: int) -> tuple[jax.Array, _Path]:
    """The count of each unit, NaN if its path is not whole, and the paths. Unit i uses `fold_in(key, i)`."""
    chain, times = without_derivatives((chain, times))
    process, horizon = (Race(Graph.of(chain, None, None, None), chain), times[-1] * nan_unless(_ascend(times)))

    def one(index: jax.Array) -> _Path:
        first_key, own_key = jax.random.split(jax.random.fold_in(key, index))

        def goes_on(carry: tuple[State, _Path]) -> jax.Array:
            return (carry[1].reached <= horizon) & (carry[1].events < _MOST_EVENTS)

        def advance(carry: tuple[State, _Path]) -> tuple[State, _Path]:
            state, (events, _, now, seen, transitions, spent) = carry
            stay = process.stay(state, now, jax.random.fold_in(own_key, events))
            end, cell = now + stay.length, (state[0], stay.following[0])
            totals = transitions.at[cell].add(end <= horizon), spent.at[cell].add(jnp.minimum(end, horizon) - now)
            return stay.following, _Path(events + 1, now, end, jnp.where(now <= times, state[0], seen), *totals)

        state, zero, table = process.start(first_key), jnp.zeros_like(horizon), jnp.zeros((len(chain.states),) * 2)
        start = _Path(jnp.array(0), zero, zero, jnp.full(times.shape, state[0]), table, table)
        return jax.lax.while_loop(goes_on, advance, (state, start))[1]

    paths = jax.vmap(one)(jnp.arange(units))
    return nan_unless(paths.reached > horizon), paths
