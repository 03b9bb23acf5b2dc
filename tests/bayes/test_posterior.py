"""The sampler against exact posteriors. One compilation serves each model, so one model holds many cases."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, signal, stats

from jaxrel import Exponential, FitWarning, Gamma, Sample, bayes
from jaxrel.bayes._methods._nuts import chain_diagnostics
from jaxrel.distributions import Beta, Inverse, Uniform

KEY = jax.random.key(3)


def assert_follows(found, name, cdf, index=()):
    """The exact CDF makes the draws uniform, to within four Monte Carlo errors at each of five quantiles."""
    uniform = cdf(np.asarray(found.draws[name])[(..., *index)].ravel())
    ess = min(np.asarray(found.diagnostics[kind][name])[index] for kind in ("ess_bulk", "ess_tail"))
    assert ess > 1000
    for p in (0.025, 0.25, 0.5, 0.75, 0.975):
        assert abs(np.mean(uniform <= p) - p) < 4 * np.sqrt(p * (1 - p) / ess), (name, p)


def exponential(time, event, shape=3.0, scale=200.0, **options):
    prior = {"scale": Inverse(Gamma(shape, 1 / scale))}
    # Built under jit, a sample has the same kinds of rows whatever its events, and so shares the compilation.
    sample = jax.jit(Sample.from_times)(np.array(time), np.array(event))
    return bayes.posterior(Exponential, sample, prior, key=KEY, **options)


@pytest.mark.parametrize("unit", [1.0, 1e-9, 1e12])
def test_nuts_matches_the_conjugate_posterior_in_any_unit(unit):
    found = exponential(np.array([30.0, 80.0, 150.0, 200.0]) * unit, [1, 1, 1, 0], scale=200 * unit)
    assert found.converged
    assert found.message == "converged"
    assert found.log_weights is None
    assert found.draws["scale"].shape == (4, 1000)
    assert found.models.scale.shape == (4000,)
    assert_follows(found, "scale", stats.invgamma(6, scale=660 * unit).cdf)


@pytest.mark.slow
def test_new_data_and_new_priors_compile_nothing(caplog):
    exponential([30.0, 80.0, 150.0, 200.0], [1, 1, 1, 0])
    with jax.log_compiles():
        found = exponential([5.0, 9.0, 11.0, 30.0, 31.0], [1, 1, 0, 1, 0], shape=2.0, scale=10.0)
    assert not [text for text in caplog.messages if "_sample" in text or "(mode)" in text]
    assert_follows(found, "scale", stats.invgamma(5, scale=96).cdf)
    assert str(found).splitlines()[1].split()[:3] == ["mean", "std.", "dev."]
    assert float(str(found).splitlines()[2].split()[1]) == pytest.approx(24, rel=0.05)


def test_data_without_failures_have_a_posterior():
    found = exponential([100.0, 300.0], [0, 0])
    assert_follows(found, "scale", stats.invgamma(3, scale=600).cdf)


def test_bad_chains_warn_and_give_no_estimate():
    # So low an aim makes the steps far too long.
    with pytest.warns(FitWarning, match="no estimate.*diverged"):
        bad = exponential([30.0, 80.0, 150.0, 200.0], [1, 1, 1, 0], acceptance=0.02)
    assert not bad.converged
    with pytest.warns(FitWarning, match="no estimate"):
        assert np.isnan(bad.estimate(lambda law: law.scale).value)
    assert np.isfinite(bad.draws["scale"]).all()


@pytest.mark.slow
def test_ordered_and_bounded_parameters_match_exact_values():
    def loglik(p):
        rates = 5 * jnp.log(p["low"]) - 8 * p["low"] + 5 * jnp.log(p["high"]) - 11 * p["high"]
        return rates + 3 * jnp.log(p["chance"]) + 2 * jnp.log(p["capped"]) - p["capped"] + 2 * jnp.log(p["narrow"])

    start = dict.fromkeys(("low", "high", "chance", "capped", "narrow"), 1.0)
    prior = {
        "low": Exponential(1.0),
        "high": Exponential(1.0),
        "chance": Beta(2.0, 0.7),
        "capped": lambda value: -jnp.log(value),
        "narrow": Uniform(2.0, 7.0),
    }
    found = bayes.posterior_of(loglik, start, prior, key=KEY, ordered=[["low", "high"]], bounds={"capped": (0, 1.5)})
    assert np.all(found.draws["low"] < found.draws["high"])
    low, high, grid = stats.gamma(6, scale=1 / 9), stats.gamma(6, scale=1 / 12), np.linspace(0, 4, 4001)
    for name, density in {"low": low.pdf(grid) * high.sf(grid), "high": high.pdf(grid) * low.cdf(grid)}.items():
        area = integrate.cumulative_trapezoid(density, grid, initial=0)
        assert_follows(found, name, lambda value, area=area: np.interp(value, grid, area / area[-1]))
    assert_follows(found, "chance", stats.beta(5, 0.7).cdf)
    assert_follows(found, "capped", lambda value: stats.gamma(2).cdf(value) / stats.gamma(2).cdf(1.5))
    assert_follows(found, "narrow", lambda value: (value**3 - 8) / (343 - 8))


def test_diagnostics_of_known_chains():
    noise = np.random.default_rng(0).normal(size=(4, 1000))
    correlated = signal.lfilter([1.0], [1.0, -0.5], noise)
    apart, wider, drifting = noise + np.eye(4, 1) * 2, noise * (1 + 4 * np.eye(4, 1)), noise + np.linspace(0, 4, 1000)
    rhat, bulk, tail = np.asarray(chain_diagnostics(np.stack([noise, correlated, apart, wider, drifting])))
    assert np.all(rhat[:2] < 1.01)
    assert np.all(rhat[2:] > 1.1)
    # An autoregression with correlation r has (1 - r) / (1 + r) effective draws for each draw.
    np.testing.assert_allclose([bulk[0], tail[0], bulk[1]], [4000, 4000, 4000 / 3], rtol=0.15)


@pytest.mark.slow
def test_the_diagnostics_are_those_of_blackjax_for_an_even_number_of_distinct_draws():
    from blackjax.diagnostics import ess_bulk, ess_tail, rhat

    draws = signal.lfilter([1.0], [1.0, -0.9], np.random.default_rng(0).normal(size=(5, 4, 1000)))
    expected = jax.jit(jax.vmap(lambda one: [check(one) for check in (rhat, ess_bulk, ess_tail)]))(draws)
    np.testing.assert_allclose(chain_diagnostics(draws), expected, rtol=1e-9)
