"""One-sided S charts for a run of finitely many inspections (Teng, Teh, Khaw, Chew and Yeong, 2021).

For normal subgroups of size n, (n - 1) S^2 / sigma^2 is chi-square. The run length is the number of the first
inspection that signals, or one more than the horizon if none does.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Gamma, plots
from jaxrel.app import Output
from jaxrel.numerics import find_root

SIDES = ("lower", "upper")


def run_length(log_quiet: jax.Array, horizon: Any, longest: int) -> jax.Array:
    """Its mean and standard deviation, by the finite sum: the paper's closed forms cancel when signals are rare."""
    length, log_quiet, horizon = jnp.arange(1, longest + 2), log_quiet[..., None], jnp.asarray(horizon)[..., None]
    stops = jnp.where(length <= horizon, -jnp.expm1(log_quiet), length == horizon + 1)
    chance = jnp.exp((length - 1) * log_quiet) * stops
    mean = jnp.sum(chance * length, axis=-1)
    return jnp.stack([mean, jnp.sqrt(jnp.sum(chance * (length - mean[..., None]) ** 2, axis=-1))], axis=-1)


def run(horizons: list[int], false_alarms: list[float], sizes: list[int], shifts: dict[str, list[float]]) -> Output:
    horizon, alarm, longest = np.array(horizons), np.array(false_alarms), max(horizons)

    def chart(n: jax.Array) -> tuple[jax.Array, dict[str, jax.Array]]:
        variance = Gamma((n - 1) / 2, 2 / (n - 1))  # of S^2 / sigma^2
        limits = variance.ppf(np.stack([alarm, 1 - alarm]))
        quiet = {
            "lower": variance.logsf(limits[0, :, None] / np.square(shifts["lower"])),
            "upper": variance.logcdf(limits[1, :, None] / np.square(shifts["upper"])),
        }
        return jnp.sqrt(limits), {side: run_length(quiet[side], horizon[:, None], longest) for side in SIDES}

    @jax.jit
    def design() -> jax.Array:
        return find_root(lambda theta: horizon - run_length(jnp.log1p(-theta), horizon, longest)[..., 0], 0.0, 0.5)

    limits, lengths = jax.device_get(jax.jit(jax.vmap(chart))(np.array(sizes, float)))
    values: dict[str, Any] = {"theta_design": design(), "limits": limits[0, :, 0]}
    tables = {}
    drawing, axes = plots.figure(1, 2)
    for side, ax in zip(SIDES, axes, strict=True):
        grid = [column.ravel() for column in np.meshgrid(sizes, horizons, shifts[side], indexing="ij")]
        cells = lengths[side].reshape(-1, 2)
        tables[side] = dict(zip(("n", "inspections", "delta", "tarl", "tsdrl"), (*grid, *cells.T), strict=True))
        values |= {f"{side}_I{i}_n{n}_delta{delta:.1f}": cell for n, i, delta, cell in zip(*grid, cells, strict=True)}
        for n, curve, marker in zip(sizes, lengths[side][:, 0, :, 0], "os^d", strict=False):
            ax.plot(shifts[side], curve, marker=marker, label=f"n = {n}")
        ax.set(xlabel="sigma / sigma0", ylabel="Mean run length", title=f"The {side} chart, {horizons[0]} inspections")
    axes[1].legend(frameon=False)
    return Output(values=values, tables=tables, figures={"run_length": drawing})
