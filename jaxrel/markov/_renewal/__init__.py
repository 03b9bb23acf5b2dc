"""State models whose clocks need not be exponential."""

from jaxrel.markov._renewal._model import AccuracyWarning
from jaxrel.markov._renewal._regenerative import Regenerative
from jaxrel.markov._renewal._semi_markov import SemiMarkov

__all__ = ["AccuracyWarning", "Regenerative", "SemiMarkov"]
