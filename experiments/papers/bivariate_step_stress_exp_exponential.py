"""Change times of a step-stress test in two stresses, with exponentiated exponential lives (Hakamipour, 2017).

Stresses are scaled to 0 in use and 1 at their high level. The first is raised at one change, and the second at the
next. The paper's parameters are the scales in the three steps, and the power.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Sample, fit, log_likelihood, plots, positive
from jaxrel.app import Output
from jaxrel.numerics import log1mexp
from jaxrel.planning import StressPlan, plan_step_stress
from jaxrel.regression import StepStress, StepStressSample, StepStressScheme, StressProfile


class ExponentiatedExponential(Distribution):
    """`Exponentiated(Exponential(scale), power)` in short formulas, since a plan takes their fourth derivatives."""

    scale: jax.Array = positive()
    power: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        return log1mexp(self.power * log1mexp(-t / self.scale))

    def logpdf(self, t: Any) -> jax.Array:
        return jnp.log(self.power / self.scale) - t / self.scale + (self.power - 1) * log1mexp(-t / self.scale)

    def inverse_cumhazard(self, cumhazard: Any) -> jax.Array:
        return -self.scale * log1mexp(log1mexp(-cumhazard) / self.power)


def levels_of(setting: dict[str, Any]) -> dict[str, list[float]]:
    first, second = setting["low"]
    return {"first": [first, 1.0, 1.0], "second": [second, second, 1.0]}


def regressors(setting: dict[str, Any]) -> np.ndarray:
    """What multiplies the log scale in use, and the two slopes, in the log scale of each step."""
    return np.column_stack([np.ones(3), *levels_of(setting).values()])


def model_of(setting: dict[str, Any]) -> StepStress:
    log_scale, first, second = np.linalg.solve(regressors(setting), np.log(setting["scales"]))
    return StepStress(
        ExponentiatedExponential(np.exp(log_scale), setting["power"]),
        {"first": "linear", "second": "linear"},
        use={"first": 0.0, "second": 0.0},
        coefficients={"first": first, "second": second},
    )


def run(
    base: dict[str, Any],
    printed_changes: list[float],
    first_scales: list[float],
    accelerated: dict[str, Any],
    units: int,
    age: float,
    example: dict[str, Any],
) -> Output:
    @jax.jit
    def reliability(model: StepStress) -> jax.Array:
        return model.at().sf(age)

    def best(setting: dict[str, Any]) -> StressPlan:
        ending = {"time": setting["time"], "withdrawn": setting["withdrawn"]}
        return plan_step_stress(model_of(setting), reliability, units=units, levels=levels_of(setting), **ending)

    model = model_of(base)
    gradient = np.array(list(jax.grad(reliability)(model).params.values()))

    def information(changes: Any) -> np.ndarray:
        profile = StressProfile(levels_of(base), changes)
        design = StepStressScheme(units, profile, time=base["time"], withdrawn=base["withdrawn"])
        return np.asarray(design.expected_information(model))

    def variance(changes: Any) -> float:
        return float(gradient @ np.linalg.solve(information(changes), gradient))

    # The derivatives of the model's (scale in use, power, slopes) in the paper's (three scales, power).
    slopes = np.zeros((4, 4))
    slopes[[0, 2, 3], :3], slopes[1, 3] = np.linalg.inv(regressors(base)) / base["scales"], 1.0
    slopes[0] *= float(model.params["law.scale"])

    varied = {f"design_lambda1_{x:g}": base | {"scales": [x, *base["scales"][1:]]} for x in first_scales}
    settings = {"design": base, **varied, "design_accelerated": accelerated}
    plans = {name: best(setting) for name, setting in settings.items()}

    failures, changes, removed = (np.array(example[name]) for name in ("failures", "changes", "removed"))
    times, count = [*failures, *changes, accelerated["time"]], np.append(np.ones_like(failures), removed)
    sample = Sample.from_times(times, np.arange(len(times)) < len(failures), count)
    data = StepStressSample.from_sample(sample, StressProfile(levels_of(accelerated), changes))
    result = fit(model_of(accelerated), data)
    scale, power, *effects = map(float, result.params.values())
    at_changes = count.sum() - np.searchsorted(failures, changes) - [0, removed[0]]
    scales = np.exp(regressors(accelerated) @ [np.log(scale), *effects])

    values = {
        "fisher": slopes.T @ information(printed_changes) @ slopes,
        "reliability": reliability(model),
        "av_printed_plan": variance(printed_changes),
        **{name: plan.changes if name in varied else [*plan.changes, plan.value] for name, plan in plans.items()},
        "loglik": jax.jit(log_likelihood)(model_of(accelerated), data),
        "mle": [*scales, power, removed[:2].sum() / at_changes.sum(), result.loglik],
    }
    table = {
        "scales": [", ".join(f"{x:g}" for x in setting["scales"]) for setting in settings.values()],
        "first change": [plan.changes[0] for plan in plans.values()],
        "second change": [plan.changes[1] for plan in plans.values()],
        "variance": [plan.value for plan in plans.values()],
    }

    drawing, ax = plots.figure()
    first, second = plans["design"].changes
    grid = np.linspace(0.4, 0.99, 30) * second
    ax.plot(grid, [variance([change, second]) for change in grid], label=f"second change at {second:.4f}")
    ax.plot(first, plans["design"].value, "o", label="optimum")
    ax.set(xlabel="Time of the first change", ylabel=f"Variance of the reliability at {age:g} in use")
    ax.legend(frameon=False)
    return Output(values=values, tables={"plans": table}, figures={"variance": drawing})
