"""Laws for NumPyro, and priors from it. NumPyro is an optional extra, so only `_lifetime` imports it."""
