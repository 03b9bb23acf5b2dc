"""The reliability of systems, from the laws of their parts."""

from jaxrel.numerics.internal import publish as _publish
from jaxrel.systems._dependence import DependentSystem
from jaxrel.systems._diagrams._structure import Structure, k_out_of_n, parallel, series
from jaxrel.systems._distortion import Distorted, Distortion
from jaxrel.systems._multistate import Multistate
from jaxrel.systems._repairable._simulation import RepairableSimulation
from jaxrel.systems._repairable._system import RepairableSystem
from jaxrel.systems._signatures._laws import SignatureSystem
from jaxrel.systems._signatures._predictive import PredictiveBounds, predictive_bounds, predictive_survival
from jaxrel.systems._signatures._residual import residual_life
from jaxrel.systems._signatures._signature import Signature, SurvivalSignature, signature, survival_signature
from jaxrel.systems._standby import ColdStandby
from jaxrel.systems._stress_strength import stress_strength, system_stress_strength
from jaxrel.systems._system import System

__all__ = [
    "ColdStandby",
    "DependentSystem",
    "Distorted",
    "Distortion",
    "Multistate",
    "PredictiveBounds",
    "RepairableSimulation",
    "RepairableSystem",
    "Signature",
    "SignatureSystem",
    "Structure",
    "SurvivalSignature",
    "System",
    "k_out_of_n",
    "parallel",
    "predictive_bounds",
    "predictive_survival",
    "residual_life",
    "series",
    "signature",
    "stress_strength",
    "survival_signature",
    "system_stress_strength",
]
_publish(globals())
