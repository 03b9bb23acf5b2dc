"""Samples of lifetimes, the schemes that produce them, and bundled data sets."""

from jaxrel.data._datasets import Dataset, dataset_names, load_dataset
from jaxrel.data._sample import Sample
from jaxrel.data._schemes import Complete, RandomCensoring, Scheme, TypeI, TypeII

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
