"""How many units to give each stage of a series system, under budgets."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

import numpy as np
from jax.typing import ArrayLike

from jaxrel.numerics.internal import is_traced, suggest

MOST_UNITS = 10_000
Numbers = ArrayLike | Sequence[float]
Budget = float | Mapping[str, float]


@dataclasses.dataclass(frozen=True)
class Allocation:
    """A design of a system of `Stages`, and what it achieves.

    Attributes:
        units: The number of units in each stage.
        reliability: The chance that every stage works.
        unreliability: Its complement, computed directly.
        used: How much of each resource it takes, by name. A plain list of costs is named "cost".
        steps: For a greedy rule, the stage that got each unit in turn.
    """

    units: tuple[int, ...]
    reliability: float
    unreliability: float
    used: dict[str, float]
    steps: tuple[int, ...] = ()


class Stages:
    """Stages in series, each of like independent units in active redundancy, of which `k` must work.

    The searches are over whole numbers and run in NumPy on plain values, so not under `jit`, `vmap` or `grad`. The
    exact ones use dynamic programming on the sum of -log R, with no absolute tolerance: an unreliability of 1e-20 is
    optimised as well as one of 0.1. Sums within a share of 1e-13 count as equal, so three units at 0.1 fit a budget of
    0.3. A budget below the cost of the least system, a target out of reach, or a search that must compare over 200,000
    partial designs at one stage raises a `ValueError`.

    Args:
        cost: That of one unit of each stage, or a dict of such lists by resource.
        reliability: That of one unit of each stage over the mission.
        unreliability: Or its complement, which keeps the digits of a small one.
        k: The units that must work: one number, or one for each stage, as for `least` and `most`.
        least: The fewest units that a stage may have. By default `k`.
        most: The most that it may have. No stage holds over 10,000.

    >>> plant = Stages(reliability=[0.9, 0.8], cost=[2, 3])
    >>> plant.most_reliable(10).units
    (2, 2)
    >>> plant.cheapest(reliability=0.98).used
    {'cost': 13.0}
    """

    def __init__(
        self,
        *,
        cost: Numbers | Mapping[str, Numbers],
        reliability: Numbers | None = None,
        unreliability: Numbers | None = None,
        k: int | Sequence[int] = 1,
        least: int | Sequence[int] | None = None,
        most: float | Sequence[float] = math.inf,
    ) -> None:
        self._up, self._down = _chances(reliability, unreliability, "a unit")
        if self._up.ndim != 1 or not self._up.size:
            raise ValueError("Stages takes a list with the probability of one unit of each stage")
        if np.any(self._up == 0):
            raise ValueError(f"the units of stage {np.argmin(self._up)} never work, so no allocation can")
        costs = cost if isinstance(cost, Mapping) else {"cost": cost}
        if not costs:
            raise ValueError("cost names no resource")
        self._costs = {name: self._each(name, value) for name, value in costs.items()}
        for name, values in self._costs.items():
            if not np.all((values >= 0) & (values < np.inf)):
                raise ValueError(f"{name} must be finite and at least 0, not {values}")
        self._needed, self._most = self._each("k", k), self._each("most", most)
        self._least = self._needed if least is None else self._each("least", least)
        for name, values in {"k": self._needed, "least": self._least, "most": self._most}.items():
            if np.any((values < 1) | (values != np.floor(values))) or (name != "most" and values.max() > MOST_UNITS):
                raise ValueError(f"{name} must be whole numbers from 1 to {MOST_UNITS:,}, not {values}")
        for stage, (k, low, high) in enumerate(zip(self._needed, self._least, self._most, strict=True)):
            if k > min(low, high):
                raise ValueError(
                    f"stage {stage} needs {k:g} working units but may have {min(low, high):g}: k is above n"
                )
            if low > high:
                raise ValueError(f"stage {stage} has least = {low:g} above most = {high:g}")

    def _each(self, name: str, value: Numbers) -> np.ndarray:
        values = np.asarray(value, float)
        if values.shape not in ((), self._up.shape):
            raise ValueError(f"{name} needs one value, or one for each of the {self._up.size} stages, not {value!r}")
        return np.broadcast_to(values, self._up.shape)

    def _loss(self, stage: int | slice | np.ndarray, units: np.ndarray) -> np.ndarray:
        """-log of the reliability of a stage, from its smaller tail."""
        from scipy.special import betainc

        k = self._needed[stage]
        works, fails = betainc(k, units - k + 1, self._up[stage]), betainc(units - k + 1, k, self._down[stage])
        with np.errstate(divide="ignore"):
            return np.where(fails < 0.5, -np.log1p(-fails), -np.log(works))

    def evaluate(self, units: Sequence[int]) -> Allocation:
        """What a given number of units for each stage achieves and uses."""
        counts = self._each("units", units)
        if np.any((counts < self._needed) | (counts != np.floor(counts)) | np.isinf(counts)):
            raise ValueError(f"units must be whole numbers, and at least those that each stage needs, not {units!r}")
        loss = math.fsum(self._loss(slice(None), counts))
        used = {name: math.fsum(cost * counts) for name, cost in self._costs.items()}
        return Allocation(tuple(map(int, counts)), math.exp(-loss), -math.expm1(-loss), used)

    def _budgets(self, budget: Budget | None) -> tuple[np.ndarray, np.ndarray]:
        """The cost of a unit by stage and limited resource, and the limits."""
        if budget is not None and not isinstance(budget, Mapping):
            if len(self._costs) > 1:
                raise ValueError(f"with several resources the budget is a dict by name: {', '.join(self._costs)}")
            budget = dict.fromkeys(self._costs, budget)
        limits = {self._resource(name): float(limit) for name, limit in (budget or {}).items() if limit != math.inf}
        for name, limit in limits.items():
            if not (base := self._costs[name] @ self._least) <= limit * (1 + ROUNDING):
                raise ValueError(f"a budget of {limit:g} for {name} buys nothing: the least system takes {base:g}")
        costs = np.array([self._costs[name] for name in limits]).reshape(len(limits), self._up.size)
        return costs.T, np.array(list(limits.values()))

    def _resource(self, name: str) -> str:
        if name not in self._costs:
            raise ValueError(f"there is no resource {name!r}: {suggest(name, self._costs)}")
        return name

    def _options(self, costs: np.ndarray, limits: np.ndarray, enough: float | None) -> list[np.ndarray]:
        """For each stage, rows of a number of units and its loss, up to the first loss that is `enough`."""
        spare = limits * (1 + 2 * ROUNDING) - self._least @ costs
        options = []
        for stage, cost in enumerate(costs):
            affordable = self._least[stage] + np.floor(np.min(spare[cost > 0] / cost[cost > 0], initial=np.inf))
            most = min(self._most[stage], affordable)
            if math.isinf(most) and enough is None and self._down[stage] > 0:
                raise ValueError(f"no budget limits the units of stage {stage}: give it a cost, or set most")
            units = np.arange(self._least[stage], min(most, MOST_UNITS) + 1)
            loss = self._loss(stage, units)
            if (done := loss <= (enough or 0.0)).any():
                units, loss = units[: np.argmax(done) + 1], loss[: np.argmax(done) + 1]
            elif most > MOST_UNITS:
                raise ValueError(f"stage {stage} could use over {MOST_UNITS:,} units: set most")
            if np.isinf(loss).all():
                raise ValueError(f"the reliability of stage {stage} is below the least float with any allowed units")
            options.append(np.column_stack([units, loss])[np.isfinite(loss)])
        return options

    def most_reliable(self, budget: Budget) -> Allocation:
        """The exact optimum within a budget, or a dict of budgets by resource. Of equals, the cheapest."""
        costs, limits = self._budgets(budget)
        options = self._options(costs, limits, None)
        if not len(limits):
            return self.evaluate([rows[-1, 0] for rows in options])
        tables = [np.column_stack([rows[:, 1], rows[:, :1] * cost]) for rows, cost in zip(options, costs, strict=True)]
        return self._chosen(options, best_choice(tables, limits), "no allocation within the budget can work")

    def cheapest(
        self,
        *,
        reliability: float | None = None,
        unreliability: float | None = None,
        resource: str | None = None,
        budget: Budget | None = None,
    ) -> Allocation:
        """The least use of a resource (by default the first) that meets a target. Of equals, the most reliable.

        The target is a `reliability` or an `unreliability` of the system, and `budget` may limit the other resources.
        """
        up, down = map(float, _chances(reliability, unreliability, "the target"))
        if min(up, down) == 0:
            raise ValueError("the target must be strictly between 0 and 1")
        allowed = -math.log1p(-down) if down < up else -math.log(up)
        price = self._costs[self._resource(resource or next(iter(self._costs)))]
        costs, limits = self._budgets(budget)
        options = self._options(costs, limits, allowed * ROUNDING / len(price))
        tables = [
            np.column_stack([rows[:, 0] * own, rows[:, 1], rows[:, :1] * cost])
            for rows, own, cost in zip(options, price, costs, strict=True)
        ]
        failure = f"no allocation within most and the budgets reaches the target, an unreliability of {down:g}"
        return self._chosen(options, best_choice(tables, np.append(allowed, limits)), failure)

    def _chosen(self, options: list[np.ndarray], choice: np.ndarray | None, failure: str) -> Allocation:
        if choice is None:
            raise ValueError(failure)
        return self.evaluate([rows[index, 0] for rows, index in zip(options, choice, strict=True)])

    def greedy(
        self,
        budget: Budget,
        *,
        rule: Literal["ratio", "gain", "weakest"] | Callable[[float, float, float], float] = "ratio",
        least_gain: float = 0.0,
    ) -> Allocation:
        """Add one unit at a time to the stage that scores highest, while it fits and gains more than `least_gain`.

        Let R be a stage's reliability, dR its rise with one more unit, and s the sum of that unit's shares of the
        budgets. "ratio" scores log(1 + dR / R) / s, "gain" dR / s, "weakest" -R, and a function `rule(R, dR, s)`.
        Ties go to the cheaper stage. No rule is sure to find the optimum.
        """
        if not callable(rule) and rule not in ("ratio", "gain", "weakest"):
            raise ValueError(f"rule must be 'ratio', 'gain', 'weakest' or a function, not {rule!r}")
        costs, limits = self._budgets(budget)
        self._options(costs, limits, None)
        shares = np.maximum((costs / np.where(limits > 0, limits, 1.0)).sum(axis=1), 1e-300)
        units = self._least.copy()
        steps: list[int] = []
        while True:
            loss, after = self._loss(slice(None), units), self._loss(slice(None), units + 1)
            gain = np.exp(-after) * -np.expm1(after - loss)
            fits = (units @ costs + costs <= limits * (1 + ROUNDING)).all(axis=1)
            if not len(live := np.flatnonzero(fits & (units < self._most) & (gain > least_gain))):
                return dataclasses.replace(self.evaluate(units.tolist()), steps=tuple(steps))
            if callable(rule):
                scores = np.array([rule(math.exp(-loss[i]), gain[i], shares[i]) for i in live])
            else:
                scores = {"ratio": (loss - after) / shares, "gain": gain / shares, "weakest": loss}[rule][live]
            steps.append(int(live[np.lexsort((shares[live], -scores))[0]]))
            units[steps[-1]] += 1


def _chances(reliability: Numbers | None, unreliability: Numbers | None, owner: str) -> tuple[np.ndarray, np.ndarray]:
    if (reliability is None) == (unreliability is None):
        raise TypeError(f"give either the reliability or the unreliability of {owner}")
    if is_traced(reliability, unreliability):
        raise TypeError("an allocation is a search over whole numbers, and cannot run under jit, vmap or grad")
    given = np.asarray(unreliability if reliability is None else reliability, float)
    if not np.all((given >= 0) & (given <= 1)):
        raise ValueError(f"the probability of {owner} must be in [0, 1], not {given}")
    return (1 - given, given) if reliability is None else (given, 1 - given)


MOST_PARTIAL = 200_000
# Sums that differ by less than this share are equal, so that three units at 0.1 fit a budget of 0.3.
ROUNDING = 1e-13
_BEAM = 200


def best_choice(stages: list[np.ndarray], limits: np.ndarray) -> np.ndarray | None:
    """The index of an option for each stage, or None if no choice is within the limits.

    Each stage has a row for each option: its part of the objective, then of each limited sum. None is negative, so all
    sums keep their relative accuracy, and no absolute tolerance enters. A narrow search gives a bound for the full one.
    """
    limits = limits * (1 + ROUNDING)
    prices = _prices(stages, limits)
    rough = _search(stages, limits, prices, np.inf, _BEAM)
    ceiling = np.inf if rough is None else sum(stage[index, 0] for stage, index in zip(stages, rough, strict=True))
    return _search(stages, limits, prices, ceiling, None)


def _prices(stages: list[np.ndarray], limits: np.ndarray) -> np.ndarray:
    """Lagrange multipliers, by ascent on each in turn. Any give a true bound, and good ones a tight one."""
    prices = np.zeros(len(limits))
    size = sum(stage[:, 0].max() for stage in stages)
    for column in [*np.flatnonzero(limits > 0)] * 3:
        low, high = -600.0, 40.0
        for _ in range(30):
            middle = (low + high) / 2
            with np.errstate(over="ignore", invalid="ignore"):
                prices[column] = min(size / limits[column] * np.exp(middle), 1e300 / max(limits[column], 1.0))
                used = sum(stage[np.argmin(stage[:, 0] + stage[:, 1:] @ prices), 1 + column] for stage in stages)
            low, high = (middle, high) if used > limits[column] else (low, middle)
    return prices


def _search(
    stages: list[np.ndarray], limits: np.ndarray, prices: np.ndarray, ceiling: float, beam: int | None
) -> np.ndarray | None:
    """Dynamic programming over partial sums, less those that cannot be completed, cannot win, or are dominated."""
    least = np.array([[*stage.min(axis=0), np.min(stage[:, 0] + stage[:, 1:] @ prices)] for stage in stages])
    to_come = np.cumsum(np.vstack([np.zeros(least.shape[1]), least[:0:-1]]), axis=0)[::-1]
    sums, choices = np.zeros((1, len(limits) + 1)), np.zeros((1, 0), int)
    for stage, rest in zip(stages, to_come, strict=True):
        found = []
        for option, row in enumerate(stage):
            new = sums + row
            priced = new[:, 0] + new[:, 1:] @ prices + rest[-1]
            # The bound is a difference, so it is lowered by far more than its rounding.
            bound = np.maximum(priced * (1 - 1e-10) - limits @ prices, (new[:, 0] + rest[0]) * (1 - 1e-10))
            alive = np.flatnonzero((new[:, 1:] + rest[1:-1] <= limits).all(axis=1) & (bound <= ceiling))
            found.append((alive, np.full(len(alive), option), bound[alive]))
        parents, options, bounds = (np.concatenate(part) for part in zip(*found, strict=True))
        if not len(parents):
            return None
        sums = sums[parents] + stage[options]
        kept = np.argsort(bounds)[:beam] if beam else _undominated(sums)
        sums, choices = sums[kept], np.column_stack([choices[parents[kept]], options[kept]])
    tied = np.flatnonzero(sums[:, 0] <= sums[:, 0].min() * (1 + ROUNDING))
    return choices[tied[np.lexsort(sums[tied, :0:-1].T)[0]]]


def _undominated(sums: np.ndarray) -> np.ndarray:
    """The rows that no other matches or beats in every column."""
    order = np.lexsort(sums.T[::-1])
    rest = sums[order, 1:]
    if rest.shape[1] == 1:
        return order[np.append(True, rest[1:, 0] < np.minimum.accumulate(rest[:-1, 0]))]
    if len(sums) > MOST_PARTIAL:
        raise ValueError(
            f"an exact allocation must compare over {MOST_PARTIAL:,} partial designs here: narrow least and most, "
            "drop a budget, or use a greedy rule"
        )
    kept = np.zeros(0, int)
    for start in range(0, len(rest), 256):
        block = np.arange(start, min(start + 256, len(rest)))
        rivals = np.concatenate([kept, block])
        beaten = rivals < block[:, None]
        for column in rest.T:
            beaten &= column[rivals] <= column[block, None]
        kept = np.concatenate([kept, block[~beaten.any(axis=1)]])
    return order[kept]
