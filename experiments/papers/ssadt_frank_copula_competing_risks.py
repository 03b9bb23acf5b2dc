"""A step-stress degradation test with two dependent modes of failure (Mireh, Khodadadi and Haghighi, 2017).

At use stress a unit degrades as z = t / a, with a Weibull a. Mode k has the hazard (theta_k z)^nu_k, so given a its
life is Weibull. A Frank copula joins the modes, and a unit under stress ages as one at use stress with the same z.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxrel import Sample, Weibull, log_likelihood, maximize, plots
from jaxrel.app import Output
from jaxrel.distributions import DependentRisks, FrankCopula

NAMES = ("theta1", "nu1", "theta2", "nu2", "c")


def life(a: Any, theta1: Any, nu1: Any, theta2: Any, nu2: Any, c: Any) -> DependentRisks:
    def mode(theta: jax.Array, nu: jax.Array) -> Weibull:
        return Weibull(nu + 1, jnp.exp((jnp.log1p(nu) + nu * jnp.log(a / theta)) / (nu + 1)))

    return DependentRisks(mode(theta1, nu1), mode(theta2, nu2), copula=FrankCopula(c))


@jax.jit
def reliability(slopes: jax.Array, modes: jax.Array, t: float) -> jax.Array:
    return Weibull(*slopes).expect(lambda a: life(a, *modes).sf(t))


def median(slopes: np.ndarray, modes: np.ndarray, lower: float, upper: float) -> float:
    return optimize.brentq(lambda t: float(reliability(slopes, modes, t)) - 0.5, lower, upper)


def run(
    simulated: Path,
    models: dict[str, dict[str, list[float]]],
    table1: list[float],
    strong: dict[str, Any],
    truth: list[float],
    curve: tuple[float, float, int],
) -> Output:
    rows = np.genfromtxt(simulated, delimiter=",", names=True)
    at_use = Sample.from_times(rows["a0"] * rows["degradation"], cause=rows["mode"] - 1)
    speed_up = np.log(rows["a0"] / rows["a_at_failure"]).sum()

    @jax.jit
    def loglik(modes: dict[str, Any]) -> jax.Array:
        return log_likelihood(life(rows["a0"], **modes), at_use) + speed_up

    @jax.jit
    def estimate(modes: dict[str, Any], dependence: float) -> jax.Array:
        """With `dependence` 0 the copula is independence, and a penalty that ends at 0 holds the idle c."""

        def objective(modes: dict[str, Any]) -> jax.Array:
            return loglik(modes | {"c": dependence * modes["c"]}) - (1 - dependence) * modes["c"] ** 2

        result = maximize(objective, modes, bounds=dict.fromkeys(NAMES[:4], (0, np.inf)))
        return jnp.stack([*(result.params[name] for name in NAMES), result.loglik])

    start = dict(zip(NAMES, map(float, truth), strict=True))
    dependent, independent = np.asarray(estimate(start, 1.0)), np.asarray(estimate(start, 0.0))

    grid, medians, points = np.linspace(*curve).tolist(), {}, {}
    figure, ax = plots.figure()
    for (name, model), dashes in zip(models.items(), ("solid", "dashed", "dotted"), strict=True):
        parameters = np.array(model["slopes"], float), np.array(model["modes"], float)
        medians[name] = median(*parameters, grid[0], grid[-1])
        points[name] = np.array([reliability(*parameters, float(t)) for t in model["times"]])
        ax.plot(grid, [reliability(*parameters, t) for t in grid], linestyle=dashes, label=name)
    ax.set(xlabel="Time at use stress", ylabel="Reliability")
    ax.legend(frameon=False)

    tau = np.asarray(jax.jit(FrankCopula.kendall_tau)(FrankCopula(table1)))
    corner = jax.jit(lambda copula, u: [copula.cdf(u), jnp.exp(copula.log_partials(jnp.log(u))[0])])
    values = {
        "tyre_median_dependent": medians["tyre dependent"],
        "tyre_median_independent": medians["tyre independent"],
        "tyre_reliability": points["tyre dependent"],
        "simulation_median": medians["simulation"],
        "simulation_reliability": points["simulation"],
        "kendall_table1": tau[[0, 2]],
        "kendall_n100": tau[1],
        "frank_large_theta": np.array(corner(FrankCopula(strong["theta"]), np.array(strong["u"]))),
        "loglik": loglik(start),
        "mle_dependent": dependent,
        "mle_independent": np.delete(independent, NAMES.index("c")),
    }
    tables: dict[str, Any] = {
        "medians": {"model": list(medians), "median life": list(medians.values())},
        "kendall": {"c": table1, "tau": tau},
        "simulated": {"estimate": [*NAMES, "log-likelihood"], "dependent": dependent, "independent": independent},
    }
    return Output(values=values, tables=tables, figures={"reliability": figure})
