"""Optimal accelerated tests, against closed forms and brute force."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

from jaxrel import Exponential
from jaxrel.inference import FitWarning
from jaxrel.planning import StressPlanStatus, plan_constant_stress, plan_step_stress
from jaxrel.regression import LifeStress

MODEL = LifeStress(Exponential(100.0), {"x": "linear"}, use={"x": 0}, coefficients={"x": -6})


def log_life(model):
    return jnp.log(model.at().scale)


def variance(levels, units, time):
    """Of the log life in use: each failure is an observation of variance 1 in a straight-line regression."""
    levels = np.asarray(levels)
    failures = units * -np.expm1(-time * np.exp(6 * levels) / 100)
    return failures @ levels**2 / (failures.sum() * (failures @ levels**2) - (failures @ levels) ** 2)


def plan(criterion=log_life, low=0.2, **options):
    return plan_constant_stress(MODEL, criterion, units=60, bounds={"x": (low, 1)}, **options)


@pytest.mark.slow
def test_two_levels_without_censoring():
    uncensored = plan()
    assert uncensored.status == StressPlanStatus.ON_BOUND
    assert (uncensored.levels["x"].tolist(), uncensored.units.tolist()) == ([0.2, 1], [50, 10])
    np.testing.assert_allclose(uncensored.value, (1.2 / 0.8) ** 2 / 60, rtol=1e-9)


@pytest.mark.slow
def test_other_criteria_and_least_shares():
    np.testing.assert_allclose(plan("d_optimal").shares, 0.5, rtol=1e-7)
    np.testing.assert_allclose(plan(least_share=0.3).shares, [0.7, 0.3], rtol=1e-7)

    # The variances of the scale, which is 100 times that of its logarithm, and of the slope.
    best = optimize.minimize_scalar(lambda p: (1e4 + 1) / p + (1e4 * 0.04 + 1) / (1 - p), bounds=(0.01, 0.99))
    np.testing.assert_allclose(plan("a_optimal").shares[0], best.x, atol=1e-4)


@pytest.mark.slow
def test_two_levels_with_censoring():
    censored = plan(time=1.0)
    brute = optimize.brute(
        lambda p: variance([p[0], 1], 60 * np.array([p[1], 1 - p[1]]), 1.0), [(0.2, 0.9), (0.1, 0.9)], full_output=True
    )
    np.testing.assert_allclose([censored.levels["x"][0], censored.shares[0]], brute[0], atol=1e-3)
    whole = [variance(censored.levels["x"], np.array([n, 60 - n]), 1.0) for n in range(1, 60)]
    assert censored.units[0] == 1 + np.argmin(whole)
    np.testing.assert_allclose([censored.value, censored.unrounded_value], [min(whole), brute[1]], rtol=1e-6)
    assert "on its bound" in str(censored)


@pytest.mark.slow
def test_a_plan_that_would_run_all_units_at_the_use_stress_is_singular():
    with pytest.warns(FitWarning, match="cannot estimate every parameter"):
        assert plan(low=0.0).scheme is None


@pytest.mark.slow
def test_compromise_plan():
    options = {"units": 50, "time": 1.0, "levels": 3, "bounds": {"x": (0.1, 1)}, "evenly_spaced": True}
    plan = plan_constant_stress(MODEL, log_life, least_share=[0, 0.2, 0], **options)
    brute = optimize.brute(
        lambda p: variance(np.linspace(p[0], 1, 3), np.array([p[1], 0.2, 0.8 - p[1]]), 1.0), [(0.1, 0.9), (0.1, 0.7)]
    )
    np.testing.assert_allclose(plan.levels["x"], np.linspace(brute[0], 1, 3), atol=1e-3)
    np.testing.assert_allclose(plan.shares, [brute[1], 0.2, 0.8 - brute[1]], atol=1e-3)
    assert (plan.units[1], plan.units.sum()) == (10, 50)


@pytest.mark.slow
def test_change_time_of_a_simple_step_test():
    # Without censoring, the share that fails in the first step is that of the best constant-stress plan.
    plan = plan_step_stress(MODEL, log_life, units=60, levels={"x": [0.2, 1]})
    assert plan.status == StressPlanStatus.OPTIMAL
    np.testing.assert_allclose(plan.changes, 100 * np.exp(-1.2) * np.log(6), rtol=1e-7)
    np.testing.assert_allclose(plan.failures, [50, 10], rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"levels": 1}, "a single stress level"),
        ({"levels": {"x": [1, 1]}}, "single stress level"),
        ({}, "give bounds="),
        ({"bounds": {"x": (2, 1)}}, "lowest, highest"),
        ({"levels": {"x": [None, 3]}, "bounds": {"x": (1, 2)}}, "outside its bounds"),
        ({"bounds": {"x": (1, 2)}, "least_share": 0.6}, "leave something to choose"),
        ({"bounds": {"x": (1, 2)}, "units": 1}, "too few"),
    ],
)
def test_infeasible_plans_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        plan_constant_stress(MODEL, "d_optimal", **{"units": 10, **options})
