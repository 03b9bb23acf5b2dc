"""Mean residual life of a k-out-of-n system with unequal components (Khanjari Sadegh and Mohammadzadeh, 2017).

The system fails at the k-th failure. Its mean residual life falls with age if every component's hazard rises, and
rises if every hazard falls.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Weibull, plots
from jaxrel.app import Output
from jaxrel.numerics import integrate
from jaxrel.systems import System, k_out_of_n, residual_life


def residual(components: Any, fatal: int, age: Any, failed: tuple[int, ...] = ()) -> Distribution:
    # The structure is symmetric, so the failed components can go first, and cases that differ in them compile once.
    order = sorted(range(len(components)), key=lambda index: index + 1 not in failed)
    laws = {str(place): Weibull(*components[index]) for place, index in enumerate(order)}
    system = System(k_out_of_n(len(laws) - fatal + 1, *laws), laws)
    return residual_life(system, age, failed=list(laws)[: len(failed)])


@jax.jit
def mean(law: Distribution) -> jax.Array:
    """The area under the reliability, which compiles sooner than `law.mean()` as it needs no quantiles."""
    return integrate(law.sf, 0.0, jnp.inf)


def run(
    components: dict[str, list[list[float]]],
    fatal: int,
    ages: list[float],
    failed: list[int],
    age: float,
    mission: float,
    exponential: dict[str, Any],
) -> Output:
    grid = np.union1d(np.linspace(0, max(ages), 9), [*ages, age])
    curves = {
        f"{label}_{name}": np.array([mean(residual(laws, fatal, t, known)) for t in grid])
        for name, laws in components.items()
        for label, known in (("H", ()), ("H_failed", tuple(failed)))
    }
    shown, wearing = np.isin(grid, ages), components["ifr"]
    constant = [[1, 1 / rate] for rate in exponential["rates"]]
    values = {
        # Nothing can have failed at age 0.
        **{name: curve[shown & (grid > 0) if "failed" in name else shown] for name, curve in curves.items()},
        "survival": jax.jit(lambda law: law.sf(mission))(residual(wearing, fatal, age)),
        "sandwich": [
            mean(residual(wearing, fatal, age, (len(wearing),))),
            mean(residual(wearing, fatal, age)),
            mean(residual(wearing[:-1], fatal, age)),
        ],
        # One more component that has already failed changes nothing, and shares a compilation.
        "exponential": mean(residual([[1, 1], *constant], exponential["fatal"] + 1, exponential["age"], (1,))),
    }

    drawing, ax = plots.figure()
    for name, label in (("dfr", "falling hazards"), ("ifr", "rising hazards")):
        (line,) = ax.plot(grid, curves[f"H_{name}"], linestyle="-", label=label)
        ax.plot(grid, curves[f"H_failed_{name}"], color=line.get_color(), linestyle=":")
    ax.set(xlabel="age", ylabel="mean residual life", title="All working (solid), and after a known failure (dotted)")
    ax.legend(frameon=False)
    return Output(values=values, tables={"mean_residual_life": {"age": grid, **curves}}, figures={"residual": drawing})
