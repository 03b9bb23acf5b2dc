"""Systems of named components that share repair crews: a chain for constant rates, and a model for any laws."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import equinox as eqx
import jax
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._components._layout import Layout, Order, Pools, Up
from jaxrel.markov._inputs import scalars

Names = tuple[Hashable, ...]


def component_chain(
    failure_rates: Mapping[Any, ArrayLike],
    repair_rates: Mapping[Any, ArrayLike] | None = None,
    *,
    up: Up,
    crews: int = 1,
    order: Order = "arrival",
    standby: Pools | None = None,
    dormancy: ArrayLike | Mapping[Any, ArrayLike] | None = None,
    fails_while_down: bool = False,
    max_states: int = 100_000,
) -> MarkovChain:
    """The chain of named components with constant rates, all working at the start.

    A state is the tuple of failed components: those under repair, then those waiting in the order of their turn, then
    those that are never repaired. With `standby` it is a pair of that tuple and the tuple of the idle spares.

    Args:
        failure_rates: The rate of each component while it is in service.
        repair_rates: The rate at which one crew mends it. A component left out is never repaired.
        up: How many components must work, or a predicate of the set of those that work, idle spares included. A
            predicate takes at most 16 components.
        crews: Repairs that can go on at one time. A repair is never interrupted.
        order: A free crew takes the component that failed first ("arrival"), or that is listed first ("priority").
            Order of arrival makes the number of states grow as a factorial; priority needs far fewer.
        standby: Maps a tuple of components to how many of them run at once. The rest are spares. The one listed first
            in `failure_rates` fills a vacancy at once, and stays in service until it fails.
        dormancy: The failure rate of a spare over its rate in service, one number or by component. By default 0, cold.
        fails_while_down: Whether components go on failing while the system is down.
        max_states: Finding more states than this is an error.

    >>> rates = {"pump": 0.1, "spare": 0.2}
    >>> component_chain(rates, {"pump": 1.0, "spare": 1.0}, up=1).states
    ((), ('pump',), ('spare',), ('pump', 'spare'), ('spare', 'pump'))
    """
    repairs = _by_name({} if repair_rates is None else repair_rates, "repair_rates")
    lives = _by_name(failure_rates, "failure_rates")
    layout = Layout.from_names(lives, repairs, up=up, crews=crews, order=order, standby=standby)
    names, factors = layout.names, layout.per_spare(dormancy)
    scalars(list(lives.values()), lambda k: f"the failure rate of {names[k]!r}")
    scalars(list(repairs.values()), lambda k: f"the repair rate of {list(repairs)[k]!r}")
    scalars(factors, lambda k: f"the dormancy of {names[k]!r}")
    idle_rates = {name: lives[name] * factor for name, factor in zip(names, factors, strict=True)}

    def unpack(state: Any) -> tuple[Names, Names]:
        return state if standby else (state, ())

    def settle(failed: Names, spares: Names, started: int) -> Any:
        queue, idle = _queue(layout, failed, started), _spares(layout, failed, spares)
        return (queue, idle) if standby else queue

    def moves(state: Any) -> Iterator[tuple[Any, Any]]:
        failed, spares = unpack(state)
        mending = [name for name in failed[:crews] if name in repairs]
        if fails_while_down or layout.works_without(failed):
            for name in names:
                if name not in failed and (name not in spares or dormancy is not None):
                    rate = idle_rates[name] if name in spares else lives[name]
                    yield settle((*failed, name), spares, len(mending)), rate
        for name in mending:
            left = tuple(other for other in failed if other != name)
            yield settle(left, (*spares, name), len(mending) - 1), repairs[name]

    return MarkovChain.from_rules(
        moves,
        initial=settle((), names, 0),
        up=lambda state: layout.works_without(unpack(state)[0]),
        max_states=max_states,
    )


def _by_name(values: Any, place: str) -> dict[Hashable, Any]:
    if not isinstance(values, Mapping):
        raise TypeError(f"{place} must be a mapping from the names of components, got {type(values).__name__}")
    return dict(values)


def _queue(layout: Layout, failed: Names, started: int) -> Names:
    """One name for each distinct situation, given that the first `started` of `failed` are already under repair."""
    place = layout.names.index
    line = [name for name in failed if layout.repaired[place(name)]]
    lost = [name for name in failed if name not in line]
    if layout.by_priority:
        line[started:] = sorted(line[started:], key=place)
    return (*sorted(line[: layout.crews], key=place), *line[layout.crews :], *sorted(lost, key=place))


def _spares(layout: Layout, failed: Names, candidates: Names) -> Names:
    """Those of `candidates` that are still idle once every vacancy has been filled."""
    serving = [pool for name, pool in zip(layout.names, layout.pool, strict=True) if name not in (*failed, *candidates)]
    idle = []
    for name, pool, running in zip(layout.names, layout.pool, layout.running, strict=True):
        if name in candidates and name not in failed:
            if serving.count(pool) < running:
                serving.append(pool)
            else:
                idle.append(name)
    return tuple(idle)


class ComponentSystem(eqx.Module):
    """Named components with any life and repair laws, each of which keeps its age. Evaluate it with `simulate`.

    All are new at time 0. A repair makes a component new, and goes on whatever else happens. Events at one instant are
    taken one at a time, repairs first. With exponential laws this is the model of `component_chain`.

    Args:
        lives: The law of each component's life in service.
        repairs: The law of its repair time. A component left out is never repaired.
        up: How many components must work, or a predicate of the set of those that work.
        crews: Repairs that can go on at one time.
        order: "arrival" or "priority", as in `component_chain`.
        standby: Maps a tuple of components to how many of them run at once, as in `component_chain`.
        dormancy: How fast a spare ages compared with service, one number or by component. By default 0, cold.
        fails_while_down: Whether components go on ageing while the system is down. If not, their ages are frozen.
        restart_clocks: Draw every life and repair afresh at each event, as a semi-Markov model of the system assumes.
            It is there to measure the error of that assumption.
    """

    _lives: tuple[Distribution, ...]
    _repairs: tuple[Distribution | None, ...]
    _dormancy: jax.Array
    _fails_while_down: bool = eqx.field(static=True)
    _restart_clocks: bool = eqx.field(static=True)
    _layout: Layout = eqx.field(static=True, repr=False)

    def __init__(
        self,
        lives: Mapping[Any, Distribution],
        repairs: Mapping[Any, Distribution] | None = None,
        *,
        up: Up,
        crews: int = 1,
        order: Order = "arrival",
        standby: Pools | None = None,
        dormancy: ArrayLike | Mapping[Any, ArrayLike] | None = None,
        fails_while_down: bool = False,
        restart_clocks: bool = False,
    ) -> None:
        lives, repairs = _by_name(lives, "lives"), _by_name({} if repairs is None else repairs, "repairs")
        for kind, laws in (("life", lives), ("repair", repairs)):
            for name, law in laws.items():
                if not isinstance(law, Distribution):
                    raise TypeError(f"the {kind} of {name!r} must be a law such as Weibull(2.0, 100.0), got {law!r}")
        layout = Layout.from_names(lives, repairs, up=up, crews=crews, order=order, standby=standby)
        self._lives = tuple(lives.values())
        self._repairs = tuple(repairs.get(name) for name in lives)
        self._dormancy = scalars(layout.per_spare(dormancy), lambda k: f"the dormancy of {layout.names[k]!r}")
        self._fails_while_down = bool(fails_while_down)
        self._restart_clocks = bool(restart_clocks)
        self._layout = layout

    def __repr__(self) -> str:
        lives, repairs = (dict(zip(self._layout.names, laws, strict=True)) for laws in (self._lives, self._repairs))
        return f"ComponentSystem(lives={lives}, repairs={repairs})"
