"""A k-out-of-n:F system whose components degrade by a gamma process (Nezakati and Razmkhah, 2017).

The process has scale a and shape function exp(bt) - 1. The system fails at its k-th failure, when a cold standby may
take over.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

from jaxrel import Distribution, fit, plots
from jaxrel.app import Output
from jaxrel.distributions import OrderStatistic
from jaxrel.numerics import integrate
from jaxrel.regression import DegradationPaths, ExponentialTime, GammaProcess


def process(a: float, b: float) -> GammaProcess:
    return GammaProcess(rate=1.0, scale=a, time_scale=ExponentialTime(b))


@jax.jit
def measures(life: Distribution, standby: Distribution, k: int, t: float) -> jax.Array:
    """S(t), f(t), and the integral of F(u)^(k-1) f(u) Ss(t - u) up to t."""
    taken_over = integrate(lambda u: jnp.exp((k - 1) * life.logcdf(u) + life.logpdf(u) + standby.logsf(t - u)), 0.0, t)
    return jnp.stack([life.sf(t), life.pdf(t), taken_over])


def run(
    cracks: Path,
    last_times: dict[str, float],
    initial: float,
    threshold: float,
    component: dict[str, float],
    system: dict[str, Any],
    weak: dict[str, Any],
    curve: tuple[float, float, int],
) -> Output:
    rows = np.genfromtxt(cracks, delimiter=",", names=True)

    def until(last: float) -> DegradationPaths:
        kept = rows[rows["time"] <= last]
        return DegradationPaths.from_rows(unit=kept["path"], time=kept["time"], value=kept["length"])

    fits = {name: fit(process(**component), until(last), fixed={"rate": 1.0}) for name, last in last_times.items()}
    estimates = np.array([[one.params["scale"], one.params["time_scale.growth"], one.loglik] for one in fits.values()])
    life = process(**component).life(threshold, initial=initial)

    def reliabilities(k: int, n: int, standby: dict[str, float], times: list[float]) -> dict[str, Any]:
        spare = process(**standby).life(threshold, initial=initial)
        survival, density, taken_over = np.array([measures(life, spare, k, float(t)) for t in times]).T
        alone = stats.binom.sf(n - k, n, survival)
        helped = alone + n * special.comb(n - 1, k - 1) * survival ** (n - k) * taken_over
        return {"t": times, "component": survival, "density": density, "system": alone, "with standby": helped}

    k, n, table = system["k"], system["n"], reliabilities(**system)
    # The printed shape function, exp(bt), is 1 at time 0, so it is not that of a process that starts from nothing.
    printed = special.gammainc(
        np.exp(component["b"] * np.array(system["times"])), (threshold - initial) / component["a"]
    )
    mttf = jax.jit(lambda law: integrate(law.sf, 0.0, jnp.inf, scale=curve[1]))(OrderStatistic(life, rank=k, units=n))
    values = {
        **{f"mle_{name}": row[:2] for name, row in zip(fits, estimates, strict=True)},
        "logliks": estimates[:, 2],
        "component_survival": table["component"],
        "first_passage_density": table["density"],
        "system": table["system"],
        "system_printed_shape": stats.binom.sf(n - k, n, printed),
        "standby": table["with standby"],
        "standby_weak": reliabilities(**weak)["with standby"],
        "mttf": mttf,
    }

    figure, (left, right) = plots.figure(1, 2)
    plots.degradation_plot(until(np.inf), fits["k2"], threshold=threshold, label="Crack length (inches)", ax=left)
    curves = reliabilities(**system | {"times": np.linspace(*curve).tolist()})
    for name, dashes in (("system", "solid"), ("with standby", "dashed")):
        right.plot(curves["t"], curves[name], linestyle=dashes, label=name)
    left.set(xlabel="Millions of cycles")
    right.set(xlabel="Millions of cycles", ylabel="Reliability", title=f"{k}-out-of-{n}:F")
    right.legend(frameon=False)
    fitted = {"system": list(fits), **dict(zip(("a", "b", "log-likelihood"), estimates.T, strict=True))}
    note = "The paper's shape function has no multiplier, so the fitted mean path runs below the early readings."
    tables: dict[str, Any] = {"estimates": fitted, "reliability": table}
    return Output(values=values, tables=tables, figures={"reliability": figure}, notes=[note])
