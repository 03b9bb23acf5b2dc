"""Covariates, accelerated tests, degradation and recurrent events."""

from jaxrel.numerics.internal import publish as _publish
from jaxrel.regression._accelerated._data import StepStressSample
from jaxrel.regression._accelerated._design import StepStressScheme
from jaxrel.regression._accelerated._life import CumulativeExposure, StressProfile
from jaxrel.regression._accelerated._models import LifeStress, StepStress
from jaxrel.regression._covariates._conditional import ConditionalModel, CovariateScheme
from jaxrel.regression._covariates._ratios import AcceleratedFailureTime, ProportionalHazards
from jaxrel.regression._covariates._regression import Regression
from jaxrel.regression._covariates._sample import CovariateSample, indicators
from jaxrel.regression._cox._curves import CoxCurve
from jaxrel.regression._cox._model import Cox, cox_curve
from jaxrel.regression._cox._proportionality import ProportionalHazardsTest, proportional_hazards_test
from jaxrel.regression._cox._scores import baseline_curve, partial_log_likelihood
from jaxrel.regression._degradation._base import DegradationScheme
from jaxrel.regression._degradation._passage import FirstPassage
from jaxrel.regression._degradation._paths import DegradationPaths
from jaxrel.regression._degradation._processes import GammaProcess, WienerProcess
from jaxrel.regression._degradation._slopes import LogNormalSlopes, NormalSlopes
from jaxrel.regression._degradation._time_scales import ExponentialTime, PowerTime, TimeScale
from jaxrel.regression._mixed._data import ClusteredSample
from jaxrel.regression._mixed._model import ClusteredScheme, RandomIntercepts
from jaxrel.regression._mixed._quadrature import ClusterIntercepts, integrate_intercepts
from jaxrel.regression._multistate._model import MultiState
from jaxrel.regression._recurrent._fleet import FleetAnalysis, analyse_fleet
from jaxrel.regression._recurrent._histories import EventHistories
from jaxrel.regression._recurrent._imperfect import ImperfectRepair
from jaxrel.regression._recurrent._nonparametric import (
    MeanCumulativeFunction,
    TrendTest,
    laplace_trend_test,
    mean_cumulative_function,
)
from jaxrel.regression._recurrent._power_law_test import PowerLawTest, power_law_test
from jaxrel.regression._recurrent._processes import LogLinearProcess, MinimalRepair, PoissonProcess, PowerLawProcess
from jaxrel.regression._recurrent._renewal_test import RenewalTest, renewal_test
from jaxrel.regression._recurrent._schemes import FailureTerminated, TimeTerminated

__all__ = [
    "AcceleratedFailureTime",
    "ClusterIntercepts",
    "ClusteredSample",
    "ClusteredScheme",
    "ConditionalModel",
    "CovariateSample",
    "CovariateScheme",
    "Cox",
    "CoxCurve",
    "CumulativeExposure",
    "DegradationPaths",
    "DegradationScheme",
    "EventHistories",
    "ExponentialTime",
    "FailureTerminated",
    "FirstPassage",
    "FleetAnalysis",
    "GammaProcess",
    "ImperfectRepair",
    "LifeStress",
    "LogLinearProcess",
    "LogNormalSlopes",
    "MeanCumulativeFunction",
    "MinimalRepair",
    "MultiState",
    "NormalSlopes",
    "PoissonProcess",
    "PowerLawProcess",
    "PowerLawTest",
    "PowerTime",
    "ProportionalHazards",
    "ProportionalHazardsTest",
    "RandomIntercepts",
    "Regression",
    "RenewalTest",
    "StepStress",
    "StepStressSample",
    "StepStressScheme",
    "StressProfile",
    "TimeScale",
    "TimeTerminated",
    "TrendTest",
    "WienerProcess",
    "analyse_fleet",
    "baseline_curve",
    "cox_curve",
    "indicators",
    "integrate_intercepts",
    "laplace_trend_test",
    "mean_cumulative_function",
    "partial_log_likelihood",
    "power_law_test",
    "proportional_hazards_test",
    "renewal_test",
]
_publish(globals())
