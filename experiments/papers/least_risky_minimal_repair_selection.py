"""Selection of the least risky minimal repair system (Amini, 2017).

Each system is a power-law process watched to its m-th repair. Under the prior 1 / (scale shape), the shape is
Gamma(m - 1, rate S) with S = sum(log(t_m / t_j)), and the expected events by t_m are Gamma(m, 1), independently.
"""

from typing import Any

import jax
import numpy as np
from scipy import special

from jaxrel import Weibull, fit, plots
from jaxrel.app import Output
from jaxrel.regression import EventHistories, FailureTerminated, PowerLawProcess

POINTS = 160


def posterior_parts(times: np.ndarray, demand: dict[str, float]) -> tuple[np.ndarray, np.ndarray]:
    """P(mean life <= mu0) and E[h(t0) 1(mean life > mu0)], from repair times along the last axis."""
    m, last = times.shape[-1], times[..., -1:]
    total = np.log(last / times).sum(axis=-1, keepdims=True)
    ahead, margin = np.log(demand["t0"] / last), np.log(last / demand["mu0"])
    decay = total - ahead - (m + 1) * np.minimum(margin, 0)  # of the second integrand, as the shape grows
    slowest = np.where(decay > 0, np.minimum(decay, total), total)
    log_shape = np.linspace(np.log(1e-4 / total[..., 0]), np.log(60 / slowest[..., 0]), POINTS, axis=-1)
    shape = np.exp(log_shape)
    log_weight = (m - 1) * np.log(total * shape) - total * shape - special.gammaln(m - 1)
    log_weight += np.log(log_shape[..., 1:2] - log_shape[..., :1])

    # The mean life exceeds mu0 while the expected events by t_m stay below this limit.
    log_limit = shape * (margin + special.gammaln(1 + 1 / shape))
    limit = np.exp(np.clip(log_limit, -40, 40))
    log_share = np.log(m * special.gammainc(m + 1, limit)) + (m + 1) * np.minimum(log_limit + 40, 0)
    short = np.sum(np.exp(log_weight) * special.gammaincc(m, limit), axis=-1)
    log_hazard = special.logsumexp(log_weight + log_shape + shape * ahead + log_share, axis=-1)
    return short, np.exp(np.where(decay[..., 0] > 0, log_hazard, np.inf)) / demand["t0"]


def run(
    key: jax.Array,
    scales: list[float],
    shapes: list[float],
    repairs: list[int],
    demands: list[dict[str, float]],
    epsilons: list[float],
    replicates: int,
    example: dict[str, Any],
) -> Output:
    @jax.jit
    @jax.vmap
    def system(key: jax.Array, shape: jax.Array, scale: jax.Array) -> tuple[jax.Array, ...]:
        process = PowerLawProcess(shape, scale)
        times = FailureTerminated(replicates, max(repairs)).sample(key, process).time.reshape(replicates, -1)
        return Weibull(shape, scale).mean(), process.intensity(np.array([one["t0"] for one in demands])), times

    keys = jax.random.split(key, len(scales))
    means, hazards, histories = map(np.asarray, system(keys, np.array(shapes, float), np.array(scales, float)))
    values: dict[str, Any] = {"means": means, "hazards": hazards[:, 0]}
    rows = []
    for demand, hazard in zip(demands, hazards.T, strict=True):
        qualifies = (hazard <= demand["h0"]) & (means >= demand["mu0"])
        values[f"qualifying_set_t{demand['t0']:g}"] = np.flatnonzero(qualifies) + 1
        parts = [posterior_parts(times[:, :m], demand) for times, m in zip(histories, repairs, strict=True)]
        short, risk = np.swapaxes(parts, 0, 1)
        for epsilon in epsilons:
            scores = (demand["h0"] + epsilon) * short + risk
            chosen, any_chosen = scores.argmin(axis=0), scores.min(axis=0) < demand["h0"] + epsilon
            best = np.where(qualifies, hazard, np.inf).argmin()
            outcomes = {
                "selects the least risky": any_chosen & (chosen == best),
                "selects one that qualifies": any_chosen & qualifies[chosen],
                "selects none": ~any_chosen,
                "scores that are infinite": np.isinf(scores),
            }
            rows.append(demand | {"epsilon": epsilon} | {name: flags.mean() for name, flags in outcomes.items()})

    first = EventHistories.from_rows(time=example["times"][0])
    result = fit(PowerLawProcess, first)
    values["mle"] = [float(result.model.scale), float(result.model.shape), float(result.loglik)]
    short, risk = np.transpose([posterior_parts(np.array(t, float), example["demand"]) for t in example["times"]])
    values["posterior_short_mean"] = short
    values["selection_scores"] = (example["demand"]["h0"] + example["epsilon"]) * short + risk

    drawing, ax = plots.figure()
    plots.cumulative_failures_plot(first, result, ax=ax)
    tables = {"table_1": {column: [row[column] for row in rows] for column in rows[0]}}
    notes = ["The paper does not state its prior. Table 1 here uses 1 / (scale shape), so it differs from the print."]
    return Output(values=values, tables=tables, figures={"first_example": drawing}, notes=notes)
