"""Queues with an unlimited number of levels."""

from jaxrel.markov._queues._process import QuasiBirthDeath

__all__ = ["QuasiBirthDeath"]
