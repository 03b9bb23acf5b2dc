"""Predicting the life of a k-out-of-n:F system with one outlier (Khatib Astane, 2017).

Given the first failures, the survivors are independent but for which of them is the outlier. By symmetry one chosen
survivor may stand for it: that one follows a mixture of the two laws, and the system is an ordinary k-out-of-n.
"""

from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Weibull, plots
from jaxrel.app import Output
from jaxrel.numerics import integrate
from jaxrel.systems import Structure, k_out_of_n


@jax.jit
def predict(
    structure: Structure, times: jax.Array, seen: int, usual: Weibull, outlier: Weibull, waits: jax.Array
) -> tuple[dict[str, jax.Array], jax.Array]:
    """The moments of the system's life given the first `seen` of the sorted times, and its reliability after waits."""
    now, failed = times[seen - 1], jnp.arange(len(times)) < seen
    among_failed = jnp.sum(failed * jnp.exp(outlier.logpdf(times) - usual.logpdf(times)))
    among_working = (len(times) - seen) * jnp.exp(outlier.logsf(now) - usual.logsf(now))
    alive = among_working / (among_failed + among_working)

    def reliability(wait: jax.Array) -> jax.Array:
        plain, odd = (jnp.exp(law.logsf(now + wait) - law.logsf(now)) for law in (usual, outlier))
        up = jnp.where(failed, 0.0, plain[..., None]).at[..., -1].set((1 - alive) * plain + alive * odd)
        return structure.probabilities(jnp.minimum(up, 1.0))[0]

    def moment(order: jax.Array) -> jax.Array:
        return integrate(lambda wait: order * wait ** (order - 1) * reliability(wait), 0.0, jnp.inf, scale=now)

    first, second = jax.vmap(moment)(jnp.array([1.0, 2.0]))
    return {"predictor": now + first, "variance": second - first**2, "outlier alive": alive}, reliability(waits)


def run(components: Path, cases: dict[str, dict[str, Any]]) -> Output:
    times = np.sort(np.loadtxt(components, skiprows=1))
    names, waits = [str(i) for i in range(len(times))], np.linspace(0, np.median(times), 120)
    drawing, ax = plots.figure()
    rows = {}
    for name, case in cases.items():
        structure = k_out_of_n(len(times) - case["fatal"] + 1, *names)
        laws = Weibull(*case["usual"]), Weibull(*case["outlier"])
        found, curve = predict(structure, times, case["seen"], *laws, waits)
        rows[name] = {"failures seen": case["seen"], "fatal failure": case["fatal"], "actual": times[case["fatal"] - 1]}
        rows[name] |= {column: float(value) for column, value in found.items()}
        if name in ("predict_r3", "predict_r4"):
            ax.plot(times[case["seen"] - 1] + waits, curve, label=f"After {case['seen']} failures")
    main = rows["predict_r3"]
    ax.axvline(main["actual"], color="black", linestyle="dotted", label="Actual failure")
    ax.set(xlabel="Time", ylabel="Conditional reliability of the system")
    ax.legend(frameon=False)
    values = {name: row["predictor"] for name, row in rows.items()}
    return Output(
        values=values | {"p_outlier_alive": main["outlier alive"], "variance": main["variance"]},
        tables={"predictions": {"case": list(rows)} | {key: [row[key] for row in rows.values()] for key in main}},
        figures={"conditional_reliability": drawing},
    )
