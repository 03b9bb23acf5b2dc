"""Predictive laws and checks, and Lindley's approximation, against closed forms."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, FitWarning, Sample, Weibull, bayes, fit
from jaxrel.bayes._result import with_verdict
from jaxrel.data import TypeII

KEY = jax.random.key(0)
TIMES = np.random.default_rng(2).weibull(3.0, 20) * 100
SAMPLE = Sample.from_times(TIMES)


def vague(scale):
    return -jnp.log(scale)


@functools.cache
def posterior():
    """The rate is gamma, of shape 20 and rate the total time."""
    return bayes.posterior(Exponential(50.0), SAMPLE, {"scale": vague}, key=KEY, method="quadrature")


def test_the_predictive_law_of_an_exponential_life_is_lomax():
    law, exact = bayes.predictive(posterior()), stats.lomax(20, scale=TIMES.sum())
    t, p = np.array([-1.0, 0.0, 1e-20, 50.0, 2000.0]), np.array([1e-9, 0.1, 0.999])

    @jax.jit
    def measures(law):
        return law.cdf(t), law.sf(t), law.pdf(t), law.ppf(p), law.mean(), law.var(), law.sample(KEY, (100, 200))

    *found, lives = measures(law)
    expected = exact.cdf(t), exact.sf(t), exact.pdf(t), exact.ppf(p), exact.mean(), exact.var()
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), 1e-9)
    assert lives.shape == (100, 200)
    assert stats.kstest(np.ravel(lives), exact.cdf).pvalue > 0.01
    assert law.params == {}

    first_of_three = bayes.predictive(posterior(), lambda law: Exponential(law.scale / 3))
    assert float(jax.jit(lambda law: law.sf(50.0))(first_of_three)) == pytest.approx(exact.sf(150.0), rel=1e-9)


def test_a_posterior_that_failed_predicts_nothing():
    failed = with_verdict(posterior(), {"it is improper": True}, {})
    with pytest.raises(ValueError, match="it is improper"):
        bayes.predictive(failed)
    assert np.isnan(eqx.filter_jit(lambda found: bayes.predictive(found).sf(50.0))(failed))
    with pytest.raises(TypeError, match="needs one law, not a dict"):
        bayes.predictive(posterior(), lambda law: {"life": law})


def test_predictive_p_values_match_closed_forms_and_show_misfit():
    def discrepancy(law, sample):
        time = sample.lower
        return {"least": time.min(), "scaled": time.sum() / law.scale, "spread": time.std(), "units": sample.units}

    check = bayes.predictive_check(posterior(), SAMPLE, discrepancy, key=KEY, replicates=4000)
    exact = stats.lomax(20, scale=TIMES.sum()).sf(20 * TIMES.min())
    assert abs(check.p_value["least"] - exact) < 3 * np.sqrt(exact / 4000)
    assert abs(check.p_value["scaled"] - 0.5) < 3 * np.sqrt(0.25 / 4000)
    assert check.p_value["spread"] > 0.99
    assert check.p_value["units"] == 0.5
    assert stats.kstest(check.observed["scaled"], stats.gamma(20).cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_check_never_reuses_a_stale_value():
    def discrepancy(law, sample):
        return sample.units * factor

    for factor in (1, 2):
        assert (
            bayes.predictive_check(posterior(), SAMPLE, discrepancy, key=KEY, replicates=2).observed[0] == 20 * factor
        )


def test_a_check_reruns_a_scheme_for_each_law_and_counts_what_is_undefined():
    pair = eqx.tree_at(lambda found: found.models, posterior(), dict.fromkeys("ab", posterior().models))

    def discrepancy(laws, samples):
        return jnp.stack([samples["a"].failures, jnp.log(laws["b"].scale - TIMES.mean())])

    with pytest.warns(FitWarning, match="NaN in .* of 200 replicates"):
        check = bayes.predictive_check(
            pair, dict.fromkeys("ab", SAMPLE), discrepancy, key=KEY, scheme=TypeII(20, 5), replicates=200
        )
    np.testing.assert_array_equal(check.replicated[:, 0], 5)
    np.testing.assert_array_equal(check.p_value, [0.0, 0.5])
    np.testing.assert_array_equal(check.missing > 50, [False, True])


@pytest.mark.slow
def test_lindley_is_the_textbook_sum_and_warns_of_a_large_correction():
    result = fit(Weibull, SAMPLE)
    at = [float(result.params[name]) for name in ("shape", "scale")]

    def derivatives(fn, order):
        indices = np.ndindex((2,) * order)
        return np.reshape([float(mpmath.diff(fn, at, (i.count(0), i.count(1)))) for i in indices], (2,) * order)

    def loglik(k, s):
        return sum(mpmath.log(k / s) + (k - 1) * mpmath.log(t / s) - (t / s) ** k for t in map(mpmath.mpf, TIMES))

    covariance = np.linalg.inv(-derivatives(loglik, 2))
    pull = -1 / np.array(at) + np.einsum("ijk,ij", derivatives(loglik, 3), covariance) / 2

    def expected(t):
        def reliability(k, s):
            return mpmath.exp(-((t / s) ** k))

        slope, bend = derivatives(reliability, 1), derivatives(reliability, 2)
        return float(reliability(*at)) + np.sum(bend * covariance) / 2 + slope @ covariance @ pull

    with pytest.warns(FitWarning, match="exceeds a standard error"):
        means = bayes.lindley_approximation(
            result, {"shape": vague, "scale": vague}, lambda law: law.sf(jnp.array([80.0, 250.0]))
        )
    np.testing.assert_allclose(means, [expected(80), expected(250)], rtol=1e-8)
    with pytest.raises(ValueError, match="shape has no prior"):
        bayes.lindley_approximation(result, {"scale": vague}, lambda law: law.scale)
