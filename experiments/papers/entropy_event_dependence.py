"""The degree of dependence of two events (Iliev, 2021).

It is their mutual information, as a signed share of the most that P(A) and P(B) allow on that side of independence.
"""

from typing import Any

import numpy as np
from scipy import special

from jaxrel import plots
from jaxrel.app import Output


def mutual_information(alpha: float, beta: float, theta: Any) -> Any:
    """For P(A) = alpha, P(B) = beta and P(A and B) = theta."""

    def entropy(theta: Any) -> Any:
        return sum(map(special.entr, (theta, alpha - theta, beta - theta, theta - (alpha + beta - 1))))

    return entropy(alpha * beta) - entropy(theta)


def limits(alpha: float, beta: float) -> tuple[float, float]:
    return max(0.0, alpha + beta - 1), min(alpha, beta)


def degree(alpha: float, beta: float, theta: Any) -> Any:
    least, most = (mutual_information(alpha, beta, end) for end in limits(alpha, beta))
    return mutual_information(alpha, beta, theta) / np.where(theta >= alpha * beta, most, -least)


def run(counts: list[list[int]], points: int) -> Output:
    (theta, only_a), (only_b, neither) = np.divide(counts, np.sum(counts))
    alpha, beta = theta + only_a, theta + only_b
    excess = theta - alpha * beta
    values = {
        "degree": degree(alpha, beta, theta),
        "mutual_information": mutual_information(alpha, beta, theta),
        "yule_q": excess / (theta * neither + only_a * only_b),
        "regression": excess / (alpha * (1 - alpha)),
        "correlation": excess / np.sqrt(alpha * beta * (1 - alpha) * (1 - beta)),
        "false_negative": only_a / alpha,
        "false_positive": only_b / (1 - alpha),
    }
    grid = np.linspace(*limits(alpha, beta), points)
    figure, ax = plots.figure()
    ax.plot(grid, degree(alpha, beta, grid), label=f"P(A) = {alpha:.3f}, P(B) = {beta:.3f}")
    ax.plot(theta, values["degree"], "o", label="Observed")
    ax.set(xlabel="P(A and B)", ylabel="Degree of dependence")
    ax.legend(frameon=False)
    tables: dict[str, Any] = {"measures": {"measure": list(values), "value": list(values.values())}}
    return Output(values=values, tables=tables, figures={"degree": figure})
