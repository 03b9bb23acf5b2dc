"""A fleet at many sites, in NumPyro: the Weibull shape is common, and the sites' scales come from one lognormal law.

The lives are simulated, so the posterior can be held against the truth. It needs `jaxrel[numpyro]`. Run
`python examples/hierarchical_fleet.py`.
"""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer import MCMC, NUTS, log_likelihood

from jaxrel import Weibull
from jaxrel.bayes import leave_one_out, to_numpyro

SITES, UNITS_AT_SITE = 30, 20
TRUTH = {"shape": 1.8, "centre": np.log(5000.0), "spread": 0.4}


def fleet(site: np.ndarray, failed: np.ndarray, hours: np.ndarray) -> None:
    shape = numpyro.sample("shape", dist.LogNormal(0.0, 1.0))
    centre = numpyro.sample("centre", dist.Normal(8.0, 3.0))
    spread = numpyro.sample("spread", dist.HalfNormal(1.0))
    with numpyro.plate("sites", SITES):
        log_scale = numpyro.sample("log_scale", dist.Normal(centre, spread))
    with numpyro.plate("units", len(site)):
        numpyro.sample("life", to_numpyro(Weibull(shape, jnp.exp(log_scale[site])), event=failed), obs=hours)


def main() -> dict[str, float]:
    rng = np.random.default_rng(0)
    log_scale = rng.normal(TRUTH["centre"], TRUTH["spread"], SITES)
    site = np.repeat(np.arange(SITES), UNITS_AT_SITE)
    life = np.exp(log_scale[site]) * rng.weibull(TRUTH["shape"], len(site))
    age = rng.uniform(2000, 8000, len(site))
    data = site, life <= age, np.minimum(life, age)

    chains = MCMC(NUTS(fleet), num_warmup=500, num_samples=2000, progress_bar=False)
    chains.run(jax.random.key(0), *data)
    draws = {name: np.asarray(values) for name, values in chains.get_samples().items()}

    found = {}
    for name, truth in TRUTH.items():
        print(f"{name}: {draws[name].mean():.3f} +- {draws[name].std():.3f}, truly {truth:.3f}")
        found[f"error of {name}"] = (draws[name].mean() - truth) / draws[name].std()
    lower, upper = np.quantile(draws["log_scale"], [0.05, 0.95], axis=0)
    found["coverage"] = np.mean((lower < log_scale) & (log_scale < upper))
    print(f"the 90% intervals hold the true scale at {found['coverage']:.0%} of the sites")
    score = leave_one_out(log_likelihood(fleet, draws, *data)["life"])
    print(score)
    return {name: float(value) for name, value in found.items()} | {"parameters": float(score.parameters)}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
