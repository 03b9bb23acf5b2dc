"""Posteriors without a Markov chain, Lindley's approximation, and prediction."""
