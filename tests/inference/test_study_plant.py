import jax
import jax.numpy as jnp
import pytest

from jaxrel import Weibull
from jaxrel.data import Complete
from jaxrel.inference import study

RATES = {"a": 0.9, "b": 0.1, "c": 1.5, "repair_b": 0.5, "repair_c": 1.0}


def mttf(laws):
    """The closed form of Sharma, Kumar and Sharma for A in series with the pair B, C."""
    shape = laws["a"].shape
    a, b, c, repair_b, repair_c = (laws[name].scale ** -shape for name in RATES)
    exits = jnp.array([a + b + c, repair_b + a + c, repair_c + a + b])
    stays, onward = jax.scipy.special.gamma(1 + 1 / shape) * exits ** (-1 / shape), jnp.array([b, c]) / exits[0]
    return (stays[0] + onward @ stays[1:]) / (1 - onward @ (jnp.array([repair_b, repair_c]) / exits[1:]))


@pytest.mark.slow
def test_the_delta_interval_covers_the_mttf_of_the_plant():
    free = ["a.shape", *(f"{name}.scale" for name in RATES)]
    result = study(
        {name: Weibull(2.0, rate**-0.5) for name, rate in RATES.items()},
        Complete(100),
        key=jax.random.key(0),
        quantities={"mttf": mttf},
        shared=[[f"{name}.shape" for name in RATES]],
        replicates=2000,
    )
    assert result.truth["mttf"] == pytest.approx(1.3812, abs=5e-5)
    assert result.statuses == {"CONVERGED": 2000}
    for name in ("mttf", *free):
        assert result.coverage[name] == pytest.approx(0.95, abs=3 * (0.95 * 0.05 / 2000) ** 0.5)
