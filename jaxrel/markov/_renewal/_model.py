"""The measures of a model that starts afresh from time to time, from the description of one cycle."""

from jaxrel.markov._model import StateModel


class RenewalModel(StateModel):
    """A state model made of independent cycles."""

    def _law(self, *_):  # type: ignore
        raise NotImplementedError

    _survival = _move_rates = _accumulated = _mean_passage = _law
