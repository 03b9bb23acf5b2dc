"""Random intercepts, against the balanced normal layout and SciPy's quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, optimize, stats

from jaxrel import Exponential, Normal, Sample, Weibull, fit, fit_many, log_likelihood
from jaxrel.data import Complete, TypeI
from jaxrel.distributions import Pareto
from jaxrel.inference import FitWarning, Status
from jaxrel.regression import (
    AcceleratedFailureTime,
    ClusteredSample,
    ClusteredScheme,
    CovariateSample,
    CovariateScheme,
    ProportionalHazards,
    RandomIntercepts,
    integrate_intercepts,
)

CLUSTERS, SIZE = 12, 5
NOISE = np.random.default_rng(0).normal(size=(CLUSTERS, SIZE + 1))


def with_derivatives(function):
    return jax.jit(lambda x: (function(x), jax.grad(function)(x), jax.hessian(function)(x)))


def layout(values):
    return ClusteredSample.from_sample(
        Sample.from_times(values.ravel(), signed=True), np.repeat(np.arange(CLUSTERS), SIZE)
    )


@pytest.mark.slow
def test_derivatives_in_a_gaussian_model_down_to_variance_zero():
    means = np.array([0.0, 0.3, -25.0])

    def numerical(x):
        return integrate_intercepts(lambda u: -x[1] * (u - means) ** 2 / 2, x[0], clusters=3).loglik.sum()

    def exact(x):
        return -jnp.sum(jnp.log1p(x[0] * x[1]) + x[1] * means**2 / (1 + x[0] * x[1])) / 2

    found, expected = with_derivatives(numerical), with_derivatives(exact)
    for variance in (0.0, 1e-300, 1e-12, 1e-8, 1e-7, 1e-6, 3e-5, 1e-4, 1e-3, 1.0, 1e6):
        for ours, theirs in zip(found(np.array([variance, 2.0])), expected(np.array([variance, 2.0])), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=2e-6, atol=1e-12)


@pytest.mark.slow
def test_derivatives_are_those_of_the_rule_even_where_it_is_coarse():
    def coarse(x):
        return integrate_intercepts(lambda u: -jnp.exp(x[1] - 3 * u), x[0], clusters=1, nodes=9).loglik[0]

    found, x, step = with_derivatives(coarse), np.array([4.0, 0.5]), 1e-3
    for order in (0, 1):
        differences = [(found(x + h)[order] - found(x - h)[order]) / (2 * step) for h in step * np.eye(2)]
        np.testing.assert_allclose(found(x)[order + 1], differences, rtol=1e-4)
    # A start far up the exponential wall, and far nodes that overflow.
    assert all(np.isfinite(part).all() for x in ([1.0, 300.0], [1e5, 0.0]) for part in found(np.array(x)))


def test_a_coarse_quadrature_is_measured_and_reported():
    # Each of 500 clusters is one unit that is still running, which is where the rule is weakest.
    data = ClusteredSample.from_sample(Sample.from_times([1.0], [0]), [0]).with_count(jnp.array([500.0]))
    data = data.in_standard_size()
    for variance, matters in ((0.25, False), (16.0, True)):
        model, spread = RandomIntercepts(Exponential(1.0), variance, nodes=9), variance**0.5
        exact = np.log(integrate.quad(lambda z: np.exp(-np.exp(-spread * z)) * stats.norm.pdf(z), -9, 9)[0])  # noqa: B023
        error = 500 * abs(float(model.predict(data).loglik[0]) - exact)
        assert (error > 0.05) == matters
        np.testing.assert_allclose(model.quadrature_error(data), error, rtol=0.3)
        assert ("Raise nodes" in (model.fit_warning(data) or "")) == matters


@pytest.mark.slow
def test_every_kind_of_row_against_scipy():
    lower = np.array([1.0, 2.0, -np.inf, 0.5, 3.0, 0.7, 1.5, 0.2])
    upper = np.array([1.0, np.inf, 0.8, 1.5, 3.0, 0.7, np.inf, 0.2])
    count, entry = np.array([1, 2, 1, 3, 1, 1, 1, 40]), np.array([0.5, 0, 0, 0.2, 0, 0, 1, 0])
    x, cluster = np.linspace(-1, 1, 8), np.array([2, 2, 0, 2, 0, 1, 1, 3])
    data = ClusteredSample.from_sample(
        CovariateSample.from_sample(Sample.from_intervals(lower, upper, count, entry), {"x": x}), cluster
    )

    def moment(index, power, variance):
        def integrand(u):
            scale = 2 * np.exp(0.4 * x + u)
            low, high, since = (np.exp(-((np.maximum(t, 0) / scale) ** 1.5)) for t in (lower, upper, entry))
            rows = np.where(lower == upper, 1.5 * np.abs(lower) ** 0.5 / scale**1.5 * low, low - high)
            own = cluster == index
            return u**power * np.prod((rows[own] / since[own]) ** count[own]) * np.exp(-(u**2) / (2 * variance))

        reach = 14 * variance**0.5
        total = integrate.quad(integrand, max(-reach, -4.5), reach, epsabs=0, epsrel=1e-8, limit=200)[0]
        return total / np.sqrt(2 * np.pi * variance)

    plain = AcceleratedFailureTime(Weibull(1.5, 2.0), {"x": 0.4})
    for variance in (1e-7, 0.01, 0.4):
        mass, first, second = (np.array([moment(index, k, variance) for index in range(4)]) for k in range(3))
        expected = [np.log(mass), first / mass, np.sqrt(second / mass - (first / mass) ** 2)]
        np.testing.assert_allclose(RandomIntercepts(plain, variance).predict(data), expected, rtol=1e-6)
    none = RandomIntercepts(plain, 0.0).predict(data)
    np.testing.assert_allclose(none.loglik.sum(), jax.jit(plain.log_likelihood)(data.lives), rtol=1e-15)
    assert not np.any([none.mean, none.std])


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e6])
def test_the_balanced_normal_layout(unit):
    values = unit * (3 + NOISE[:, 1:] + 1.5 * NOISE[:, :1])
    result = fit(RandomIntercepts(Normal, nodes=9), layout(values))
    within, between = values.var(axis=1, ddof=1).mean(), values.mean(axis=1).var()
    variance = between - within / SIZE
    stderr = np.sqrt(2 * (between**2 + (within / SIZE) ** 2 / (SIZE - 1)) / CLUSTERS)
    found = [*result.params.values(), result.stderr["model.mu"], result.stderr["variance"]]
    np.testing.assert_allclose(found, [values.mean(), within**0.5, variance, (between / CLUSTERS) ** 0.5, stderr], 1e-6)
    shrunk = variance / between * (values.mean(axis=1) - values.mean())
    np.testing.assert_allclose(result.model.predict(layout(values)).mean, shrunk, rtol=1e-6)
    assert "60 units: 60 failed; 12 clusters" in str(result)


@pytest.mark.slow
def test_a_variance_of_zero_has_a_profile_interval():
    values = 3 + NOISE[:, 1:] - 0.5 * NOISE[:, 1:].mean(axis=1, keepdims=True)
    with pytest.warns(FitWarning, match="edge"):
        result = fit(RandomIntercepts(Normal, nodes=9), layout(values))
    assert result.status == Status.ON_BOUNDARY
    np.testing.assert_allclose(list(result.params.values()), [values.mean(), values.std(), 0], atol=1e-12, rtol=1e-9)

    def deviance(variance):
        def given(within):
            between = within + SIZE * variance
            inside = (SIZE - 1) * np.log(within) + SIZE * values.var(axis=1).mean() / within
            return CLUSTERS * (inside + np.log(between) + SIZE * values.mean(axis=1).var() / between)

        return optimize.minimize_scalar(given, bounds=(0.1, 10), options={"xatol": 1e-10}).fun

    upper = optimize.brentq(lambda variance: deviance(variance) - deviance(0) - stats.chi2.ppf(0.95, 1), 0, 5)
    interval = result.estimate(lambda model: model.variance, method="profile")
    np.testing.assert_allclose([interval.lower, interval.upper], [0, upper], rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_the_bootstrap_draws_whole_clusters():
    data = ClusteredSample.from_sample(Sample.from_times([1.0, 2, 3, 4, 5, 6]), list("abbccc"))
    drawn = jax.jit(jax.vmap(data.resampled))(jax.random.split(jax.random.key(0), 500))
    assert (drawn.count.sum(axis=1) == 3).all()
    np.testing.assert_allclose(np.var(drawn.count, axis=0), 2 / 3, rtol=0.2)
    np.testing.assert_array_equal(drawn.units, np.asarray(drawn.count) @ [1, 2, 3])
    assert ClusteredSample.stack([data, layout(NOISE[:, 1:])]).units.tolist() == [6, 60]


@pytest.mark.slow
def test_what_the_intercept_acts_on():
    law, hazards = Weibull(2.0, 5.0), ProportionalHazards(Weibull(2.0, 5.0), {"x": 0.3})
    models = [RandomIntercepts(law), RandomIntercepts(law, on="shape"), RandomIntercepts(hazards)]
    found = jax.jit(lambda: [model.at({"x": 1.0}, intercept=np.log(2)).cumhazard(3.0) for model in models])()
    np.testing.assert_allclose(found, [0.3**2, 0.6**4, 2 * np.exp(0.3) * 0.6**2])
    ages = np.array([0.0, 4.0, 30.0])
    reliability = jax.jit(RandomIntercepts(Normal(1.0, 3.0), 16.0).sf)(ages)
    np.testing.assert_allclose(reliability, stats.norm.sf(ages, 1, 5), rtol=1e-9)


def test_simulation_with_covariates_within_and_between_clusters():
    truth = RandomIntercepts(AcceleratedFailureTime(Weibull(1e6, 1.0), {"inner": 1.0, "outer": 2.0}), 0.25)
    scheme = ClusteredScheme(
        CovariateScheme(Complete(1), {"inner": [0, 1]}), 2000, covariates={"outer": np.arange(2000) % 3}
    )
    data = jax.jit(lambda key: scheme.sample(key, truth))(jax.random.key(0))
    columns = jax.tree.map(np.asarray, data.lives.covariates)
    intercepts = (np.log(data.lives.sample.lower) - columns["inner"] - 2 * columns["outer"]).reshape(-1, 2)
    np.testing.assert_allclose(*intercepts.T, atol=1e-4)
    assert stats.kstest(intercepts[:, 0] / 0.5, "norm").pvalue > 0.01


@pytest.mark.slow
def test_a_batch_of_censored_regressions_agrees_with_its_simulation():
    truth = RandomIntercepts(AcceleratedFailureTime(Exponential(2.0), {"x": 0.5}), 1.0, nodes=9)
    scheme = ClusteredScheme(CovariateScheme(TypeI(2, 8.0), {"x": [0, 1]}), 16)
    data = jax.jit(jax.vmap(lambda key: scheme.sample(key, truth)))(jax.random.split(jax.random.key(0), 60))
    results = fit_many(RandomIntercepts(AcceleratedFailureTime(Exponential, ["x"]), nodes=9), data)
    assert set(results.status.tolist()) <= {Status.CONVERGED, Status.ON_BOUNDARY}
    gain = 2 * np.asarray(results.loglik - jax.jit(log_likelihood)(truth, data))
    assert gain.min() > 0
    assert stats.kstest(gain, stats.chi2(3).cdf).pvalue > 0.01


def test_what_cannot_be_fitted_is_named():
    sample = Sample.from_times([1.0, 2.0, 3.0])
    with pytest.raises(ValueError, match="one cluster"):
        fit(RandomIntercepts(Weibull), ClusteredSample.from_sample(sample, [7, 7, 7]))
    with pytest.raises(ValueError, match="moves an end of the law's support"):
        fit(RandomIntercepts(Pareto), ClusteredSample.from_sample(sample, [1, 1, 2]))
    with pytest.raises(ValueError, match="did you mean 'scale'"):
        RandomIntercepts(Weibull, on="scales")
    with pytest.raises(ValueError, match="odd number"):
        RandomIntercepts(Weibull, nodes=20)
    with pytest.raises(ValueError, match="at least 0"):
        RandomIntercepts(Weibull, -1.0)
    with pytest.raises(ValueError, match="one value for each of the 2 clusters"):
        integrate_intercepts(jnp.sum, 1.0, clusters=2)


@pytest.mark.slow
def test_a_fit_warns_of_a_coarse_quadrature():
    rng = np.random.default_rng(0)
    lives = np.exp(5 * rng.normal(size=(32, 1))) * rng.exponential(size=(32, 2))
    sample = Sample.from_times(np.minimum(lives, 1).ravel(), lives.ravel() < 1)
    data = ClusteredSample.from_sample(sample, np.arange(64) // 2)
    with pytest.warns(FitWarning, match="quadrature error"):
        assert fit(RandomIntercepts(Exponential, nodes=9), data.with_count(10 * data.count)).converged
