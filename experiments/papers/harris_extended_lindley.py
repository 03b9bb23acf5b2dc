"""The Harris extended two-parameter Lindley law: fits and acceptance plans (Thomas, Tomy and Jose, 2021)."""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Sample, fit, log_likelihood, plots, positive
from jaxrel.app import Output
from jaxrel.data import load_dataset
from jaxrel.distributions import Harris
from jaxrel.numerics import integrate
from jaxrel.planning import AcceptancePlan, acceptance_plan


class TwoParameterLindley(Distribution):
    beta: jax.Array = positive()
    theta: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        return jnp.log1p(self.beta * self.theta * t / (self.theta + self.beta)) - self.theta * t


def model(lam: float, k: float, beta: float, theta: float) -> Harris:
    return Harris(TwoParameterLindley(beta, theta), lam, k)


@jax.jit
def summary(law: Harris, point: float, age: float) -> dict[str, jax.Array]:
    def area(start: jax.Array, of_density: jax.Array) -> jax.Array:
        return integrate(lambda t: jnp.where(of_density, law.pdf(t) ** 2, law.sf(t)), start, jnp.inf)

    mean, beyond, square = jax.vmap(area)(jnp.array([0.0, age, 0.0]), jnp.array([False, False, True]))
    return {
        "pdf_cdf": jnp.stack([law.pdf(point), law.cdf(point)]),
        "quartiles": law.ppf(np.arange(1, 4) / 4),
        "mean_mrl_renyi": jnp.stack([mean, beyond / law.sf(age), -jnp.log(square)]),
    }


def run(
    wheaton: Path,
    printed: dict[str, list[float]],
    shapes: list[float],
    age: float,
    confidences: list[float],
    most_failures: int,
    times: list[float],
    ratios: list[float],
    example: dict[str, Any],
) -> Output:
    law = model(*shapes)
    values: dict[str, Any] = summary(law, example["time"], age)
    data = {"wheaton": np.loadtxt(wheaton, skiprows=1), "bladder": load_dataset("bladder_cancer").columns["time"]}
    samples = Sample.stack([Sample.from_times(column) for column in data.values()])  # one shape, so one compilation
    drawing, axes = plots.figure(1, 3)
    rows = []
    for index, (name, column) in enumerate(data.items()):
        start = model(*printed[name])
        result = fit(start, samples[index])
        lam, k, beta, theta = (float(result.params[key]) for key in ("tilt", "power", "law.beta", "law.theta"))
        rows.append([lam, k, beta, theta, float(result.loglik), float(result.aic), float(result.bic)])
        values[f"{name}_loglik_at_printed"] = jax.jit(log_likelihood)(start, samples[index])
        values[f"{name}_max_loglik"] = result.loglik
        # The likelihood of the floods is too flat in beta to report it.
        values[f"{name}_mle"] = [lam, k, theta] if name == "wheaton" else [lam, k, beta, theta]
        grid = np.linspace(0, column.max(), 100)
        axes[index].ecdf(column, complementary=True, color="grey", label="observed")
        axes[index].plot(grid, jax.jit(Harris.sf)(result.model, grid), label="fitted")
        axes[index].set(xlabel="x", ylabel="P(X > x)", title=name)
    axes[0].legend(frameon=False)
    fits = dict(zip(("lam", "k", "beta", "theta", "loglik", "aic", "bic"), np.transpose(rows), strict=True))

    confidence, failures, time = np.meshgrid(confidences, range(most_failures + 1), times, indexing="ij")
    plans = {"confidence": confidence.ravel(), "c": failures.ravel(), "time": time.ravel()}
    for method in ("binomial", "poisson"):
        sizes = np.asarray(acceptance_plan(law, time, failures=failures, confidence=confidence, method=method).units)
        plans[method] = sizes.ravel()
        for level, c in np.ndindex(sizes.shape[:2]):
            values[f"plan_{method}_{100 * confidences[level]:.0f}_c{c}"] = sizes[level, c]
    plan = AcceptancePlan(**example)
    values["operating_characteristic"] = plan.acceptance(law, np.array(ratios))
    plots.acceptance_plot(plan, law, ratios=np.geomspace(1, max(ratios), 100), ax=axes[2])
    tables = {"fits": {"data": list(data), **fits}, "plans": plans}
    return Output(values=values, tables=tables, figures={"fits_and_plan": drawing})
