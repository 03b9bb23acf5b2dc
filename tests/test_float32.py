"""The core in float32, against SciPy and closed forms. The manual states these tolerances, all relative."""

import jax
import numpy as np
import pytest
from scipy import optimize, special, stats

from jaxrel import Exponential, Gamma, LogNormal, MarkovChain, Sample, SemiMarkov, Weibull, batch, fit, fit_many
from jaxrel import distributions as laws
from jaxrel.inference._propagation import JointLikelihood

pytestmark = pytest.mark.filterwarnings("ignore::jaxrel.numerics.PrecisionWarning")

LAW, ESTIMATE, INTERVAL, CHAIN, RENEWAL_CURVE = 1e-4, 1e-4, 1e-3, 1e-5, 1e-3

LIVES = np.random.default_rng(0).weibull(1.5, (40, 100))
END = 1.2
Z = stats.norm.ppf(0.975)


@pytest.fixture(autouse=True)
def _float32():
    with jax.enable_x64(False):
        yield


def check(found, expected, tolerance):
    assert all(leaf.dtype == np.float32 for leaf in jax.tree.leaves(found))
    np.testing.assert_allclose(np.asarray(found, float), expected, rtol=tolerance)


def stopped(lives, unit=1.0):
    return Sample.from_times(unit * np.minimum(lives, END), event=lives < END)


def weibull_estimate(lives):
    """The shape and scale from the score equations, and their covariance from the information in closed form."""
    time, failed = np.minimum(lives, END), lives < END
    logs, failures = np.log(time), failed.sum()
    shape = optimize.brentq(lambda k: 1 / k + logs[failed].mean() - np.average(logs, weights=time**k), 0.1, 20)
    scale = (np.sum(time**shape) / failures) ** (1 / shape)
    logs -= np.log(scale)
    hazards = np.exp(shape * logs)
    cross = -shape / scale * hazards @ logs
    information = [[failures / shape**2 + hazards @ logs**2, cross], [cross, failures * (shape / scale) ** 2]]
    return np.array([shape, scale]), np.linalg.inv(information)


@pytest.mark.parametrize(
    ("family", "parameters", "reference"),
    [
        (Weibull, (1.5, 1e4), stats.weibull_min(1.5, scale=1e4)),
        (LogNormal, (8.0, 0.7), stats.lognorm(0.7, scale=np.exp(8))),
        (Gamma, (2.5, 1e-3), stats.gamma(2.5, scale=1e-3)),
        (laws.LogLogistic, (3.0, 50.0), stats.fisk(3.0, scale=50.0)),
        (laws.GumbelMin, (100.0, 20.0), stats.gumbel_l(100.0, 20.0)),
        (laws.Lomax, (3.0, 50.0), stats.lomax(3.0, scale=50.0)),
        pytest.param(laws.InverseGaussian, (2.0, 4.0), stats.invgauss(0.5, scale=4.0), marks=pytest.mark.slow),
    ],
)
def test_laws_hold_in_both_tails(family, parameters, reference):
    p = np.array([1e-12, 1e-6, 0.01, 0.5])
    early, late = reference.ppf(p), reference.isf(p)
    values = jax.jit(lambda law: [law.cdf(early), law.sf(late), law.pdf(early), law.ppf(p), law.isf(p)])
    check(values(family(*parameters)), [p, p, reference.pdf(early), early, late], LAW)


@pytest.mark.parametrize("unit", [1e-9, 1.0, 3.6e3, 1e12])
def test_a_fit_holds_in_any_unit(unit):
    expected, covariance = weibull_estimate(LIVES[0])
    result = fit(Weibull, stopped(LIVES[0], unit))
    check(list(result.params.values()), expected * [1, unit], ESTIMATE)
    check(list(result.stderr.values()), np.sqrt(np.diag(covariance)) * [1, unit], INTERVAL)


@pytest.mark.slow
def test_a_fit_of_many_rows():
    lives = np.random.default_rng(1).weibull(1.5, 200_000)
    check(list(fit(Weibull, stopped(lives, 1e3)).params.values()), weibull_estimate(lives)[0] * [1, 1e3], ESTIMATE)


