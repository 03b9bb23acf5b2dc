"""How named components are arranged: which of them make the system work, which are spares, and who is mended first."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from jaxrel.numerics.internal import whole_number

Up = int | Callable[[frozenset[Any]], bool]
Order = Literal["arrival", "priority"]
Pools = Mapping[Any, int]

_MOST_TABULATED = 16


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

    def per_spare(self, dormancy: Any) -> list[Any]:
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


class _Working(frozenset[Any]):
    """The working components. Asking about a misspelt one raises, where a plain set would call it failed."""

    names: tuple[Hashable, ...]

    def __contains__(self, name: Any) -> bool:
        check_names([name], self.names, "up")
        return super().__contains__(name)


def _truth_table(up: Callable[[frozenset[Any]], bool], names: tuple[Hashable, ...]) -> bytes:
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
