"""Samples of lifetimes, the schemes that produce them, and bundled data sets."""

from jaxrel.data._datasets import Dataset, dataset_names, load_dataset
from jaxrel.data._observations import Observations
from jaxrel.data._sample import Sample
from jaxrel.data._schemes import (
    Complete,
    HybridTypeI,
    HybridTypeII,
    JointProgressive,
    ProgressiveFirstFailure,
    ProgressiveTypeII,
    RandomCensoring,
    RankedSets,
    Records,
    Scheme,
    SequentialOrderStatistics,
    TypeI,
    TypeII,
)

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
