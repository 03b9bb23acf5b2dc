import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, stats

from jaxrel import (
    Distribution,
    Exponential,
    FitWarning,
    LogNormal,
    Normal,
    Sample,
    Weibull,
    fit,
    fit_many,
    maximize,
    positive,
)
from jaxrel.inference import Status

LIVES = 100 * np.random.default_rng(0).weibull(1.7, 40)
TIME, EVENT = np.minimum(LIVES, 110), LIVES < 110
SAMPLE = Sample.from_times(TIME, EVENT)


def weibull_mle(time, event):
    """The textbook profile equation, and the inverse of the information written by hand."""
    logs, failures = np.log(time), event.sum()
    k = optimize.brentq(lambda k: 1 / k + logs[event].mean() - (time**k @ logs) / (time**k).sum(), 0.1, 50, xtol=1e-14)
    scale = ((time**k).sum() / failures) ** (1 / k)
    z, w = np.log(time / scale), (time / scale) ** k
    cross = -k / scale * (w @ z)
    return np.array([k, scale]), np.array([[failures / k**2 + w @ z**2, cross], [cross, failures * (k / scale) ** 2]])


def values(mapping):
    return np.stack(list(mapping.values()), axis=-1)


def test_weibull_against_the_textbook():
    result, (params, information) = fit(Weibull, SAMPLE), weibull_mle(TIME, EVENT)
    np.testing.assert_allclose(values(result.params), params, rtol=1e-11)
    np.testing.assert_allclose(result.information, information, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, np.linalg.inv(information), rtol=1e-6)
    np.testing.assert_allclose(values(result.stderr), np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-6)
    peer = stats.weibull_min(params[0], scale=params[1])
    loglik = peer.logpdf(TIME[EVENT]).sum() + peer.logsf(TIME[~EVENT]).sum()
    expected = [loglik, 4 - 2 * loglik, 4 - 2 * loglik + 12 / 37, 2 * np.log(40) - 2 * loglik]
    np.testing.assert_allclose([result.loglik, result.aic, result.aicc, result.bic], expected, rtol=1e-12)
    assert (result.converged, result.status, result.labels) == (True, Status.CONVERGED, ("shape", "scale"))
    for text in ("Weibull fit", f"40 units: {EVENT.sum()} failed", "std. error", f"{params[0]:.6g}", "AIC"):
        assert text in str(result)


@pytest.mark.parametrize("start", [(0.05, 1e9), (30.0, 1.0), (40.0, 1e5), (1.0, 1e-12)])
def test_a_poor_start_reaches_the_same_fit(start):
    np.testing.assert_allclose(values(fit(Weibull(*start), SAMPLE).params), weibull_mle(TIME, EVENT)[0], rtol=1e-9)


@pytest.mark.parametrize(
    "optimizer", [optax.adam(0.05), pytest.param(optax.lbfgs(), marks=pytest.mark.slow)], ids=["adam", "lbfgs"]
)
def test_other_optimisers(optimizer):
    result = fit(Weibull(1.0, 50.0), SAMPLE, optimizer=optimizer)
    np.testing.assert_allclose(values(result.params), weibull_mle(TIME, EVENT)[0], rtol=1e-9)


@pytest.mark.slow
def test_an_optimiser_that_does_not_arrive_gives_no_estimate():
    with pytest.warns(FitWarning, match="ran out of steps"):
        result = fit(Exponential(1.0), SAMPLE, optimizer=optax.sgd(1e-9), max_steps=20)
    assert np.isnan(result.params["scale"])


@pytest.mark.parametrize("shape", [2.0, 400.0])
def test_a_fixed_shape(shape):
    result = fit(Weibull, SAMPLE, fixed={"shape": shape})
    scale = 110 * (((TIME / 110) ** shape).sum() / EVENT.sum()) ** (1 / shape)
    np.testing.assert_allclose(values(result.params), [shape, scale], rtol=1e-10)
    np.testing.assert_allclose(values(result.stderr), [0, scale / shape / np.sqrt(EVENT.sum())], rtol=1e-6)
    assert "fixed" in str(result)


def test_several_samples_with_a_shared_parameter():
    a, b = np.log(LIVES[:15]), np.log(LIVES[15:])
    samples = {"life": Sample.from_times(LIVES[:15]), "repair": Sample.from_times(LIVES[15:])}
    result = fit({"life": LogNormal, "repair": LogNormal}, samples, shared=[["life.sigma", "repair.sigma"]])
    sigma = np.sqrt((15 * a.var() + 25 * b.var()) / 40)
    np.testing.assert_allclose(values(result.params), [a.mean(), sigma, b.mean(), sigma], rtol=1e-10)
    assert result.labels == ("life.mu", "life.sigma", "repair.mu")


def test_ordered_means_are_pooled_when_the_data_disagree():
    def ordered(a, b):
        samples = {"a": Sample.from_times(a), "b": Sample.from_times(b)}
        return fit({"a": Exponential, "b": Exponential}, samples, ordered=[["a.scale", "b.scale"]])

    free = ordered([1.0, 3.0], [4.0, 6.0, 8.0])
    np.testing.assert_allclose([values(free.params), values(free.stderr)], [[2, 6], [2**0.5, 12**0.5]], rtol=1e-6)
    with pytest.warns(FitWarning, match="edge of the parameter space"):
        pooled = ordered([4.0, 6.0, 8.0], [1.0, 3.0])
    np.testing.assert_allclose([values(pooled.params), values(pooled.stderr)], [[4.4, 4.4], [np.nan] * 2])
    assert pooled.converged


