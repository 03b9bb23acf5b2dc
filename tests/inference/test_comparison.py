import dataclasses
import itertools

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxrel import Exponential, Sample, Weibull, fit
from jaxrel.data import TypeII
from jaxrel.distributions import Cured, Pareto
from jaxrel.inference import FitWarning, goodness_of_fit, likelihood_ratio_test, rank_families
from jaxrel.inference._comparison._replicates import ObservedCensoring, p_values

TIMES = np.array([0.3, 0.5, 0.5, 0.9, 1.2, 1.4, 1.9, 2.2, 2.6, 4.1])
EVENT = np.array([1, 1, 0, 1, 0, 1, 1, 0, 1, 0])
LAW, REFERENCE = Weibull(1.3, 2.0), stats.weibull_min(1.3, scale=2.0)


def statistics(law, sample):
    found = goodness_of_fit(law, sample, replicates=0).statistic
    return [found[name] for name in ("ks", "ad", "cvm")]


def textbook(times, law):
    n = len(times)
    ad = -n - np.mean((2 * np.arange(n) + 1) * (law.logcdf(times) + law.logsf(times[::-1])))
    return [stats.kstest(times, law.cdf).statistic, ad, stats.cramervonmises(times, law.cdf).statistic]


@pytest.fixture(scope="module")
def fits():
    sample = Sample.from_times(TIMES)
    return fit(Exponential, sample), fit(Weibull, sample)


def test_statistics_of_complete_data_with_ties_counts_and_far_tails():
    far = np.array([1e-200, *TIMES[1:-1], 1e4])
    for times in (TIMES, far):
        np.testing.assert_allclose(statistics(LAW, Sample.from_times(times)), textbook(times, REFERENCE), rtol=1e-11)
    distinct, count = np.unique(TIMES, return_counts=True)
    padded = Sample.from_times([np.nan, *distinct[::-1], 99.0], count=[0, *count[::-1], 0])
    np.testing.assert_allclose(statistics(LAW, padded), textbook(TIMES, REFERENCE), rtol=1e-11)
    both = jax.jit(jax.vmap(lambda t: statistics(LAW, Sample.from_times(t))))(np.stack([TIMES, far]))
    np.testing.assert_allclose(np.transpose(both), [textbook(t, REFERENCE) for t in (TIMES, far)], rtol=1e-11)


def test_statistics_of_censored_data_are_their_integrals():
    empirical = stats.ecdf(stats.CensoredData.right_censored(TIMES, EVENT == 0)).cdf.evaluate
    ks, ad, cvm = 0, 0, 0
    for start, end in itertools.pairwise(np.unique([0, *TIMES])):
        level, span = empirical(start), REFERENCE.cdf([start, end])
        ks = max(ks, *abs(level - span))
        ad += 10 * integrate.quad(lambda u, p: (p - u) ** 2 / u / (1 - u), *span, args=(level,))[0]
        cvm += 10 * integrate.quad(lambda u, p: (p - u) ** 2, *span, args=(level,))[0]
    np.testing.assert_allclose(statistics(LAW, Sample.from_times(TIMES[::-1], EVENT[::-1])), [ks, ad, cvm], rtol=1e-9)


@pytest.mark.slow
def test_p_values_allow_for_the_fit(fits):
    found = goodness_of_fit(fits[0], replicates=4000)
    draws = np.sort(np.random.default_rng(0).exponential(size=(40_000, 10)))
    cdf = stats.expon.cdf(draws / draws.mean(axis=1, keepdims=True))
    cvm = 1 / 120 + ((cdf - (np.arange(10) + 0.5) / 10) ** 2).sum(axis=1)
    assert found.p_value["cvm"] == pytest.approx(np.mean(cvm >= float(found.statistic["cvm"])), abs=0.025)
    assert "4,000 replicates, 0 without an estimate" in str(found)
    known = goodness_of_fit(fits[0].model, Sample.from_times(TIMES), replicates=4000)
    assert known.p_value["ks"] == pytest.approx(stats.kstwo(10).sf(known.statistic["ks"]), abs=0.025)


@pytest.mark.slow
def test_p_values_of_a_type_2_test_are_uniform():
    scheme = TypeII(12, 6)

    def p_value(key):
        data_key, key = jax.random.split(key)
        result = fit(Exponential, scheme.sample(data_key, Exponential(3.0)))
        return goodness_of_fit(result, scheme=scheme, replicates=99, key=key).p_value["ad"]

    found = jax.jit(lambda keys: jax.lax.map(p_value, keys))(jax.random.split(jax.random.key(1), 300))
    assert stats.kstest(found, "uniform").pvalue > 0.01


def test_censoring_is_redrawn_from_its_estimate():
    scheme = ObservedCensoring.of(Sample.from_times([1.0, 2.0, 3.0, 4.0], [1, 0, 1, 0], count=[4000, 1000, 2000, 1000]))
    limits = np.asarray(jax.jit(lambda key: scheme.sample(key, Weibull(50.0, 1e6)))(jax.random.key(0)).lower)
    assert set(limits[:4000]) == {2, 4}
    assert np.mean(limits[:4000] == 2) == pytest.approx(1 / 4, abs=0.02)
    assert limits[4000:].tolist() == [2] * 1000 + [4] * 3000


