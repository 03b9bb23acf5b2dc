"""Repairable units, against closed forms, mpmath, sums over units and simulation."""

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from model_contract import check_model
from scipy import stats

from jaxrel import Weibull, fit, fit_many, log_likelihood, plots
from jaxrel.inference import FitWarning, Status
from jaxrel.regression import (
    EventHistories,
    FailureTerminated,
    LogLinearProcess,
    MinimalRepair,
    PowerLawProcess,
    TimeTerminated,
    laplace_trend_test,
    mean_cumulative_function,
)

TIMES = np.array([2.7, 10.3, 12.5, 30.6, 57.0, 61.3, 80.0, 109.5, 125.0, 128.6])
KEY = jax.random.key(0)
# Late entry, ties within and between units, a unit with no event, and one observed until its last event.
FLEET = {
    "time": np.array([9.0, 3, 3, 10, 5, 9, 8, 7, 6, 12, 12]),
    "event": np.array([1, 1, 1, 0, 2, 1, 0, 1, 1, 1, 0]),
    "unit": np.array(list("aaaabbcdddd")),
    "entry": np.array([0.0, 0, 0, 0, 3, 3, 1, 4, 4, 4, 4]),
}
ENTRY, END = np.array([0.0, 3, 1, 4]), np.array([10.0, 9, 8, 12])


def fleet(unit=1.0):
    return EventHistories.from_rows(**FLEET | {name: unit * FLEET[name] for name in ("time", "entry")})


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
@pytest.mark.parametrize("end", [None, 200.0])
def test_power_law_has_crows_estimates(unit, end):
    last, events = unit * (end or TIMES[-1]), len(TIMES)
    result = fit(PowerLawProcess, EventHistories.from_rows(time=unit * TIMES, end=end and last))
    shape = events / np.log(last / (unit * TIMES)).sum()
    found = [*result.params.values(), result.stderr["shape"], result.model.mtbf(last), result.model.growth_rate()]
    expected = [shape, last / events ** (1 / shape), shape / np.sqrt(events), last / (events * shape), 1 - shape]
    np.testing.assert_allclose(found, expected, rtol=1e-8)
    np.testing.assert_allclose(result.model.cumulative_mtbf(last), last / events, rtol=1e-8)


def test_a_fleet_has_the_likelihood_of_its_units():
    expected = FLEET["event"] @ np.log(1.5 / 4 * (FLEET["time"] / 4) ** 0.5) - np.sum(END**1.5 - ENTRY**1.5) / 8
    framed = EventHistories.from_rows(**pd.DataFrame(FLEET))
    batch = EventHistories.stack([framed, EventHistories.from_rows(time=[4.0])])
    for process in (PowerLawProcess(1.5, 4.0), MinimalRepair(Weibull(1.5, 4.0))):
        np.testing.assert_allclose(jax.jit(log_likelihood)(process, batch), [expected, np.log(1.5 / 4) - 1], rtol=1e-13)
    traced = jax.jit(lambda time: PowerLawProcess(1.5, 4.0).log_likelihood(EventHistories.from_rows(**FLEET | time)))
    np.testing.assert_allclose(traced({"time": FLEET["time"]}), expected, rtol=1e-13)
    assert np.isnan(traced({"time": FLEET["time"] - 4}))
    both = EventHistories.from_rows(**FLEET | {"time": np.outer([1, 2], FLEET["time"])})
    np.testing.assert_array_equal(both.end, [END, 2 * END])


