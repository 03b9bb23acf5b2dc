"""The warning of a solver that gives up."""

from jaxrel.numerics._precision import AccuracyWarning

__all__ = ["AccuracyWarning"]
