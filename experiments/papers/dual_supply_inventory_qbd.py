"""A perishable stock with two suppliers and negative arrivals (Soujanya and Vijaya Laxmi, 2021).

The level is the number of customers and the phase is the stock. Supplier 1 delivers capacity - r items when the stock
is at most r, and supplier 2 delivers capacity - s when it is at most s.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import plots
from jaxrel.app import Output
from jaxrel.markov import QuasiBirthDeath

MEASURES = ["E_IL", "E_OR", "E_RR1", "E_RR2", "E_PR", "E_NA", "E_AR", "E_SR"]


def analyse(capacity: int, rates: dict[str, float], s: jax.Array, r: jax.Array) -> dict[str, Any]:
    stock, same, one_fewer = np.arange(capacity + 1), np.eye(capacity + 1), np.eye(capacity + 1, k=-1)
    joining, removing = rates["ordinary"] * rates["arrival"], (1 - rates["ordinary"]) * rates["arrival"]
    perishing, serving = rates["perishing"] * stock, rates["service"] * (stock > 0)
    first, second = rates["supplier1"] * (stock <= r), rates["supplier2"] * (stock <= s)
    gain = stock - stock[:, None]
    deliveries = first[:, None] * (gain == capacity - r) + second[:, None] * (gain == capacity - s)
    store = QuasiBirthDeath.from_blocks(
        up=joining * same,
        local=perishing[:, None] * one_fewer + deliveries,
        down=removing * same + rates["service"] * one_fewer,
    )
    always, busy = store.phase_probabilities(), store.phase_probabilities(from_level=1)
    reorders = jnp.where((stock == s + 1) | (stock == r + 1), perishing * always + serving * busy, 0).sum()
    flows = [always @ first, always @ second, always @ perishing, removing * busy.sum(), joining * busy.sum()]
    return {
        "measures": jnp.stack([always @ stock, reorders, *flows, busy @ serving]),
        "drift": jnp.stack(store.drift()),
        "queue": jnp.stack([store.probabilities(0).sum(), store.mean_level()]),
        "R": store.rate_matrix(),
    }


def run(capacity: int, rates: dict[str, float], costs: list[list[float]], policies: list[list[int]]) -> Output:
    admissible = [[s, r] for r in range(capacity // 2 + 1, capacity) for s in range(capacity - r)]
    s, r = np.array(policies + admissible).T
    found = jax.device_get(jax.jit(jax.vmap(lambda s, r: analyse(capacity, rates, s, r)))(s, r))
    measures, listed = found["measures"], len(policies)
    cost = np.array(costs) @ measures.T
    best = listed + np.argmin(cost[0, listed:])
    values = {
        "drift": found["drift"][0],
        "queue": [*found["queue"][0], np.abs(np.linalg.eigvals(found["R"][0])).max()],
        **{"measures_{}_{}".format(*policies[k]): measures[k] for k in range(min(listed, 2))},
        "implied_by_table": measures[0, :4],
        "total_cost_case1": cost[0, :listed],
        "optimum_case1": [float(s[best]), float(r[best]), cost[0, best]],
    }
    levels = {"s": s[:listed], "r": r[:listed]}
    tables = {
        "table_1": {**levels, **{f"cost in case {case}": row[:listed] for case, row in enumerate(cost, 1)}},
        "measures": {**levels, **dict(zip(MEASURES, measures[:listed].T, strict=True))},
    }

    drawing, ax = plots.figure()
    for level, marker in zip(np.unique(s[listed:]), "os^vDP*X" * capacity, strict=False):
        rows = listed + np.flatnonzero(s[listed:] == level)
        ax.plot(r[rows], cost[0, rows], marker=marker, label=f"s = {level}")
    ax.set(xlabel="Reorder level r of supplier 1", ylabel="Cost per unit time in case 1")
    drawing.legend(loc="outside right upper", frameon=False)

    note = "No long-run law gives the printed Table 1; these values follow from the paper's transitions."
    return Output(values=values, tables=tables, figures={"cost": drawing}, notes=[note])
