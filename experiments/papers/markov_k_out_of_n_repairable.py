"""Identical units, each with its own repairer, of which k must work (Joseph, 1997, Chapter 3).

The chapter's own k is the number of failures tolerated, which is n - k here.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.markov import redundant_chain

Design = dict[str, Any]


def run(
    parallel: Design,
    engine: Design,
    unrepaired: Design,
    stiff: Design,
    state_times: dict[str, float],
    missions: dict[str, Any],
    horizon: float,
) -> Output:
    chains = [redundant_chain(**design, crews=design["n"]) for design in (parallel, engine, unrepaired, stiff)]
    times = np.linspace(0, horizon, 201)

    @jax.jit
    def measures(pair: Any, eight: Any, four: Any, ten: Any) -> tuple[dict[str, jax.Array], dict[str, jax.Array]]:
        cycle = jnp.stack([eight.failure_frequency(), eight.mean_up_time(), eight.mean_down_time()])
        values = {
            "parallel_transient": pair.probabilities(state_times["parallel"]),
            "parallel_steady": pair.probabilities(),
            "parallel_mtsf": pair.mttf(),
            "parallel_availability": pair.availability(),
            "parallel_reliability": pair.reliability(missions["parallel"]),
            "six_of_eight_steady": eight.probabilities(),
            "six_of_eight_transient": eight.probabilities(state_times["engine"]),
            "six_of_eight_reliability": eight.reliability(missions["engine"]),
            "six_of_eight_mtsf": eight.mttf(),
            "six_of_eight_frequency_mut_mdt": cycle,
            "no_repair_reliability": four.reliability(missions["unrepaired"]),
            "stiff_mtsf": ten.mttf(),
            "stiff_unavailability": ten.unavailability(),
        }
        return values, {"availability": eight.availability(times), "reliability": eight.reliability(times)}

    values, curves = jax.device_get(measures(*chains))
    drawing, ax = plots.figure()
    for (name, curve), dashes in zip(curves.items(), ("-", "--"), strict=True):
        ax.plot(times, curve, dashes, label=name.capitalize())
    ax.set(xlabel="Time", ylabel="Probability", title=f"{engine['k']} out of {engine['n']}")
    ax.legend(frameon=False)
    states = {
        "failed": np.array(chains[1].states),
        f"at time {state_times['engine']:g}": values["six_of_eight_transient"],
        "long run": values["six_of_eight_steady"],
    }
    tables = {"engine_states": states, "engine_curves": {"time": times, **curves}}
    return Output(values=values, tables=tables, figures={"engine": drawing})
