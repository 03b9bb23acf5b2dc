"""RAMD analysis of a computer-based test network (Sanusi, Yusuf and Hussain, 2021).

Four groups of units, each with its own repairer, work in series. The paper's availabilities come from the groups'
chains, but its other indices treat each group as one unit. Both are computed here.
"""

from typing import Any

import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output
from jaxrel.markov import ramd, redundant_chain, series


def group(data: dict[str, Any], design: str | None = None) -> MarkovChain:
    needed, units, standby = data[design] if design else (1, 1, "hot")
    return redundant_chain(needed, units, failure_rate=data["failure"], repair_rate=data["repair"], standby=standby)


def run(
    subsystems: dict[str, dict[str, Any]],
    times: list[float],
    quoted_times: list[float],
    sweep_time: float,
    availability_times: list[float],
) -> Output:
    groups = [group(data, "equations") for data in subsystems.values()]
    described = [group(data, "prose") for data in subsystems.values()]
    network = series(*groups)
    single = {name: group(data) for name, data in subsystems.items()}
    indices = ramd(single, times=times)
    reliability, maintainability = np.asarray(indices.reliability), np.asarray(indices.maintainability)
    first_passage = np.asarray(network.reliability(times))
    swept = {
        f"{name}, {rate:g}": series(*(single | {name: group(data | {"failure": rate})}).values()).reliability(times)
        for name, data in subsystems.items()
        for rate in data["swept"]
    }

    quoted = [times.index(time) for time in quoted_times]
    values = {
        "availability": np.array([*(part.availability() for part in groups), network.availability()]),
        "availability_as_described": np.array(
            [*(part.availability() for part in described), series(*described).availability()]
        ),
        "stationary_A": groups[0].probabilities(),
        "dependability_ratio": indices.dependability_ratio[:-1],
        "dmin_ABC": indices.minimum_dependability[:3],
        "dmin_D_system": indices.minimum_dependability[3:],
        "reliability_table3": reliability[quoted, -1],
        "maintainability_table4": maintainability[quoted, -1],
        "reliability_table8": np.array(list(swept.values()))[-2:, times.index(sweep_time)],
        "first_passage_reliability": first_passage[quoted],
        "mttf": np.array([*(part.mttf() for part in groups), network.mttf()]),
        "point_availability": network.availability(availability_times),
    }
    tables = {
        "table_2": {
            "subsystem": indices.names,
            "availability": values["availability"],
            "availability as described": values["availability_as_described"],
            "MTTF": values["mttf"],
            "MTBF, single units": indices.mean_up_time,
            "MTTR, single units": indices.mean_down_time,
            "dependability ratio": indices.dependability_ratio,
            "minimum dependability": indices.minimum_dependability,
        },
        "table_3_reliability": {"hours": times, **dict(zip(indices.names, reliability.T, strict=True))},
        "table_4_maintainability": {"hours": times, **dict(zip(indices.names, maintainability.T, strict=True))},
        "tables_5_to_8": {"hours": times, **swept},
    }

    drawing, axes = plots.figure(2, 2)
    for ax, (name, data) in zip(axes.flat, subsystems.items(), strict=True):
        for rate, marker in zip(data["swept"], "os", strict=True):
            ax.plot(times, swept[f"{name}, {rate:g}"], marker=marker, label=f"failure rate {rate:g}")
        ax.set(title=name.capitalize(), xlabel="Hours", ylabel="System reliability index")
        ax.legend(frameon=False)
    note = "The paper's reliability index ignores redundancy; first_passage_reliability and mttf count it."
    return Output(values=values, tables=tables, figures={"tables_5_to_8": drawing}, notes=[note])
