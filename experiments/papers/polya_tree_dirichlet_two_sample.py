"""Bayesian nonparametric two-sample tests (Fazeli Asl and Saberi, 2017).

Do two samples share one law? A Polya tree gives a Bayes factor, and Dirichlet processes give a posterior distance.
Both see the data only through the CDF of a centring law, so the functions here take values on (0, 1], one pair of
samples a row.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import special, stats

from jaxrel import Sample, Weibull, fit, plots
from jaxrel.app import Output

# Stick-breaking stops when about this much probability is left.
LEFT_OVER = 1e-6

Atoms = tuple[np.ndarray, np.ndarray]


def log_bayes_factor(x: np.ndarray, y: np.ndarray, strength: float, depth: int | None = None) -> np.ndarray:
    """One law against two, under a Polya tree of `depth` levels or of all of them."""
    if depth is None and any(np.intersect1d(first, second).size for first, second in zip(x, y, strict=True)):
        raise ValueError("the samples share a value, which no level of the tree separates: give a depth")
    rows, total = len(x), np.zeros(len(x))
    place = np.hstack([x, y]).ravel()
    sample = np.tile(np.repeat([0, 1], [x.shape[1], y.shape[1]]), rows)
    cell, row_of_cell = np.repeat(np.arange(rows), x.shape[1] + y.shape[1]), np.arange(rows)
    for level in itertools.islice(itertools.count(1), depth):
        right = place > 0.5
        half = 2 * cell + right
        counts = np.bincount(2 * half + sample, minlength=4 * len(row_of_cell)).reshape(-1, 2, 2)
        prior = strength * level**2
        together = special.betaln(*(prior + counts.sum(axis=2)).T) + special.betaln(prior, prior)
        apart = special.betaln(prior + counts[:, 0], prior + counts[:, 1]).sum(axis=1)
        total += np.bincount(row_of_cell, together - apart, minlength=rows)
        # Only a half that holds both samples can add more.
        mixed = counts.all(axis=2).ravel()
        if not mixed.any():
            break
        kept = mixed[half]
        place, sample, cell = (2 * place - right)[kept], sample[kept], (np.cumsum(mixed) - 1)[half[kept]]
        row_of_cell = np.repeat(row_of_cell, 2)[mixed]
    return total


def prior_process(random: np.random.Generator, concentration: float, rows: int) -> Atoms:
    """The places and weights of draws from a Dirichlet process with a uniform centre."""
    sticks = math.ceil(-math.log(LEFT_OVER) / math.log1p(1 / concentration))
    left = np.exp(-random.standard_exponential((rows, sticks)).cumsum(axis=1) / concentration)
    return random.random((rows, sticks + 1)), -np.diff(left, prepend=1, append=0)


def posterior_process(random: np.random.Generator, concentration: float, data: np.ndarray) -> Atoms:
    places, weights = prior_process(random, concentration, len(data))
    fresh = random.standard_gamma(concentration, (len(data), 1))
    weights = np.hstack([fresh * weights, random.standard_exponential(data.shape)])
    return np.hstack([places, data]), weights / weights.sum(axis=1, keepdims=True)


def kolmogorov_distance(first: Atoms, second: Atoms) -> np.ndarray:
    places = np.hstack([first[0], second[0]])
    order = places.argsort(axis=1)
    gap = np.take_along_axis(np.hstack([first[1], -second[1]]), order, axis=1).cumsum(axis=1)
    last_of_ties = np.diff(np.take_along_axis(places, order, axis=1), append=np.inf) > 0
    return np.abs(gap * last_of_ties).max(axis=1)


def posterior_distances(
    random: np.random.Generator, x: np.ndarray, y: np.ndarray, concentration: float, draws: int
) -> np.ndarray:
    pair = (posterior_process(random, concentration, np.repeat(data, draws, axis=0)) for data in (x, y))
    return kolmogorov_distance(*pair).reshape(len(x), draws)


def prior_distances(random: np.random.Generator, sizes: list[int], concentration: float, draws: int) -> np.ndarray:
    return kolmogorov_distance(*(prior_process(random, concentration + size, draws) for size in sizes))


def smirnov_p_values(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Exact two-sided p-values for samples of one size, by the reflection principle."""
    size = x.shape[1]
    steps = kolmogorov_distance((x, np.ones_like(x)), (y, np.ones_like(y))).astype(int)
    paths = [
        2 * sum((-1) ** (j + 1) * math.comb(2 * size, size - j * k) for j in range(1, size // k + 1))
        for k in range(1, size + 1)
    ]
    return np.array([1.0, *(count / math.comb(2 * size, size) for count in paths)])[steps]


def rejection_rates(
    random: np.random.Generator, design: dict[str, Any], strength: float, concentration: float, critical_level: float
) -> Iterator[tuple[str, int, Any, Any, Any]]:
    few = design["process_replicates"]
    for size in design["sizes"]:
        distances = prior_distances(random, [size, size], concentration, design["critical_draws"])
        for case, laws in design["cases"].items():
            shape = (design["replicates"], size)
            x, y = (getattr(stats, name).rvs(*arguments, size=shape, random_state=random) for name, *arguments in laws)
            u, v = special.ndtr(x), special.ndtr(y)
            mean = posterior_distances(random, u[:few], v[:few], concentration, design["process_draws"]).mean(axis=1)
            yield (
                case,
                size,
                np.mean(mean > np.quantile(distances, critical_level)),
                np.mean(log_bayes_factor(u, v, strength, design["depth"]) < 0),
                np.mean(smirnov_p_values(x, y) < design["ks_level"]),
            )


def run(
    key: jax.Array,
    ovarian: Path,
    strength: float,
    concentration: float,
    critical_level: float,
    centre: dict[str, float],
    draws: int,
    simulation: dict[str, Any],
) -> Output:
    random = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    data = np.genfromtxt(ovarian, delimiter=",", names=True)
    pooled = fit(Weibull, Sample.from_times(data["time"])).model
    groups = [data["treatment"] == treatment for treatment in (1, 2)]
    uniform = np.asarray(jax.jit(Weibull.cdf)(Weibull(**centre), data["time"]))
    x, y = (uniform[None, group] for group in groups)

    log_factor = log_bayes_factor(x, y, strength)[0]
    posterior = posterior_distances(random, x, y, concentration, draws)[0]
    prior = prior_distances(random, [x.size, y.size], concentration, draws)
    table_2 = {
        "dp_distance": posterior.mean(),
        "dp_critical": np.quantile(prior, critical_level),
        "log_bf": log_factor,
        "p_h0": special.expit(log_factor),
        "p_h0_depth1": special.expit(log_bayes_factor(x, y, strength, depth=1)[0]),
    }
    rows = sorted(rejection_rates(random, simulation, strength, concentration, critical_level))
    tree = {case: rate for case, size, _, rate, _ in rows if size == simulation["quoted_size"]}

    drawing, (left, right) = plots.figure(1, 2)
    days = np.linspace(0, 1.3 * data["time"].max(), 200)
    for treatment, (group, style) in enumerate(zip(groups, ("solid", "dashed"), strict=True), 1):
        left.plot(days, stats.gaussian_kde(data["time"][group])(days), linestyle=style, label=f"treatment {treatment}")
    left.set(xlabel="Days", ylabel="Kernel density")
    for distances, label, style in ((posterior, "posterior", "solid"), (prior, "prior", "dashed")):
        right.hist(distances, bins=40, density=True, histtype="step", linestyle=style, linewidth=1.5, label=label)
    right.axvline(table_2["dp_critical"], color="black", linestyle="dotted", label="critical value")
    right.set(xlabel="Kolmogorov distance", ylabel="Density")
    for ax in (left, right):
        ax.legend(frameon=False)

    columns = ("case", "m", "Dirichlet process", "Polya tree", "Kolmogorov-Smirnov")
    errors = [0.5 / math.sqrt(simulation[count]) for count in ("process_replicates", "replicates")]
    return Output(
        values={
            "weibull_mle": [float(pooled.shape), float(pooled.scale)],
            "pt_power_case1": tree["shift"],
            "pt_size": tree["same"],
            **table_2,
        },
        tables={
            "table_1": dict(zip(columns, zip(*rows, strict=True), strict=True)),
            "table_2": {name: [value] for name, value in table_2.items()},
        },
        figures={"figure_1": drawing},
        notes=[
            f"As in the paper, the {np.sum(data['event'] == 0)} censored times are treated as deaths.",
            "The case 'same' gives the size of each test. The sizes differ, so the powers do not rank the tests.",
            "The tree needs a centre near the data: 'log shift' is 'shift' on another scale, under the same centre.",
            "Monte Carlo errors in Table 1 are at most {:.3f} for the Dirichlet process, else {:.3f}.".format(*errors),
        ],
    )
