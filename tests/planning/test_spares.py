"""The renewal function and stocks of spares, against sums of gamma lives, closed forms and simulation."""

import jax
import numpy as np
import pytest
from scipy import special, stats

from jaxrel import Exponential, Gamma, Sample, Weibull, fit
from jaxrel.distributions import Cured, Deterministic, Uniform
from jaxrel.numerics import AccuracyWarning
from jaxrel.planning import FieldStatus, renewal_function, spares


def of_gamma(shape, horizon, units):
    """The cdf of the total, and its mean. n lives of scale 1 sum to a gamma law of n times the shape."""
    more = special.gammainc(shape * np.arange(1, int((2 * horizon + 50 * np.sqrt(horizon + 1)) / shape) + 9), horizon)
    size = 2 ** int(np.log2(units * len(more)) + 1)
    return np.cumsum(np.fft.irfft(np.fft.rfft(-np.diff([1, *more, 0]), size) ** units, size)), units * more.sum()


@pytest.mark.parametrize(
    ("shape", "lives", "units", "confidence"),
    [
        (3.0, 4.0, 8, 0.95),
        (0.3, 0.5, 1, 0.99),
        (2.0, 1e-3, 30_000, 0.999),
        pytest.param(0.5, 200.0, 2000, 0.99, marks=pytest.mark.slow),
        pytest.param(2500.0, 10.0, 100, 0.9, marks=pytest.mark.slow),
    ],
)
def test_the_stock_for_gamma_lives(shape, lives, units, confidence):
    plan = spares(Gamma(shape, 1e3), 1e3 * shape * lives, units=units, confidence=confidence)
    cdf, mean = of_gamma(shape, shape * lives, units)
    assert plan.stock == plan.plug_in_stock == np.argmax(cdf >= confidence)
    assert plan.expected == pytest.approx(mean, rel=1e-6)
    np.testing.assert_allclose(plan.protections, cdf[np.asarray(plan.stocks, int)], atol=1e-5)


@pytest.mark.slow
def test_the_renewal_function_and_its_derivatives():
    times = np.array([0.0, 1e-3, 0.4, 0.9])
    np.testing.assert_allclose(renewal_function(Uniform(0.0, 1.0), times), np.expm1(times), rtol=1e-6)
    slopes = jax.jit(jax.vmap(jax.grad(lambda scale, t: renewal_function(Gamma(2.0, scale), t, steps=256), (0, 1))))
    by_scale, by_time = slopes(np.ones(2), times := np.array([0.5, 6.0]))
    density = -np.expm1(-2 * times) / 2
    np.testing.assert_allclose([by_scale, by_time], [-times * density, density], rtol=1e-5)


@pytest.mark.slow
def test_parts_that_are_aged_or_never_fail_against_simulation():
    random, ages, runs = np.random.default_rng(1), np.array([0.0, 0.5, 1.0, 1.0, 2.0]), 100_000
    plan = spares(Cured(Weibull(2.5, 1.0), 0.1), 1.5, ages=ages)

    def lives(age):
        left = (age**2.5 + random.exponential(size=(runs, 5))) ** 0.4 - age
        return np.where(random.uniform(size=left.shape) < 0.1 / (0.1 + 0.9 * np.exp(-(age**2.5))), np.inf, left)

    times, used = lives(ages), np.zeros(runs)
    while (times <= 1.5).any():
        used, times = used + (times <= 1.5).sum(axis=1), times + lives(0 * ages)
    assert plan.stock == np.quantile(used, 0.95)
    assert plan.protection == pytest.approx(np.mean(used <= float(plan.stock)), abs=0.002)
    assert plan.expected == pytest.approx(used.mean(), abs=0.03)


@pytest.mark.slow
def test_the_stock_of_a_fit_is_near_the_exact_one_for_exponential_lives():
    """With n complete lives, the count to come is exactly negative binomial over repeated samples."""
    lives = stats.expon.ppf((np.arange(30) + 0.5) / 30)
    plan = spares(fit(Exponential, Sample.from_times(lives)), 2.0, units=100, confidence=0.9, replicates=1000)
    assert plan.plug_in_stock == stats.poisson.ppf(0.9, 200 / lives.mean())
    assert plan.stock == pytest.approx(stats.nbinom.ppf(0.9, 30, lives.sum() / (lives.sum() + 200)), rel=0.03)


@pytest.mark.slow
def test_a_grid_that_is_too_coarse_says_so():
    plans = jax.jit(jax.vmap(lambda shape, t: spares(Weibull(shape, 1.0), t, units=3, steps=256)))
    found = plans(np.array([1.0, 80.0, 1.0]), np.array([2.0, 40.0, -2.0]))
    assert found.status.tolist() == [FieldStatus.SOLVED, FieldStatus.UNRESOLVED, FieldStatus.INVALID]
    np.testing.assert_array_equal(found.stock, [stats.poisson.ppf(0.95, 6), np.nan, np.nan])
    with pytest.raises(ValueError, match="256 steps is too coarse"):
        spares(Weibull(80.0, 1.0), 40.0, steps=256)
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        assert np.isnan(renewal_function(Weibull(80.0, 1.0), 40.0, steps=256))


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (Deterministic(2.0), {}, "point mass"),
        (Exponential(1.0), {"units": 2.5}, "whole number"),
        (Exponential(1.0), {"units": [1, 2]}, "one for each of the ages"),
        (Exponential(1.0), {"ages": [-1.0]}, "ages must be"),
        (Exponential(1.0), {"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_requests_are_named(law, options, message):
    with pytest.raises(ValueError, match=message):
        spares(law, 1.0, **options)
