"""Optimal plans for accelerated life tests."""
