"""Degradation against SciPy's densities, mpmath's integrals, and simulated paths."""

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pandas as pd
import pytest
from law_contract import check_law
from model_contract import check_model
from scipy import integrate, stats

from jaxrel import fit, fit_many, log_likelihood, plots
from jaxrel.inference import FitWarning, Status
from jaxrel.regression import (
    DegradationPaths,
    DegradationScheme,
    ExponentialTime,
    GammaProcess,
    LogNormalSlopes,
    NormalSlopes,
    PowerTime,
    WienerProcess,
)

ROWS = pd.DataFrame(
    {
        "unit": ["b", "a", "c", "b", "a", "b", "a", "a"],
        "time": [2.0, 0.0, 0.0, 0.5, 3.0, 1.0, 1.0, 2.5],
        "value": [7.1, 10.0, 9.9, 9.5, 6.0, 8.9, 9.2, 6.8],
    }
)
PATHS = DegradationPaths.from_rows(unit=ROWS.unit, time=ROWS.time, value=ROWS.value)
UNITS = [(rows.time.to_numpy(), rows.value.to_numpy()) for _, rows in ROWS.sort_values("time").groupby("unit")]
CLOCK = {"time_scale": PowerTime(1.3)}
loglik = jax.jit(log_likelihood)


def test_rows_become_paths():
    assert PATHS.names == ["b", "a", "c"]
    assert PATHS.describe() == "3 paths, 8 readings"
    np.testing.assert_array_equal(PATHS.readings("b"), [[0.5, 1, 2], [9.5, 8.9, 7.1]])
    begun = DegradationPaths.from_rows(unit=ROWS.unit, time=ROWS.time, value=[ROWS.value, -ROWS.value], initial=10.5)
    np.testing.assert_array_equal(begun.value[:, :, 0], [[10.5, 10, 9.9], [10.5, -10, -9.9]])
    long = ["é" * 30 + middle + "x" * 30 for middle in "12"]
    assert DegradationPaths.from_rows(unit=long, time=[0, 0], value=[1, 2]).readings(long[1])[1].tolist() == [2]


def test_likelihoods_of_ragged_falling_paths():
    steps = [(np.diff(t**1.3), np.diff(y)) for t, y in UNITS]
    gamma = sum(stats.gamma.logpdf(-dy, 4 * dt, scale=0.3).sum() for dt, dy in steps)
    wiener = sum(stats.norm.logpdf(dy, -dt, 0.4 * np.sqrt(dt)).sum() for dt, dy in steps)
    normal = sum(
        stats.multivariate_normal.logpdf(y, 10 - t**1.3, 0.04 * np.outer(t, t) ** 1.3 + 0.09 * np.eye(len(t)))
        for t, y in UNITS
    )

    def marginal(t, y):
        def joint(slope):
            return stats.lognorm.pdf(slope, 0.5) * stats.norm.pdf(y, 10 - slope * t**1.3, 0.3).prod()

        return np.log(integrate.quad(joint, 0, 60, points=[0.5, 1, 1.5, 3], epsabs=0, epsrel=1e-12)[0])

    short = DegradationPaths.from_rows(unit=[1, 1], time=[0, 1], value=[10, 9])
    for model, expected in [
        (GammaProcess(4.0, 0.3, falling=True, **CLOCK), gamma),
        (WienerProcess(-1.0, 0.4, **CLOCK), wiener),
        (NormalSlopes(10.0, -1.0, 0.04, 0.3, **CLOCK), normal),
        (LogNormalSlopes(10.0, 0.0, 0.5, 0.3, falling=True, **CLOCK), sum(marginal(*unit) for unit in UNITS)),
    ]:
        found = loglik(model, DegradationPaths.stack([PATHS.in_standard_size(), PATHS, short]))
        np.testing.assert_allclose(found[:2], expected, rtol=1e-11)


