import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxrel import Exponential, FitWarning, LogNormal, Normal, Sample, Weibull
from jaxrel.data import Complete, RankedSets, Records, TypeI, TypeII
from jaxrel.inference import (
    Status,
    fit_blue,
    fit_least_squares,
    fit_moments,
    fit_percentiles,
    fit_rank_regression,
    fit_spacings,
    zero_failure_bound,
)

TIME = np.array([5100.0, 9500.0, 15000.0, 22000.0, 40000.0, 41000.0])
EVENT = np.array([1, 0, 1, 0, 1, 1])
SAMPLE = Sample.from_times(TIME, EVENT, [1, 1, 1, 2, 1, 1])
FAILED = TIME[EVENT == 1]
RANKS = np.array([1, 1 + 7 / 6, 13 / 6 + (8 - 13 / 6) / 3, 13 / 6 + 2 * (8 - 13 / 6) / 3])


def minimum(loss):
    def on_line(x):
        return loss(stats.weibull_min(np.exp(x[0]), scale=np.exp(x[1])))

    options = {"xatol": 1e-9, "fatol": np.inf}
    return np.exp(optimize.minimize(on_line, [0.3, 10.3], method="Nelder-Mead", options=options).x)


def values(result):
    return np.array(list(result.params.values()))


def test_spacings_with_ties_and_suspensions():
    counts = np.array([2, 1, 3, 1])

    def loss(law):
        spacings = np.diff(law.cdf(FAILED), prepend=0)
        return -(counts @ np.log(spacings / counts) + law.logsf(FAILED[-1]) + law.logsf(TIME[EVENT == 0]) @ [1, 2])

    result = fit_spacings(Weibull, Sample.from_times(TIME, EVENT, [2, 1, 1, 2, 3, 1]))
    assert_allclose(values(result), minimum(loss), rtol=1e-6)
    assert_allclose(result.objective, -loss(stats.weibull_min(result.model.shape, scale=result.model.scale)))
    for unit in (1e-12, 1e12):
        rescaled = fit_spacings(Weibull, Sample.from_times(TIME[::-1] * unit, EVENT[::-1], [1, 3, 2, 1, 1, 2]))
        assert_allclose(values(rescaled), values(result) * [1, unit], rtol=1e-9)


@pytest.mark.slow
def test_least_squares_and_percentiles():
    p = RANKS / 8
    for result, loss in [
        (fit_least_squares(Weibull, SAMPLE), lambda law: np.sum((law.cdf(FAILED) - p) ** 2)),
        (
            fit_least_squares(Weibull, SAMPLE, weighted=True),
            lambda law: np.sum((law.cdf(FAILED) - p) ** 2 / (p - p**2)),
        ),
        (fit_percentiles(Weibull, SAMPLE), lambda law: np.sum((law.ppf(p) - FAILED) ** 2)),
    ]:
        assert_allclose(values(result), minimum(loss), rtol=1e-6)


def test_rank_regression_is_the_line_on_probability_paper():
    p = (RANKS - 0.3) / 7.4
    slope, intercept = np.polyfit(np.log(-np.log1p(-p)), np.log(FAILED), 1)
    assert_allclose(values(fit_rank_regression(Weibull, SAMPLE)), [1 / slope, np.exp(intercept)], rtol=1e-9)


@pytest.mark.slow
def test_rank_regression_along_the_probability_axis():
    p = (RANKS - 0.3) / 7.4
    slope, intercept = np.polyfit(np.log(FAILED), stats.norm.ppf(p), 1)
    found = fit_rank_regression(LogNormal, SAMPLE, regress="y_on_x")
    assert_allclose(values(found), [-intercept / slope, 1 / slope], rtol=1e-9)


@pytest.mark.slow
def test_a_batch_has_a_status_for_each_member_and_counts_equal_rows():
    samples = Sample.stack(
        [
            Sample.from_times([3.0, 5.0, 9.0], count=[1, 2, 1]),
            Sample.from_times([5.0, 9.0, 5.0, 3.0, np.nan], count=[1, 1, 1, 1, 0]),
            Sample.from_times([3.0, 5.0], [0, 0]),
            Sample.from_times([3.0, 3.0]),
            Sample.from_times([3.0, 5.0], [1, 0]),
        ]
    )
    results = jax.jit(jax.vmap(lambda sample: fit_rank_regression(Weibull, sample)))(samples)
    assert results.status.tolist() == [0, 0, Status.NO_FAILURES, Status.NO_SPREAD, Status.NOT_IDENTIFIED]
    assert_allclose(values(results)[:, 0], values(results)[:, 1], rtol=1e-10)
    assert np.isnan(values(results)[:, 2:]).all()
    assert "no failures" in results.message[2]


@pytest.mark.slow
def test_moments():
    shape, scale = values(fit_moments(Weibull, Sample.from_times(TIME)))
    assert_allclose(stats.weibull_min(shape, scale=scale).stats(), [TIME.mean(), TIME.var()], rtol=1e-9)


