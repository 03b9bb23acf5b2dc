"""Configs, tables, results and reports: the parts behind the command line."""

from jaxrel.app._errors import InputError
from jaxrel.app._output._output import Output
from jaxrel.app._runs._calls import load_results, run
from jaxrel.app._runs._stored import Results
from jaxrel.app._tables import LifetimeTable, read_lifetimes
from jaxrel.app._tables._warranty._read import WarrantyTable, read_warranty
from jaxrel.numerics.internal import publish as _publish

__all__ = [
    "InputError",
    "LifetimeTable",
    "Output",
    "Results",
    "WarrantyTable",
    "load_results",
    "read_lifetimes",
    "read_warranty",
    "run",
]
_publish(globals())
