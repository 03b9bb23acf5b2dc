"""Bayesian quantile regression of log life with a mass at a limit (Aslani Akhore Oleiayi and Saberi, 2017).

A unit at the limit c contributes p + (1 - p) S(c). That is a cure fraction p under right censoring, so the two-part
model is a `Regression` of a `Cured` asymmetric Laplace law, with covariates on its quantile and on the log odds of p.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxrel import Distribution, Sample, log_likelihood, plots, positive, real
from jaxrel.app import Output
from jaxrel.distributions import Cured
from jaxrel.numerics import constant
from jaxrel.regression import CovariateSample, Regression


class AsymmetricLaplace(Distribution):
    """The law of log life whose `tau` quantile is `mu`."""

    mu: jax.Array = real()
    sigma: jax.Array = positive()
    tau: jax.Array = constant()

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def logpdf(self, t: Any) -> jax.Array:
        z = (t - self.mu) / self.sigma
        return jnp.log(self.tau * (1 - self.tau) / self.sigma) - z * (self.tau - (z < 0))

    def logsf(self, t: Any) -> jax.Array:
        z = (t - self.mu) / self.sigma
        early = jnp.log1p(-self.tau * jnp.exp((1 - self.tau) * jnp.minimum(z, 0.0)))
        return jnp.where(z < 0, early, jnp.log1p(-self.tau) - self.tau * z)

    def mean(self) -> jax.Array:
        return self.mu + self.sigma * (1 / self.tau - 1 / (1 - self.tau))

    def var(self) -> jax.Array:
        return self.sigma**2 * (1 / self.tau**2 + 1 / (1 - self.tau) ** 2)


def laplace(mu: Any, sigma: Any, tau: Any) -> AsymmetricLaplace:
    return AsymmetricLaplace(mu, sigma, tau)


def two_part(names: list[str], beta: Any, gamma: Any, sigma: Any, tau: Any) -> Regression:
    terms = ["intercept", *names]
    on = {"law.mu": dict(zip(terms, beta, strict=True)), "fraction": dict(zip(terms, gamma, strict=True))}
    return Regression(Cured(laplace(0.0, sigma, tau), jnp.asarray(0.5)), on=on)


def up_to(log_c: float, log_time: Any, covariates: dict[str, Any]) -> CovariateSample:
    sample = Sample.from_times(np.minimum(log_time, log_c), np.less(log_time, log_c), signed=True)
    return CovariateSample.from_sample(sample, covariates)


def log_prior(model: Any, variance: float, shape: float, scale: float) -> jax.Array:
    """Up to a constant: an inverse gamma sigma, and normal coefficients."""
    terms = [
        -(shape + 1) * jnp.log(value) - scale / value if name.endswith("sigma") else -(value**2) / (2 * variance)
        for name, value in model.params.items()
    ]
    return jnp.stack(terms).sum()


def grid_posterior(log_time: list[float], event: list[int], tau: float, prior: dict[str, float]) -> list[float]:
    """The mean and standard deviation of the quantile, and the mean of sigma, on a grid fine enough for the kinks."""
    sample, centre, spread = Sample.from_times(log_time, event), np.median(log_time), np.std(log_time)
    grid = np.meshgrid(centre + spread * np.linspace(-8, 8, 1601), spread * np.geomspace(0.02, 50, 100))
    mu, sigma = map(np.ravel, grid)

    def log_density(law: AsymmetricLaplace) -> jax.Array:
        return log_likelihood(law, sample) + log_prior(law, **prior) + jnp.log(law.sigma)

    weight = special.softmax(
        np.asarray(jax.jit(jax.vmap(lambda mu, sigma: log_density(laplace(mu, sigma, tau))))(mu, sigma))
    )
    return [weight @ mu, np.sqrt(weight @ (mu - weight @ mu) ** 2), weight @ sigma]


def recovery(key: jax.Array, design: dict[str, Any], prior: dict[str, float]) -> dict[str, Any]:
    """Table 1 for one simulated sample: the posterior of each coefficient at each tau, by random-walk Metropolis."""
    rng, n = np.random.default_rng(np.asarray(jax.random.key_data(key))), design["n"]
    x = np.column_stack([np.ones(n), rng.random((n, 2))])
    log_time = x @ design["beta"] + design["error_sd"] * rng.normal(size=n)
    log_time[rng.random(n) < special.expit(x @ design["gamma"])] = np.inf
    data = up_to(design["log_c"], log_time, {"x1": x[:, 1], "x2": x[:, 2]})
    seen = log_time < design["log_c"]
    least_squares = np.linalg.lstsq(x[seen], log_time[seen])[0]

    def log_density(point: jax.Array, tau: jax.Array) -> jax.Array:
        model = two_part(["x1", "x2"], point[:3], point[3:6], jnp.exp(point[6]), tau)
        return log_likelihood(model, data) + log_prior(model, **prior) + point[6]

    @jax.jit
    def metropolis(start: jax.Array, moves: jax.Array, thresholds: jax.Array, tau: jax.Array) -> jax.Array:
        def step(state: Any, noise: Any) -> Any:
            point, level = state
            proposed = log_density(point + noise[0], tau)
            accept = proposed - level > noise[1]
            point = point + accept * noise[0]
            return (point, jnp.where(accept, proposed, level)), point

        return jax.lax.scan(step, (start, -jnp.inf), (moves, thresholds))[1]

    rows, steps = [], 2500
    for tau in design["taus"]:
        chain, covariance = np.array([[*least_squares, 0, 0, 0, -2]]), np.diag([0.1] * 3 + [0.5] * 3 + [0.1]) ** 2
        for _ in range(3):  # each round tunes the proposal of the next, and the last is kept
            moves = rng.multivariate_normal(np.zeros(7), 0.7 * covariance, steps)
            chain = np.asarray(metropolis(chain[-1], moves, -rng.exponential(size=steps), tau))
            covariance = np.cov(chain.T)
        beta = np.add(design["beta"], [design["error_sd"] * stats.norm.ppf(tau), 0, 0])
        for index, truth in enumerate([*beta, *design["gamma"]]):
            name = f"{'beta' if index < 3 else 'gamma'}{index % 3}"
            rows.append((tau, name, float(truth), chain[:, index].mean(), chain[:, index].std()))
    columns = ["tau", "coefficient", "truth", "mean", "sd"]
    return dict(zip(columns, map(list, zip(*rows, strict=True)), strict=True))


def run(
    example: dict[str, Any],
    prior: dict[str, float],
    inflated: dict[str, Any],
    censored: dict[str, Any],
    design: dict[str, Any],
    key: jax.Array,
) -> Output:
    law, y = laplace(example["mu"], example["sigma"], example["tau"]), np.array(example["log_times"])
    model = two_part(["x"], *(inflated[name] for name in ("beta", "gamma", "sigma", "tau")))
    log_c, log_time, x = inflated["log_c"], np.array(inflated["log_time"]), np.array(inflated["x"])

    def chance_of_censoring(x: jax.Array) -> jax.Array:
        unit: Any = model.at(x=x)
        return (1 - unit.fraction) * unit.law.sf(log_c) / unit.sf(log_c)

    def evaluate(data: CovariateSample) -> dict[str, Any]:
        return {
            "ald_logpdf": law.logpdf(y),
            "ald_cdf": law.cdf(y),
            "ald_moments": jnp.stack([law.mean(), law.var()]),
            "two_part_loglik": log_likelihood(model, data),
            "censoring_probabilities": jax.vmap(chance_of_censoring)(x[log_time >= log_c]),
        }

    values = jax.jit(evaluate)(up_to(log_c, log_time, {"x": x})) | {
        "true_intercepts": design["beta"][0] + design["error_sd"] * stats.norm.ppf(design["taus"]),
        "censored_posterior": grid_posterior(prior=prior, **censored),
    }

    table = recovery(key, design, prior)
    drawing, axes = plots.figure(1, len(design["taus"]))
    for ax, tau in zip(axes, design["taus"], strict=True):
        own = {name: np.array(column)[np.equal(table["tau"], tau)] for name, column in table.items()}
        ax.errorbar(own["mean"], own["coefficient"], xerr=2 * own["sd"], fmt="o", label="posterior mean, 2 sd")
        ax.plot(own["truth"], own["coefficient"], "x", label="truth", zorder=3)
        ax.set(xlabel=f"Value at tau = {tau:g}", ylabel="Coefficient")
    axes[0].legend(frameon=False, loc="lower left")
    notes = ["Table 1 is from short chains on one simulated sample: the paper gives neither c nor its censoring."]
    return Output(values=values, tables={"table_1": table}, figures={"recovery": drawing}, notes=notes)
