"""Robust errors, residuals, influence, concordance and the Brier score."""

import itertools
import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, fit, fit_many, inference, log_likelihood, maximize
from jaxrel import distributions as laws
from jaxrel.inference import FitWarning, brier_score, concordance, influence, residuals
from jaxrel.regression import AcceleratedFailureTime, CovariateSample, EventHistories, PowerLawProcess

RNG = np.random.default_rng(0)
TIME, EVENT, COUNT = RNG.weibull(0.7, 40), RNG.random(40) < 0.7, RNG.integers(1, 4, 40)
LIVES, CLUSTER = Sample.from_times(TIME, EVENT, COUNT), RNG.integers(0, 14, 40)
FAILURES = COUNT @ EVENT
SCALE = COUNT @ TIME / FAILURES
CHANGE = (TIME - EVENT * SCALE) / FAILURES  # of the exponential scale, for one more unit on each row


@pytest.fixture(scope="module")
def result():
    return fit(Exponential, LIVES)


def test_sandwich_of_the_exponential_scale(result):
    robust, clustered = result.robust(), result.robust(cluster=[f"lot {n}" for n in CLUSTER])
    np.testing.assert_allclose(robust.stderr["scale"], np.sqrt(COUNT @ CHANGE**2), rtol=1e-6)
    expected = np.linalg.norm(np.bincount(CLUSTER, COUNT * CHANGE))
    np.testing.assert_allclose(clustered.stderr["scale"], expected, rtol=1e-6)
    np.testing.assert_allclose(clustered.covariance, [[expected**2]], rtol=1e-6)
    np.testing.assert_allclose(clustered.estimate(lambda law: 2 * law.scale).stderr, 2 * expected, rtol=1e-6)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(clustered)).robust().covariance, robust.covariance)
    assert "with cluster-robust errors" in str(clustered)


def test_what_would_ignore_robust_errors_raises(result):
    clustered = result.robust(cluster=CLUSTER)
    for call in (
        lambda: clustered.estimate(Exponential.mean, method="profile"),
        lambda: clustered.estimate(Exponential.mean, method="bootstrap"),
        lambda: inference.likelihood_ratio_test(clustered, clustered),
        lambda: inference.variance_shares(clustered, Exponential.mean),
    ):
        with pytest.raises(ValueError, match="would ignore that this fit has cluster-robust errors"):
            call()


def test_bad_clusters_are_named(result):
    for labels, cause in [
        (CLUSTER[1:], "each of the 40 rows"),
        ([None, *CLUSTER[1:]], "row 0"),
        ([1] * 40, "only one"),
    ]:
        with pytest.raises(ValueError, match=cause):
            result.robust(cluster=labels)
    with pytest.warns(FitWarning, match="only 3 clusters"):
        result.robust(cluster=CLUSTER % 3)
    with pytest.raises(ValueError, match="maximize does not see"):
        maximize(lambda x: -(x**2), 1.0).robust()


@pytest.mark.slow
def test_robust_errors_under_transformations_and_across_samples():
    def stderr(unit, labels):
        return fit(Exponential, Sample.from_times(unit * TIME, EVENT, COUNT)).robust(cluster=labels).stderr["scale"]

    expected = np.linalg.norm(np.bincount(CLUSTER, COUNT * CHANGE))
    labels = np.stack([7.5 * CLUSTER, np.ones(40), np.where(CLUSTER, CLUSTER, np.nan)])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(stderr), (None, 0)))(3.0, labels)
    np.testing.assert_allclose([values[0], slopes[0]], [3 * expected, expected], rtol=1e-6)
    assert np.isnan(values[1:]).all()

    # The same units twice over tell no more than once.
    twice = fit({"a": Exponential, "b": Exponential}, {"a": LIVES, "b": LIVES}, shared=[["a.scale", "b.scale"]])
    np.testing.assert_allclose(
        twice.robust(cluster={"a": CLUSTER, "b": CLUSTER}).stderr["a.scale"], expected, rtol=1e-6
    )
    np.testing.assert_allclose(influence(twice)["b"].change["a.scale"], CHANGE / 2, atol=1e-8)


@pytest.mark.slow
def test_cluster_robust_intervals_cover_where_the_plain_ones_do_not():
    rng, labels = np.random.default_rng(1), np.repeat(np.arange(150), 4)
    lives = rng.exponential(size=(1000, 600)) * rng.uniform(0.1, 1.9, (1000, 150))[:, labels]
    results = fit_many(Exponential, Sample.from_times(lives))
    plain, robust = (each.intervals()["scale"] for each in (results, results.robust(cluster=labels)))
    assert np.mean((plain.lower < 1) & (plain.upper > 1)) < 0.85
    assert abs(np.mean((robust.lower < 1) & (robust.upper > 1)) - 0.95) < 0.021
    np.testing.assert_allclose(residuals(results).sum(1), 0, atol=1e-4)
    np.testing.assert_allclose(influence(results).change["scale"], (lives - lives.mean(1)[:, None]) / 600, atol=1e-8)


