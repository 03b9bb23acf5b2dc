"""A structure's decision diagram, node by node, for work on integers outside JAX."""

from collections.abc import Mapping, Sequence

import numpy as np

from jaxrel.systems._diagrams._diagram import FAILS, WORKS, Builder
from jaxrel.systems._diagrams._structure import Structure

_NEVER = 2**30


class Graph:
    """The diagram with its components in `order`, which may hold others too. The default is the structure's own."""

    def __init__(self, structure: Structure, order: Sequence[str] | None = None) -> None:
        if not isinstance(structure, Structure):
            raise TypeError(f"expected a structure, such as series('a', 'b') or system.structure, not {structure!r}")
        self.structure, names = structure, structure.components
        self.order = [names[index] for index in structure._diagram.order] if order is None else list(order)
        builder, levels = Builder(range(len(self.order))), {name: level for level, name in enumerate(self.order)}
        self.root = builder.substitute(structure._diagram, [builder.node(levels[name], FAILS, WORKS) for name in names])
        # Children come before their parents. The two constants test no component.
        tested = [*self.order, ""]
        self.nodes = [(tested[level], low, high) for level, low, high in builder.nodes[: self.root + 1]]

    def branches(self, node: int, name: str) -> tuple[int, int]:
        """What follows a node if the next component in the order has failed, and if it works."""
        tested, low, high = self.nodes[node]
        return (low, high) if tested == name else (node, node)

    def life(self, times: Mapping[str, np.ndarray]) -> np.ndarray:
        """The time at which the system fails, from whole-number times of its components."""
        lives: list[np.ndarray] = [np.array(-_NEVER, np.int32), np.array(_NEVER, np.int32)]
        for name, low, high in self.nodes[2:]:
            lives.append(np.maximum(lives[low], np.minimum(times[name], lives[high])))
        return lives[self.root]

    def fewest_failures(self, times: Mapping[str, np.ndarray], fatal: np.ndarray) -> np.ndarray:
        """How few of the components that fail at the time `fatal` would fail the system, after the earlier ones."""
        costs: list[np.ndarray] = [np.array(0, np.int32), np.array(_NEVER, np.int32)]
        for name, low, high in self.nodes[2:]:
            now = np.where(times[name] == fatal, np.minimum(costs[low] + 1, costs[high]), costs[high])
            costs.append(np.where(times[name] < fatal, costs[low], now))
        return costs[self.root]
