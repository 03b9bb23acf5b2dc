"""How many failures to wait for, to predict a future test within a budget (Basiri and MirMostafaee, 2017).

Lives are exponential. Too few failures make the prediction poor, and too many make the test dear.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Exponential, plots
from jaxrel.app import Output
from jaxrel.data import TypeII
from jaxrel.numerics import find_root
from jaxrel.planning import expected_effort


def prediction(
    shape: int, rate: float, failures: int, total: float, removals: list[int], rank: int, level: float
) -> dict[str, Any]:
    """The Bayes predictor of a failure in a future progressive test, and its interval, for a gamma prior."""
    at_risk = np.cumsum(np.add(removals, 1)[::-1])[::-1][:rank]
    generator = np.diag(at_risk[:-1], 1) - np.diag(at_risk)
    shape, rate = shape + failures, rate + total

    def survival(y: jax.Array) -> jax.Array:
        # The posterior mean of exp(generator theta y). Unlike the paper's alternating sum, it has no negative term.
        return jnp.linalg.matrix_power(jnp.linalg.inv(np.eye(rank) - generator * y / rate), shape)[0].sum()

    quantiles = jax.jit(jax.vmap(lambda tail: find_root(lambda y: tail - survival(y), 0.0, jnp.inf)))
    interval = quantiles(np.array([1 + level, 1 - level]) / 2)
    return {"predictor": rate * np.sum(1 / at_risk) / (shape - 1), "predictive_interval": interval}


def run(
    units: int,
    future_units: int,
    rate: float,
    prices: dict[str, float],
    ranks: list[int],
    errors: list[float],
    budgets: list[float],
    shown: dict[str, list[int]],
    example: dict[str, Any],
) -> Output:
    waited = np.arange(2, units + 1)
    cost = np.array([expected_effort(TypeII(units, m), Exponential(1 / rate)).cost(**prices) for m in waited])
    gaps = 1 / (rate * np.arange(future_units, 0, -1))
    mean, variance = (np.cumsum(gaps**power)[np.subtract(ranks, 1), None] for power in (1, 2))
    error = variance + mean**2 * (waited + 1) / (waited - 1) ** 2
    lower = {limit: [min(waited[row <= limit], default=np.nan) for row in error] for limit in errors}
    upper = [max(waited[cost <= budget], default=np.nan) for budget in budgets]
    values = {f"lower_kappa_{limit}": least for limit, least in lower.items()} | prediction(**example)
    values |= {"upper": upper, "mspe": error[-1, np.isin(waited, shown["error"])]}
    values["cost"] = cost[np.isin(waited, shown["cost"])]

    rows = [
        (rank, limit, budget, least, most, "feasible" if least <= most else "infeasible")
        for limit in errors
        for rank, least in zip(ranks, lower[limit], strict=True)
        for budget, most in zip(budgets, upper, strict=True)
    ]
    columns = map(list, zip(*rows, strict=True))
    table = dict(zip(("s", "kappa", "budget", "least", "most", "verdict"), columns, strict=True))
    drawing, (left, right) = plots.figure(1, 2)
    for rank, row, marker in zip(ranks, error, "os^dv", strict=False):
        left.plot(waited, row, marker=marker, markersize=3, label=f"s = {rank}")
    left.set(xlabel="Failures waited for", ylabel="Mean squared prediction error", yscale="log", xticks=waited[::2])
    left.legend(frameon=False, ncols=2)
    right.plot(waited, cost, marker="o", markersize=3)
    right.set(xlabel="Failures waited for", ylabel="Expected cost", xticks=waited[::2])
    return Output(values=values, tables={"table_1": table}, figures={"error_and_cost": drawing})
