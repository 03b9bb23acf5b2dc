"""Predictive bounds for a k-out-of-m system from fuzzy test counts (Shokri and others, 2017).

Both bounds rise with the number that worked and fall with the number tested, so their range over a box of counts is
reached at opposite corners. The paper's tables pair the left ends and the right ends instead.
"""

import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.systems import k_out_of_n, predictive_bounds

COLUMNS = ("lower left", "lower right", "upper left", "upper right")


def cut(triangle: list[float], alpha: np.ndarray) -> np.ndarray:
    """The left and right ends of each alpha-cut."""
    left, peak, right = triangle
    return np.stack([left + (peak - left) * alpha, right - (right - peak) * alpha])


def bounds(k: int, m: int, tested: np.ndarray | float, worked: np.ndarray | float) -> np.ndarray:
    found = predictive_bounds(k_out_of_n(k, *map(str, range(m))), tested=tested, worked=worked)
    return np.array([found.lower, found.upper])


def run(
    k: int,
    m: int,
    tested: list[float],
    worked: list[float],
    steps: int,
    reported: list[float],
    flawless: dict[str, int],
) -> Output:
    alpha = np.union1d(np.arange(steps + 1) / steps, reported)
    n, s = cut(tested, alpha), cut(worked, alpha)
    cuts = {"extension": bounds(k, m, n[::-1], s).reshape(4, -1), "paired": bounds(k, m, n, s).reshape(4, -1)}
    values = {
        "crisp": cuts["paired"][::2, -1],
        **{f"{name}_{float(at)}": ends[:, alpha == at][:, 0] for name, ends in cuts.items() for at in reported},
        "no_failures": bounds(flawless["k"], flawless["m"], flawless["tested"], flawless["tested"]),
    }
    tables = {name: {"alpha": alpha, **dict(zip(COLUMNS, ends, strict=True))} for name, ends in cuts.items()}

    drawing, ax = plots.figure()
    height = np.append(alpha, alpha[::-1])
    for row, label in ((0, "lower"), (2, "upper")):
        whole, paired = (np.append(ends[row], ends[row + 1][::-1]) for ends in cuts.values())
        (line,) = ax.plot(whole, height, linestyle="-", label=label)
        ax.plot(paired, height, color=line.get_color(), linestyle=":")
    ax.set(xlabel="probability that the system works", ylabel="membership")
    ax.set_title("By the extension principle (solid) and as printed (dotted)")
    ax.legend(frameon=False)
    return Output(values=values, tables=tables, figures={"membership": drawing})
