"""State models: Markov chains, semi-Markov and regenerative models, queues, and their simulation."""

from jaxrel.markov._chain import MarkovChain
from jaxrel.markov._components._composite import Composite, k_out_of_n, parallel, series
from jaxrel.markov._components._named import ComponentSystem, component_chain
from jaxrel.markov._components._redundant import redundant_chain
from jaxrel.markov._data._event_log import EventLog
from jaxrel.markov._data._free_rates import FreeRates
from jaxrel.markov._data._panel import Panel
from jaxrel.markov._data._schemes import EventLogScheme, PanelScheme
from jaxrel.markov._model import StateModel
from jaxrel.markov._queues._process import QuasiBirthDeath
from jaxrel.markov._ramd import RAMD, ramd
from jaxrel.markov._renewal._model import Approximation
from jaxrel.markov._renewal._regenerative import Regenerative
from jaxrel.markov._renewal._semi_markov import SemiMarkov
from jaxrel.markov._sensitivity import Sensitivities, sensitivities
from jaxrel.markov._simulation._result import Simulated, Simulation
from jaxrel.markov._simulation._simulate import simulate
from jaxrel.markov._structure import StateStructure
from jaxrel.markov._varying._chain import TimeVaryingChain
from jaxrel.numerics import AccuracyWarning
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "RAMD",
    "AccuracyWarning",
    "Approximation",
    "ComponentSystem",
    "Composite",
    "EventLog",
    "EventLogScheme",
    "FreeRates",
    "MarkovChain",
    "Panel",
    "PanelScheme",
    "QuasiBirthDeath",
    "Regenerative",
    "SemiMarkov",
    "Sensitivities",
    "Simulated",
    "Simulation",
    "StateModel",
    "StateStructure",
    "TimeVaryingChain",
    "component_chain",
    "k_out_of_n",
    "parallel",
    "ramd",
    "redundant_chain",
    "sensitivities",
    "series",
    "simulate",
]
_publish(globals())
