"""The reliability of systems, from the laws of their parts."""

from jaxrel.systems._stress_strength import stress_strength

__all__ = ["stress_strength"]
