"""Two parallel units with a common cause of failure and general repair times (Nair and Manoharan, 2018).

Both units work in state 1. A is under repair in 2 and 4, and B in 3 and 5. In 4 and 5 the other unit waits, and the
repair that is in progress when it fails goes on.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Exponential, LogNormal, MarkovChain, Weibull, plots
from jaxrel.app import Output
from jaxrel.distributions import Deterministic
from jaxrel.markov import Regenerative

NAMES: dict[str, Any] = {"states": [1, 2, 3, 4, 5], "initial": 1, "up": [1, 2, 3]}


def moves(rates: list[float], fraction: Any, repair_a: Any, repair_b: Any) -> list[tuple[int, int, Any]]:
    a, b = rates
    both = fraction * (a + b) / 2
    failures = [
        (1, 2, (1 - fraction) * a),
        (1, 3, (1 - fraction) * b),
        (1, 4, both),
        (1, 5, both),
        (2, 4, b),
        (3, 5, a),
    ]
    return [*failures, (2, 1, repair_a), (4, 3, repair_a), (3, 1, repair_b), (5, 2, repair_b)]


def pair(rates: list[float], fraction: Any, a: Distribution, b: Distribution) -> Regenerative:
    return Regenerative.from_clocks(moves(rates, fraction, "A", "B"), clocks={"A": a, "B": b}, **NAMES)


def run(
    failure_rates: list[float],
    repair_hours: list[float],
    fractions: list[float],
    fraction: float,
    times: list[float],
    other_failure_rates: list[float],
    exponential_means: list[float],
    weibull: dict[str, Any],
    lognormal: dict[str, Any],
) -> Output:
    fixed = [Deterministic(jnp.asarray(hours, float)) for hours in repair_hours]
    models = [pair(failure_rates, share, *fixed) for share in fractions]
    laws = np.array([model.probabilities() for model in models])
    availability, mttf = laws[:, :3].sum(1), np.array([model.mttf() for model in models])
    chosen = fractions.index(fraction)

    grid = np.concatenate([times, np.linspace(0, max(times), 129)])
    curve = np.asarray(models[chosen].unavailability(grid))
    rates = [1 / mean for mean in exponential_means]
    chain = MarkovChain.from_transitions(moves(other_failure_rates, fraction, *rates), **NAMES)
    exponential = pair(other_failure_rates, fraction, *(Exponential(1 / rate) for rate in np.array(rates)))
    general = pair(other_failure_rates, fraction, Weibull(**weibull), LogNormal(**lognormal))
    values = {
        "steady_beta0": laws[0],
        "ratio_pi2_pi1": laws[0, 1] / laws[0, 0],
        "availability_vs_beta": availability,
        "steady_beta01": laws[chosen],
        "mttf": mttf[[0, chosen]],
        "unavailability_t": curve[: len(times)],
        "steady_exponential": exponential.probabilities(),
        "steady_weibull_lognormal": general.probabilities(),
    }
    tables = {
        "common_cause": {"fraction": fractions, "availability": availability, "mean time to failure": mttf},
        "long_run": {
            "state": NAMES["states"],
            "fixed repairs, no common cause": laws[0],
            "fixed repairs": laws[chosen],
            "exponential repairs": values["steady_exponential"],
            "the same as a chain": chain.probabilities(),
            "Weibull and lognormal repairs": values["steady_weibull_lognormal"],
        },
    }

    drawing, (left, right) = plots.figure(1, 2)
    left.plot(fractions, availability, marker="o")
    left.set(xlabel="Common-cause fraction", ylabel="Long-run availability")
    right.plot(grid[len(times) :], curve[len(times) :])
    right.set(xlabel="Time (hours)", ylabel=f"Unavailability at fraction {fraction:g}")

    note = "The printed kernels count the wait for a common cause as down time; these values use corrected ones."
    return Output(values=values, tables=tables, figures={"figure_2": drawing}, notes=[note])