@pytest.mark.slow
def test_moments_that_cannot_be_matched_and_the_bootstrap():
    with pytest.warns(FitWarning, match="no estimate"):
        unmatched = fit_moments(Weibull, Sample.from_times(TIME), fixed={"scale": 100_000.0})
    assert np.isnan(unmatched.model.shape)
    mean = fit_moments(Exponential, Sample.from_times(TIME)).estimate(lambda law: law.scale, replicates=4000)
    assert_allclose(mean.value, TIME.mean())
    assert_allclose(mean.stderr, TIME.std() / 6**0.5, rtol=0.04)


@pytest.mark.slow
def test_an_estimate_is_differentiable_in_the_data():
    slopes = jax.jit(jax.grad(lambda time: fit_percentiles(Exponential, Sample.from_times(time)).model.scale))(TIME)
    quantiles = -np.log1p(-np.arange(1, 7) / 7)
    assert_allclose(slopes, quantiles / (quantiles @ quantiles), rtol=1e-9)


@pytest.mark.slow
def test_best_linear_unbiased():
    pair = Sample.from_times([7.0, 3.0])
    assert_allclose(values(fit_blue(Normal, pair, scheme=Complete(2))), [5, 2 * np.pi**0.5], rtol=1e-9)
    with pytest.raises(ValueError, match="not a run of this Complete"):
        fit_blue(Normal, Sample.from_times([1.0, 2.0, 4.0]), scheme=Complete(2))


@pytest.mark.slow
def test_best_linear_unbiased_from_records_and_ranked_sets():
    # The log of upper Weibull record i has the mean log(scale) + digamma(i) / shape.
    shape = 1 / np.log(7 / 3)
    found = fit_blue(Weibull, Records(2).observed([3.0, 7.0]), scheme=Records(2))
    assert_allclose(values(found), [shape, 3 * np.exp(np.euler_gamma / shape)], rtol=1e-9)

    sets, measured = RankedSets(3, 2), TIME.reshape(2, 3)
    means, variances = np.cumsum(1 / np.array([3, 2, 1])), np.cumsum(1 / np.array([9, 4, 1]))
    result = fit_blue(Exponential, sets.observed(measured), scheme=sets)
    precision = np.sum(means**2 / variances)
    assert_allclose(result.model.scale, measured.mean(axis=0) @ (means / variances) / precision, rtol=1e-9)
    spread = result.estimate(lambda law: law.scale, replicates=4000).stderr
    assert_allclose(spread, result.model.scale / (2 * precision) ** 0.5, rtol=0.05)


def test_zero_failure_bound():
    survivors = Sample.from_times([300.0, 800.0], [0, 0], [5, 3], entry=[0.0, 100.0])
    law = zero_failure_bound(Weibull, survivors, fixed={"shape": 2.5})
    assert_allclose(law.scale, ((5 * 300**2.5 + 3 * (800**2.5 - 100**2.5)) / np.log(10)) ** 0.4, rtol=1e-12)
    # The success-run theorem: 59 survivors show 95% reliability with 95% confidence, whatever the law.
    law = zero_failure_bound(LogNormal, TypeI(59, 1e-3).observed([]), confidence=0.95, fixed={"sigma": 0.4})
    assert_allclose(law.sf(1e-3), 0.05 ** (1 / 59), rtol=1e-12)
    with pytest.raises(ValueError, match="does not move all lives"):
        zero_failure_bound(Weibull, survivors, fixed={"scale": 1000.0})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit_moments(Weibull, SAMPLE), "fit_moments cannot use right-censored"),
        (lambda: fit_percentiles(Weibull, Sample.from_intervals([1, 2], [2, 3])), "interval-censored"),
        (lambda: fit_spacings(Weibull, Sample.from_times([2, 3], entry=[1, 1])), "left truncation"),
        (lambda: fit_spacings(Weibull, Sample.from_times([[2, 3]])), "batch axes"),
        (lambda: fit_spacings(Weibull, SAMPLE, fix={}), "did you mean 'fixed'"),
        (lambda: fit_rank_regression(Weibull, SAMPLE, regress="x"), "x_on_y"),
        (lambda: fit_blue(Weibull, SAMPLE, scheme=TypeI(7, 1.0)), "set number of failures"),
        (lambda: fit_spacings(Weibull(np.ones(2), 1.0), SAMPLE), "arrays of parameters"),
        (lambda: zero_failure_bound(Weibull, SAMPLE, confidence=90), "confidence must be"),
        (lambda: zero_failure_bound(Weibull, SAMPLE), "only one parameter"),
        (lambda: zero_failure_bound(Exponential, TypeII(5, 1).observed([1.0])), "1 failures"),
    ],
)
def test_what_an_estimator_cannot_use_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
