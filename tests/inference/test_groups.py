"""`fit_groups` and `fit_causes`, against fits of each group alone and against closed forms."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, fit
from jaxrel.distributions import CompetingRisks, Normal, Pareto
from jaxrel.inference import FitWarning, Status, fit_causes, fit_groups, rank_families
from jaxrel.inference._groups._fit_groups import buckets
from jaxrel.regression import AcceleratedFailureTime, CovariateSample

FIELDS = ("value", "stderr", "lower", "upper")
SITES = np.array(["east", "west", "east", "idle", "west", "east"])
PUMPS = {"time": [100.0, 40.0, 300.0, 70.0, 50.0, 200.0], "event": [1, 1, 1, 0, 0, 0], "count": [1, 2, 1, 3, 1, 2]}
RETURNS = {"time": [100.0, 250.0, 300.0, 600.0], "event": [1, 1, 1, 0], "count": [2, 1, 1, 4], "cause": [0, 1, 0, -1]}
Z = stats.norm.ppf(0.975)


def numbers(estimate):
    return np.array([getattr(estimate, field) for field in FIELDS])


def close(found, expected):
    jax.tree.map(lambda *pair: np.testing.assert_allclose(*pair, rtol=1e-6), found, expected)


def test_exponential_groups_match_the_closed_form():
    calls = []
    groups = fit_groups(Exponential, Sample.from_times(**PUMPS), SITES, progress=lambda *call: calls.append(call))
    assert groups.best == {"east": "Exponential", "west": "Exponential", "idle": None}
    assert (calls[0], calls[-1], "east" in groups, "north" in groups) == ((0, 3), (3, 3), True, False)
    assert groups["west"].params["scale"] == pytest.approx(65)
    assert groups["idle"].status == Status.NO_FAILURES
    scale, spread = np.array([400, 65, np.nan]), np.exp(Z / 2**0.5)
    expected = [scale, scale / 2**0.5, scale / spread, scale * spread]
    np.testing.assert_allclose(numbers(groups.estimate(lambda law: law.mean())), expected, rtol=1e-7)
    frame = pd.DataFrame(pickle.loads(pickle.dumps(groups)).rows()).set_index("label")
    np.testing.assert_allclose(frame[["scale", "scale_stderr"]].T, expected[:2], rtol=1e-7)
    assert frame.loc["idle", ["best", "units", "status"]].tolist() == [False, 3, "NO_FAILURES"]
    assert "scale 400" in repr(groups)
    assert "2 of 3 with an estimate\nidle: " in repr(groups)
    with pytest.raises(KeyError, match="did you mean 'east'"):
        groups["eats"]


@pytest.mark.slow
def test_each_group_gets_what_it_gets_alone():
    random = np.random.default_rng(0)
    labels = random.permutation(np.repeat([7, 3, 5], [9, 14, 30]))
    time = 100 * random.weibull(4.0, len(labels))
    time[labels == 3] = stats.expon(scale=60).ppf(np.arange(0.5, 14) / 14)
    columns = np.stack([np.minimum(time, 110), time < 110, random.integers(1, 4, len(time)), np.minimum(time / 2, 1)])
    apart = {label: Sample.from_times(*columns[:, labels == label]) for label in dict.fromkeys(labels.tolist())}
    groups = fit_groups([Weibull, Exponential], Sample.from_times(*columns), pd.Series(labels), criterion="bic")
    assert (list(groups), set(groups.best.values())) == (list(apart), {"Weibull", "Exponential"})
    np.testing.assert_allclose(fit_groups([Weibull, Exponential], apart, criterion="bic").score, groups.score)
    b10 = groups.estimate(lambda law: law.ppf(0.1), level=0.9)
    shapes = groups.collect("Weibull", lambda one: one.params["shape"])
    frame = pd.DataFrame(groups.rows())
    assert frame[frame.best].set_index("label").family.to_dict() == groups.best
    for at, (label, sample) in enumerate(apart.items()):
        alone = rank_families([Weibull, Exponential], sample, criterion="bic")
        assert list(groups.ranking(label).score) == list(alone.score)
        assert groups.ranking(label).score == pytest.approx(alone.score)
        close(groups[label].stderr, alone.best.stderr)
        close(shapes[at], alone.fits["Weibull"].params["shape"])
        expected = alone.best.estimate(lambda law: law.ppf(0.1), level=0.9)
        np.testing.assert_allclose(numbers(b10)[:, at], numbers(expected), rtol=1e-6)


@pytest.mark.slow
def test_a_model_is_fitted_to_the_data_of_each_group():
    random, model = np.random.default_rng(1), AcceleratedFailureTime(Exponential, ["load"])
    lots = {
        size: CovariateSample.from_sample(Sample.from_times(random.exponential(9, size)), {"load": random.random(size)})
        for size in (12, 20)
    }
    groups = fit_groups(model, lots)
    for size, data in lots.items():
        close(groups[size].params, fit(model, data).params)


@pytest.mark.slow
def test_a_group_too_small_for_aicc_has_no_best_family():
    groups = fit_groups([Exponential, Weibull], Sample.from_times([1.0, 2.0]), ["a", "a"], criterion="aicc")
    assert (groups.best, "too few units for AICc" in repr(groups)) == ({"a": None}, True)
    with pytest.raises(ValueError, match="too few units for AICc"):
        groups["a"]
    with pytest.raises(ValueError, match="no group has an estimate"):
        groups.estimate(lambda law: law.mean())


def test_one_huge_group_does_not_widen_the_rest():
    sizes = np.append(np.random.default_rng(3).integers(1, 60, 5000), 200_000)
    assert sorted(np.concatenate(found := buckets(sizes))) == list(range(5001))
    assert [(sizes[members].max(), len(members)) for members in found] == [(59, 5000), (200_000, 1)]


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (SITES[:5], {}, "5 labels for the 6 rows"),
        (np.array([1, 1, 2, np.nan, 2, 2]), {}, "row 3: the label is nan"),
        (pd.array(["a", None, "a", "b", "b", "b"], "string"), {}, "row 1: the label is <NA>"),
        (SITES.reshape(2, 3), {}, "one label for each row"),
        ("abcdef", {}, "a label for each of its rows"),
        (None, {}, "a label for each of its rows"),
        (SITES, {"criterion": "bicc"}, "did you mean 'bic'"),
        (SITES, {"fixed": {"shape": 2.0}}, "Exponential: .*no parameter 'shape'"),
    ],
)
def test_bad_groups_are_refused(labels, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fit_groups(Exponential, Sample.from_times(**PUMPS), labels, **options)


def test_traced_data_are_refused():
    with pytest.raises(ValueError, match="under jit, use fit_many"):
        jax.jit(lambda sample: fit_groups(Exponential, sample, SITES))(Sample.from_times(**PUMPS))


def test_exponential_causes_match_the_closed_form():
    causes = fit_causes(Exponential, Sample.from_times(**RETURNS), ["seal", "rotor"])
    assert {name: law.scale for name, law in causes.laws.items()} == pytest.approx({"seal": 1050, "rotor": 3150})
    hazard = 100 / (3150 / 4)
    found = causes.estimate_combined(lambda law: {"hazard": law.cumhazard(100.0), "sf": law.sf(100.0)})
    expected = hazard * np.array([1, 1 / 2, np.exp(-Z / 2), np.exp(Z / 2)])
    assert [getattr(found, field)["hazard"] for field in FIELDS] == pytest.approx(expected)
    odds = np.exp(Z * hazard / 2 / -np.expm1(-hazard)) / np.expm1(hazard)  # a probability is on the log-odds scale
    assert found.upper["sf"] == pytest.approx(odds / (1 + odds))
    assert "seal       8  Exponential" in repr(causes)


def test_a_cause_without_an_estimate_leaves_no_combined_law():
    causes = fit_causes(Exponential, Sample.from_times(**RETURNS | {"cause": [0, 0, 0, -1]}), ["seal", "unseen"])
    assert (causes.laws, causes.converged.tolist()) == ({}, [True, False])
    with pytest.raises(ValueError, match="no combined law"):
        causes.estimate_combined(lambda law: law.mean())


@pytest.mark.slow
@pytest.mark.parametrize("fixed", [{}, {"shape": 2.0}])
def test_causes_combine_to_the_fit_of_competing_risks(fixed):
    lives = np.random.default_rng(2).weibull([4.0, 1.2], (80, 2)) * [900, 1500]
    sample = Sample.from_times(np.minimum(lives.min(1), 950), lives.min(1) < 950, cause=lives.argmin(1))
    held = {f"components[{at}].{name}": value for at in range(2) for name, value in fixed.items()}
    whole = fit(CompetingRisks(Weibull(3.0, 800.0), Weibull(1.0, 1000.0)), sample, fixed=held, starts=1)
    causes = fit_causes(Weibull, sample, fixed=fixed)
    close(causes.combined.params, whole.params)

    def quantities(law):
        return law.sf(np.array([300.0, 800.0])), law.hazard(500.0) ** -1

    close(causes.estimate_combined(quantities), whole.estimate(quantities))


@pytest.mark.slow
def test_failures_in_intervals_are_fitted_jointly():
    # With constant hazards the causes share the failures in proportion, and the total is fitted without them.
    rows = {"lower": [0, 0, 1, 1, 2], "upper": [1, 1, 2, 2, np.inf], "count": [2, 9, 8, 4, 6]}
    causes = fit_causes(Exponential, Sample.from_intervals(**rows, cause=[0, 1, 0, 1, -1]))
    total = fit(Exponential, Sample.from_intervals(**rows))
    scales = causes.estimate(lambda law: law.scale).value
    close(scales, total.params["scale"] * 23 / np.array([10, 13]))
    found, expected = causes.estimate_combined(lambda law: law.sf(1.5)), total.estimate(lambda law: law.sf(1.5))
    np.testing.assert_allclose(numbers(found), numbers(expected), rtol=1e-6)
    assert f"scale {scales[0]:.6g}" in repr(causes)
    for rough in (lambda: causes[0], causes.rows):
        with pytest.warns(FitWarning, match="approximate"):
            rough()


@pytest.mark.slow
def test_causes_of_different_families_keep_their_own_covariances():
    random = np.random.default_rng(5)
    lives = np.stack([2 + 2 * random.pareto(1.0, 200), random.normal(5, 0.5, 200)], 1)
    causes = fit_causes([Normal, Pareto], Sample.from_times(lives.min(1), cause=lives.argmin(1)))
    assert causes.best == {0: "Pareto", 1: "Normal"}
    each = causes.estimate(lambda law: law.cumhazard(5.0))
    assert causes.estimate_combined(lambda law: law.cumhazard(5.0)).stderr == pytest.approx(np.hypot(*each.stderr))


@pytest.mark.parametrize(
    ("changes", "names", "message"),
    [
        ({"cause": [0, -1, 0, -1]}, None, "row 1: the failure has no one cause"),
        ({"cause": None}, None, "row 0: the failure has no one cause"),
        ({"cutoff": [700.0] * 4}, None, "right truncation"),
        ({"event": [0] * 4}, None, "no failures"),
        ({}, ["seal"], "a name of its own for each"),
        ({}, ["seal", "seal"], "a name of its own for each"),
    ],
)
def test_bad_causes_are_refused(changes, names, message):
    with pytest.raises(ValueError, match=message):
        fit_causes(Exponential, Sample.from_times(**RETURNS | changes), names)
