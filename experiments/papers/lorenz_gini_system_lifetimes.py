"""Inequality measures of series and parallel systems (Behdani, Mohtashami Borzadaran and Sadeghpour Gildeh, 2017).

The last of n like components to fail has the CDF F^n, which is `Exponentiated(law, n)`.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxrel import Exponential, Weibull, ageing, plots
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated
from jaxrel.numerics import integrate


def parallel_life(law: Weibull, t: Any, n: Any) -> jax.Array:
    """psi_n(t): the mean residual life of a parallel system whose n components all work at t."""
    return integrate(lambda x: 1 - (1 - jnp.exp(law.logsf(t + x) - law.logsf(t))) ** n, 0.0, jnp.inf, scale=law.scale)


@jax.jit
def component(law: Weibull, p: Any, age: float, ages: Any, sizes: Any, in_series: Any) -> dict[str, jax.Array]:
    psi, slope = jax.jvp(lambda t: jax.vmap(parallel_life, (None, 0, 0))(law, t, sizes), (ages,), (ages * 0 + 1,))
    sf, mean = law.sf(age), law.mean()
    return {
        "lorenz": ageing.lorenz(law, p),
        "gini_n": 1
        - jax.vmap(lambda n: Weibull(law.shape, law.scale * n ** (-1 / law.shape)).mean())(in_series) / mean,
        "piesch": (psi[1] / mean - 1) / 2,
        "psi": psi[2:],
        "theorem_3_1": (sf * (psi[0] + age) - (slope[0] + 1) * sf**2 / (2 * law.pdf(age))) / mean,
    }


def power_lorenz(lower: float, upper: float, power: float, p: np.ndarray) -> np.ndarray:
    """The Lorenz curve of the law whose quantile function is lower + (upper - lower) p^(1 / power)."""
    excess = (upper - lower) * power / (power + 1)
    return (lower * p + excess * p ** (1 + 1 / power)) / (lower + excess)


@jax.jit
@jax.vmap
def variation(n: Any) -> jax.Array:
    law = Exponentiated(Exponential(1.0), n)  # type: ignore[arg-type]
    first, second = jax.vmap(lambda power: law.expect(lambda t: t**power))(jnp.array([1.0, 2.0]))
    return jnp.sqrt(second / first**2 - 1)


def run(weibull: Any, p: list[float], middle: float, age: float, sizes: Any, counterexample: Any) -> Output:
    # Even steps in the log odds integrate the Zenga curve, whose slope is infinite at the ends.
    step = 0.25
    grid = special.expit(np.arange(-18, 18, step))
    shares, count = np.concatenate([p, [middle], grid]), len(p)
    # The first two rows are psi_2(age) for Theorem 3.1, and psi_3(0) for the Piesch measure.
    ages, members = np.array([(age, 2), (0, 3), *((age, n) for n in sizes["parallel"])], float).T
    law = Weibull(weibull["shape"], weibull["scale"])
    values = jax.device_get(component(law, shares, age, ages, members, np.array(sizes["series"], float)))
    lorenz = values["lorenz"]
    zenga = (shares - lorenz) / (shares * (1 - lorenz))
    values |= {
        "lorenz": lorenz[:count],
        "bonferroni_zenga": [lorenz[count] / middle, zenga[count]],
        "zenga_index": step * np.sum(zenga[count + 1 :] * grid * (1 - grid)),
        "cv_exponential_parallel": variation(np.array(sizes["exponential"], float)),
    }

    drawing, (left, right) = plots.figure(1, 2)
    left.plot(grid, lorenz[count + 1 :], label="Lorenz")
    left.plot(grid, lorenz[count + 1 :] / grid, "--", label="Bonferroni")
    left.plot(grid, zenga[count + 1 :], ":", label="Zenga")
    left.set(xlabel="p", ylabel="Curve of a Weibull component")
    points, notes = np.append(counterexample["p"], np.linspace(0, 1, 51)), []
    for n, name, style in ((1, "Components", "-"), (2, "Parallel pairs", "--")):
        x, y = (
            power_lorenz(low, high, n * power, points)
            for low, high, power in (counterexample["x"], counterexample["y"])
        )
        notes.append(f"{name}, X below Y in the Lorenz order: {ageing.check_inequality(y, x, points=points)}.")
        right.plot(points[1:], (x - y)[1:], style, label=name)
    values["theorem_3_3_counterexample"] = [x[0], y[0]]
    right.axhline(0.0, color="0.7", linewidth=0.8)
    right.set(xlabel="p", ylabel="Lorenz curve of X less that of Y")
    left.legend(frameon=False)
    right.legend(frameon=False)
    return Output(values=values, figures={"curves": drawing}, notes=notes)
