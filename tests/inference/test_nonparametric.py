import numpy as np
import pytest
from scipy import integrate, optimize, special

from jaxrel import Sample
from jaxrel.inference import FitWarning, Status, convex_hazard, kaplan_meier, nelson_aalen, total_time_on_test, turnbull


@pytest.fixture
def late_entries():
    time, event = [2, 3, 3, 3, 5, 7, 8, 8, 11, 12], [1, 1, 1, 0, 1, 0, 1, 1, 1, 0]
    return Sample.from_times(time, event, entry=[0, 0, 1, 0, 2, 3, 4, 0, 6, 5])


def test_kaplan_meier_and_nelson_aalen_match_r(late_entries):
    # From survfit(Surv(entry, time, event) ~ 1, conf.type = "log-log", conf.int = 0.9).
    curve, hazard = kaplan_meier(late_entries, level=0.9), nelson_aalen(late_entries)
    for found, expected in [
        (curve.at_risk, [5, 5, 4, 4, 2]),
        (curve.survival, [0.8, 0.48, 0.36, 0.18, 0.09]),
        (curve.stderr, [0.1788854382, 0.2055237213, 0.1859032006, 0.1293831519, 0.0907469008]),
        (curve.lower, [0.3135195075, 0.1471867544, 0.0957275046, 0.032809715, 0.0082724529]),
        (curve.upper, [0.9579794306, 0.7549101916, 0.6409088987, 0.422928423, 0.2984172223]),
        (hazard.cumhazard, [0.2, 0.6, 0.85, 1.35, 1.85]),
        (hazard.stderr, [0.2, 0.3464101615, 0.4272001873, 0.5545268253, 0.7466592262]),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-10)
    np.testing.assert_allclose(curve.at([1, 3, 12, 13]), [1, 0.48, 0.09, np.nan])
    np.testing.assert_allclose(hazard.at([1, 3, 12, 13, np.nan]), [0, 0.6, 1.85, np.nan, np.nan])
    assert str(hazard).splitlines()[2].split()[:4] == ["3", "5", "2", "0.6"]


def test_an_empty_risk_set_is_reported():
    for event in ([1, 1], [0, 1]):
        with pytest.warns(FitWarning, match="no unit is at risk just after age 1"):
            kaplan_meier(Sample.from_times([1.0, 3.0], event, entry=[0.0, 2.0]))
    curve = kaplan_meier(Sample.from_times([1.0, 2.0, 2.0], count=[0.1, 0.2, 0.7]))
    assert (curve.survival[-1], np.isnan(curve.stderr).tolist()) == (0, [False, True])
    with pytest.raises(ValueError, match="use turnbull"):
        nelson_aalen(Sample.from_intervals([1.0], [2.0]))


def test_total_time_on_test_of_a_type_2_test():
    curve = total_time_on_test(Sample.from_times([1.0, 3.0, 4.0, 4.0], [1, 1, 1, 0], count=[1, 2, 1, 6]))
    np.testing.assert_allclose([curve.failed, curve.scaled], [[1 / 4, 3 / 4, 1], [10 / 35, 28 / 35, 1]])


def test_turnbull_is_kaplan_meier_for_right_censoring(late_entries):
    curve = turnbull(late_entries)
    assert (curve.start.tolist(), curve.time[-1]) == ([2, 3, 5, 8, 11, 12], np.inf)
    np.testing.assert_allclose(curve.survival[:-1], kaplan_meier(late_entries).survival, rtol=1e-6)
    ages = np.arange(0, 14, 0.5)
    np.testing.assert_allclose(curve.at(ages), kaplan_meier(late_entries).at(ages), rtol=1e-6)


def test_turnbull_is_unknown_inside_an_interval():
    curve = turnbull(Sample.from_intervals([0.0, 1.0, 4.0], [2.0, 3.0, 5.0]))
    expected = [1, np.nan, 1 / 3, 1 / 3, np.nan, 0, 0, np.nan]
    np.testing.assert_allclose(curve.at([1, 1.5, 2, 4, 4.5, 5, np.inf, np.nan]), expected, rtol=1e-6)
    assert str(curve).split()[:4] == ["start", "time", "mass", "survival"]


