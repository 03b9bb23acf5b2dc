"""Acceptance plans for the Marshall-Olkin extended inverted Kumaraswamy law (Gillariose and others, 2021).

The inverted Kumaraswamy law is an exponentiated Lomax. Test times are multiples of the specified scale.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Sample, fit, plots
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated, Lomax, MarshallOlkin
from jaxrel.inference import fit_least_squares
from jaxrel.planning import AcceptancePlan, acceptance_plan


def model(alpha: float, beta: float, gamma: float, theta: float = 1.0) -> MarshallOlkin:
    return MarshallOlkin(Exponentiated(Lomax(gamma, theta), beta), alpha)


def estimates(start: MarshallOlkin, times: np.ndarray) -> dict[str, Any]:
    """Each estimate of alpha, beta and gamma, followed by the paper's criterion."""
    sample, n, fixed = Sample.from_times(times), len(times), {"law.law.scale": 1.0}
    position = np.arange(1, n + 1) / (n + 1)
    best, cdf = fit(start, sample, fixed=fixed), jax.jit(MarshallOlkin.cdf)
    found: dict[str, Any] = {"mle": (best.model, -best.loglik)}
    for name, weight in (("lse", 1.0), ("wlse", (n + 2) / (position * (1 - position)))):
        law = fit_least_squares(best.model, sample, weighted=name == "wlse", fixed=fixed).model
        found[name] = law, np.sum(weight * (np.asarray(cdf(law, times)) - position) ** 2)
    return {name: np.array([law.tilt, law.law.power, law.law.law.shape, at]) for name, (law, at) in found.items()}


def run(
    software: Path,
    simulated: Path,
    shapes: list[float],
    confidences: list[float],
    most_failures: int,
    times: list[float],
    ratios: list[float],
    producer_risk: float,
    example: dict[str, Any],
    printed_plans: dict[str, Any],
) -> Output:
    alpha, beta, gamma = shapes
    law, c, time = model(alpha, beta, gamma), example["failures"], example["time"] / example["scale"]
    hours, draws = (np.sort(np.loadtxt(path, skiprows=1)) for path in (software, simulated))
    confidence, failures, length = np.meshgrid(confidences, range(most_failures + 1), times, indexing="ij")
    plans = acceptance_plan(law, length, failures=failures, confidence=confidence)
    poisson = acceptance_plan(law, length, failures=failures, confidence=confidence, method="poisson")
    sizes = {"binomial": np.asarray(plans.units), "poisson": np.asarray(poisson.units)}
    n = sizes["binomial"][confidences.index(example["confidence"]), c, times.index(time)]

    @jax.jit
    def measures() -> dict[str, jax.Array]:
        assumed, steps = model(alpha, beta, gamma, example["scale"]), np.arange(len(hours)) / len(hours)
        above = assumed.cdf(hours) - steps
        quantiles = law.ppf(np.arange(1, len(draws) + 1) / (len(draws) + 1))
        return {
            "functions": jnp.stack([law.cdf(time), law.pdf(time), law.hazard(time), law.median(), law.mean()]),
            "example_fit": jnp.stack([assumed.logpdf(hours).sum(), jnp.maximum(above, steps[1] - above).max()]),
            "percentile_objective": jnp.sum((draws - quantiles) ** 2),
        }

    values: dict[str, Any] = measures() | estimates(law, draws)
    for method, table in sizes.items():
        values |= {f"n_{method}_{100 * level:.0f}": block[c] for level, block in zip(confidences, table, strict=True)}
    values["example"] = [n, np.sum(hours <= example["time"])]
    values["oc_table3"] = AcceptancePlan(n, c, time).acceptance(law, np.array(ratios))
    # The printed plans ride along with the table, to share its compilation.
    together = AcceptancePlan(
        *(np.append(getattr(plans, name), printed_plans[name]) for name in ("units", "failures", "time"))
    )
    least, values["min_ratio_table4"] = np.split(together.least_ratio(law, producer_risk=producer_risk), [length.size])
    columns = {"confidence": confidence, "c": failures, "time": length, **sizes, "least_ratio": least}
    drawing, ax = plots.figure()
    shown = AcceptancePlan(sizes["binomial"][:, c, times.index(time)], c, time)
    plots.acceptance_plot(shown, law, ratios=np.geomspace(1, max(ratios), 100), ax=ax)
    tables = {"plans": {name: np.ravel(column) for name, column in columns.items()}}
    tables["example"] = {"ratio": np.array(ratios), "acceptance": values["oc_table3"]}
    return Output(values=values, tables=tables, figures={"operating_characteristic": drawing})
