"""The Marshall-Olkin inverse Maxwell law (Yadav, Kumar and Panwar, 2021).

It is a composition of three parts. The paper's alpha is the tilt, and its theta is twice the squared Maxwell scale.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Sample, fit, maximize, plots
from jaxrel.app import Output
from jaxrel.distributions import Inverse, MarshallOlkin, Maxwell, OrderStatistic
from jaxrel.numerics import find_root, integrate


def model(alpha: Any, theta: Any) -> MarshallOlkin:
    return MarshallOlkin(Inverse(Maxwell(jnp.sqrt(theta / 2))), alpha)


def in_paper_terms(law: Any) -> list[jax.Array]:
    return [law.tilt, 2 * law.law.law.scale**2]


def summary(pair: jax.Array) -> jax.Array:
    """The mean, variance, median, Galton's skewness and Moors' kurtosis."""
    law = model(*pair)
    o1, o2, o3, o4, o5, o6, o7 = law.ppf(jnp.arange(1, 8) / 8)
    mean, square = jax.vmap(lambda k: integrate(lambda t: k * t ** (k - 1) * law.sf(t), 0.0, jnp.inf))(
        jnp.arange(1.0, 3)
    )
    return jnp.stack([mean, square - mean**2, o4, (o6 - 2 * o4 + o2) / (o6 - o2), (o7 - o5 + o3 - o1) / (o6 - o2)])


def hazard_peak(pair: jax.Array) -> jax.Array:
    unit = pair[1] ** -0.5
    return find_root(lambda y: -jax.jacfwd(model(*pair).loghazard)(y), unit / 10, 10 * unit)


@jax.jit
def by_spacings(start: MarshallOlkin, times: jax.Array, used: jax.Array) -> MarshallOlkin:
    """The paper's product of spacings, in which a density stands for the empty spacing at a tie."""
    tied = jnp.diff(times, prepend=0.0) == 0

    def log_product(law: MarshallOlkin) -> jax.Array:
        spacings = jnp.diff(law.cdf(times), prepend=0.0, append=1.0)
        return jnp.sum(used * jnp.log(jnp.where(tied, law.pdf(times), spacings[:-1]))) + jnp.log(spacings[-1])

    return maximize(log_product, start).model


def run(
    gag: Path,
    relief: Path,
    start: list[float],
    point: dict[str, Any],
    table_1: list[list[float]],
    peaks: list[list[float]],
    loading: dict[str, Any],
    records: dict[str, Any],
    system: dict[str, Any],
) -> Output:
    @jax.jit
    def uses() -> dict[str, jax.Array]:
        law, recorded, times = model(*point["law"]), model(*records["law"]), jnp.array(records["times"])
        voted = OrderStatistic(model(*system["law"]), system["units"] - system["needed"] + 1, system["units"])
        return {
            "pdf_cdf": jnp.stack([law.pdf(point["y"]), law.cdf(point["y"])]),
            "hazard_modes": jax.vmap(hazard_peak)(jnp.array(peaks)),
            "stress_strength": model(*loading["stress"]).expect(model(*loading["strength"]).sf),
            "record_loglik": recorded.loghazard(times).sum() + recorded.logsf(times[-1]),
            "two_out_of_three": voted.sf(system["t"]),
        }

    shapes = np.asarray(jax.jit(jax.vmap(summary))(jnp.array(table_1)))
    values: dict[str, Any] = {**uses(), "moments": shapes[0, :3], "galton_moors": shapes[-1, 3:]}
    columns = ("alpha", "theta", "mean", "variance", "median", "skewness", "kurtosis")
    tables: dict[str, Any] = {"table_1": dict(zip(columns, np.hstack([table_1, shapes]).T, strict=True))}

    data = {"gag": np.sort(np.loadtxt(gag, skiprows=1)), "relief": np.sort(np.loadtxt(relief, skiprows=1))}
    rows = max(map(len, data.values()))
    cdf = jax.jit(MarshallOlkin.cdf)
    drawing, axes = plots.figure(1, 2)
    for (name, times), ax, label in zip(data.items(), axes, ("GAG (mg/mmol)", "Minutes to relief"), strict=True):
        result = fit(model(*start), Sample.from_times(times))
        estimate, errors = np.array(in_paper_terms(result.model)), result.stderr
        # Padding to one length lets both data sets share a compilation.
        spaced = by_spacings(result.model, np.pad(times, (0, rows - len(times)), "edge"), np.arange(rows) < len(times))
        values[f"{name}_mle"] = np.append(estimate, result.loglik)
        values[f"{name}_se"] = np.array([errors["tilt"], 4 * result.params["law.law.scale"] * errors["law.law.scale"]])
        values[f"{name}_mps"] = np.array(in_paper_terms(spaced))
        tables[f"{name}_estimates"] = {
            "parameter": ["alpha", "theta"],
            "maximum likelihood": estimate,
            "standard error": values[f"{name}_se"],
            "product of spacings": values[f"{name}_mps"],
        }
        grid = np.linspace(0, 1.1 * times[-1], 200)
        ax.step([0, *times], np.linspace(0, 1, len(times) + 1), where="post", color="grey", label="observed")
        ax.plot(grid, cdf(result.model, grid), label="maximum likelihood")
        ax.plot(grid, cdf(spaced, grid), linestyle="--", label="product of spacings")
        ax.set(xlabel=label, ylabel="Cumulative probability")
        ax.legend(frameon=False, loc="lower right")

    note = "The printed Wald intervals are about 2.4 times too narrow, and the printed spacings estimates do not recur."
    return Output(values=values, tables=tables, figures={"fits": drawing}, notes=[note])
