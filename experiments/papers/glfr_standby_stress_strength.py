"""Cold standby under stress, from progressively censored samples (Hassan, 2021).

Strengths and stresses are powers of one linear failure rate CDF. A subsystem holds with probability
alpha / (alpha + beta), from the powers of its strength and its stress, and if it fails the next one is tried.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import integrate, linalg, special, stats

from jaxrel import Gamma, Sample, bayes, fit, maximize, plots
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated, LinearFailureRate
from jaxrel.numerics import find_root, log1mexp

ROLES = {"strength": "Z", "stress": "Y"}


def reliability(powers: Any) -> Any:
    """From powers shaped (..., strength or stress, subsystem)."""
    return 1 - (powers[..., 1, :] / powers.sum(axis=-2)).prod(axis=-1)


@jax.jit
def with_derivatives(powers: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The reliability of each system, and its first and second derivatives in each power."""
    curvatures = jnp.einsum("nijij->nij", jax.vmap(jax.hessian(reliability))(powers))
    return reliability(powers), jax.vmap(jax.grad(reliability))(powers), curvatures


def loglik(power: jax.Array, logcdf: jax.Array, removals: Any) -> jax.Array:
    """Of a power alone, from the known inner law's log CDF at each failure and the units withdrawn there."""
    return jnp.sum(jnp.log(power) + power * logcdf + removals * log1mexp(power * logcdf))


@jax.jit
@jax.vmap
def estimate_power(logcdf: jax.Array, removals: jax.Array) -> jax.Array:
    """The estimate, its variance, and the third derivative of the log-likelihood."""
    score = jax.grad(lambda power: loglik(power, logcdf, removals))
    power = find_root(lambda power: -score(power), 1e-3, 1e3)
    second, third = jax.jvp(jax.jacfwd(score), (power,), (1.0,))
    return jnp.stack([power, -1 / second, third])


def at_risk(removals: np.ndarray) -> np.ndarray:
    return np.cumsum(removals[::-1] + 1.0)[::-1]


def expected_information(removals: np.ndarray) -> float:
    """The sum over failures of E (1 + log U / (1 - U))^2, with U the CDF there, for a power of 1.

    `ProgressiveTypeII.expected_information` gives it for any law, but compiles for each scheme.
    """
    rates = at_risk(removals)
    stages = np.diag(-rates) + np.diag(rates[:-1], 1)

    def integrand(u: float) -> float:
        failures = linalg.expm(-np.log1p(-u) * stages)[0] @ rates / (1 - u)
        return failures * (1 + np.log(u) / (1 - u)) ** 2

    return integrate.quad(integrand, 0, 1)[0]


def simulate(
    key: jax.Array,
    schemes: np.ndarray,
    sets: np.ndarray,
    priors: list[list[float]],
    replicates: int,
    resamples: int,
    level: float,
) -> Iterator[tuple[list[dict[str, Any]], dict[str, Any]]]:
    """Rows for the point estimates and a row for the intervals, for each scheme and set.

    An estimate over its true power has one law whatever the parameters. So one batch of fits serves every set, and
    drawing from that batch is the parametric bootstrap.
    """
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    fits = []
    for removals in schemes:
        gaps = random.standard_exponential((replicates * sets[0].size, len(removals))) / at_risk(removals)
        logcdf = np.log(-np.expm1(-gaps.cumsum(axis=1)))
        fits.append(np.asarray(estimate_power(logcdf, np.broadcast_to(removals, gaps.shape))))
    tails = np.array([1 - level, 1 + level]) / 2
    for (scheme, unit), (number, true) in itertools.product(enumerate(fits, 1), enumerate(sets, 1)):
        ratio, variance, third = unit.T.reshape(3, replicates, *true.shape)
        powers, variance, third = ratio * true, variance * true**2, third / true**3
        likeliest, slopes, curvatures = map(np.asarray, with_derivatives(powers))
        estimates = {"MLE": likeliest}
        for shape, rate in priors:
            pull = (shape - 1) / powers - rate
            shift = (curvatures + 2 * slopes * pull + third * slopes * variance) * variance / 2
            estimates[f"Lindley, gamma({shape:g}, {rate:g})"] = likeliest + shift.sum(axis=(1, 2))

        cell = {"scheme": scheme, "set": number, "R": reliability(true)}
        errors = {name: estimate - cell["R"] for name, estimate in estimates.items()}
        points = [
            cell
            | {"estimator": name, "bias": error.mean(), "MSE": np.mean(error**2)}
            | {"MSE over that of the MLE": np.mean(error**2) / np.mean(errors["MLE"] ** 2)}
            for name, error in errors.items()
        ]
        stderr = np.sqrt((slopes**2 * variance).sum(axis=(1, 2)))
        refits = powers * random.choice(ratio.ravel(), (resamples, *powers.shape))
        intervals = {
            "Wald": likeliest + np.outer(special.ndtri(tails), stderr),
            "bootstrap": np.quantile(reliability(refits), tails, axis=0),
        }
        for name, (lower, upper) in intervals.items():
            cell[f"{name} length"] = np.mean(upper - lower)
            cell[f"{name} coverage"] = np.mean((lower <= cell["R"]) & (cell["R"] <= upper))
        yield points, cell