@pytest.mark.slow
def test_lognormal_slopes_with_sharp_flat_and_double_peaks():
    cases = np.array(
        [[1.7, 1e-7, 0.5], [-2, 0.3, 0.8], [20, 3.0, 0.45], [400, 20, 0.3], [1.2, 5, 1e-4], [0.01, 0.1, 3]]
    )

    def value(mu, y, noise, sigma):
        return LogNormalSlopes(0.0, mu, sigma, noise).log_likelihood(
            DegradationPaths.from_arrays([1.0], y.reshape(1, 1))
        )

    def jet(case):
        return jax.jvp(lambda mu: jax.jvp(lambda mu: value(mu, *case), (mu,), (1.0,)), (0.0,), (1.0,))

    (found, _), (_, curvature) = jax.jit(jax.vmap(jet))(cases)
    z = np.linspace(-40, 40, 400_001)
    for (y, noise, sigma), one in zip(cases[1:], found[1:], strict=True):
        logs = stats.norm.logpdf(z) + stats.norm.logpdf(y, np.exp(sigma * z), noise)
        assert float(one) == pytest.approx(logs.max() + np.log(np.trapezoid(np.exp(logs - logs.max()), z)), rel=1e-10)
    np.testing.assert_allclose([found[0], curvature[0]], [stats.lognorm.logpdf(1.7, 0.5), -4], rtol=1e-7)


@pytest.mark.slow
def test_gamma_passage():
    def tail(upper):
        return lambda t, rate, scale: mp.gammainc(rate * t, *((3 / scale, mp.inf) if upper else (0, 3 / scale)), True)

    def make(rate, scale):
        return GammaProcess(rate, scale, falling=True).life(7.0, initial=10.0)

    check_law(make, [2.0, 0.4], tail(False), cdf=tail(True), depth=60, digits=70)


def wiener_cdf(t, drift, sigma, power, distance=2):
    elapsed = (1 + t) ** power - 1
    spread = sigma * mp.sqrt(elapsed)
    mirrored = mp.exp(2 * drift * distance / sigma**2) * mp.ncdf((-drift * elapsed - distance) / spread)
    return mp.ncdf((drift * elapsed - distance) / spread) + mirrored


@pytest.mark.slow
def test_wiener_passage_from_an_age():
    def make(drift, sigma, power):
        return WienerProcess(-drift, sigma, time_scale=PowerTime(power)).life(8.0, initial=10.0, age=1.0)

    check_law(make, [0.7, 0.5, 1.4], lambda *x: 1 - wiener_cdf(*x), cdf=wiener_cdf, depth=100)


@pytest.mark.slow
def test_wiener_passage_as_the_drift_turns_away():
    times, drifts = np.array([0.02, 1, 30, 1e4, 1e12]), [1e-9, 0.0, -1e-9, -0.1, -9.0]

    def life(drift):
        return WienerProcess(drift, 0.5).life(2.0, initial=0.0)

    def compute(drift):
        logs = jax.jvp(lambda x: jnp.stack([life(x).logcdf(times), life(x).logsf(times)]), (drift,), (1.0,))
        median, early = life(drift).ppf(np.array([0.5, 0.1]))
        return *logs, life(drift).never(), median, life(drift).cdf(early)

    found, slopes, never, median, tenth = jax.jit(jax.vmap(compute))(jnp.array(drifts))

    def exact(drift):
        cdf = [wiener_cdf(mp.mpf(t), drift, mp.mpf(0.5), 1) for t in times]
        return np.array([[mp.log(p) for p in cdf], [mp.log1p(-p) for p in cdf]])

    with mp.workdps(80):
        for drift, value, slope in zip(map(mp.mpf, drifts), found, slopes, strict=True):
            step = mp.mpf(10) ** -30
            np.testing.assert_allclose(value, exact(drift).astype(float), rtol=1e-11)
            np.testing.assert_allclose(slope, ((exact(drift + step) - exact(drift)) / step).astype(float), rtol=1e-8)
    np.testing.assert_allclose(never, -np.expm1(16 * np.minimum(drifts, 0)), rtol=1e-13)
    assert np.isinf(median).tolist() == [False, False, False, True, True]
    np.testing.assert_allclose(tenth[:4], 0.1, rtol=1e-12)


