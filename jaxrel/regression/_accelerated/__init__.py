"""Accelerated life tests, at constant stress and in steps."""
