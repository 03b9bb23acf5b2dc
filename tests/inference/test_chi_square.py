import jax
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, fit, fit_many
from jaxrel.distributions import Geometric
from jaxrel.inference import chi_square_test

RANDOM = np.random.default_rng(3)
LIVES, ENDS, ENTRY = 100 * RANDOM.weibull(1.6, 90) + 20, RANDOM.uniform(60, 300, 90), RANDOM.uniform(0, 20, 90)
TIME, FAILED = np.minimum(LIVES, ENDS), LIVES < ENDS


def test_for_the_exponential_law_it_is_pearsons_statistic_on_the_time_at_risk():
    test = chi_square_test(fit(Exponential, Sample.from_times(TIME, FAILED, entry=ENTRY)))
    at_risk = np.diff([np.sum(np.minimum(TIME, age) - np.minimum(ENTRY, age)) for age in test.ages])
    observed, expected = np.histogram(TIME[FAILED], test.ages)[0], at_risk * FAILED.sum() / at_risk.sum()
    np.testing.assert_allclose([test.observed, test.expected], [observed, expected], rtol=1e-8)
    pearson = stats.chisquare(observed, expected)
    assert test.df == len(observed) - 1
    np.testing.assert_allclose([test.statistic, test.p_value], [pearson.statistic, pearson.pvalue], rtol=1e-6)


def test_a_failure_in_an_interval_is_shared_out_by_the_law():
    lower = np.floor(LIVES / 40) * 40
    lower[::2] = 0  # these intervals lie across the ends of bands
    upper = np.floor(LIVES / 40) * 40 + 40
    result = fit(Weibull, Sample.from_intervals(lower, upper))
    test, law = chi_square_test(result), stats.weibull_min(float(result.model.shape), scale=float(result.model.scale))
    shares = (law.cdf(lower) + (np.arange(4000)[:, None] + 0.5) / 4000 * (law.cdf(upper) - law.cdf(lower))).ravel()
    lives = law.ppf(shares)
    np.testing.assert_allclose(test.observed, np.histogram(lives, test.ages)[0] / 4000, rtol=1e-3)
    hazard = [-law.logsf(np.minimum(lives, age)).sum() / 4000 for age in test.ages]
    np.testing.assert_allclose(test.expected, np.diff(hazard), rtol=1e-3)


def test_it_does_not_depend_on_the_unit_of_time_or_on_how_rows_are_counted():
    plain = chi_square_test(fit(Weibull, Sample.from_times(TIME, FAILED)))
    other = Sample.from_times(np.append(TIME * 3.6e6, 5.0), np.append(FAILED, 1), count=np.append(np.ones(90), 0))
    assert chi_square_test(fit(Weibull, other)).statistic == pytest.approx(plain.statistic, rel=1e-6)
    assert f"on {plain.df} df" in repr(plain)


def test_what_it_cannot_judge():
    assert np.isnan(chi_square_test(fit(Weibull, Sample.from_times(LIVES[:9]))).p_value)
    with pytest.raises(ValueError, match="point masses"):
        chi_square_test(fit(Geometric, Sample.from_times(np.ceil(LIVES))))
    with pytest.raises(ValueError, match="right truncation"):
        chi_square_test(fit(Exponential, Sample.from_times(LIVES, cutoff=np.full(90, 1e4))))
    with pytest.raises(TypeError, match="result of fit"):
        chi_square_test(Weibull(2.0, 1.0))


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["censored", "rounded", "inspected"])
def test_a_true_family_is_rejected_no_more_often_than_the_level(kind):
    random = np.random.default_rng(0)
    lives, ends = 100 * random.weibull(2, (300, 150)), random.uniform(0, 250, (300, 150))
    samples = {
        "censored": lambda: Sample.from_times(np.minimum(lives, ends), lives < ends),
        "rounded": lambda: Sample.from_times(lives // 10 * 10 + 5),
        "inspected": lambda: Sample.from_intervals(lives // 25 * 25, lives // 25 * 25 + 25),
    }[kind]()
    results = jax.device_get(fit_many(Weibull, samples))
    rejected = sum(chi_square_test(results[index]).p_value < 0.1 for index in range(300))
    least, most = stats.binom(300, 0.1).interval(0.999)
    assert least * (kind != "inspected") <= rejected <= most
