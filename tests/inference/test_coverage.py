"""How often each kind of 95% interval holds the true B10 life. docs/fitting.md quotes these figures."""

import jax
import numpy as np
import pytest

from jaxrel import Weibull, batch, fit
from jaxrel.data import TypeI

TRUTH, SCHEME, TESTS = Weibull(1.7, 100.0), TypeI(100, 105.0), 1000
METHODS = {
    "delta": {"method": "delta"},
    "profile": {"method": "profile"},
    "bootstrap": {"method": "bootstrap", "replicates": 400},
    "parametric": {"method": "bootstrap", "replicates": 400, "scheme": SCHEME},
}
# Here 800,000 refits take longer than compiling does, so the machine code is worth optimising.
OPTIMISED = {"xla_backend_optimization_level": 3, "xla_llvm_disable_expensive_passes": False}


@pytest.mark.slow
def test_coverage_is_within_three_monte_carlo_errors():
    def covers(index):
        data_key, refit_key = jax.random.split(jax.random.fold_in(jax.random.key(2), index))
        result, truth = fit(Weibull, SCHEME.sample(data_key, TRUTH)), TRUTH.ppf(0.1)
        found = {name: result.estimate(lambda law: law.ppf(0.1), key=refit_key, **one) for name, one in METHODS.items()}
        return {name: (one.lower < truth) & (truth < one.upper) for name, one in found.items()}

    covered = jax.jit(batch(covers), compiler_options=OPTIMISED)(np.arange(TESTS))
    coverage = {name: float(np.mean(np.asarray(flags))) for name, flags in covered.items()}
    print(coverage)
    assert coverage == pytest.approx(dict.fromkeys(METHODS, 0.95), abs=3 * np.sqrt(0.95 * 0.05 / TESTS))
