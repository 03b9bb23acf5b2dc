"""Mean and median residual life of two eyes, given that both still see (Shafaei Noughabi, 2017)."""

from pathlib import Path

import jax
import numpy as np

from jaxrel import plots
from jaxrel.ageing import bivariate_mean_residual_life, bivariate_quantile_residual_life
from jaxrel.app import Output

EYES = ("untreated eye", "treated eye")
MEASURES = {"mrl": bivariate_mean_residual_life, "median": bivariate_quantile_residual_life}
TITLES = {"mrl": "Mean", "median": "Median"}


def run(
    record: Path, ages: list[list[float]], quartile_at: list[float], theta: float, gumbel_at: list[float]
) -> Output:
    pairs = np.loadtxt(record, delimiter=",", skiprows=1, usecols=(1, 2))

    def gumbel(x1: jax.Array, x2: jax.Array) -> jax.Array:
        return -x1 - x2 - theta * x1 * x2

    values = {
        "quartile": bivariate_quantile_residual_life(pairs, quartile_at, 0.25),
        "gumbel": np.ravel([measure(gumbel, gumbel_at) for measure in MEASURES.values()]),
    }
    table = {f"age of the {eye}": column for eye, column in zip(EYES, np.transpose(ages), strict=True)}
    months = np.arange(0.0, 41.0)
    drawing, rows = plots.figure(2, 2)
    for (name, measure), axes in zip(MEASURES.items(), rows, strict=True):
        found = np.asarray(measure(pairs, ages))
        values |= {f"{name}_{x1:g}_{x2:g}": row for (x1, x2), row in zip(ages, found, strict=True)}
        surface = np.asarray(measure(pairs, np.stack(np.meshgrid(months, months), axis=-1)))
        for index, (eye, ax) in enumerate(zip(EYES, axes, strict=True)):
            table[f"{TITLES[name].lower()}, {eye}"] = found[:, index]
            drawing.colorbar(ax.pcolormesh(months, months, surface[..., index]), label="Months")
            ax.set(xlabel=f"Age of the {EYES[0]} (months)", ylabel=f"Age of the {EYES[1]} (months)")
            ax.set_title(f"{TITLES[name]} residual life, {eye}")
    note = "The 90 patients with a censored eye were left out, so these do not describe the study's population."
    return Output(values=values, tables={"residual_life": table}, figures={"surfaces": drawing}, notes=[note])
