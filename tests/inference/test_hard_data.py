"""Samples that have no estimate, samples on which formulas overflow or cancel, and what must not change a fit."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

from jaxrel import (
    Distribution,
    Exponential,
    FitWarning,
    LogLogistic,
    LogNormal,
    Normal,
    Sample,
    Weibull,
    fit,
    fit_many,
    maximize,
    positive,
)
from jaxrel.distributions import Gamma, Pareto
from jaxrel.inference import Status

inf = np.inf
FAMILIES = [
    Weibull,
    *(pytest.param(family, marks=pytest.mark.slow) for family in (Exponential, LogNormal, LogLogistic, Gamma, Normal)),
]
WITHOUT_ESTIMATE = {
    "no failures": (Sample.from_times([3, 7], [0, 0]), Status.NO_FAILURES),
    "no survivors": (Sample.from_intervals([-inf, -inf], [3, 7]), Status.NO_SURVIVORS),
    "ties": (Sample.from_times([5, 5, 2], [1, 1, 0]), Status.NO_SPREAD),
    "one failure, last": (Sample.from_times([1, 9], [0, 1]), Status.NO_SPREAD),
    "separated": (Sample.from_intervals([2, 3, -inf, -inf], [inf, inf, 4, 6]), Status.NO_SPREAD),
    "touching": (Sample.from_intervals([1, 2], [2, 3]), Status.NO_SPREAD),
    "fewer failed when older": (
        Sample.from_intervals([-inf, 1, -inf, 9], [1, inf, 9, inf], count=[6, 4, 3, 7]),
        Status.NO_FINITE_MAXIMUM,
    ),
    "failure at 0": (Sample.from_times([0, 1, 4]), Status.FAILURE_AT_ZERO),
}


def hard_samples():
    """Samples with an estimate, each followed by the same data in another unit, order and form."""
    rng = np.random.default_rng(7)
    for shape, scale in [(0.15, 30), (1.5, 1e-9), (1.5, 1e9), (150, 400)]:
        lives = np.sort(scale * rng.weibull(shape, 12))
        lower, upper, count, entry = lives.copy(), lives.copy(), rng.integers(1, 4, 12), np.full(12, -inf)
        upper[[1, 2, 10, 11]] = [lives[1] * (1 + 1e-10), lives[9], inf, inf]
        lower[3], entry[8] = -inf, lives[4]
        yield lower, upper, count, entry
        yield 1024 * lower, 1024 * upper, count, 1024 * entry
        order = rng.permutation(count.sum())
        yield *(np.repeat(column, count)[order] for column in (lower, upper)), None, np.repeat(entry, count)[order]


HARD = [Sample.from_intervals(*columns) for columns in hard_samples()]
FLEET = Sample.from_times([0, 3, 11, 40, 50], [0, 1, 1, 1, 0], [5, 1, 2, 4, 3e7])
LATE = Sample.from_times([30.02, 35.1, 40.001, 45.03, 30.5, 38.2], entry=[30, 35, 40, 45, 30, 38])
BATCH = Sample.stack([*HARD, FLEET, LATE, *(sample for sample, _ in WITHOUT_ESTIMATE.values())])


@functools.cache
def fitted(family):
    return fit_many(family, BATCH)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_missing_estimate_is_explained_inside_a_batch(family):
    results = fitted(family)[-len(WITHOUT_ESTIMATE) :]
    expected = {name: status for name, (_, status) in WITHOUT_ESTIMATE.items()}
    if family is Exponential:
        expected |= dict.fromkeys(list(expected)[2:], Status.CONVERGED)
    if family is Normal:
        expected["failure at 0"] = Status.CONVERGED
    assert dict(zip(expected, map(Status, results.status.tolist()), strict=True)) == expected
    for value in results.params.values():
        np.testing.assert_array_equal(np.isnan(value), ~results.converged)


@pytest.mark.parametrize("family", FAMILIES)
def test_unit_order_counts_and_padding_change_nothing(family):
    results = fitted(family)[: len(HARD)]
    assert results.converged.all()
    for name, value in results.params.items():
        plain, rescaled, repeated = np.reshape(value, (-1, 3)).T
        if family is LogNormal:
            expected = plain + np.log(1024) * (name == "mu")
        else:
            expected = plain * (1 if name == "shape" else 1024)
        np.testing.assert_allclose(rescaled, expected, rtol=1e-7)
        np.testing.assert_allclose(repeated, plain, rtol=1e-7)


@pytest.mark.parametrize("index", [0, 3, 6, 9, 12, 13])
def test_hard_weibull_fits_are_maxima_of_scipys_likelihood(index):
    result, sample = fitted(Weibull)[index], BATCH[index]
    used = np.asarray(sample.count) > 0
    lower, upper, count, entry = (np.asarray(a)[used] for a in (sample.lower, sample.upper, sample.count, sample.entry))
    estimate, stderr = (np.array(list(field.values())) for field in (result.params, result.stderr))

    def loss(move):
        shape, scale = estimate * np.exp(move * stderr / estimate)
        law, width = stats.weibull_min(shape, scale=scale), upper - lower
        with np.errstate(all="ignore"):
            rows = law.logsf(lower) + np.log(-np.expm1(law.logsf(upper) - law.logsf(lower)))
            narrow = law.logpdf((lower + upper) / 2) + np.log(np.where(width > 0, width, 1))
            return -count @ (np.where(width < 1e-9 * lower, narrow, rows) - law.logsf(entry))

    assert -loss(np.zeros(2)) == pytest.approx(float(result.loglik), rel=1e-10)
    assert optimize.minimize(loss, [0.01, -0.01], method="Nelder-Mead").fun > -result.loglik - 1e-9


@pytest.mark.slow
def test_intervals_that_are_narrow_beside_the_spread():
    lower = np.array([1e-20, 1e-13, 3.0, 8.0])
    result = fit_many(Normal, Sample.stack([Sample.from_intervals(lower, lower * np.array([2, 2, 1, 1]))]))[0]
    np.testing.assert_allclose(list(result.params.values()), [lower.mean(), lower.std()], rtol=1e-9)


@pytest.mark.slow
def test_right_truncation():
    lives = np.array([0.2, 0.5, 0.9, 1.4, 2.6])
    result = fit(Exponential, Sample.from_times(lives, cutoff=4.0))
    scale = optimize.brentq(lambda scale: scale - 4 / np.expm1(4 / scale) - lives.mean(), 0.1, 100)
    assert result.params["scale"] == pytest.approx(scale, rel=1e-9)
    with pytest.warns(FitWarning, match="no finite maximum"):  # a mean past the middle asks for a rising density
        fit(Exponential, Sample.from_times(4 - lives, cutoff=4.0))


def test_drift_to_a_limiting_family_names_the_parameters():
    class OwnLomax(Distribution):
        shape: jax.Array = positive()
        scale: jax.Array = positive()

        def logsf(self, t):
            return -self.shape * jnp.log1p(t / self.scale)

    with pytest.warns(FitWarning, match="no finite maximum.*shape went from"):
        result = fit(OwnLomax(2.0, 3.0), Sample.from_times([1.0, 2.0, 3.0, 4.0]))
    assert np.isnan(result.params["shape"])


@pytest.mark.parametrize(
    ("loglik", "status"),
    [
        (lambda p: -((p[0] + p[1] - 1) ** 2), Status.NOT_IDENTIFIED),
        (lambda p: -((p[0] * p[1] - 3) ** 2), Status.NOT_IDENTIFIED),
        (lambda p: -jnp.log1p(jnp.exp(-p[0])) - p[1] ** 2, Status.NO_FINITE_MAXIMUM),
        (lambda p: jnp.log(-p[0]) - p[1] ** 2, Status.INVALID_START),
    ],
    ids=["ridge", "curved ridge", "separation", "bad start"],
)
def test_a_small_gradient_is_not_taken_for_a_maximum(loglik, status):
    with pytest.warns(FitWarning):
        result = maximize(loglik, jnp.array([1.0, 2.0]))
    assert Status(int(result.status)) == status


def test_a_parameter_that_starts_the_support_is_the_earliest_failure():
    lives = np.array([2.0, 3.0, 5.0, 11.0])
    result = fit(Pareto, Sample.from_times([1.0, *lives], [0, 1, 1, 1, 0]))
    shape = 3 / np.log(lives / 2).sum()
    np.testing.assert_allclose([result.params["shape"], result.params["scale"]], [shape, 2], rtol=1e-10)
    np.testing.assert_allclose([result.stderr["shape"], result.stderr["scale"]], [shape / 3**0.5, np.nan], rtol=1e-6)
    assert result.aic == pytest.approx(4 - 2 * float(result.loglik))
    with pytest.warns(FitWarning, match="scale is the earliest failure"):
        result.estimate(lambda law: law.sf(4.0))
    with pytest.raises(ValueError, match="give it in fixed="):
        fit(Pareto, Sample.from_intervals([1, 3], [2, 4]))


class Burr(Distribution):
    c: jax.Array = positive()
    k: jax.Array = positive()

    def logsf(self, t):
        return -self.k * jnp.log1p(t**self.c)


def test_derivatives_that_overflow_make_no_peak():
    """With every time above 1, this likelihood rises for ever towards that of a Pareto law."""
    rng = np.random.default_rng(0)
    samples = [1.05 + 20 * rng.weibull(1.5, 20) for _ in range(8)]
    with pytest.warns(FitWarning):
        results = [fit(Burr, Sample.from_times(times)) for times in samples]
    assert not any(result.converged for result in results)
    assert "in logarithms" in next(one.message for one in results if one.status == Status.BAD_DERIVATIVES)
    times = samples[0] / 20
    expected = stats.burr12.fit(times, floc=0, fscale=1)[:2]
    np.testing.assert_allclose(list(fit(Burr, Sample.from_times(times)).params.values()), expected, rtol=1e-4)


@pytest.mark.slow
def test_derivatives_that_overflow_make_no_peak_in_a_batch():
    times = 1.05 + 20 * np.random.default_rng(0).weibull(1.5, (200, 20))
    assert not fit_many(Burr, Sample.from_times(times)).converged.any()
