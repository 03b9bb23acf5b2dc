import jax
import numpy as np
import pytest
from scipy import stats

from jaxrel.data import Complete, TypeI
from jaxrel.distributions import Exponential
from jaxrel.inference import FitWarning, study


def test_complete_exponential_samples_match_the_gamma_law_of_their_mean():
    n, replicates, calls = 5, 20_000, []
    result = study(
        Exponential(2.0),
        Complete(n),
        key=jax.random.key(0),
        replicates=replicates,
        quantities={"rate": lambda law: 1 / law.scale},
        level=0.9,
        progress=lambda *call: calls.append(call),
    )
    factor = np.exp(stats.norm.ppf(0.95) / np.sqrt(n))
    mean = stats.gamma(n, scale=2 / n)
    coverage = mean.cdf(2 * factor) - mean.cdf(2 / factor)
    expected = {
        "bias": (0, mean.std()),
        "rmse": (mean.std(), mean.std() * np.sqrt(2 + 6 / n) / 2),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage))),
        "length": (2 * (factor - 1 / factor), mean.std() * (factor - 1 / factor)),
    }
    for measure, (value, spread) in expected.items():
        error = getattr(result, f"{measure}_error")["scale"]
        assert error == pytest.approx(spread / np.sqrt(replicates), rel=0.08)
        assert getattr(result, measure)["scale"] == pytest.approx(value, abs=4 * error)
    assert result.bias["rate"] == pytest.approx(0.5 / (n - 1), abs=4 * result.bias_error["rate"])
    assert result.missing == {"scale": 0, "rate": 0}
    assert calls[-1] == (replicates, replicates)
    assert str(result).splitlines()[-1].split()[:2] == ["rate", "0.5"]


def test_replicates_without_a_failure_are_counted():
    with pytest.warns(FitWarning, match="of 4,000 replicates gave no estimate"):
        result = study(Exponential(1.0), TypeI(5, 0.2), key=jax.random.key(1), replicates=4000)
    assert result.missing["scale"] == pytest.approx(np.exp(-1), abs=0.03)
    assert result.statuses["CONVERGED"] == round(4000 * (1 - result.missing["scale"]))
    assert sum(result.statuses.values()) == 4000
    assert np.isfinite(result.bias["scale"])


@pytest.mark.parametrize(
    ("options", "message"),
    [({"replicates": 1}, "at least 2"), ({"level": 95}, "level"), ({"quantities": {"scale": abs}}, "name of a")],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        study(Exponential(1.0), Complete(3), key=jax.random.key(0), **options)
