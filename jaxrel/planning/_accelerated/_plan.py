"""Optimal accelerated life tests: levels, allocations and change times."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxrel.data import Complete, Scheme, TypeI
from jaxrel.inference import FitWarning
from jaxrel.numerics.internal import as_float, epsilon, text_table, whole_number
from jaxrel.planning._accelerated._layout import Bounds, Criterion, Levels, layout_of
from jaxrel.planning._accelerated._search import Found, Layout, StressPlanStatus, log_criterion, search
from jaxrel.regression import CovariateScheme, LifeStress, StepStressScheme, StressProfile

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
        columns: dict[str, Any] = {"share": self.shares, "units": map(str, self.units)}
        if len(self.changes):
            columns = {"from": [0.0, *self.changes]}
        names = ["level", *self.levels, *columns, "expected failures"]
        rows = zip(map(str, itertools.count(1)), *self.levels.values(), *columns.values(), self.failures, strict=False)
        return f"{text_table([names, *rows])}\n\ncriterion {self.value:.6g}: {self.message}"


def plan_constant_stress(
    model: LifeStress,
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
        model: The planning values.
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
    if (needed := max(fewest.sum(), len(model.relations) + 1)) > units:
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


def _value(layout: Layout, found: Found, units: Any) -> float:
    return math.exp(log_criterion(layout.weights, as_float(units), found.information))


def _whole_units(layout: Layout, found: Found, fewest: np.ndarray, units: int) -> np.ndarray:
    """Round to the right total, then move one unit at a time between levels while that helps."""
    wanted, one = units * found.shares, np.eye(len(fewest), dtype=int)
    whole = np.maximum(fewest, np.floor(wanted).astype(int))
    while whole.sum() > units:
        whole -= one[np.argmax(np.where(whole > fewest, whole - wanted, -np.inf))]
    while whole.sum() < units:  # a level without units comes first, lest the plan be singular
        whole += one[np.argmax(wanted - whole + ((whole == 0) & (found.shares > epsilon() ** 0.5)))]
    while True:
        moves = (whole + one[to] - one[away] for to, away in itertools.permutations(range(len(whole)), 2))
        best = min([whole, *(x for x in moves if (x >= fewest).all())], key=lambda x: _value(layout, found, x))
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
