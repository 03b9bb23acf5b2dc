"""The truncated Shukla law against its rivals on three data sets (Shukla and Shanker, 2021).

The Shukla density is proportional to (theta + x^alpha) exp(-theta x): a mixture of an exponential and a gamma law.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from scipy import stats

from jaxrel import Distribution, Sample, Weibull, fit, plots, positive
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.distributions import Gamma, Lindley, Truncated
from jaxrel.numerics import integrate, log_gammaincc, logdiffexp


class Shukla(Distribution):
    theta: jax.Array = positive()
    alpha: jax.Array = positive()

    def log_weights(self) -> tuple[jax.Array, jax.Array]:
        """Of the exponential and of the gamma part."""
        log_odds = (self.alpha + 1) * jnp.log(self.theta) - gammaln(self.alpha + 1)
        return jax.nn.log_sigmoid(log_odds), jax.nn.log_sigmoid(-log_odds)

    def logsf(self, t: Any) -> jax.Array:
        (first, second), x = self.log_weights(), self.theta * t
        return jnp.logaddexp(first - x, second + log_gammaincc(self.alpha + 1, x))

    def logpdf(self, t: Any) -> jax.Array:
        return self.log_weights()[0] + jnp.log(self.theta + t**self.alpha) - self.theta * t

    def log_interval(self, lower: Any, upper: Any) -> jax.Array:
        """A plain difference, which is accurate for wide windows and takes one incomplete gamma function."""
        return logdiffexp(*self.logsf(jnp.stack(jnp.broadcast_arrays(lower, upper))))


class Akash(Distribution):
    theta: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        x = self.theta * t
        return jnp.log1p(x * (x + 2) / (self.theta**2 + 2)) - x


class PowerLindley(Distribution):
    """T^alpha has a Lindley law."""

    theta: jax.Array = positive()
    alpha: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        x = self.theta * t**self.alpha
        return jnp.log1p(x / (1 + self.theta)) - x


def fit_all(x: np.ndarray) -> dict[str, Any]:
    sample, window = Sample.from_times(x), (x.min(), x.max())
    gamma, weibull = fit(Gamma(x.mean() ** 2 / x.var(), x.var() / x.mean()), sample), fit(Weibull, sample)
    shukla = Shukla(1 / gamma.model.scale, gamma.model.shape - 1)
    return {
        "truncated Shukla": fit(Truncated(shukla, *window), sample),
        "truncated Akash": fit(Truncated(Akash(3 / x.mean()), *window), sample),
        "truncated Lindley": fit(Truncated(Lindley(2 / x.mean()), *window), sample),
        # A window that holds everything shares the compilation of the truncated fit.
        "Shukla": fit(Truncated(shukla, jnp.zeros(())), sample),
        "power Lindley": fit(PowerLindley(weibull.model.scale**-weibull.model.shape, weibull.model.shape), sample),
        "gamma": gamma,
        "Weibull": weibull,
    }


@jax.jit
def describe(theta: jax.Array, alpha: jax.Array, lower: jax.Array, upper: jax.Array, x: jax.Array) -> jax.Array:
    """The density, CDF and hazard at x, then the median, the mean and the variance."""
    law = Truncated(Shukla(theta, alpha), lower, upper)
    mean, square = jax.vmap(lambda k: integrate(lambda t: t**k * law.pdf(t), lower, upper))(jnp.array([1.0, 2.0]))
    return jnp.stack([law.pdf(x), law.cdf(x), law.hazard(x), law.median(), mean, square - mean**2])


def run(datasets: list[str], example: dict[str, float], far_tail: dict[str, float]) -> Output:
    data = [load_dataset(name).columns["time"].astype(float) for name in datasets]
    fits = [fit_all(x) for x in data]
    cdf = jax.jit(lambda law, t: law.cdf(t))
    longest = max(map(len, data))

    def distance(law: Distribution, x: np.ndarray) -> float:
        return stats.kstest(np.asarray(cdf(law, np.resize(x, longest)))[: len(x)], "uniform").statistic

    def summary(result: Any) -> list[float]:
        return [*map(float, result.params.values()), -2 * float(result.loglik)]

    distances = [{name: distance(r.model, x) for name, r in found.items()} for x, found in zip(data, fits, strict=True)]
    main = [found["truncated Shukla"] for found in fits]
    inside, far = (describe(**{name: float(value) for name, value in case.items()}) for case in (example, far_tail))
    values = {
        **{f"tsd_mle_{number}": summary(result) for number, result in enumerate(main, 1)},
        "tsd_se": [float(error) for result in main for error in result.stderr.values()],
        "tsd_ks": [row["truncated Shukla"] for row in distances],
        "shukla_mle_3": summary(fits[2]["Shukla"]),
        "weibull_m2ll": [summary(found["Weibull"])[-1] for found in fits],
        "power_lindley_m2ll": [summary(found["power Lindley"])[-1] for found in fits],
        "gamma_m2ll": [summary(found["gamma"])[-1] for found in fits],
        "truncated_akash_2": summary(fits[1]["truncated Akash"]),
        "truncated_lindley_2": summary(fits[1]["truncated Lindley"]),
        "functions": inside[:4],
        "moments": inside[4:],
        "far_tail": far[:2],
    }
    tables = {
        name: {
            "law": list(found),
            "estimates": [", ".join(f"{value:.6g}" for value in summary(r)[:-1]) for r in found.values()],
            "-2 log L": [summary(r)[-1] for r in found.values()],
            "AIC": [float(r.aic) for r in found.values()],
            "BIC": [float(r.bic) for r in found.values()],
            "K-S": list(row.values()),
        }
        for name, found, row in zip(datasets, fits, distances, strict=True)
    }

    drawing, axes = plots.figure(1, len(data))
    for ax, name, x, found in zip(axes, datasets, data, fits, strict=True):
        grid = np.linspace(x.min(), x.max(), longest)
        ax.ecdf(x, color="0.6", label="data")
        for law, style in {"truncated Shukla": "-", "gamma": "--", "Weibull": ":"}.items():
            ax.plot(grid, cdf(found[law].model, grid), linestyle=style, label=law)
        ax.set(xlabel=name.replace("_", " "), ylabel="Cumulative probability")
    axes[0].legend(frameon=False)

    note = "AIC and BIC do not count the two ends taken from the data, which favours the truncated laws."
    return Output(values=values, tables=tables, figures={"fits": drawing}, notes=[note])
