import jax
import mpmath
import numpy as np
import pytest
from law_contract import check_law
from scipy import stats

from jaxrel import Deterministic, Exponential, Normal, Weibull, plots
from jaxrel.distributions import Cured, Lomax, Pareto
from jaxrel.planning import (
    AcceptancePlan,
    acceptance_plan,
    demonstrated_mtbf,
    demonstrated_reliability,
    demonstration_time,
    demonstration_time_on_test,
    demonstration_units,
    scaled_to,
    two_point_plan,
)

LAW, REFERENCE = Weibull(2.0, 1000.0), stats.weibull_min(2.0, scale=1000.0)
CONFIDENCE, FAILURES, TIME = np.ix_([0.75, 0.9, 0.999], [0, 1, 4, 30], [150.0, 700.0, 2500.0, 9000.0])


@pytest.mark.parametrize("method", ["binomial", "poisson"])
def test_a_table_holds_the_least_sizes_that_brute_force_finds(method):
    n, p = np.arange(1, 4000)[:, None, None, None], REFERENCE.cdf(TIME)
    risk = stats.binom.cdf(FAILURES, n, p) if method == "binomial" else stats.poisson.cdf(FAILURES, n * p)
    expected = 1 + np.argmax((risk <= 1 - CONFIDENCE) & (n > FAILURES), axis=0)
    plan = acceptance_plan(LAW, TIME, failures=FAILURES, confidence=CONFIDENCE, method=method)
    np.testing.assert_array_equal(plan.units, expected)


def test_risks_ratios_and_times_match_scipy():
    plan = acceptance_plan(LAW, TIME, failures=FAILURES, confidence=CONFIDENCE)
    n, p = np.asarray(plan.units), REFERENCE.cdf(TIME / 3)
    np.testing.assert_allclose(plan.acceptance(LAW, 3.0), stats.binom.cdf(FAILURES, n, p), rtol=1e-11)
    np.testing.assert_allclose(plan.rejection(LAW, 3.0), stats.binom.sf(FAILURES, n, p), rtol=1e-11)
    lives = REFERENCE.ppf(stats.beta.ppf(CONFIDENCE, FAILURES + 1, n - FAILURES))
    np.testing.assert_allclose(plan.least_ratio(LAW, producer_risk=CONFIDENCE), TIME / lives, rtol=1e-11)
    np.testing.assert_allclose(demonstration_time(LAW, n, failures=FAILURES, confidence=CONFIDENCE), lives, rtol=1e-11)
    bound = demonstrated_reliability(n, failures=FAILURES, confidence=CONFIDENCE)
    np.testing.assert_allclose(bound, REFERENCE.sf(lives), rtol=1e-10)
    carried = demonstrated_reliability(n, failures=FAILURES, confidence=CONFIDENCE, law=LAW, time=2.0, mission=1.0)
    np.testing.assert_allclose(carried, bound**0.25, rtol=1e-11)


def test_both_tails_keep_their_digits():
    plan = AcceptancePlan(10, 2, 1000.0)
    with mpmath.workdps(300):
        for ratio in (1e30, 0.12):
            alive = mpmath.exp(-(mpmath.mpf(ratio) ** -2))
            accepted = sum(mpmath.binomial(10, k) * (1 - alive) ** k * alive ** (10 - k) for k in range(3))
            np.testing.assert_allclose(plan.acceptance(LAW, ratio), float(accepted), rtol=1e-11)
            np.testing.assert_allclose(plan.rejection(LAW, ratio), float(1 - accepted), rtol=1e-11)
    assert acceptance_plan(LAW, 0.1).units == np.ceil(np.log(10) * 1e8)


def test_a_requirement_met_exactly_needs_no_further_unit():
    assert [demonstration_units(0.5, confidence=1 - 0.5**n) for n in range(1, 30)] == list(range(1, 30))
    assert [demonstration_units(0.5, failures=c, confidence=0.5) for c in range(30)] == list(range(1, 60, 2))
    assert demonstration_units(0.5, confidence=0.75 + 1e-9) == 3


@pytest.mark.slow
def test_two_point_plans_are_the_least_that_brute_force_finds():
    times, risks = np.array([300.0, 600.0, 1000.0, 2000.0]), np.array([[0.01], [0.05], [0.3]])
    plan = two_point_plan(Weibull(2.0, 1400.0), LAW, times, producer_risk=risks)
    n, c = np.ix_(np.arange(1, 700), np.arange(300))
    for column, time in enumerate(times):
        good, bad = REFERENCE.cdf(time / np.array([1.4, 1.0]))
        producers = np.where(stats.binom.cdf(c, n, bad) <= 0.1, stats.binom.sf(c, n, good), 1.0)
        for row, risk in enumerate(risks):
            least = np.argwhere(producers <= risk)[0]
            assert [plan.units[row, column] - 1, plan.failures[row, column]] == least.tolist()
    with pytest.warns(RuntimeWarning, match="12 of 12 .* good lot is no better"):
        two_point_plan(LAW, Weibull(2.0, 1400.0), times, producer_risk=risks)


