"""The systems of up to three like components, by mean inactivity time (Khaleghpanah Nooghabi et al., 2017).

Each has a CDF q(F), where q is a cubic that its signature gives. So one law, and one compilation, serves all eight.
"""

from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Weibull, ageing, plots
from jaxrel.app import Output
from jaxrel.distributions import ClaytonCopula
from jaxrel.systems import Distortion, k_out_of_n, parallel, series, signature

SYSTEMS = [
    series("a"),
    series("a", "b"),
    parallel("a", "b"),
    series("a", "b", "c"),
    series("a", parallel("b", "c")),
    k_out_of_n(2, "a", "b", "c"),
    parallel("a", series("b", "c")),
    parallel("a", "b", "c"),
]


def distortion(chances: Any, u: Any) -> Any:
    """q(u), from the chances that the system has failed when one, two or three components have."""
    return 3 * chances[0] * u * (1 - u) ** 2 + 3 * chances[1] * u**2 * (1 - u) + chances[2] * u**3


class Life(Distribution):
    chances: jax.Array
    component: Distribution

    def logcdf(self, t: Any) -> jax.Array:
        return jnp.log(distortion(self.chances, self.component.cdf(t)))


@jax.jit
def inactivity(chances: Any, shape: Any, t: Any) -> jax.Array:
    return ageing.mean_inactivity_time(Life(chances, Weibull(shape, 1.0)), t)  # type: ignore[arg-type]


@jax.jit
def reversed_hazard_order(first: Any, second: Any, t: Any) -> jax.Array:
    """The order depends on the ratio of the distortions alone, so any one component law decides it."""
    x, y = (Life(chances, Weibull(1.0, 1.0)) for chances in (first, second))  # type: ignore[arg-type]
    return ageing.check_order(x, y, "reversed_hazard", points=t).holds


def run(shapes: list[float], age: float, horizon: float, u: float, chain: list[int], clayton: float) -> Output:
    # Beside a structure of all three components, a smaller system gets a signature of three entries too.
    chances = [np.cumsum(np.sum(signature(system, SYSTEMS[-1]).probabilities, axis=1)) for system in SYSTEMS]
    grid = np.linspace(0, horizon, 81)[1:]
    idle = np.array([[inactivity(one, float(shape), np.append(age, grid)) for one in chances] for shape in shapes])
    means = horizon - idle[0, :, -1]  # every system has failed by the horizon

    def smaller(idle: np.ndarray, first: int, second: int) -> int:
        return int(bool(ageing.check_inequality(idle[second - 1], idle[first - 1])))

    ordered = [[int(reversed_hazard_order(x, y, grid)) for y in chances] for x in chances]
    # A copula of the CDFs is the survival copula of the dual structure, and T5 is the dual of T7.
    dependent = Distortion(SYSTEMS[4], copula=ClaytonCopula(clayton))  # type: ignore[arg-type]
    values = {
        "mean_T1": means[0],
        "mean_T7": means[6],
        "means": means,
        "cdf_distortions": [distortion(one, u) for one in chances],
        "mit": idle[0, :, 0],
        "rh_matrix": ordered,
        "printed_chain": [smaller(idle[0], *link) for link in pairwise(chain)],
        "T1_T6": [smaller(curves, 1, 6) for curves in idle],
        "q7_clayton": jax.jit(dependent)(u),
    }
    names = [f"T{number}" for number in range(1, 9)]
    table = {"system": names, "mean": means, f"mean inactivity time at {age}": idle[0, :, 0]}

    drawing, (left, right) = plots.figure(1, 2)
    shown = grid <= horizon / 2
    for place, name in enumerate(names):
        left.plot(grid[shown], idle[0, place, 1:][shown], ["-", "--", ":"][place % 3], label=name)
    left.set(xlabel="Time", ylabel=f"Mean inactivity time, shape {shapes[0]}")
    for place, shape in enumerate(shapes):
        right.plot(
            grid[shown], (idle[place, 0] - idle[place, 5])[1:][shown], ["-", "--"][place % 2], label=f"shape {shape}"
        )
    right.axhline(0.0, color="0.7", linewidth=0.8)
    right.set(xlabel="Time", ylabel="Mean inactivity time of T1 less T6")
    left.legend(frameon=False, ncols=2)
    right.legend(frameon=False)
    return Output(values=values, tables={"systems": table}, figures={"inactivity": drawing})
