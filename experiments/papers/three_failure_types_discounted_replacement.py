"""Discounted replacement with three types of failure (Safaei and Ahmadi, 2017).

A cycle ends at the k-th type I failure, at a type II failure that is not repaired, or at any type III failure. That
is one law. Each cause has its own cost, so all of them are charged through a running cost.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel import Distribution, plots
from jaxrel.app import Output
from jaxrel.planning import Policy, age_replacement

MOST_REPAIRS = 16  # terms of the Poisson sum, so that every k up to this shares one compilation


class Cycle(Distribution):
    """The time to the first failure that forces a replacement. Type II failures have shape 2, as in the paper."""

    given: dict[str, jax.Array]

    def expected(self, kind: int, t: jax.Array) -> jax.Array:
        return (self.given["rates"][kind] * t) ** self.given["shapes"][kind]

    def type_one(self, t: jax.Array) -> tuple[jax.Array, jax.Array]:
        """log P(fewer than k failures), and the chance of exactly k - 1 given that."""
        mean, counts, k = self.expected(0, t), np.arange(1, MOST_REPAIRS), self.given["k"]
        terms = jnp.cumprod(jnp.where(counts < k, mean[..., None] / counts, 0.0), axis=-1)
        last = jnp.where(counts == k - 1, terms, 0.0).sum(-1) + (k == 1)
        return jnp.log1p(terms.sum(-1)) - mean, last / (1 + terms.sum(-1))

    def logsf(self, t: Any) -> jax.Array:
        faded = self.given["fading"] * t**2
        repaired = self.given["p"] * jnp.where(faded > 0, jnp.log1p(faded) / faded, 1.0)
        return self.type_one(t)[0] - self.expected(1, t) * (1 - repaired) - self.expected(2, t)

    def intensities(self, t: jax.Array) -> tuple[list[jax.Array], jax.Array]:
        rates = [self.given["shapes"][kind] * self.expected(kind, t) / t for kind in range(3)]
        return rates, self.given["p"] / (1 + self.given["fading"] * t**2)

    def loghazard(self, t: Any) -> jax.Array:
        (one, two, three), repaired = self.intensities(t)
        return jnp.log(one * self.type_one(t)[1] + two * (1 - repaired) + three)

    def cost_rate(self, t: jax.Array) -> jax.Array:
        (one, two, three), repaired = self.intensities(t)
        c, final = self.given, self.type_one(t)[1]
        first, second = c["c1"] * (1 - final) + c["ck"] * final, c["c2m"] * repaired + c["c2r"] * (1 - repaired)
        return first * one + second * two + c["c3"] * three


def solve(given: dict[str, Any]) -> Policy:
    if given["shapes"][1] != 2 or not 1 <= given["k"] <= MOST_REPAIRS:
        raise ValueError(f"type II failures must have shape 2, and k must be from 1 to {MOST_REPAIRS}")
    cycle = Cycle({name: jnp.asarray(np.array(value, float)) for name, value in given.items()})
    running = jax.tree_util.Partial(Cycle.cost_rate, cycle)
    return age_replacement(
        cycle, preventive_cost=given["cr"], failure_cost=0.0, discount=given["alpha"], running_cost=running
    )


def optimum(given: dict[str, Any]) -> list[float]:
    """The best age and its present cost, or its cost per unit time where there is no discounting."""
    policy = solve(given)
    return [float(policy.replace_at), float(policy.cost) / (given["alpha"] or 1)]


def run(
    example: dict[str, Any],
    variants: dict[str, dict[str, Any]],
    ages: list[float],
    printed_age: float,
    preventive_costs: list[float],
) -> Output:
    policy, grid = solve(example), np.linspace(0.05, 1.5, 146)
    present = np.asarray(policy.cost_at(np.concatenate([[printed_age], ages, grid]))) / example["alpha"]
    optima = {"optimum": optimum(example)} | {name: optimum(example | changes) for name, changes in variants.items()}
    best_ages, costs = np.transpose([optimum(example | {"cr": cost}) for cost in preventive_costs])

    drawing, (left, right) = plots.figure(1, 2)
    left.plot(grid, present[-len(grid) :])
    left.plot(*optima["optimum"], "o", color="black")
    left.set(xlabel="Age T at planned replacement", ylabel="Total discounted cost")
    right.plot(preventive_costs, best_ages, marker="o")
    right.set(xlabel="Cost of a planned replacement", ylabel="Optimal age")
    return Output(
        values={**optima, "cost_at_printed_T": present[0], "cost_curve": present[1 : 1 + len(ages)]},
        tables={"figure_1": {"cr": preventive_costs, "optimal age": best_ages, "total discounted cost": costs}},
        figures={"costs": drawing},
        notes=["The printed optimum, 1.44, is in effect never replacing on plan. The paper's own (A.2) gives 0.2247."],
    )
