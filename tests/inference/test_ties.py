"""Ages that are equal but for rounding give what equal ages give, and distinct ones stay apart."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxrel import Exponential, Sample, Weibull, fit_many
from jaxrel.ageing import mean_residual_life, mean_residual_life_test
from jaxrel.inference import Status, kaplan_meier, nelson_aalen, turnbull
from jaxrel.inference._comparison._replicates import in_order
from jaxrel.inference._estimators._ordered import ordered_failures
from jaxrel.numerics._ties import merged
from jaxrel.regression import CumulativeExposure, DegradationPaths, EventHistories, mean_cumulative_function

TENTHS = np.array([3.0, 3.0, 3.0, 7.0, 7.0, 7.0, 12.0, 12.0])
EVENT = np.array([1, 0, 1, 1, 0, 1, 1, 0])


def by_subtraction(tenths, clock):
    """The ages as differences of clock readings, each with its own rounding."""
    start = clock * (1 + np.arange(len(tenths)) / 7.3)
    ages = (start + tenths / 10) - start
    assert (ages != tenths / 10).any()
    return ages


@pytest.mark.parametrize("unit", [1e-9, 1.0, 3.6e6])
@pytest.mark.parametrize("clock", [0.7, 2020.0])
def test_curves_do_not_depend_on_rounding(unit, clock):
    ages = unit * by_subtraction(TENTHS, clock)
    sample, read = Sample.from_times(ages, EVENT, entry=[0] * 7 + [0.3 * unit]), unit * np.array([0.3, 0.7, 1.2])
    expected = np.cumprod([5 / 7, 3 / 5, 1 / 2])
    np.testing.assert_allclose(kaplan_meier(sample).at(read), expected)
    np.testing.assert_allclose(kaplan_meier(sample).at(ages), np.repeat(expected, [3, 3, 2]))
    np.testing.assert_allclose(nelson_aalen(sample).at(read), np.cumsum([2 / 7, 2 / 5, 1 / 2]))
    np.testing.assert_allclose(turnbull(sample).at(read), expected, rtol=1e-7)

    visits = unit * np.arange(1, 9) / 10
    inspected = Sample.from_intervals(unit * by_subtraction(np.arange(8.0), clock), visits)
    np.testing.assert_allclose(turnbull(inspected).at(visits), np.arange(7, -1, -1) / 8, atol=1e-8)


@pytest.mark.parametrize(
    "ages",
    [1.7e9 + np.arange(3) / 1e3, 1e15 + np.arange(3), [1e-30, 2e-30, 1e3], [1, 1 + 1e-9, 50], [5, 2e12, 2e12 + 1]],
)
def test_distinct_ages_stay_apart(ages):
    curve = kaplan_meier(Sample.from_times(ages, entry=0.0))
    np.testing.assert_allclose(curve.at(ages), [2 / 3, 1 / 3, 0])


def test_ties_in_float32():
    with jax.enable_x64(False):
        near = np.nextafter(np.float32(0.3), np.float32(0))
        assert kaplan_meier(Sample.from_times([near, 0.3, 1.0], [0, 1, 1])).at_risk.tolist() == [3, 1]
        for dense in (1.6e7 + np.arange(3), 1.7e9 + 128 * np.arange(100), 1e4 + np.arange(3) / 100):
            assert len(kaplan_meier(Sample.from_times(dense)).time) == len(dense)


def test_the_ages_of_a_row_may_cross_by_rounding():
    high = 0.1 + 0.2

    def rows(high):
        return Sample.from_intervals([high, 0.3, 0.3], [0.3, high, np.inf], entry=[0, 0, high], cutoff=[0.3, 0.3, 9])

    for sample in (rows(high), jax.jit(rows)(high)):
        assert (sample.lower == sample.upper).tolist() == [True, True, False]
    assert Sample.from_times([0.3, 1.0], entry=[high, 0.0]).entry[0] == 0.3
    with pytest.raises(ValueError, match="entry is after the exit"):
        Sample.from_times([0.3, 1.0], entry=[0.3000001, 0.0])
    assert fit_many(Weibull, Sample.from_times([[0.3, high, 0.3]])).status[0] == Status.NO_SPREAD


def test_ranks_and_residual_lives_see_the_ties():
    exact, rounded = TENTHS / 10, by_subtraction(TENTHS, 2020.0)

    @jax.jit
    def measures(ages):
        censored, complete = Sample.from_times(ages, EVENT), Sample.from_times(ages)
        failures, test = ordered_failures(censored), mean_residual_life_test(ages[::2], ages[1::2], late=True)
        return failures.count, failures.rank, in_order(censored)[1], test.stderr, mean_residual_life(complete, 0.3)

    for found, expected in zip(measures(rounded), measures(exact), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-9)
    assert measures(rounded)[-1] == pytest.approx(0.6)
    np.testing.assert_array_equal(jax.jacfwd(lambda ages: merged(ages)[0])(jnp.array(rounded)), np.eye(8))


def test_histories_steps_and_readings_see_the_ties():
    histories = EventHistories.from_rows(unit=[0, 1, 1], time=[0.1 + 0.2, 0.3, 0.9], end=[0.3, 1.0, 1.0])
    curve = mean_cumulative_function(histories)
    assert (curve.at_risk.tolist(), curve.at([0.7 - 0.4, 0.9]).tolist()) == ([2, 1], [1, 2])
    assert CumulativeExposure(Exponential(1.0), [1.0, 5.0], [0.3]).hazard(0.1 + 0.2) == pytest.approx(1)
    with pytest.raises(ValueError, match="is repeated"):
        DegradationPaths.from_rows(unit=[0, 0], time=[0.3, 0.1 + 0.2], value=[1.0, 1.1])
