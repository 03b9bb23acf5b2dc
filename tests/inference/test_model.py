"""A model of one's own, against ordinary least squares."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, Sample, bayes, fit, fit_many, log_likelihood, positive, real
from jaxrel.data import Observations, Scheme
from jaxrel.inference import Model, likelihood_ratio_test, study


class Pairs(Observations):
    x: jax.Array
    y: jax.Array
    count: jax.Array

    def with_count(self, count):
        return dataclasses.replace(self, count=count)


class Line(Model):
    slope: jax.Array = real()
    sigma: jax.Array = positive()
    data_type = Pairs

    def log_likelihood(self, data):
        return (data.count * jax.scipy.stats.norm.logpdf(data.y, self.slope * data.x, self.sigma)).sum()

    def start(self, data):
        return Line(0.0, jnp.std(data.y))

    def check(self, data):
        if not np.any(data.x):
            raise ValueError("x is always 0")


class Grid(Scheme):
    def sample(self, key, line):
        x = jnp.linspace(1, 2, 20)
        return Pairs(x, line.slope * x + line.sigma * jax.random.normal(key, (20,)), jnp.ones(20))


DATA = Grid().sample(jax.random.key(1), Line(3.0, 0.5))


def least_squares(data):
    (slope,), (squares,), *_ = np.linalg.lstsq(np.asarray(data.x)[:, None], data.y)
    sigma = np.sqrt(squares / len(data.x))
    return slope, sigma, sigma / np.linalg.norm(data.x)


def test_fit():
    result, (slope, sigma, stderr) = fit(Line, DATA), least_squares(DATA)
    np.testing.assert_allclose([*result.params.values(), result.stderr["slope"]], [slope, sigma, stderr], rtol=1e-9)
    assert "20 units" in str(result)


@pytest.mark.slow
def test_intervals_and_a_likelihood_ratio():
    result, (slope, _, stderr) = fit(Line, DATA), least_squares(DATA)
    reach = stderr * np.sqrt(20 * np.expm1(stats.chi2.ppf(0.95, 1) / 20))
    profile = result.estimate(lambda line: line.slope, method="profile")
    np.testing.assert_allclose([profile.lower, profile.upper], [slope - reach, slope + reach], rtol=1e-7)
    assert float(result.estimate(lambda line: line.slope, method="bootstrap", scheme=Grid()).stderr) == pytest.approx(
        stderr, rel=0.06
    )
    residuals = DATA.y - slope * DATA.x
    sandwich = float(np.linalg.norm(residuals * DATA.x) / np.sum(DATA.x**2))
    assert float(result.estimate(lambda line: line.slope, method="bootstrap").stderr) == pytest.approx(
        sandwich, rel=0.1
    )
    test = likelihood_ratio_test(fit(Line(1.0, 1e6), DATA, fixed={"slope": 3.0}), result)
    assert float(test.statistic) == pytest.approx(20 * np.log1p(((slope - 3) / stderr) ** 2 / 20), rel=1e-7)


@pytest.mark.slow
def test_a_ragged_batch_beside_a_law():
    members = [jax.tree.map(lambda leaf, size=size: leaf[:size], DATA) for size in (20, 7)]
    lives = [Sample.from_times([1.0, 3.0]), Sample.from_times([5.0])]
    results = fit_many({"line": Line, "life": Exponential}, {"line": members, "life": lives})
    np.testing.assert_allclose(results.params["line.sigma"], [least_squares(one)[1] for one in members], rtol=1e-9)
    np.testing.assert_allclose(results.params["life.scale"], [2, 5], rtol=1e-9)
    line = Line(3.0, 0.5)
    np.testing.assert_allclose(log_likelihood(line, Pairs.stack(members)), list(map(line.log_likelihood, members)))


@pytest.mark.slow
def test_posterior_and_study():
    prior = {"slope": lambda slope: 0.0 * slope}
    found = bayes.posterior(Line, DATA, prior, key=jax.random.key(0), method="quadrature", fixed={"sigma": 0.5})
    slope = found.estimate(lambda line: line.slope)
    spread = 0.5 / np.linalg.norm(DATA.x)
    np.testing.assert_allclose([slope.value, slope.stderr], [least_squares(DATA)[0], spread], rtol=1e-5)
    result = study(Line(3.0, 0.5), Grid(), key=jax.random.key(0), replicates=4000)
    assert result.mse["slope"] == pytest.approx(spread**2, rel=0.08)


def test_wrong_data_are_named():
    with pytest.raises(TypeError, match="data of Line are a Pairs, not a Sample"):
        fit(Line, Sample.from_times([1.0]))
    with pytest.raises(ValueError, match="always 0"):
        fit(Line, dataclasses.replace(DATA, x=jnp.zeros(20)))
