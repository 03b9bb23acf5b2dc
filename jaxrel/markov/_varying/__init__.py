"""Chains whose rates change with time."""

from jaxrel.markov._varying._chain import TimeVaryingChain

__all__ = ["TimeVaryingChain"]
