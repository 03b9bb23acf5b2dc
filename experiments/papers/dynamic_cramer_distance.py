"""The dynamic Cramer distance (Mehrali and Asadi, 2017): the squared L2 distance between two residual lives."""

from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize

from jaxrel import Sample, Weibull, plots
from jaxrel.ageing import residual_distance
from jaxrel.app import Output


def run(
    planes: Path,
    ages: list[float],
    curve: tuple[float, float, int],
    theorem_4_1_age: float,
    ties: list[list[float]],
    model: dict[str, float],
    exponentials: dict[str, Any],
    weibulls: dict[str, list[float]],
) -> Output:
    rows = np.genfromtxt(planes, delimiter=",", names=True)
    # Stacking pads the samples to one size, so that every pair shares a compilation.
    lists = [*(rows["time"][rows["plane"] == plane] for plane in (1, 2, 3)), *ties]
    samples = Sample.stack([Sample.from_times(times) for times in lists])
    *fleet, tied, also_tied = (samples[index] for index in range(len(lists)))
    pairs = {f"planes {i + 1} and {j + 1}": (fleet[i], fleet[j]) for i, j in combinations(range(3), 2)}

    def distances(first: Any, second: Any, times: Any) -> np.ndarray:
        return np.array([residual_distance(first, second, after=float(age)) for age in times])

    table = {name: distances(*pair, ages) for name, pair in pairs.items()}
    grid = np.linspace(*curve)
    figure, ax = plots.figure()
    for (name, pair), dashes in zip(pairs.items(), ("solid", "dashed", "dotted"), strict=True):
        ax.plot(grid, distances(*pair, grid), linestyle=dashes, label=name.capitalize())
    ax.set(xlabel="Age (hours)", ylabel="Dynamic Cramer distance (hours)")
    ax.legend(frameon=False)

    def misfit(logs: np.ndarray, age: float = 0.0) -> float:
        return float(residual_distance(fleet[0], Weibull(*np.exp(logs)), after=float(age)))

    start = np.log([model["shape"], model["scale"]])
    best = optimize.minimize(misfit, start, method="Nelder-Mead", options={"xatol": 1e-6})

    first, second = (Weibull(1.0, 1 / rate) for rate in exponentials["rates"])
    wearing, improving = map(Weibull, weibulls["shapes"], weibulls["scales"])
    values = {f"empirical_t{age}": [column[row] for column in table.values()] for row, age in enumerate(ages)} | {
        "theorem_4_1": distances(fleet[0], fleet[1], [theorem_4_1_age])[0],
        "ties": distances(tied, also_tied, [0])[0],
        "theorem_4_5": misfit(start, model["age"]),
        "exponential_pair": distances(first, second, [exponentials["age"]])[0],
        "weibull_pair": distances(wearing, improving, weibulls["ages"]),
        "minimum_distance_fit": [*np.exp(best.x), best.fun],
    }
    tables: dict[str, Any] = {"distances": {"age": ages, **table}}
    return Output(values=values, tables=tables, figures={"distances": figure})
