"""Causes of failure that are given as labels."""

import jax
import numpy as np
import pandas as pd
import pytest

from jaxrel import Exponential, Sample, fit
from jaxrel.distributions import CompetingRisks
from jaxrel.inference import FitWarning, cumulative_incidence, fit_causes

TIME, EVENT = [1.0, 2.0, 3.0, 4.0, 5.0], [1, 1, 0, 1, 0]
CAUSE = ["seal", "bearing", None, "seal", ""]
DECLARED = ["seal", "shaft", "bearing"]


def sample(cause=CAUSE, **options):
    return Sample.from_times(TIME, EVENT, cause=cause, **options)


@pytest.mark.parametrize(
    ("cause", "labels"),
    [
        (CAUSE, ("bearing", "seal")),
        (["seal ", "bearing", np.nan, "seal", "running"], ("bearing", "seal")),
        (pd.Series(CAUSE, dtype="string"), ("bearing", "seal")),
        (pd.Categorical(CAUSE, ["bearing", "", "seal", "shaft"]), ("bearing", "seal", "shaft")),
        ([1, 0, np.nan, 1, None], ()),
    ],
)
def test_labels_become_indices_and_running_units_need_none(cause, labels):
    assert (sample(cause).cause_labels, sample(cause).cause_bits.tolist()) == (labels, [2, 1, 0, 2, 0])


def test_codes_unknown_causes_and_traced_rows():
    assert sample([205, -1, 0, 101, 0], cause_labels=[205, 101]).cause_bits.tolist() == [1, 0, 0, 2, 0]
    traced = jax.jit(lambda event: Sample.from_times(TIME, event, cause=CAUSE))
    assert traced(np.array(EVENT)).cause_bits.tolist() == [2, 1, 0, 2, 0]
    assert np.isnan(traced(np.ones(5)).lower).tolist() == [False, False, True, False, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sample(["seal", " ", None, "seal", ""]), "row 1: the unit failed, but its cause is empty.*-1"),
        (lambda: Sample.from_times(TIME, cause=CAUSE), "row 2.*event="),
        (lambda: sample(cause_labels=["seals", "bearing"]), "row 0: the cause 'seal' is not.*'seals'"),
        (lambda: sample(CAUSE[:3]), "length of causes differs"),
        (lambda: Sample.stack([sample(), sample(cause_labels=DECLARED)]), "label their causes differently"),
        (lambda: fit_causes(Exponential, sample(), ["seal"]), "'bearing' is not among"),
        (lambda: fit(CompetingRisks(Exponential(1.0)), sample()), "'bearing', 'seal'.*a component each"),
    ],
)
def test_faults_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_results_go_by_label_in_the_order_asked():
    causes = fit_causes(Exponential, sample(), ["seal", "bearing"])
    np.testing.assert_allclose([law.scale for law in causes.combined.components], [15 / 2, 15])
    curves = cumulative_incidence(sample(), labels=DECLARED)
    np.testing.assert_allclose([curves[name].at(4.5) for name in DECLARED], [0.2 + 0.6 / 2, 0, 0.2])


@pytest.mark.slow
def test_a_cause_that_was_never_seen_is_named():
    with pytest.raises(ValueError, match="no failure has the cause 'shaft'"):
        _ = fit_causes(Exponential, sample(cause_labels=DECLARED)).combined
    with pytest.warns(FitWarning, match="no failure has the cause 'shaft'"):
        fit(CompetingRisks(*[Exponential(5.0)] * 3), sample(cause_labels=DECLARED), starts=1)
