"""Stress-strength reliability of Pareto laws with outliers (Jabbari Nooghabi, 2017).

Of n stresses, k are Pareto(alpha, beta theta) and the rest Pareto(alpha, theta). The strengths are Pareto(nu, lambda).
Only the two shapes are unknown.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import maximize, plots
from jaxrel.app import Output
from jaxrel.distributions import Mixture, Pareto
from jaxrel.numerics import find_root
from jaxrel.systems import stress_strength


def run(
    theta: float,
    beta: float,
    alpha: float,
    curve: dict[str, Any],
    designs: list[dict[str, Any]],
    stresses: list[float],
    strengths: list[float],
    outliers: int,
    threshold: float,
    guess: float,
) -> Output:
    def reliability(alpha: float, nu: float, share: float, threshold: float) -> float:
        stress = Mixture([Pareto(alpha, beta * theta), Pareto(alpha, theta)], [share, 1 - share])
        return float(stress_strength(stress, Pareto(nu, threshold)))

    def closed_form(alpha: Any, nu: Any, share: Any, threshold: Any) -> jax.Array:
        """The same, for the inside of integrals and searches."""

        def part(start: float) -> jax.Array:
            ratio, chance = threshold / start, alpha / (alpha + nu)
            return jnp.where(ratio >= 1, 1 - (1 - chance) * ratio**-alpha, chance * jnp.minimum(ratio, 1) ** nu)

        return share * part(beta * theta) + (1 - share) * part(theta)

    @jax.jit
    def nu_for(target: float, alpha: Any, share: float, threshold: float) -> jax.Array:
        return find_root(lambda nu: target - closed_form(alpha, nu, share, threshold), 0.0, jnp.inf)

    @jax.jit
    def errors(centre: float, alpha: float, nu: float, n: int, m: int, share: float, threshold: float) -> jax.Array:
        """The first two moments of the ML estimate about `centre`: n alpha / alpha_hat is Gamma(n), and so for nu."""
        ratio = jnp.geomspace(1e-4, 30, 400)
        first, second = (jax.nn.softmax(size * (jnp.log(ratio) - ratio)) for size in (n, m))
        error = closed_form(alpha / ratio[:, None], nu / ratio, share, threshold) - centre
        return jnp.stack([first @ error @ second, first @ error**2 @ second])

    values: dict[str, Any] = {
        f"R_lambda_{start:g}": reliability(alpha, curve["nu"], curve["share"], start) for start in curve["thresholds"]
    }
    rows = []
    for design in designs:
        n, m, k, target = (design[name] for name in ("n", "m", "k", "R"))
        nu = float(nu_for(target, alpha, k / n, theta))
        bias, mse = errors(target, alpha, nu, n, m, k / n, theta).tolist()
        values = {f"nu_n{n}": nu, f"bias_mse_n{n}": [bias, mse]} | values
        rows.append({**design, "nu": nu, "bias": bias, "MSE": mse})

    x, y = np.sort(stresses), np.sort(strengths)
    n, m, share = len(x), len(y), outliers / len(x)
    exposures = np.log(x / theta).sum() - outliers * math.log(beta), np.log(y / threshold).sum()
    shapes = {
        "ml": (n / exposures[0], m / exposures[1]),
        "moment": (x.mean() / (x.mean() - theta * (share * beta + 1 - share)), y.mean() / (y.mean() - threshold)),
        "least_squares": [
            np.polyfit(np.log(t), -np.log1p(-np.arange(1, len(t) + 1) / (len(t) + 1)), 1)[0] for t in (x, y)
        ],
    }
    values |= {name: [a, b, reliability(a, b, share, threshold)] for name, (a, b) in shapes.items()}

    def loglik(alpha: Any, nu: Any) -> jax.Array:
        return n * jnp.log(alpha) - alpha * exposures[0] + m * jnp.log(nu) - nu * exposures[1]

    *fitted, estimate = values["ml"]
    null = maximize(lambda a: loglik(a, nu_for(guess, a, share, threshold)), fitted[0], bounds={"x": (0, math.inf)})
    statistic = float(2 * (loglik(*fitted) - null.loglik))
    p = math.erfc(math.sqrt(statistic / 2))
    offset, square = errors(guess, *fitted, n, m, share, threshold).tolist()
    weight = min(max((estimate - guess) * offset / square, 0.0), 1.0)
    by_mse, *by_test = (guess + w * (estimate - guess) for w in (weight, 1 - p, 1 - math.sqrt(p)))
    values |= {"shrink_mse": [weight, by_mse], "shrink_test": [statistic, p, *by_test]}

    drawing, ax = plots.figure()
    starts = np.linspace(min(curve["thresholds"]), max(curve["thresholds"]), 41)
    tail = (curve["share"] * beta**alpha + 1 - curve["share"]) * (theta / starts) ** alpha
    ax.plot(starts, [reliability(alpha, curve["nu"], curve["share"], start) for start in starts], label="exact")
    ax.plot(starts, 1 - curve["nu"] / (alpha + curve["nu"]) * tail, linestyle="--", label="formula (2.6)")
    ax.set(xlabel="Threshold of the strength", ylabel="P(stress < strength)")
    ax.legend(frameon=False)

    columns = zip(("alpha", "nu", "R"), zip(*(values[name] for name in shapes), strict=True), strict=True)
    tables = {
        "table_1": {name: [row[name] for row in rows] for name in rows[0]},
        "estimates": {"method": list(shapes), **dict(columns)},
    }
    note = "Table 1 holds the exact bias and MSE of the ML estimate. The printed one uses (2.6) outside its range."
    return Output(values=values, tables=tables, figures={"reliability": drawing}, notes=[note])
