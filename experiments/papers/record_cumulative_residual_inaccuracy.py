"""The cumulative residual inaccuracy between an upper record and its parent law (Tahmasebi, Daneshi and Salehi, 2017).

For record n it is the sum of j E_j over j = 1..n, where E_j is the cumulative residual entropy of order j.
`cumulative_residual_inaccuracy(Record(law, n), law)` gives the same, one record at a time.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special

from jaxrel import Distribution, Weibull, plots, positive
from jaxrel.ageing import cumulative_residual_entropy
from jaxrel.app import Output
from jaxrel.distributions import Lomax, Uniform
from jaxrel.numerics import integrate


class ExponentialInverseGaussian(Distribution):
    alpha: jax.Array = positive()
    beta: jax.Array = positive()

    def logsf(self, t: Any) -> jax.Array:
        return -2 * self.alpha * t / (1 + jnp.sqrt(1 + 2 * self.beta * t))


def inaccuracies(law: Distribution, records: int) -> np.ndarray:
    return np.cumsum([order * float(cumulative_residual_entropy(law, order=order)) for order in range(1, records + 1)])


def run(
    record: int,
    uniform: dict[str, float],
    weibull: dict[str, float],
    lomax: dict[str, float],
    exponential: dict[str, float],
    inverse_gaussian: dict[str, float],
    counterexample: dict[str, Any],
    records: int,
) -> Output:
    laws = {
        "uniform": Uniform(0.0, uniform["theta"]),
        "weibull": Weibull(weibull["beta"], weibull["alpha"] ** (-1 / weibull["beta"])),
        "lomax": Lomax(lomax["gamma"], lomax["lambda"]),
        "exponential": Weibull(1.0, 1 / exponential["rate"]),
        "exponential_inverse_gaussian": ExponentialInverseGaussian(**inverse_gaussian),
    }
    table = {name: inaccuracies(law, records) for name, law in laws.items()}
    index = np.arange(1, records + 1)
    figure, ax = plots.figure()
    for (name, column), marker in zip(table.items(), "os^Dv", strict=True):
        ax.semilogy(index, column, marker=marker, label=name.replace("_", " ").title())
    ax.set(xlabel="Upper record", ylabel="Cumulative residual inaccuracy")
    ax.legend(frameon=False)

    found = inaccuracies(Weibull(1.0, counterexample["mean"]), counterexample["record"])
    powers = np.arange(len(found))
    claimed = np.sum(found[0] ** (powers + 1) / special.factorial(powers))
    log_constant = jax.jit(lambda: integrate(lambda x: jnp.log(-x * jnp.log(x)), 0.0, 1.0))()
    values = {name: column[record - 1] for name, column in table.items()} | {
        "bound_counterexample": [found[-1], claimed],
        "constant": np.exp(log_constant),
    }
    tables: dict[str, Any] = {"inaccuracy": {"record": index, **table}}
    return Output(values=values, tables=tables, figures={"inaccuracy": figure})
