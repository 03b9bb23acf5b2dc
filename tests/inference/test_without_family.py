"""Log-rank tests, cumulative incidence and Kaplan-Meier summaries, against R's survival 3.5.3 and plain sums."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Sample
from jaxrel.inference import FitWarning, cumulative_incidence, kaplan_meier_quantile, log_rank_test, restricted_mean

# R had each row repeated by its count.
TIME = np.array([2.0, 3, 3, 3, 5, 6, 6, 8, 9, 9, 11, 12, 14, 14])
CAUSE = np.array([1, 2, 1, 0, 2, 0, 1, 1, 2, 1, 0, 2, 1, 0])
COUNT = np.array([1.0, 2, 1, 1, 3, 1, 1, 2, 1, 1, 1, 1, 2, 1])
ENTRY = np.array([0.0, 0, 1, 0, 2, 3, 0, 4, 0, 6, 3, 8, 0, 9])
STRATUM = np.array([1, 2, 1, 2, 1, 2, 1, 2, 2, 1, 1, 2, 1, 2])
GROUP = np.array(list("abcaabcbacbabb"))
CODE, EVENT = np.unique(GROUP, return_inverse=True)[1], CAUSE > 0


def plain():
    return Sample.from_times(TIME, EVENT, COUNT)


def late(unit=1.0, count=COUNT):
    return Sample.from_times(TIME * unit, EVENT, count, ENTRY * unit)


def by_definition(time, event, count, entry, group, strata, weight):
    """The statistic, its rank, and the variances, from a table for each failure time."""
    member, excess, covariance = group[:, None] == np.unique(group), 0, 0
    for stratum in np.unique(strata):
        survival, own = 1.0, count * (strata == stratum)
        for t in np.unique(time[event & (own > 0)]):
            at_risk, failed = (own * (entry < t) * (time >= t)) @ member, (own * event * (time == t)) @ member
            n, d, p = at_risk.sum(), failed.sum(), at_risk / at_risk.sum()
            w = weight(survival, n)
            excess = excess + w * (failed - d * p)
            covariance = covariance + w**2 * d * (n - d) / max(n - 1, 1) * (np.diag(p) - np.outer(p, p))
            survival *= 1 - d / n
    inverse, rank = np.linalg.pinv(covariance, 1e-11), np.linalg.matrix_rank(covariance, 1e-9)
    return [excess @ inverse @ excess, rank, *np.diag(covariance)]


def test_log_rank_as_in_r():
    test = log_rank_test(plain(), GROUP)  # survdiff(Surv(time, event) ~ group)
    np.testing.assert_allclose([test.statistic, test.p_value, test.df], [4.0631043914185, 0.1311318208484, 2])
    np.testing.assert_allclose(test.expected, [3.887540821751, 9.336238323080, 1.776220855168])
    np.testing.assert_allclose(test.variance, [2.382597842626, 2.761644682595, 1.337124542265])
    assert str(test).splitlines()[2].split() == ["a", "7", "6", "3.88754", "1.36856"]
    assert "chi-square 4.0631, df 2, p-value 0.1311\nWith so few failures" in str(test)

    test = log_rank_test(plain(), GROUP, rho=1, strata=STRATUM)  # ... + strata(stratum), rho = 1
    np.testing.assert_allclose([test.statistic, test.p_value], [0.8505458460161, 0.6535913806600])
    np.testing.assert_allclose(test.observed, [4.177777777778, 4.155555555556, 1.8])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:no unit is at risk")
@pytest.mark.parametrize(
    ("options", "weight"),
    [
        ({"rho": 0.5, "gamma": 2}, lambda survival, n: survival**0.5 * (1 - survival) ** 2),
        ({"weights": "gehan"}, lambda survival, n: n),
        ({"weights": "tarone_ware"}, lambda survival, n: n**0.5),
    ],
)
def test_weights_and_rank_with_many_groups_that_seldom_meet(options, weight):
    random, size = np.random.default_rng(0), 120
    time, event, count = random.integers(1, 30, size), random.random(size) < 0.7, random.integers(1, 4, size)
    entry, group = np.maximum(time - random.integers(1, 9, size), 0), random.permutation(size) % 40
    strata = group // 10 * 2 + random.integers(0, 2, size)
    test = log_rank_test(Sample.from_times(time, event, count, entry), group, strata=strata, **options)
    expected = by_definition(time, event, count, entry, group, strata, weight)
    np.testing.assert_allclose([test.statistic, test.df, *test.variance], expected, rtol=1e-9, atol=1e-10)
    assert test.df <= 36


def test_padding_rounding_and_an_empty_group_change_nothing():
    time = np.append(np.where(np.arange(14) % 2, TIME * 0.1, TIME / 10), np.nan)
    assert time[1] != time[2]
    sample = Sample.from_times(time, np.append(EVENT, 1), np.append(COUNT, 0))
    test = log_rank_test(sample, [*GROUP, None], labels=["c", "none", "b", "a"])
    np.testing.assert_allclose([test.statistic, test.df, *test.observed], [4.0631043914185, 2, 3, 0, 6, 6])


def test_a_test_of_nothing_says_so():
    with pytest.warns(FitWarning, match="compares nothing"):
        test = log_rank_test(Sample.from_times([1.0, 2.0, 3.0], [0, 1, 1]), ["x", "y", "y"])
    assert (test.statistic, test.df, test.p_value) == (0, 0, 1)


@pytest.mark.slow
def test_a_power_study_under_vmap():
    def replicate(key, ratio):
        treated = jnp.arange(100) % 2 == 1
        lives = jax.random.exponential(key, (100,)) / jnp.where(treated, ratio, 1.0)
        return log_rank_test(Sample.from_times(lives), treated).p_value

    study, keys = jax.jit(jax.vmap(replicate, (0, None))), jax.random.split(jax.random.key(0), 2000)
    assert np.mean(study(keys, 1.0) < 0.05) == pytest.approx(0.05, abs=0.015)
    schoenfeld = stats.norm.cdf(np.log(1.6) * np.sqrt(100 / 4) - stats.norm.ppf(0.975))
    assert np.mean(study(keys, 1.6) < 0.05) == pytest.approx(schoenfeld, abs=0.04)


@pytest.mark.parametrize(
    ("transform", "lower", "upper"),
    [
        ("log", [2, 3, 12], [8, 12, np.nan]),
        pytest.param("log-log", [2, 2, 12], [5, 9, np.nan], marks=pytest.mark.slow),
        pytest.param("plain", [2, 3, 9], [5, 9, np.nan], marks=pytest.mark.slow),
    ],
)
def test_quantiles_as_in_r(transform, lower, upper):
    # quantile(survfit(Surv(entry, time, event) ~ 1, conf.type = transform), c(0.25, 0.5, 0.95))
    found = kaplan_meier_quantile(late(), [0.25, 0.5, 0.95], transform=transform)
    np.testing.assert_array_equal([found.value, found.lower, found.upper], [[3, 5, 14], lower, upper])


def test_a_median_on_a_level_stretch_or_out_of_reach():
    events = ([1, 1, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0])
    found = [kaplan_meier_quantile(Sample.from_times([1.0, 2.0, 4.0, 9.0], event)).value for event in events]
    np.testing.assert_array_equal(found, [3, 5.5, np.nan])


def test_restricted_mean_as_in_r():
    found = restricted_mean(late(), [10.0, 14.0])  # summary(survfit(...), rmean = horizon)$table
    np.testing.assert_allclose(
        [found.value, found.stderr], [[5.96449341904, 6.65013774105], [0.83473177127, 1.1011423675]]
    )
    np.testing.assert_allclose(found.upper - found.value, stats.norm.ppf(0.975) * found.stderr)
    assert restricted_mean(Sample.from_times(TIME - 5, signed=True), np.inf).value == pytest.approx(TIME.mean() - 5)
    with pytest.raises(ValueError, match="between 0 and 14, the last age observed"):
        restricted_mean(late(), 14.5)


def test_incidence_as_in_r():
    # summary(survfit(Surv(entry, time, factor(cause)) ~ 1, id = id), times = c(4, 9, 14)), for cause 1
    expected = [
        [0, 0.1919191919192, 0.4172023262932, 0.5151515151515, np.nan],
        [0, 0.1204615745454, 0.1311747106937, 0.1252732593584, np.nan],
        [0, 0.0560849403493, 0.2252766109170, 0.3198467302039, np.nan],
        [0, 0.6567355870844, 0.7726402681396, 0.8297132923438, np.nan],
    ]
    own = Sample.from_times(TIME, EVENT, COUNT, ENTRY, cause=CAUSE - 1)
    text = cumulative_incidence(late(), np.array(["running", "seal", "shaft"])[CAUSE])
    for curve in (cumulative_incidence(late(), CAUSE)[1], text["seal"], cumulative_incidence(own)[0]):
        found = curve.estimate([1.0, 4.0, 9.0, 14.0, 15.0])
        np.testing.assert_allclose([found.value, found.stderr, found.lower, found.upper], expected)
    assert list(text) == ["seal", "shaft"]
    assert str(text).splitlines()[-1].split() == ["shaft", "7", "0.435874", "0.124114", "0.24945", "0.76162"]
    np.testing.assert_array_equal(curve.time, [2, 3, 5, 6, 8, 9, 12, 14])


def measures(count, unit, code, cause):
    sample = late(unit, count)
    return jnp.stack(
        [
            log_rank_test(sample, code, rho=1.0, labels=[0, 1, 2]).statistic,
            cumulative_incidence(sample, cause, labels=[1, 2])[1].at(9 * unit),
            restricted_mean(sample, 10 * unit).value / unit,
            kaplan_meier_quantile(sample).value / unit,
        ]
    )


def expected_measures():
    statistic = by_definition(TIME, EVENT, COUNT, ENTRY, GROUP, 0 * STRATUM, lambda survival, n: survival)[0]
    return [statistic, 0.4172023262932, 5.9644934190389, 5]


@pytest.mark.slow
def test_traced_values_derivatives_and_bad_rows():
    traced = jax.jit(lambda count, *rest: jax.jvp(lambda count: measures(count, *rest), (count,), (jnp.asarray(TIME),)))
    value, slope = traced(COUNT, 0.1, CODE, CAUSE)
    np.testing.assert_allclose(value, expected_measures())
    np.testing.assert_allclose(slope, (traced(COUNT + 1e-7 * TIME, 0.1, CODE, CAUSE)[0] - value) / 1e-7, rtol=1e-4)
    assert np.isnan(traced(COUNT, 0.1, CODE + 1, CAUSE + 1)[0][:2]).all()
    assert np.isnan(traced(COUNT - 2, 0.1, CODE, CAUSE)[0]).all()


@pytest.mark.slow
def test_in_float32_and_a_large_unit():
    with jax.enable_x64(False):
        np.testing.assert_allclose(measures(COUNT, 1e20, CODE, CAUSE), expected_measures(), rtol=2e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: log_rank_test(plain(), GROUP[1:]), "one label for each of the 14 rows"),
        (lambda: log_rank_test(plain(), ["a"] * 14), "two or more groups"),
        (lambda: log_rank_test(plain(), [*GROUP[1:], None]), "group: row 13: the label is None"),
        (lambda: log_rank_test(plain(), GROUP, labels=["a", "b"]), "row 2: group 'c' is not among"),
        (lambda: log_rank_test(plain(), GROUP, rho=1, weights="gehan"), "one or the other"),
        (lambda: log_rank_test(plain(), GROUP, weights="gehen"), "did you mean 'gehan'"),
        (lambda: log_rank_test(plain(), GROUP, gamma=-1), "at least 0"),
        (lambda: log_rank_test(Sample.from_intervals(TIME, TIME + 1), GROUP), "exact or right-censored"),
        (lambda: jax.jit(lambda code: log_rank_test(plain(), code))(CODE), "list them, as in labels="),
        (lambda: cumulative_incidence(Sample.from_times(TIME), CAUSE), "row 3: the unit failed, but its cause is 0"),
        (lambda: cumulative_incidence(Sample.from_times(TIME, CAUSE == 1), CAUSE), "row 1: the unit is censored"),
        (lambda: cumulative_incidence(Sample.from_times([1.0, 2.0], cause=[1, -1])), "row 1: the failure has no one"),
        (lambda: cumulative_incidence(plain()), "records no causes"),
        (lambda: kaplan_meier_quantile(plain(), 50), "at most 1"),
        (lambda: restricted_mean(Sample.stack([plain(), plain()])), "not a batch"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