@pytest.mark.slow
def test_every_fit_of_a_batch_converges():
    results = fit_many(Weibull, stopped(LIVES))
    check(list(results.params.values()), np.transpose([weibull_estimate(lives)[0] for lives in LIVES]), ESTIMATE)


@pytest.mark.slow
def test_lognormal_and_gamma_fits():
    lives = 1e4 * LIVES[1]
    sample, logs = Sample.from_times(lives), np.log(lives)
    check(list(fit(LogNormal, sample).params.values()), [logs.mean(), logs.std()], ESTIMATE)
    shape, _, scale = stats.gamma.fit(lives, floc=0)
    check(list(fit(Gamma, sample).params.values()), [shape, scale], ESTIMATE)


@pytest.mark.slow
def test_data_without_an_estimate_get_none():
    for sample in (Sample.from_times([5.0, 7.0, 9.0], event=[0, 0, 0]), Sample.from_times([5, 7, 9], event=[0, 0, 1])):
        with pytest.warns(UserWarning, match="Weibull fit"):
            assert not fit(Weibull, sample).converged


def test_times_beyond_its_range_get_no_estimate():
    with pytest.warns(UserWarning, match="Weibull fit"):
        assert not fit(Weibull, stopped(LIVES[0], 1e-42)).converged


@pytest.mark.slow
def test_delta_and_profile_intervals():
    failures, exposure = np.sum(LIVES[0] < END), 1e4 * np.minimum(LIVES[0], END).sum()
    result, mean = fit(Exponential, stopped(LIVES[0], 1e4)), exposure / failures
    delta = result.estimate(lambda law: law.mean())
    check([delta.lower, delta.upper], mean * np.exp(np.array([-Z, Z]) / np.sqrt(failures)), INTERVAL)
    profile = result.estimate(lambda law: law.mean(), method="profile")
    ends = [optimize.brentq(lambda r: 2 * failures * (np.log(r) + 1 / r - 1) - Z**2, 1, far) for far in (0.1, 10)]
    check([profile.lower, profile.upper], mean * np.array(ends), INTERVAL)


def test_stiff_chains_in_a_batch():
    times, rates = np.array([1e-3, 0.7, 30.0, 1e5]), np.geomspace(1e-9, 1e-1, 9)

    def measures(rate):
        moves = [(2, 1, 2 * rate), (1, 0, rate), (1, 2, 1.0), (0, 1, 2.0)]
        pair = MarkovChain.from_transitions(moves, initial=2, up=[2, 1])
        return pair.unavailability(), pair.mttf(), pair.unavailability(times)

    long_run, mttf, curve = batch(measures)(rates)
    down = rates / (1 + rates)
    check(long_run, down**2, CHAIN)
    check(mttf, (3 * rates + 1) / (2 * rates**2), CHAIN)
    check(curve, (down[:, None] * np.expm1(-np.outer(1 + rates, times))) ** 2, CHAIN)


@pytest.mark.slow
def test_semi_markov():
    times = np.array([0.5, 2.0])

    @jax.jit
    def measures(shape):
        unit = SemiMarkov.from_clocks([(0, 1, Weibull(shape, 10.0)), (1, 0, Exponential(0.5))], initial=0, up=[0])
        return unit.unavailability(), unit.unavailability(times)

    check(measures(2.5)[0], 0.5 / (0.5 + 10 * special.gamma(1.4)), LAW)
    check(measures(1.0)[1], -np.expm1(-2.1 * times) / 21, RENEWAL_CURVE)


def test_the_records_of_a_system_can_be_resampled():
    sample = Sample.from_times(LIVES[0, :11], count=[1] * 10 + [0])  # ten shares of 0.1 exceed 1 in float32
    drawn = JointLikelihood.of({"life": Weibull}, {"life": sample}).resampled_counts(0, np.arange(1))
    assert np.sum(drawn[0]) == 10
