"""A Pareto II law with inliers at 0 and 1 (Bavagosai and Muralidharan, 2018).

Instant failures have mass p1 at 0, and early ones p2 at 1. The rest follow a Lomax law of scale 1 and shape theta,
truncated at 1, so that w = log((1 + x) / 2) is exponential. The largest values are type II censored.
"""

import math
import warnings
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxrel import Exponential, FitWarning, Sample, fit, plots
from jaxrel.app import Output
from jaxrel.distributions import Lomax, PointMasses, Truncated
from jaxrel.inference import goodness_of_fit


def model(theta: Any, scale: Any, inliers: Any, weights: Any) -> PointMasses:
    return PointMasses(Truncated(Lomax(shape=theta, scale=scale), lower=inliers[-1]), inliers, weights)


class Unbiased:
    """The paper's minimum-variance unbiased estimates, from the counts and the total w on test, z."""

    def __init__(self, times: np.ndarray, censored: int) -> None:
        self.n, self.r1, self.r2, self.m = len(times), *(int(s.sum()) for s in (times == 0, times == 1, times > 1))
        self.d = self.m - censored
        self.z = np.log((1 + times[times > 1]) / 2).sum()

    def parameters(self) -> list[float]:
        return [self.r1 / self.n, self.r2 / self.n, (self.d - 1) / self.z]

    def product(self, k1: int, k2: int, k3: int) -> float:
        """Of h1^k1 h2^k2 h3^k3, where h1 = p1 / (theta p3), h2 = p2 / (theta p3) and h3 = exp(-theta)."""
        k = k1 + k2
        counts = math.perm(self.r1, k1) * math.perm(self.r2, k2) / math.perm(self.m + k, k)
        return counts * max(1 - k3 / self.z, 0) ** (self.d - 1) * (self.z - k3) ** k / math.perm(self.d + k - 1, k)

    def functions(self) -> list[float]:
        """Of h1 h2 h3, h1, h2, h3 and g = 1 / (theta p3)."""
        products = [self.product(*powers) for powers in ((1, 1, 1), (1, 0, 0), (0, 1, 0), (0, 0, 1))]
        return [*products, (self.n + 1) * self.z / ((self.m + 1) * self.d)]

    def curves(self, x: np.ndarray) -> dict[str, np.ndarray]:
        left, share = np.maximum(1 - np.log((1 + x) / 2) / self.z, 0), self.m / self.n
        survival = share * left ** (self.d - 1)
        square = share * (self.m - 1) / (self.n - 1) * np.maximum(2 * left - 1, 0) ** (self.d - 1)
        density = share * (self.d - 1) * left ** (self.d - 2) / (self.z * (1 + x))
        return {"pdf": density, "survival": survival, "survival_se": np.sqrt(survival**2 - square)}


def run(censored: dict[str, int], points: dict[str, list[float]], **files: Path) -> Output:
    start = model(0.5, 1.0, [0.0, 1.0], [0.2, 0.2, 0.6])
    data = {name: np.sort(np.loadtxt(path, delimiter=",", skiprows=1, usecols=0)) for name, path in files.items()}
    values: dict[str, Any] = {}
    tables: dict[str, Any] = {}
    sf = jax.jit(PointMasses.sf)
    drawing, axes = plots.figure(2, 2)
    for (name, times), ax in zip(data.items(), axes.flat, strict=True):
        seen = len(times) - censored[name]
        ended = np.minimum(times, times[seen - 1])
        result = fit(start, Sample.from_times(ended, np.arange(len(times)) < seen), fixed={"law.law.scale": 1.0})
        unbiased = Unbiased(ended, censored[name])
        columns = {
            "mle": np.append(result.params["weights"][:2], result.params["law.law.shape"]),
            "se": np.append(result.stderr["weights"][:2], result.stderr["law.law.shape"]),
            "unbiased": unbiased.parameters(),
        }
        values |= {f"{kind}_{name}": column for kind, column in columns.items()}
        values[f"umvue_functions_{name}"] = unbiased.functions()
        tables[f"table_3_{name}"] = {"parameter": ["p1", "p2", "theta"], **columns}
        if name in points:
            curves = unbiased.curves(np.array(points[name], float))
            values |= {f"umvue_{kind}_{name}": curve for kind, curve in curves.items()}
            tables[f"table_4_{name}"] = {"x": points[name], **curves}

        grid, above = np.geomspace(1, times[-1], 100), times[times > 1]
        ax.step([1, *above], np.arange(len(above), -1, -1) / len(times), where="post", color="grey", label="observed")
        ax.plot(grid, sf(result.model, grid), label="maximum likelihood")
        ax.plot(grid, unbiased.curves(grid)["survival"], linestyle="--", label="unbiased")
        ax.set(xscale="log", xlabel="x", ylabel="P(X > x)", title=name)
    axes[0, 0].legend(frameon=False)

    # Table 2 fits another model: a plain Lomax law, to the values above 1.
    losses, snow = (Sample.from_times(data[name][data[name] > 1]) for name in ("earthquake", "snowfall"))
    plain = fit(Lomax, losses)
    distance = goodness_of_fit(plain, replicates=0).statistic["ks"]
    values["lomax_earthquake"] = np.array([plain.params["scale"], plain.params["shape"]])
    values["lomax_fit_earthquake"] = np.array([plain.loglik, plain.aic, plain.bic, distance])
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        snowy = fit(Lomax, snow)
    values["lomax_snowfall_boundary"] = (snowy if snowy.converged else fit(Exponential, snow)).loglik
    notes = [f"A plain Lomax law for snowfall, whose limit is the exponential: {snowy.message}."]
    notes.append("With its scale fixed at 1, the model fits only the earthquake data, as the figure shows.")
    return Output(values=values, tables=tables, figures={"survival": drawing}, notes=notes)
