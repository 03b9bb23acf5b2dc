"""One unit under a failure-free warranty, then under preventive maintenance and inspection (Niwas, 2018)."""

from typing import Any

import jax
import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output
from jaxrel.markov import sensitivities

UP = ("covered", "working", "degraded")
RECURRENT = ("working", "maintenance", "repair", "degraded", "inspection")


def unit(x: dict[str, Any], stages: int = 1) -> MarkovChain:
    """A state is (condition, stage). Each job takes an Erlang time of `stages` stages and a fixed mean."""
    exits = {
        "covered": [("free repair", x["lam"]), ("working", x["alpha"])],
        "working": [("repair", x["lam1"]), ("maintenance", x["lam_m"])],
        "degraded": [("inspection", x["lam2"])],
        "free repair": [("covered", x["mu"])],
        "maintenance": [("working", x["mu2"])],
        "repair": [("degraded", x["mu1"])],
        "inspection": [("repair", x["p"] * x["h"]), ("working", (1 - x["p"]) * x["h"])],
    }

    def moves(state: tuple[str, int]) -> list[Any]:
        condition, stage = state
        length = 1 if condition in UP else stages
        if stage < length:
            return [((condition, stage + 1), length * sum(rate for _, rate in exits[condition]))]
        return [((target, 1), length * rate) for target, rate in exits[condition]]

    return MarkovChain.from_rules(moves, initial=("covered", 1), up=lambda state: state[0] in UP)


def profit(x: dict[str, Any], t: Any) -> jax.Array:
    """The running cost starts when the warranty ends."""
    return unit(x).profit(t, revenue=x["K1"]) - x["K2"] * (t - x["w"])


def run(
    base: dict[str, float],
    times: list[float],
    focus: float,
    reliability_changes: dict[str, float],
    profit_changes: dict[str, float],
    derivatives: list[str],
    availability_times: list[float],
    erlang_stages: int,
    erlang_times: list[float],
) -> Output:
    t, at = np.array(times, float), times.index(focus)

    def one_at_a_time(measure: Any, changes: dict[str, float]) -> np.ndarray:
        """A row for the base, then one for each change."""
        rows = [base] + [base | {name: value} for name, value in changes.items()]
        return np.asarray(jax.jit(jax.vmap(measure))({name: np.array([row[name] for row in rows]) for name in base}))

    def curves(x: dict[str, Any]) -> jax.Array:
        return unit(x).reliability(t)

    # The printed R(t) is 0 / 0 where both up states are left at the same rate.
    repeated_root = base["lam1"] + base["lam_m"] - base["alpha"]
    reliability = one_at_a_time(curves, reliability_changes)
    profits = one_at_a_time(lambda x: profit(x, t), profit_changes)
    slopes = sensitivities(lambda **x: profit(base | x, focus), {name: base[name] for name in derivatives})

    @jax.jit
    def measures(x: dict[str, Any]) -> dict[str, jax.Array]:
        chain = unit(x)
        return {
            "mtsf": chain.mttf(),
            "reliability_repeated_root": unit(x | {"lam": repeated_root}).reliability(focus),
            "availability_t": chain.availability(availability_times),
            "steady_probabilities": chain.probabilities()[np.array([chain.states.index((c, 1)) for c in RECURRENT])],
            "steady_availability": chain.availability(),
            "availability_erlang": unit(x, erlang_stages).availability(erlang_times),
        }

    values = {
        **measures(base),
        **{f"reliability_{name}": row for name, row in zip(["base", *reliability_changes], reliability, strict=True)},
        "profit_base": profits[0],
        "profit_variants": [row[at] for name, row in zip(profit_changes, profits[1:], strict=True) if name != "K2"],
        "profit_gradient": np.array(list(slopes.derivatives.values())),
    }
    tables, figures = {}, {}
    for name, rows, changes in [("reliability", reliability, reliability_changes), ("profit", profits, profit_changes)]:
        labels = ["base", *(f"{parameter} = {value:g}" for parameter, value in changes.items())]
        tables[name] = {"time": t, **dict(zip(labels, rows, strict=True))}
        figures[name], ax = plots.figure()
        for label, row, marker in zip(labels, rows, "os^x+d" * len(rows), strict=False):
            ax.plot(t, row, marker=marker, fillstyle="none", label=label)
        ax.set(xlabel="Time", ylabel=name.capitalize())
        ax.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    figures["elasticities"], ax = plots.figure()
    plots.tornado_plot(slopes.elasticities, label=f"the profit by time {focus:g}", ax=ax)
    return Output(values=values, tables=tables, figures=figures)
