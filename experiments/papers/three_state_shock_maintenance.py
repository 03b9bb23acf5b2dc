"""The shock at which to renew a network that is up, partly up or down (Ashrafi, 2017).

It is up while all its terminals are joined, and partly up while two are. The paper mixes over a signature with ties,
which is an approximation, so the exact policy stands beside it.
"""

import itertools
import math
from typing import Any

import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.planning import shock_replacement
from jaxrel.systems import Structure, parallel, signature


def joint_survival(cells: np.ndarray, damage: float, first: Any, second: Any) -> Any:
    """The chance to be up after `first` shocks, and not down after `second`."""
    n, early, late = len(cells), (1 - damage) ** first, (1 - damage) ** second
    return sum(
        cells[i:, j:].sum()
        * math.comb(n, j)
        * math.comb(j, i)
        * (1 - early) ** i
        * (early - late) ** (j - i)
        * late ** (n - j)
        for i, j in itertools.combinations_with_replacement(range(n), 2)
    )


def paper_costs(cells: np.ndarray, damage: float, prices: dict[str, float], shocks: int) -> np.ndarray:
    counts = np.arange(shocks + 1)
    alive, up = joint_survival(cells, damage, 0, counts), joint_survival(cells, damage, counts, counts)
    parts = prices["component"] * len(cells) * (1 - (1 - damage) ** counts[1:])
    spent = np.cumsum(-np.diff(alive) * (parts + prices["failure"])) + alive[1:] * (parts + prices["planned"])
    earned = np.cumsum(prices["full"] * up + prices["partial"] * (alive - up))[:-1]
    return (spent - earned) / np.cumsum(alive)[:-1]


def run(
    links: list[list[str]],
    terminals: list[str],
    damages: list[float],
    prices: dict[str, float],
    joint_at: list[int],
    shocks: int,
    curve_shocks: int,
) -> Output:
    up = Structure.from_network(links, terminals)
    alive = parallel(*(Structure.from_network(links, pair) for pair in itertools.combinations(terminals, 2)))
    with_ties = signature(up, alive, ties=True)
    tied, plain = np.asarray(with_ties.probabilities), np.asarray(signature(up, alive).probabilities)
    values: dict[str, Any] = {"tie_signature": tied[tied > 0], "ordinary_signature": plain[plain > 0]}
    values["orderings_with_ties"] = with_ties.total
    values["joint_survival"] = [joint_survival(cells, damages[0], *joint_at) for cells in (tied, plain)]
    curves = np.array([paper_costs(tied, damage, prices, shocks) for damage in damages])
    values |= {"optimal_costs": curves.min(axis=1), "cost_curve": curves[0, :curve_shocks]}

    # Given how many links are broken and that the network is not down, the chance that it is fully up.
    fully = np.array([plain[broken:].sum() / plain[:, broken:].sum() for broken in range(len(plain))])
    costs: dict[str, Any] = {
        "preventive_cost": prices["planned"],
        "failure_cost": prices["failure"],
        "component_cost": prices["component"],
        "running_cost": -(prices["full"] * fully + prices["partial"] * (1 - fully)),
    }
    exact = [shock_replacement(alive, damage=damage, **costs) for damage in damages]
    drawing, ax = plots.figure()
    counts = np.arange(1, shocks + 1)
    for damage, curve, policy, marker in zip(damages, curves, exact, "os^", strict=False):
        values[f"optimal_shock_p{damage}"] = curve.argmin() + 1
        values[f"exact_optimum_p{damage}"] = [policy.replace_at, policy.cost]
        (line,) = ax.plot(counts, curve, marker=marker, markersize=3, label=f"p = {damage}")
        ax.plot(counts, policy.cost_at(counts), color=line.get_color(), linestyle="--")
    ax.set(
        xlabel="Shock at which to renew", ylabel="Cost per shock", title="The paper's model, and the exact one (dashed)"
    )
    ax.legend(frameon=False)
    table = {"p": damages, "shock": curves.argmin(axis=1) + 1, "cost": curves.min(axis=1)}
    table |= {
        "exact shock": [float(policy.replace_at) for policy in exact],
        "exact cost": [float(p.cost) for p in exact],
    }
    return Output(values=values, tables={"optima": table}, figures={"cost_curves": drawing})
