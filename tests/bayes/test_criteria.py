"""WAIC and leave-one-out, against the closed forms of an exponential law with a conjugate prior."""

import jax
import numpy as np
import pytest
from scipy import special

from jaxrel import Exponential, Sample, bayes
from jaxrel import distributions as laws
from jaxrel.bayes import _criteria
from jaxrel.inference import FitWarning

RNG = np.random.default_rng(0)
TIME, EVENT, COUNT = RNG.exponential(size=30), RNG.random(30) < 0.7, RNG.integers(0, 4, 30)
LIVES, PRIOR = Sample.from_times(TIME, EVENT, COUNT), {"scale": laws.Inverse(laws.Gamma(2.0, 1.0))}
SHAPE, RATE = 2 + COUNT @ EVENT, 1 + COUNT @ TIME  # of the gamma law of the failure rate


def predictive(shape, rate):
    return np.where(COUNT, EVENT * np.log(shape / (rate + TIME)) + shape * np.log(rate / (rate + TIME)), 0)


LEFT_OUT = predictive(SHAPE - EVENT, RATE - TIME)
VARIANCE = np.where(COUNT, EVENT * (special.polygamma(1, SHAPE) - 2 * TIME / RATE) + TIME**2 * SHAPE / RATE**2, 0)


def terms(time, event, count, draws=20_000):
    rates = np.random.default_rng(1).gamma(2 + count @ event, 1 / (1 + count @ time), (4, draws // 4, 1))
    return count * (event * np.log(rates) - rates * time)


def test_scores_from_the_draws_of_any_sampler():
    left_out, waic = (score(terms(TIME, EVENT, COUNT), LIVES) for score in (bayes.leave_one_out, bayes.waic))
    np.testing.assert_allclose(left_out.pointwise, LEFT_OUT, atol=0.01)
    np.testing.assert_allclose(waic.pointwise, predictive(SHAPE, RATE) - VARIANCE, atol=0.01)
    np.testing.assert_allclose(waic.parameters, COUNT @ VARIANCE, rtol=0.05)
    each = np.repeat(left_out.pointwise, COUNT)
    np.testing.assert_allclose([left_out.value, left_out.stderr], [each.sum(), each.std(ddof=1) * np.sqrt(len(each))])
    gap, gaps = left_out.difference(waic), np.repeat(left_out.pointwise - waic.pointwise, COUNT)
    np.testing.assert_allclose([gap.value, gap.stderr], [gaps.sum(), gaps.std(ddof=1) * np.sqrt(len(gaps))])
    assert str(left_out).startswith(f"elpd by leave-one-out: {each.sum():.6g}")


@pytest.mark.slow
def test_an_outlier_is_named():
    time, ones = np.append(TIME[:29], 400.0), np.ones(30)
    for score in (bayes.waic, bayes.leave_one_out):
        with pytest.warns(FitWarning, match=r"unreliable on rows 29 \("):
            found = score(terms(time, ones, ones))
    # The weights exp(rate t) of a gamma rate have the tail index t / (the rate of that gamma law), or a little more.
    assert 0.85 < found.diagnostic[29] < 3
    with pytest.raises(ValueError, match="different rows"):
        found.difference(bayes.waic(terms(TIME, EVENT, COUNT), LIVES))


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("quadrature", 1e-8), ("importance", 0.005)])
def test_scores_of_weighted_posteriors(method, tolerance, monkeypatch):
    found = bayes.posterior(Exponential, LIVES, PRIOR, key=jax.random.key(0), method=method, draws=4096)
    monkeypatch.setattr(_criteria, "_MOST_TERMS", 15 * 4096)
    np.testing.assert_allclose(bayes.leave_one_out(found, LIVES).pointwise, LEFT_OUT, atol=tolerance)
    np.testing.assert_allclose(jax.jit(bayes.waic)(found, LIVES).diagnostic, VARIANCE, rtol=0.01)


@pytest.mark.slow
def test_masses_are_not_compared_with_densities():
    sample, scores = Sample.from_times(np.arange(40) % 5 + 1), []
    for law in (Exponential(1.0), laws.Discrete(Exponential(1.0))):
        found = bayes.posterior(law, sample, lambda _: 0.0, key=jax.random.key(0), method="laplace")
        scores.append(bayes.waic(found, sample))
    with pytest.raises(ValueError, match="one score is of masses"):
        scores[0].difference(scores[1])


def test_bad_terms_are_named():
    with pytest.raises(ValueError, match="by 25 or more draws"):
        bayes.waic(np.zeros(30))
    with pytest.raises(ValueError, match="are of 29 rows"):
        bayes.waic(np.zeros((100, 29)), LIVES)
    with pytest.raises(ValueError, match="row 1: the log-likelihood is not finite"):
        bayes.leave_one_out(np.tile([0, -np.inf], (100, 1)))
