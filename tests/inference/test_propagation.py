"""Many laws carried through one function, against the closed forms of exponential laws."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, Sample
from jaxrel.inference import _propagation
from jaxrel.inference._intervals._bootstrap import percentiles
from jaxrel.inference._propagation import Draws, Propagation, fit_jointly

TIMES = np.array([[90.0, 130.0, 400.0, 260.0], [1.0, 2.0, 4.0, 9.0]])
EVENTS = np.array([[1, 1, 0, 0], [1, 1, 1, 1]])


@pytest.fixture(scope="module")
def availability():
    samples = dict(zip(("life", "repair"), map(Sample.from_times, TIMES, EVENTS), strict=True))
    joint = fit_jointly(dict.fromkeys(samples, Exponential), samples, {})
    return Propagation(joint, lambda laws: (jnp.stack([1 / (1 + laws["repair"].scale / laws["life"].scale)]), None))


def test_the_delta_interval_is_formed_on_the_declared_range(availability):
    found, shares = availability.delta([(0.0, 1.0)], 0.9)
    odds = 440 / 4 * np.exp(stats.norm.ppf([0.05, 0.5, 0.95]) * np.sqrt(1 / 2 + 1 / 4))
    assert [found.lower[0], found.value[0], found.upper[0]] == pytest.approx(odds / (1 + odds), rel=1e-7)
    assert [shares["life"][0], shares["repair"][0]] == pytest.approx([2 / 3, 1 / 3], rel=1e-7)
    assert np.isnan(availability.delta([(0.0, 1.0)], 0.9, flat=[0])[0].lower).tolist() == [True, False, False]


@pytest.mark.parametrize("most_counts", [2**22, pytest.param(8 * 9, marks=pytest.mark.slow)])
def test_each_refit_is_that_of_its_own_resampled_units(availability, most_counts, monkeypatch):
    monkeypatch.setattr(_propagation, "_MOST_COUNTS", most_counts)
    counts = np.array([np.random.default_rng([7, i]).multinomial([4, 4], np.full((2, 4), 0.25)) for i in range(103)])
    failures = (counts * EVENTS).sum(2)
    scales = (counts * TIMES).sum(2) / np.where(failures.all(1, keepdims=True), failures, np.nan)
    assert np.isnan(scales).any()
    expected = np.column_stack([scales[:, 0] / scales.sum(1), scales])
    np.testing.assert_allclose(availability.bootstrap(7, 103).values, expected, rtol=1e-6)


def test_draws_are_weighted_and_those_without_an_estimate_are_counted():
    draws = Draws("posterior", np.array([[1.0], [2.0], [np.inf], [np.nan]]), np.array([0.6, 0.1, 0.1, 0.2]))
    with pytest.warns(UserWarning, match="1 of 4 posterior draws"):
        found = draws.summary(0.95, np.array([False]))
    assert (found.missing, found.value[0], found.upper[0]) == (1, 1.0, np.inf)
    assert draws.chance_infinite(0) == pytest.approx(1 / 8)


@pytest.mark.parametrize("size", [1, 2, 41, 200, 2001])
def test_the_percentile_rules_are_those_of_numpy(size):
    random, chances = np.random.default_rng(size), np.array([0.025, 0.05, 0.95, 0.975])
    values, weights = random.normal(size=size), random.uniform(size=size)
    padded, equal = np.append([np.nan, 99.0], values), np.append([1.0, 0.0], np.ones(size))
    outward = [*np.quantile(values, chances[:2], method="lower"), *np.quantile(values, chances[2:], method="higher")]
    assert percentiles(padded, equal, chances, "outward").tolist() == outward
    assert percentiles(padded, equal, chances, "midpoint") == pytest.approx(
        np.quantile(values, chances, method="hazen")
    )
    stepped = np.quantile(values, chances, weights=weights, method="inverted_cdf")
    assert percentiles(padded, np.append([1.0, 0.0], weights), chances, "step").tolist() == stepped.tolist()
