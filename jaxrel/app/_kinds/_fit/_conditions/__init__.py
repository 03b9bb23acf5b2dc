"""Fits in which life depends on covariates or stresses. Only such a fit imports these, and the models with them."""
