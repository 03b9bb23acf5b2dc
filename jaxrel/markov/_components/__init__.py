"""State models built from components, and from independent subsystems."""

from jaxrel.markov._components._redundant import k_out_of_n

__all__ = ["k_out_of_n"]
