"""Two competing Weibull risks, one falling and one rising (Gupta, Ranjan and Upadhyay, 2018).

Parameters are listed as the paper lists them: (theta1, theta2, beta1, beta2), the scales and then the shapes.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import CompetingRisks, Gamma, Sample, Weibull, bayes, fit, plots
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.distributions import Inverse, Uniform
from jaxrel.numerics import integrate

NAMES = ("theta1", "theta2", "beta1", "beta2")


def bi_weibull(theta1: Any, theta2: Any, beta1: Any, beta2: Any) -> CompetingRisks:
    return CompetingRisks(Weibull(beta1, theta1), Weibull(beta2, theta2))


def listed(params: Mapping[str, Any]) -> np.ndarray:
    return np.array([params[f"components[{j}].{name}"] for name in ("scale", "shape") for j in (0, 1)])


def change_point(theta1: Any, theta2: Any, beta1: Any, beta2: Any) -> Any:
    """The age at which the hazard is least."""
    return (beta1 * (1 - beta1) * theta2**beta2 / (beta2 * (beta2 - 1) * theta1**beta1)) ** (1 / (beta2 - beta1))


@jax.jit
def integrals(law: CompetingRisks) -> jax.Array:
    """P(cause 1), E T and E T^2."""

    def one(which: jax.Array) -> jax.Array:
        def integrand(t: jax.Array) -> jax.Array:
            return jnp.where(which == 0, law.components[0].hazard(t), which * t ** (which - 1)) * law.sf(t)

        return integrate(integrand, 0.0, jnp.inf, scale=law.components[1].median())

    return jax.vmap(one)(jnp.arange(3.0))


def from_powers(p: Mapping[str, jax.Array]) -> tuple[jax.Array, ...]:
    """The paper's priors are for power = theta^beta."""
    return p["power1"] ** (1 / p["beta1"]), p["power2"] ** (1 / p["beta2"]), p["beta1"], p["beta2"]


def loglik_of_powers(p: Mapping[str, jax.Array], time: np.ndarray, event: np.ndarray) -> jax.Array:
    first, second = (time ** p[f"beta{j}"] / p[f"power{j}"] for j in (1, 2))
    return jnp.sum(event * jnp.log((p["beta1"] * first + p["beta2"] * second) / time) - first - second)


def run(
    dataset: str, start: Sequence[float], printed: Sequence[float], ages: list[float], prior: dict, key: jax.Array
) -> Output:
    data = load_dataset(dataset)
    time, event, mode = (data.columns[name] for name in ("time", "event", "mode"))
    first, masked, ones = bi_weibull(*start), np.full(len(time), -1), np.ones(len(time))

    # A step of EM is a fit with known causes, in which each failure is split between the two by their hazards.
    hazards = np.asarray(jax.jit(lambda law: jnp.concatenate([one.hazard(time) for one in law.components]))(first))
    shares = hazards / np.tile(hazards.reshape(2, -1).sum(axis=0), 2)
    causes = np.where(np.tile(event, 2), np.repeat([0, 1], len(time)), -1)
    samples = {
        "censored": Sample.from_times(time, event, ones, cause=masked),
        "failures_only": Sample.from_times(time, event, event, cause=masked),
        "known_causes": Sample.from_times(time, event, ones, cause=np.where(event, mode == "D", -1)),
        "em": Sample.from_times(np.tile(time, 2), np.tile(event, 2), shares, cause=causes),
    }
    fits = {name: fit(first, sample) for name, sample in samples.items()}
    estimates = {name: listed(result.params) for name, result in fits.items()}

    priors = {
        "beta1": Uniform(0.0, 1.0),
        "beta2": Uniform(1.0, prior["beta2_upper"]),
        "power1": Inverse(Gamma(prior["a"], 1 / prior["b"])),
        "power2": Inverse(Gamma(prior["c"], 1 / prior["d"])),
    }
    found = bayes.posterior_of(
        lambda p: loglik_of_powers(p, time, event),
        {"beta1": start[2], "beta2": start[3], "power1": prior["b"] / prior["a"], "power2": prior["d"] / prior["c"]},
        priors,
        key=key,
    )
    grid = np.concatenate([ages, np.linspace(5, time.max(), 60)])

    def quantities(p: Mapping[str, jax.Array]) -> jax.Array:
        return jnp.hstack([*from_powers(p), change_point(*from_powers(p)), bi_weibull(*from_powers(p)).hazard(grid)])

    # The posterior mean of theta1 is infinite, so the table gives medians.
    summary = found.estimate(quantities, loss="absolute", interval="hpd")
    median, lower, upper = map(np.asarray, (summary.value, summary.lower, summary.upper))
    shapes = np.array([found.draws["beta1"], found.draws["beta2"]]).reshape(2, -1)
    law, hazard = bi_weibull(*printed), jax.jit(lambda law: law.hazard(grid))
    cause1, mean, square = np.asarray(integrals(law))
    values = {
        **{f"mle_{name}": estimates[name] for name in ("censored", "failures_only", "known_causes")},
        **{f"loglik_{name}": fits[name].loglik for name in ("censored", "failures_only")},
        "se_censored": listed(fits["censored"].stderr),
        "em_one_step": estimates.pop("em"),
        "change_point": change_point(*printed),
        "prob_cause1": cause1,
        "mean_sd": [mean, np.sqrt(square - mean**2)],
        "hazard": np.asarray(hazard(law))[: len(ages)],
        "posterior_mean_shapes": shapes.mean(axis=1),
        "posterior_sd_shapes": shapes.std(axis=1),
        "posterior_median_scales": median[:2],
    }

    rows = [*NAMES, "change point", *(f"hazard at {age:g}" for age in ages)]
    shown, curve = slice(len(rows)), slice(len(rows), None)
    drawing, ax = plots.figure()
    ax.plot(grid[len(ages) :], median[curve], label="Posterior median")
    ax.fill_between(grid[len(ages) :], lower[curve], upper[curve], alpha=0.2, label="95% HPD interval")
    ax.plot(
        grid[len(ages) :], np.asarray(hazard(fits["censored"].model))[len(ages) :], "--", label="Maximum likelihood"
    )
    ax.set(xlabel="Hours", ylabel="Failures per hour", yscale="log")
    ax.legend()
    tables = {
        "maximum_likelihood": {"parameter": NAMES, **estimates},
        "tables_2_and_3": {"quantity": rows, "median": median[shown], "HPD from": lower[shown], "to": upper[shown]},
    }
    note = "The stated prior for theta2^beta2 is a million times too low for the data, and pulls beta2 down to 3.2."
    return Output(values=values, tables=tables, figures={"hazard": drawing}, notes=[note])
