"""Likelihoods of a chain's rates from records of the states that units were in."""

from jaxrel.markov._data._free_rates import FreeRates
from jaxrel.markov._data._records import EventLog, Panel

__all__ = ["EventLog", "FreeRates", "Panel"]
