"""Covariates, accelerated tests, degradation and recurrent events."""

from jaxrel.regression._conditional import ConditionalModel, CovariateDesign
from jaxrel.regression._covariates import CovariateSample, indicators
from jaxrel.regression._degradation._base import DegradationTest
from jaxrel.regression._degradation._paths import Paths
from jaxrel.regression._degradation._processes import GammaProcess, WienerProcess
from jaxrel.regression._degradation._slopes import LogNormalSlopes, NormalSlopes
from jaxrel.regression._degradation._time_scales import ExponentialTime, PowerTime, TimeScale
from jaxrel.regression._ratios import AcceleratedFailureTime, ProportionalHazards
from jaxrel.regression._regression import Regression

__all__ = [
    "AcceleratedFailureTime",
    "ConditionalModel",
    "CovariateDesign",
    "CovariateSample",
    "DegradationTest",
    "ExponentialTime",
    "GammaProcess",
    "LogNormalSlopes",
    "NormalSlopes",
    "Paths",
    "PowerTime",
    "ProportionalHazards",
    "Regression",
    "TimeScale",
    "WienerProcess",
    "indicators",
]
