"""Plots of data and of the models fitted to them."""
