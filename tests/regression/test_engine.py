"""The models that no other file takes through the engine. test_regression.py has the profile and the bootstrap."""

import pytest
from model_contract import check_model

from jaxrel import Exponential, Weibull, regression
from jaxrel.data import Complete, TypeII

DESIGN = regression.CovariateScheme(TypeII(60, 50), {"x": [350.0, 400.0]})
CASES = {
    "hazards": lambda: (regression.ProportionalHazards(Weibull(2.0, 9.0), {"x": 0.01}, reference={"x": 350}), DESIGN),
    "stress": lambda: (
        regression.LifeStress(Exponential(900.0), {"x": "arrhenius"}, use={"x": 340}, coefficients={"x": 0.7}),
        DESIGN,
    ),
    "intercepts": lambda: (
        regression.RandomIntercepts(Exponential(5.0), 1.0, nodes=9),
        regression.ClusteredScheme(Complete(4), 80),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_fits_intervals_posteriors_and_studies(name):
    check_model(*CASES[name](), profile=False, method="importance")
