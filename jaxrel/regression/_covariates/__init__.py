"""Lifetimes with covariates, and the models in which these act on a law."""
