"""Integrals, roots, matrices and one-sided derivatives."""
