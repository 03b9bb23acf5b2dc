"""Three greedy rules for adding parallel units to a plant, against the exact optimum (Dahiya and others, 2021)."""

import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.planning import Stages


def run(names: list[str], reliability: list[float], cost: list[float], budget: float, least_gain: float) -> Output:
    plant = Stages(reliability=reliability, cost=cost)
    start, best = plant.evaluate([1] * len(names)), plant.most_reliable(budget)
    found = {
        "rule1": plant.greedy(budget, rule="weakest", least_gain=least_gain),
        "rule2": plant.greedy(budget, rule=lambda works, gain, share: works / share, least_gain=least_gain),
        "rule3": plant.greedy(budget, rule="gain", least_gain=least_gain),
    }
    works, share = np.array(reliability), np.array(cost) / budget
    values = {
        "baseline": start.reliability,
        "exact_optimum": [*best.units, best.reliability],
        "optimal_cost": best.used["cost"],
        "factor_rule2": works / share,
        "factor_rule3": works * (1 - works) / share,
    } | {f"greedy_{rule}": [*end.units, end.reliability] for rule, end in found.items()}

    rows = []
    for rule, end in found.items():
        units = list(start.units)
        for stage in end.steps:
            units[stage] += 1
            now = plant.evaluate(units)
            rows.append((rule, names[stage], *units, now.used["cost"], now.reliability))
    headers = ("rule", "added", *names, "cost", "reliability")
    steps = dict(zip(headers, map(list, zip(*rows, strict=True)), strict=True))

    budgets = np.linspace(start.used["cost"], 1.5 * budget, 120)
    drawing, ax = plots.figure()
    ax.step(budgets, [plant.most_reliable(limit).reliability for limit in budgets], where="post", label="Optimum")
    for (rule, end), marker in zip(found.items(), "osx", strict=True):
        ax.plot(budget, end.reliability, marker, markersize=9, fillstyle="none", label=f"Rule {rule[-1]}")
    ax.set(xlabel="Budget", ylabel="Reliability")
    ax.legend(frameon=False)
    return Output(values=values, tables={"greedy_steps": steps}, figures={"reliability_by_budget": drawing})
