"""State models: continuous-time Markov chains and their dependability measures."""

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._model import StateModel

__all__ = ["MarkovChain", "StateModel"]
from jaxrel.markov._renewal import *  # noqa
from jaxrel.markov._components import *  # noqa
from jaxrel.markov._simulation import *  # noqa
from jaxrel.markov._queues import *  # noqa
from jaxrel.markov._varying import *  # noqa
from jaxrel.markov._data import *  # noqa
