"""Replacement policies against closed forms, SciPy and simulation. Cases of one structure share a compilation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

from jaxrel import Exponential, LogNormal, Weibull, batch, plots
from jaxrel.distributions import Deterministic, Lomax, Mixture, Normal, Shifted, Uniform
from jaxrel.planning import PolicyStatus, age_replacement, block_replacement, periodic_replacement
from jaxrel.planning._maintenance._block import later_failures


def by_age(law, failure=10.0, **options):
    return age_replacement(law, preventive_cost=1.0, failure_cost=failure, **options)


def weibull_age(shape, failure):
    def excess(log_t):
        t = np.exp(log_t)
        service = special.gamma(1 + 1 / shape) * special.gammainc(1 / shape, t**shape)
        return shape * t ** (shape - 1) * service + np.expm1(-(t**shape)) - 1 / (failure - 1)

    return np.exp(optimize.brentq(excess, -40, 3, xtol=1e-15))


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize(("shape", "failure"), [(2.0, 10.0), (1.1, 10.0), (40.0, 3.0), (2.5, 1e14), (3.0, 1.3)])
def test_weibull_age_in_any_unit(shape, failure, scale):
    policy, age = by_age(Weibull(shape, scale), failure), weibull_age(shape, failure)
    assert_allclose(policy.replace_at, age * scale, rtol=1e-10)
    assert_allclose(policy.cost, (failure - 1) * shape * age ** (shape - 1) / scale, rtol=1e-10)
    assert_allclose(policy.run_to_failure_cost, failure / scale / special.gamma(1 + 1 / shape), rtol=1e-12)


@pytest.mark.parametrize(("shape", "failure"), [(1.0, 10.0), (0.3, 1e6), (3.0, 1.0), (3.0, 0.5)])
def test_running_to_failure_is_said(shape, failure):
    policy = by_age(Weibull(shape, 1.0), failure)
    assert policy.run_to_failure
    assert (policy.replace_at, policy.saving) == (np.inf, 0)
    assert "running to failure is best" in repr(policy)
    assert_allclose(policy.cost, failure / special.gamma(1 + 1 / shape), rtol=1e-12)


def on_a_fine_grid(survival, failure, last):
    t = np.linspace(0, last, 400_001)
    alive = survival(t)
    return t[1:], (alive + failure * (1 - alive))[1:] / integrate.cumulative_trapezoid(alive, t)


@pytest.mark.slow
def test_a_local_dip_of_a_lognormal_law_loses_to_running_to_failure():
    _, costs = on_a_fine_grid(stats.lognorm(1.0).sf, 13.0, 5.0)
    assert (np.diff(costs) > 0).any()
    assert by_age(LogNormal(0.0, 1.0), 13.0).run_to_failure
    t, costs = on_a_fine_grid(stats.lognorm(1.0).sf, 100.0, 1.0)
    assert_allclose(by_age(LogNormal(0.0, 1.0), 100.0).replace_at, t[costs.argmin()], rtol=1e-4)


@pytest.mark.parametrize(("shape", "share"), [(8.0, 0.2), (8.0, 0.7), (60.0, 0.5), (0.6, 0.1)])
@pytest.mark.slow
def test_the_deeper_of_two_dips_and_a_bathtub(shape, share):
    def survival(t):
        return share * np.exp(-(t**shape)) + (1 - share) * np.exp(-((t / 5) ** 9))

    t, costs = on_a_fine_grid(survival, 10.0, 8.0)
    law = Mixture([Weibull(shape, 1.0), Weibull(9.0, 5.0)], [share, 1 - share])
    policy = by_age(law)
    assert_allclose(policy.replace_at, t[costs.argmin()], rtol=1e-4)
    assert_allclose(policy.cost, costs.min(), rtol=1e-7)


@pytest.mark.slow
def test_bounded_supports_corners_and_heavy_tails():
    assert_allclose(by_age(Uniform(0.0, 1.0)).replace_at, (np.sqrt(19) - 1) / 9, rtol=1e-12)
    assert_allclose(by_age(Deterministic(4.0)).cost, 0.25, rtol=1e-12)
    assert_allclose(by_age(Lomax(1.05, 1.0)).cost, 10 * 0.05, rtol=1e-9)
    assert by_age(Lomax(0.9, 1.0)).cost == 0
    age, slope = jax.jit(jax.value_and_grad(lambda shift: by_age(Shifted(Exponential(1.0), shift)).replace_at))(2.0)
    assert_allclose([age, slope], [2.0, 1.0], rtol=1e-12)


def test_discounting_and_repairs_against_quadrature():
    def cost(age, repaired=0.6, rate=0.4):
        def worth(t):
            return np.exp(-rate * t - (1 - repaired) * t**2.5)

        def spent(t):
            return worth(t) * ((10 * (1 - repaired) + 0.5 * repaired) * 2.5 * t**1.5 + 0.3 * 0.5 * t**-0.5)

        total, time = (integrate.quad(f, 0, age, epsabs=1e-13, epsrel=1e-12)[0] for f in (spent, worth))
        return (worth(age) + total) / time

    options = {"discount": 0.4, "repaired_share": 0.6, "repair_cost": 0.5}
    policy = by_age(Weibull(2.5, 1.0), minor_failures=[(Weibull(0.5, 1.0), 0.3)], **options)
    best = optimize.minimize_scalar(cost, bounds=(0.1, 2), options={"xatol": 1e-10})
    assert_allclose(policy.replace_at, best.x, rtol=1e-6)
    assert_allclose([policy.cost, policy.run_to_failure_cost], [best.fun, cost(12.0)], rtol=1e-9)


@pytest.mark.slow
def test_a_steady_revenue_lowers_every_cost_and_moves_no_optimum():
    def earning(shape):
        return by_age(Weibull(shape, 1.0), running_cost=revenue)

    def revenue(t):
        return -50.0

    policy, age = earning(2.0), weibull_age(2.0, 10.0)
    assert_allclose([policy.replace_at, policy.cost], [age, 18 * age - 50], rtol=1e-10)
    assert earning(1.0).run_to_failure
    assert_allclose(earning(1.0).cost, -40, rtol=1e-12)
    # Most of these mean lives lie past the last panel.
    for shape, cost in [(1.05, 0.5 - 50), (0.9, -50)]:
        assert_allclose(by_age(Lomax(shape, 1.0), running_cost=revenue).cost, cost, rtol=1e-9)


def test_schedules_take_the_best_multiple():
    law = Weibull(3.0, 1.0)
    for period in (0.001, 0.07, 0.26, 0.9, 50.0):
        ages = period * np.arange(1, 1001)
        costs, policy = np.asarray(by_age(law).cost_at(ages)), by_age(law, period=period)
        assert_allclose(policy.replace_at, np.inf if period == 50 else ages[costs.argmin()], rtol=1e-14)
        assert_allclose(policy.cost, costs.min(), rtol=1e-12)


def test_periodic_replacement_has_its_closed_form():
    def solve(shape, preventive):
        return periodic_replacement(Weibull(shape, 7.0), preventive_cost=preventive, repair_cost=2.0)

    for shape, preventive in [(2.0, 5.0), (1.01, 1e3), (6.0, 1e-12)]:
        policy = solve(shape, preventive)
        assert_allclose(policy.replace_at, 7 * (preventive / 2 / (shape - 1)) ** (1 / shape), rtol=1e-9)
        assert policy.run_to_failure_cost == np.inf
    assert_allclose([solve(1.0, 1.0).cost, solve(0.7, 1.0).cost], [2 / 7, 0.0], rtol=1e-12)
    assert solve(1.0, 1.0).run_to_failure
    with pytest.warns(RuntimeWarning, match="dips too far out"):
        assert np.isnan(solve(1.01, 1e9).replace_at)


def test_block_replacement_of_a_uniform_law_has_its_closed_form():
    # M(t) = exp(t) - 1 up to 1.
    policy = block_replacement(Uniform(0.0, 1.0), preventive_cost=1.0, failure_cost=30.0)
    age = optimize.brentq(lambda t: 30 * (t * np.exp(t) - np.expm1(t)) - 1, 0.01, 1, xtol=1e-15)
    assert_allclose([policy.replace_at, policy.cost], [age, 30 * np.exp(age)], rtol=1e-8)
    t = np.array([1e-7, 0.01, 0.9, 100.0])
    renewals = np.where(t < 1, np.expm1(np.minimum(t, 1)), 2 * t - 1 / 3)
    assert_allclose(policy.cost_at(t), (1 + 30 * renewals) / t, rtol=1e-6)
    assert block_replacement(Uniform(0.0, 1.0), preventive_cost=1.0, failure_cost=2.0).run_to_failure

    policy = block_replacement(Uniform(0.0, 1.0), preventive_cost=1.0, failure_cost=30.0, discount=0.5)
    failures = np.cumsum(np.random.default_rng(0).uniform(size=(400_000, 10)), axis=1)
    age = float(policy.replace_at)
    spent = np.exp(-0.5 * age) + 30 * (np.exp(-0.5 * failures) * (failures < age)).sum(1)
    assert abs(policy.cost * -np.expm1(-0.5 * age) / 0.5 - spent.mean()) < 4 * spent.std() / np.sqrt(len(spent))
    assert_allclose(policy.cost, 30 * np.exp(age) - 0.5, rtol=1e-8)


def test_the_renewal_function_converges_at_second_order_and_at_fourth_extrapolated():
    solve = jax.jit(lambda width: later_failures(Uniform(0.0, 1.0), jnp.zeros(()), width, 64))
    errors = np.array([solve(0.8 / steps)[steps] for steps in (8, 16, 32)]) - (np.expm1(0.8) - 0.8)
    assert_allclose(np.log2(errors[:-1] / errors[1:]), 2, atol=0.01)
    better = errors[1:] + np.diff(errors) / 3
    assert_allclose(np.log2(better[0] / better[1]), 4, atol=0.02)


@pytest.mark.slow
def test_two_derivatives_of_the_optimum():
    def age(x):
        return by_age(Weibull(x[0], 1.0), x[1]).replace_at

    x, step = np.array([2.5, 8.0]), 1e-3
    direction = np.array([1.0, 2.0])
    slope, bend = jax.jit(lambda x: jax.jvp(jax.grad(age), (x,), (direction,)))(x)
    below, at, above = (weibull_age(*(x + k * step * direction)) for k in (-1, 0, 1))
    assert_allclose(np.dot(slope, direction), (above - below) / (2 * step), rtol=1e-5)
    assert_allclose(np.dot(bend, direction), (above - 2 * at + below) / step**2, rtol=1e-5)


@pytest.mark.slow
def test_a_fleet_keeps_a_status_for_each_member():
    fleet = batch(lambda shape, cost: by_age(Weibull(shape, 1.0), cost))
    found = fleet(np.array([2.0, 0.8, 2.0, -1.0]), np.array([10.0, 10.0, -1.0, 10.0]))
    assert found.status.tolist() == [PolicyStatus.OPTIMAL, PolicyStatus.RUN_TO_FAILURE, *[PolicyStatus.INVALID] * 2]
    assert_allclose(found.replace_at, [weibull_age(2.0, 10.0), np.inf, np.nan, np.nan], rtol=1e-10)
    assert_allclose(found.cost_at(np.inf), found.run_to_failure_cost)
    assert "2: a cost" in found.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"preventive_cost": 0.0}, "preventive_cost must be positive"),
        ({"failure_cost": np.nan}, "failure_cost must be finite"),
        ({"failure_cost": "10"}, "failure_cost must be a number"),
        ({"failure_cost": [1.0, 2.0]}, "failure_cost must be one number"),
        ({"discount": -0.1}, "discount must be"),
        ({"period": 0}, "period must be positive"),
        ({"repaired_share": 0.5}, "go together"),
        ({"repaired_share": 1.0, "repair_cost": 1.0}, "use periodic_replacement"),
        ({"minor_failures": [(Exponential(1.0), -1.0)]}, r"the cost of minor_failures\[0\]"),
        ({"minor_failures": [(Deterministic(1.0), 1.0)]}, "point mass"),
        ({"running_cost": 3.0}, "function of the age"),
        ({"law": Weibull}, "not the class"),
        ({"law": Normal(1.0, 1.0)}, "is negative with probability"),
        ({"law": Exponential(np.ones(3))}, "one law"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        age_replacement(**{"law": Weibull(2.0, 1.0), "preventive_cost": 1.0, "failure_cost": 5.0} | options)


def test_the_plot_marks_the_optimum_or_says_there_is_none():
    policy = by_age(Weibull(2.0, 1.0))
    curve, never, best = plots.cost_plot(policy).lines
    assert_allclose([curve.get_ydata().min(), best.get_ydata()[0]], float(policy.cost))
    assert_allclose(never.get_ydata(), float(policy.run_to_failure_cost))
    assert "is best" in plots.cost_plot(by_age(Weibull(0.8, 1.0))).lines[1].get_label()