def test_residuals_and_influence_of_the_exponential_law(result):
    excess = EVENT - TIME / SCALE
    deviance = np.sign(excess) * np.sqrt(-2 * (excess + EVENT * np.log(TIME / SCALE)))
    for kind, expected in {"martingale": excess, "cox_snell": TIME / SCALE, "deviance": deviance}.items():
        np.testing.assert_allclose(residuals(result, kind), expected, atol=1e-6)
    np.testing.assert_allclose(residuals(result, "score")["scale"], -excess / SCALE, atol=1e-6)
    found = influence(result, lambda law: jnp.log(law.scale))
    np.testing.assert_allclose(found.change, CHANGE / SCALE, atol=1e-8)
    np.testing.assert_allclose([found.scaled**2, found.displacement], [excess**2 / FAILURES] * 2, atol=1e-7)
    with pytest.raises(ValueError, match="did you mean 'deviance'"):
        residuals(result, "deviant")


@pytest.mark.slow
def test_a_martingale_residual_is_the_slope_in_a_factor_on_the_hazard():
    lower, upper = np.array([1, 2, 0, 0.5, 3, 1, 2.0]), np.array([1, np.inf, 1, 2, 3, 1.5, 2])
    entry, cutoff = np.array([0, 1, 0, 0.2, 2, 0, 0]), np.array([np.inf] * 5 + [4, 9])
    sample = Sample.from_intervals(lower, upper, entry=entry, cutoff=cutoff)
    found = fit(Weibull, sample)
    shape, scale = map(float, found.params.values())

    def terms(log_factor):
        law = stats.weibull_min(shape, scale=scale * np.exp(-log_factor / shape))
        own = np.where(lower == upper, law.pdf(lower), law.sf(lower) - law.sf(upper))
        return np.log(own / (law.sf(entry) - law.sf(cutoff)))

    np.testing.assert_allclose(residuals(found), (terms(1e-5) - terms(-1e-5)) / 2e-5, atol=1e-8)
    with pytest.raises(ValueError, match="without a cutoff"):
        residuals(found, "deviance")

    # The residuals of a point mass and of the rest have a mean of 0 too.
    law = laws.PointMasses(Exponential(1.0), [0.0], [0.5, 0.5])
    massed = fit(law, Sample.from_times([0.0, 0.0, 1.0, 3.0]))
    np.testing.assert_allclose(residuals(massed), [np.log(2)] * 2 + [0.5 - np.log(2), -0.5 - np.log(2)], atol=1e-6)


@pytest.mark.slow
def test_influence_is_what_a_refit_shows():
    x = np.random.default_rng(2).normal(size=40)

    def fitted(count):
        data = CovariateSample.from_sample(Sample.from_times(TIME, EVENT, count), {"x": x})
        return fit(AcceleratedFailureTime(Weibull, ["x"]), data)

    found, step = fitted(COUNT), 1e-3 * (np.arange(40) == 7)
    for name, change in influence(found).change.items():
        slope = (fitted(COUNT + step).params[name] - fitted(COUNT - step).params[name]) / 2e-3
        np.testing.assert_allclose(change[7], slope, rtol=2e-3)
    hazards = jax.vmap(lambda x, t: found.model.at(x=x).cumhazard(t))(x, TIME)
    np.testing.assert_allclose(residuals(found, "cox_snell"), hazards, rtol=1e-10)


@pytest.mark.slow
def test_residuals_of_histories_go_by_unit():
    data = EventHistories.from_rows(unit=[0, 0, 0, 1, 1], time=[1.0, 2.5, 4.0, 3.0, 3.5], end=5.0)
    np.testing.assert_allclose(residuals(fit(PowerLawProcess(1.0, 1.0), data)), [0.5, -0.5], atol=1e-6)


class Squares(inference.Model):
    """Least squares, with scores of its own that are twice what they should be."""

    centre: jax.Array = eqx.field(converter=jnp.asarray)
    data_type = Sample

    def row_log_likelihood(self, data):
        return -((data.time - self.centre) ** 2) / 2

    def row_scores(self, data):
        return {"centre": 2 * (data.time - self.centre)}


def test_a_model_may_state_its_scores():
    found = fit(Squares(1.0), Sample.from_times(TIME))
    np.testing.assert_allclose(found.robust().stderr["centre"], 2 * TIME.std() / np.sqrt(40), rtol=1e-6)
    with pytest.raises(TypeError, match="Squares has no martingale residuals"):
        residuals(found)
    assert log_likelihood(found.model, Sample.from_times(TIME), pointwise=True).shape == (40,)


def by_every_pair(time, event, count, entry, risk, strata):
    right = pairs = 0.0
    for i, j in itertools.product(range(len(time)), repeat=2):
        entered = entry[j] < time[i] or (entry[j] == time[i] and (event & (time == entry) & (time == time[i])).any())
        if event[i] and strata[i] == strata[j] and entered and (time[j], not event[j]) > (time[i], False):
            pairs += count[i] * count[j]
            right += count[i] * count[j] * (np.sign(risk[i] - risk[j]) + 1) / 2
    return right / pairs


