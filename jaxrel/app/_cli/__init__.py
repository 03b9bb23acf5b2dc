"""The `jaxrel` command."""

from jaxrel.app._cli._main import app, main

__all__ = ["app", "main"]
