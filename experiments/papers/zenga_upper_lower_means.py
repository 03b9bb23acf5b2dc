"""Lower and upper means, and the Zenga curve, of four laws and of a sample (Mirzaei, 2017).

The upper mean at x = Q(p) is x + MRL(x), so the mean residual life gives the whole curve: Z = (1 - mean / upper) / p.
"""

from pathlib import Path
from typing import Any

import jax
import numpy as np
from scipy import special

from jaxrel import Distribution, Exponential, LogNormal, Sample, ageing, plots
from jaxrel.app import Output
from jaxrel.distributions import Exponentiated, Pareto, Uniform


@jax.jit
def curves(law: Distribution, p: Any, age: float) -> dict[str, jax.Array]:
    x = law.ppf(p)
    life = ageing.mean_residual_life(law, jax.numpy.append(x, jax.numpy.array([age, 0.0])))
    upper = x + life[:-2]
    zenga = (1 - life[-1] / upper) / p
    return {"zenga": zenga, "lower": upper * (1 - zenga), "upper": upper, "life": life[:-2], "at_age": life[-2]}


@jax.jit
def empirical(sample: Sample, p: Any, t: Any) -> tuple[jax.Array, ...]:
    times = ageing.mean_residual_life(sample, t), ageing.mean_inactivity_time(sample, t)
    return ageing.lorenz(sample, p), ageing.zenga(sample, p), *times


def run(relief: Path, p: float, exponential: Any, power: Any, pareto: Any, lognormal: Any, groups: list[int]) -> Output:
    # Even steps in the log odds integrate the curve, whose slope is infinite at the ends.
    step = 0.25
    grid = special.expit(np.arange(-20, 20, step))
    laws = {
        "exponential": (Exponential(exponential["scale"]), 0.0),
        "power": (Exponentiated(Uniform(0.0, 1.0), power["alpha"]), power["age"]),  # type: ignore[arg-type]
        "Pareto": (Pareto(pareto["shape"], pareto["scale"]), pareto["age"]),
        "lognormal": (LogNormal(lognormal["mu"], lognormal["sigma"]), 0.0),
    }
    found = jax.device_get({name: curves(law, np.append(p, grid), float(age)) for name, (law, age) in laws.items()})
    values = {
        "exponential": found["exponential"]["zenga"][0],
        "power": [found["power"]["zenga"][0], found["power"]["at_age"]],
        "pareto_zenga": found["Pareto"]["zenga"][0],
        "pareto_mrl": found["Pareto"]["at_age"],
        "lognormal_zenga": found["lognormal"]["zenga"][0],
        "lognormal_means": [found["lognormal"]["lower"][0], found["lognormal"]["upper"][0]],
        "exponential_zenga_index": step * np.sum(found["exponential"]["zenga"][1:] * grid * (1 - grid)),
    }

    times = np.loadtxt(relief, skiprows=1)
    shares, ages = np.arange(1, len(times)) / len(times), np.linspace(times.min(), times.max(), 400)[:-1]
    lorenz, zenga, life, idle = jax.device_get(empirical(Sample.from_times(times), shares, ages))
    lower, upper = times.mean() * lorenz / shares, times.mean() * (1 - lorenz) / (1 - shares)
    table = {"p": shares, "lower mean": lower, "upper mean": upper, "Lorenz": lorenz, "Zenga": zenga}
    values |= {f"relief_{i}": [column[i - 1] for column in (lower, upper, lorenz, zenga)] for i in groups}

    drawing, ((first, second), (third, fourth)) = plots.figure(2, 2)
    shown = (grid > 1e-3) & (grid < 0.995)
    for (name, curve), style in zip(found.items(), ["-", "--", "-.", ":"], strict=True):
        first.plot(grid[shown], curve["zenga"][1:][shown], style, label=name)
        second.plot(grid[shown], curve["life"][1:][shown], style, label=name)
    first.set(xlabel="p", ylabel="Zenga curve")
    second.set(xlabel="p", ylabel="Mean residual life at the p-quantile")
    third.plot(shares, lorenz, "o-", label="Lorenz")
    third.plot(shares, zenga, "s--", label="Zenga")
    third.set(xlabel="p", ylabel="Curve of the relief times")
    fourth.plot(ages, life, label="mean residual life")
    fourth.plot(ages, idle, "--", label="mean inactivity time")
    fourth.set(xlabel="Relief time (minutes)", ylabel="Minutes")
    for ax in (second, third, fourth):
        ax.legend(frameon=False)
    return Output(values=values, tables={"relief_times": table}, figures={"curves": drawing})
