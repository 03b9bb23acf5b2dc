"""Reliability of a random network by its percolation threshold (Sajadi, 2017).

The network holds together while more than n / (mean degree) of its n nodes work, so it is a k-out-of-n system.
"""

from typing import Any

import jax
import numpy as np
from scipy import stats

from jaxrel import Exponential, plots
from jaxrel.app import Output
from jaxrel.numerics import integrate
from jaxrel.systems import System, k_out_of_n


def run(
    nodes: int, mean_degree: int, rate: float, times: list[float], unequal_rates: list[float], large: dict[str, Any]
) -> Output:
    needed = nodes // mean_degree + 1
    network = k_out_of_n(needed, *(f"node {i + 1}" for i in range(nodes)))
    grid = np.concatenate([times, np.linspace(0, max(times), 151)])

    @jax.jit
    def measures(rates: jax.Array) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
        system = System(network, {name: Exponential(1 / rates[i]) for i, name in enumerate(network.components)})
        return system.sf(grid), integrate(system.sf, 0.0, np.inf, scale=1 / rates.mean()), system.birnbaum(times[1])

    equal, equal_mean, _ = jax.device_get(measures(np.full(nodes, rate)))
    unequal, unequal_mean, birnbaum = jax.device_get(measures(np.array(unequal_rates)))
    alive = np.exp(-rate * grid)
    poisson = stats.poisson.pmf(np.arange(needed, nodes + 1)[:, None], nodes * alive).sum(axis=0)
    counts, last = np.arange(nodes + 1), alive[len(times) - 1]
    distance = np.abs(stats.binom.pmf(counts, nodes, last) - stats.poisson.pmf(counts, nodes * last)).sum()

    size = large["nodes"]
    big = k_out_of_n(size // mean_degree + 1, *map(str, range(size)))
    hazards = np.outer(large["times"], np.linspace(large["rates"][0], large["rates"][1], size))
    big_reliability, _ = jax.jit(big.probabilities)(np.exp(-hazards), -np.expm1(-hazards))

    curves = {"identical": equal, "poisson": poisson, "heterogeneous": unequal}
    labels = ("Equal rates", "Equal rates, Poisson approximation", "Unequal rates")
    drawing, (left, right) = plots.figure(1, 2)
    for curve, label, dashes in zip(curves.values(), labels, ("-", "--", "-."), strict=True):
        left.plot(grid[len(times) :], curve[len(times) :], dashes, label=label)
    left.set(xlabel="Time", ylabel="Network reliability")
    left.legend(frameon=False, fontsize=8)
    plots.importance_plot(birnbaum, label=f"Birnbaum importance at t = {times[1]:g}", ax=right)
    table = {name: curve[: len(times)] for name, curve in curves.items()}
    values = {"mttf": equal_mean, "heterogeneous_mttf": unequal_mean, "large": big_reliability}
    return Output(
        values=table | values | {"le_cam": [distance, 2 * nodes * last**2]},
        tables={"reliability": {"time": times} | table},
        figures={"reliability": drawing},
    )
