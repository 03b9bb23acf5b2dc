import io

import numpy as np
import pytest
from scipy import stats

from jaxrel import Sample, plots
from jaxrel.distributions import Exponential, Weibull
from jaxrel.inference import fit


def test_probability_plot_of_censored_data():
    sample = Sample.from_times([10.0, 20.0, 30.0, 40.0], event=[1, 0, 1, 1])
    result = fit(Exponential, sample)
    ax = plots.probability_plot(sample, result, level=0.9)
    points, line = ax.lines
    np.testing.assert_allclose(points.get_xydata(), [[10, 1 / 8], [30, 7 / 16], [40, 13 / 16]])
    t, failed = line.get_data()
    np.testing.assert_allclose(failed, -np.expm1(-0.03 * t))
    drawn = ax.transData.transform(line.get_xydata())
    assert np.corrcoef(drawn.T)[0, 1] == pytest.approx(1, abs=1e-12)
    # The log of an exponential rate has the standard error 1 / sqrt(failures).
    factor = np.exp(stats.norm.ppf(0.95) / np.sqrt(3))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([band.min(), band.max()], -np.expm1(-0.03 * np.array([t[0] / factor, t[-1] * factor])))

    inspected = Sample.from_intervals([1.0, 5.0, 9.0], [4.0, 9.0, np.inf], count=[1, 2, 1])
    ax = plots.probability_plot(inspected, result, paper="fitted")
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[4, 1 / 4], [9, 3 / 4]])
    assert np.corrcoef(ax.transData.transform(ax.lines[1].get_xydata()).T)[0, 1] == pytest.approx(1, abs=1e-12)
    ax.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="did you mean 'weibull'"):
        plots.probability_plot(sample, result, paper="weibul")


def test_survival_hazard_and_time_on_test():
    sample = Sample.from_times([10.0, 20.0, 30.0, 40.0, 50.0], event=[1, 0, 1, 1, 1], entry=[0, 0, 0, 0, 25])
    drawing, axes = plots.figure(2, 2)
    steps = plots.survival_plot(sample, ax=axes[0, 0]).patches[0].get_data()
    np.testing.assert_allclose(steps.values, [1, 3 / 4, 1 / 2, 1 / 4, 0])
    ax = plots.hazard_plot(sample, fit(Exponential, Sample.from_times([10.0, 40.0], event=[1, 0])), ax=axes[0, 1])
    np.testing.assert_allclose(ax.patches[0].get_data().values, [2 / 95, 2 / 30])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), 1 / 50)
    curve = plots.total_time_on_test_plot(Sample.from_times([1.0, 2.0, 7.0]), ax=axes[1, 0]).lines[0]
    np.testing.assert_allclose(curve.get_ydata(), [0, 0.3, 0.5, 1])
    boxes = plots.survival_plot(Sample.from_intervals([1.0, 5.0], [4.0, 9.0]), ax=axes[1, 1]).patches
    np.testing.assert_allclose([box.get_bbox().extents for box in boxes], [[1, 0.5, 4, 1], [5, 0, 9, 0.5]])
    drawing.savefig(io.BytesIO())


def test_likelihood_contours_lie_at_the_chi_square_drop():
    times = np.array([3.0, 5.0, 6.0, 9.0, 14.0, 20.0])
    result = fit(Weibull, Sample.from_times(times))
    shape, scale = plots.likelihood_plot(result, levels=[0.9]).collections[0].get_paths()[0].vertices.T
    loglik = stats.weibull_min.logpdf(times[:, None], shape, 0, scale).sum(axis=0)
    np.testing.assert_allclose(2 * (float(result.loglik) - loglik), stats.chi2(2).ppf(0.9), rtol=0.01)
    with pytest.raises(ValueError, match="two free parameters"):
        plots.likelihood_plot(fit(Exponential, Sample.from_times([10.0, 40.0], event=[1, 0])))


def test_sweep_plot_sorts_its_grids_and_shows_text_as_written():
    _, (left, right) = plots.figure(1, 2)
    assert plots.sweep_plot({"a": [100, 1]}, [3, 4], label="$^$", ax=left) is left
    assert (left.lines[0].get_xydata().tolist(), left.get_xscale()) == ([[1, 4], [100, 3]], "log")
    plots.sweep_plot({"a": [2, 1], "b": [1, 2, 3]}, [[1, 2, 3], [4, 5, np.inf]], label="x", ax=right)
    assert right.collections[0].get_array().tolist() == [[4, 1], [5, 2], [None, 3]]
    left.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="axis for each"):
        plots.sweep_plot({"a": [1, 2]}, [1], label="x")


def test_spread_plot_draws_the_median():
    ax = plots.spread_plot([1, 0], [[5, 1], [9, 2], [6, 7]], label="Availability")
    assert (ax.lines[0].get_xydata().tolist(), ax.get_ylabel()) == ([[0, 2], [1, 6]], "Availability")
    with pytest.raises(ValueError, match="a row of 2 values"):
        plots.spread_plot([0, 1], [1, 5])
