"""The quick paths of gamma laws and of laws that define only `logsf`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel import Distribution, Sample, fit_many, positive
from jaxrel.distributions import Gamma, Maxwell
from jaxrel.inference import Status, _fit
from jaxrel.inference._engine import _starts
from jaxrel.inference._likelihood import Likelihood

inf, nan = np.inf, np.nan


class OwnWeibull(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** self.shape)


@pytest.mark.parametrize(
    ("family", "reference", "values"),
    [
        pytest.param(Gamma, lambda shape, scale: stats.gamma(shape, scale=scale), [3.4, 1.5], marks=pytest.mark.slow),
        pytest.param(Maxwell, lambda scale: stats.maxwell(scale=scale), [2.5], marks=pytest.mark.slow),
        (OwnWeibull, lambda shape, scale: stats.weibull_min(shape, scale=scale), [1.4, 2.5]),
    ],
)
def test_the_quick_likelihood_and_its_derivatives_against_scipy(family, reference, values):
    censored = np.linspace(0.1, 20, 37)  # several blocks, on both sides of the mode
    rows = [(2, 2, 1, -inf), (5, 5, 2, 4), (-inf, 1, 2, -inf), (-inf, 9, 1, -inf), (0, inf, 3, 0), (nan, nan, 0, nan)]
    sample = Sample.from_intervals(*np.array(rows + [(t, inf, 2, t / 2) for t in censored]).T)

    def expected(theta):
        law = reference(*theta)
        running = 2 * np.sum(law.logsf(censored) - law.logsf(censored / 2))
        return law.logpdf(2) + 2 * (law.logpdf(5) - law.logsf(4)) + 2 * law.logcdf(1) + law.logcdf(9) + running

    def slope(fn):
        steps = 1e-4 * np.eye(len(values))
        return lambda theta: np.array([(fn(theta + step) - fn(theta - step)) / 2e-4 for step in steps])

    @jax.jit
    def found(theta, sample):
        def fn(theta):
            return Likelihood(sample).for_search()(family(*theta))

        return fn(theta), jax.jacfwd(fn)(theta), jax.jacfwd(jax.jacfwd(fn))(theta)

    theta = np.array(values)
    value, gradient, hessian = found(theta, sample)
    np.testing.assert_allclose(value, expected(theta), rtol=1e-13)
    np.testing.assert_allclose(gradient, slope(expected)(theta), rtol=1e-6)
    np.testing.assert_allclose(hessian, slope(slope(expected))(theta), rtol=1e-5)


@pytest.mark.slow
def test_own_law_in_any_unit_and_when_the_quick_guess_fails(monkeypatch):
    def spoilt_for_tiny_times(template, sample, key, **options):
        start = _starts.quick_guess(template, sample, key, **options)
        return jax.tree.map(lambda value: jnp.where(sample.lower.max() < 1e-7, nan, value), start)

    monkeypatch.setattr(_fit, "quick_guess", spoilt_for_tiny_times)
    random = np.random.default_rng(0)
    lives, ends = random.weibull(1.7, (2, 40)) * [[1], [1.5]]
    time, failed = np.minimum(lives, ends), lives <= ends
    units = np.array([1e-9, 1e-5, 1, 1e8, 1])
    results = fit_many(OwnWeibull, Sample.from_times(units[:, None] * time, [failed] * 4 + [failed & False]))

    def score(shape):
        return 1 / shape + np.log(time[failed]).mean() - np.average(np.log(time), weights=time**shape)

    shape = optimize.brentq(score, 0.1, 10)
    scale = (np.sum(time**shape) / failed.sum()) ** (1 / shape)
    assert results.status.tolist() == [Status.CONVERGED] * 4 + [Status.NO_FAILURES]
    np.testing.assert_allclose(results.params["shape"][:4], shape, rtol=1e-9)
    np.testing.assert_allclose(results.params["scale"][:4], scale * units[:4], rtol=1e-9)
    assert results.steps[1:4].max() <= 7
