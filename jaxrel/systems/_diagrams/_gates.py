"""Block diagrams as flat lists of gates, and the search for an order of components that keeps their diagram small."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxrel.systems._diagrams._diagram import FAILS, MAX_STEPS, WORKS, Builder, Diagram, TooLargeError
from jaxrel.systems._diagrams._network import Network, narrow_order, neighbours_of

MAX_ENUMERATED = 20
_TRIAL_STEPS = 60_000
_NEAR_PARTS = 8


class Gate(NamedTuple):
    """A part is a component's name or the place of an earlier gate. The rule is how many must work, or a diagram."""

    rule: int | Diagram
    parts: tuple[str | int, ...]
    network: Network | None = None


def gates_diagram(names: Sequence[str], gates: Sequence[Gate]) -> Diagram:
    """The diagram of the last gate. Several orders get a short trial, and the one that got furthest a long one."""
    last = gates[-1]
    if isinstance(last.rule, Diagram) and last.parts == tuple(names):
        return last.rule
    number = {name: i for i, name in enumerate(names)}

    def attempt(order: list[str], steps: int) -> tuple[int, Diagram | None]:
        builder = Builder([number[name] for name in order], steps)
        nodes: dict[str | int, int] = {name: builder.node(level, FAILS, WORKS) for level, name in enumerate(order)}
        try:
            for place, (rule, parts, _) in enumerate(gates):
                inputs = [nodes[part] for part in parts]
                nodes[place] = (
                    builder.at_least(rule, inputs) if isinstance(rule, int) else builder.substitute(rule, inputs)
                )
            return len(gates), builder.finish(nodes[len(gates) - 1])
        except TooLargeError:
            if steps == MAX_STEPS:
                raise
            return len(nodes) - len(order), None

    trials: list[tuple[int, float, list[str], Diagram | None]] = []
    for order in _orders(names, gates):
        if all(order != trial[2] for trial in trials):
            progress, diagram = attempt(order, _TRIAL_STEPS)
            if diagram and diagram.size <= 4 * len(names):
                return diagram
            trials.append((-progress, diagram.size if diagram else np.inf, order, diagram))
    _, _, order, diagram = min(trials, key=lambda trial: trial[:2])
    diagram = diagram or attempt(order, MAX_STEPS)[1]
    assert diagram is not None
    return diagram


def _orders(names: Sequence[str], gates: Sequence[Gate]) -> Iterator[list[str]]:
    weight: dict[str | int, int] = dict.fromkeys(names, 1)
    for place, gate in enumerate(gates):
        weight[place] = sum(weight[part] for part in gate.parts)
    yield _depth_first(gates, lambda _: 0)
    yield _depth_first(gates, lambda part: weight[part])
    yield _depth_first(gates, lambda part: -weight[part])

    # Components that meet in small gates stay together, wherever else they are mentioned first.
    vertex = {part: i for i, part in enumerate(weight)}
    small = ((place, gate) for place, gate in enumerate(gates) if len(gate.parts) <= _NEAR_PARTS)
    neighbours = neighbours_of(len(vertex), ((vertex[place], vertex[p]) for place, gate in small for p in gate.parts))
    order: dict[int, None] = {}
    for start in range(len(names)):
        if start not in order:
            order |= dict.fromkeys(narrow_order(neighbours, start))
    yield [names[i] for i in order if i < len(names)]


def _depth_first(gates: Sequence[Gate], rank: Callable[[str | int], int]) -> list[str]:
    seen: dict[str | int, None] = {}
    stack: list[str | int] = [len(gates) - 1]
    while stack:
        if (part := stack.pop()) not in seen:
            seen[part] = None
            if isinstance(part, int):
                rule, parts, _ = gates[part]
                stack += reversed(sorted(parts, key=rank) if isinstance(rule, int) else [parts[i] for i in rule.order])
    return [part for part in seen if isinstance(part, str)]


def function_diagram(fn: Callable[[dict[str, bool]], object], names: Sequence[str]) -> Diagram:
    """The diagram of a structure function, from its value in every state."""
    if len(names) > MAX_ENUMERATED:
        raise ValueError(
            f"from_function tries every state, so it takes at most {MAX_ENUMERATED} components, not {len(names)}: "
            "use blocks, path sets or a network"
        )
    values = []
    for state in itertools.product((False, True), repeat=len(names)):
        value = fn(dict(zip(names, state, strict=True)))
        if value not in (False, True):
            raise ValueError(f"a structure function returns True or False, not {value!r}")
        values.append(int(bool(value)))
    table = np.array(values, np.int8).reshape((2,) * len(names))
    for axis, name in enumerate(names):
        if len(harmed := np.argwhere(np.diff(table, axis=axis) < 0)):
            working = ", ".join(itertools.compress(names, harmed[0])) or "nothing"
            raise ValueError(
                f"the structure is not monotone: it works with {working} working, and fails if {name!r} works too"
            )
    if values[0] == values[-1]:
        raise ValueError(f"the structure {'works' if values[0] else 'fails'} whatever its components do")
    builder = Builder(range(len(names)))
    for level in reversed(range(len(names))):
        values = [builder.node(level, low, high) for low, high in zip(values[::2], values[1::2], strict=True)]
    return builder.finish(values[0])