def test_log_linear_is_smooth_through_slope_zero():
    def mean(slope):
        return LogLinearProcess(0.3, slope).expected_events(5.0, since=2.0)

    @jax.jit
    def measures(slope):
        age = LogLinearProcess(0.3, slope).age_at(mean(slope) / 2, since=2.0)
        half = LogLinearProcess(0.3, slope).expected_events(age, since=2.0)
        return mean(slope), jax.grad(mean)(slope), jax.hessian(mean)(slope), 2 * half

    for slope in (0.0, 1e-200, -1e-9, 0.166, -0.167, 4.0, -20.0):
        with mpmath.workdps(70):
            exact = [float(mpmath.quad(lambda t: t**k * mpmath.exp(0.3 + slope * t), [2, 5])) for k in (0, 1, 2, 0)]  # noqa: B023
        np.testing.assert_allclose(measures(slope), exact, rtol=1e-12)
    dying = LogLinearProcess(0.0, -0.5)
    assert jax.jit(lambda: (dying.expected_events(np.inf), dying.age_at(2.5)))() == (2, np.inf)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_log_linear_fits_in_any_unit(unit):
    level = fit(LogLinearProcess, EventHistories.from_rows(time=unit * np.array([1.0, 5, 9]), end=10 * unit))
    np.testing.assert_allclose([level.model.slope * unit, level.model.intercept], [0, np.log(0.3 / unit)], atol=1e-10)
    np.testing.assert_allclose(level.stderr["slope"] * unit, np.sqrt(12 / 300), rtol=1e-8)
    process = fit(LogLinearProcess, fleet(unit)).model
    a, b = float(process.intercept) + np.log(unit), float(process.slope) * unit
    moments = [
        np.exp(a + b * END) * f(END) - np.exp(a + b * ENTRY) * f(ENTRY) for f in (np.ones_like, lambda t: t - 1 / b)
    ]
    np.testing.assert_allclose(np.sum(moments, axis=1) / b, [9, FLEET["event"] @ FLEET["time"]], rtol=1e-8)


@pytest.mark.slow
def test_histories_without_an_estimate():
    members = [fleet(), EventHistories.from_rows(time=[5.0], event=[0]), EventHistories.from_rows(time=[5.0])]
    statuses = [Status.CONVERGED, Status.NO_FAILURES, Status.NO_SPREAD]
    assert fit_many(PowerLawProcess, members).status.tolist() == statuses
    with pytest.raises(ValueError, match="only one"):
        fit(PowerLawProcess, EventHistories.from_rows(time=TIMES)).estimate(lambda own: own.shape, method="bootstrap")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"time": [1, np.nan]}, "row 1: the time is not"),
        ({"time": [1, 0]}, "row 1: an event must come after the entry"),
        ({"time": [1, 2], "event": [0, 1]}, "row 1: the event is after the row of event 0"),
        ({"time": [1, 2], "event": [1, 0.5]}, "row 1: the event must be a whole"),
        ({"time": [1, 2], "end": 1.5}, "row 1: the time is after the end"),
        ({"time": [1, 2], "entry": [0, 0.5]}, "entry differs"),
        ({"time": [1, 2], "unit": ["a", None]}, "row 1: the label in unit is missing"),
        ({"time": [1, 2], "unit": ["a"]}, "one label for each of the 2 rows"),
    ],
)
def test_bad_rows_are_named(rows, message):
    with pytest.raises(ValueError, match=message):
        EventHistories.from_rows(**rows)


def test_mean_cumulative_function_against_sums_over_units():
    count = np.array([1.0, 2, 3, 1])
    curve = mean_cumulative_function(fleet().with_count(count), level=0.9)
    ages = np.array([3.0, 5, 6, 7, 9, 12])
    events = (FLEET["unit"] == np.array(list("abcd"))[:, None]) * FLEET["event"] @ (FLEET["time"][:, None] == ages)
    observed = (ENTRY[:, None] < ages) & (ages <= END[:, None])
    rise = count @ events / (count @ observed)
    stderr = np.sqrt(count @ np.cumsum(observed * (events - rise) / (count @ observed), axis=1) ** 2)
    upper = rise.cumsum() * np.exp(stats.norm.ppf(0.95) * stderr / rise.cumsum())
    np.testing.assert_allclose(
        [curve.time, curve.mean, curve.stderr, curve.upper], [ages, rise.cumsum(), stderr, upper]
    )
    np.testing.assert_allclose(curve.at([2.9, 3, 13]), [0, 0.5, np.nan])
    alone = EventHistories.from_rows(time=TIMES)
    assert np.isnan(mean_cumulative_function(alone).stderr).all()
    np.testing.assert_allclose(mean_cumulative_function(alone, variance="poisson").stderr ** 2, np.arange(1, 11))
    with pytest.warns(FitWarning, match="from age 1 to 2"):
        mean_cumulative_function(EventHistories.from_rows(time=[1.0, 3.0], unit=[0, 1], entry=[0, 2]))


