"""Samples of lifetimes, the schemes that produce them, and bundled data sets."""

from ._datasets import Dataset, dataset_names, load_dataset
from ._sample import Sample
from ._schemes import Complete, RandomCensoring, Scheme, TypeI, TypeII

__all__ = [
    "Complete",
    "Dataset",
    "RandomCensoring",
    "Sample",
    "Scheme",
    "TypeI",
    "TypeII",
    "dataset_names",
    "load_dataset",
]
