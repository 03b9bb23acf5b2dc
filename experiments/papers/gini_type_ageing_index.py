"""The Gini-type ageing index of several laws, by quadrature (Parsa, Di Crescenzo and Jabbari, 2017)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, ageing, plots
from jaxrel.app import Output
from jaxrel.numerics import log1mexp

# In the paper's parameters. The last is the hazard t (t - 1)^2 + a t.
CUMULATIVE_HAZARDS: dict[str, Any] = {
    "weibull": lambda t, a, b, c: (t / b) ** a,
    "lomax": lambda t, a, b, c: a * jnp.log1p(t / b),
    "gompertz": lambda t, a, b, c: a * jnp.expm1(b * t),
    "loglogistic": lambda t, a, b, c: jnp.log1p((b * t) ** a),
    "bathtub": lambda t, a, b, c: t * (a * t**2 / 3 - a * b * t + a * b**2 + c),
    "power": lambda t, a, b, c: -log1mexp(a * jnp.log(t)),
    "cubic": lambda t, a, b, c: t**2 * (t**2 / 4 - 2 * t / 3 + (1 + a) / 2),
}


class Row(Distribution):
    """One of those laws, chosen by its place in the table, so that one compilation serves them all."""

    place: jax.Array
    constants: jax.Array

    def logsf(self, t: Any) -> jax.Array:
        return -jax.lax.switch(self.place, list(CUMULATIVE_HAZARDS.values()), t, *self.constants)


index = jax.jit(lambda place, constants, t: ageing.gini_ageing_index(Row(place, constants), t))


def run(cases: dict[str, Any], horizon: float) -> Output:
    values: dict[str, Any] = {}
    table: dict[str, list[Any]] = {"case": [], "parameters": [], "t": [], "index": []}
    drawing, axes = plots.figure(1, 2)
    for name, case in cases.items():
        found = []
        grid = np.linspace(0, 1 if case["law"] == "power" else horizon, 62)[1:-1]
        for parameters in case["parameters"]:
            times, place = np.atleast_1d(case["t"]), list(CUMULATIVE_HAZARDS).index(case["law"])
            constants = np.pad(np.array(parameters, float), (0, 3 - len(parameters)))
            curve = np.asarray(index(place, constants, np.append(np.resize(times, 4), grid)))
            found += list(curve[: len(times)])
            label, ax = ", ".join(map(str, parameters)), axes[int(case["law"] in ("power", "cubic"))]
            style = ["-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1))][len(ax.lines)]
            ax.plot(grid, curve[4:], linestyle=style, label=f"{case['law']} ({label})")
            for t, value in zip(times, curve, strict=False):
                for column, entry in zip(table.values(), (name, label, float(t), value), strict=True):
                    column.append(entry)
        values[name] = found if len(found) > 1 else found[0]
    for ax in axes:
        ax.axhline(0.0, color="0.7", linewidth=0.8)
        ax.set(xlabel="Age", ylabel="Gini-type ageing index", ylim=(-0.8, 0.8))
        ax.legend(frameon=False, loc="lower right", ncols=2, fontsize="small")
    return Output(values=values, tables={"indices": table}, figures={"indices": drawing})
