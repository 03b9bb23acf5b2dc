"""Probability plots as they go into a design review."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxrel import Exponential, Sample, Weibull, fit, plots
from jaxrel.distributions import Mixture
from jaxrel.inference import fit_causes, fit_groups
from jaxrel.inference.internal import rounded_interval
from jaxrel.regression import CovariateSample, LifeStress

TIME, FAILED = np.array([120.0, 260, 310, 480, 500, 650, 700, 900]), np.array([1, 1, 1, 1, 0, 1, 0, 1])
SAMPLE = Sample.from_times(TIME, FAILED)


def curve(ax, label):
    return [line for line in ax.lines if line.get_label() == label][-1].get_data()


def test_the_unit_the_title_the_box_and_the_suspensions():
    ax = plots.probability_plot(SAMPLE, fit(Exponential, SAMPLE), unit="$ hours $", title="Seals")
    assert (ax.get_xlabel(), ax.get_title("left")) == (r"Time (\$ hours \$)", "Seals")
    # The scale is 3920 / 6, within a factor exp(1.96 / sqrt(6)).
    assert ax.artists[0].txt.get_text().splitlines()[1:] == ["scale: 650 (290 to 1,460)", "6 failures, 2 suspensions"]
    assert ax.collections[-1].get_offsets()[:, 0].tolist() == [500, 700]
    assert not plots.probability_plot(SAMPLE, fit(Exponential, SAMPLE), ax=plots.figure()[1]).artists


def test_likelihood_ratio_bounds():
    ax = plots.probability_plot(SAMPLE, fit(Exponential, SAMPLE), method="profile")
    t, failed = ax.collections[0].get_paths()[0].vertices.T
    ratio = -np.log1p(-failed) / t / (6 / 3920)
    np.testing.assert_allclose(12 * (ratio - 1 - np.log(ratio)), stats.chi2.ppf(0.95, 1), rtol=1e-5)


def test_each_population_of_a_mixture():
    ax = plots.probability_plot(SAMPLE, Mixture([Weibull(3.0, 200.0), Weibull(2.0, 800.0)], [0.3, 0.7]))
    t, failed = curve(ax, "population 2, 70%")
    np.testing.assert_allclose(failed, 0.7 * stats.weibull_min(2, scale=800).cdf(t))


def test_groups_and_causes_are_overlaid():
    ax = plots.probability_plot(SAMPLE, fit_groups(Exponential, SAMPLE, list("abababab")))
    t, failed = curve(ax, "a")
    np.testing.assert_allclose(failed, -np.expm1(-t * 2 / 1630))
    modes = Sample.from_times(TIME, FAILED, cause=[0, 1, 0, 0, 0, 1, 0, 0])
    ax = plots.probability_plot(modes, fit_causes(Exponential, modes, ["seal", "shaft"]))
    for label, failures in (("shaft", 2), ("all modes", 6)):
        t, failed = curve(ax, label)
        np.testing.assert_allclose(failed, -np.expm1(-t * failures / 3920))


def test_each_level_of_one_stress():
    data = CovariateSample.from_sample(SAMPLE, {"volts": [9, 9, 9, 9, 5, 5, 5, 5], "load": np.arange(8) % 3})
    result = fit(LifeStress(Exponential, {"volts": "power", "load": "linear"}, use={"volts": 3, "load": 1}), data)
    ax = plots.probability_plot(data, result, by="volts")
    slope, exponent = (float(result.model.coefficients[name]) for name in ("load", "volts"))
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort([650 * np.exp(-slope), 900]))
    t, failed = curve(ax, "volts = 9")
    np.testing.assert_allclose(failed, -np.expm1(-t * 3**exponent / float(result.model.law.scale)))
    with pytest.raises(ValueError, match="no covariate 'volt'"):
        plots.probability_plot(data, result, by="volt")


@given(st.floats(-1e12, 1e12), st.floats(1e-9, 1e3), st.floats(1e-9, 1e3))
def test_a_rounded_interval_holds_the_true_one_and_is_hardly_wider(value, below, above):
    lower, upper = value - below * abs(value), value + above * abs(value)
    shown, least, most = (float(text.replace(",", "")) for text in rounded_interval(value, lower, upper))
    slack = 1e-14 * max(abs(lower), abs(upper)) + 1e-300
    assert lower - 0.11 * (value - lower) - slack <= least <= lower + slack
    assert upper + 0.11 * (upper - value) + slack >= most >= upper - slack
    assert least <= shown <= most
