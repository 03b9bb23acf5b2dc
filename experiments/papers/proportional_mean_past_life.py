"""Mean past lifetimes k(t | z) = k0(t) exp(z' beta), from left-censored lives (Mansourvar and Asadi, 2017).

The baseline k0 is left free, so beta is the root of an estimating equation. Its standard errors are those of the
infinitesimal jackknife: the derivatives of that root in a weight given to each subject.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import optimize

from jaxrel import Sample, Weibull, plots
from jaxrel.app import Output
from jaxrel.inference import kaplan_meier
from jaxrel.numerics import integrate


def estimating_function(beta: Any, weight: Any, time: Any, event: Any, z: Any) -> tuple[jax.Array, Any]:
    """U(beta) of (2.8), and the value and slope of k0 (2.6) just after each of the ascending times."""
    at_risk, gaps, rate = jnp.cumsum(weight), jnp.diff(time, append=time[-1]), weight * jnp.exp(-z @ beta)
    mean_z, total_rate = jnp.cumsum(weight[:, None] * z, axis=0) / at_risk[:, None], jnp.cumsum(rate)
    slope, kept = total_rate / at_risk, 1 - weight * event / at_risk
    _, before = jax.lax.scan(lambda k, row: (k * row[0] + row[1], k), 0.0, (kept, slope * gaps))
    drift = jnp.cumsum(rate[:, None] * z, axis=0) - mean_z * total_rate[:, None]
    return (weight * event * before) @ (z - mean_z) - gaps @ drift, (before * kept, slope)


@jax.jit
def expansion(beta: Any, *data: Any) -> Any:
    """U, its derivatives in beta and in the weights, and the baseline."""
    weight = jnp.ones_like(data[0])
    slopes, baseline = jax.jacrev(estimating_function, (0, 1), has_aux=True)(beta, weight, *data)
    return estimating_function(beta, weight, *data)[0], *slopes, baseline


def run(
    lives: Path, coefficients: dict[str, float], baseline_slope: float, times: list[float], weibull: dict[str, float]
) -> Output:
    rows = np.sort(np.genfromtxt(lives, delimiter=",", names=True), order="time")
    time, event, z = rows["time"], rows["event"], np.column_stack([rows[name] for name in coefficients])
    zero = np.zeros(len(coefficients))
    root = optimize.root(lambda beta: expansion(beta, time, event, z)[:2], zero, jac=True, tol=1e-10)
    if not root.success:
        raise ValueError(f"the estimating equation has no root: {root.message}")
    _, in_beta, in_weights, baseline = expansion(root.x, time, event, z)
    stderr = np.linalg.norm(np.linalg.solve(in_beta, in_weights), axis=1)
    level, slope = np.asarray(baseline)

    def k0(t: np.ndarray) -> np.ndarray:
        last = np.searchsorted(time, t, side="right") - 1
        return np.where(last < 0, 0.0, level[last] + slope[last] * (t - time[last]))

    # In reversed time left censoring is right censoring, and P(T <= t) is the survival just before -t.
    mirrored = kaplan_meier(Sample.from_times(-time, event, signed=True))

    def cdf(t: np.ndarray) -> np.ndarray:
        return np.append(1.0, mirrored.survival)[np.searchsorted(mirrored.time, -t, side="left")]

    law, age = Weibull(weibull["shape"], weibull["scale"]), weibull["time"]  # type: ignore[arg-type]
    values: dict[str, Any] = {
        "score_at_zero": expansion(zero, time, event, z)[0],
        "beta": root.x,
        "se": stderr,
        "baseline": k0(np.array(times)),
        "reverse_km": cdf(np.array(times)),
        "mpl_weibull": jax.jit(lambda: integrate(law.cdf, 0.0, age) / law.cdf(age))(),
    }

    drawing, (left, right) = plots.figure(1, 2)
    grid = np.linspace(0.0, time[-1], 1000)
    left.plot(grid, k0(grid), label="estimate")
    left.plot(grid, baseline_slope * grid, "--", label="truth")
    left.set(xlabel="Time", ylabel="Baseline mean past lifetime")
    left.legend(frameon=False)
    right.plot(grid, cdf(grid))
    right.set(xlabel="Time", ylabel="Reverse Kaplan-Meier CDF")
    table = {"covariate": [*coefficients], "truth": [*coefficients.values()], "estimate": root.x, "std. error": stderr}
    notes = ["The lives are simulated: the paper has no data."]
    return Output(values=values, tables={"coefficients": table}, figures={"baseline": drawing}, notes=notes)
