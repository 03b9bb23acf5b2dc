"""Bayes estimates for the Sarhan-Tadj-Hamilton law from type II censored data (MirMostafaee and Mahdizadeh, 2017).

The law is written by its survival function alone. Its one parameter has a Gamma(a, rate b) prior, which may be
improper, and the posterior comes from quadrature and from importance sampling.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from scipy import stats

from jaxrel import Distribution, Sample, batch, bayes, fit_many, plots, positive
from jaxrel.app import Output
from jaxrel.data import load_dataset


class STH(Distribution):
    beta: jax.Array = positive()

    def logsf(self, t: ArrayLike) -> jax.Array:
        age = self.beta * t
        return jnp.log(self.beta + (1 + age) * jnp.exp(-age)) - jnp.log1p(self.beta) - age

    def mean(self) -> jax.Array:
        return (4 * self.beta + 3) / (4 * self.beta * (1 + self.beta))


def run(
    dataset: str, failures: list[int], a: float, b: float, draws: int, seed: int, example: dict[str, float]
) -> Output:
    times = np.sort(load_dataset(dataset).columns["time"])
    n, start = len(times), STH(1 / times.mean())
    # The complete sample comes last.
    samples = Sample.stack(
        [Sample.from_times(np.minimum(times, times[r - 1]), np.arange(n) < r) for r in [*failures, n]]
    )
    fits = fit_many(start, samples)
    mle, stderr, loglik = map(np.asarray, (fits.params["beta"], fits.stderr["beta"], fits.loglik))

    def summary(method: str, sample: Sample, omitted: ArrayLike) -> Any:
        # The printed posterior omits (1 + beta)^-n, which is the same as a prior with a factor (1 + beta)^n.
        prior = {"beta": lambda beta: (a - 1) * jnp.log(beta) - b * beta + omitted * jnp.log1p(beta)}
        found = bayes.posterior(start, sample, prior, key=jax.random.key(seed), method=method, draws=draws)
        return found.estimate(lambda law: law.beta), found.diagnostics

    rows = np.arange(len(failures))
    both = batch(lambda *member: summary("quadrature", *member)[0])(
        samples[np.tile(rows, 2)], np.repeat([0, n], len(rows))
    )
    exact, misprinted = (
        jax.tree.map(lambda leaf, part=part: np.asarray(leaf)[part], both) for part in (rows, rows + len(rows))
    )
    sampled, diagnostics = batch(lambda sample: summary("importance", sample, 0))(samples[rows])

    fitted = jax.jit(STH(mle[-1]).cdf)
    cdf = np.asarray(fitted(times))
    ks = stats.kstest(cdf, "uniform", method="asymp")
    functions = jax.jit(lambda law, t: jnp.stack([law.pdf(t), law.sf(t), law.mean()]))
    values = {
        "mle_complete": mle[-1],
        "loglik_se_complete": [loglik[-1], stderr[-1]],
        "ks": [ks.statistic, ks.pvalue],
        "mle_type2": mle[:-1],
        "loglik_type2": loglik[:-1],
        **{f"bayes_r{r}": mean for r, mean in zip(failures, exact.value, strict=True)},
        "posterior_sd": exact.stderr,
        "importance_mean": sampled.value,
        "misprinted_posterior_mean": misprinted.value,
        "functions": functions(STH(example["beta"]), example["t"]),
    }
    table = {
        "failures": failures,
        "mle": mle[:-1],
        "posterior_mean": exact.value,
        "lower": exact.lower,
        "upper": exact.upper,
        "importance_mean": sampled.value,
        "effective_draws": diagnostics["ess"],
        "misprinted_mean": misprinted.value,
    }

    drawing, ax = plots.figure()
    ax.step([0, *times], np.arange(n + 1) / n, where="post", color="grey", label="observed")
    grid = np.linspace(0, times[-1], n)
    ax.plot(grid, fitted(grid), label="STH, maximum likelihood")
    ax.set(xlabel="remission time (months)", ylabel="cumulative probability")
    ax.legend(frameon=False)
    note = "The Kolmogorov-Smirnov p-value is the paper's: it treats the law as known, so it is too large."
    return Output(values=values, tables={"table_1": table}, figures={"fit": drawing}, notes=[note])
