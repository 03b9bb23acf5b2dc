"""Two production lines under joint progressive first-failure censoring (Ahmadi, 2017).

The record becomes one weighted right-censored sample for each line, so any family can be fitted. The paper's laws are
exponential, with gamma priors on their rates, which are conjugate.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel import Distribution, Sample, Weibull, batch, bayes, fit, fit_many, plots, positive
from jaxrel.app import Output
from jaxrel.data import JointProgressive
from jaxrel.distributions import Gamma


class ConstantRate(Distribution):
    """The exponential law by its rate, which is what the priors are about."""

    rate: jax.Array = positive()

    def logsf(self, t: ArrayLike) -> jax.Array:
        return -self.rate * t


def run(
    record: Path,
    complete: Path,
    scheme: dict[str, Any],
    planes: list[int],
    prior_shape: list[float],
    prior_rate: list[float],
    constants: list[float],
) -> Output:
    time, z, *removed = np.loadtxt(record, delimiter=",", skiprows=1).T
    lines = JointProgressive(**scheme).observed(time, 1 - z, np.transpose(removed))
    plane, hours, _ = np.loadtxt(complete, delimiter=",", skiprows=1).T
    start = ConstantRate(1 / hours.mean())
    fits = fit_many(start, Sample.stack([*lines, *(Sample.from_times(hours[plane == one]) for one in planes)]))
    rates, stderr, loglik = map(np.asarray, (fits.params["rate"], fits.stderr["rate"], fits.loglik))
    weibull = fit(Weibull, lines[1])
    losses = {"bayes_squared": "squared"} | {
        f"{loss}_{'plus' if constant > 0 else 'minus'}{abs(constant):g}": (loss, constant)
        for loss in ("linex", "entropy")
        for constant in constants
    }

    def summary(sample: Sample, shape: jax.Array, rate: jax.Array) -> Any:
        # Quadrature gives every loss to many digits, where the draws of "conjugate" would leave a sampling error.
        prior = {"rate": Gamma(shape, 1 / rate)}
        found = bayes.posterior(start, sample, prior, key=jax.random.key(0), method="quadrature", draws=32768)
        estimates = {name: found.estimate(lambda law: law.rate, loss=loss) for name, loss in losses.items()}
        limits = jnp.stack([estimates["bayes_squared"].lower, estimates["bayes_squared"].upper])
        curve = found.draws["rate"][0, ::16], jnp.cumsum(jnp.exp(found.log_weights))[::16]
        return {name: estimate.value for name, estimate in estimates.items()}, limits, curve

    found = batch(summary)(Sample.stack(lines), np.array(prior_shape, float), np.array(prior_rate, float))
    estimates, limits, curves = jax.device_get(found)
    exposures = [np.dot(line.count, line.lower) for line in lines]
    values = {
        "sufficient_statistics": [z.sum(), (1 - z).sum(), *exposures],
        "mle": rates[:2],
        "standard_errors": stderr[:2],
        "loglik": loglik[:2].sum(),
        **estimates,
        "credible_interval": limits[0],
        "weibull_line2": [weibull.params["shape"], weibull.params["scale"], weibull.loglik],
        "complete_sample_rates": rates[2:],
    }
    table = {"line": [1, 2], "mle": rates[:2], **{name: estimates[name] for name in losses}}

    drawing, ax = plots.figure()
    for number, nodes, below, style in zip((1, 2), *curves, ("-", "--"), strict=True):
        ax.plot(nodes, below, linestyle=style, label=f"line {number}")
    ax.set(xlim=(0, 1.5 * limits.max()), xlabel="failure rate (per hour)", ylabel="posterior cumulative probability")
    ax.legend(frameon=False)
    return Output(values=values, tables={"table_3": table}, figures={"posterior": drawing})