def test_turnbull_is_isotonic_regression_for_one_inspection_each():
    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(0, 2, 2000))
    failed = rng.weibull(2, 2000) < seen
    curve = turnbull(Sample.from_intervals(np.where(failed, -np.inf, seen), np.where(failed, seen, np.inf)))
    found = np.append(0, 1 - curve.survival)[np.searchsorted(curve.time, seen, side="right")]
    np.testing.assert_allclose(found, optimize.isotonic_regression(failed * 1.0).x, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_turnbull_matches_a_search_over_a_grid_under_double_truncation(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(1, 7, 60) * 1.0
    upper, count = lower + rng.integers(0, 3, 60), rng.integers(1, 4, 60)
    entry, cutoff = np.maximum(lower - rng.integers(1, 6, 60), 0), upper + rng.integers(0, 6, 60)
    grid = np.arange(1, 28)[:, None] / 2
    seen = np.where(lower == upper, grid == lower, (grid > lower) & (grid <= upper))
    watched = (grid > entry) & (grid <= cutoff)

    def loss(x):
        mass = special.softmax(x)
        return -count @ np.log((mass @ seen) / (mass @ watched))

    curve = turnbull(Sample.from_intervals(lower, upper, count, entry, cutoff=cutoff))
    assert curve.loglik == pytest.approx(-optimize.minimize(loss, np.zeros(27)).fun, abs=1e-3)


def test_turnbull_says_when_there_is_no_estimate():
    with pytest.warns(FitWarning, match="no maximum"):
        curve = turnbull(Sample.from_times([1.0, 3.0], entry=[0.0, 2.0]), max_steps=200)
    assert (curve.converged, np.isnan(curve.mass).all()) == (False, True)
    with pytest.warns(FitWarning, match="no unique estimate"):
        curve = turnbull(Sample.from_times([0.5, 1.0, 3.0], [1, 0, 1], entry=[0.0, 0.0, 2.0]))
    assert curve.status == Status.NOT_IDENTIFIED
    assert np.isnan(curve.at(0.0))


@pytest.mark.parametrize(("size", "limit"), [(5, np.inf), (60, 0.9), (2000, np.inf)])
def test_no_hinge_improves_the_convex_hazard(size, limit):
    life = np.random.default_rng(size).beta(0.6, 0.9, size)
    time, failed = np.minimum(life, limit), life < limit
    estimate = convex_hazard(Sample.from_times(time, failed))
    inner, knots = time[failed & (time < time.max())], np.linspace(0, time.max(), 500)[1:-1, None]
    weight = 1 / estimate.hazard(inner)
    falling = np.maximum(knots - inner, 0) @ weight / (knots**2 - np.maximum(knots - time, 0) ** 2).sum(axis=1)
    rising = np.maximum(inner - knots, 0) @ weight / (np.maximum(time - knots, 0) ** 2).sum(axis=1)
    assert max(2 * falling.max(), 2 * rising.max(), weight.sum() / time.sum()) < 1 + 1e-7
    total = estimate.cumhazard(np.nextafter(time, 0)).sum()
    assert total == pytest.approx(len(inner))
    assert estimate.loglik == pytest.approx(-np.log(weight).sum() - total)
    area = integrate.quad(estimate.hazard, 0, inner.max(), points=estimate.knot[estimate.knot < inner.max()], limit=200)
    assert estimate.cumhazard(inner.max()) == pytest.approx(area[0])
    np.testing.assert_equal(estimate.sf(2.0), 0 if failed.all() else np.nan)
    rescaled = convex_hazard(Sample.from_times(time * 1e9, failed))
    np.testing.assert_allclose(rescaled.hazard(inner * 1e9) * 1e9, 1 / weight, rtol=1e-3)


def test_convex_hazard_refuses_data_without_an_estimate():
    for times, cause in [([0.0, 1.0], "failure at 0"), ([2.0, 2.0], "before the last")]:
        with pytest.raises(ValueError, match=cause):
            convex_hazard(Sample.from_times(times))


@pytest.mark.parametrize("age", [0.0, 400.0])
def test_a_failure_at_entry_is_shared_among_all_who_enter_then(age):
    sample = Sample.from_times(age + np.array([0, 10, 20, 30, 40]), [1, 1, 0, 1, 0], entry=[age] * 4 + [age + 15])
    ages = age + np.array([0, 10, 30])
    np.testing.assert_allclose(kaplan_meier(sample).at(ages), [3 / 4, 1 / 2, 1 / 4])
    np.testing.assert_allclose(turnbull(sample).at(ages), [3 / 4, 1 / 2, 1 / 4], rtol=1e-7)
    np.testing.assert_allclose(nelson_aalen(sample).at(ages), np.cumsum([1 / 4, 1 / 3, 1 / 2]))


@pytest.mark.parametrize("seed", range(12))
def test_turnbull_matches_a_search_over_hazards_for_fleets_with_late_entry(seed):
    rng = np.random.default_rng(seed)
    life, entry = 9 * rng.weibull(1.7, 40), rng.integers(0, 7, 40) * (rng.random(40) < 0.5)
    life, entry = life[life > entry], entry[life > entry]
    period = rng.integers(2, 4, len(life))
    lower, end = entry + period * ((life - entry) // period), entry + period * rng.integers(1, 5, len(life))
    failed, ages = life <= end, np.arange(1, 20)
    lower, upper = np.minimum(lower, end), np.where(failed, lower + period, np.inf)
    survived = ((ages > entry[:, None]) & (ages <= lower[:, None])).sum(axis=0)
    inside = ((ages > lower[:, None]) & (ages <= upper[:, None]))[failed]

    def loss(hazard):
        return survived @ hazard - np.log(-np.expm1(-(inside @ hazard))).sum()

    options = {"bounds": [(1e-10, 30)] * 19, "options": {"ftol": 1e-14}}
    best = optimize.minimize(loss, rng.uniform(0.01, 0.3, 19), **options)
    curve = turnbull(Sample.from_intervals(lower, upper, entry=entry))
    assert curve.loglik == pytest.approx(-best.fun, abs=1e-5)
    known = np.isfinite(curve.at(ages))
    np.testing.assert_allclose(curve.at(ages)[known], np.exp(-np.cumsum(best.x))[known], atol=1e-3)
    assert known.sum() > 5
    mirrored = turnbull(Sample.from_intervals(-upper, -lower, cutoff=-entry, signed=True))
    np.testing.assert_allclose(mirrored.mass[::-1], curve.mass, atol=1e-7)


def test_turnbull_joins_intervals_that_can_trade_mass():
    # With q1 and q2 for (2, 3] and (5, 6], the likelihood is (1 - q1 q2) (q1 q2)^2, so only q1 q2 = 2 / 3 is known.
    curve = turnbull(Sample.from_intervals([0, 2, 5, 9, 9, 9], [8] + [np.inf] * 5, entry=[0, 0, 3, 0, 0, 6]))
    np.testing.assert_allclose(curve.at([2, 4, 6, 9]), [1, np.nan, 2 / 3, 2 / 3], rtol=1e-7)


def test_turnbull_with_entries_and_cutoffs_refuses_only_a_flat_likelihood():
    # Windows of two cells each fix the ratios of the masses at 1 : 2 : 6.
    rows = {"lower": [0, 1, 1, 2], "upper": [1, 2, 2, 3], "entry": [0, 0, 1, 1], "cutoff": [2, 2, 3, 3]}
    np.testing.assert_allclose(turnbull(Sample.from_intervals(**rows, count=[1, 2, 1, 3])).mass * 9, [1, 2, 6], 1e-6)
    with pytest.warns(FitWarning, match="no unique estimate"):
        turnbull(Sample.from_intervals(**rows | {"entry": [0, 0, 1, 2], "cutoff": [2, 2, 2, 3]}))
