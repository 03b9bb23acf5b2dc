"""Scheduled replacement of a series-parallel system (Waziri and Yusuf, 2021).

The loss of three parallel units forces a replacement, and the failures of three others are minimally repaired.
A planned replacement can only come at a multiple of a period.
"""

import jax
import numpy as np

from jaxrel import Weibull, plots
from jaxrel.app import Output
from jaxrel.planning import Policy, age_replacement
from jaxrel.systems import System, parallel


def weibull(rate: float, shape: float) -> Weibull:
    """The law with survival exp(-rate t^shape)."""
    return Weibull(float(shape), rate ** (-1 / shape))


def run(
    fatal: list[list[float]],
    minor: list[list[float]],
    failure_cost: float,
    preventive_cost: float,
    periods: list[float],
    multiples: int,
    times: list[float],
) -> Output:
    units = {f"A{index}": weibull(*unit) for index, unit in enumerate(fatal, 1)}
    life = System(parallel(*units), units)
    repairs = [(weibull(rate, shape), cost) for rate, shape, cost in minor]

    def policy(period: float) -> Policy:
        return age_replacement(
            life, preventive_cost=preventive_cost, failure_cost=failure_cost, minor_failures=repairs, period=period
        )

    # A very short period stands for none, and shares the compilation of the others.
    free, scheduled = policy(1e-10 * periods[0]), [policy(period) for period in periods]
    counts = np.arange(1, multiples + 1)
    ages = np.outer(periods, counts)
    table = dict(zip(periods, np.asarray(free.cost_at(ages.ravel())).reshape(ages.shape), strict=True))
    best = [round(float(found.replace_at) / period) for found, period in zip(scheduled, periods, strict=True)]
    costs = [float(found.cost) for found in scheduled]
    values = {
        "fatal_reliability": jax.jit(life.sf)(np.array(times, float)),
        "cost_T1": table[periods[0]][:8],
        "cost_T4_tail": table[periods[-1]][[4, 7, -1]],
        "optimal_N": best,
        "optimal_cost": costs,
        "continuous_optimum": [float(free.replace_at), float(free.cost)],
        "run_to_failure": free.run_to_failure_cost,
    }
    tables = {
        "table_1": {"N": counts} | {f"T = {period}": column for period, column in table.items()},
        "optima": {"T": periods, "N": best, "cost": costs, "loss from the grid": np.array(costs) - float(free.cost)},
    }
    drawing, ax = plots.figure()
    plots.cost_plot(free, ages=np.linspace(0, 2 * float(free.replace_at), ages.size), ax=ax)
    note = "The printed Table 1 does not follow from the paper's equation 8, which these values do."
    return Output(values=values, tables=tables, figures={"cost_curve": drawing}, notes=[note])
