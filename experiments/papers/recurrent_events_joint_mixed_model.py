"""Endogeneity in recurrent event data (Tavakoli Dinani and Rikhtehgaran, 2017).

A measurement y = beta0 + alpha + eps enters the log time of each event, delta0 + delta1 z + gamma y + b + eta. A
subject's intercepts alpha and b have correlation rho. M1 estimates it; M2 takes it to be 0, which biases gamma.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from jaxrel import LogNormal, Sample, maximize, plots
from jaxrel.app import Output
from jaxrel.regression import ClusteredSample, CovariateSample, RandomIntercepts, Regression

NAMES = ("beta0", "delta0", "delta1", "gamma", "var_eps", "var_eta", "var_alpha", "var_b", "rho")
BOUNDS = dict.fromkeys(NAMES[4:8], (0.0, np.inf)) | {"rho": (-1.0, 1.0)}


@jax.jit
def loglik(p: dict[str, Any], data: dict[str, Any]) -> jax.Array:
    """From columns shaped (subject, event). A subject's mean residuals are independent of the spread around them."""
    events = data["y"].shape[1]
    fitted = p["delta0"] + p["delta1"] * data["z"] + p["gamma"] * data["y"]
    residuals, noise = jnp.stack([data["y"] - p["beta0"], data["log_time"] - fitted]), (p["var_eps"], p["var_eta"])
    within = sum((events - 1) * jnp.log(v) + events * r.var(axis=1) / v for r, v in zip(residuals, noise, strict=True))
    first, second = noise[0] + events * p["var_alpha"], noise[1] + events * p["var_b"]
    cross = events * p["rho"] * jnp.sqrt(p["var_alpha"] * p["var_b"])
    (u, v), determinant = residuals.mean(axis=2), first * second - cross**2
    between = jnp.log(determinant) + events * (second * u**2 - 2 * cross * u * v + first * v**2) / determinant
    return -jnp.sum(within + between + 2 * events * np.log(2 * np.pi)) / 2


@jax.jit
def fitted(start: dict[str, float], data: dict[str, Any], joint: float) -> jax.Array:
    """The estimates and the log-likelihood. In M2 a penalty holds the idle rho at 0, so one compilation serves both."""

    def objective(p: dict[str, jax.Array]) -> jax.Array:
        return loglik(p | {"rho": joint * p["rho"]}, data) - (1 - joint) * p["rho"] ** 2

    result = maximize(objective, start, bounds=BOUNDS)
    return jnp.stack([*(result.params[name] for name in NAMES), result.loglik])


def gibbs(
    random: np.random.Generator, data: dict[str, Any], prior: dict[str, float], chains: int, warmup: int, draws: int
) -> np.ndarray:
    """The paper's sampler for M1. It gives delta1, gamma, var_eps and var_eta, shaped (draw, chain, 4)."""
    subjects, events = data["y"].shape
    ones = np.ones_like(data["y"])
    equations = [(ones[..., None], data["y"]), (np.stack([ones, data["z"], data["y"]], axis=-1), data["log_time"])]

    def normal(precision: np.ndarray, pull: np.ndarray) -> np.ndarray:
        covariance = np.linalg.inv(precision)
        return covariance @ pull + np.linalg.cholesky(covariance) @ random.standard_normal(pull.shape)

    intercepts, noise = random.standard_normal((chains, 2, subjects)), np.ones((chains, 2))
    totals, kept = np.empty_like(intercepts), []
    for _ in range(warmup + draws):
        for index, (design, response) in enumerate(equations):
            x, variance = design.reshape(ones.size, -1), noise[:, index, None, None]
            own = response.ravel() - intercepts[:, index].repeat(events, axis=1)
            precision = x.T @ x / variance + np.eye(x.shape[1]) / prior["variance"]
            coefficients = normal(precision, (own @ x)[..., None] / variance)[..., 0]
            squares = np.sum((own - coefficients @ x.T) ** 2, axis=1)
            noise[:, index] = (prior["scale"] + squares / 2) / random.gamma(prior["shape"] + ones.size / 2, size=chains)
            totals[:, index] = response.sum(axis=1) - coefficients @ design.sum(axis=1).T
        scale = np.linalg.inv(prior["wishart_scale"] * np.eye(2) + intercepts @ intercepts.swapaxes(1, 2))
        root = np.linalg.cholesky(scale) @ random.standard_normal((chains, 2, int(prior["freedom"]) + subjects))
        precision = root @ root.swapaxes(1, 2) + events * np.eye(2) / noise[..., None]
        intercepts = normal(precision, totals / noise[..., None])
        kept.append(np.column_stack([coefficients[:, 1:], noise]))
    return np.array(kept[warmup:])