def run(
    key: jax.Array,
    insulation: Path,
    point: dict[str, float],
    sets: list[Any],
    series: int,
    schemes: list[list[int]],
    priors: list[list[float]],
    replicates: int,
    resamples: int,
    level: float,
    subsystems: int,
    censored: dict[str, Any],
) -> Output:
    def system(powers: dict[str, Any]) -> jax.Array:
        return reliability(jnp.array([[powers[role]] * subsystems for role in ROLES]))

    law = Exponentiated(LinearFailureRate(point["rate"], point["slope"]), point["power"])
    values: dict[str, Any] = {"pdf_cdf": jax.jit(lambda x: jnp.stack([law.pdf(x), law.cdf(x)]))(float(point["x"]))}
    powers = np.array(sets, float)
    values |= {f"R_set{number}": value for number, value in enumerate(reliability(powers), 1)}
    ratio = powers[-1, 1] / powers[-1, 0]
    values["R_series_of_M"] = 1 - np.prod(1 - ratio * special.beta(ratio, series + 1))

    # The complete samples, with a common rate and slope
    data = np.sort(np.genfromtxt(insulation, delimiter=",", names=True, dtype=None, encoding="utf-8"))
    times = {role: data["time"][data["sample"] == letter] for role, letter in ROLES.items()}
    inner = LinearFailureRate(censored["rate"], censored["slope"])
    start = dict.fromkeys(ROLES, Exponentiated(inner, 1.0))
    common = [[f"{role}.law.{name}" for role in ROLES] for name in ("rate", "slope")]
    joint = fit(start, {role: Sample.from_times(times[role]) for role in ROLES}, shared=common)
    names = ("strength.law.rate", "strength.power", "stress.power")
    values["insulation_joint_mle"] = [*(float(joint.params[name]) for name in names), float(joint.loglik)]
    values["insulation_R"] = jax.jit(system)({role: joint.model[role].power for role in ROLES})
    values["insulation_ks"] = []
    drawing, axes = plots.figure(1, 2)
    for ax, role in zip(axes, ROLES, strict=True):
        fitted = np.asarray(jax.jit(Exponentiated.cdf)(joint.model[role], times[role]))
        values["insulation_ks"].append(stats.kstest(fitted, "uniform").statistic)
        ax.plot(fitted, (np.arange(len(fitted)) + 0.5) / len(fitted), "o")
        ax.plot([0, 1], [0, 1])
        ax.set(xlabel=f"Fitted probability, {role}", ylabel="Empirical probability")

    # The censored samples, with the rate and slope known
    logcdfs = {role: jax.jit(LinearFailureRate.logcdf)(inner, np.array(censored[role]["times"])) for role in ROLES}

    def both(powers: dict[str, jax.Array]) -> Any:
        return sum(loglik(powers[role], logcdfs[role], np.array(censored[role]["removals"])) for role in ROLES)

    ones, positive = dict.fromkeys(ROLES, 1.0), dict.fromkeys(ROLES, (0.0, np.inf))
    result = maximize(both, ones, bounds=positive)
    delta = result.estimate(system, level=level, bounds=(0, 1))
    prior = dict.fromkeys(ROLES, Gamma(censored["prior"][0], 1 / censored["prior"][1]))
    exact = bayes.posterior_of(both, ones, prior, key=key, method="quadrature").estimate(system, level=level)
    approximate = bayes.lindley_approximation(result, prior, system)
    values["progressive_shapes"] = [float(result.params[name]) for name in prior]
    values["progressive_R"] = [float(delta.value), float(delta.stderr)]
    values["progressive_bayes"] = [float(approximate), float(exact.value)]

    plans = np.array(schemes)
    information = np.array([expected_information(removals) for removals in plans])
    spread = np.linalg.norm(jax.jit(jax.grad(reliability))(powers[0]) * powers[0])
    values["expected_information"] = information
    values["aci_length"] = 2 * special.ndtri((1 + level) / 2) * spread / np.sqrt(information)

    points, intervals = zip(*simulate(key, plans, powers, priors, replicates, resamples, level), strict=True)
    rows = {"tables_1_and_2": list(itertools.chain(*points)), "table_3": list(intervals)}
    tables = {name: {column: [row[column] for row in table] for column in table[0]} for name, table in rows.items()}
    tables["table_4"] = {"sample": list(ROLES), "Kolmogorov-Smirnov distance": values["insulation_ks"]}
    tables["table_5"] = {
        "estimator": ["MLE", "posterior mean", "Lindley"],
        "R": [float(delta.value), float(exact.value), float(approximate)],
        "lower": [float(delta.lower), float(exact.lower), np.nan],
        "upper": [float(delta.upper), float(exact.upper), np.nan],
    }
    notes = [
        "Table 5 uses censored samples made from the insulation data, since the paper does not give its own.",
        f"The Monte Carlo error of a coverage is about {np.sqrt(level * (1 - level) / replicates):.3f}.",
    ]
    return Output(values=values, tables=tables, figures={"figures_2_and_3": drawing}, notes=notes)
