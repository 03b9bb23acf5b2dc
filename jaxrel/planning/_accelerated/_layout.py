"""From a user's arguments to the plans that the search chooses among."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel.data.internal import irregular_parameters, slopes
from jaxrel.numerics.internal import as_float, warn_if_float32, whole_number
from jaxrel.planning._accelerated._search import Layout, starts_of
from jaxrel.regression import LifeStress
from jaxrel.regression.internal import by_stress, check_levels, check_model, checked_ending

Criterion = Callable[[Any], Any] | Literal["d_optimal", "a_optimal"]
Levels = int | Mapping[str, Sequence[float | None]]
Bounds = Mapping[str, tuple[float, float]]


def layout_of(
    model: LifeStress,
    criterion: Criterion,
    levels: Levels | None,
    bounds: Bounds | None,
    least_share: Any,
    ending: tuple[float, float],
    evenly_spaced: bool,
    *,
    stepped: bool,
) -> Layout:
    warn_if_float32()
    check_model(model)
    relations, (time, withdrawn) = dict(model._relations), checked_ending(*ending)
    given, free = _given_levels(model, levels, evenly_spaced)
    bounds, ranges = by_stress(bounds or {}, relations), np.zeros((len(relations), 2))
    for row, (name, relation) in enumerate(relations.items()):
        if name in bounds:
            if np.shape(bounds[name]) != (2,) or not bounds[name][0] < bounds[name][1]:
                raise ValueError(f"the bounds of {name} must be (lowest, highest), not {bounds[name]}")
            relation.check(f"a bound of {name}", bounds[name])
            if (outside := (given[row] < bounds[name][0]) | (given[row] > bounds[name][1])).any():
                raise ValueError(f"the level {name} = {given[row][outside][0]:g} is outside its bounds {bounds[name]}")
            ranges[row] = relation.feature(np.asarray(bounds[name], float), np)
        elif free[row].any():
            raise ValueError(f"levels of {name} are to be chosen, so give bounds={{{name!r}: (lowest, highest)}}")
        given[row] = relation.feature(given[row], np)

    if np.shape(least_share) not in ((), given.shape[1:]):
        raise ValueError(f"least_share must be one number, or one for each of the {given.shape[1]} levels")
    least = np.broadcast_to(np.asarray(least_share, float), given.shape[1:])
    if not ((least >= 0).all() and least.sum() < 1):
        raise ValueError(f"the least shares must be at least 0 and leave something to choose, but are {least}")
    if evenly_spaced and not stepped and not least[1:-1].all():
        raise ValueError("with evenly_spaced the inner levels get just their least_share, so it must be above 0")
    numbers = map(as_float, (np.nan_to_num(given), ranges, least, time, withdrawn, 1.0, _weights(model, criterion)))
    places = tuple((int(row), int(column)) for row, column in np.argwhere(free))
    ascending = not isinstance(levels, Mapping) and bool(len(relations) == 1 or np.ptp(least) > 0)
    layout = Layout(model, *numbers, places, evenly_spaced, stepped, ascending)  # type: ignore[call-arg, arg-type]

    trial, life, irregular = jax.device_get(_survey(layout, as_float(starts_of(layout)[-1])))
    if irregular:
        raise ValueError(f"{type(model.law).__name__} has no expected information: its support moves with a parameter")
    features = np.stack([relation.feature(trial[name], np) for name, relation in relations.items()], axis=-1)
    try:
        check_levels(trial, features, np.ones(len(features), bool), np.zeros(len(features), bool))
    except ValueError as error:
        raise ValueError(f"at these levels {str(error).partition('. ')[0]}") from None
    return dataclasses.replace(layout, typical_life=as_float(life))


@jax.jit
def _survey(layout: Layout, x: jax.Array) -> tuple[dict[str, jax.Array], jax.Array, jax.Array]:
    levels = layout.levels(x)
    life = layout.model.at({name: level[0] for name, level in levels.items()}).median()
    return levels, life, irregular_parameters(layout.model.law).any()


def _given_levels(model: LifeStress, levels: Levels | None, evenly_spaced: bool) -> tuple[np.ndarray, np.ndarray]:
    """The levels as a row for each stress, with NaN where they are not given, and which of those are to be chosen."""
    relations = dict(model._relations)
    if isinstance(levels, Mapping):
        shapes = {np.shape(np.asarray(row, float)) for row in by_stress(levels, relations).values()}
        if len(shapes) != 1 or len(shape := min(shapes)) != 1:
            raise ValueError(f"levels needs lists of one length, with None for a level to be chosen, not {levels}")
        given = np.array([np.asarray(levels.get(name, [None] * shape[0]), float) for name in relations])
    else:
        count = len(relations) + 1 if levels is None else whole_number("levels", levels)
        given = np.full((len(relations), count), np.nan)
    if given.shape[1] <= len(relations):
        cause = "a single stress level" if given.shape[1] == 1 else f"{given.shape[1]} levels"
        raise ValueError(
            f"{cause} cannot show the effect of {' and '.join(relations)}: use {len(relations) + 1} or more"
        )
    free = np.isnan(given)
    for row, unknown, (name, relation) in zip(given, free, relations.items(), strict=True):
        relation.check(f"a level of {name}", row[~unknown])
    if evenly_spaced:
        if not free[:, 1:-1].all():
            raise ValueError("with evenly_spaced the inner levels follow from the outer two, so give them as None")
        free[:, 1:-1] = False
    return given, free


def _weights(model: LifeStress, criterion: Criterion) -> np.ndarray:
    if isinstance(criterion, str) and criterion in ("a_optimal", "d_optimal"):
        return np.eye(jax.eval_shape(lambda: slopes(lambda _: as_float(0.0), model)).size) * (criterion == "a_optimal")
    if not callable(criterion):
        raise ValueError(f"the criterion is a function of the model, 'd_optimal' or 'a_optimal', not {criterion!r}")
    gradient = np.asarray(jax.jit(lambda model: slopes(lambda m: ravel_pytree(criterion(m))[0], model))(model))
    if not (np.isfinite(gradient).all() and (weights := gradient.T @ gradient).any()):
        raise ValueError("the criterion must be finite and vary with the parameters at the planning values")
    return weights
