"""Optimal accelerated life tests: levels, allocations and change times."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Literal

import jax
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxrel.data import Complete, Scheme, TypeI
from jaxrel.data.internal import irregular_parameters, slopes
from jaxrel.inference import FitWarning
from jaxrel.numerics.internal import (
    Numbers,
    PyTree,
    as_float,
    epsilon,
    lazy_jit,
    text_table,
    warn_if_float32,
    whole_number,
)
from jaxrel.planning._accelerated._search import Found, Layout, StressPlanStatus, log_criterion, search, starts_of
from jaxrel.regression import ConditionalModel, CovariateScheme, LifeStress, StepStressScheme, StressProfile
from jaxrel.regression.internal import Relation, by_stress, check_levels, check_model, checked_ending, relations_for

Criterion = Callable[[PyTree], PyTree] | Literal["d_optimal", "a_optimal"]
Levels = int | Mapping[str, Sequence[float | None]]
Bounds = Mapping[str, tuple[float, float]]

_MESSAGES = {
    StressPlanStatus.OPTIMAL: "optimal",
    StressPlanStatus.ON_BOUND: "optimal, with a level or a share on its bound",
    StressPlanStatus.NOT_UNIQUE: (
        "other plans do equally well: a level is repeated or unused, or has no effect on the criterion. Ask for fewer "
        "levels, or keep them apart with evenly_spaced= and least_share="
    ),
    StressPlanStatus.SINGULAR: (
        "no plan: the criterion keeps improving towards a test that cannot estimate every parameter, as when a step "
        "vanishes or all units run at the use stress, or no failures are expected. Set least_share=, fix levels, or "
        "lengthen the test"
    ),
    StressPlanStatus.NOT_CONVERGED: "no plan: the search did not converge. Narrow the bounds, or fix some levels",
}


@dataclasses.dataclass(frozen=True)
class StressPlan:
    """The best accelerated test for some planning values. `print` it for a table.

    Attributes:
        levels: The levels of each stress.
        shares: The share of the units at each level; for step stress, the share of the time (NaN without a limit).
        units: Whole units at each level; for step stress, the one number that start.
        changes: The times at which the steps end. Empty for constant stress.
        failures: The expected number at each level.
        value: The criterion for the whole units.
        unrounded_value: The criterion for the exact shares.
        status: A `StressPlanStatus`, which `message` explains.
        scheme: The test, for simulation with `study`. None if there is no plan.
    """

    levels: dict[str, np.ndarray]
    shares: np.ndarray
    units: np.ndarray
    changes: np.ndarray
    failures: np.ndarray
    value: float
    unrounded_value: float
    status: StressPlanStatus
    scheme: Scheme | None

    @property
    def message(self) -> str:
        """The status in words."""
        return _MESSAGES[self.status]

    def __str__(self) -> str:
        if self.scheme is None:
            return self.message
        columns: dict[str, Iterable[object]] = {"share": self.shares, "units": map(str, self.units)}
        if len(self.changes):
            columns = {"from": [0.0, *self.changes]}
        names = ["level", *self.levels, *columns, "expected failures"]
        rows = zip(map(str, itertools.count(1)), *self.levels.values(), *columns.values(), self.failures, strict=False)
        return f"{text_table([names, *rows])}\n\ncriterion {self.value:.6g}: {self.message}"


def plan_constant_stress(
    model: ConditionalModel,
    criterion: Criterion,
    *,
    units: int,
    time: float = math.inf,
    levels: Levels | None = None,
    bounds: Bounds | None = None,
    least_share: float | Sequence[float] = 0.0,
    evenly_spaced: bool = False,
) -> StressPlan:
    """The levels and the allocation that make a constant-stress test most informative.

    The expected information I is differentiated in the design, and Newton's method runs from several starts. It
    cannot be traced. If no plan is found, the result is NaN and a `FitWarning` says why.

    Args:
        model: The planning values. For a model other than `LifeStress`, the stresses are the covariates that `levels`
            and `bounds` name, each on a linear scale.
        criterion: A function of the model, such as `lambda m: jnp.log(m.at().ppf(0.1))`, whose large-sample variance
            g' I^-1 g (summed, if it has several values) is minimised; "d_optimal" for det(I)^(-1/p); or
            "a_optimal" for trace(I^-1), which depends on the units of the parameters.
        units: The number of units in all.
        time: When the test is stopped.
        levels: How many, by default one more than there are stresses; or a list for each stress, with None for a level
            that is to be chosen.
        bounds: The lowest and the highest level of each stress that has levels to be chosen.
        least_share: Of the units, for every level, or for each in ascending order of the first stress.
        evenly_spaced: Keep the inner levels evenly spaced between the outer two, on the scale of the relation.
            They get just their least share, which makes a compromise plan.
    """
    units = whole_number("units", units)
    layout = layout_of(model, criterion, levels, bounds, least_share, (time, 0.0), evenly_spaced, stepped=False)
    fewest = np.ceil(np.asarray(layout.least) * units * (1 - epsilon() ** 0.75)).astype(int)
    if (needed := max(fewest.sum(), len(layout.relations) + 1)) > units:
        raise ValueError(f"{units} units are too few: the levels and their least shares need {needed}")
    found, status = search(layout)
    if status >= StressPlanStatus.SINGULAR:
        return _no_plan(found, status)
    whole = _whole_units(layout, found, fewest, units)
    chosen = _tidy_levels(found, levels, bounds)
    order = np.arange(len(whole))
    if not isinstance(levels, Mapping) and np.ptp(np.asarray(layout.least)) == 0:  # the levels are interchangeable
        order = np.lexsort(list(chosen.values())[::-1])
    each = {name: np.repeat(level[order], whole[order]) for name, level in chosen.items()}
    return StressPlan(
        levels={name: level[order] for name, level in chosen.items()},
        shares=found.shares[order],
        units=whole[order],
        changes=found.changes,
        failures=(whole * found.failing)[order],
        value=_value(layout, found, whole),
        unrounded_value=_value(layout, found, units * found.shares),
        status=status,
        scheme=CovariateScheme(TypeI(1, layout.time) if time < math.inf else Complete(1), each),
    )


def plan_step_stress(
    model: LifeStress,
    criterion: Criterion,
    *,
    units: int,
    time: float = math.inf,
    levels: Levels | None = None,
    bounds: Bounds | None = None,
    least_share: float | Sequence[float] = 0.0,
    evenly_spaced: bool = False,
    withdrawn: float = 0.0,
) -> StressPlan:
    """The change times, and any levels left free, that make a step-stress test most informative.

    All units follow one profile. The arguments are those of `plan_constant_stress`, with `least_share` a share of
    `time`. At each change a survivor is taken off test with the probability `withdrawn`.
    """
    units = whole_number("units", units)
    layout = layout_of(model, criterion, levels, bounds, least_share, (time, withdrawn), evenly_spaced, stepped=True)
    if time == math.inf and layout.least.any():
        raise ValueError("least_share is a share of the time of the test, so it needs time=")
    found, status = search(layout)
    if status >= StressPlanStatus.SINGULAR:
        return _no_plan(found, status)
    chosen, value = _tidy_levels(found, levels, bounds), _value(layout, found, [units])
    scheme = StepStressScheme(units, StressProfile(chosen, found.changes), time=time, withdrawn=withdrawn)
    shares = found.shares if time < math.inf else np.full_like(found.shares, np.nan)
    return StressPlan(
        chosen, shares, np.array([units]), found.changes, units * found.failing, value, value, status, scheme
    )


def _value(layout: Layout, found: Found, units: Numbers) -> float:
    return math.exp(log_criterion(layout.weights, as_float(units), found.information))


def _whole_units(layout: Layout, found: Found, fewest: np.ndarray, units: int) -> np.ndarray:
    """Round to the right total, then shift one unit at a time between levels while that helps."""
    wanted, one = units * found.shares, np.eye(len(fewest), dtype=int)
    whole = np.maximum(fewest, np.floor(wanted).astype(int))
    while whole.sum() > units:
        whole -= one[np.argmax(np.where(whole > fewest, whole - wanted, -np.inf))]
    while whole.sum() < units:  # a level without units comes first, lest the plan be singular
        whole += one[np.argmax(wanted - whole + ((whole == 0) & (found.shares > epsilon() ** 0.5)))]
    while True:
        shifted = (whole + one[to] - one[away] for to, away in itertools.permutations(range(len(whole)), 2))
        best = min([whole, *(x for x in shifted if (x >= fewest).all())], key=lambda x: _value(layout, found, x))
        if best is whole:
            return whole
        whole = best


def _tidy_levels(found: Found, levels: Levels | None, bounds: Bounds | None) -> dict[str, np.ndarray]:
    """Levels that were given, or lie on a bound, without the rounding of the change of scale."""
    tidy = {}
    for name, level in found.levels.items():
        given = levels.get(name, ()) if isinstance(levels, Mapping) else ()
        for exact in (x for x in (*given, *(bounds or {}).get(name, ())) if x is not None):
            level = np.where(np.abs(level - exact) <= epsilon() ** 0.75 * np.abs(level).max(), float(exact), level)
        tidy[name] = level
    return tidy


def _no_plan(found: Found, status: StressPlanStatus) -> StressPlan:
    warnings.warn(_MESSAGES[status], FitWarning, stacklevel=3)
    unknown = np.nan * found.shares
    levels = dict.fromkeys(found.levels, unknown)
    return StressPlan(
        levels, unknown, np.nan * found.groups, np.nan * found.changes, unknown, math.nan, math.nan, status, None
    )


def layout_of(
    model: ConditionalModel,
    criterion: Criterion,
    levels: Levels | None,
    bounds: Bounds | None,
    least_share: float | Sequence[float],
    ending: tuple[float, float],
    evenly_spaced: bool,
    *,
    stepped: bool,
) -> Layout:
    warn_if_float32()
    if stepped or not isinstance(model, ConditionalModel):
        check_model(model)
    relations = relations_for(model, [*(bounds or ()), *(levels if isinstance(levels, Mapping) else ())])
    if not relations:
        raise ValueError("name the covariates of the plan, as in bounds={'volts': (lowest, highest)}")
    time, withdrawn = checked_ending(*ending)
    given, free = _given_levels(relations, levels, evenly_spaced)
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
    structure = tuple(relations.items()), places, evenly_spaced, stepped, ascending
    layout = Layout(model, *numbers, *structure)  # type: ignore[call-arg, arg-type]

    trial, life, irregular = jax.device_get(_survey(layout, as_float(starts_of(layout)[-1])))
    if irregular:
        law = model.law if isinstance(model, LifeStress) else model.at({name: x[0] for name, x in trial.items()})
        family = type(law).__name__
        raise ValueError(f"{family} has no expected information: its support moves with a parameter")
    try:
        check_levels(relations, trial, np.ones(len(least), bool), np.zeros(len(least), bool))
    except ValueError as error:
        raise ValueError(f"at these levels {str(error).partition('. ')[0]}") from None
    return dataclasses.replace(layout, typical_life=as_float(life))


@lazy_jit
def _survey(layout: Layout, x: jax.Array) -> tuple[dict[str, jax.Array], jax.Array, jax.Array]:
    levels = layout.levels(x)
    law = layout.model.at({name: level[0] for name, level in levels.items()})
    return levels, law.median(), irregular_parameters(law).any()


def _given_levels(
    relations: Mapping[str, Relation], levels: Levels | None, evenly_spaced: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The levels as a row for each stress, with NaN where they are not given, and which of those are to be chosen."""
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


def _weights(model: ConditionalModel, criterion: Criterion) -> np.ndarray:
    if isinstance(criterion, str) and criterion in ("a_optimal", "d_optimal"):
        return np.eye(jax.eval_shape(lambda: slopes(lambda _: as_float(0.0), model)).size) * (criterion == "a_optimal")
    if not callable(criterion):
        raise ValueError(f"the criterion is a function of the model, 'd_optimal' or 'a_optimal', not {criterion!r}")
    gradient = np.asarray(lazy_jit(lambda model: slopes(lambda m: ravel_pytree(criterion(m))[0], model))(model))
    if not (np.isfinite(gradient).all() and (weights := gradient.T @ gradient).any()):
        raise ValueError("the criterion must be finite and vary with the parameters at the planning values")
    return weights
