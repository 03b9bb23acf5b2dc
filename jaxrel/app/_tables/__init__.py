"""Tables as people save them, read with no row dropped or misread in silence."""

from jaxrel.app._tables._lifetimes import LifetimeTable, read_lifetimes
from jaxrel.app._tables._options import TableOptions

__all__ = ["LifetimeTable", "TableOptions", "read_lifetimes"]
