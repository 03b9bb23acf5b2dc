"""Lomax lives at constant stresses under progressive type-II censoring (Kamal, 2021).

The paper's parameters are psi0 = 1 / scale at the use stress, the acceleration factor vartheta of the first test level,
and the shape phi. It does not name its relation: the inverse power law is used here.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Sample, batch, fit, fit_many, log_likelihood, plots
from jaxrel.app import Output
from jaxrel.data import ProgressiveTypeII
from jaxrel.distributions import Lomax
from jaxrel.regression import CovariateSample, CovariateScheme, LifeStress

NAMES = ["psi0", "vartheta", "phi"]


def run(
    record: Path,
    use: float,
    stresses: list[float],
    settings: list[list[float]],
    age: float,
    first_scheme: dict[str, int],
    second_scheme: dict[str, int],
    replicates: int,
    key: jax.Array,
) -> Output:
    levels, truths, span = np.array(stresses, float), np.array(settings), np.log(stresses[0] / use)

    def model_of(theta: Any, relation: str = "power") -> LifeStress:
        law, exponent = Lomax(theta[2], 1 / theta[0]), jnp.log(theta[1]) / span
        return LifeStress(law, {"stress": relation}, use={"stress": use}, coefficients={"stress": exponent})

    def paper_parameters(shape: Any, scale: Any, exponent: Any) -> jax.Array:
        return jnp.stack([1 / scale, jnp.exp(exponent * span), shape])

    @jax.jit
    def with_errors(model: LifeStress, covariance: jax.Array) -> tuple[jax.Array, jax.Array]:
        own = jnp.stack(list(model.params.values()))
        slopes = jax.jacfwd(lambda own: paper_parameters(*own))(own)
        return paper_parameters(*own), jnp.sqrt(jnp.diagonal(slopes @ covariance @ slopes.T))

    @jax.jit
    def omega(theta: jax.Array) -> jax.Array:
        models = (model_of(theta, relation) for relation in ("power", "linear", "arrhenius_kelvin"))
        logs = jnp.log(jnp.stack([model.acceleration_factor({"stress": levels}) for model in models]))
        return (logs / logs[:, :1]).ravel()

    stress, time, _, removed = np.loadtxt(record, delimiter=",", skiprows=1, unpack=True)
    sample = Sample.from_times(np.tile(time, 2), np.repeat([1, 0], len(time)), np.append(np.ones_like(time), removed))
    data = CovariateSample.from_sample(sample, {"stress": np.tile(stress, 2)})

    def with_score(theta: jax.Array) -> tuple[jax.Array, jax.Array]:
        value, score = jax.value_and_grad(lambda theta: log_likelihood(model_of(theta), data))(theta)
        return score, jnp.append(value, score)

    hessian, loglik_score = jax.jit(jax.jacfwd(with_score, has_aux=True))(truths[0])
    truth = model_of(truths[0])
    result = fit(truth, data)
    estimates, errors = with_errors(result.model, result.covariance)
    at_use = result.estimate(lambda model: (model.at().sf(age), model.at().median()), bounds=(0, np.inf))

    (n, m), (other_n, other_m) = ((scheme["units"], scheme["failures"]) for scheme in (first_scheme, second_scheme))
    first, second = (
        CovariateScheme(ProgressiveTypeII(removals), {"stress": levels})
        for removals in ([n - m] + [0] * (m - 1), [1] * (other_m - 1) + [other_n - 2 * other_m + 1])
    )

    @jax.jit
    def asymptotic(design: CovariateScheme, theta: jax.Array) -> jax.Array:
        return with_errors(model_of(theta), jnp.linalg.inv(design.expected_information(model_of(theta))))[1]

    samples = batch(lambda i: first.sample(jax.random.fold_in(key, i), truth))(np.arange(replicates))
    fits = fit_many(truth, samples[:, np.flatnonzero(samples.count[0])])  # most rows of removals are empty
    kept = np.asarray(fits.converged)
    found, stderr = (np.asarray(part)[kept] for part in jax.vmap(with_errors)(fits.model, fits.covariance))
    values = {
        "omega": omega(truths[0]),
        "loglik_score": loglik_score,
        "hessian": np.ravel(hessian),
        "mle": np.append(estimates, result.loglik),
        "mle_se": errors,
        "use_level": [at_use.value[0], at_use.stderr[0], at_use.value[1]],
        "asymptotic_se_set1": asymptotic(first, truths[0]),
        "asymptotic_se_set2": asymptotic(first, truths[1]),
        "asymptotic_se_scheme2": asymptotic(second, truths[0]),
        "mc_mean": found.mean(axis=0),
        "mc_rmse": np.sqrt(((found - truths[0]) ** 2).mean(axis=0)),
        "mc_coverage": (np.abs(found - truths[0]) <= 1.96 * stderr).mean(axis=0),
    }
    columns = {
        "mean": "mc_mean",
        "RMSE": "mc_rmse",
        "asymptotic error": "asymptotic_se_set1",
        "coverage": "mc_coverage",
    }
    tables = {
        "fit": {"parameter": NAMES, "estimate": estimates, "standard error": errors},
        "simulation": {"parameter": NAMES, "truth": truths[0], **{name: values[at] for name, at in columns.items()}},
    }
    note = f"The data are simulated. {np.sum(~kept)} of the study's {replicates} fits gave no estimate."
    drawing, ax = plots.figure()
    plots.life_stress_plot(result, ax=ax)
    return Output(values=values, tables=tables, figures={"life_stress": drawing}, notes=[note])
