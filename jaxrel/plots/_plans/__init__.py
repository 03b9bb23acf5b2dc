"""Plots of test plans and maintenance policies."""