@pytest.mark.parametrize("seed", range(6))
def test_concordance_counts_every_pair(seed):
    rng = np.random.default_rng(seed)
    time, event, risk = rng.integers(1, 9, 33).astype(float), rng.random(33) < 0.6, rng.integers(0, 4 + 9 * seed, 33)
    count, strata = rng.integers(0, 4, 33).astype(float), rng.integers(0, 1 + seed % 2, 33)
    entry = np.maximum(time - rng.integers(seed < 4, 9, 33), 0) if seed > 1 else np.full(33, -np.inf)
    entry = np.where((count == 0) & (entry == time), entry - 1, entry)
    found = concordance(Sample.from_times(0.1 * time, event, count, entry / 10), risk=risk, strata=strata)
    np.testing.assert_allclose(found.value, by_every_pair(time, event, count, entry, risk, strata), rtol=1e-12)
    slopes = [by_every_pair(time, event, count + 1e-20j * row, entry, risk, strata).imag / 1e-20 for row in np.eye(33)]
    np.testing.assert_allclose(found.stderr, np.sqrt(count @ np.square(slopes)), rtol=1e-10)


def by_grafs_formula(time, event, count, t, chance):
    def uncensored(age, before):
        ages = np.unique(time[~event & ((time < age) if before else (time <= age))])
        return np.prod(
            [1 - count @ (~event & (time == u)) / (count @ ((time > u) | (~event & (time == u)))) for u in ages]
        )

    terms = [
        (1 - p) ** 2 / uncensored(t, False) if age > t else p**2 / uncensored(age, True) if failed else 0
        for age, failed, p in zip(time, event, chance, strict=True)
    ]
    return count @ terms / count.sum()


def test_brier_score_follows_its_formula():
    time, scales, times = np.ceil(4 * TIME), 1 + CLUSTER, np.array([0.5, 2.0, 5.0])
    found = brier_score(Sample.from_times(time, EVENT, COUNT), times, survival=Exponential(scales))
    for t, value, stderr in zip(times, found.value, found.stderr, strict=True):
        chance = np.exp(-t / scales)
        np.testing.assert_allclose(value, by_grafs_formula(time, EVENT, COUNT, t, chance), rtol=1e-12)
        slopes = [by_grafs_formula(time, EVENT, COUNT + 1e-20j * row, t, chance).imag / 1e-20 for row in np.eye(40)]
        np.testing.assert_allclose(stderr, np.sqrt(COUNT @ np.square(slopes)), rtol=1e-9)


@pytest.mark.slow
def test_scores_of_a_true_model_under_jit_and_vmap():
    def scores(key, guess):
        life, removed = jax.random.exponential(key, (2, 400)) * jnp.stack([1 + jnp.arange(400) % 2, jnp.full(400, 2)])
        sample, scale = Sample.from_times(jnp.minimum(life, removed), life < removed), 1.0 + jnp.arange(400) % 2
        brier = brier_score(sample, 1.0, survival=Exponential(guess * scale))
        return brier.value, (brier, concordance(sample, risk=-scale))

    keys = jax.random.split(jax.random.key(0), 500)
    slopes, (brier, harrell) = jax.jit(jax.vmap(jax.grad(scores, 1, has_aux=True), (0, None)))(keys, 1.0)
    chance = np.exp([-1, -0.5])
    assert abs(brier.value.mean() - np.mean(chance * (1 - chance))) < 4 * brier.value.std() / np.sqrt(500)
    assert abs(slopes.mean()) < 4 * slopes.std() / np.sqrt(500)  # the truth scores best
    for found in (brier, harrell):
        np.testing.assert_allclose(found.stderr.mean(), found.value.std(), rtol=0.1)


def test_bad_predictions_are_named():
    few = Sample.from_times([1.0, 2.0, 3.0], [1, 1, 0])
    for call, cause in [
        (lambda: concordance(few, risk=[[1], [2], [3]]), r"risk needs shape \(3,\)"),
        (lambda: concordance(few, risk=[1, np.nan, 3]), "row 1: the risk is NaN"),
        (lambda: concordance(Sample.from_times([1, 2, 3], [0, 0, 1]), risk=[1, 2, 3]), "no pair"),
        (lambda: concordance(Sample.from_intervals([1, 2], [1, 3]), risk=[1, 2]), "row 1: concordance needs the exact"),
        (lambda: brier_score(few, 1.0, survival=[0.5, 1.5, 0.5]), r"row 1: the predicted reliability is not in"),
        (lambda: brier_score(few, 1.0, survival=Exponential(np.ones((3, 1)))), "do not pair off"),
        (lambda: brier_score(Sample.from_times([2, 3], entry=[0, 1]), 1.0, survival=[1, 1]), "row 1: .* entered late"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.warns(FitWarning, match="NaN from age 3,"):
        found = brier_score(few, [2.5, 3.0], survival=np.full((3, 2), 0.5))
    np.testing.assert_allclose(found.value, [0.25, np.nan])
