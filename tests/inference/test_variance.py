"""The split of a variance among samples."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxrel import Normal, Sample, fit
from jaxrel.inference import variance_shares


def test_shares_with_a_shared_parameter_follow_each_samples_information():
    data = {"b": np.array([1.0, 2.5, 3.0, 6.0]), "a": np.array([10.0, 11.0, 12.5, 13.0, 13.5, 16.0])}
    samples = {name: Sample.from_times(x) for name, x in data.items()}
    result = fit({"b": Normal, "a": Normal}, samples, shared=[["a.sigma", "b.sigma"]])
    shares = variance_shares(result, lambda laws: {"high": laws["a"].mu + 2 * laws["a"].sigma, "mu": laws["b"].mu})

    squares = {name: np.sum((x - x.mean()) ** 2) for name, x in data.items()}
    variance = sum(squares.values()) / 10
    about_sigma = {name: (3 * squares[name] / variance - len(x)) / variance for name, x in data.items()}
    parts = {name: 4 * about_sigma[name] * (variance / 20) ** 2 for name in data}
    parts["a"] += variance / 6
    for name in data:
        assert_allclose(shares[name]["high"], parts[name] / sum(parts.values()), rtol=1e-6)
        assert_allclose(shares[name]["mu"], name == "b", atol=1e-12)

    object.__setattr__(result, "_objective", lambda laws: 0.0)
    with pytest.raises(ValueError, match="needs the samples"):
        variance_shares(result, lambda laws: laws["a"].mu)
