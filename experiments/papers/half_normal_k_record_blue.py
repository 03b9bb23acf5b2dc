"""Best linear unbiased estimators from half-normal k-records (Dastbaravarde, Zakerzadeh and Manouchehri, 2017).

The tables are the moments of the records R_0, ..., R_n of the standard law, and the weights that follow from them by
generalised least squares. For data, `fit_blue` with the scheme `Records` applies these weights.
"""

import numpy as np

from jaxrel import Exponential, plots
from jaxrel.app import Output
from jaxrel.data import Records
from jaxrel.distributions import HalfNormal


def least_squares(means: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weights for (mu, sigma), and the covariance of the two estimates over sigma^2."""
    design = np.stack([np.ones_like(means), means])
    weighted = np.linalg.solve(covariance, design.T).T
    spread = np.linalg.inv(weighted @ design.T)
    return spread @ weighted, spread


def run(orders: list[int], last: int, example: dict[str, int]) -> Output:
    values: dict[str, np.ndarray] = {}
    moments, weights = [], []
    drawing, axes = plots.figure(1, 2)
    for k in orders:
        # The cumulative hazards at k-records are records of an exponential law, so every k shares one compilation.
        found = Records(last + 1).moments(Exponential(1 / k), HalfNormal(1.0).inverse_cumhazard)
        means, covariance = map(np.asarray, found)
        values |= {f"means_k{k}": means, f"variances_k{k}": np.diag(covariance)}
        variances = []
        for n in range(last + 1):
            values[f"cov_k{k}_row{n}"] = covariance[n, : n + 1]
            moments += [(k, m, n, means[n], covariance[m, n]) for m in range(n + 1)]
        for n in range(1, last + 1):
            (c, d), spread = least_squares(means[: n + 1], covariance[: n + 1, : n + 1])
            values |= {f"c_k{k}_n{n}": c, f"d_k{k}_n{n}": d}
            weights += [(k, n, i, c[i], d[i]) for i in range(n + 1)]
            variances.append(np.diag(spread))
            if {"k": k, "n": n} == example:
                values["blue_cov"] = spread
        for ax, curve in zip(axes, np.transpose(variances), strict=True):
            ax.semilogy(range(1, last + 1), curve, marker="o", label=f"k = {k}")
    for ax, name in zip(axes, ("location", "scale"), strict=True):
        ax.set(xlabel="Index n of the last record", ylabel=f"Variance of the {name} estimate / σ²")
    drawing.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=len(orders), frameon=False)

    tables = {
        "tables_1_and_2": dict(zip(("k", "m", "n", "E R_n", "Cov(R_m, R_n)"), zip(*moments, strict=True), strict=True)),
        "tables_3_and_4": dict(zip(("k", "n", "i", "for mu", "for sigma"), zip(*weights, strict=True), strict=True)),
    }
    note = "The printed moments are off by about 0.001, which spoils the printed weights for larger n."
    return Output(values=values, tables=tables, figures={"variances": drawing}, notes=[note])
