"""Censoring schemes: how a life test turns a law into a `Sample`, and how much that tells of the law."""

from jaxrel.data._schemes._base import Scheme, whole_number
from jaxrel.data._schemes._joint import JointProgressive
from jaxrel.data._schemes._ordered import (
    Complete,
    ProgressiveFirstFailure,
    ProgressiveTypeII,
    Records,
    SequentialOrderStatistics,
    TypeII,
)
from jaxrel.data._schemes._ranked import RankedSets
from jaxrel.data._schemes._timed import HybridTypeI, HybridTypeII, RandomCensoring, TypeI, censor

__all__ = [
    "Complete",
    "HybridTypeI",
    "HybridTypeII",
    "JointProgressive",
    "ProgressiveFirstFailure",
    "ProgressiveTypeII",
    "RandomCensoring",
    "RankedSets",
    "Records",
    "Scheme",
    "SequentialOrderStatistics",
    "TypeI",
    "TypeII",
    "censor",
    "whole_number",
]
