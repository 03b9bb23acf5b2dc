"""Random preventive maintenance under mixed effects (Atlekhani and Doostparast, 2017).

With probability q a failure at X is pre-empted by maintenance at X U^(1/k), for a uniform U. X is Weibull, and the
location of its logarithm has a covariate and a normal intercept for each group.
"""

from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxrel import maximize, plots
from jaxrel.app import Output
from jaxrel.numerics import bounded, positive, real
from jaxrel.regression import integrate_intercepts

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


class Parameters(eqx.Module):
    beta0: jax.Array = real()
    beta1: jax.Array = real()
    sigma: jax.Array = positive()
    variance: jax.Array = bounded(0, np.inf, closed=True)


def log_expint(order: jax.Array, v: jax.Array) -> jax.Array:
    """log E_p(v): the integral over s > 0 of exp((1 - p) s - v e^s), up to where it has fallen by e^-45."""
    half = jax.lax.stop_gradient(jnp.log1p(45 / v))[..., None] / 2
    s = half * (1 + NODES)
    return jax.nn.logsumexp((1 - order) * s - v[..., None] * jnp.expm1(s) + jnp.log(half * WEIGHTS), axis=-1) - v


def log_densities(t: Any, mu: Any, sigma: Any, k: Any) -> tuple[jax.Array, jax.Array]:
    """Of the time of a failure, and of a maintenance."""
    z = (jnp.log(t) - mu) / sigma
    return z - jnp.exp(z) - jnp.log(sigma * t), jnp.log(k / t) + z + log_expint(k * sigma, jnp.exp(z))


@jax.jit
def maintenance_law(t: Any, mu: Any, sigma: Any, k: Any) -> jax.Array:
    """The density and CDF of the time of a maintenance."""
    density = jnp.exp(log_densities(t, mu, sigma, k)[1])
    return jnp.stack([density, -jnp.expm1(-jnp.exp((jnp.log(t) - mu) / sigma)) + density * t / k])


@jax.jit
def loglik(p: Parameters, k: float, data: dict[str, Any]) -> jax.Array:
    """With each group's share of maintenances for its q."""
    groups = len(data["shares"])

    def given(u: jax.Array) -> jax.Array:
        failure, maintenance = log_densities(data["time"], p.beta0 + p.beta1 * data["x"] + u[data["group"]], p.sigma, k)
        return jax.ops.segment_sum(jnp.where(data["failed"], failure, maintenance), data["group"], groups)

    q = data["shares"][data["group"]]
    marginal = integrate_intercepts(given, p.variance, clusters=groups).loglik
    return marginal.sum() + jnp.log(jnp.where(data["failed"], 1 - q, q)).sum()


@jax.jit
def fitted(k: float, data: dict[str, Any]) -> jax.Array:
    """beta0, beta1, sigma, sigma_u and the log-likelihood."""
    # Where the covariate is all 0, a penalty holds beta1 at 0, so the null model needs no compilation of its own.
    idle = ~data["x"].any()
    start = Parameters(jnp.log(data["time"]).mean(), 0.0, 0.5, 0.05)
    result = maximize(lambda p: loglik(p, k, data) - idle * p.beta1**2, start)
    p = result.model
    return jnp.stack([p.beta0, p.beta1, p.sigma, jnp.sqrt(p.variance), result.loglik])


def run(
    belts: Path,
    covariate: str,
    group: str,
    powers: list[int],
    tested_power: int,
    point: dict[str, float],
    printed: list[dict[str, float]],
    regrouped: dict[str, Any],
) -> Output:
    table = np.genfromtxt(belts, delimiter=",", names=True)

    def grouped(name: str) -> dict[str, Any]:
        index, failed = np.unique(table[name], return_inverse=True)[1], table["event"] == 1
        shares = np.bincount(index, ~failed) / np.bincount(index)
        return {"time": table["time"], "x": table[covariate], "failed": failed, "group": index, "shares": shares}

    data = grouped(group)
    fits = {k: np.asarray(fitted(float(k), data)) for k in powers}
    values: dict[str, Any] = {"pm_fractions": data["shares"], "profile_in_k": [fit[-1] for fit in fits.values()]}
    for row in printed:
        k = int(row["k"])
        estimates = Parameters(row["beta0"], row["beta1"], row["sigma"], row["sigma_u"] ** 2)
        values[f"pm_time_k{k}"] = maintenance_law(float(point["t"]), point["mu"], point["sigma"], float(k))
        values[f"loglik_at_printed_k{k}"] = loglik(estimates, float(k), data)
        values[f"mle_k{k}"] = np.delete(fits[k], 3)

    null = np.asarray(fitted(float(tested_power), data | {"x": 0 * data["x"]}))
    statistic = 2 * (fits[tested_power][-1] - null[-1])
    values[f"null_fit_k{tested_power}"], values[f"null_loglik_k{tested_power}"] = np.delete(null, 1), null[-1]
    values["likelihood_ratio"] = [statistic, special.chdtrc(1, statistic)]
    values[f"interior_fit_{regrouped['group']}"] = fitted(float(regrouped["k"]), grouped(regrouped["group"]))

    columns = zip(("beta0", "beta1", "sigma", "sigma_u", "loglik"), np.transpose(list(fits.values())), strict=True)
    drawing, ax = plots.figure()
    ax.plot(powers, values["profile_in_k"], "o-")
    ax.set(xlabel="Power k of the alert function", ylabel="Maximised log-likelihood")
    table_3 = {"k": powers} | {name: column.round(8) for name, column in columns}
    return Output(values=values, tables={"table_3": table_3}, figures={"profile_in_k": drawing})
