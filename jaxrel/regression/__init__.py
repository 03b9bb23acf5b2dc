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
from jaxrel.regression._stress import LifeStress, StepStress
from jaxrel.regression._stress_data import StepStressSample
from jaxrel.regression._stress_design import StepStressDesign
from jaxrel.regression._stress_life import CumulativeExposure, StressProfile

__all__ = [
    "AcceleratedFailureTime",
    "ConditionalModel",
    "CovariateDesign",
    "CovariateSample",
    "CumulativeExposure",
    "DegradationTest",
    "ExponentialTime",
    "GammaProcess",
    "LifeStress",
    "LogNormalSlopes",
    "NormalSlopes",
    "Paths",
    "PowerTime",
    "ProportionalHazards",
    "Regression",
    "StepStress",
    "StepStressDesign",
    "StepStressSample",
    "StressProfile",
    "TimeScale",
    "WienerProcess",
    "indicators",
]