@pytest.mark.slow
def test_replicates_without_an_estimate_are_counted():
    result = fit(Exponential, Sample.from_times([4.0, 10.0], [1, 0], count=[1, 9]))
    with pytest.warns(FitWarning, match="gave no estimate"):
        found = goodness_of_fit(result, replicates=4000)
    assert found.missing / 4000 == pytest.approx(np.exp(-100 / 94), abs=0.025)
    shares, _ = p_values(np.array([np.inf, np.inf]), np.array([[np.inf, 1.0]] * 3))
    np.testing.assert_allclose(shares, [np.nan, 1 / 4])


@pytest.mark.slow
def test_a_null_on_the_edge_is_noticed():
    laws = {"a": Exponential, "b": Exponential}
    samples, scales = {"a": Sample.from_times(2 * TIMES), "b": Sample.from_times(TIMES)}, [["a.scale", "b.scale"]]
    with pytest.warns(FitWarning, match="edge of the parameter space"):
        null, wide = fit(laws, samples, shared=scales), fit(laws, samples, ordered=scales)
    with pytest.warns(FitWarning, match="method='boundary'"):
        likelihood_ratio_test(null, wide)
    found = likelihood_ratio_test(null, wide, method="boundary")
    assert (found.statistic, found.p_value) == (0, 1)


def test_data_that_cannot_be_tested(fits):
    for sample in (Sample.from_intervals([1.0, 2.0], [2.0, 2.0]), Sample.from_times([1.0, 2.0], entry=[0.5, 0.5])):
        with pytest.raises(ValueError, match="exact or right-censored"):
            goodness_of_fit(LAW, sample)
    with pytest.raises(ValueError, match="own data"):
        goodness_of_fit(fits[0], Sample.from_times(TIMES))
    with pytest.raises(ValueError, match="whole numbers"):
        ObservedCensoring.of(Sample.from_times([1.0, 2.0], count=[0.5, 2]))


def test_likelihood_ratio(fits):
    shape, _, scale = stats.weibull_min.fit(TIMES, floc=0)
    expected = 2 * (stats.weibull_min.logpdf(TIMES, shape, 0, scale) - stats.expon.logpdf(TIMES, 0, TIMES.mean())).sum()
    found = likelihood_ratio_test(*fits)
    assert (found.statistic, found.df) == (pytest.approx(expected, rel=1e-6), 1)
    assert found.p_value == pytest.approx(stats.chi2(1).sf(expected), rel=1e-6)
    assert likelihood_ratio_test(*fits, method="boundary").p_value == pytest.approx(found.p_value / 2)

    draws, shapes = np.random.default_rng(0).exponential(size=(4000, 10, 1)), np.geomspace(0.3, 6, 151)
    profile = 10 * np.log(shapes / (draws**shapes).mean(axis=1)) + (shapes - 1) * np.log(draws).sum(axis=1)
    simulated = 2 * (profile.max(axis=1) + 10 * np.log(draws.mean(axis=(1, 2))))
    found = likelihood_ratio_test(*fits, method="bootstrap", replicates=4000)
    assert found.p_value == pytest.approx(np.mean(simulated >= expected), abs=0.025)

    with pytest.raises(ValueError, match="narrower fit first"):
        likelihood_ratio_test(*fits[::-1])
    with pytest.raises(ValueError, match="different data"):
        likelihood_ratio_test(fit(Exponential, Sample.from_times(TIMES + 1)), fits[1])
    with pytest.raises(ValueError, match="fits better"):
        likelihood_ratio_test(fits[0], dataclasses.replace(fits[1], loglik=fits[1].loglik - 10))


@pytest.mark.slow
def test_the_start_of_a_support_counts_as_a_parameter_but_not_as_a_degree_of_freedom():
    sample = Sample.from_times(TIMES)
    null, wide = fit(Pareto, sample, fixed={"scale": 0.2}), fit(Pareto, sample)
    with pytest.raises(ValueError, match="starts the support"):
        likelihood_ratio_test(null, wide)
    assert str(rank_families([wide], sample)).splitlines()[1].split()[:2] == ["Pareto", "2"]


def test_ranking(fits):
    ranking = rank_families([Weibull, fits[0]], Sample.from_times(TIMES[::-1]), criterion="aicc")
    scores = [2 * k + 2 * k * (k + 1) / (9 - k) - 2 * float(one.loglik) for k, one in enumerate(fits, 1)]
    assert list(ranking.fits) == ["Exponential", "Weibull"]
    assert ranking.best is fits[0]
    assert ranking.difference["Weibull"] == pytest.approx(scores[1] - scores[0])
    assert ranking.weight["Weibull"] == pytest.approx(1 / (1 + np.exp((scores[1] - scores[0]) / 2)))

    tied = rank_families([Weibull, Exponential], Sample.from_times([2.0, 2.0, 2.0]))
    assert (list(tied.fits), tied.weight["Exponential"]) == (["Exponential", "Weibull"], 1)
    assert "Weibull: no estimate exists" in str(tied)
    with pytest.raises(ValueError, match="no family has a finite AIC"):
        _ = rank_families([Weibull], Sample.from_times([2.0, 2.0, 2.0])).best
    with pytest.raises(ValueError, match="not one fit to the sample"):
        rank_families(fits, Sample.from_times(TIMES[1:]))


@pytest.mark.slow
def test_a_parameter_that_the_null_lacks_may_be_on_its_edge():
    sample = Sample.from_times([1.0, 2.0, 3.0, 50.0], [1, 1, 1, 0], count=[1, 1, 1, 4])
    null, wide = fit(Exponential, sample), fit(Cured(Exponential(2.0), 0.5), sample)
    with pytest.warns(FitWarning, match="method='boundary'"):
        likelihood_ratio_test(null, wide)
