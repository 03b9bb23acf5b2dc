"""Laws made by systems, stresses and shocks, under the contract of every law."""

import jax.numpy as jnp
import mpmath as mp
import pytest
from law_contract import check_law

from jaxrel import Exponential, Weibull
from jaxrel.distributions import ClaytonCopula
from jaxrel.distributions._combinators._time import Stretched
from jaxrel.planning import ShockLife
from jaxrel.regression import CumulativeExposure
from jaxrel.regression._covariates._ratios import HazardMultiple
from jaxrel.systems import ColdStandby, DependentSystem, Distorted, series

CASES = {
    "standby": (
        lambda a, b: ColdStandby(Exponential(a), Exponential(b)),
        lambda t, a, b: (a * mp.exp(-t / a) - b * mp.exp(-t / b)) / (a - b),
    ),
    "dependent": (
        lambda a, b: DependentSystem(series("x", "y"), Exponential(a), copula=ClaytonCopula(b)),
        lambda t, a, b: (2 * mp.exp(b * t / a) - 1) ** (-1 / b),
    ),
    "distorted": (
        lambda a, b: Distorted(Weibull(a, b), lambda u: u**2),
        lambda t, a, b: mp.exp(-2 * (t / b) ** a),
    ),
    "shocks": (
        lambda a, b: ShockLife([0.0, 1.0], Weibull(a, b)),
        lambda t, a, b: (1 + (t / b) ** a) * mp.exp(-((t / b) ** a)),
    ),
    "steps": (
        lambda a, b: CumulativeExposure(Weibull(a, 1.0), jnp.stack([1.0, b]), [0.8]),
        lambda t, a, b: mp.exp(-((min(t, 0.8) + b * max(t - 0.8, 0)) ** a)),
    ),
    "covariate effects": (
        lambda a, b: HazardMultiple(Stretched(Weibull(2.0, 1.0), a), b),
        lambda t, a, b: mp.exp(-b * (t / a) ** 2),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_contract(name):
    make, sf = CASES[name]
    check_law(make, (1.5, 2.5), sf, depth=40)
