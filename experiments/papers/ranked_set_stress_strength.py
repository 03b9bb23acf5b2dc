"""Ranking quality and stress-strength estimates from ranked sets (Mahdizadeh, 2017).

X and Y are exponential, and theta = P(X > Y). Four estimators of a mean presume perfect ranking, and a simulation
shows what ranking errors cost them.
"""

import itertools
from pathlib import Path
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Exponential, batch, fit, plots
from jaxrel.app import Output
from jaxrel.data import RankedSets
from jaxrel.inference import fit_blue
from jaxrel.systems import stress_strength

METHODS = ("mean", "BLUE", "MLE", "modified MLE")


def modified_mle(values: Any) -> Any:
    size = values.shape[1]
    return 4 * (values * np.arange(size, 0, -1)).mean() / (size + 3)


def four_means(values: jax.Array) -> jax.Array:
    """The estimators in the paper's own formulas, which are quicker than general fits for a million samples."""
    size = values.shape[1]
    above = np.arange(size, 0, -1)
    means, variances = np.cumsum(1 / above), np.cumsum(1 / above**2)
    blue = jnp.mean(values * means / variances) / np.mean(means**2 / variances)

    def score(mean: jax.Array) -> jax.Array:
        return mean - jnp.mean(above * values - (size - above) * values / jnp.expm1(values / mean))

    def newton(_: int, mean: jax.Array) -> jax.Array:
        value, slope = jax.jvp(score, (mean,), (1.0,))
        return mean - value / slope

    # The score rises and is convex, so Newton's method needs no safeguard.
    return jnp.stack([values.mean(), blue, jax.lax.fori_loop(0, 4, newton, blue), modified_mle(values)])


@eqx.filter_jit
def simulate(
    key: jax.Array, set_size: int, accuracies: jax.Array, sizes: tuple[int, ...], replicates: int
) -> jax.Array:
    """Estimates by replicate, accuracy, size and method. The accuracies and the sizes share their random numbers."""

    def estimates(index: jax.Array, accuracy: jax.Array) -> jax.Array:
        scheme = RankedSets(set_size, max(sizes) // set_size, accuracy=accuracy)
        values = scheme.draw(jax.random.fold_in(key, index), Exponential(1.0))
        return jnp.stack([four_means(values[: units // set_size]) for units in sizes])

    return batch(lambda index: jax.vmap(estimates, (None, 0))(index, accuracies))(jnp.arange(replicates))


def run(
    key: jax.Array,
    spray: Path,
    ratios: list[float],
    accuracies: list[float],
    set_sizes: list[int],
    sizes: list[list[int]],
    replicates: int,
) -> Output:
    data = np.sort(np.genfromtxt(spray, delimiter=",", names=True, dtype=None, encoding="utf-8"))
    scheme = RankedSets(int(data["rank"].max()), int(data["cycle"].max()))
    values: dict[str, Any] = {"loglik": []}
    histograms, axes = plots.figure(1, 2)
    for ax, group in zip(axes, ("treatment", "control"), strict=True):
        cover = data["value"][data["group"] == group].reshape(scheme.cycles, scheme.set_size)
        sample = scheme.observed(cover)
        blue, likeliest = fit_blue(Exponential, sample, scheme=scheme).model, fit(Exponential, sample).model
        values[f"scale_{group}"] = [cover.mean(), float(blue.scale), float(likeliest.scale), modified_mle(cover)]
        values["loglik"].append(float(eqx.filter_jit(scheme.log_likelihood)(likeliest, cover)))
        grid = np.linspace(0, cover.max(), 100)
        ax.hist(cover.ravel(), bins=8, range=(0, cover.max()), density=True, color="#cccccc")
        ax.plot(grid, np.exp(-grid / cover.mean()) / cover.mean())
        ax.set(xlabel=f"Share of the leaf covered, {group}", ylabel="Density")
    means = values["scale_treatment"], values["scale_control"]
    values["theta"] = [float(stress_strength(Exponential(y), Exponential(x))) for x, y in zip(*means, strict=True)]

    tried, counts = np.union1d(accuracies, [0.0]), tuple(np.unique(sizes).tolist())
    simulated = {size: np.asarray(simulate(key, size, tried, counts, replicates)) for size in set_sizes}

    def estimates(set_size: int, units: int, accuracy: float) -> np.ndarray:
        return simulated[set_size][:, np.searchsorted(tried, accuracy), counts.index(units)]

    def mse(ratio: float, accuracy: float, set_size: int, p: int, q: int) -> np.ndarray:
        # Every estimator scales with its data, and the next replicate is independent of this one.
        x, y = ratio * estimates(set_size, p, accuracy), np.roll(estimates(set_size, q, accuracy), 1, axis=0)
        return np.mean((x / (x + y) - ratio / (ratio + 1)) ** 2, axis=0)

    rows = []
    for ratio, accuracy, set_size, (p, q) in itertools.product(ratios, accuracies, set_sizes, sizes):
        # Sets that are all ranked at random are a simple random sample.
        efficiency = mse(ratio, 0, min(set_sizes), p, q)[0] / mse(ratio, accuracy, set_size, p, q)
        values[f"re_{ratio:g}_{accuracy:g}_{set_size}_{p}_{q}"] = efficiency
        rows.append((ratio, accuracy, set_size, p, q, *efficiency))
    tables = {
        "apple_trees": {"estimator": METHODS, "treatment": means[0], "control": means[1], "theta": values["theta"]},
        "table_1": dict(zip(("rho", "lambda", "m", "p", "q", *METHODS), zip(*rows, strict=True), strict=True)),
    }
    return Output(values=values, tables=tables, figures={"figure_1": histograms})
