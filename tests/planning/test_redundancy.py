import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from jaxrel.planning import Stages


def exact_unreliability(down, needed, units):
    works = Fraction(1)
    for q, k, n in zip(map(Fraction, down), needed, units, strict=True):
        works *= sum(math.comb(n, j) * (1 - q) ** j * q ** (n - j) for j in range(k, n + 1))
    return float(1 - works)


@pytest.mark.parametrize("seed", range(12))
def test_optima_match_enumeration_down_to_tiny_unreliability(seed):
    rng = np.random.default_rng(seed)
    down, needed = 10.0 ** -rng.uniform(0.2, 1, 4) * 1e-4 ** (seed % 3), rng.integers(1, 3, 4).tolist()
    costs = {name: rng.uniform(1, 5, 4) for name in ["cost", "weight", "volume"][: 1 + seed // 4]}
    budget = {name: 3.6 * cost.sum() for name, cost in costs.items()}
    stages = Stages(unreliability=down, cost=costs, k=needed, most=5)
    designs = list(itertools.product(*(range(k, 6) for k in needed)))
    risks = {units: exact_unreliability(down, needed, units) for units in designs}
    fits = [units for units in designs if all(costs[name] @ units <= budget[name] for name in costs)]
    least = min(risks[units] for units in fits)
    best = stages.most_reliable(budget)
    assert best.units in fits
    np.testing.assert_allclose([best.unreliability, risks[best.units]], least, rtol=1e-12)
    for rule in ("ratio", "gain", "weakest"):
        greedy = stages.greedy(budget, rule=rule)
        assert greedy.units in fits
        assert greedy.unreliability >= least * (1 - 1e-12)
        assert len(greedy.steps) == sum(greedy.units) - sum(needed)
    target = min(1.7 * least, 0.99)
    price = min(costs["cost"] @ units for units in fits if risks[units] <= target)
    np.testing.assert_allclose(stages.cheapest(unreliability=target, budget=budget).used["cost"], price)


def test_many_stages_match_a_table_over_whole_budgets():
    rng = np.random.default_rng(0)
    down, cost, weight = rng.uniform(0.01, 0.3, 30), rng.integers(1, 5, 30), rng.integers(1, 5, 30)
    table = np.zeros((221, 231))
    for q, c, w in zip(down, cost, weight, strict=True):
        new = np.full_like(table, np.inf)
        for n in range(1, 12):
            new[n * c :, n * w :] = np.minimum(new[n * c :, n * w :], table[: -n * c, : -n * w] - np.log1p(-(q**n)))
        table = new
    best = Stages(unreliability=down, cost={"c": cost, "w": weight}).most_reliable({"c": 220, "w": 230})
    np.testing.assert_allclose(best.reliability, np.exp(-table[-1, -1]), rtol=1e-12)


def test_decimal_costs_and_perfect_units():
    assert Stages(reliability=[0.9], cost=0.1).most_reliable(0.3).units == (3,)
    assert Stages(reliability=[1.0, 0.9], cost=1, least=[2, 1]).most_reliable(6).units == (2, 4)
    assert Stages(reliability=[0.9], cost=1).cheapest(reliability=0.99).units == (2,)


def test_messages():
    stages = Stages(reliability=[0.9, 0.8], cost=[2, 3], most=2)
    for call, message in [
        (lambda: stages.most_reliable(4), "4 for cost buys nothing.*takes 5"),
        (lambda: stages.greedy({"cots": 9}), "did you mean 'cost'"),
        (lambda: stages.cheapest(reliability=0.999), "reaches the target"),
        (lambda: Stages(reliability=[0.9], cost=1, k=3, most=2), "k is above n"),
        (lambda: Stages(reliability=[0.9], cost=0).most_reliable(1), "no budget limits"),
        (lambda: Stages(reliability=[1.2], cost=1), r"in \[0, 1\]"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
