"""The reliability of systems, from the laws of their parts."""

from jaxrel.systems._stress_strength import stress_strength
from jaxrel.systems._structure import Structure, k_out_of_n, parallel, series
from jaxrel.systems._system import System

__all__ = ["Structure", "System", "k_out_of_n", "parallel", "series", "stress_strength"]
