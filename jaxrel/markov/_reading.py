"""The states, transitions and rates of a chain, from rules or from a generator matrix."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import concrete_scalar, nan_unless, starting_law
from jaxrel.markov._structure import Name, Row, States, StateStructure, WholeMatrix
from jaxrel.numerics.internal import Array, Numbers, as_float, is_traced, whole_number

Rule = Callable[[Name], Iterable[Row] | Mapping[Name, ArrayLike]]
if TYPE_CHECKING:
    from scipy.sparse import coo_array, sparray, spmatrix

# Roundings allowed for each entry of a row. A looser test would pass a leak of 1e-9 beside a rate of 1e3.
_ROUNDINGS = 8
Matrix: TypeAlias = "Numbers | sparray | spmatrix"


def explore(
    initial: Hashable | Mapping[Name, ArrayLike], moves_of: Rule, *, max_states: int
) -> tuple[StateStructure, jax.Array, jax.Array]:
    """The structure, rates and starting law, with the states numbered breadth first from `initial`.

    `moves_of(state)` lists (target, rate) or (target, rate, factor), whose rate is rate * factor. Arithmetic on a
    traced value is recorded anew for every transition, so a large model gives the plain number as the factor. A
    transition back to the same state, or whose rate or factor is a concrete 0, is left out.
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
    # Slot 0 serves the transitions whose rate is concrete. Holding the traced values keeps their identities distinct.
    traced: list[ArrayLike] = [1.0]
    slot_of: dict[int, int] = {}

    for source, state in enumerate(states):
        moves = moves_of(state)
        if moves is None:
            raise TypeError(f"the transitions of state {state!r} are None: return an empty list if it has none")
        for move in moves.items() if isinstance(moves, Mapping) else moves:
            if not isinstance(move, tuple | list) or len(move) not in (2, 3):
                raise ValueError(f"a transition of state {state!r} must be (target, rate), got {move!r}")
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

    structure = StateStructure(tuple(states), tuple(sources), tuple(targets))
    rates = jnp.asarray(np.array(numbers, float))
    if slot_of:
        rates *= jnp.asarray(traced, float)[np.array(slots, np.int32)]
    return structure, rates, starting_law(structure, initial)


def _number(value: object, source: Hashable, target: Hashable) -> float:
    if isinstance(value, float | int) and 0 <= value < np.inf:
        return value
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"the factor of {source!r} -> {target!r} must be a plain number: put the traced value first")
    return concrete_scalar(value, lambda: f"the rate of {source!r} -> {target!r}")


def read_generator(
    generator: Matrix, up: States, states: Iterable[Hashable] | None
) -> tuple[StateStructure, jax.Array]:
    """The structure, and the rate of each transition. A traced matrix has no known zeros."""
    from scipy import sparse

    traced = is_traced(generator)
    matrix: coo_array | Array = (
        as_float(generator) if traced else generator if sparse.issparse(generator) else _dense(generator)
    )
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"a generator must be a square matrix, got shape {matrix.shape}")
    size = matrix.shape[0]
    names = tuple(range(size) if states is None else states)
    if len(names) != size:
        raise ValueError(f"the generator has {size} rows, but states has {len(names)} names")
    if isinstance(matrix, jax.Array):
        sources, targets = np.nonzero(~np.eye(size, dtype=bool))
        allowed = _ROUNDINGS * jnp.finfo(matrix.dtype).eps * (matrix != 0).sum(1) * jnp.abs(jnp.diag(matrix))
        rates = matrix[sources, targets] * nan_unless(jnp.all(jnp.abs(matrix.sum(1)) <= allowed))
    else:
        entries = sparse.csr_array(matrix).tocoo()
        entries.sum_duplicates()
        _check(entries, names)
        moving = (entries.row != entries.col) & (entries.data != 0)
        sources, targets, rates = entries.row[moving], entries.col[moving], jnp.asarray(entries.data[moving], float)
    pairs = [(names[source], names[target]) for source, target in zip(sources, targets, strict=True)]
    return (WholeMatrix if traced else StateStructure).from_transitions(pairs, up=up, states=names), rates


def _dense(generator: Matrix) -> np.ndarray:
    try:
        matrix = np.asarray(generator)
    except ValueError:
        raise ValueError("a generator must be a square matrix, but its rows differ in length") from None
    if matrix.dtype.kind not in "iuf":
        raise TypeError(f"a generator must hold real numbers, got {matrix.dtype}")
    return matrix


def _check(entries: "coo_array", names: tuple[Hashable, ...]) -> None:
    rows, columns, values = entries.row, entries.col, entries.data.astype(float)

    def row(index: int) -> str:
        return f"row {index} of the generator" + ("" if names[index] == index else f" (state {names[index]!r})")

    if (bad := ~np.isfinite(values) | ((values < 0) & (rows != columns))).any():
        first = bad.argmax()
        raise ValueError(
            f"{row(rows[first])} has {values[first]} in column {columns[first]}: entries must be finite, and >= 0 off "
            f"the diagonal"
        )
    epsilon = np.finfo(entries.dtype if entries.dtype.kind == "f" else float).eps
    allowed = _ROUNDINGS * epsilon * np.bincount(rows, minlength=len(names)) * np.abs(entries.diagonal())
    sums = np.bincount(rows, values, len(names))
    if (bad := np.abs(sums) > allowed).any():
        transposed = np.all(np.abs(np.bincount(columns, values, len(names))) <= allowed)
        hint = "its columns do, so pass its transpose" if transposed else "its diagonal must be minus the row's rates"
        raise ValueError(f"{row(bad.argmax())} sums to {sums[bad.argmax()]:.6g}, not 0: {hint}")
