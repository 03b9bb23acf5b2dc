"""Degradation: paths of a measured quantity, their models, and the life that a threshold gives them."""
