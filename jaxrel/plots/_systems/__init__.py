"""Diagrams of systems and state models, and plots of their measures."""
