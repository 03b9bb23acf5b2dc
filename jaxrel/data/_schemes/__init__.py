"""Censoring schemes: how a life test turns a law into a `Sample`, and how much that tells of the law."""

from jaxrel.data._schemes._base import whole_number

__all__ = ["whole_number"]
