"""Each family against its formula in mpmath, and its fit against an independent optimum."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law, check_values, slow_except
from scipy import optimize, stats

from jaxrel import Sample, fit
from jaxrel import distributions as laws
from jaxrel.distributions import Deterministic, GeneralizedGamma, PhaseType


def upper_gamma(a, x):
    return mp.gammainc(a, x, regularized=True)


def lower_gamma(a, x):
    return mp.gammainc(a, 0, x, regularized=True)


def prentice(tail):
    return lambda t, mu, sigma, q: tail(q**-2, mp.exp(q * (mp.log(t) - mu) / sigma) / q**2)


def wald_sf(t, mu, shape):
    root = mp.sqrt(shape / t)
    return mp.ncdf(root * (1 - t / mu)) - mp.exp(2 * shape / mu) * mp.ncdf(-root * (1 + t / mu))


def wald_cdf(t, mu, shape):
    root = mp.sqrt(shape / t)
    return mp.ncdf(root * (t / mu - 1)) + mp.exp(2 * shape / mu) * mp.ncdf(-root * (1 + t / mu))


def coxian(onward, first, second):
    return PhaseType.coxian(onward[None], jnp.stack([first, second]))


def coxian_sf(t, onward, first, second):
    slow, fast = mp.exp(-second * t), mp.exp(-(onward + first) * t)
    return fast + onward * (slow - fast) / (onward + first - second)


def scipy_prentice(mu, sigma, q):
    return stats.gengamma(q**-2, q / sigma, scale=np.exp(mu) * (q**2) ** (sigma / q))


class ByHazard:
    """What the reference likelihood needs of a law that SciPy lacks."""

    def __init__(self, cumhazard, hazard):
        self.logsf = lambda t: -cumhazard(t)
        self.logpdf = lambda t: np.log(hazard(t)) - cumhazard(t)


# The parameters, the survival function, the same law outside jaxrel, and options of the contract.
CASES = {
    "Gamma": (
        (3.3, 20.0),
        lambda t, a, s: upper_gamma(a, t / s),
        lambda a, s: stats.gamma(a, scale=s),
        {"cdf": lambda t, a, s: lower_gamma(a, t / s), "digits": 70},
    ),
    "GeneralizedGamma": (
        (2.0, 0.5, -0.6),
        prentice(lower_gamma),
        scipy_prentice,
        {"cdf": prentice(upper_gamma), "digits": 70},
    ),
    "HalfNormal": (
        (3.0,),
        lambda t, s: mp.erfc(t / s / mp.sqrt(2)),
        lambda s: stats.halfnorm(scale=s),
        {"cdf": lambda t, s: mp.erf(t / s / mp.sqrt(2)), "digits": 70},
    ),
    "Maxwell": (
        (3.0,),
        lambda t, s: upper_gamma(1.5, (t / s) ** 2 / 2),
        lambda s: stats.maxwell(scale=s),
        {"cdf": lambda t, s: lower_gamma(1.5, (t / s) ** 2 / 2), "digits": 70},
    ),
    "Rayleigh": ((3.0,), lambda t, s: mp.exp(-((t / s) ** 2) / 2), lambda s: stats.rayleigh(scale=s), {}),
    "GumbelMin": ((50.0, 4.0), lambda t, m, s: mp.exp(-mp.exp((t - m) / s)), stats.gumbel_l, {}),
    "GumbelMax": ((50.0, 4.0), lambda t, m, s: -mp.expm1(-mp.exp((m - t) / s)), stats.gumbel_r, {}),
    "Gompertz": (
        (0.05, 30.0),
        lambda t, c, s: mp.exp(-c * mp.expm1(t / s)),
        lambda c, s: stats.gompertz(c, scale=s),
        {},
    ),
    "Lomax": ((2.5, 40.0), lambda t, c, s: (1 + t / s) ** -c, lambda c, s: stats.lomax(c, scale=s), {}),
    "Pareto": ((2.5, 40.0), lambda t, c, s: (t / s) ** -c, lambda c, s: stats.pareto(c, scale=s), {"depth": (8, 200)}),
    "BurrXII": (
        (3.0, 0.9, 7.0),
        lambda t, c, k, s: (1 + (t / s) ** c) ** -k,
        lambda c, k, s: stats.burr12(c, k, scale=s),
        {},
    ),
    "InverseGaussian": (
        (5.0, 2.0),
        wald_sf,
        lambda m, s: stats.invgauss(m / s, scale=s),
        {"cdf": wald_cdf, "digits": 70},
    ),
    "BirnbaumSaunders": (
        (0.6, 9.0),
        lambda t, c, s: mp.ncdf((mp.sqrt(s / t) - mp.sqrt(t / s)) / c),
        lambda c, s: stats.fatiguelife(c, scale=s),
        {"cdf": lambda t, c, s: mp.ncdf((mp.sqrt(t / s) - mp.sqrt(s / t)) / c), "digits": 70},
    ),
    "Lindley": (
        (0.2,),
        lambda t, r: (1 + r * t / (1 + r)) * mp.exp(-r * t),
        lambda r: ByHazard(lambda t: r * t - np.log1p(r * t / (1 + r)), lambda t: r * r * (1 + t) / (1 + r + r * t)),
        {"mean": 55 / 6, "var": 2.84 / 0.0576},
    ),
    "LinearFailureRate": (
        (0.01, 4e-4),
        lambda t, a, b: mp.exp(-a * t - b * t * t / 2),
        lambda a, b: ByHazard(lambda t: a * t + b * t * t / 2, lambda t: a + b * t),
        {"mean": 50 * stats.norm.sf(0.5) / stats.norm.pdf(0.5)},
    ),
    "ModifiedWeibull": (
        (0.7, 90.0, 0.03),
        lambda t, c, s, g: mp.exp(-((t / s) ** c) * mp.exp(g * t)),
        lambda c, s, g: ByHazard(
            lambda t: (t / s) ** c * np.exp(g * t), lambda t: (c / t + g) * (t / s) ** c * np.exp(g * t)
        ),
        {"depth": (100, 200)},
    ),
    "Beta": (
        (2.5, 14.0),
        lambda t, a, b: mp.betainc(b, a, 0, 1 - t, regularized=True),
        stats.beta,
        {"cdf": lambda t, a, b: mp.betainc(a, b, 0, t, regularized=True), "depth": (200, 60), "digits": 150},
    ),
}


@pytest.mark.parametrize("name", [name for name in CASES if name not in ("Beta", "Pareto")])
def test_values(name):
    params, sf, _, _ = CASES[name]
    check_values(getattr(laws, name), params, sf, [2.0, 9.0, 45.0])


def test_values_of_bounded_and_phase_type_laws():
    check_values(laws.Beta, *CASES["Beta"][:2], [0.01, 0.2, 0.9])
    check_values(laws.Pareto, *CASES["Pareto"][:2], [41.0, 90.0, 1e6])
    check_values(laws.Uniform, (2.0, 5.0), lambda t, a, b: (b - t) / (b - a), [2.1, 3.0, 4.9])
    check_values(coxian, (2.0, 0.5, 0.25), coxian_sf, [0.1, 3.0, 400.0])


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_contract(name):
    params, sf, reference, options = CASES[name]
    law = reference(*params)
    moments = {} if isinstance(law, ByHazard) else {"mean": law.mean(), "var": law.var()}
    check_law(getattr(laws, name), params, sf, **moments, **options)


@pytest.mark.parametrize("name", slow_except([name for name in CASES if name != "Pareto"], ["GumbelMin"]))
def test_censored_fit(name):
    params, _, reference, _ = CASES[name]
    truth, chances = reference(*params), np.random.default_rng(3).uniform(size=300)
    if isinstance(truth, ByHazard):
        lives = np.array([optimize.brentq(lambda t, p=p: truth.logsf(t) - np.log(p), 0, 1e3) for p in chances])
    else:
        lives = truth.isf(chances)
    end = np.quantile(lives, 0.85)

    def loss(log_change):
        law = reference(*(params * np.exp(log_change)))
        return -law.logpdf(lives[lives <= end]).sum() - (lives > end).sum() * law.logsf(end)

    search = {"xatol": 1e-7, "initial_simplex": 0.1 * np.eye(len(params) + 1, len(params)), "maxiter": 5000}
    best = optimize.minimize(loss, np.zeros(len(params)), method="Nelder-Mead", options=search)
    result = fit(laws.families()[name.lower()], Sample.from_times(np.minimum(lives, end), lives <= end))
    np.testing.assert_allclose(result.loglik, -best.fun, rtol=1e-10)
    found = [result.params[name] for name in result.model.parameter_names()]
    np.testing.assert_allclose(found, params * np.exp(best.x), rtol=1e-4)


@pytest.mark.slow
def test_pareto_fit():
    result = fit(laws.Pareto, Sample.from_times([1.0, 2.0, 3.0, 7.0, 9.0], [0, 1, 1, 1, 0]))
    np.testing.assert_allclose([result.model.shape, result.model.scale], [3 / np.log(1.5 * 3.5 * 4.5), 2.0], rtol=1e-7)


@pytest.mark.slow
def test_generalized_gamma_holds_its_special_cases():
    t = np.array([0.0, 1e-30, 0.2, 1.0, 4.0, 7.0])  # later, the survival function in SciPy underflows

    @jax.jit
    def summary(q):
        law = GeneralizedGamma(0.0, 0.5, q)
        return law.logcdf(t), law.logsf(t), law.logpdf(t), law.ppf(0.01), law.mean(), law.var()

    for q, law in {
        0.0: stats.lognorm(0.5),
        1e-18: stats.lognorm(0.5),
        1.0: stats.weibull_min(2.0),
        0.5: stats.gamma(4.0, scale=0.25),
        2.0: scipy_prentice(0.0, 0.5, 2.0),
    }.items():
        expected = law.logcdf(t), law.logsf(t), law.logpdf(t), law.ppf(0.01), law.mean(), law.var()
        for found, target in zip(summary(q), expected, strict=True):
            np.testing.assert_allclose(found, target, rtol=1e-10, atol=1e-15)


def test_inverse_gaussian_where_its_two_terms_cancel():
    points = [(1e12, 1.0, 1.0), (1.0, 1.0, 1e-20), (1.01, 1.0, 1e6), (30.0, 1.0, 20.0)]
    found = jax.jit(jax.vmap(lambda t, mu, shape: laws.InverseGaussian(mu, shape).logsf(t)))(*np.transpose(points))
    with mp.workdps(80):
        expected = [float(mp.log(wald_sf(*map(mp.mpf, point)))) for point in points]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_infinite_moments():
    def moments():
        heavy = [laws.Lomax(0.9, 1.0), laws.Pareto(1.0, 1.0), laws.BurrXII(2.0, 0.4, 1.0), GeneralizedGamma(0, 1, -2)]
        return [[law.mean(), law.var()] for law in heavy]

    assert np.isposinf(jax.jit(moments)()).all()


@pytest.mark.slow
def test_uniform():
    check_law(laws.Uniform, (2.0, 5.0), lambda t, a, b: (b - t) / (b - a), mean=3.5, var=0.75, depth=8)


def test_deterministic():
    law = Deterministic(8.0)
    np.testing.assert_array_equal(law.cdf(np.array([7.0, 8.0, 9.0, np.nan])), [0, 1, 1, np.nan])
    np.testing.assert_array_equal(law.log_interval(np.array([7.0, 8.0]), np.array([8.0, 9.0])), [0, -np.inf])
    assert (law.mean(), law.var(), law.ppf(0.3)) == (8, 0, 8)
    assert jax.grad(lambda value: Deterministic(value).mean())(8.0) == 1


@pytest.mark.slow
def test_phase_type_contract():
    check_law(coxian, (2.0, 0.5, 0.25), coxian_sf, mean=3.6, var=15.52, depth=100)


def test_phase_type_constructors():
    law = PhaseType([1, 0], [[-2.5, 2.0], [0, -0.25]])
    np.testing.assert_array_equal(law.rates, [2.0, 0.5, 0.25])
    np.testing.assert_array_equal(law.generator, PhaseType.coxian([2.0], [0.5, 0.25]).generator)
    np.testing.assert_array_equal(PhaseType.hyperexponential([0.3, 0.7], [1, 2]).generator, [[-1, 0], [0, -2]])
    # The sub-generator is nearly singular, so an ordinary solve would lose half the digits.
    duplex = PhaseType([1, 0], [[-(2.0**-29), 2.0**-29], [1, -1 - 2.0**-30]])
    np.testing.assert_allclose(duplex.mean(), 2.0**59 + 1.5 * 2.0**30, rtol=1e-14)


@pytest.mark.slow
def test_erlang_fit():
    lives = np.random.default_rng(0).gamma(3, 50.0, 40)
    result = fit(PhaseType.erlang(3, 0.05), Sample.from_times(lives))
    np.testing.assert_allclose(result.model.rates, 3 / lives.mean(), rtol=1e-7)
    np.testing.assert_allclose(result.loglik, stats.gamma(3, scale=lives.mean() / 3).logpdf(lives).sum())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: PhaseType([1.0], [[-1.0, 0.0]]), "n by n"),
        (lambda: PhaseType([0.5, 0.2], -np.eye(2)), "sum to 1"),
        (lambda: PhaseType([1, 0], [[-1, 0], [2, -1]]), "row 1"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never leads to absorption"),
        (lambda: PhaseType.erlang(2.5, 1.0), "whole number"),
        (lambda: laws.LinearFailureRate(0.0, 0.0), "both be 0"),
        (lambda: laws.Uniform(2.0, 1.0), "upper - lower"),
        (lambda: Deterministic(-1.0), "at least 0"),
    ],
)
def test_bad_laws_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
