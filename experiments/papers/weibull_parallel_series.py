"""Sharma, Kumar and Sharma: unit A in series with the parallel pair B and C, one repairer, and Weibull times."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

from jaxrel import SemiMarkov, Weibull, batch, plots
from jaxrel.app import Output
from jaxrel.markov import ComponentSystem, simulate

MEASURES = ("mtsf", "availability", "busy fraction", "repairs", "P1", "P2")
PRICED = [0, 4, 5]  # the MTSF and the two profits
# (from, to, the position of the clock's rate). The last three rates are repairs.
MOVES = [(0, 3, 0), (0, 1, 1), (0, 2, 2), (1, 0, 4), (1, 4, 2), (1, 7, 0), (2, 0, 5), (2, 5, 1), (2, 6, 0)]
MOVES += [(3, 0, 3), (4, 2, 4), (7, 3, 4), (5, 1, 5), (6, 3, 5)]
UP = [0, 1, 2]


def plant(rates: Any, shape: Any, *, repaired_when_down: bool = True) -> SemiMarkov:
    """The paper's model, in which every clock restarts at every move."""
    shape = jnp.asarray(shape, float)  # one array in every law, so that the races have a closed form
    laws = [Weibull(shape, rate ** (-1 / shape)) for rate in rates]
    moves = [(a, b, laws[k] if repaired_when_down or a in UP else Weibull(shape, 1e30)) for a, b, k in MOVES]
    return SemiMarkov.from_clocks(moves, initial=0, up=UP, states=range(8))


def shortest_interval(draws: np.ndarray, level: float = 0.95) -> np.ndarray:
    """The HPD interval of a law with one peak."""
    ordered, inside = np.sort(draws), round(level * len(draws))
    first = np.argmin(ordered[inside:] - ordered[:-inside])
    return ordered[[first, first + inside]]


def with_ages_kept(rates: Sequence[float], shape: float, paths: Mapping[str, int], key: jax.Array) -> np.ndarray:
    """The first four measures of the physical plant, whose units keep their age, by simulation."""
    laws = [Weibull(shape, rate ** (-1 / shape)) for rate in rates]
    lives, repairs = dict(zip("ABC", laws[:3], strict=True)), dict(zip("ABC", laws[3:], strict=True))
    system = ComponentSystem(lives, repairs, up=lambda working: "A" in working and len(working) > 1)
    found = simulate(system, key=key, horizon=float(paths["horizon"]), replicates=paths["replicates"])
    parts: Any = (found.mttf, found.long_run_availability, found.busy_fraction, found.repair_frequency)
    return np.array([part.value for part in parts])


def run(
    rates: list[float],
    life_rates_of_b: list[float],
    repair_rates_of_b: list[float],
    records: int,
    shape: float,
    other_shapes: dict[str, float],
    prices: dict[str, float],
    times: list[float],
    totals: list[float],
    prior: dict[str, float],
    draws: int,
    paths: dict[str, int],
    key: jax.Array,
) -> Output:
    def measures(rates: jax.Array, shape: Any) -> jax.Array:
        """`MEASURES`, and then the long-run probability of each state."""
        model = plant(rates, shape)
        shares = model.probabilities()
        available, busy = shares[: len(UP)].sum(), shares[1:].sum()
        repairs = model.reward(transitions={(a, b): 1.0 for a, b, k in MOVES if k >= 3})
        profits = [prices["revenue"] * available - cost for cost in (prices["busy"] * busy, prices["repair"] * repairs)]
        return jnp.hstack([model.mttf(), available, busy, repairs, *profits, shares])

    # One compilation gives the values and slopes at any rates and shape.
    solve = jax.jit(lambda rates, shape, change: jax.jvp(lambda r: measures(r, shape), (rates,), (change,)))

    def at(rates: np.ndarray, shape: float = shape) -> np.ndarray:
        return np.asarray(solve(rates, shape, np.zeros(6))[0])

    def gradient(rates: np.ndarray) -> np.ndarray:
        return np.stack([solve(rates, shape, change)[1] for change in np.eye(6)], axis=1)

    def stderr(rates: np.ndarray) -> np.ndarray:
        """With the shape known, the estimate of a rate has variance rate^2 / records."""
        return np.linalg.norm(gradient(rates)[PRICED] * rates, axis=1) / np.sqrt(records)

    stated = np.array(rates)
    base = at(stated)
    grid = np.array([[rates[0], b, *rates[2:4], fix, rates[5]] for fix in repair_rates_of_b for b in life_rates_of_b])
    swept, errors = np.array([at(row)[PRICED] for row in grid]), np.array([stderr(row) for row in grid])
    curves = swept.reshape(len(repair_rates_of_b), len(life_rates_of_b), 3)

    # The gamma prior is conjugate for each rate. Sobol points need far fewer solves than independent draws.
    posterior_key, paths_key = jax.random.split(key)
    generator = np.random.default_rng(np.asarray(jax.random.key_data(posterior_key)))
    points = stats.qmc.Sobol(6, seed=generator).random(draws)
    drawn = stats.gamma.ppf(points, records + prior["shape"]) / (prior["rate"] + np.array(totals))
    posterior = np.asarray(batch(lambda rates: measures(rates, shape)[np.array(PRICED)])(drawn))
    limits = np.array([shortest_interval(column) for column in posterior.T])

    physical = with_ages_kept(rates, shape, paths, paths_key)
    # R(t) is A(t) when no outage ends, so the two curves share a compilation.
    reliability, availability = (plant(rates, shape, repaired_when_down=on).availability(times) for on in (False, True))

    drawing, axes = plots.figure(1, 3)
    for column, (ax, label) in enumerate(zip(axes, ("MTSF", "Profit P1", "Profit P2"), strict=True)):
        for fix, curve in zip(repair_rates_of_b, curves, strict=True):
            ax.plot(life_rates_of_b, curve[:, column], marker="o", label=f"{fix:g}")
        ax.set(xlabel="Failure rate of B", ylabel=label)
    axes[0].legend(title="Repair rate of B", frameon=False)

    names = [MEASURES[index] for index in PRICED]
    sweep = {"repair rate of B": grid[:, 4], "failure rate of B": grid[:, 1]}
    for column, name in enumerate(names):
        sweep |= {name: swept[:, column], f"{name} stderr": errors[:, column]}
    return Output(
        values={
            "mtsf_table1_gamma2": curves[repair_rates_of_b.index(rates[4]), :, 0],
            "measures_gamma_2": base[:4],
            **{f"measures_gamma_{name}": at(stated, other)[:4] for name, other in other_shapes.items()},
            "state_probabilities": base[6:],
            "profit": base[4:6],
            "reliability_t": reliability,
            "availability_t": availability,
            "mtsf_gradient": np.delete(gradient(stated)[0], 3),
            "delta_se": stderr(stated),
            "posterior_mean": posterior.mean(0),
            "posterior_hpd_mtsf": limits[0],
            "physical_mtsf": physical[0],
            "physical_steady": physical[1:],
        },
        tables={
            "sweep": sweep,
            "posterior": {"measure": names, "mean": posterior.mean(0), "lower": limits[:, 0], "upper": limits[:, 1]},
            "restarting": {"measure": MEASURES[:4], "clocks restart": base[:4], "ages kept": physical},
        },
        figures={"sweep": drawing},
        notes=[f"Restarting every clock gives an MTSF of {base[0]:.3f}; units that keep their age, {physical[0]:.2f}."],
    )
