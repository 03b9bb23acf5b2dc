"""Laws made from other laws, against formulas written independently."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law, check_values
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from jaxrel import Exponential, Normal, Sample, Weibull, log_likelihood
from jaxrel import distributions as laws


def s0(t, scale=1):
    return mp.exp(-t / scale)


def weibull(t, shape, scale):
    return mp.exp(-((t / scale) ** shape))


def harris(s, tilt, power):
    return s * (tilt / (1 - (1 - tilt) * s**power)) ** (1 / power)


def unit():
    return Exponential(1.0)


# Distortions are nested in pairs, since each case costs a compilation.
CONTINUOUS = {
    "mixture": (
        lambda a, w: laws.Mixture([Weibull(a, 1.0), Exponential(5.0)], jnp.stack([w, 1 - w])),
        (2.0, 0.3),
        lambda t, a, w: w * weibull(t, a, 1) + (1 - w) * s0(t, 5),
        {"mean": 0.3 * mp.gamma(1.5) + 3.5, "var": 35.3 - (0.3 * mp.gamma(1.5) + 3.5) ** 2},
    ),
    "competing risks": (
        lambda a, b: laws.CompetingRisks(Weibull(a, 6.0), Weibull(4.0, b)),
        (0.7, 3.5),
        lambda t, a, b: weibull(t, a, 6) * weibull(t, 4, b),
        {},
    ),
    "normal truncated far in its tail": (
        lambda mu: laws.Truncated(Normal(mu, 1.0), 0.0),
        (-40.0,),
        lambda t, mu: mp.ncdf(mu - t) / mp.ncdf(mu),
        {"depth": 60, "rtol": 1e-8},
    ),
    "exponentiated inverse": (
        lambda a, power: laws.Exponentiated(laws.Inverse(Weibull(a, 2.0)), power),
        (3.0, 0.4),
        lambda t, a, power: 1 - weibull(1 / t, a, 2) ** power,
        {"mean": 0.4 ** (1 / 3) / 2 * mp.gamma(2 / 3)},
    ),
    "shifted Marshall-Olkin": (
        lambda tilt, shift: laws.Shifted(laws.MarshallOlkin(unit(), tilt), shift),
        (3.0, 0.5),
        lambda t, tilt, shift: harris(s0(t - shift), tilt, 1),
        {"depth": (4, 200), "mean": 0.5 + 1.5 * mp.log(3)},
    ),
    "Harris": (lambda *p: laws.Harris(unit(), *p), (0.2, 0.01), lambda t, *p: harris(s0(t), *p), {}),
    "Poisson": (
        lambda theta: laws.PoissonCompound(unit(), theta),
        (900.0,),
        lambda t, theta: mp.expm1(theta * s0(t)) / mp.expm1(theta),
        {},
    ),
    "logarithmic of a geometric maximum": (
        lambda a, b: laws.LogarithmicCompound(laws.GeometricCompound(unit(), a, maximum=True), b),
        (0.6, 0.96),
        lambda t, a, b: mp.log(1 - b * (1 - harris(1 - s0(t), 1 - a, 1))) / mp.log(1 - b),
        {},
    ),
    "binomial": (
        lambda theta: laws.BinomialCompound(unit(), theta, 5),
        (0.07,),
        lambda t, theta: ((1 + theta * s0(t)) ** 5 - 1) / ((1 + theta) ** 5 - 1),
        {},
    ),
    "order statistic": (
        lambda scale: laws.OrderStatistic(Exponential(scale), 2, 3),
        (6.0,),
        lambda t, scale: 3 * s0(t, scale) ** 2 - 2 * s0(t, scale) ** 3,
        {},
    ),
    "record": (
        lambda scale: laws.Record(Exponential(scale), 3, 2),
        (2.0,),
        lambda t, scale: s0(2 * t, scale) * (1 + 2 * t / scale + 2 * (t / scale) ** 2),
        {},
    ),
}


@pytest.mark.parametrize("name", CONTINUOUS)
def test_values(name):
    make, params, sf, _ = CONTINUOUS[name]
    check_values(make, params, sf, [0.6, 1.3])


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTINUOUS)
def test_contract(name):
    make, params, sf, options = CONTINUOUS[name]
    check_law(make, params, sf, **options)


def test_compounds_reach_the_inner_law_at_theta_zero():
    # Near 0, log S = log S0 - theta (a_2 / a_1) F0.
    def logsf(theta):
        kinds = (laws.PoissonCompound, laws.GeometricCompound, laws.LogarithmicCompound)
        made = [*(kind(unit(), theta) for kind in kinds), laws.BinomialCompound(unit(), theta, 5)]
        return (jnp.stack([law.logsf(2.0) for law in made]),) * 2

    slope, value = jax.jit(jax.jacrev(logsf, has_aux=True))(0.0)
    assert_allclose(value, -2, rtol=1e-14)
    assert_allclose(slope, np.array([0.5, 1, 0.5, 2]) * np.expm1(-2), rtol=1e-13)


@pytest.mark.slow
def test_point_masses():
    def make(time, weight):
        return laws.PointMasses(unit(), jnp.stack([0.0, time]), jnp.stack([0.1, weight, 0.9 - weight]))

    @jax.jit
    def compute(time, weight):
        law, t = make(time, weight), jnp.array([0.0, 1.0, 2.0])
        squared, cut = laws.Exponentiated(law, 2.0), laws.Truncated(law, 0.0, 1.0)
        slopes = jax.jacrev(lambda *p: make(*p).ppf(jnp.array([0.05, 0.6, 0.9])), (0, 1))(time, weight)
        narrow = law.log_interval(jnp.array([1 - 1e-13, 1.0]), jnp.array([1.0, 1 + 2.0**-40]))
        return law.pdf(t), law.cdf(t), jnp.exp(narrow), law.var(), slopes, squared.pdf(t), cut.pdf(t)

    pdf, cdf, narrow, var, slopes, squared, cut = compute(1.0, 0.2)
    assert_allclose(pdf, [0.1, 0.2, 0.7 * np.exp(-2)])
    assert_allclose(cdf, [0.1, 1 - 0.7 * np.exp(-1), 1 - 0.7 * np.exp(-2)])
    assert_allclose(narrow, [0.2, 0.7 * np.exp(-1) * 2.0**-40])
    assert_allclose(var, 1.6 - 0.81)
    assert_allclose(slopes, [[0, 1, 0], [0, 0, -1 / 0.7]], atol=1e-12)
    assert_allclose(squared, [0.01, cdf[1] ** 2 - (cdf[1] - 0.2) ** 2, 2 * cdf[2] * pdf[2]])
    assert_allclose(cut, [0, 0.2 / (cdf[1] - 0.1), 0])


@pytest.mark.slow
def test_deterministic_parts():
    def measures(age):
        capped = laws.CompetingRisks(unit(), laws.Deterministic(age))
        mixed = laws.Mixture([unit(), laws.Deterministic(age)], [0.75, 0.25])
        return jnp.stack([capped.mean(), capped.pdf(2.0), capped.ppf(0.99), mixed.pdf(2.0), mixed.ppf(0.8)])

    value, slope = jax.jit(lambda age: jax.jvp(measures, (age,), (1.0,)))(2.0)
    assert_allclose(value, [1 - np.exp(-2), np.exp(-2), 2, 0.25, 2])
    assert_allclose(slope[::2], [np.exp(-2), 1, 1])


def test_cure_fraction():
    @jax.jit
    def compute(law):
        slope = jax.grad(lambda law: law.ppf(jnp.array([0.35, 0.8]))[0])(law).fraction
        draws = law.sample(jax.random.key(0), (4000,))
        return law.sf(1e6), law.ppf(jnp.array([1e-30, 0.35, 0.6, 0.8])), slope, law.mean(), law.var(), draws

    sf, quantiles, slope, mean, var, draws = compute(laws.Cured(unit(), 0.3))
    assert_allclose([sf, slope, mean, var], [0.3, 1 / 0.7, np.inf, np.inf])
    assert_allclose(quantiles, [1e-30 / 0.7, np.log(2), np.log(7), np.inf])
    assert abs(np.isinf(draws).mean() - 0.3) < 0.025
    assert stats.kstest(draws[np.isfinite(draws)], "expon").pvalue > 0.01
    assert compute(laws.Cured(unit(), 0.0))[3:5] == (1, 1)


@pytest.mark.slow
def test_causes():
    shapes, scales = np.array([0.6, 4.0, 1.0]), np.array([9.0, 3.0, 20.0])
    law = laws.CompetingRisks(*map(Weibull, shapes, scales))

    def density(t, flags):
        return (shapes / t * (t / scales) ** shapes) @ flags * np.exp(-((t / scales) ** shapes).sum())

    def mass(lower, upper, flags):
        return integrate.quad(density, max(lower, 0), upper, (flags,), epsabs=0, epsrel=1e-11)[0]

    lower, upper = [1.0, 2.0, -np.inf, 1.0, 9.0, 2.0], [1.0, 2.0, 2.0, 3.0, 10.0, 4.0]
    flags = np.array([[0, 1, 0], [1, 0, 1], [1, 0, 0], [0, 1, 1], [1, 0, 0], [1, 1, 1]])
    rows = [density(a, f) if a == b else mass(a, b, f) for a, b, f in zip(lower, upper, flags, strict=True)]
    flags[-1] = 0
    sample = Sample.from_intervals(lower, upper, cause=flags)
    assert_allclose(jax.jit(log_likelihood)(law, sample), np.log(rows).sum(), rtol=1e-10)

    times, causes = jax.jit(lambda law: law.sample_with_cause(jax.random.key(0), (20000,)))(law)
    incidence = jax.jit(lambda law: law.cumulative_incidence(jnp.array([0.0, 2.0, jnp.inf])))(law)
    assert_allclose(incidence, [[0, 0, 0], *([mass(0, t, f) for f in np.eye(3)] for t in (2, 12))], rtol=1e-9)
    assert_allclose(np.bincount(causes[times <= 2]) / 20000, incidence[1], atol=0.01)


def test_constant_hazards_share_the_failures_in_proportion():
    law = laws.CompetingRisks(Exponential(100.0), Exponential(300.0))
    assert_allclose(law.cause_probabilities(), [0.75, 0.25], rtol=1e-11)


def test_a_cause_beyond_the_components_is_never_accepted():
    law, sample = laws.CompetingRisks(unit(), unit()), Sample.from_times([1.0, 2.0], cause=[1, 2])
    with pytest.raises(ValueError, match="row 1: there is no cause 2"):
        log_likelihood(law, sample)
    assert np.isnan(jax.jit(log_likelihood)(law, sample))


def test_supports():
    made = [
        laws.Truncated(unit(), -1.0, 4.0),
        laws.Inverse(laws.Truncated(unit(), 0.5, 4.0)),
        laws.Mixture([laws.Shifted(unit(), 2.0), unit()], [1.0, 0.0]),
        laws.CompetingRisks(laws.Shifted(unit(), 2.0), laws.Truncated(unit(), 3.0, 4.0)),
    ]
    assert_array_equal([law.support() for law in made], [[0, 4], [0.25, 2], [2, np.inf], [2, 4]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: laws.CompetingRisks(Weibull, unit()), r"Weibull\(shape, scale\), not the class"),
        (lambda: laws.Truncated(Weibull, 1.0), "not the class"),
        (lambda: laws.Cured(2.0, 0.5), "needs a law"),
        (lambda: laws.Mixture([unit()], [0.5, 0.5]), "as many weights"),
        (lambda: laws.Mixture([unit(), unit()], [0.5, 0.6]), "sum to 1"),
        (lambda: laws.PointMasses(unit(), [0.0], [1.0]), "a last one for the law"),
        (lambda: laws.Truncated(unit(), 2.0, 1.0), "lower < upper"),
        (lambda: laws.Truncated(unit(), -2.0, 0.0), "support"),
        (lambda: laws.Inverse(Normal(0.0, 1.0)), "positive values"),
        (lambda: laws.Shifted(laws.Cured(unit(), 0.1), 1.0), "add those after"),
        (lambda: laws.GeometricCompound(unit(), 1.0), "below 1"),
        (lambda: laws.OrderStatistic(unit(), 4, 3), "cannot be 4"),
        (lambda: laws.Record(unit(), 1.5), "whole number"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
