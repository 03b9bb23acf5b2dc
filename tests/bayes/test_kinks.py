"""Posteriors whose peak is a kink, against SciPy's quadrature."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from jaxrel import bayes

KEY = jax.random.key(0)
ERRORS = np.random.default_rng(3).laplace(size=9)


def moments(log_density, kinks):
    """The log of the integral, the mean and the standard deviation."""
    cuts = [-np.inf, *np.sort(kinks), np.inf]

    def total(power):
        pieces = itertools.pairwise(cuts)
        return sum(integrate.quad(lambda x: x**power * np.exp(log_density(x)), *ends, epsabs=0)[0] for ends in pieces)

    mass, first, second = map(total, range(3))
    return np.log(mass), first / mass, np.sqrt(second / mass - (first / mass) ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("quadrature", 1e-5), ("importance", 1e-2)])
def test_a_location_with_laplace_errors_in_any_unit(method, tolerance):
    @jax.jit
    def run(data, counts, scale):
        def loglik(mu):
            return -jnp.sum(counts * jnp.abs(data - mu)) / scale

        found = bayes.posterior_of(loglik, 0.0, lambda mu: -((mu / scale / 1e4) ** 2) / 2, key=KEY, method=method)
        estimate = found.estimate(lambda mu: mu)
        return found.diagnostics["log_evidence"], estimate.value, estimate.stderr

    # An odd count has a sharp top and an even one a flat top, whose only curvature is that of the prior.
    for size, centre, scale in [(9, 0, 1.0), (8, 0, 1.0), (1, 0, 1.0), (9, 500, 1e-6), (8, -500, 1e6)]:
        data = ERRORS[:size]
        expected = moments(lambda x, y=data, c=centre: -np.abs(y - x).sum() - ((x + c) / 1e4) ** 2 / 2, data)
        evidence, mean, spread = run(scale * (centre + ERRORS), np.arange(9) < size, scale)
        assert_allclose([evidence - np.log(scale), mean / scale - centre, spread / scale], expected, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "draws", "tolerance"), [("quadrature", 1000, 1e-4), ("importance", 16384, 2e-2)])
def test_a_location_and_a_scale(method, draws, tolerance):
    @jax.jit
    def run(data):
        def loglik(p):
            return -jnp.abs(data - p["mu"]).sum() / p["b"] - 9 * jnp.log(p["b"])

        start, options = {"mu": 0.0, "b": 1.0}, {"bounds": {"b": (0, np.inf)}, "method": method, "draws": draws}
        found = bayes.posterior_of(loglik, start, lambda p: -jnp.log(p["b"]), key=KEY, **options)
        estimate = found.estimate(lambda p: p["mu"])
        return found.diagnostics["log_evidence"], estimate.value, estimate.stderr

    expected = moments(lambda mu: special.gammaln(9) - 9 * np.log(np.abs(ERRORS - mu).sum()), ERRORS)
    for centre, scale in [(0, 1.0), (300, 1e4)]:
        evidence, mean, spread = run(scale * (centre + ERRORS))
        assert_allclose([evidence + 8 * np.log(scale), mean / scale - centre, spread / scale], expected, atol=tolerance)
    # Data that are all equal have an improper posterior.
    assert np.isnan(run(np.full(9, 2.0))).all()


@pytest.mark.slow
def test_a_ridge_of_kinks_that_lies_along_no_axis():
    def loglik(p):
        return -jnp.abs(p[0] + 100 * p[1] - 7) - jnp.abs(p[1] - 2)

    found = bayes.posterior_of(loglik, jnp.zeros(2), lambda p: 0.0, key=KEY, method="quadrature")
    estimate = found.estimate(lambda p: jnp.stack([p[0] + 100 * p[1], p[1]]))
    assert_allclose([*estimate.value, *estimate.stderr], [7, 2, 2**0.5, 2**0.5], atol=1e-3)
    assert found.diagnostics["log_evidence"] == pytest.approx(np.log(4), abs=1e-3)
