"""An event simulator for state models and for systems of ageing components."""

from jaxrel.markov._simulation._result import Simulation
from jaxrel.markov._simulation._simulate import simulate

__all__ = ["Simulation", "simulate"]
