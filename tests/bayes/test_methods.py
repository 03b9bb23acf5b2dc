"""The methods other than NUTS, against closed forms and plain grids."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel import Exponential, FitWarning, LogNormal, Sample, Weibull, bayes
from jaxrel.distributions import Gamma, Inverse, Normal, Rayleigh

KEY = jax.random.key(0)
TIMES = np.random.default_rng(1).exponential(100.0, 40)
A, B = 2.0, 150.0
PRIOR = {"scale": Inverse(Gamma(A, 1 / B))}


def log_evidence(failures):
    return (
        stats.gamma.logpdf(1, A, scale=1 / B)
        - stats.gamma.logpdf(1, A + failures, scale=1 / (B + TIMES.sum()))
        - TIMES.sum()
    )


def scale_prior(a, b):
    return {"scale": lambda scale: -(a + 1) * jnp.log(scale) - b / scale + A * np.log(B) - special.gammaln(A)}


@functools.cache
def exponential(method):
    """Members with 38 failures, with 1, and with none under two improper priors."""

    def member(failures, a, b):
        sample = Sample.from_times(TIMES, jnp.arange(len(TIMES)) < failures)
        return bayes.posterior(Exponential(50.0), sample, scale_prior(a, b), key=KEY, method=method, draws=4096)

    columns = np.array([38, 1, 0, 0]), np.array([A, 0.0, 0.0, 1e-3]), np.array([B, 0.0, 0.0, 1e-3])
    members = jax.device_get(jax.jit(jax.vmap(member))(*columns))
    return [jax.tree.map(lambda leaf, i=i: leaf[i], members) for i in range(4)]


def rate_of(found):
    return found.estimate(lambda law: 1 / law.scale)


@pytest.mark.parametrize(
    ("method", "tolerance", "evidence"),
    [
        ("quadrature", 1e-5, 1e-10),
        ("importance", 5e-3, 5e-3),
        pytest.param("laplace", 4e-2, 3e-3, marks=pytest.mark.slow),
    ],
)
def test_a_gamma_posterior_and_its_evidence(method, tolerance, evidence):
    found = exponential(method)[0]
    rate = rate_of(found)
    exact = stats.gamma(A + 38, scale=1 / (B + TIMES.sum()))
    assert found.message == "converged"
    np.testing.assert_allclose(
        [rate.value, rate.stderr, rate.lower, rate.upper], [exact.mean(), exact.std(), *exact.interval(0.95)], tolerance
    )
    assert found.diagnostics["log_evidence"] == pytest.approx(log_evidence(38), abs=evidence)


@pytest.mark.parametrize("method", ["quadrature", "importance", pytest.param("laplace", marks=pytest.mark.slow)])
def test_an_improper_or_boundless_posterior_gives_no_number(method):
    for found in exponential(method)[2:]:
        assert not found.converged
        assert "improper" in found.message
        assert np.isnan(found.diagnostics["log_evidence"])


def test_one_failure_is_enough_for_quadrature_and_importance_sampling():
    exact = stats.expon(scale=1 / TIMES.sum())
    rate = rate_of(exponential("quadrature")[1])
    np.testing.assert_allclose([rate.value, rate.lower, rate.upper], [exact.mean(), *exact.interval(0.95)], 1e-4)
    found = exponential("importance")[1]
    assert float(rate_of(found).value) == pytest.approx(exact.mean(), rel=0.01)
    assert found.diagnostics["ess"] == pytest.approx(1 / np.exp(2 * found.log_weights).sum())


@pytest.mark.slow
def test_one_failure_is_too_skewed_for_laplace():
    assert "too far from normal" in exponential("laplace")[1].message


def test_quadrature_finds_the_shortest_interval():
    exact = stats.invgamma(A + 38, scale=B + TIMES.sum())
    below = optimize.brentq(lambda p: exact.pdf(exact.ppf(p)) - exact.pdf(exact.ppf(p + 0.95)), 1e-6, 0.049)
    scale = exponential("quadrature")[0].estimate(lambda law: law.scale, interval="hpd")
    np.testing.assert_allclose([scale.lower, scale.upper], exact.ppf([below, below + 0.95]), 5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "draws", "tolerance"), [("quadrature", 1000, 1e-3), ("importance", 16384, 2e-2)])
def test_two_parameters_give_student_and_inverse_gamma_laws(method, draws, tolerance):
    logs = np.log(TIMES[:8])
    sample = Sample.from_times(TIMES[:8])
    found = bayes.posterior(
        LogNormal(4.0, 1.0), sample, lambda law: -jnp.log(law.sigma), key=KEY, method=method, draws=draws
    )
    both = found.estimate(lambda law: jnp.stack([law.mu, law.sigma**2]))
    laws = stats.t(7, logs.mean(), stats.sem(logs)), stats.invgamma(3.5, scale=4 * logs.var())
    expected = [[law.mean(), *law.interval(0.95)] for law in laws]
    np.testing.assert_allclose(np.transpose([both.value, both.lower, both.upper]), expected, tolerance)


@pytest.mark.slow
def test_a_second_peak_fails_importance_sampling_but_not_quadrature():
    def run(width, method):
        def loglik(x):
            return jnp.logaddexp(-(x**2) / 2, -(((x - 14) / width) ** 2) / 2 - jnp.log(width))

        return bayes.posterior_of(loglik, 0.1, lambda x: 0.0, key=KEY, method=method, draws=4096)

    run = jax.jit(run, static_argnums=1)
    assert "second peak" in run(2.0, "importance").message
    assert float(run(2.0, "quadrature").estimate(lambda x: x).value) == pytest.approx(7.0, rel=1e-10)
    assert "do not resolve" in run(0.003, "quadrature").message


@pytest.mark.slow
def test_conjugate_laws_of_several_censored_and_truncated_samples():
    entry, failed = TIMES / 4, np.arange(40) < 25
    sample = Sample.from_times(TIMES, failed, entry=entry)
    model = {"e": Exponential(90.0), "w": Weibull(1.5, 90.0), "r": Rayleigh(90.0), "n": LogNormal(4.0, 1.2)}
    samples = {**dict.fromkeys("ewr", sample), "n": Sample.from_times(TIMES)}
    prior = {
        "e.scale": PRIOR["scale"],
        "w.scale": lambda scale: -(1.5 * A + 1) * jnp.log(scale) - B / scale**1.5,
        "r.scale": lambda scale: -jnp.log(scale),
        "n.mu": Normal(3.0, 2.0),
    }
    fixed = {"w.shape": 1.5, "n.sigma": 1.2}
    found = bayes.posterior(model, samples, prior, key=KEY, method="conjugate", draws=2048, fixed=fixed)
    assert found.log_weights is None
    powers = {"e": (1, A, B, 1), "w": (1.5, A, B, 1), "r": (2, 0, 0, 2)}
    for name, (power, a, b, divisor) in powers.items():
        shape, rate = a + 25, b + np.sum(TIMES**power - entry**power) / divisor
        law = found.diagnostics["laws"][f"{name}.scale"]
        expected = [np.log(rate / shape) / power, 1 / (power * np.sqrt(shape)), -1 / np.sqrt(shape)]
        np.testing.assert_allclose([law.mu, law.sigma, law.q], expected, 1e-9)
        draws = np.asarray(found.draws[f"{name}.scale"][0]) ** -power
        assert stats.kstest(draws, stats.gamma(shape, scale=1 / rate).cdf).statistic < 1e-3
    precision, law = 1 / 4 + 40 / 1.44, found.diagnostics["laws"]["n.mu"]
    np.testing.assert_allclose(
        [law.mu, law.sigma], [(3 / 4 + np.log(TIMES).sum() / 1.44) / precision, precision**-0.5], 1e-9
    )


def test_a_prior_that_is_not_conjugate_is_refused():
    sample = Sample.from_times(TIMES, np.arange(40) < 38)

    def run(bend):
        bend = jnp.asarray(bend)
        prior = {"scale": lambda scale: scale_prior(A, B)["scale"](scale) - bend * scale}
        return bayes.posterior(Exponential(50.0), sample, prior, key=KEY, method="conjugate")

    assert float(run(0.0).diagnostics["log_evidence"]) == pytest.approx(log_evidence(38), abs=1e-9)
    with pytest.raises(ValueError, match="not conjugate"):
        run(1e-4)


@pytest.mark.slow
def test_too_many_parameters_or_too_few_draws():
    with pytest.raises(ValueError, match="one or two free parameters, not 3"):
        bayes.posterior_of(lambda x: -x @ x, jnp.ones(3), lambda x: 0.0, key=KEY, method="quadrature")
    with pytest.warns(FitWarning, match="under 100 effective draws"):
        bayes.posterior_of(lambda x: -(x**2), 1.0, lambda x: 0.0, key=KEY, method="importance", draws=64)
