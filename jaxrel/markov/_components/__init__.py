"""State models built from components, and from independent subsystems."""

from jaxrel.markov._components._composite import Composite, at_least, in_parallel, in_series
from jaxrel.markov._components._named import ComponentSystem, component_chain
from jaxrel.markov._components._redundant import k_out_of_n

__all__ = ["ComponentSystem", "Composite", "at_least", "component_chain", "in_parallel", "in_series", "k_out_of_n"]