@pytest.mark.slow
def test_a_law_of_ones_own_is_fitted_from_its_class_in_any_unit():
    class Own(Distribution):
        rate: jax.Array = positive()
        power: jax.Array = positive()

        def logsf(self, t):
            return -self.rate * t**self.power

    shape, scale = weibull_mle(TIME, EVENT)[0]
    for unit in (1e-9, 1.0, 1e9):
        result = fit(Own, Sample.from_times(TIME * unit, EVENT))
        np.testing.assert_allclose(values(result.params), [(scale * unit) ** -shape, shape], rtol=1e-8)


@pytest.mark.slow
def test_a_fit_is_differentiable_in_its_data():
    def summary(time):
        result = fit(Normal, Sample.from_times(time))
        return result.params["sigma"] + 3 * result.stderr["mu"] + result.loglik

    def closed_form(time):
        return time.std() * (1 + 3 / np.sqrt(6)) - 6 * jnp.log(time.std())

    time = jnp.array(LIVES[:6])
    np.testing.assert_allclose(jax.jit(jax.grad(summary))(time), jax.grad(closed_form)(time), rtol=1e-6)


def test_maximize_takes_any_pytree_and_sees_through_closures():
    design = np.random.default_rng(1).normal(size=(30, 8)) * np.geomspace(1e-6, 1e6, 8)
    response = np.random.default_rng(2).normal(size=30)
    result = maximize(lambda p: -jnp.sum((response - design @ p["slopes"]) ** 2) / 2, {"slopes": np.zeros(8)})
    unit = np.linalg.norm(design, axis=0)
    np.testing.assert_allclose(result.params["slopes"], np.linalg.lstsq(design / unit, response)[0] / unit, rtol=1e-9)

    def peak(events):
        return maximize(lambda rate: events * jnp.log(rate) - rate**2, 1.0, bounds={"x": (0, np.inf)}).model

    assert jax.jit(jax.hessian(peak))(8.0) == pytest.approx(-1 / 128, rel=1e-6)


@pytest.mark.slow
def test_several_starts_find_the_higher_peak():
    def loglik(x):
        return jnp.logaddexp(-8 * (x - 1) ** 2, 1 - 8 * (x - 3) ** 2)

    assert maximize(loglik, 1.1).model == pytest.approx(1)
    assert maximize(loglik, 1.1, starts=32).model == pytest.approx(3)


def test_a_batch_equals_the_loop_and_one_bad_member_stops_nothing():
    samples = [SAMPLE[:20], Sample.from_times([5.0, 9.0], [0, 0]), SAMPLE, Sample.from_times([4.0, 4.0])]
    results = fit_many(Weibull, samples)
    assert results.status.tolist() == [Status.CONVERGED, Status.NO_FAILURES, Status.CONVERGED, Status.NO_SPREAD]
    assert np.isnan(values(results.params)[[1, 3]]).all()
    for index in (0, 2):
        alone = fit(Weibull, samples[index])
        np.testing.assert_allclose(values(results[index].params), values(alone.params), rtol=1e-12)
        np.testing.assert_allclose(results.covariance[index], alone.covariance, rtol=1e-6)
    assert "no failures" in results.message[1]
    assert "2 CONVERGED, 1 NO_FAILURES" in str(results)


@pytest.mark.slow
def test_several_batch_axes():
    times = LIVES[:24].reshape(2, 3, 4)
    results = fit_many(Exponential, Sample.from_times(times))
    np.testing.assert_allclose(results.params["scale"], times.mean(axis=-1))
    np.testing.assert_allclose(results.estimate(lambda law: law.mean()).stderr, times.mean(axis=-1) / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: fit(Weibull, SAMPLE, fixed={"shap": 2}), ValueError, "did you mean 'shape'"),
        (lambda: fit(Weibull, SAMPLE, fixed={"shape": -2}), ValueError, "shape must be positive"),
        (lambda: fit(Exponential, SAMPLE, fixed={"scale": 2}), ValueError, "no free parameter"),
        (lambda: fit(Weibull, SAMPLE, shared=["shape", "scale"]), ValueError, "lists of groups"),
        (lambda: fit(Normal, SAMPLE, shared=[["mu", "sigma"]]), ValueError, "ranges differ"),
        (lambda: fit(Weibull, SAMPLE, optimiser=None), TypeError, "did you mean 'optimizer'"),
        (lambda: fit(Weibull, Sample.from_times(np.ones((2, 3)))), ValueError, "use fit_many"),
        (lambda: fit(Weibull(np.ones(2), 1.0), SAMPLE), ValueError, "arrays of parameters"),
        (lambda: fit_many(Weibull, SAMPLE), ValueError, "use fit"),
        (lambda: maximize(lambda x: x, np.ones(2)), ValueError, "must be a scalar"),
    ],
)
def test_bad_requests_are_named(call, error, message):
    with pytest.raises(error, match=message):
        call()


def test_a_failed_search_of_many_parameters_names_those_that_ran_off():
    with pytest.warns(FitWarning, match=r"\(x\[9\] went from 0 to [^,]+, [^,]+, [^,]+\)"):
        maximize(lambda x: -jnp.sum(x[:9] ** 2) - jnp.exp(-x[9]), np.zeros(10))
