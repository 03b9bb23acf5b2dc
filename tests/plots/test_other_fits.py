"""Plots of other estimators' results, of accelerated tests and of regressions."""

import io

import numpy as np
import pytest
from scipy import stats

from jaxrel import Exponential, LogNormal, Sample, Weibull, fit, plots
from jaxrel.inference import fit_rank_regression
from jaxrel.regression import AcceleratedFailureTime, CovariateSample, LifeStress

TIMES = np.array([90.0, 200.0, 310.0, 20.0, 30.0, 100.0])
VOLTS = np.array([2.0, 2.0, 2.0, 4.0, 4.0, 4.0])


def test_a_rank_regression_is_the_line_through_its_median_ranks():
    sample, times = Sample.from_times(TIMES), np.sort(TIMES)
    result, ranks = fit_rank_regression(Weibull, sample), (np.arange(1, 7) - 0.3) / 6.4
    ax = plots.probability_plot(sample, result)
    np.testing.assert_allclose(ax.lines[0].get_data(), [times, ranks])
    t, failed = ax.lines[1].get_data()
    line = np.polyfit(np.log(-np.log1p(-ranks)), np.log(times), 1)
    np.testing.assert_allclose(np.log(t), np.polyval(line, np.log(-np.log1p(-failed))), rtol=1e-6)
    assert not ax.collections
    for plot in (plots.survival_plot, plots.hazard_plot):
        assert plot(sample, result).lines[-1].get_label() == "Weibull by rank regression"
    with pytest.raises(ValueError, match="needs the fit of a regression"):
        plots.probability_plot(sample, result, at={"volts": 1.0})


@pytest.mark.slow
def test_another_estimate_is_marked_on_the_likelihood():
    result = fit_rank_regression(Weibull, Sample.from_times(TIMES))
    best, other = (line.get_xydata()[0] for line in plots.likelihood_plot(result).lines)
    np.testing.assert_allclose(best, stats.weibull_min.fit(TIMES, floc=0)[::2], rtol=1e-4)
    np.testing.assert_allclose(other, [result.model.shape, result.model.scale])


@pytest.mark.slow
def test_an_accelerated_test_has_a_line_for_each_level():
    # The mean lives are 200 and 50, so life is 800 / volts^2.
    data = CovariateSample.from_sample(Sample.from_times(TIMES), {"volts": VOLTS})
    result = fit(LifeStress(Exponential, {"volts": "power"}, use={"volts": 1}), data)
    ax = plots.probability_plot(data.sample, result)
    np.testing.assert_allclose(ax.lines[2].get_data(), [TIMES[3:], [1 / 6, 1 / 2, 5 / 6]])
    for index, mean in ((1, 200), (3, 50), (4, 800)):
        t, failed = ax.lines[index].get_data()
        np.testing.assert_allclose(failed, stats.expon.cdf(t, scale=mean), rtol=1e-6)
    ax.figure.savefig(io.BytesIO())
    rates = [line.get_ydata()[0] for line in plots.hazard_plot(data, result).lines]
    np.testing.assert_allclose(rates, [1 / 200, 1 / 50], rtol=1e-6)
    steps = plots.survival_plot(data, result, at={"volts": 2}).patches[0].get_data()
    np.testing.assert_allclose(steps.edges[1:-1], np.sort(TIMES * VOLTS**2 / 4), rtol=1e-6)
    with pytest.raises(ValueError, match="pass the CovariateSample"):
        plots.probability_plot(data.sample[:4], result)


@pytest.mark.slow
def test_a_regression_with_many_settings_is_drawn_at_one():
    load = np.arange(9.0)
    logs = 5 - 0.3 * load + np.sin(7 * load) / 2
    data = CovariateSample.from_sample(Sample.from_times(np.exp(logs)), {"load": load})
    result, line = fit(AcceleratedFailureTime(LogNormal, ["load"]), data), np.polyfit(load, logs, 1)
    ax = plots.probability_plot(data, result)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.sort(np.exp(logs - line[0] * (load - 4))), rtol=1e-6)
    assert ax.get_xlabel() == "Equivalent time at load = 4"
    grid, median = plots.life_stress_plot(result).lines[1].get_data()
    np.testing.assert_allclose(np.log(median), np.polyval(line, grid), rtol=1e-6)

    # With sigma at its best, twice the drop is n times the log of the ratio of the sums of squares.
    ax = plots.likelihood_plot(result, levels=[0.9], parameters=["coefficients.load", "coefficients.intercept"])
    slope, intercept = ax.collections[0].get_paths()[0].vertices.T
    squares = ((logs[:, None] - intercept - slope * load[:, None]) ** 2).sum(axis=0)
    least = ((logs - np.polyval(line, load)) ** 2).sum()
    np.testing.assert_allclose(9 * np.log(squares / least), stats.chi2(2).ppf(0.9), rtol=0.01)
