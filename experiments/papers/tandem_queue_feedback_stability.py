"""The stability of two stations in series with feedback (Morozov and Tsitsiashvili, 2018).

An arrival is admitted only while the second station holds at most a threshold of customers. With the first queue as
the level and the second as the phase, the drift condition of the process is the paper's Theorem 1.
"""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.markov import QuasiBirthDeath
from jaxrel.numerics import find_root


def tandem(arrival: Any, room: int, servers: list[int], service: list[float], threshold: int) -> QuasiBirthDeath:
    def moves(first: int, second: int) -> Iterator[tuple[tuple[int, int], Any]]:
        if second <= threshold:
            yield (first + 1, second), arrival
        if first and second < room:
            yield (first - 1, second + 1), min(first, servers[0]) * service[0]
        if second:
            yield (first, second - 1), min(second, servers[1]) * service[1]

    return QuasiBirthDeath.from_rules(moves, phases=range(room + 1), repeats_from=servers[0])


def gate_open(flow: jax.Array, servers: list[int], service: list[float], threshold: int) -> jax.Array:
    """The paper's P_N: the chance that the second station, fed by a Poisson flow, is at or below its threshold."""
    boundary = [(flow, 0.0, busy * service[1]) for busy in range(1, servers[1])]
    station = QuasiBirthDeath.from_blocks(flow, 0.0, servers[1] * service[1], boundary=boundary)
    return station.level_probabilities(threshold + 1).sum()


def run(single: dict[str, Any], multiple: dict[str, Any], arrival: float, room: int) -> Output:
    def limit(system: dict[str, Any]) -> float:
        # The drift up is proportional to the arrival rate, and the drift down does not depend on it.
        up, down = tandem(1.0, room, **system).drift()
        return float(down / up)

    @jax.jit
    @jax.vmap
    def measures(rate: jax.Array) -> jax.Array:
        queue, second = tandem(rate, room, **multiple), np.arange(room + 1)
        law = queue.phase_probabilities()
        capacity = multiple["servers"][1] * multiple["service"][1]
        flow = find_root(lambda flow: flow - rate * gate_open(flow, **multiple), 0.0, capacity * (1 - 1e-9))
        return jnp.stack([rate * law[: multiple["threshold"] + 1].sum(), queue.mean_level(), law @ second, flow])

    bound = limit(multiple)
    rates = bound * np.linspace(0.05, 0.95, 19)
    found = np.asarray(measures(np.append(arrival, rates)))
    values = {
        "limit_single_server": limit(single),
        "limit_multi_server": bound,
        "fixed_point": found[0, 3],
        "exact_stationary": found[0, :3],
    }
    names = ["throughput", "mean at station 1", "mean at station 2", "the paper's throughput"]
    curves = dict(zip(names, found[1:].T, strict=True))

    drawing, axes = plots.figure(1, 2)
    for ax, shown, label in zip(axes, (names[::3], names[1:3]), ("Throughput", "Customers"), strict=True):
        for name, style in zip(shown, ("-", "--"), strict=True):
            ax.plot(rates, curves[name], linestyle=style, label=name)
        ax.axvline(bound, color="grey", linestyle=":", label="stability limit")
        ax.set(xlabel="Arrival rate", ylabel=label)
        ax.legend(frameon=False)
    axes[1].set_yscale("log")

    note = "The admitted flow is not Poisson, so the paper's throughput is an approximation; its limit is exact."
    tables = {"load": {"arrival rate": rates, **curves}}
    return Output(values=values, tables=tables, figures={"load": drawing}, notes=[note])
