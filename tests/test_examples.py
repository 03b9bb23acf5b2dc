"""The examples for research code, each against the truth that it simulates."""

import pytest

pytestmark = pytest.mark.slow


def test_the_deep_survival_model_nears_the_truth():
    from examples import deep_survival

    found = deep_survival.main()
    assert found["mean error in reliability"] < 0.02
    for score, slack in {
        "log-likelihood of a unit": 0.015,
        "concordance": 0.005,
        "Brier score at age 2": 0.003,
    }.items():
        assert found[f"fitted {score}"] == pytest.approx(found[f"true {score}"], abs=slack)


def test_the_hierarchical_fleet_recovers_its_parameters():
    pytest.importorskip("numpyro")
    from examples import hierarchical_fleet

    found = hierarchical_fleet.main()
    assert all(abs(found[f"error of {name}"]) < 2.5 for name in hierarchical_fleet.TRUTH)
    assert 0.75 < found["coverage"] <= 1
    assert 15 < found["parameters"] < 32  # of 31 in the likelihood, which the hierarchy pulls together
