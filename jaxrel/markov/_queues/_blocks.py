"""The blocks of a quasi-birth-death generator: checked, or collected from a rule."""

from collections.abc import Callable, Hashable, Iterable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.markov._inputs import nan_unless, scalars, sum_tolerance
from jaxrel.markov._structure import Name
from jaxrel.numerics.internal import Array, Numbers, as_float, is_traced, refuse_dates

Blocks = tuple[jax.Array, jax.Array, jax.Array]  # up, local, down
Rule = Callable[[int, Name], Iterable[tuple[tuple[int, Hashable], ArrayLike]]]


def _matrix(given: Numbers, name: str, shape: tuple[int, int] | None = None) -> Array:
    """A matrix, kept in NumPy if it is concrete. Without `shape` it is a local block: square, with any diagonal."""
    if not is_traced(given):
        refuse_dates(given, name)
    matrix = jnp.atleast_2d(as_float(given)) if is_traced(given) else np.atleast_2d(np.asarray(given, float))
    if matrix.shape != (shape or (len(matrix),) * 2) or not matrix.size:
        raise ValueError(f"{name} must {f'have shape {shape}' if shape else 'be square'}, got shape {matrix.shape}")
    if not is_traced(matrix):
        signed = np.zeros(shape, bool) if shape else np.eye(len(matrix), dtype=bool)
        for row, column in np.argwhere(~np.isfinite(matrix) | ((matrix < 0) & ~signed)):
            raise ValueError(f"{name}[{row}, {column}] must be finite and >= 0, got {matrix[row, column]}")
    return matrix


def _without_diagonal(local: Array, leaving: Array, name: str) -> jax.Array:
    """The rates within a level, whose diagonal must be 0 or make the generator's rows sum to 0."""
    diagonal, rates = local.diagonal(), local * (1 - np.eye(len(local)))
    exits = rates.sum(1) + leaving
    slack = sum_tolerance() * exits
    fits = (diagonal == 0) | ((diagonal + exits <= slack) & (-slack <= diagonal + exits))
    if is_traced(fits):
        return as_float(rates) * nan_unless(fits.all())
    for row in np.flatnonzero(~fits):
        raise ValueError(
            f"row {row} of the generator does not sum to 0 in {name}: its diagonal entry is {diagonal[row]}, and must "
            f"be {-exits[row]}, or 0 to have it filled in"
        )
    return as_float(rates)


def checked_blocks(
    up: Numbers, local: Numbers, down: Numbers, boundary: Sequence[Sequence[Numbers]]
) -> tuple[Blocks, ...]:
    """The blocks of each boundary level, followed by the repeating ones."""
    for level, blocks in enumerate(boundary):
        if not isinstance(blocks, Sequence) or len(blocks) != 3:
            raise ValueError(f"boundary[{level}] must be the three blocks (up, local, down)")
    given = [*boundary, (up, local, down)]
    names = [*(f"boundary[{level}]'s " for level in range(len(boundary))), ""]
    within = [_matrix(blocks[1], f"{name}local") for blocks, name in zip(given, names, strict=True)]
    sizes = [len(block) for block in (*within, within[-1])]
    checked = []
    falling: Array = np.zeros(1)
    for level, (blocks, name) in enumerate(zip(given, names, strict=True)):
        here, above = sizes[level : level + 2]
        rise, fall = _matrix(blocks[0], f"{name}up", (here, above)), _matrix(blocks[2], f"{name}down", (above, here))
        leaving = rise.sum(1) + (falling if level < len(boundary) else fall.sum(1))
        checked.append((as_float(rise), _without_diagonal(within[level], leaving, f"{name}local"), as_float(fall)))
        falling = fall.sum(1)
    return tuple(checked if boundary else checked * 2)


def _level(moves: Rule, level: int, phases: dict[Hashable, int]) -> Array:
    """The rates out of one level: up, local and down on the first axis."""
    places, rates, names = [], [], []
    for phase, row in phases.items():
        for move in moves(level, phase):
            try:
                (next_level, next_phase), rate = move
            except (TypeError, ValueError):
                raise ValueError(f"a transition must be ((level, phase), rate), got {move!r}") from None
            name = f"{(level, phase)!r} -> {(next_level, next_phase)!r}"
            if next_level < 0 or next_level - level not in (-1, 0, 1):
                raise ValueError(f"the transition {name} must change the level by at most 1, and keep it >= 0")
            if next_phase not in phases:
                raise ValueError(f"the transition {name} leads to {next_phase!r}, which is not one of the phases")
            if (next_level, next_phase) == (level, phase):
                raise ValueError(f"the transition {name} is a self-loop, which has no effect: remove it")
            places.append((1 + level - next_level, row, phases[next_phase]))
            rates.append(rate)
            names.append(name)
    values = scalars(rates, lambda k: f"the rate of {names[k]}")
    index, shape = tuple(np.array(places, int).reshape(-1, 3).T), (3, len(phases), len(phases))
    if is_traced(rates):
        return jnp.zeros(shape).at[index].add(values)
    blocks = np.zeros(shape)
    np.add.at(blocks, index, np.array(rates, float))
    return blocks


def blocks_from_rule(moves: Rule, phases: Iterable[Hashable], repeats_from: int) -> tuple[Blocks, ...]:
    """As `checked_blocks`, from the transitions of the first levels."""
    names = list(phases)
    positions = {name: position for position, name in enumerate(names)}
    if not names or len(positions) < len(names):
        raise ValueError("phases must list at least one phase, and each only once")
    levels = [_level(moves, level, positions) for level in range(repeats_from + 2)]
    *levels, later = levels
    repeats = (abs(later - levels[-1]) <= 8 * jnp.finfo(jnp.result_type(float)).eps * later).all()
    if not is_traced(repeats) and not repeats:
        raise ValueError(f"the transitions of levels {repeats_from} and {repeats_from + 1} differ: raise repeats_from")
    if is_traced(repeats):
        later = later * nan_unless(repeats)
    above = [*levels[1:], later]
    return tuple(
        (as_float(own[0]), as_float(own[1]), as_float(higher[2])) for own, higher in zip(levels, above, strict=True)
    )
