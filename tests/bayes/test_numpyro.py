"""Laws as NumPyro distributions, and NumPyro distributions as priors."""

import sys

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jaxrel import Exponential, Sample, Weibull, bayes
from jaxrel import distributions as laws
from jaxrel.bayes import to_numpyro

numpyro = pytest.importorskip("numpyro")
dist = numpyro.distributions

TIME, EVENT, SCALES = np.array([1.0, 2.0, 3.5, 0.4]), np.array([1, 0, 1, 1]), np.array([2.0, 3.0, 1.0, 5.0])
KEY, LIVES = jax.random.key(0), Sample.from_times(TIME, EVENT)


def test_log_prob_follows_the_censoring():
    law, own = Weibull(1.5, SCALES), stats.weibull_min(1.5, scale=SCALES)
    late = to_numpyro(law, event=EVENT, entry=TIME / 2)
    expected = np.where(EVENT, own.logpdf(TIME), own.logsf(TIME)) - own.logsf(TIME / 2)
    np.testing.assert_allclose(jax.jit(lambda each: each.log_prob(TIME))(late), expected, rtol=1e-12)
    inspected = to_numpyro(law, upper=TIME + 1).log_prob(TIME)
    np.testing.assert_allclose(inspected, np.log(own.cdf(TIME + 1) - own.cdf(TIME)), rtol=1e-12)
    whole = to_numpyro(law)
    np.testing.assert_allclose(
        [whole.log_prob(2.0), whole.mean, whole.icdf(0.3)], [own.logpdf(2), own.mean(), own.ppf(0.3)]
    )
    assert whole.batch_shape == (4,)


def test_a_discrete_law_has_masses_on_whole_numbers():
    demands = to_numpyro(laws.Geometric(0.25))
    assert demands.support.is_discrete
    np.testing.assert_allclose(demands.log_prob(np.array([1, 4])), stats.geom.logpmf([1, 4], 0.25), rtol=1e-12)


def test_draws_outlive_their_entry():
    draws = to_numpyro(Weibull(1.5, 2.0), entry=[0.0, 3.0]).sample(KEY, (4000,))
    for column, entry in zip(draws.T, [0.0, 3.0], strict=True):
        assert stats.kstest((column / 2) ** 1.5 - (entry / 2) ** 1.5, "expon").pvalue > 0.01


def test_slips_are_named(monkeypatch):
    with pytest.raises(ValueError, match="every law would meet every row"):
        to_numpyro(Weibull(1.5, SCALES[:, None])).log_prob(TIME)
    with pytest.raises(ValueError, match="do not pair off"):
        to_numpyro(Weibull(1.5, SCALES), event=[1, 0])
    with pytest.raises(ValueError, match="row 1: the event must be"):
        to_numpyro(Weibull(1.5, 1.0), event=[1, 2]).log_prob(TIME[:2])
    monkeypatch.delitem(sys.modules, "jaxrel.bayes._numpyro._lifetime")
    monkeypatch.setitem(sys.modules, "numpyro.distributions", None)
    with pytest.raises(ModuleNotFoundError, match=r"jaxrel\[numpyro\]"):
        to_numpyro(Weibull(1.5, 1.0))


@pytest.mark.slow
def test_a_model_with_laws_as_priors_and_censored_lives():
    def model():
        scale = numpyro.sample("scale", to_numpyro(laws.Inverse(laws.Gamma(4.0, 1.0))))
        numpyro.sample("free", to_numpyro(laws.Truncated(laws.Normal(0.0, 1.0), 0.5, 2.0)))
        with numpyro.plate("units", 4):
            numpyro.sample("life", to_numpyro(Exponential(scale), event=EVENT), obs=TIME)

    chain = numpyro.infer.MCMC(
        numpyro.infer.NUTS(model), num_warmup=300, num_samples=6000, thinning=6, progress_bar=False
    )
    chain.run(KEY)
    draws = chain.get_samples()
    assert stats.kstest(draws["scale"], stats.invgamma(4 + 3, scale=1 + TIME.sum()).cdf).pvalue > 0.001
    assert stats.kstest(draws["free"], stats.truncnorm(0.5, 2.0).cdf).pvalue > 0.001


@pytest.mark.slow
def test_a_prior_from_numpyro_keeps_its_support():
    def density(scale, power=0):
        return scale ** (power - 3) * np.exp(-TIME.sum() / scale) * stats.norm.pdf(scale, 2, 3)

    prior = {"scale": dist.TruncatedNormal(2.0, 3.0, low=1.5, high=4.0)}
    found = bayes.posterior(Exponential, LIVES, prior, key=KEY, method="quadrature")
    mean = integrate.quad(density, 1.5, 4, (1,))[0] / integrate.quad(density, 1.5, 4)[0]
    np.testing.assert_allclose(found.estimate(Exponential.mean).value, mean, rtol=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("prior", [lambda: dist.Beta(2.0, 5.0), lambda: dist.Dirichlet(np.array([2.0, 5.0]))])
def test_priors_of_shares(prior):
    alike = laws.Mixture([Exponential(1.0), Exponential(1.0)], [0.5, 0.5])
    fixed = {f"components[{j}].scale": 1.0 for j in range(2)}
    found = bayes.posterior(alike, LIVES, {"weights": prior()}, key=KEY, method="quadrature", fixed=fixed)
    np.testing.assert_allclose(found.estimate(lambda law: law.weights[0]).value, 2 / 7, rtol=1e-6)


@pytest.mark.parametrize(
    ("prior", "cause"),
    [
        (lambda: dist.Poisson(3.0), "has point masses"),
        (lambda: dist.Delta(3.0), "hold a value with fixed="),
        (lambda: dist.Dirichlet(np.ones(2)), "holds no shares"),
        (lambda: dist.LKJ(2), "write the whole model in NumPyro"),
        (lambda: dist.Normal(np.zeros(3), 1.0), r"has shape \(3,\)"),
    ],
)
def test_unsuitable_priors_are_refused_with_advice(prior, cause):
    with pytest.raises(ValueError, match=cause):
        bayes.posterior(Exponential, LIVES, {"scale": prior()}, key=KEY)
