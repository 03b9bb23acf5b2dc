"""Nevada samples, and forecasts of failures against convolution, closed forms and simulation."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, FitWarning, Sample, Weibull, fit
from jaxrel.distributions import Cured, Distribution
from jaxrel.numerics import positive
from jaxrel.planning import FieldStatus, forecast_failures
from jaxrel.planning._field._counts import cumulants, exact_bound, mixture_bound

LAW, AGES, UNITS = Weibull(2.0, 30.0), np.array([2.0, 9.0, 20.0]), np.array([300, 150, 40])
FLEET = Sample.from_times([*AGES, 4.0], event=[0, 0, 0, 1], count=[*UNITS, 7])
exact = jax.jit(jax.vmap(exact_bound, (None, None, None, 0)))
SIDES = np.array([-1.0, 1.0])


def sf(age):
    return np.exp(-((np.asarray(age) / 30.0) ** 2))


def by_convolution(units, chances, tail):
    masses = np.ones(1)
    for n, p in zip(units, chances, strict=True):
        masses = np.convolve(masses, stats.binom.pmf(np.arange(n + 1), n, p))
    above = np.append(np.cumsum(masses[::-1])[::-1][1:], 0.0)
    return [np.argmax(np.cumsum(masses) > tail), np.argmax(above <= tail)]


def rows(sample):
    columns = (np.asarray(column).tolist() for column in (sample.lower, sample.upper, sample.count))
    return [row for row in zip(*columns, strict=True) if row[2]]


def test_a_nevada_chart_becomes_intervals_and_suspensions():
    chart = [100, 120, 50], [[1, 3, 2], [2], []]
    running = [(3, np.inf, 94), (1, np.inf, 118), (0, np.inf, 50)]
    assert rows(Sample.from_nevada(*chart)) == [(0, 1, 3), (1, 2, 3), (2, 3, 2), *running]
    assert rows(Sample.from_nevada(*chart, ages="end")) == [(1, 1, 3), (2, 2, 3), (3, 3, 2), *running]
    halves = [(0, 0.5, 3), (0.5, 1.5, 3), (1.5, 2, 2), (2, np.inf, 94), (0.5, np.inf, 118), (0, np.inf, 50)]
    assert rows(Sample.from_nevada(*chart, first=0.5, limit=2)) == halves
    traced = jax.jit(lambda returns: Sample.from_nevada([100, 120], returns).count)
    assert traced(np.array([[1, 3], [2, np.nan]])).tolist() == [3, 3, 96, 118]
    assert np.isnan(traced(np.array([[1, 300], [2, np.nan]]))).any()


@pytest.mark.parametrize(
    ("returns", "options", "message"),
    [
        ([[1, 3]], {}, "a row for each lot"),
        ([[1, 3], [200]], {}, "lot 1: more units came back"),
        ([[np.nan, 3], [2]], {}, "lot 0: NaN marks"),
        ([[1, 3], [2]], {"limit": 1}, "lot 0: there are returns after the warranty limit"),
        ([[1, 3], [2]], {"ages": "middle"}, "ages must be"),
    ],
)
def test_bad_charts_are_named(returns, options, message):
    with pytest.raises(ValueError, match=message):
        Sample.from_nevada([100, 120], returns, **options)


def test_a_triangle_of_zeros_gets_a_warning():
    with pytest.warns(UserWarning, match="triangle of zeros"):
        Sample.from_nevada([100, 100, 100], [[4, 6, 5], [3, 7, 0], [5, 0, 0]])


def test_exact_bounds_match_convolution_in_any_tail():
    random = np.random.default_rng(0)
    for _ in range(40):
        units = random.integers(0, random.choice([3, 40, 300]), 4)
        kinds = [10 ** random.uniform(-8, 0, 4), random.uniform(size=4), 1 - 10 ** random.uniform(-8, 0, 4), 0.0, 1.0]
        chances = np.choose(random.integers(0, 5, 4), kinds)
        for tail in (0.8, 0.05, 1e-5, 1e-13):
            assert exact(units * 1.0, chances, tail, SIDES).tolist() == by_convolution(units, chances, tail)


@pytest.mark.parametrize(("units", "chance"), [(10**7, 0.3), (10**9, 1e-9), (10**7, 0.99999)])
def test_exact_bounds_for_millions_of_units(units, chance):
    expected = [stats.binom.ppf(1e-9, units, chance), stats.binom.isf(1e-9, units, chance)]
    assert exact(np.full(4, units / 4), np.full(4, chance), 1e-9, SIDES).tolist() == expected


def test_windows_limits_shipments_and_costs():
    ahead = forecast_failures(
        LAW, FLEET, [8.0, 3.0, np.inf], confidence=0.99, limit=12.0, shipments=(2.0, 200), cost=5.0
    )
    units, ages = [*UNITS, 200], np.append(AGES, 0.0)
    reached = {0: ages, 3: [5, 12, 20, 1], 8: [10, 12, 20, 6], np.inf: [12, 12, 20, 12]}
    for found, starts in ((ahead, (0, 0, 0)), (ahead.by_period, (3, 0, 8))):
        for at, (start, end) in enumerate(zip(starts, (8, 3, np.inf), strict=True)):
            chances = (sf(reached[start]) - sf(reached[end])) / sf(ages)
            assert found.value[at] == pytest.approx(chances @ units, rel=1e-10)
            assert [found.lower[at], found.upper[at]] == by_convolution(units, chances, 0.01)
    np.testing.assert_allclose(ahead.cost_by_period.upper, 5 * ahead.by_period.upper)
    assert (ahead.at_risk, ahead.level, ahead.method) == (450, None, "plug_in")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((LAW, FLEET, -1.0), {}, "at least 0"),
        ((LAW, FLEET, 1.0), {"level": 0.9, "confidence": 0.9}, "not both"),
        ((LAW, FLEET, 1.0), {"method": "plugin"}, "plug_in"),
        ((LAW, FLEET, 1.0), {"shipments": ([1.0], [2.5])}, "must be whole"),
        ((LAW, FLEET, 1.0), {"cost": -1.0}, "cost must be"),
        ((LAW, None, 1.0), {}, "nothing to forecast"),
        ((Weibull(np.ones(2), 3.0), FLEET, 1.0), {}, "not a batch"),
    ],
)
def test_bad_requests_are_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        forecast_failures(*arguments, **options)


@pytest.mark.slow
def test_a_cure_fraction_and_derivatives_under_vmap():
    def ahead(fraction):
        found = forecast_failures(Cured(LAW, fraction), FLEET, np.inf)
        return found.value, found.status

    (value, status), slope = jax.jit(jax.vmap(jax.value_and_grad(ahead, has_aux=True)))(np.array([0.6, 1.5]))
    alive = 0.6 + 0.4 * sf(AGES)
    assert value[0] == pytest.approx(UNITS @ (1 - 0.6 / alive))
    assert slope[0] == pytest.approx(-UNITS @ (sf(AGES) / alive**2))
    assert status.tolist() == [FieldStatus.SOLVED, FieldStatus.INVALID]
    assert np.isnan(value[1])


@pytest.mark.slow
def test_derivatives_with_an_endless_horizon_and_a_lot_not_yet_shipped():
    def expected(scale, horizon):
        return forecast_failures(Weibull(0.5, scale), FLEET, [horizon, np.inf], shipments=(9.0, 10)).value.sum()

    by_scale, by_horizon = jax.jit(jax.grad(expected, (0, 1)))(1.0, 4.0)
    left = UNITS * np.exp(np.sqrt(AGES) - np.sqrt(AGES + 4))
    assert by_horizon == pytest.approx(left @ (0.5 / np.sqrt(AGES + 4)))
    assert by_scale == pytest.approx(left @ (np.sqrt(AGES) - np.sqrt(AGES + 4)) / 2)


@pytest.mark.slow
def test_a_mixture_of_counts_is_negative_binomial():
    means = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, 3.0, scale=7.0)
    moments = cumulants(np.array([1e7]), jnp.asarray(means[:, None] / 1e7))
    found = jax.jit(jax.vmap(mixture_bound, (None, None, None, 0)))(moments, np.full(4000, 1 / 4000), 0.025, SIDES)
    assert found.tolist() == stats.nbinom.ppf([0.025, 0.975], 3, 1 / 8).tolist()


class Linear(Distribution):
    """A hazard that rises in proportion to age, to a power that the test holds."""

    power: jax.Array = positive()
    scale: jax.Array = positive()

    def logsf(self, t):
        return -((t / self.scale) ** self.power)


@pytest.mark.slow
def test_calibrated_bounds_of_an_own_law_with_a_known_shape_are_those_of_a_poisson_count():
    """Three failures so far, and an exposure ten times as great to come. Jeffreys' rule has good coverage here."""
    sample = Sample.from_times([0.5, 0.7, 0.9, 1.0], event=[1, 1, 1, 0], count=[1, 1, 1, 100_000])
    result = fit(Linear(2.0, 100.0), sample, fixed={"power": 2.0})
    ahead = forecast_failures(result, sample, np.sqrt(11) - 1, level=0.9, replicates=4000)
    assert ahead.value == pytest.approx(30, rel=1e-3)
    assert ahead.missing == 0  # although one replicate in twenty has no failure
    np.testing.assert_allclose([ahead.lower, ahead.upper], stats.nbinom.ppf([0.05, 0.95], 3.5, 1 / 11), atol=5)
    with pytest.warns(FitWarning, match="too few for a tail"):
        forecast_failures(result, sample, np.sqrt(11) - 1, level=0.9999, replicates=4000)


@pytest.mark.slow
def test_calibrated_bounds_cover_and_plug_in_bounds_do_not():
    from examples.forecast_coverage import coverage

    found = coverage(200, 20, by_month=False, histories=60, replicates=200)
    assert 0.82 < found["calibrated"].sum() - 1 < 0.97
    assert found["plug_in"].sum() - 1 < 0.55


def test_a_fit_without_an_estimate_is_refused():
    sample = Sample.from_times([5.0], event=[0], count=[10])
    with pytest.warns(FitWarning):
        result = fit(Exponential, sample)
    with pytest.raises(ValueError, match="this fit has none"):
        forecast_failures(result, sample, 1.0)
