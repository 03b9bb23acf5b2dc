"""Lifetime laws compounded with power series (Hassantabar Darzi and Eslami, 2017).

A system fails with the first of its Z parts, and Z is random. The parts follow an exponentiated Weibull law.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Weibull, distributions, fit, plots
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.inference import fit_em

SERIES: dict[str, Any] = {
    "poisson": distributions.PoissonCompound,
    "geometric": distributions.GeometricCompound,
    "logarithmic": distributions.LogarithmicCompound,
    "binomial": distributions.BinomialCompound,
}


def baseline(alpha: Any, beta: Any, gamma: Any) -> distributions.Exponentiated:
    return distributions.Exponentiated(Weibull(gamma, 1 / beta), alpha)


def compound(series: str, theta: float, alpha: float, beta: float, gamma: float, **options: int) -> Any:
    return SERIES[series](baseline(alpha, beta, gamma), theta, **options)


def in_paper_terms(law: Any) -> list[jax.Array]:
    return [law.theta, law.law.power, 1 / law.law.law.scale]


def printed_aic(times: np.ndarray, theta: float, alpha: float, beta: float, drop: list[float]) -> jax.Array:
    """The printed theta is negative. That is no count, but the formula of the Poisson density still holds."""
    kept = times[~np.isin(times, drop)]
    logpdf = jax.jit(lambda part: part.logpdf(kept) + theta * part.sf(kept) + jnp.log(theta / jnp.expm1(theta)))
    return 6 - 2 * logpdf(baseline(alpha, beta, 1.0)).sum()


def run(
    dataset: str, starts: dict[str, Any], em: str, printed: dict[str, Any], age: float, examples: dict[str, Any]
) -> Output:
    sample = load_dataset(dataset).sample
    times = np.sort(sample.lower)
    fits = {name: fit(compound(**s), sample, fixed={"law.law.shape": s["gamma"]}) for name, s in starts.items()}
    values: dict[str, Any] = {"aic_21_points": printed_aic(times, **printed)}
    for name, result in fits.items():
        values[f"mle_{name}"] = np.array([*in_paper_terms(result.model), result.loglik])
        values[f"aic_{name}"] = result.aic
    for name, example in examples.items():
        at_age = jax.jit(lambda law: jnp.stack([law.sf(age), law.pdf(age), law.expected_count(age)]))
        values[name] = at_age(compound(**example))
    step = fit_em(compound(**starts[em]), sample, max_steps=1, fixed={"law.law.shape": starts[em]["gamma"]})
    values["em_step"] = np.array(in_paper_terms(step.last))

    estimates = np.array([values[f"mle_{name}"] for name in fits])
    table = {
        "model": list(fits),
        **dict(zip(("theta", "alpha", "beta", "log-likelihood"), estimates.T, strict=True)),
        "standard error of theta": [float(result.stderr["theta"]) for result in fits.values()],
        "AIC": [float(result.aic) for result in fits.values()],
        "BIC": [float(result.bic) for result in fits.values()],
    }

    drawing, ax = plots.figure()
    grid, survival = np.linspace(0, 1.1 * times[-1], 200), jax.jit(lambda law, t: law.sf(t))
    ax.step([0, *times], np.linspace(1, 0, len(times) + 1), where="post", color="grey", label="observed")
    for (name, result), style in zip(fits.items(), ("-", "--", "-.", ":"), strict=False):
        ax.plot(grid, survival(result.model, grid), linestyle=style, label=name.replace("_", " "))
    ax.set(xlabel="Millions of revolutions", ylabel="Reliability")
    ax.legend(frameon=False)

    note = (
        "The printed Table 2 matches 21 of the 23 bearings, and its GR density lacks a factor x. These fits use all 23."
    )
    return Output(values=values, tables={"table_2": table}, figures={"fits": drawing}, notes=[note])
