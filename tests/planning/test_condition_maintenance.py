"""Control limits and shock policies, against closed forms and simulation."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxrel import Exponential, Weibull
from jaxrel.distributions import Deterministic
from jaxrel.planning import PolicyStatus, ShockLife, control_limit_replacement, shock_replacement
from jaxrel.systems import parallel, series

COSTS = {"preventive_cost": 1.0, "failure_cost": 9.0}
SIGNATURE = [1 / 3, 2 / 3, 0.0]  # of a in series with b and c in parallel


def assert_ratio(cost, money, time):
    """`cost` is within four standard errors of the simulated long-run rate."""
    excess = money - float(cost) * time
    assert abs(excess.mean()) < 4 * excess.std() / len(excess) ** 0.5


def test_a_control_limit_with_sudden_failures_matches_simulation():
    prices = {"preventive_cost": [0, 2, 3], "failure_cost": [20, 25, 30], "running_cost": [-0.1, 0.2, 0.6]}
    prices |= {"preventive_time": [0, 0.2, 0.4], "failure_time": [1, 2, 3]}
    stays = [Weibull(2.0, 10.0), Deterministic(6.0), Weibull(0.8, 2.0)]
    policy = control_limit_replacement(stays, failures=[None, Weibull(3.0, 18.0), Weibull(1.0, 5.0)], **prices)
    generator, size = np.random.default_rng(0), 400_000
    wear = [10 * generator.weibull(2, size), np.full(size, 6.0), 2 * generator.weibull(0.8, size)]
    sudden = [np.inf, 18 * generator.weibull(3, size), generator.exponential(5, size)]
    money, time, going, simulated = np.zeros(size), np.zeros(size), np.ones(size, bool), []
    for level in range(3):
        stay, fails = np.minimum(wear[level], sudden[level]), (sudden[level] < wear[level]) | (level == 2)
        money += going * (stay * prices["running_cost"][level] + fails * prices["failure_cost"][level])
        time += going * (stay + fails * prices["failure_time"][level])
        going &= ~fails
        planned = [going * prices[name][(level + 1) % 3] for name in ("preventive_cost", "preventive_time")]
        assert_ratio(policy.cost_at(level + 1), money + planned[0], time + planned[1])
        simulated.append((money + planned[0]).sum() / (time + planned[1]).sum())
    assert policy.replace_at == np.argmin(simulated) + 1
    assert policy.run_to_failure_cost == policy.cost_at(np.inf) == policy.cost_at(3)


def test_control_limits_in_a_batch_with_gradients():
    def least(mean, planned):
        policy = control_limit_replacement([mean, 3.0, 1.0], preventive_cost=planned, failure_cost=9.0)
        return policy.cost, policy

    solve = jax.jit(jax.vmap(jax.grad(least, has_aux=True)))
    slopes, policies = solve(np.array([5.0, 5.0, -5.0, 5.0]), np.array([4.0, 8.5, 4.0, -1.0]))
    np.testing.assert_array_equal(policies.replace_at, [2, np.inf, np.nan, np.nan])
    np.testing.assert_allclose(policies.cost[:2], [4 / 8, 9 / 9], rtol=1e-14)
    np.testing.assert_allclose(slopes[:2], [-4 / 64, -9 / 81], rtol=1e-14)
    assert policies.status.tolist() == [0, PolicyStatus.RUN_TO_FAILURE, PolicyStatus.INVALID, PolicyStatus.INVALID]


@pytest.mark.slow
def test_a_count_of_shocks_matches_simulation():
    running, size = np.array([0.1, 0.5, 2.0]), 200_000
    options = {"damage": 0.2, "shocks": Weibull(2.0, 10.0), "component_cost": 0.7, "running_cost": running}
    policy = shock_replacement(series("a", parallel("b", "c")), **COSTS, **options)
    generator = np.random.default_rng(1)
    broken, going, hazard = np.zeros((size, 3), bool), np.ones(size, bool), np.zeros(size)
    money, time = np.zeros(size), np.zeros(size)
    for shock in range(1, 60):
        hazard += generator.exponential(size=size)
        gap = going * (10 * hazard**0.5 - time)
        money, time = money + gap * running[np.minimum(broken.sum(1), 2)], time + gap
        broken |= going[:, None] & (generator.random((size, 3)) < 0.2)
        going &= ~(broken[:, 0] | broken[:, 1:].all(1))
        if shock in (1, 2, 5, 59):
            assert_ratio(policy.cost_at(shock), money + np.where(going, 1, 9) + 0.7 * broken.sum(1), time)
    assert not going.any()
    assert_ratio(policy.run_to_failure_cost, money + 9 + 0.7 * broken.sum(1), time)
    first = 10 * special.gamma(1.5)
    survives = 0.8 * (1 - 0.2**2)
    assert float(policy.cost_at(1)) == pytest.approx(0.1 + (9 - 8 * survives + 0.7 * 0.6) / first, rel=1e-10)


def test_a_series_system_runs_to_failure_and_too_few_shocks_give_no_answer():
    def least(damage):
        policy = shock_replacement([1.0, 0.0], damage=damage, mean_gap=2.0, **COSTS)
        return policy.cost, policy

    slopes, policies = jax.jit(jax.vmap(jax.grad(least, has_aux=True)))(np.array([0.1, 1e-4, 1.5]))
    assert policies.status.tolist() == [PolicyStatus.RUN_TO_FAILURE, PolicyStatus.UNRESOLVED, PolicyStatus.INVALID]
    np.testing.assert_allclose(policies.cost, [9 * (1 - 0.9**2) / 2, np.nan, np.nan], rtol=1e-12)
    assert float(slopes[0]) == pytest.approx(9 * 0.9, rel=1e-10)
    with pytest.warns(RuntimeWarning, match="may outlast 2 shocks"):
        shock_replacement([0, 0, 1], max_shocks=2, **COSTS)


def test_the_life_under_shocks_has_its_closed_form():
    times, counts = np.array([1e-9, 3.0, 20.0, 150.0]), np.arange(700)[:, None]

    @jax.jit
    def curves(scale):
        law, single = ShockLife(SIGNATURE, Weibull(2.0, scale), damage=0.2), ShockLife([0, 0, 1], Weibull(2.0, scale))
        return law.sf(times), law.cdf(times), law.pdf(times), single.cdf(times)

    sf, cdf, pdf, single = curves(10.0)
    expected, spared = (times / 10) ** 2, 0.8**counts
    weights, works = stats.poisson.pmf(counts, expected), 2 * spared**2 - spared**3
    np.testing.assert_allclose(sf, (weights * works).sum(0), rtol=1e-9)
    np.testing.assert_allclose(cdf, (weights * (1 - works)).sum(0), rtol=1e-9)
    np.testing.assert_allclose(pdf, times / 50 * (weights[:-1] * -np.diff(works, axis=0)).sum(0), rtol=1e-9)
    np.testing.assert_allclose(single, special.gammainc(3, expected), rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: control_limit_replacement([1, -2], **COSTS), "mean sojourns must be positive"),
        (lambda: control_limit_replacement([], **COSTS), "one or more levels"),
        (lambda: control_limit_replacement([1, 2], running_cost=[1, 2, 3], **COSTS), "one for each level"),
        (lambda: control_limit_replacement([1, 2], failures=[None], **COSTS), "each of the 2 levels"),
        (lambda: control_limit_replacement([1], failures=[Exponential(1.0)], **COSTS), "must be laws"),
        (lambda: shock_replacement([0.5, 0.6], **COSTS), "add to 1"),
        (lambda: shock_replacement(SIGNATURE, damage=1.2, **COSTS), "damage must be in"),
        (lambda: shock_replacement(SIGNATURE, damage=1e-9, **COSTS), "200,000 shocks"),
        (lambda: shock_replacement(SIGNATURE, shocks=Exponential(1.0), mean_gap=1.0, **COSTS), "not both"),
        (lambda: ShockLife(SIGNATURE, Deterministic(1.0)), "point mass"),
    ],
)
def test_bad_input_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
