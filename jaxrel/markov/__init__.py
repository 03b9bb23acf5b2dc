"""State models: continuous-time Markov chains and their dependability measures."""

from jaxrel.markov._chain import MarkovChain

__all__ = ["MarkovChain"]
