import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law, check_values
from scipy import special, stats

from jaxrel import Exponential, Sample, Weibull, fit, positive
from jaxrel.distributions import (
    Cured,
    Gamma,
    LengthBiased,
    LogNormal,
    Lomax,
    Normal,
    PointMasses,
    ResidualLife,
    Uniform,
    Weighted,
)


@pytest.mark.slow
def test_residual_life_meets_the_contract():
    check_law(
        lambda scale: ResidualLife(Weibull(2.0, scale), 90.0),  # the reliability at that age is 1e-391
        [3.0],
        lambda t, scale: mp.exp(-t * (180 + t) / scale**2),
    )


@pytest.mark.slow
def test_length_biased_meets_the_contract():
    check_law(
        lambda sigma: LengthBiased(LogNormal(1.0, sigma)),
        [0.5],
        lambda t, sigma: mp.ncdf((1 + sigma**2 - mp.log(t)) / sigma),
        cdf=lambda t, sigma: mp.ncdf((mp.log(t) - 1 - sigma**2) / sigma),
        mean=np.exp(1.375),
        digits=60,
    )


def test_length_biased_values():
    check_values(lambda s: LengthBiased(Exponential(s)), [2.0], lambda t, s: (1 + t / s) * mp.exp(-t / s), [0.1, 30.0])


@pytest.mark.slow
def test_length_biased_closed_forms_and_quadrature():
    laws = Exponential(2.0), Gamma(0.5, 2.0), Weibull(3.0, 2.0), Uniform(0.0, 4.0)
    t = np.array([0.1, 3.0])
    expected = [special.gammaincc(*at) for at in [(2, t / 2), (1.5, t / 2), (4 / 3, (t / 2) ** 3)]] + [1 - t**2 / 16]
    found = jax.jit(lambda laws: [LengthBiased(law).sf(t) for law in laws])(laws)
    np.testing.assert_allclose(found, expected, rtol=1e-11)


def test_residual_life_of_young_and_very_old_units():
    age, t = np.array([[0.0], [1e-100], [0.1], [1e4], [1e12]]), np.array([1e-120, 1e-13, 1e-5, 0.5])

    def logs(age):
        law = ResidualLife(Weibull(2.0, 1.0), age)
        return law.logsf(t), law.logpdf(t)

    logsf, logpdf = jax.jit(jax.vmap(logs))(age[:, 0])
    np.testing.assert_allclose(logsf, -t * (2 * age + t), rtol=1e-11)
    np.testing.assert_allclose(logpdf, np.log(2 * (age + t)) - t * (2 * age + t), rtol=1e-11)


def test_residual_life_keeps_a_point_mass_that_rounding_would_miss():
    age, atom = 0.2, 0.9
    assert age + (atom - age) != atom
    law = ResidualLife(PointMasses(Exponential(1.0), [atom], [0.5, 0.5]), age)
    found = jax.jit(law.cdf)(np.array([np.nextafter(atom - age, 0), atom - age]))
    smooth = np.exp(-age) - np.exp(-atom)
    np.testing.assert_allclose(found, np.array([smooth, smooth + 1]) / (1 + np.exp(-age)), rtol=1e-12)


class Power(eqx.Module):
    exponent: jax.Array = positive()

    def __call__(self, t):
        return t**self.exponent


def test_a_power_weight_makes_a_gamma_law_and_has_a_parameter():
    t = np.array([1e-50, 1.0, 900.0])

    @jax.jit
    def compute(exponent):
        law = Weighted(Exponential(2.0), Power(exponent))
        assert list(law.params) == ["law.scale", "weight.exponent"]
        return law.logcdf(t), law.logsf(t), law.logpdf(t)

    true = stats.gamma(3.5, scale=2.0)
    np.testing.assert_allclose(compute(2.5), [true.logcdf(t), true.logsf(t), true.logpdf(t)], rtol=1e-10)


@pytest.mark.slow
def test_a_fit_undoes_length_bias():
    times = np.random.default_rng(1).gamma(2.0, 50.0, 40)
    result = fit(LengthBiased(Exponential(10.0)), Sample.from_times(times))
    np.testing.assert_allclose(result.params["law.scale"], times.mean() / 2, rtol=1e-8)
    np.testing.assert_allclose(result.stderr["law.scale"], times.mean() / 2 / np.sqrt(80), rtol=1e-7)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ResidualLife(Uniform(0.0, 1.0), 1.0), "no unit outlives"),
        (lambda: ResidualLife(Exponential(1.0), [1.0, 2.0]), "single number"),
        (lambda: ResidualLife(Exponential(1.0), np.inf), "finite"),
        (lambda: ResidualLife(Exponential, 1.0), "not the class"),
        (lambda: LengthBiased(Normal(0.0, 1.0)), "truncate"),
        (lambda: LengthBiased(Lomax(1.0, 1.0)), "finite mean"),
        (lambda: LengthBiased(Cured(Exponential(1.0), 0.1)), "finite mean"),
        (lambda: Weighted(Exponential(1.0), 2.0), "function of time"),
        (lambda: Weighted(Exponential(1.0), lambda t: 2 - jnp.sqrt(t)), "never negative"),
    ],
)
def test_bad_input_is_named(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
