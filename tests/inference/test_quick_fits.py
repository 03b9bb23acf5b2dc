"""The quick paths of gamma and normal laws, of regressions, and of laws that define only `logsf`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel import Distribution, LogLogistic, LogNormal, Sample, Weibull, fit, fit_many, positive, real
from jaxrel.distributions import Gamma, Maxwell
from jaxrel.inference import Status, _fit
from jaxrel.inference._engine import _starts
from jaxrel.inference._likelihood import Likelihood
from jaxrel.numerics.internal import quickened, sum_to_second_order
from jaxrel.regression import CovariateSample, Regression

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


@pytest.mark.parametrize(
    "formula",
    [
        lambda a, b, t: -jnp.log1p((t / b) ** a),
        lambda a, b, t: jnp.log(a * (jnp.expm1(t / b) + 1) * t**a / (1 + t * b)),
        lambda a, b, t: jnp.expm1(-a * t) * jnp.log((-t) / (-b)) + (t - 9 * b) ** 2.0 * t**1.5,
        lambda a, b, t: jnp.where(t > 1, jnp.log(a + t), jax.nn.softplus(b * t)) + jnp.log(jnp.full_like(t, a)),
    ],
)
def test_a_quickened_formula_keeps_its_value_and_derivatives(formula):
    t, point = np.geomspace(1e-12, 30, 25), jnp.array([1.3, 2.1])

    def quick(x, t):
        return sum_to_second_order(quickened(lambda x: formula(*x, t)), list(x))

    def expanded(fn):
        each = jax.vmap(lambda t: (fn(point, t), jax.jacfwd(fn)(point, t), jax.jacfwd(jax.jacfwd(fn))(point, t)))
        return jax.jit(each)(t[:, None])

    found, expected = expanded(quick), expanded(lambda x, t: formula(*x, t).sum())
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-13)
    for ours, plain in zip(found[1:], expected[1:], strict=True):
        np.testing.assert_allclose(ours, plain, rtol=1e-11, atol=1e-13)


def test_a_quickened_logarithm_of_a_negative_product_is_nan():
    found = jax.jit(quickened(lambda a, t: jnp.log(a * t)))(-2.0, jnp.array([-3.0, 0.0, 3.0]))
    np.testing.assert_allclose(found, [np.log(6), -inf, nan], rtol=1e-15)


class OwnLogLogistic(Distribution):
    shape: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -jnp.log1p((t / self.scale) ** self.shape)


@pytest.mark.slow
@pytest.mark.parametrize("inspected", [False, True])
def test_a_member_of_a_batch_of_an_own_law_ignores_its_neighbours(inspected):
    random = np.random.default_rng(1)
    lives, ends = stats.fisk(2.5).rvs((2, 150, 23), random_state=random) * np.reshape([1, 1.6], (2, 1, 1))
    units = 10.0 ** random.integers(-30, 30, (150, 1))
    lower, upper = np.minimum(lives, ends) * units, np.where(lives <= ends, lives * units, inf)
    upper[3], lower[5], upper[5] = inf, 1.0, 1.0  # no failures, and no spread
    if inspected:
        lower[6:, :4], upper[6:, 4:8] = -inf, 2 * upper[6:, 4:8]
    samples = Sample.from_intervals(lower, upper, entry=np.maximum(lower, 0) / 9 if inspected else None)
    results, built_in = fit_many(OwnLogLogistic, samples), fit_many(LogLogistic, samples)
    np.testing.assert_array_equal(results.converged, built_in.converged)
    assert results.converged.sum() > 140
    assert results.status[3] == Status.NO_FAILURES
    np.testing.assert_allclose(results.loglik, built_in.loglik, rtol=1e-11)
    shuffled = fit_many(OwnLogLogistic, samples[order := random.permutation(150)])
    np.testing.assert_array_equal(shuffled.status, results.status[order])
    for name, value in results.params.items():
        np.testing.assert_allclose(value, built_in.params[name], rtol=1e-9)
        np.testing.assert_allclose(results.stderr[name], built_in.stderr[name], rtol=1e-6)
        np.testing.assert_allclose(shuffled.params[name], value[order], rtol=1e-12)


@pytest.mark.slow
def test_a_member_of_a_batch_ends_on_the_same_one_of_two_peaks_as_alone():
    class Cauchy(Distribution):
        centre: jax.Array = real()

        def logsf(self, t):
            return jnp.log(0.5 - jnp.arctan(t - self.centre) / np.pi)

    times = 50 + np.random.default_rng(2).normal(size=(40, 20))
    times[0, 8:] += 30
    samples = Sample.from_times(times)
    np.testing.assert_allclose(fit_many(Cauchy, samples).params["centre"][0], fit(Cauchy, samples[0]).params["centre"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "reference"),
    [
        (Gamma, lambda shape, scale: stats.gamma(shape, scale=scale)),
        (LogNormal, lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu))),
    ],
)
def test_a_batch_of_any_shapes_and_censoring_peaks_where_scipy_does(family, reference):
    random, shapes = np.random.default_rng(3), np.repeat([0.2, 1.0, 4.0, 15.0, 40.0, 900.0], 3)[:, None]
    lives, ends = random.gamma(shapes, size=(2, 18, 40))
    ends[::3] = np.quantile(lives[::3], 0.15, axis=1, keepdims=True)  # one early end
    ends[1::3, 0] = lives[1::3, 0] = 3 * lives[1::3].max(axis=1)  # a survivor far out
    time, failed = np.minimum(lives, ends), lives < ends
    results = fit_many(family, Sample.from_times(time, failed))
    assert results.converged.all()

    def loglik(params):
        law = reference(*params[:, :, None])
        return np.where(failed, law.logpdf(time), law.logsf(time)).sum(axis=1)

    params = np.stack(list(results.params.values()))
    np.testing.assert_allclose(results.loglik, loglik(params), rtol=1e-10)
    for index, step in enumerate(np.eye(2)):
        step = 1e-3 * step[:, None] / np.sqrt(results.information[:, index, index])
        up, down = loglik(params + step) - loglik(params), loglik(params - step) - loglik(params)
        np.testing.assert_allclose([up, down], -0.5e-6, rtol=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "name", "reference"),
    [
        (Weibull, "scale", lambda shape, location: stats.weibull_min(shape, scale=np.exp(location))),
        (LogNormal, "mu", lambda sigma, location: stats.lognorm(sigma, scale=np.exp(location))),
    ],
)
def test_the_kernel_of_a_regression_and_its_derivatives_against_scipy(family, name, reference):
    rows = [(2, 2, 1, -inf), (5, 5, 2, 4), (-inf, 1, 2, -inf), (3, inf, 3, 1), (0, inf, 1, 0), (nan, nan, 0, nan)]
    u, v = np.array([0.3, -1.0, 0.5, 2.0, 1.0, nan]), np.array([4001.0, 4000.0, 4003.0, 3999.0, 4000.0, nan])
    data = CovariateSample.from_sample(Sample.from_intervals(*np.array(rows).T), {"u": u, "v": v})
    theta = np.array([1.4, -799.0, 0.4, 0.2])  # the law at the reference is out of the range of floats
    structure = jax.tree.structure(model := Regression(family, on={name: ["u", "v"]}))
    assert model.fast_kernel(data)

    def expected(theta):
        a, b, c, d = (reference(theta[0], theta[1] + theta[2] * u[row] + theta[3] * v[row]) for row in range(4))
        return a.logpdf(2) + 2 * (b.logpdf(5) - b.logsf(4)) + 2 * c.logcdf(1) + 3 * (d.logsf(3) - d.logsf(1))

    steps = np.array([1e-4, 1e-4, 1e-4, 2.0**-25])

    def slope(fn):
        return lambda theta: np.array([(fn(theta + h) - fn(theta - h)) / (2 * h.sum()) for h in np.diag(steps)])

    def fn(theta):
        return Likelihood(data).for_search()(jax.tree.unflatten(structure, [*theta, 0.0, 0.0]))

    value, gradient, hessian = jax.jit(lambda x: (fn(x), jax.jacfwd(fn)(x), jax.jacfwd(jax.jacfwd(fn))(x)))(theta)
    np.testing.assert_allclose(value, expected(theta), rtol=1e-12)
    np.testing.assert_allclose(gradient, slope(expected)(theta), rtol=1e-6)
    np.testing.assert_allclose(hessian, slope(slope(expected))(theta), rtol=1e-3)


def test_a_regression_has_a_kernel_only_for_the_model_that_it_stands_for():
    class Doubled(Regression):
        def at(self, covariates=None, /, **named):
            return super().at({"u": 2 * (covariates or named)["u"]})

    data = CovariateSample.from_sample(Sample.from_times([1.0, 2.0]), {"u": [0.0, 1.0]})
    inspected = CovariateSample.from_sample(Sample.from_intervals([1.0, 2.0], [2.0, 3.0]), {"u": [0.0, 1.0]})
    assert Doubled(Weibull, on={"scale": ["u"]}).fast_kernel(data) is None
    assert Regression(Weibull, on={"scale": ["u"], "shape": ["u"]}).fast_kernel(data) is None
    assert Regression(Weibull, on={"scale": ["u"]}).fast_kernel(inspected) is None