def test_laplace_statistic():
    members = [EventHistories.from_rows(time=TIMES, end=200.0), EventHistories.from_rows(time=TIMES), fleet()]
    # Unit b's last event ended its observation.
    pooled = (15 - 3 * 5 + 10 - 2 * 6 + 25 - 3 * 8) / np.sqrt((3 * 100 + 2 * 36 + 3 * 64) / 12)
    expected = [(TIMES.mean() / 200 - 0.5) * np.sqrt(120), (TIMES[:-1].mean() / TIMES[-1] - 0.5) * np.sqrt(108), pooled]
    test = laplace_trend_test(EventHistories.stack(members))
    np.testing.assert_allclose(test, [expected, 2 * stats.norm.sf(np.abs(expected))], rtol=1e-12)
    with pytest.raises(ValueError, match="needs an event"):
        laplace_trend_test(EventHistories.from_rows(time=[5.0]))


def test_simulation_is_poisson_and_never_cut_short():
    process = PowerLawProcess(2.0, 1.0)

    def runs(max_events):
        scheme = TimeTerminated(2, [2.0, 3.0], entry=[0.0, 2.0], max_events=max_events)
        return jax.jit(jax.vmap(lambda key: scheme.sample(key, process)))(jax.random.split(KEY, 4000))

    ample, tight = runs(None), runs(9)
    time, unit, seen = np.asarray(ample.time), np.asarray(ample.unit), np.asarray(ample.events) > 0
    counts = np.array([np.sum(seen & (unit == index), axis=1) for index in (0, 1)])
    np.testing.assert_allclose(counts.mean(axis=1), [4, 5], atol=0.12)
    np.testing.assert_allclose(np.cov(counts), np.diag([4, 5]), atol=0.35)
    assert stats.kstest(time[seen] ** 2 / 9, "uniform").pvalue > 0.01
    overflowed = counts.sum(axis=0) > 9
    np.testing.assert_array_equal(np.isnan(tight.time).any(axis=1), overflowed)
    np.testing.assert_allclose(np.asarray(tight.time)[~overflowed], time[~overflowed, :9])
    with pytest.warns(FitWarning):
        assert fit(PowerLawProcess, jax.tree.map(lambda x: x[overflowed.argmax()], tight)).status == Status.INVALID_DATA
    with pytest.raises(ValueError, match="more than 2 events"):
        TimeTerminated(1, 10.0, max_events=2).sample(KEY, process)
    with pytest.raises(ValueError, match="needs max_events="):
        jax.jit(lambda own: TimeTerminated(1, 10.0).sample(KEY, own))(process)
    with pytest.raises(ValueError, match="never has 50 events"):
        FailureTerminated(1, 50).sample(KEY, LogLinearProcess(0.0, -1.0))


@pytest.mark.slow
def test_power_law_contract():
    check_model(PowerLawProcess(0.7, 10.0), FailureTerminated(10, 12), profile=False)


@pytest.mark.slow
def test_log_linear_contract():
    scheme = TimeTerminated(4, 1000.0, entry=jnp.array([0.0, 0, 200, 500]), max_events=200)
    check_model(LogLinearProcess(-3.0, -1e-3), scheme, quantity=lambda own: own.slope, profile=False)


def test_the_plot_draws_the_steps_and_the_fit():
    result = fit(PowerLawProcess, fleet())
    ax = plots.cumulative_failures_plot(fleet(), result)
    np.testing.assert_allclose(ax.patches[0].get_data().values[1:], mean_cumulative_function(fleet()).mean)
    ages, fitted = ax.lines[0].get_data()
    np.testing.assert_allclose(fitted, (ages / float(result.model.scale)) ** float(result.model.shape))
    bare = plots.cumulative_failures_plot(fleet(), logarithmic=True)
    assert (bare.get_xscale(), len(bare.collections)) == ("log", 1)
