"""Copulas against their textbook formulas in many digits, and dependent risks against quadrature and simulation."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from law_contract import check_law, check_values
from scipy import integrate, stats

from jaxrel import Deterministic, Exponential, Sample, Weibull, fit, log_likelihood
from jaxrel.distributions import ClaytonCopula, DependentRisks, FrankCopula, GumbelCopula
from jaxrel.inference import FitWarning


def frank(theta, *u):
    return -mp.log1p(mp.fprod(mp.expm1(-theta * x) for x in u) / mp.expm1(-theta) ** (len(u) - 1)) / theta


def clayton(theta, *u):
    return (mp.fsum(x**-theta for x in u) - len(u) + 1) ** (-1 / theta)


def gumbel(theta, *u):
    return mp.exp(-(mp.fsum((-mp.log(x)) ** theta for x in u) ** (1 / theta)))


LOGU = np.array([[-0.5, -1.2, -0.1], [-90, -80, -100], [-1e-30, -3e-30, -2e-31], [-70, -1e-25, -1], [-0.05, -0.1, -2]])


@pytest.mark.parametrize(
    ("family", "formula", "size", "thetas"),
    [
        (FrankCopula, frank, 2, [-200, -3, -1e-9, 0, 0.3, 60]),
        pytest.param(FrankCopula, frank, 3, [0, 1e-7, 5, 200], marks=pytest.mark.slow),
        (ClaytonCopula, clayton, 3, [0, 1e-9, 0.02, 2]),
        (GumbelCopula, gumbel, 3, [1, 1 + 1e-9, 1.5, 4]),
    ],
)
def test_both_tails_through_independence(family, formula, size, thetas):
    points = LOGU[:, :size]

    def logs(theta):
        copula = family(theta)
        return jnp.stack([*copula.log_tails(points), copula.log_partials(points)[:, 0], copula.log_density(points)], 1)

    found, slopes = jax.jit(jax.vmap(lambda theta: jax.jvp(logs, (theta,), (1.0,))))(jnp.array(thetas, float))

    def exact(theta, logu):
        u = [mp.exp(x) for x in logu]
        joint, steps = formula(theta, *u), [min(x, 1 - x) * mp.mpf(10) ** -12 for x in u]

        def slope(axes, u):
            if not axes:
                return formula(theta, *u)
            j = axes - 1
            up, down = (slope(j, [*u[:j], u[j] + side * steps[j], *u[j + 1 :]]) for side in (1, -1))
            return (up - down) / (2 * steps[j])

        return np.array([mp.log(x) for x in (joint, 1 - joint, slope(1, u), slope(size, u))])

    with mp.workdps(450):
        for theta, values, derivatives in zip(thetas, np.asarray(found), np.asarray(slopes), strict=True):
            for logu, value, derivative in zip(points, values, derivatives, strict=True):
                step = mp.mpf(10) ** -90
                here, beyond = (exact(theta + k * step, logu) for k in (1, 2))
                np.testing.assert_allclose(value[:2], here[:2].astype(float), rtol=2e-12)
                np.testing.assert_allclose(value[2:], here[2:].astype(float), rtol=1e-12, atol=1e-12)
                # On Gumbel's edge the density's slope is of the order of 1 / (1 - u)^2, which no fit can use.
                kept = slice(3 if family is GumbelCopula and theta == 1 and logu.min() > -1e-9 else 4)
                wanted = ((beyond - here) / step).astype(float)
                np.testing.assert_allclose(derivative[kept], wanted[kept], rtol=1e-8, atol=1e-11)


@pytest.mark.parametrize(
    ("copula", "size"),
    [
        *(pytest.param(FrankCopula(theta), size, marks=pytest.mark.slow) for theta, size in [(-6.0, 2), (9.0, 4)]),
        (ClaytonCopula(2.0), 3),
        (GumbelCopula(3.0), 3),
    ],
)
def test_draws_and_edges(copula, size):
    corners = np.array([[0.3] * size, [0.8] * size, [0.4] + [1] * (size - 1), [1] * size, [0] + [0.5] * (size - 1)])

    @jax.jit
    def compute(copula):
        return copula.sample(jax.random.key(0), (4000,), dimensions=size), copula.cdf(corners), copula.kendall_tau()

    u, cdf, tau = map(np.asarray, compute(copula))
    assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-3
    assert stats.kendalltau(u[:, 0], u[:, -1]).statistic == pytest.approx(tau, abs=0.025)
    np.testing.assert_allclose([(u <= corner).all(axis=1).mean() for corner in corners], cdf, atol=0.025)
    np.testing.assert_allclose(cdf[2:], [0.4, 1, 0], rtol=1e-14)


def test_franks_tau():
    thetas = [-40, -1.99, 1e-9, 0.5, 2.0, 7, 900]
    with mp.workdps(50):
        exact = [float(4 * mp.quad(lambda t: t / 2 / mp.tanh(t / 2) - 1, [0, x / 50, x]) / x**2) for x in thetas]
    np.testing.assert_allclose(jax.jit(FrankCopula.kendall_tau)(FrankCopula([*thetas, 0])), [*exact, 0], rtol=1e-13)


def risks(shape, scale, theta):
    return DependentRisks(Weibull(shape, 1.0), Exponential(scale), copula=ClaytonCopula(theta))


def survival(t, shape, scale, theta):
    return clayton(theta, mp.exp(-(t**shape)), mp.exp(-t / scale))


def test_values_of_dependent_risks():
    check_values(risks, [2.0, 1.5, 3.0], survival, [0.01, 0.8, 4.0])


@pytest.mark.slow
def test_dependent_risks_are_a_law():
    check_law(risks, [2.0, 1.5, 3.0], survival, depth=100)


@pytest.mark.slow
def test_causes_against_quadrature_and_simulation():
    def density(t, cause):
        u, hazard = np.exp([-(t**2), -t / 1.5]), [2 * t, 1 / 1.5]
        return hazard[cause] * u[cause] ** -3 * (np.sum(u**-3) - 1) ** (-4 / 3)

    sample = Sample.from_intervals([0.4, 0.7, 0.9, 0.2, 0.5], [0.4, 0.7, np.inf, 0.8, 0.5], cause=[0, 1, -1, 1, -1])

    @jax.jit
    def compute(law):
        return (
            log_likelihood(law, sample),
            law.cumulative_incidence(0.8),
            law.sample_with_cause(jax.random.key(0), (8000,)),
        )

    loglik, incidence, (times, causes) = jax.tree.map(np.asarray, compute(risks(2.0, 1.5, 3.0)))
    between = integrate.quad(density, 0.2, 0.8, (1,))[0]
    rows = [
        density(0.4, 0),
        density(0.7, 1),
        float(survival(0.9, 2, 1.5, 3)),
        between,
        density(0.5, 0) + density(0.5, 1),
    ]
    assert loglik == pytest.approx(np.log(rows).sum(), rel=1e-11)
    np.testing.assert_allclose(incidence, [integrate.quad(density, 0, 0.8, (j,))[0] for j in (0, 1)], rtol=1e-10)
    np.testing.assert_allclose([np.mean((times <= 0.8) & (causes == j)) for j in (0, 1)], incidence, atol=0.018)


@pytest.mark.slow
def test_what_a_fit_identifies():
    """Gumbel's copula on exponential laws gives constant hazards by cause, as independent ones do."""
    times = np.random.default_rng(0).exponential(size=60)
    sample, hazards = Sample.from_times(times, cause=np.arange(60) % 3 == 0), np.array([40, 20]) / times.sum()
    start = DependentRisks(Exponential(1.0), Exponential(2.0), copula=GumbelCopula(1.5))
    for theta in (1.0, 3.0):
        result = fit(start, sample, fixed={"copula.theta": theta})
        rates = (hazards * hazards.sum() ** (theta - 1)) ** (1 / theta)
        np.testing.assert_allclose([1 / law.scale for law in result.model.components], rates, rtol=1e-8)
        assert float(result.loglik) == pytest.approx(np.log(hazards) @ [40, 20] - 60, rel=1e-12)
    with pytest.warns(FitWarning, match="do not tell the parameters apart"):
        fit(start, sample)


def test_refusals():
    life = Exponential(1.0)
    for call, error, words in [
        (lambda: ClaytonCopula(-0.5), ValueError, "theta of ClaytonCopula"),
        (lambda: GumbelCopula(0.5), ValueError, "theta of GumbelCopula"),
        (lambda: FrankCopula(1.0).cdf([0.5]), ValueError, "2 or more coordinates"),
        (lambda: FrankCopula(1.0).log_tails([0.5, 0.5]), ValueError, "take log u"),
        (lambda: DependentRisks(life, life, life, copula=FrankCopula(-1.0)), ValueError, "2 dimensions only"),
        (lambda: DependentRisks(life, life, copula=FrankCopula), TypeError, "copula with a value"),
        (lambda: DependentRisks(life, Deterministic(1.0), copula=FrankCopula(1.0)), ValueError, "continuous laws"),
        (
            lambda: fit(risks(1.0, 1.0, 1.0), Sample.from_times([1.0, 2.0], cause=[0, 2])),
            ValueError,
            "row 1.*no cause 2",
        ),
    ]:
        with pytest.raises(error, match=words):
            call()
