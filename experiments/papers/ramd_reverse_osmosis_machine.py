"""RAMD analysis of a reverse osmosis machine (Maihulla, Yusuf and Bala, 2021).

Six groups of active units, each with its own repairer, work in series. What the paper calls availability is the
probability of full capacity, with no unit failed. Its other indices are those of one unit from each group.
"""

import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output
from jaxrel.markov import ramd, redundant_chain, series


def run(
    names: list[str],
    failure: list[float],
    repair: list[float],
    equations: list[list[int]],
    prose: list[list[int]],
    days: dict[str, int],
    swept: list[list[float]],
    quoted_days: dict[str, list[int]],
) -> Output:
    def build(designs: list[list[int]], rates: list[float] = failure) -> list[MarkovChain]:
        rows = zip(designs, rates, repair, strict=True)
        return [redundant_chain(k, n, failure_rate=lam, repair_rate=mu) for (k, n), lam, mu in rows]

    def availabilities(chains: list[MarkovChain]) -> np.ndarray:
        return np.array([*(chain.availability() for chain in chains), series(*chains).availability()])

    grid, one_each = np.arange(0, days["last"] + 1, days["step"]), [[1, 1]] * len(names)
    at = {table: np.searchsorted(grid, quoted) for table, quoted in quoted_days.items()}
    chains = build(equations)
    machine = series(*chains)
    full_capacity = availabilities([chain.with_up([0]) for chain in chains])
    paper = ramd(dict(zip(names, build(one_each), strict=True)), times=grid)
    index, restored = np.asarray(paper.reliability), np.asarray(paper.maintainability)
    surviving, available = machine.reliability(grid), machine.availability(grid)
    sweeps = {}
    for place, rates in enumerate(swept):
        for rate in rates:
            units = build(one_each, [*failure[:place], rate, *failure[place + 1 :]])
            sweeps[f"K{place + 1} = {rate:g}"] = series(*units).reliability(grid)

    values = {
        "full_capacity_2346": full_capacity[[1, 2, 3, 5]],
        "full_capacity_1_5_system": full_capacity[[0, 4, 6]],
        "availability": availabilities(chains),
        "availability_as_described": availabilities(build(prose)),
        "stationary_5": chains[4].probabilities(),
        "dmin": paper.minimum_dependability,
        "reliability_table2": index[at["table2"], -1],
        "maintainability_table3": restored[at["table3"], -1],
        "reliability_table9": sweeps[f"K5 = {swept[4][0]:g}"][at["table9"]],
        "series_mtbf": paper.mean_up_time[-1],
        "mttf": np.array([*(chain.mttf() for chain in chains), machine.mttf()]),
        "first_passage_reliability": surviving[at["exact"]],
        "point_availability": available[at["exact"]],
    }
    summary = {"subsystem": paper.names, "full capacity": full_capacity, "availability": values["availability"]}
    summary |= {"MTTF": values["mttf"], "MTBF index": paper.mean_up_time, "MTTR index": paper.mean_down_time}
    summary |= {"ratio": paper.dependability_ratio, "minimum dependability": values["dmin"]}
    tables = {
        "table_2": dict(zip(("days", *paper.names), (grid, *index.T), strict=True)),
        "table_3": dict(zip(("days", *paper.names), (grid, *restored.T), strict=True)),
        "table_4": summary,
        "tables_5_to_10": {"days": grid, **sweeps},
    }

    drawing, ax = plots.figure()
    ax.plot(grid, available, marker="o", label="availability")
    ax.plot(grid, surviving, marker="s", label="reliability")
    ax.plot(grid, index[:, -1], linestyle="--", label="the paper's reliability index")
    ax.plot(grid, restored[:, -1], linestyle=":", label="the paper's maintainability index")
    ax.set(xlabel="Days", ylabel="Probability", xlim=(0, 100))
    ax.legend(frameon=False, loc="center right", bbox_to_anchor=(1, 0.7))
    note = "The paper's availability is the full-capacity column: it counts reduced capacity as down."
    return Output(values=values, tables=tables, figures={"curves": drawing}, notes=[note])
