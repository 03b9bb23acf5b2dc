"""Likelihoods with several peaks, and with none because a threshold escapes."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel import Exponential, LogNormal, Sample, Weibull, fit, fit_many
from jaxrel.distributions import CompetingRisks, Cured, Gamma, LogLogistic, Mixture, Normal, Shifted
from jaxrel.inference import FitWarning, Status, fit_spacings
from jaxrel.inference._engine._peaks import wants_several_starts
from jaxrel.regression import AcceleratedFailureTime, CovariateSample, Regression

QUANTILES = (np.arange(12) + 0.5) / 12
EARLY = 40 + 30 * stats.weibull_min.ppf(QUANTILES, 0.5)
SKEWED_LEFT = 200 - 30 * stats.expon.ppf(QUANTILES)


def peak_near(times, means, sigmas, weight):
    def loss(x):
        densities = stats.norm.pdf(times[:, None], x[:2], np.exp(x[2:4]))
        return -np.log(densities @ special.expit([x[4], -x[4]])).sum()

    return -optimize.minimize(loss, [*means, *np.log(sigmas), special.logit(weight)]).fun


@pytest.mark.slow
def test_a_single_fit_of_a_mixture_finds_the_highest_peak_that_is_no_spike():
    # Two components for three clusters: either outer one may stand alone. A pair of close failures makes a spike.
    cluster = stats.norm.ppf(QUANTILES)
    times = np.concatenate([10 + cluster, 18 + cluster, 30 + cluster, [21.0, 21.0 + 1e-9]])
    lower, higher = peak_near(times, [10, 24], [1, 6], 1 / 3), peak_near(times, [14, 30], [4, 1], 2 / 3)
    assert higher > lower + 1
    start, sample = Mixture([Normal(10.0, 1.0), Normal(24.0, 6.0)], [1 / 3, 2 / 3]), Sample.from_times(times)
    result = fit(start, sample)
    assert (result.status, float(result.loglik)) == (Status.CONVERGED, pytest.approx(higher))
    assert result.model.components[0].mu < result.model.components[1].mu
    assert fit(start, sample, starts=1).loglik == pytest.approx(lower)


def test_several_starts_are_for_single_fits_of_rival_components():
    mixture, sample = Mixture([Weibull(1.0, 1.0), Weibull(2.0, 9.0)], [0.5, 0.5]), Sample.from_times([1.0, 2.0])
    risks = CompetingRisks(Exponential(1.0), Weibull(2.0, 1.0))
    for model in (
        {"a": Cured(mixture, 0.1)},
        AcceleratedFailureTime(risks, ["x"]),
        Regression(mixture, {"weights": "x"}),
    ):
        assert wants_several_starts(model, sample)
    assert not wants_several_starts(Cured(Weibull(1.0, 1.0), 0.1), sample)
    assert not jax.jit(lambda: wants_several_starts(mixture, sample))()
    assert not jax.vmap(lambda time: wants_several_starts(mixture, time))(sample.lower).any()
    assert jax.grad(lambda time: time * wants_several_starts(mixture, time))(1.0) == 1


@pytest.mark.parametrize(
    "law",
    [
        Weibull(1.5, 50.0),
        *(
            pytest.param(law, marks=pytest.mark.slow)
            for law in (Gamma(2.0, 30.0), LogNormal(4.0, 1.0), LogLogistic(2.0, 50.0))
        ),
    ],
)
def test_a_threshold_that_escapes_is_named(law):
    early = EARLY[::3] if isinstance(law, LogNormal) else EARLY
    results = fit_many(Shifted(law, 20.0), [Sample.from_times(early), Sample.from_times(SKEWED_LEFT)])
    assert results.status.tolist() == [Status.UNBOUNDED, Status.NO_FINITE_MAXIMUM]
    assert "fit_spacings" in results.message[0]


@pytest.mark.slow
def test_spacings_fit_a_threshold_whose_likelihood_is_unbounded():
    start, sample = Shifted(Weibull(1.5, 50.0), 20.0), Sample.from_times(EARLY)
    with pytest.warns(FitWarning, match="unbounded.*fit_spacings"):
        assert np.isnan(fit(start, sample).loglik)

    def loss(x):
        cdf = stats.weibull_min.cdf(EARLY, np.exp(x[0]), EARLY[0] - np.exp(x[1]), np.exp(x[2]))
        return -np.log(np.diff(cdf, prepend=0, append=1)).sum()

    assert fit_spacings(start, sample).objective == pytest.approx(-optimize.minimize(loss, [0, 0, 3]).fun)


@pytest.mark.slow
def test_a_threshold_is_found_inside_a_regression():
    data = CovariateSample.from_sample(Sample.from_times(EARLY), {"x": np.arange(12) % 2})
    with pytest.warns(FitWarning, match="unbounded"):
        fit(Regression(Shifted(Weibull(1.5, 50.0), 20.0), {"law.scale": "x"}), data)
