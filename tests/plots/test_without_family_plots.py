import io

import numpy as np
import pytest

from jaxrel import Sample, plots
from jaxrel.inference import cumulative_incidence

pytestmark = pytest.mark.slow


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_plot_draws_its_numbers():
    sample = Sample.from_times([1.0, 2.0, 4.0, 9.0], event=[1, 1, 1, 0])
    drawing, axes = plots.figure(2, 2)
    ax = plots.kaplan_meier_plot(sample, horizon=5.0, ax=axes[0, 0])
    area = ax.patches[0].get_data()
    assert area.values @ np.diff(area.edges) == pytest.approx(3)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[3, 0.5]])
    assert labels(ax)[-1] == "median: 3 (1 to not reached)"

    ax = plots.log_rank_plot(sample, ["$a$", "$a$", "b", "b"], ax=axes[0, 1])
    assert (labels(ax), ax.get_title()) == ([r"\$a\$", "b"], "Log-rank test\nchi-square 2.88235, df 1, p-value 0.08956")
    np.testing.assert_allclose(ax.lines[1].get_xydata(), [[0, 1], [4, 0.5], [9, 0.5]])
    assert labels(plots.log_rank_plot(Sample.from_times(np.arange(1.0, 21)), np.arange(20) // 2))[::6] == [
        "0",
        "4 others",
    ]

    ax = plots.incidence_plot(cumulative_incidence(sample, ["seal", "shaft", "seal", ""]), ax=axes[1, 0])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [0, 0.25, 0.25, 0.5, 0.5])
    drawing.savefig(io.BytesIO())
