"""State models: continuous-time Markov chains and their dependability measures."""

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._model import StateModel
from jaxrel.markov._ramd import RAMD, ramd
from jaxrel.markov._sensitivity import Sensitivities, sensitivities

__all__ = ["RAMD", "MarkovChain", "Sensitivities", "StateModel", "ramd", "sensitivities"]
from jaxrel.markov._renewal import *  # noqa
from jaxrel.markov._components import *  # noqa
from jaxrel.markov._simulation import *  # noqa
from jaxrel.markov._queues import *  # noqa
from jaxrel.markov._varying import *  # noqa
from jaxrel.markov._data import *  # noqa
