"""Matplotlib figures of lifetime models and state models."""

from jaxrel.plots._style import figure

__all__ = ["figure"]
