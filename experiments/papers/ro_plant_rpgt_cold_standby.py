"""A reverse osmosis plant with cold spares (Agrawal, Garg, Kumar and Kumar, 2021).

Two filters, a pump and an RO unit work in series, and the RO unit has two cold spares. The plant is up in S1, S5 and
S9, with 0, 1 and 2 RO units failed. The three states after each have a filter or the pump under repair, and in S13
no RO unit is left.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import MarkovChain, batch, plots
from jaxrel.app import Output

STATES = [f"S{number}" for number in range(1, 14)]
LABELS = {
    "mtsf_table3": "Mean time to system failure",
    "availability_table4": "Availability",
    "busy_table5": "Busy fraction of the repairer",
    "visits_table6": "Inspections per unit time",
    "callouts": "Call-outs per unit time",
    "profit_table7": "Profit per unit time",
}


def moves(failure: Any, repair: Any) -> list[tuple[str, str, Any]]:
    found = []
    for working in (0, 4, 8):
        for unit in range(4):
            before, after = STATES[working], STATES[working + 1 + unit]
            found += [(before, after, failure[unit]), (after, before, repair[unit])]
    return found


def plant(failure: Any, repair: Any) -> MarkovChain:
    return MarkovChain.from_transitions(moves(failure, repair), states=STATES, initial="S1", up=["S1", "S5", "S9"])


def run(
    failure_rates: list[float],
    repair_rates: list[float],
    revenue: float,
    busy_cost: float,
    visit_cost: float,
    failure: list[float],
    repair: list[float],
    times: list[float],
) -> Output:
    pairs = [(source, target) for source, target, _ in moves(failure, repair)]

    def measures(r: jax.Array, s: jax.Array) -> dict[str, jax.Array]:
        chain = plant([r] * 4, [s] * 4)
        availability = chain.availability()
        busy = chain.reward(states=dict.fromkeys(STATES[1:], 1))
        # Equation 19 counts every entry into a busy state; a call-out is one that finds the repairer idle.
        visits = chain.reward(transitions={pair: 1 for pair in pairs if pair[1] != "S1"})
        return {
            "mtsf_table3": chain.mttf(),
            "availability_table4": availability,
            "busy_table5": busy,
            "visits_table6": visits,
            "callouts": chain.reward(transitions={pair: 1 for pair in pairs if pair[0] == "S1"}),
            "profit_table7": revenue * availability - busy_cost * busy - visit_cost * visits,
        }

    r, s = (axis.ravel() for axis in np.meshgrid(failure_rates, repair_rates, indexing="ij"))
    swept = batch(measures)(r.astype(float), s.astype(float))

    chain = plant(failure, repair)
    gradient = jax.jit(jax.grad(lambda rates: plant(*rates).availability()))
    values = {
        **swept,
        "stationary": chain.probabilities(),
        "point_availability": chain.availability(times),
        "reliability": chain.reliability(times),
        "availability_gradient": gradient(jnp.array([failure, repair], float)).ravel(),
    }
    sojourn = -1 / np.diag(chain.generator)
    tables = {
        "tables_3_to_7": {"failure rate": r, "repair rate": s, **{LABELS[name]: swept[name] for name in LABELS}},
        "states": {"state": STATES, "long-run probability": values["stationary"], "mean sojourn": sojourn},
    }

    sweep, axes = plots.figure(2, 3)
    for ax, (name, label) in zip(axes.flat, LABELS.items(), strict=True):
        for rate, row in zip(failure_rates, np.reshape(swept[name], (len(failure_rates), -1)), strict=True):
            ax.plot(repair_rates, row, marker="o", label=f"failure rate {rate:g}")
        ax.set(xlabel="Repair rate", ylabel=label, xticks=repair_rates)
    sweep.legend(*axes[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)

    curves, ax = plots.figure()
    grid = np.linspace(0, max(times), 101)
    ax.plot(grid, chain.availability(grid), label="availability")
    ax.plot(grid, chain.reliability(grid), label="reliability", linestyle="--")
    ax.set(xlabel="Time", ylabel="Probability", ylim=(0, 1.02))
    ax.legend(frameon=False)

    note = "The printed Tables 3 to 7 do not follow from the paper's transitions; these values do."
    return Output(values=values, tables=tables, figures={"tables_3_to_7": sweep, "curves": curves}, notes=[note])
