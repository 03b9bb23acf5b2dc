"""Derivatives in the count of a row that has none."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from model_contract import check_slope_at_zero_count
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, fit, log_likelihood, maximize
from jaxrel.inference import fit_rank_regression
from jaxrel.regression import (
    AcceleratedFailureTime,
    ClusteredSample,
    CovariateSample,
    DegradationPaths,
    EventHistories,
    LifeStress,
    NormalSlopes,
    PowerLawProcess,
    RandomIntercepts,
    StepStress,
    StepStressSample,
    StressProfile,
    WienerProcess,
)

LIVES = Sample.from_times([5.0, 2.0, 3.0, 8.0], [1, 1, 0, 1])
VOLTS = CovariateSample.from_sample(LIVES, {"volts": [4.0, 1.0, 2.0, 3.0]})
PATHS = DegradationPaths.from_arrays([0.0, 1.0, 3.0], [[0.0, 0.8, 3.3], [0.0, 1.4, 2.7]])
AFT = AcceleratedFailureTime(Weibull(1.5, 6.0), {"volts": -0.2})


@pytest.mark.parametrize("derivative", [jax.jacrev, pytest.param(jax.jacfwd, marks=pytest.mark.slow)])
def test_the_slope_is_the_term_of_any_kind_of_row(derivative):
    lower, upper = [1.0, 2.0, 3.5, -np.inf, 1.0, np.nan, -1.0], [1.0, 2.0, np.inf, 2.0, 4.0, np.nan, -1.0]
    sample = Sample.from_intervals(lower, upper, count=[2, 0, 0, 0, 0, 0, 0], entry=[0, 0.5, 0, -np.inf, 0, 0, -np.inf])

    def terms(shape):
        law = stats.weibull_min(shape, scale=3.0)
        late, between = law.logpdf(2) - law.logsf(0.5), np.log(law.cdf(4) - law.cdf(1))
        return np.array([law.logpdf(1), late, law.logsf(3.5), law.logcdf(2), between, np.nan, -np.inf])

    def loglik(shape, count):
        return log_likelihood(Weibull(shape, 3.0), sample.with_count(count))

    def slopes(shape, count):
        return *derivative(loglik, (0, 1))(shape, count), derivative(jax.grad(loglik), 1)(shape, count)

    by_shape, by_count, by_both = jax.jit(slopes)(1.5, sample.count)
    np.testing.assert_allclose(by_count, terms(1.5))
    with np.errstate(invalid="ignore"):
        mixed = (terms(1.5 + 1e-6) - terms(1.5 - 1e-6)) / 2e-6
    np.testing.assert_allclose(by_both, mixed, rtol=1e-6)
    assert by_shape == pytest.approx(2 * mixed[0])


@pytest.mark.slow
def test_a_fit_moves_as_a_row_comes_in():
    time, event, count = np.array([2.0, 5.0, 7.0, 11.0]), np.array([1, 1, 1, 0]), jnp.array([1.0, 2.0, 0.0, 0.0])

    def scales(count):
        sample = Sample.from_times(time, event, count)
        result = fit(Exponential, sample)
        own = maximize(lambda law: log_likelihood(law, sample), Exponential(1.0))
        return jnp.stack([result.model.scale, own.model.scale, result.stderr["scale"]])

    def closed_form(count):
        scale = count @ time / (count @ event)
        return jnp.stack([scale, scale, scale / jnp.sqrt(count @ event)])

    np.testing.assert_allclose(jax.jit(jax.jacrev(scales))(count), jax.jacrev(closed_form)(count), rtol=1e-7)


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (AFT, VOLTS),
        (LifeStress(Weibull(1.5, 9.0), {"volts": "power"}, coefficients={"volts": 0.5}), VOLTS),
        (
            StepStress(Weibull(1.5, 9.0), {"volts": "power"}, coefficients={"volts": 0.5}),
            StepStressSample.from_sample(LIVES, StressProfile({"volts": [2.0, 3.0]}, [4.0])),
        ),
        (PowerLawProcess(1.3, 4.0), EventHistories.from_rows(unit=[0, 0, 1], time=[1.0, 4.0, 2.0], end=6.0)),
        (WienerProcess(1.0, 0.5), PATHS),
        (NormalSlopes(0.1, 1.0, 0.2, 0.3), PATHS),
    ],
)
def test_the_slope_is_the_term_in_any_kind_of_data(model, data):
    check_slope_at_zero_count(model, data)


@pytest.mark.slow
def test_clusters_have_slopes_in_their_own_counts_and_in_those_of_their_rows():
    model, data = RandomIntercepts(AFT, 0.3), ClusteredSample.from_sample(VOLTS, [0, 0, 1, 1])
    check_slope_at_zero_count(model, data)

    def loglik(first):
        return model.log_likelihood(
            ClusteredSample.from_sample(VOLTS.with_count(jnp.ones(4).at[0].set(first)), [0, 0, 1, 1])
        )

    with_slope = jax.jit(jax.value_and_grad(loglik))
    (value, slope), (beside, _) = with_slope(0.0), with_slope(1e-6)
    assert slope == pytest.approx(float(beside - value) / 1e-6, rel=1e-4)


@pytest.mark.slow
def test_an_estimator_from_ranks_has_no_slope_there():
    slopes = jax.jacfwd(lambda count: fit_rank_regression(Exponential, LIVES.with_count(count)).model.scale)
    assert np.isnan(slopes(jnp.array([0.0, 1.0, 1.0, 1.0]))).tolist() == [True, False, False, False]
