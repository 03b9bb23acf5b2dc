"""A client, a load balancer, a central server and two server pairs in series (Tukur, Ibrahim, Isa and Yusuf, 2021).

There are three readings: the paper's `equations`, the `physical` model of its assumptions, and the `legacy` matrix
behind its printed numbers, whose rows do not sum to 0. The probability that this one loses goes to an eleventh state.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import MarkovChain, plots
from jaxrel.app import Output

VARIANTS = ("equations", "physical", "legacy")
UP, DOWN, LOST = [0, 1, 3, 5, 6], [2, 4, 7, 8, 9], 10


def copula_rate(phi: float, x: float, theta: float) -> float:
    """The Gumbel-Hougaard repair rate of a down state."""
    return math.exp((x**theta + math.log(phi) ** theta) ** (1 / theta))


def generators(x: dict[str, Any], phi: Any, mu0: Any) -> jax.Array:
    """The matrices of the three readings."""
    s1, s2, s3, s4 = (x[f"ls{k}"] for k in (1, 2, 3, 4))
    shared = {7: x["lcs"], 8: x["lC"], 9: x["lB"]}
    common = {(0, 1): s1, (0, 3): s3, (1, 0): phi, (3, 0): phi} | {(state, 0): mu0 for state in DOWN}
    equations = common | {(state, target): rate for state in UP[1:] for target, rate in shared.items()}
    equations |= {(0, 7): x["lcs"], (1, 2): s2, (1, 5): s3, (3, 4): s4, (3, 6): s1}
    equations |= {(5, 1): phi, (5, 2): s1, (6, 3): phi, (6, 4): s4}
    physical = equations | {(0, 8): x["lC"], (0, 9): x["lB"], (5, 4): s4, (6, 2): s2, (5, 2): s2}
    legacy = common | {(0, 2): s1 * s2, (0, 4): s3 * s4, (0, 5): s1 * s3, (0, 6): s1 * s3}
    legacy |= {(0, target): (s1 + s3 + 2 * s1 * s3) * rate for target, rate in shared.items()}

    def matrix(moves: dict[tuple[int, int], Any]) -> jax.Array:
        return jnp.zeros((LOST + 1, LOST + 1)).at[tuple(np.array(list(moves)).T)].set(jnp.array(list(moves.values())))

    first, second, third = matrix(equations), matrix(physical), matrix(legacy)
    third = third.at[:, LOST].set(first.sum(1) - third.sum(1))
    return jnp.stack([rates - jnp.diag(rates.sum(1)) for rates in (first, second, third)])


def network(generator: Any) -> MarkovChain:
    return MarkovChain.from_generator(generator, initial=0, up=UP)


def run(
    failure: dict[str, float],
    phi: float,
    copula: dict[str, float],
    times: list[float],
    reported_times: list[float],
    physical_times: list[float],
    varied_rates: list[float],
    profit_times: list[float],
    revenue: float,
    running_costs: list[float],
) -> Output:
    @jax.jit
    @jax.vmap
    def measures(generator: jax.Array) -> dict[str, jax.Array]:
        chain = network(generator)
        return {
            "availability": chain.availability(times),
            "reliability": chain.reliability(times + physical_times),
            "unavailability": chain.unavailability(),
            "mttf": chain.mttf(),
            "income": chain.profit(profit_times, revenue=revenue),
        }

    def slope(direction: jax.Array, rate: jax.Array) -> jax.Array:
        """The derivative of each reading's MTTF without repair in one failure rate, set to `rate`."""

        def mttf(rate: jax.Array) -> jax.Array:
            x = dict(zip(failure, jnp.where(direction, rate, np.array(list(failure.values()))), strict=True))
            return jax.vmap(lambda generator: network(generator).mttf())(generators(x, 0.0, 0.0))

        return jax.jacfwd(mttf)(rate)

    build = jax.jit(generators)
    matrices = build(failure, phi, copula_rate(phi, **copula))
    repaired, left = jax.device_get((measures(matrices), measures(build(failure, 0.0, 0.0))))
    table = jax.jit(jax.vmap(jax.vmap(slope, (0, None)), (None, 0)))
    slopes = np.asarray(table(np.eye(len(failure), dtype=bool), np.array(varied_rates)))
    profits = repaired["income"][0] - np.outer(running_costs, profit_times)

    notes = []
    try:
        network(np.asarray(matrices)[2, :LOST, :LOST])
    except ValueError as error:
        notes.append(f"The matrix behind the printed numbers is refused: {error}.")

    shown = [times.index(time) for time in reported_times]
    values = {
        "availability": repaired["availability"][0, shown],
        "steady_unavailability": repaired["unavailability"][0],
        "reliability_no_repair": left["reliability"][0, shown],
        "mttf_no_repair": left["mttf"][0],
        "mttf_with_repair": repaired["mttf"][0],
        "mttf_sensitivity": slopes[0, :, 0],
        "profit": profits[-1, -1],
        "physical_steady_unavailability": repaired["unavailability"][1],
        "physical_reliability_no_repair": left["reliability"][1, len(times) :],
        "physical_mttf": [left["mttf"][1], repaired["mttf"][1]],
        "legacy_availability": repaired["availability"][2, shown],
        "legacy_sensitivity": slopes[0, :, 2],
    }
    tables = {
        "mttf_sensitivity": {"rate": varied_rates, **dict(zip(failure, slopes[..., 0].T, strict=True))},
        "profit": {"time": profit_times, **{f"K2 = {k:g}": row for k, row in zip(running_costs, profits, strict=True)}},
    }
    drawing, axes = plots.figure(1, 2)
    curves = {"availability": repaired["availability"], "reliability": left["reliability"][:, : len(times)]}
    for ax, (name, rows), label in zip(
        axes, curves.items(), ("Availability", "Reliability without repair"), strict=True
    ):
        tables[name] = {"time": times, **dict(zip(VARIANTS, rows, strict=True))}
        for variant, row, dashes in zip(VARIANTS, rows, ("-", "--", ":"), strict=True):
            ax.plot(times, row, dashes, label=variant)
        ax.set(xlabel="Time", ylabel=label)
        ax.legend(frameon=False)
    return Output(values=values, tables=tables, figures={"curves": drawing}, notes=notes)
