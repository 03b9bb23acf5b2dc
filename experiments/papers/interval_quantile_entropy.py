"""The entropy of a life that is known to end between two of its quantiles (Shokrani and Khorashadizadeh, 2017)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, plots, positive, real
from jaxrel.ageing import entropy
from jaxrel.app import Output


class Example(Distribution):
    """The paper's laws in one family: a generalised Pareto law of (t / scale)^shape.

    Tail 0 is Weibull, tail -1 the power law, and a positive tail with shape 1 is Pareto, shifted to start at 0.
    """

    shape: jax.Array = positive()
    scale: jax.Array = positive()
    tail: jax.Array = real()

    def logsf(self, t: Any) -> jax.Array:
        z, tail = (t / self.scale) ** self.shape, jnp.where(self.tail == 0, 1.0, self.tail)
        return jnp.where(self.tail == 0, -z, jnp.where(tail * z > -1, -jnp.log1p(tail * z) / tail, -jnp.inf))


@jax.jit
def between(law: Distribution, ends: jax.Array, direction: jax.Array) -> tuple[jax.Array, jax.Array]:
    """H(u1, u2), and its slope as the two probabilities move in a direction."""

    def measure(ends: jax.Array) -> jax.Array:
        after, before = law.ppf(ends)
        return entropy(law, after=after, before=before)

    return jax.jvp(measure, (ends,), (direction,))


def run(
    interval: list[float],
    split: float,
    rate: float,
    pareto: dict[str, float],
    power: dict[str, float],
    weibull: dict[str, float],
    curve: tuple[float, float, int],
) -> Output:
    # A shift leaves the entropy as it is.
    laws = {
        "exponential": Example(1.0, 1 / rate, 0.0),
        "pareto": Example(1.0, pareto["scale"] / pareto["shape"], 1 / pareto["shape"]),
        "power": Example(power["shape"], power["scale"], -1.0),
        "weibull": Example(weibull["shape"], weibull["scale"], 0.0),
    }

    def value(law: Distribution, *ends: float) -> float:
        return float(between(law, np.array(ends, float), np.zeros(2))[0])

    entropies = {name: value(law, *interval) for name, law in laws.items()}
    slopes = [float(between(laws["exponential"], np.array(interval), direction)[1]) for direction in np.eye(2)]
    width = interval[1] - interval[0]

    grid = np.linspace(*curve)
    figure, ax = plots.figure()
    for (name, law), dashes in zip(laws.items(), ("solid", "dashed", "dotted", "dashdot"), strict=True):
        ax.plot(grid, [value(law, interval[0], upper) for upper in grid], linestyle=dashes, label=name.capitalize())
    ax.set(xlabel="Upper probability u", ylabel=f"Entropy between quantiles {interval[0]} and u (nats)")
    ax.legend(frameon=False)

    values = entropies | {
        "pareto_residual_past": [value(laws["pareto"], split, 1), value(laws["pareto"], 0, split)],
        "derivative_u1": slopes[0],
        "derivative_u2": slopes[1],
        # The entropy determines the quantile density.
        "inversion": np.exp(entropies["exponential"] - np.log(width) - 1 - width * slopes[0]),
    }
    tables: dict[str, Any] = {"entropies": {"law": list(entropies), "entropy": list(entropies.values())}}
    return Output(values=values, tables=tables, figures={"entropy": figure})
