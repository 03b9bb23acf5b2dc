"""Comparing systems of two types of component by their survival signatures (Kelkinnama, 2017).

Under proportional hazards the types have reliabilities x^a and x^b, for a baseline reliability x. An order that holds
for one baseline holds for all, so the baseline here is exponential.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Exponential, plots
from jaxrel.app import Output
from jaxrel.numerics import integrate
from jaxrel.systems import SignatureSystem, SurvivalSignature


def system(sets: list[list[int]], rates: Any) -> Distribution:
    ways = [[math.comb(length - 1, up) for up in range(length)] for length in np.shape(sets)]
    phi = SurvivalSignature.from_table(np.divide(sets, np.outer(ways[0], ways[1])), ["A", "B"])
    return SignatureSystem(phi, {"A": Exponential(1 / rates[0]), "B": Exponential(1 / rates[1])})


@jax.jit
def measures(law: Distribution, t: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    return law.logsf(t), law.logpdf(t), integrate(law.sf, 0.0, jnp.inf)


def run(
    systems: list[list[list[int]]],
    reliabilities: list[float],
    rates: list[float],
    times: list[float],
    exponents: list[float],
    exponent_pairs: list[list[float]],
    dispersed: list[float],
    baseline: float,
    steps: int,
) -> Output:
    x = np.arange(steps - 1, 0, -1) / steps
    t = np.concatenate([-np.log(x), [1.0], times])

    def evaluate(number: int, rates: Any) -> dict[str, np.ndarray]:
        logsf, logpdf, mean = jax.device_get(measures(system(systems[number - 1], rates), t))
        hazard, grid = np.exp(logpdf - logsf)[steps:], slice(len(x))
        return {
            "logsf": logsf[grid],
            "logpdf": logpdf[grid],
            "at 1": np.exp(logsf[len(x)]),
            "hazard": hazard,
            "mean": mean,
        }

    def reliability(number: int, components: Any) -> np.ndarray:
        return evaluate(number, -np.log(components))["at 1"]

    def orders(shorter: dict[str, np.ndarray], longer: dict[str, np.ndarray]) -> list[int]:
        """Whether one life is below another in the usual, hazard rate and likelihood ratio orders, up to rounding."""
        survival, density = (longer[name] - shorter[name] for name in ("logsf", "logpdf"))
        return [int(np.all(change >= -1e-12)) for change in (survival, np.diff(survival), np.diff(density))]

    numbers, equal = (1, 2, 3), [np.mean(dispersed)] * 2
    between = {b: orders(evaluate(1, [1, b]), evaluate(2, [1, b])) for b in exponents}
    values = {
        "reliability": [reliability(number, reliabilities) for number in numbers],
        "hazard_system2": evaluate(2, rates)["hazard"],
        "mttf": [evaluate(number, rates)["mean"] for number in numbers],
        **{f"theorem_2_5_lambda_{b:g}": verdicts for b, verdicts in between.items()},
        **{
            f"theorem_2_7_{low:g}_{high:g}": orders(evaluate(1, [1, high]), evaluate(1, [1, low]))[:2]
            for low, high in exponent_pairs
        },
        "theorem_2_9_values": [reliability(1, np.power(baseline, powers)) for powers in (dispersed, equal)],
        "theorem_2_9": orders(evaluate(1, dispersed), evaluate(1, equal))[0],
        "theorem_2_10": [reliability(3, reliabilities), reliability(3, [np.mean(reliabilities)] * 2)],
        "theorem_2_11": [reliability(3, np.power(baseline, powers)) for powers in (dispersed, equal)],
    }
    verdicts = dict(zip(("usual", "hazard rate", "likelihood ratio"), np.transpose([*between.values()]), strict=True))

    drawing, ax = plots.figure()
    for b, style in zip(exponents, ["-", "--", ":"] * len(exponents), strict=False):
        ratio = np.exp(evaluate(2, [1, b])["logsf"] - evaluate(1, [1, b])["logsf"])
        ax.semilogy(x, ratio, linestyle=style, label=f"exponent {b:g}")
    ax.set(xlabel="baseline reliability", ylabel="reliability of system 2 over system 1")
    ax.legend(frameon=False)
    tables = {"system_1_below_system_2": {"exponent": exponents, **verdicts}}
    return Output(values=values, tables=tables, figures={"ratio": drawing})
