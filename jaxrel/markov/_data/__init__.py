"""Likelihoods of a chain's rates from records of the states that units were in."""
