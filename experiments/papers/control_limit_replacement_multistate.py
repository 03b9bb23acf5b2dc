"""The level of wear at which to replace a deteriorating system (Joseph, 1997).

The thesis numbers levels from 1, and the library from 0.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output
from jaxrel.distributions import GeneralizedGamma
from jaxrel.markov import SemiMarkov
from jaxrel.planning import Policy, control_limit_replacement


def best_limit(means: Any, fixed: float, per_level: float, running: float) -> Policy:
    levels = np.arange(1, len(means) + 1)
    # Passing the last level is priced like any other replacement.
    return control_limit_replacement(
        means,
        preventive_cost=fixed + per_level * levels,
        failure_cost=fixed + per_level * (len(means) + 1),
        running_cost=running * levels,
    )


def cycle(clocks: list[Any]) -> list[tuple[int, int, Any]]:
    return [(level, level % len(clocks) + 1, clock) for level, clock in enumerate(clocks, 1)]


def gamma_stay(shape: float, scale: float) -> GeneralizedGamma:
    return GeneralizedGamma(np.log(shape * scale), shape**-0.5, shape**-0.5)


def weibull_stay(shape: float, scale: float) -> GeneralizedGamma:
    return GeneralizedGamma(np.log(scale), 1 / shape, 1.0)


def levels_and_renewals(stay: Any, shapes: list[float], scales: list[float], time: float) -> jax.Array:
    """Both kinds of stay are members of one family, so they share a compilation."""
    model = SemiMarkov.from_clocks(cycle(list(map(stay, shapes, scales))), initial=1, up=[1])
    return jnp.append(model.probabilities(time), model.expected_visits([1], time))


def run(
    record: Path,
    prices: dict[str, float],
    equal: dict[str, Any],
    curve_means: list[float],
    exponential: dict[str, Any],
    gamma: dict[str, Any],
    weibull: dict[str, Any],
) -> Output:
    rows = np.genfromtxt(record, delimiter=",", names=True, dtype=None, encoding="utf-8")
    policies = {str(name): best_limit(rows["mean"][rows["set"] == name], **prices) for name in np.unique(rows["set"])}
    values: dict[str, Any] = {f"set_{name}": [policy.replace_at + 1, policy.cost] for name, policy in policies.items()}
    limits, costs = np.transpose(list(values.values()))
    values["iid_optimal_limit"] = best_limit(np.full(equal["levels"], equal["mean"]), **equal["prices"]).replace_at + 1
    values["cost_curve"] = best_limit(curve_means, **prices).cost_at(np.arange(1, len(curve_means) + 1))

    time, last = exponential["time"], len(exponential["means"])
    chain = MarkovChain.from_transitions(cycle([1 / mean for mean in exponential["means"]]), initial=1, up=[1])
    renewal = {(last, 1): prices["fixed"] + prices["per_level"] * (last + 1)}
    running = prices["running"] * np.arange(1, last + 1)
    values["exponential_transient"] = chain.probabilities(time)
    values["exponential_renewals"] = chain.expected_visits([1], time)
    values["exponential_horizon_cost"] = chain.accumulated_reward(time, states=running, transitions=renewal)
    values["gamma_transient"] = levels_and_renewals(gamma_stay, **gamma)
    values["weibull_transient"] = levels_and_renewals(weibull_stay, **weibull)
    means = np.multiply(gamma["shapes"], gamma["scales"])
    values["gamma_steady"] = means / means.sum()

    drawing, ax = plots.figure()
    shown = np.arange(2, 11)
    for (name, policy), marker in zip(policies.items(), "os^dv", strict=True):
        ax.plot(shown, policy.cost_at(shown - 1), marker=marker, markersize=4, label=f"Set {name}")
    ax.set(xlabel="Control limit", ylabel="Cost per unit of time")
    drawing.legend(loc="outside upper center", ncols=5, frameon=False)
    table = {"set": list(policies), "limit": limits, "cost": costs}
    return Output(values=values, tables={"optimal_limits": table}, figures={"cost_curves": drawing})
