"""Reduced ordered decision diagrams of monotone functions, laid out in layers."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

FAILS, WORKS, ROOT = 0, 1, 2
MAX_STEPS = 1_000_000
MAX_CELLS = 5_000_000
MAX_SETS = 100_000

Layer = tuple[np.ndarray, np.ndarray]


class TooLargeError(ValueError):
    """A structure is past the size that can be evaluated exactly."""

    def __init__(self, cause: str) -> None:
        super().__init__(
            f"the structure is too large to evaluate exactly: {cause}. Make each independent subsystem a System of "
            "its own and use that as a component, or simulate"
        )


def check_cells(levels: int, width: int, what: str = "its decision diagram") -> None:
    if levels * width > MAX_CELLS:
        raise TooLargeError(f"{what} needs more than {MAX_CELLS:,} cells ({levels:,} levels of {width:,} or more)")


@dataclasses.dataclass(frozen=True, eq=False)
class Diagram:
    """Layer i tests component `order[i]`, and every component has a layer.

    A layer is two arrays, (low, high): for each of its nodes, the node of the next layer that follows if the component
    has failed, and if it works. Where the two are equal the node only passes through. In every layer nodes FAILS and
    WORKS are the constants, and below the last layer there is nothing else. The first layer starts at ROOT.
    """

    order: tuple[int, ...]
    layers: tuple[Layer, ...]

    @functools.cached_property
    def _key(self) -> tuple[tuple[int, ...], bytes]:
        return self.order, b"".join(side.tobytes() for layer in self.layers for side in layer)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Diagram) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def size(self) -> int:
        """The number of nodes that test a component."""
        return sum(int((low != high).sum()) for low, high in self.layers)

    @functools.cached_property
    def tables(self) -> Layer:
        """The layers as two rectangles, filled up with nodes that nothing leads to."""
        return _padded([low for low, _ in self.layers]), _padded([high for _, high in self.layers])

    @functools.cached_property
    def differences(self) -> tuple[Layer, np.ndarray]:
        """Tables for the events "this node works and that one fails", and the event in which each node's test decides.

        They give R(high) - R(low) as a sum of products, where the subtraction would cancel.
        """
        above, below = np.array([FAILS, WORKS]), np.array([FAILS, FAILS])
        lows, highs, deciding = [], [], []
        for low, high in self.layers:
            works = np.concatenate([low[above], high[above], high])
            fails = np.concatenate([low[below], high[below], low])
            width = int(high.max(initial=0) + low.max(initial=0)) + 1
            certain = (works == WORKS) & (fails == FAILS)
            codes, index = np.unique(
                np.select([works == fails, certain], [-2, -1], works * width + fails), return_inverse=True
            )
            check_cells(len(self.layers), len(codes), "the table for its density and derivatives")
            lows.append(index[: len(above)])
            highs.append(index[len(above) : 2 * len(above)])
            deciding.append(index[2 * len(above) :])
            above, below = np.append([FAILS, WORKS], codes[2:] // width), np.append([FAILS, FAILS], codes[2:] % width)
        return (_padded(lows), _padded(highs)), _padded(deciding)

    def minimal_sets(self, outcome: int) -> list[list[int]]:
        """The least sets of components that, by all having this outcome, give it to the system."""
        found: list[set[int]] = [{0} if node == outcome else set() for node in (FAILS, WORKS)]
        for component, layer in zip(self.order[::-1], self.layers[::-1], strict=True):
            bit, below, found, held = 1 << component, found, [], 0
            for alike, unlike in zip(layer[outcome].tolist(), layer[1 - outcome].tolist(), strict=True):
                # By monotony, a set that is enough without the component is already minimal without it.
                found.append(below[unlike] | {members | bit for members in below[alike] - below[unlike]})
                held += len(found[-1])
                if len(found[-1]) > MAX_SETS or held > 20 * MAX_SETS:
                    kind = "paths" if outcome == WORKS else "cuts"
                    raise ValueError(f"the structure has too many minimal {kind} to list: the limit is {MAX_SETS:,}")
        sets = [[i for i, digit in enumerate(f"{members:b}"[::-1]) if digit == "1"] for members in found[ROOT]]
        return sorted(sets, key=lambda members: (len(members), members))


def _padded(rows: Sequence[np.ndarray]) -> np.ndarray:
    table = np.zeros((len(rows), max(ROOT + 1, *map(len, rows))), np.int32)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


class Builder:
    """A store of nodes in which equal functions are one node. Nothing recurses, so depth is no limit."""

    def __init__(self, order: Sequence[int], steps: int = MAX_STEPS) -> None:
        self.order, self.steps = tuple(order), steps
        self.nodes = [(len(order), FAILS, FAILS), (len(order), WORKS, WORKS)]
        self._unique: dict[tuple[int, int, int], int] = {}
        self._chosen: dict[tuple[int, int, int], int] = {}

    def node(self, level: int, low: int, high: int) -> int:
        if low == high:
            return low
        found = self._unique.setdefault((level, low, high), len(self.nodes))
        if found == len(self.nodes):
            self.nodes.append((level, low, high))
        return found

    def choose(self, test: int, low: int, high: int) -> int:
        """The function that is `high` where `test` works and `low` elsewhere."""
        nodes, chosen = self.nodes, self._chosen
        tasks, results = [(-1, (test, low, high))], list[int]()
        while tasks:
            level, key = tasks.pop()
            test, low, high = key
            if level >= 0:
                high = results.pop()
                results[-1] = chosen[key] = self.node(level, results[-1], high)
                if len(chosen) > self.steps:
                    raise TooLargeError(f"its decision diagram takes more than {self.steps:,} steps to build")
            elif test <= WORKS or low == high:
                results.append(high if test else low)
            elif low == FAILS and high == WORKS:
                results.append(test)
            elif key in chosen:
                results.append(chosen[key])
            else:
                first, second, third = nodes[test], nodes[low], nodes[high]
                level = min(first[0], second[0], third[0])
                first = first if first[0] == level else (level, test, test)
                second = second if second[0] == level else (level, low, low)
                third = third if third[0] == level else (level, high, high)
                tasks += (level, key), (-1, (first[2], second[2], third[2])), (-1, (first[1], second[1], third[1]))
        return results[0]

    def at_least(self, k: int, parts: Sequence[int]) -> int:
        """The function that works if k of the parts do, in k (n - k + 1) choices."""
        row = [WORKS] + [FAILS] * k
        for seen, part in enumerate(sorted(parts, key=lambda part: -self.nodes[part][0]), 1):
            for needed in range(min(k, seen), max(0, k - 1 - len(parts) + seen), -1):
                row[needed] = self.choose(part, row[needed], row[needed - 1])
        return row[k]

    def substitute(self, diagram: Diagram, parts: Sequence[int]) -> int:
        """The function of another diagram, with these parts for its components."""
        row = [FAILS, WORKS]
        for component, (low, high) in zip(diagram.order[::-1], diagram.layers[::-1], strict=True):
            pairs = zip(low.tolist(), high.tolist(), strict=True)
            row = [self.choose(parts[component], row[failed], row[working]) for failed, working in pairs]
        return row[ROOT]

    def finish(self, root: int) -> Diagram:
        """The layers of what can be reached from a root that is not constant."""
        levels, lows, highs = np.array(self.nodes).T
        present, layers = np.array([FAILS, WORKS, root]), []
        for level in range(len(self.order)):
            tested = levels[present] == level
            following = np.concatenate([np.where(tested, side[present], present) for side in (lows, highs)])
            present, index = np.unique(following, return_inverse=True)
            check_cells(len(self.order), len(present))
            layers.append((index[: len(tested)], index[len(tested) :]))
        return Diagram(self.order, tuple(layers))
