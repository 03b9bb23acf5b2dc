"""How often each kind of 95% interval holds the true B10 life. docs/fitting.md quotes these figures."""

import jax
import numpy as np
import pytest

from jaxrel import Weibull, batch, fit
from jaxrel.data import TypeI

TRUTH, SCHEME, TESTS = Weibull(1.7, 100.0), TypeI(100, 105.0), 1000


@pytest.mark.parametrize(
    "options",
    [
        {"method": "delta"},
        {"method": "profile"},
        {"method": "bootstrap", "replicates": 400},
        {"method": "bootstrap", "replicates": 400, "scheme": SCHEME},
    ],
    ids=["delta", "profile", "bootstrap", "parametric"],
)
def test_coverage_is_within_three_monte_carlo_errors(options):
    def covers(index):
        data_key, refit_key = jax.random.split(jax.random.fold_in(jax.random.key(2), index))
        result = fit(Weibull, SCHEME.sample(data_key, TRUTH))
        found = result.estimate(lambda law: law.ppf(0.1), key=refit_key, **options)
        return (found.lower < TRUTH.ppf(0.1)) & (TRUTH.ppf(0.1) < found.upper)

    coverage = batch(covers)(np.arange(TESTS)).mean()
    print(f"coverage {coverage:.3f}")
    assert coverage == pytest.approx(0.95, abs=3 * np.sqrt(0.95 * 0.05 / TESTS))