def test_a_wiener_life_is_inverse_gaussian():
    times, reference = np.array([0.3, 2.0, 40.0]), stats.invgauss(2 / 0.7 / 16, scale=16)
    found = jax.jit(lambda life: [life.logcdf(times), life.logsf(times), life.logpdf(times)])(
        WienerProcess(-0.7, 0.5).life(8.0, initial=10.0)
    )
    np.testing.assert_allclose(found, [reference.logcdf(times), reference.logsf(times), reference.logpdf(times)], 1e-10)


@pytest.mark.slow
def test_lives_agree_with_simulated_paths():
    times = np.array([0.0, 1.5, 2.0, 2.5, 4.0])
    for model, threshold, start in [
        (GammaProcess(3.0, 0.2, time_scale=ExponentialTime(0.7)), 2.0, {"initial": 0.0}),
        (NormalSlopes(5.0, -1.0, 0.64, 1e-9, **CLOCK), 3.0, {}),
        (LogNormalSlopes(5.0, 0.1, 0.4, 1e-9, falling=True, **CLOCK), 2.0, {}),
    ]:

        @jax.jit
        def compute(model, threshold=threshold, start=start):
            life, paths = (
                model.life(threshold, **start),
                DegradationScheme(8000, times).sample(jax.random.key(0), model),
            )
            cdf, slope = jax.jvp(life.cdf, (times,), (np.ones(5),))
            return paths.value, cdf, slope, life.pdf(times), model.mean_change(times), life.never()

        value, cdf, slope, pdf, mean, never = map(np.asarray, compute(model))
        passed = np.sign(threshold - value[0, 0]) * (value - threshold) >= 0
        np.testing.assert_allclose(passed.mean(axis=0), cdf, atol=0.02)
        np.testing.assert_allclose((value - value[:, :1]).mean(axis=0), mean, rtol=0.03)
        np.testing.assert_allclose(pdf[1:], slope[1:], rtol=1e-11)
        assert pdf[0] == pytest.approx(2.1 * float(mp.e1(10)) if start else 0, rel=1e-11)
        assert never == pytest.approx(stats.norm.sf(1.25) if isinstance(model, NormalSlopes) else 0, rel=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        GammaProcess(3.0, 0.2, falling=True),
        WienerProcess(-1.0, 0.4, **CLOCK),
        NormalSlopes(10.0, -1.0, 0.09, 0.2),
    ],
    ids=lambda model: type(model).__name__,
)
def test_the_engine_takes_each_model(truth):
    test = DegradationScheme(96, np.minimum(np.arange(8.0), 4 + np.arange(96)[:, None] % 4))
    result = check_model(truth, test, profile=False)
    if isinstance(truth, WienerProcess):
        paths = test.sample(jax.random.fold_in(jax.random.key(0), 0), truth)
        awkward = fit(truth, DegradationPaths.from_arrays(paths.time * 3.6e7, paths.value * 1e-9))
        for part in ("params", "stderr"):
            found, expected = (getattr(one, part)["time_scale.power"] for one in (awkward, result))
            np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_lognormal_slopes_read_precisely_fit_as_their_logs():
    slopes = np.exp(np.random.default_rng(0).normal(-9, 0.4, (3, 10, 1)))
    errors = 1e-6 * np.random.default_rng(1).normal(size=(3, 10, 4))
    times = 1e4 * np.arange(4.0)
    results = fit_many(LogNormalSlopes, DegradationPaths.from_arrays(times, 5 + slopes * times + errors))
    mu, sigma = np.log(slopes).mean(axis=(1, 2)), np.log(slopes).std(axis=(1, 2))
    found = [results.params["mu"], results.params["sigma"], results.stderr["mu"]]
    np.testing.assert_allclose(found, [mu, sigma, sigma / np.sqrt(10)], rtol=1e-5)


