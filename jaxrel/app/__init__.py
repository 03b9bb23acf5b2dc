"""Configs, tables, results and reports: the parts behind the command line."""

from jaxrel.app._errors import InputError
from jaxrel.app._output import Output
from jaxrel.app._runner import run

__all__ = ["InputError", "Output", "run"]
