"""Rates of a chain that depend on covariates, and states that are misread."""
