"""Forecasts for units in service: the failures to come, and the spares to hold."""
