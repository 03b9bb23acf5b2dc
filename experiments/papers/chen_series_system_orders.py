"""Stochastic comparisons of series systems of Chen components (Asgari and Kelkinnama, 2017).

Example 2.3 is checked in the usual order, and a search finds scales and shapes at which Theorem 2.5 fails.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import CompetingRisks, Distribution, plots, positive
from jaxrel.ageing import Check, check_order, find_counterexample
from jaxrel.app import Output
from jaxrel.numerics import find_root, integrate


class Chen(Distribution):
    alpha: jax.Array = positive()
    beta: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        return -self.alpha * jnp.expm1(t**self.beta)


def series(alpha: Any, beta: Any) -> Distribution:
    return CompetingRisks(*map(Chen, alpha, beta))


@jax.jit
def curves(law: Distribution, t: jax.Array) -> dict[str, jax.Array]:
    return {"survival": law.sf(t), "hazard": law.hazard(t), "density": law.pdf(t)}


@jax.jit
def mean(law: Distribution) -> jax.Array:
    return integrate(law.sf, 0.0, jnp.inf)


@jax.jit
def lowest_hazard(law: Chen) -> jax.Array:
    age = find_root(jax.grad(law.loghazard), 1e-3, 1e3)
    return jnp.stack([age, law.hazard(age)])


def interleaved(alpha: jax.Array, theta: jax.Array, beta: jax.Array) -> list[jax.Array]:
    return [alpha.min() <= theta.min(), theta.min() <= alpha.max(), alpha.max() <= theta.max()]


def theorem_2_5(alpha: jax.Array, theta: jax.Array, beta: jax.Array) -> Check:
    return check_order(series(theta, beta), series(alpha, beta), "hazard_rate")


def run(
    example: dict[str, Any],
    theorems: dict[str, dict[str, Any]],
    bathtub: dict[str, float],
    box: dict[str, Any],
    tries: int,
    key: jax.Array,
) -> Output:
    x, x_star = series(example["alpha"], example["beta"]), series(example["alpha"], example["beta_star"])
    ages = np.linspace(0.005, 2.0, 200)
    grid = np.concatenate([ages, example["x"], *(case["x"] for case in theorems.values())])

    def curve(law: Distribution, name: str, at: Any) -> np.ndarray:
        """One grid for all the curves, so that they share a compilation."""
        return np.asarray(curves(law, grid)[name])[[grid.tolist().index(t) for t in at]]

    def ratio(case: dict[str, Any], name: str, at: Any) -> np.ndarray:
        first, second = (curve(series(case[scales], case["beta"]), name, at) for scales in ("alpha", "theta"))
        return first / second

    search = find_counterexample(theorem_2_5, box, premise=interleaved, key=key, tries=tries)
    values = {
        "example_2_3_x": curve(x, "survival", example["x"]),
        "example_2_3_x_star": curve(x_star, "survival", example["x"]),
        "example_2_3_ordered": int(bool(check_order(x_star, x, "usual"))),
        "example_2_3_means": np.array([mean(x), mean(x_star)]),
        **{name: ratio(case, case["ratio"], case["x"]) for name, case in theorems.items()},
        "bathtub_minimum": lowest_hazard(Chen(**bathtub)),
    }
    counts = {"tried": search.tried, "met the premise": search.met, "failed": search.failed}
    table = {name: [count] for name, count in (counts | {"undecided": search.undecided}).items()}

    drawing, (left, right) = plots.figure(1, 2)
    for law, shapes, style in ((x, example["beta"], "-"), (x_star, example["beta_star"], "--")):
        left.plot(ages, curve(law, "survival", ages), style, label=f"shapes {shapes[0]:g} and {shapes[1]:g}")
    left.set(title="Example 2.3: the curves only touch", xlabel="Time", ylabel="Survival of the system")
    left.legend(frameon=False)
    right.plot(ages, ratio(theorems["theorem_2_5_counterexample"], "hazard", ages))
    right.axhline(1.0, color="grey", linestyle=":")
    right.set(title="Theorem 2.5 claims at most 1", xlabel="Time", ylabel="Hazard of X over hazard of Y")
    notes = [f"Theorem 2.5: {search}"]
    return Output(values=values, tables={"theorem_2_5_search": table}, figures={"figure_1": drawing}, notes=notes)
