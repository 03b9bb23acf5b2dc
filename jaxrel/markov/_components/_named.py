"""Systems of named components that share repair crews: a chain for constant rates, and a model for any laws."""

from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from jaxrel.distributions import Distribution
from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._inputs import scalars
from jaxrel.markov._structure import Name
from jaxrel.numerics.internal import Tree, whole_number

Up = int | Callable[[frozenset[Name]], bool]
Order = Literal["arrival", "priority"]
Dormancy = ArrayLike | Mapping[Name, ArrayLike] | None
Pools = Mapping[Name, int]

_MOST_TABULATED = 16
Names = tuple[Hashable, ...]


@dataclass(frozen=True)
class Layout:
    """Component i is in pool[i], of which running[i] serve at once. One that is in no standby pool is its own."""

    names: tuple[Hashable, ...]
    repaired: tuple[bool, ...]
    pool: tuple[int, ...]
    running: tuple[int, ...]
    crews: int
    by_priority: bool
    up: int | bytes  # how many must work, or a truth table in which bit i of the index says that component i works

    @classmethod
    def from_names(
        cls,
        names: Collection[Hashable],
        repaired: Collection[Hashable],
        *,
        up: Up,
        crews: int,
        order: Order,
        standby: Pools | None,
    ) -> "Layout":
        """Check the options of a system of named components."""
        listed = tuple(names)
        if not listed:
            raise ValueError("give at least one component")
        if order not in ("arrival", "priority"):
            raise ValueError(f"order must be 'arrival' or 'priority', got {order!r}")
        check_names(repaired, listed, "the repairs")
        pool, running = list(range(len(listed))), [1] * len(listed)
        pooled: set[Hashable] = set()
        if not isinstance(standby, Mapping | None):
            raise TypeError(f"standby maps tuples of components to how many of them run at once, got {standby!r}")
        for members, count in (standby or {}).items():
            if not isinstance(members, tuple | frozenset):
                raise TypeError(f"a key of standby must be a tuple of components, got {members!r}")
            check_names(members, listed, "standby")
            whole_number(f"the number running of {members!r}", count, most=len(members))
            for name in members:
                if name in pooled:
                    raise ValueError(f"component {name!r} is named more than once in standby")
                pooled.add(name)
                pool[listed.index(name)], running[listed.index(name)] = min(map(listed.index, members)), count
        return cls(
            listed,
            tuple(name in repaired for name in listed),
            tuple(pool),
            tuple(running),
            whole_number("crews", crews),
            order == "priority",
            _truth_table(up, listed) if callable(up) else whole_number("up", up, most=len(listed)),
        )

    @cached_property
    def has_spares(self) -> np.ndarray:
        """A mask of the components that can be on standby."""
        return np.bincount(self.pool)[list(self.pool)] > np.array(self.running)

    def works_without(self, failed: Collection[Hashable]) -> bool:
        """Whether the system is up when these components have failed."""
        if isinstance(self.up, int):
            return len(self.names) - len(failed) >= self.up
        return bool(self.up[sum(1 << place for place, name in enumerate(self.names) if name not in failed)])

    def per_spare(self, dormancy: Dormancy) -> list[ArrayLike]:
        """The dormancy of each component, from one number or a mapping in which absent components get 0."""
        if not isinstance(dormancy, Mapping | None) and not self.has_spares.any():
            raise ValueError("dormancy applies to spares, and there are none: give standby=")
        if not isinstance(dormancy, Mapping):
            return [0.0 if dormancy is None else dormancy] * len(self.names)
        check_names(dormancy, self.names, "dormancy")
        if idle := [name for name in dormancy if not self.has_spares[self.names.index(name)]]:
            raise ValueError(f"{idle[0]!r} has a dormancy but is never a spare: put it in standby=")
        return [dormancy.get(name, 0.0) for name in self.names]


def check_names(given: Iterable[Hashable], names: tuple[Hashable, ...], place: str) -> None:
    """Raise if any of `given` is not a component."""
    if unknown := [name for name in given if name not in names]:
        raise ValueError(f"unknown component {unknown[0]!r} in {place}; the components are {list(names)}")


class _Working(frozenset[Name]):
    """The working components. Asking about a misspelt one raises, where a plain set would call it failed."""

    names: tuple[Hashable, ...]

    def __contains__(self, name: object) -> bool:
        check_names([name], self.names, "up")
        return super().__contains__(name)


def _truth_table(up: Callable[[frozenset[Name]], bool], names: tuple[Hashable, ...]) -> bytes:
    if len(names) > _MOST_TABULATED:
        raise ValueError(
            f"a predicate for up takes at most {_MOST_TABULATED} components, got {len(names)}: give the number that "
            "must work, or split the system into independent subsystems"
        )
    table = bytearray()
    for bits in range(2 ** len(names)):
        working = _Working(name for place, name in enumerate(names) if bits >> place & 1)
        working.names = names
        table.append(bool(up(working)))
    if not table[-1]:
        raise ValueError("up is false when every component works: it is given the set of working components")
    return bytes(table)


def component_chain(
    failure_rates: Mapping[Name, ArrayLike],
    repair_rates: Mapping[Name, ArrayLike] | None = None,
    *,
    up: Up,
    crews: int = 1,
    order: Order = "arrival",
    standby: Pools | None = None,
    dormancy: Dormancy = None,
    fails_while_down: bool = False,
    max_states: int = 100_000,
) -> MarkovChain:
    """The chain of named components with constant rates, all working at the start.

    A state is the tuple of failed components: those under repair, then those waiting in the order of their turn, then
    those that are never repaired. With `standby` it is a pair of that tuple and the tuple of the idle spares.

    Args:
        failure_rates: The rate of each component while it is in service.
        repair_rates: The rate at which one crew repairs it. A component left out is never repaired.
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

    def unpack(state: Name) -> tuple[Names, Names]:
        return state if standby else (state, ())

    def settle(failed: Names, spares: Names, started: int) -> Hashable:
        queue, idle = _queue(layout, failed, started), _spares(layout, failed, spares)
        return (queue, idle) if standby else queue

    def moves(state: Name) -> Iterator[tuple[Hashable, ArrayLike]]:
        failed, spares = unpack(state)
        in_repair = [name for name in failed[:crews] if name in repairs]
        if fails_while_down or layout.works_without(failed):
            for name in names:
                if name not in failed and (name not in spares or dormancy is not None):
                    rate = idle_rates[name] if name in spares else lives[name]
                    yield settle((*failed, name), spares, len(in_repair)), rate
        for name in in_repair:
            left = tuple(other for other in failed if other != name)
            yield settle(left, (*spares, name), len(in_repair) - 1), repairs[name]

    return MarkovChain.from_rules(
        moves,
        initial=settle((), names, 0),
        up=lambda state: layout.works_without(unpack(state)[0]),
        max_states=max_states,
    )


def _by_name(values: Mapping[Name, Tree], place: str) -> dict[Hashable, Tree]:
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
        lives: Mapping[Name, Distribution],
        repairs: Mapping[Name, Distribution] | None = None,
        *,
        up: Up,
        crews: int = 1,
        order: Order = "arrival",
        standby: Pools | None = None,
        dormancy: Dormancy = None,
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
