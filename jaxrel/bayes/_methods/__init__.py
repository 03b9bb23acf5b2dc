"""The ways to a posterior: NUTS, closed forms, quadrature and approximations."""
