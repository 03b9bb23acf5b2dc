"""Covariates, accelerated tests, degradation and recurrent events."""

from jaxrel.regression._degradation._base import DegradationTest
from jaxrel.regression._degradation._paths import Paths
from jaxrel.regression._degradation._processes import GammaProcess, WienerProcess
from jaxrel.regression._degradation._slopes import LogNormalSlopes, NormalSlopes
from jaxrel.regression._degradation._time_scales import ExponentialTime, PowerTime, TimeScale

__all__ = [
    "DegradationTest",
    "ExponentialTime",
    "GammaProcess",
    "LogNormalSlopes",
    "NormalSlopes",
    "Paths",
    "PowerTime",
    "TimeScale",
    "WienerProcess",
]
