"""The reachable states of a model that is given by rules."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.markov._inputs import concrete_scalar, starting_law
from jaxrel.markov._structure import Structure
from jaxrel.numerics.internal import whole_number


def explore(
    initial: Hashable | Mapping[Any, Any],
    moves_of: Callable[[Any], Iterable[Sequence[Any]] | Mapping[Any, Any]],
    *,
    max_states: int,
) -> tuple[Structure, jax.Array, jax.Array]:
    """The structure, rates and starting law, with the states numbered breadth first from `initial`.

    `moves_of(state)` lists (target, rate) or (target, rate, factor), whose rate is rate * factor. Arithmetic on a
    traced value is recorded anew for every move, so a large model gives the plain number as the factor. A move back to
    the same state, or whose rate or factor is a concrete 0, is left out.
    """
    if not isinstance(initial, Mapping | Hashable):
        raise TypeError(f"a state must be hashable, such as a tuple or a string, but initial is {initial!r}")
    max_states = whole_number("max_states", max_states)
    states = list(initial) if isinstance(initial, Mapping) else [initial]
    positions = {state: position for position, state in enumerate(states)}
    sources: list[int] = []
    targets: list[int] = []
    numbers: list[float] = []
    slots: list[int] = []
    # Slot 0 serves the moves whose rate is concrete. Holding the traced values keeps their identities distinct.
    traced: list[Any] = [1.0]
    slot_of: dict[int, int] = {}

    for source, state in enumerate(states):
        moves = moves_of(state)
        if moves is None:
            raise TypeError(f"the moves of state {state!r} are None: return an empty list if it has none")
        for move in moves.items() if isinstance(moves, Mapping) else moves:
            if not isinstance(move, tuple | list) or len(move) not in (2, 3):
                raise ValueError(f"a move of state {state!r} must be (target, rate), got {move!r}")
            target, rate = move[0], move[1]
            number = 1.0 if len(move) == 2 else _number(move[2], state, target)
            slot = 0
            if type(rate) is float or not isinstance(rate, jax.core.Tracer):
                number *= _number(rate, state, target)
            elif not (slot := slot_of.get(id(rate), 0)):
                if rate.shape:
                    raise ValueError(f"the rate of {state!r} -> {target!r} must be one number, got shape {rate.shape}")
                slot = slot_of[id(rate)] = len(traced)
                traced.append(rate)
            if number == 0:
                continue
            try:
                position = positions.setdefault(target, len(states))
            except TypeError:
                raise TypeError(
                    f"a state must be hashable, such as a tuple, but {state!r} leads to {target!r}"
                ) from None
            if position == len(states):
                if position >= max_states:
                    raise ValueError(
                        f"the rules reach more than max_states={max_states} states, such as {target!r}: "
                        "bound the states, or raise max_states"
                    )
                states.append(target)
            if position != source:
                sources.append(source)
                targets.append(position)
                numbers.append(number)
                slots.append(slot)

    structure = Structure(tuple(states), tuple(sources), tuple(targets))
    rates = jnp.asarray(np.array(numbers, float))
    if slot_of:
        rates *= jnp.asarray(traced, float)[np.array(slots, np.int32)]
    return structure, rates, starting_law(structure, initial)


def _number(value: Any, source: Hashable, target: Hashable) -> float:
    if type(value) in (float, int) and 0 <= value < np.inf:
        return value
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"the factor of {source!r} -> {target!r} must be a plain number: put the traced value first")
    return concrete_scalar(value, lambda: f"the rate of {source!r} -> {target!r}")