def limit_under_m2(design: dict[str, float]) -> float:
    """Gamma plus the bias that minimises (J - 1) log(variance within subjects) + log(variance of their means)."""
    events, cross = design["events"], design["rho"] * np.sqrt(design["var_alpha"] * design["var_b"])
    within = Polynomial([design["var_eta"], 0, design["var_eps"]])
    between = within / events + Polynomial([design["var_b"], -2 * cross, design["var_alpha"]])
    level = ((events - 1) * within.deriv() * between + between.deriv() * within).roots().real
    return design["gamma"] + level[np.argmin((events - 1) * np.log(within(level)) + np.log(between(level)))]


def run(
    key: jax.Array,
    events: Path,
    truth: dict[str, float],
    prior: dict[str, float],
    sampler: dict[str, int],
    designs: dict[str, dict[str, float]],
) -> Output:
    table = np.sort(np.genfromtxt(events, delimiter=",", names=True), order="subject")
    data = {name: table[name].reshape(len(np.unique(table["subject"])), -1) for name in ("y", "z", "log_time")}
    start = {name: float(value) for name, value in truth.items()}
    m1, m2 = (np.asarray(fitted(start, data, joint)) for joint in (1.0, 0.0))
    draws = gibbs(np.random.default_rng(np.asarray(jax.random.key_data(key))), data, prior, **sampler)
    statistic = 2 * (m1[-1] - m2[-1])
    values: dict[str, Any] = {
        "loglik": loglik(start, data),
        "mle_joint": m1,
        "mle_independent": np.delete(m2, NAMES.index("rho")),
        "likelihood_ratio": [statistic, special.chdtrc(1, statistic)],
        "posterior_mean": draws.mean(axis=(0, 1)),
    } | {f"m2_limit_{name}": limit_under_m2(design) for name, design in designs.items()}

    # Under M2 the times are an ordinary regression with random intercepts, whose predictions show the fault.
    p = dict(zip(NAMES, m2, strict=False))
    times = Regression(LogNormal(p["delta0"], p["var_eta"] ** 0.5), {"mu": {"z": p["delta1"], "y": p["gamma"]}})
    rows = CovariateSample.from_sample(
        Sample.from_times(np.exp(table["log_time"])), {name: table[name] for name in "yz"}
    )
    predicted = RandomIntercepts(times, p["var_b"]).predict(ClusteredSample.from_sample(rows, table["subject"]))
    drawing, (left, right) = plots.figure(1, 2)
    left.plot(data["y"].mean(axis=1), predicted.mean, "o")
    left.set(xlabel="Subject's mean of y", ylabel="Predicted intercept b under M2")
    right.hist(draws[..., 1].ravel(), bins=50, density=True, alpha=0.5, label="M1 posterior")
    right.axvline(truth["gamma"], color="black", label="truth")
    right.axvline(p["gamma"], color="black", linestyle="dashed", label="M2 estimate")
    right.set(xlabel="gamma", ylabel="Density")
    right.legend(frameon=False, loc="upper left")

    true = [*(start[name] for name in NAMES), float(values["loglik"])]
    tables = {
        "estimates": {"parameter": [*NAMES, "loglik"], "truth": true, "M1": m1, "M2": m2.round(10)},
        "table_1": {
            "parameter": NAMES[2:6],
            "posterior mean": values["posterior_mean"],
            "posterior sd": draws.std(axis=(0, 1)),
            "Monte Carlo error": draws.mean(axis=0).std(axis=0, ddof=1) / np.sqrt(sampler["chains"]),
        },
    }
    notes = ["The data are simulated, since the paper does not print its own."]
    return Output(values=values, tables=tables, figures={"endogeneity": drawing}, notes=notes)
