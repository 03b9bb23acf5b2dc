"""Series and parallel systems of generalized exponential components (Bashkar, Torabi and Dolati, 2017).

The second pair of Example 2.3 is printed as ordered. The check finds that it fails, and a root gives the crossing.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, Exponential, plots
from jaxrel.ageing import check_order, majorizes, reversed_hazard
from jaxrel.app import Output
from jaxrel.distributions import CompetingRisks, Exponentiated
from jaxrel.numerics import find_root, integrate
from jaxrel.systems import System, parallel


def components(alpha: Any, rates: Any) -> list[Distribution]:
    return [Exponentiated(Exponential(1 / rate), power) for power, rate in np.broadcast(alpha, rates)]


def in_series(alpha: Any, rates: Any) -> Distribution:
    return CompetingRisks(*components(alpha, rates))


def in_parallel(alpha: Any, rates: Any) -> Distribution:
    laws = {f"unit {i}": law for i, law in enumerate(components(alpha, rates))}
    return System(parallel(*laws), laws)


@jax.jit
def crossing(x: Distribution, y: Distribution, before: float, after: float) -> jax.Array:
    return find_root(lambda t: y.logsf(t) - x.logsf(t), before, after)


@jax.jit
def mean(law: Distribution) -> jax.Array:
    return integrate(law.sf, 0.0, jnp.inf)


def run(
    alpha: float,
    pairs: list[list[list[float]]],
    times: list[float],
    far_time: float,
    theorem_2_1: dict[str, Any],
    theorem_2_4: dict[str, Any],
) -> Output:
    ages = np.linspace(0.0, 1.5, 151)
    logsf = jax.jit(lambda law, more: law.logsf(jnp.concatenate([jnp.array(times), ages, jnp.array([more])])))
    first, second = ([in_series(alpha, rates) for rates in pair] for pair in pairs)
    gaps = [np.asarray(logsf(x, far_time)) - np.asarray(logsf(y, far_time)) for x, y in (first, second)]
    checks = [check_order(first[0], first[1], "usual"), check_order(second[1], second[0], "usual")]
    failing = np.asarray(checks[1].points)[np.asarray(checks[1].failing)]
    crossed = float(crossing(*second, float(failing[0]) / 2, float(failing[0])))

    hazard = jax.jit(lambda law: law.hazard(jnp.array(times)))
    hazards = [hazard(in_series(shapes, theorem_2_1["rate"])) for shapes in theorem_2_1["shapes"]]
    reverse = jax.jit(lambda law: reversed_hazard(law, jnp.array(times)))
    reverses = [reverse(in_parallel(theorem_2_4["alpha"], rates)) for rates in theorem_2_4["rates"]]
    values = {
        "example_2_3_first": gaps[0][: len(times)],
        "example_2_3_first_ordered": int(bool(checks[0])),
        "example_2_3_second": gaps[1][: len(times)],
        "example_2_3_second_ordered": int(bool(checks[1])),
        "example_2_3_crossing": [crossed, np.exp(np.asarray(logsf(second[0], crossed))[-1])],
        "theorem_2_1": np.divide(*hazards),
        "theorem_2_4": np.divide(*reverses),
        "means": np.array([mean(first[0]), mean(in_parallel(alpha, pairs[0][0]))]),
        "far_tail": np.asarray(logsf(first[0], far_time))[-1],
    }
    table = {
        "rates": [str(pair[0]) for pair in pairs],
        "other rates": [str(pair[1]) for pair in pairs],
        "p-larger": [str(bool(majorizes(*pair, kind="p_larger"))) for pair in pairs],
        "printed order": ["X <= X*", "X >= X*"],
        "check": [str(check) for check in checks],
    }

    drawing, axes = plots.figure(1, 2)
    for ax, gap, pair in zip(axes, gaps, pairs, strict=True):
        ax.plot(ages, gap[len(times) : -1])
        ax.axhline(0.0, color="grey", linestyle=":")
        ax.set(title=f"Rates {pair[0]} against {pair[1]}", xlabel="Time", ylabel="log S of X minus log S of X*")
    axes[1].plot(crossed, 0.0, "o")
    return Output(values=values, tables={"example_2_3": table}, figures={"example_2_3": drawing})
