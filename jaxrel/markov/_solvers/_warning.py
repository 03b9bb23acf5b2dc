"""The warning of a solver that gives up."""

from jaxrel.numerics import AccuracyWarning

__all__ = ["AccuracyWarning"]
