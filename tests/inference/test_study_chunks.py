"""A study that is merged from chunks, against sums over all its replicates at once."""

import functools

import numpy as np
import pytest

from jaxrel.inference._study._replicate import Outcome
from jaxrel.inference._study._result import merge, result_of, tally
from jaxrel.numerics._execution._chunks import spans


def merged(rows, status, most):
    outcomes = [
        Outcome({"x": rows[start:stop]}, status[start:stop], status[start:stop] * 0 + 1)
        for start, stop, _ in spans(len(rows), most)
    ]
    return result_of({"x": 1.0}, functools.reduce(merge, (tally({"x": 1.0}, one) for one in outcomes)), 0.95)


@pytest.mark.parametrize("most", [1, 7, 1000])
@pytest.mark.parametrize("bias", [0.0, 1e8])
def test_merged_measures_are_those_of_the_whole(most, bias):
    generator = np.random.default_rng(0)
    value = 1 + bias + generator.normal(size=200)
    rows = np.stack([value, value - generator.uniform(1, 2, 200), value + 1], axis=1)
    rows[:20, 1] = np.nan
    result = merged(rows, np.where(np.arange(200) < 20, -1, 0), most)
    value, lower, upper = rows[20:].T
    draws = {"bias": value - 1, "mse": (value - 1) ** 2, "length": upper - lower}
    for name, own in (draws | {"coverage": (lower <= 1) & (upper >= 1)}).items():
        assert getattr(result, name)["x"] == pytest.approx(own.mean(), rel=1e-12)
        # Numbers near 1e8 hold a spread of 1 to eight digits. Plain sums of squares would keep none.
        expected = own.std(ddof=1) / 180**0.5
        assert getattr(result, f"{name}_error")["x"] == pytest.approx(expected, rel=1e-7 if bias else 1e-12)
    assert (result.too_low["x"], result.too_high["x"]) == (np.mean(upper < 1), np.mean(lower > 1))
    assert (result.missing["x"], result.incomplete) == (0.1, 0.9)
    assert result.statuses == {"REJECTED": 20, "CONVERGED": 180}


def test_an_endless_interval_in_one_chunk_gives_an_endless_mean():
    rows = np.tile([1.0, 0.0, 2.0], (6, 1))
    rows[[0, 3], 2] = np.inf
    result = merged(rows, np.zeros(6, int), 2)
    assert (result.length["x"], result.coverage["x"], result.rmse_error["x"]) == (np.inf, 1, 0)


@pytest.mark.parametrize(("total", "most"), [(1, 5), (10, 5), (11, 5), (100, 34), (9, 1)])
def test_spans_cover_the_work_once_and_share_a_shape(total, most):
    cuts = spans(total, most)
    assert [index for span in cuts for index in span.indices()[: span.stop - span.start]] == list(range(total))
    assert len({len(span.indices()) for span in cuts}) == 1
    assert cuts[0].width <= most
