"""Chains whose rates change with time."""
