"""Cox regression: the partial likelihood, its curves, and a test of proportional hazards."""