@pytest.mark.slow
def test_equal_slopes_have_variance_zero():
    times, errors = np.arange(4.0), np.outer([1, -1, 1, -1], [0.1, -0.1, -0.1, 0.1])
    with pytest.warns(FitWarning, match="on the edge"):
        result = fit(NormalSlopes, DegradationPaths.from_arrays(times, 5 + times + errors))
    np.testing.assert_allclose(list(result.params.values()), [5, 1, 0, 0.1], atol=1e-9)
    np.testing.assert_allclose(jax.jit(lambda model: model.life(8.0).ppf(0.1))(result.model), 3, rtol=1e-6)


def test_impossible_paths_are_named():
    def rows(values, times=(0, 1, 0, 1, 2)):
        return DegradationPaths.from_rows(unit=["A1"] * 2 + ["B7"] * 3, time=times, value=values)

    wear, rising = GammaProcess(1.0, 1.0), rows([0, 1, 0, 2, 3])
    for call, words in [
        (lambda: fit(GammaProcess, rows([0, 1, 0, 2, 1.5])), "unit B7: the path falls from 2 at time 1 to 1.5.*Wiener"),
        (lambda: fit(wear, rows([0, 1, 0, 2, 2]), fixed={"rate": 1.0}), "unit B7: the path is flat"),
        (lambda: fit(GammaProcess, PATHS), "unit b: the path falls.*falling=True"),
        (lambda: fit(LogNormalSlopes, PATHS), "fall on average.*falling=True"),
        (lambda: rows([0, 1, 0, 2, 3], [0, 1, 1, 0, 1]), "unit B7: the time 1 is repeated, in rows 2 and 4"),
        (lambda: rows([0, np.nan, 0, 2, 3]), "unit A1, row 1: the value is not"),
        (lambda: rows([0, 1, 0, 2, 3], [0, 1, 0, -1, 2]), "unit B7, row 3: the time is negative"),
        (lambda: rows([0, 1]), "differ in length"),
        (lambda: DegradationPaths.from_rows(unit=["a", None], time=[0, 1], value=[0, 1]), "row 1: the unit is missing"),
        (lambda: DegradationPaths.from_arrays([0, 2, 1], [[0, 1, 2]]), "unit 0, reading 2: the times do not rise"),
        (lambda: wear.remaining_life(rising, "B7", 1.5), "unit B7 has already passed the threshold 1.5.*at time 1"),
        (lambda: WienerProcess(-1.0, 1.0).remaining_life(PATHS, "a", 7.0), "unit a has already passed.*time 2.5"),
        (lambda: wear.remaining_life(rising, "C", 9.0), "no unit C"),
        (lambda: wear.life(1.0, initial=2.0), "already passed: the path begins at 2 and only rises"),
        (
            lambda: fit(WienerProcess, DegradationPaths.from_rows(unit=[1, 2], time=[1, 1], value=[3, 4])),
            "no unit has two readings",
        ),
        (
            lambda: fit(WienerProcess(1.0, 1.0, **CLOCK), DegradationPaths.from_arrays([0, 1], [[0, 1], [0, 2]])),
            "two times only",
        ),
        (lambda: fit(NormalSlopes, DegradationPaths.from_arrays([0, 1, 2], [[0, 1, 3]])), "one path"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()
    assert wear.data_faults(PATHS)[Status.INVALID_DATA][0]
    left = wear.remaining_life(rising, "A1", 1.5)
    assert (left.distance, left.age) == (0.5, 1.0)


def test_the_plot_shows_paths_mean_and_threshold():
    ax = plots.degradation_plot(PATHS, NormalSlopes(10.0, -1.2, 0.1, 0.1), threshold=5.0, label="$Light$")
    marks, mean, threshold = ax.lines
    assert (len(ax.collections[0].get_segments()), len(marks.get_xdata())) == (3, 8)
    np.testing.assert_allclose(mean.get_ydata(), 10 - 1.2 * mean.get_xdata())
    assert (threshold.get_ydata()[0], ax.get_ylabel()) == (5, r"\$Light\$")
    assert ax.get_ylim()[0] < 5
