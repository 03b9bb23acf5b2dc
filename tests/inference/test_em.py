"""Fits of combined laws, directly and by EM."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from jaxrel import Exponential, Sample, Weibull, fit
from jaxrel.data import load_dataset
from jaxrel.distributions import CompetingRisks, Mixture, PoissonCompound
from jaxrel.inference import Status, fit_em

START = CompetingRisks(Weibull(0.7, 600.0), Weibull(4.0, 350.0))


@pytest.mark.slow
def test_masked_causes():
    sample = load_dataset("voltage_endurance").sample
    direct, em = fit(START, sample), fit_em(START, sample)
    for result in (direct, em.fit):  # Gupta, Ranjan and Upadhyay (2018)
        assert_allclose(list(result.params.values()), [0.62906, 1209.43, 5.59245, 343.841], rtol=1e-5)
        assert_allclose(result.stderr["components[1].shape"], 1.18, atol=0.005)
    assert 3 < em.steps < 500
    assert f"after {em.steps} steps of EM" in str(em)
    assert (np.diff(em.trace[: em.steps]) > 0).all()
    assert_allclose(em.trace[-1], -274.57157, atol=2e-5)


def test_known_causes_split_into_two_fits():
    columns = load_dataset("voltage_endurance").columns
    time, early, failed = columns["time"], columns["mode"] == "E", columns["event"] == 1
    result = fit(START, Sample.from_times(time, failed, cause=np.where(early, 0, 1)))
    for law, own in zip(result.model.components, (early & failed, ~early & failed), strict=True):
        shape, _, scale = stats.weibull_min.fit(stats.CensoredData(time[own], right=time[~own]), floc=0)
        assert_allclose([law.shape, law.scale], [shape, scale], rtol=1e-4)


@pytest.mark.slow
def test_mixtures_in_a_batch():
    rng = np.random.default_rng(0)
    life = rng.exponential(np.where(rng.random((2, 150)) < 0.4, 1.0, 12.0))
    time, event, count = np.minimum(life, 20), life < 20, rng.integers(0, 4, life.shape)
    event[1] = False
    start = Mixture([Exponential(2.0), Exponential(5.0)], [0.5, 0.5])
    found = jax.jit(jax.vmap(lambda sample: fit_em(start, sample, max_steps=5)))(Sample.from_times(time, event, count))
    assert found.fit.status.tolist() == [Status.CONVERGED, Status.NO_FAILURES]

    t, d, n = time[0, :, None], event[0, :, None], count[0, :, None]
    scales, weights, trace = np.array([2.0, 5.0]), np.array([0.5, 0.5]), []
    for _ in range(2000):
        terms = weights * np.exp(-t / scales) / scales**d
        trace.append(count[0] @ np.log(terms.sum(axis=1)))
        shares = n * terms / terms.sum(axis=1, keepdims=True)
        scales, weights = (shares * t).sum(axis=0) / (shares * d).sum(axis=0), shares.sum(axis=0) / n.sum()
    assert_allclose(found.trace[0], trace[:6], rtol=1e-10)
    assert_allclose([law.scale[0] for law in found.fit.model.components], scales, rtol=1e-7)
    assert_allclose(found.fit.model.weights[0], weights, rtol=1e-7)


@pytest.mark.slow
def test_one_step_for_a_censored_compound():
    life = np.random.default_rng(1).exponential(5 / (1 + np.random.default_rng(2).poisson(2, 200)))
    time, event = np.minimum(life, 5), life < 5
    sample = Sample.from_times(time, event)
    last = jax.jit(lambda law: fit_em(law, sample, max_steps=1).last)(PoissonCompound(Exponential(4.0), 1.5))
    x = 1.5 * np.exp(-time / 4)
    units = np.where(event, 1 + x, x / -np.expm1(-x))
    theta = optimize.brentq(lambda theta: theta / -np.expm1(-theta) - units.mean(), 0.01, 20)
    assert_allclose([last.law.scale, last.theta], [units @ time / event.sum(), theta], rtol=1e-9)


def test_a_law_with_nothing_missing_is_refused():
    with pytest.raises(TypeError, match="use fit"):
        fit_em(Weibull, Sample.from_times([1.0, 2.0]))
