"""Samples of lifetimes, the schemes that produce them, and bundled data sets."""

from jaxrel.data._datasets import Dataset, dataset_names, load_dataset
from jaxrel.data._observations import Observations
from jaxrel.data._sample import Sample
from jaxrel.data._schemes._base import Scheme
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
from jaxrel.data._schemes._timed import HybridTypeI, HybridTypeII, RandomCensoring, TypeI
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "Complete",
    "Dataset",
    "HybridTypeI",
    "HybridTypeII",
    "JointProgressive",
    "Observations",
    "ProgressiveFirstFailure",
    "ProgressiveTypeII",
    "RandomCensoring",
    "RankedSets",
    "Records",
    "Sample",
    "Scheme",
    "SequentialOrderStatistics",
    "TypeI",
    "TypeII",
    "dataset_names",
    "load_dataset",
]
_publish(globals())