def test_mtbf_tests_match_chi_square():
    factor = stats.chi2.ppf(CONFIDENCE, 2 * FAILURES + 2) / 2
    np.testing.assert_allclose(
        demonstration_time_on_test(5.0, failures=FAILURES, confidence=CONFIDENCE), 5 * factor, rtol=1e-12
    )
    for stopped, failures in (("time", FAILURES), ("failure", FAILURES + 1)):
        shown = demonstrated_mtbf(5.0, failures=failures, confidence=CONFIDENCE, stopped=stopped)
        np.testing.assert_allclose(shown, 5 / factor, rtol=1e-12)


@pytest.mark.slow
def test_a_scaled_law_meets_the_contract():
    check_law(
        lambda life: scaled_to(Exponential(3.0), life),
        [40.0],
        lambda t, life: mpmath.exp(-t / life),
        mean=40.0,
        var=1600.0,
    )


def test_a_scaled_law_has_the_specified_life():
    np.testing.assert_allclose(scaled_to(LAW, 7.0, on="median").cdf(7.0), 0.5, rtol=1e-14)
    np.testing.assert_allclose(scaled_to(LAW, 7.0, on=1e-9).cdf(7.0), 1e-9, rtol=1e-13)
    fixed = scaled_to(Deterministic(49.0), 1.0)
    atom = float(fixed.mean())
    assert fixed.cdf(np.array([np.nextafter(atom, 0), atom])).tolist() == [0, 1]


@pytest.mark.slow
def test_traced_plans_have_derivatives_and_nan_where_there_is_none():
    def plan(time, failures):
        return acceptance_plan(Pareto(2.0, 1.0), time, failures=failures).units

    sizes = jax.jit(jax.vmap(plan))(np.array([0.5, 2.0, 2.0, -1.0]), np.array([0, 0, 0.5, 0]))
    np.testing.assert_array_equal(sizes, [np.nan, 2, np.nan, np.nan])
    slope = jax.jit(jax.grad(lambda scale: acceptance_plan(Exponential(scale), 1.0).acceptance(Exponential(scale))))(
        2.0
    )
    np.testing.assert_allclose(slope, 5 / 4 * np.exp(-5 / 2), rtol=1e-11)
    assert demonstrated_reliability(3, failures=3) == 0


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: acceptance_plan(Pareto(2.0, 10.0), 5.0), "infeasible: no unit .* can fail by time 5"),
        (lambda: acceptance_plan(LAW, 1e-9), "probability 1e-24, so more than"),
        (lambda: acceptance_plan(LAW, 1.0, confidence=90), "confidence must be between 0 and 1"),
        (lambda: acceptance_plan(LAW, 1.0, failures=1.5), "failures must be a whole number"),
        (lambda: acceptance_plan(LAW, -1.0), "time must be positive"),
        (lambda: acceptance_plan(LAW, 1.0, method="normal"), "'binomial' or 'poisson'"),
        (lambda: AcceptancePlan(3, 3, 1.0), "cannot be failed"),
        (lambda: AcceptancePlan(30, 0, 1.0).least_ratio(Normal(1.0, 1.0)), "before time 0"),
        (lambda: demonstration_time(Cured(LAW, 0.9), 3), "never fail"),
        (lambda: demonstrated_reliability(3, failures=4), "fails only once"),
        (lambda: demonstrated_reliability(3, mission=4.0), "all of law, time and mission"),
        (lambda: demonstrated_mtbf(3.0, stopped="failure"), "at least 1"),
        (lambda: scaled_to(Lomax(0.5, 1.0), 1.0), "mean of this law is inf"),
        (lambda: scaled_to(LAW, 1.0, on="mode"), "'mean', 'median' or a fraction"),
    ],
)
def test_the_cause_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


@pytest.mark.slow
def test_the_plot_draws_each_feasible_plan_over_its_whole_rise():
    ax = plots.acceptance_plot(AcceptancePlan([10, np.nan, 23], [0, 1, 2], 500.0), LAW)
    assert [line.get_label() for line in ax.lines] == ["n = 10, c = 0, t = 500", "n = 23, c = 2, t = 500"]
    ratios, curve = ax.lines[1].get_data()
    np.testing.assert_allclose(curve, stats.binom.cdf(2, 23, REFERENCE.cdf(500 / ratios)), rtol=1e-11)
    assert curve[0] < 0.01 < 0.99 < curve[-1]
