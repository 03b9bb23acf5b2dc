"""The rows of a sample from a Nevada chart: returns by lot and by period of service."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.data._checks import numeric_column
from jaxrel.numerics.internal import Array, is_traced

_AGES = ("interval", "end")
_TELLING = 5.0  # returns expected in cells that all hold 0


def nevada_rows(shipped: Any, returns: Any, ages: str, first: Any, limit: Any) -> tuple[Array, Array, Array]:
    """The lower ends, upper ends and counts: a row for each period of service, and then one for each lot."""
    if ages not in _AGES:
        raise ValueError(f"ages must be 'interval' or 'end', not {ages!r}")
    xp = jnp if is_traced(shipped, returns, first, limit) else np
    shipped, cells = numeric_column(xp, "shipped", shipped), _rectangle(xp, returns)
    if cells.ndim < 2 or shipped.shape != cells.shape[:-1] or not shipped.size:
        raise ValueError(
            f"returns needs a row for each lot: shipped has shape {shipped.shape}, and returns {cells.shape}"
        )
    first, limit = xp.asarray(first, float), xp.asarray(np.inf if limit is None else limit, float)
    if first.ndim or limit.ndim:
        raise ValueError("first and limit must each be one number")
    edges = xp.concatenate([xp.zeros(1), first + xp.arange(cells.shape[-1])])
    seen, covered = ~xp.isnan(cells), xp.broadcast_to(edges[:-1] < limit, cells.shape)
    periods, cells = seen.sum(axis=-1), xp.where(seen, cells, 0.0)
    left = shipped - cells.sum(axis=-1)
    faults = {
        "the number shipped must be finite, and at least 0": ~(xp.isfinite(shipped) & (shipped >= 0)),
        "returns must be at least 0": (cells < 0).any(axis=-1),
        "more units came back than were shipped; are the returns cumulative?": ~(left >= 0),
        "NaN marks the periods that a lot has not reached, so no number may follow one; write 0 for no returns": (
            seen[..., 1:] & ~seen[..., :-1]
        ).any(axis=-1),
        "there are returns after the warranty limit; they are too few to fit, so remove them, or raise the limit": (
            ~covered & (cells != 0)
        ).any(axis=-1),
    }
    in_range = (first > 0) & (first < np.inf) & (limit > 0)
    if xp is np:
        if not in_range:
            raise ValueError(f"first and limit must be above 0, not {first} and {limit}")
        for fault, lots in faults.items():
            if lots.any():
                raise ValueError(f"lot {', '.join(map(str, np.argwhere(lots)[0]))}: {fault}")
        _warn_of_padding(shipped, cells, seen & covered)
    left = xp.where(xp.stack(list(faults.values())).any(axis=0) | ~in_range, np.nan, left)
    edges = xp.minimum(edges, limit)
    failed = cells.sum(axis=-2)
    lower, upper = (
        xp.broadcast_to(end, failed.shape) for end in (edges[1:] if ages == "end" else edges[:-1], edges[1:])
    )
    return (
        xp.concatenate([lower, edges[periods]], axis=-1),
        xp.concatenate([upper, xp.full(left.shape, np.inf)], axis=-1),
        xp.concatenate([failed, left], axis=-1),
    )


def _rectangle(xp: Any, returns: Any) -> Array:
    """Rows of any lengths, padded with NaN."""
    if not isinstance(returns, list | tuple) or not returns:
        return numeric_column(xp, "returns", returns)
    rows = [numeric_column(xp, "returns", row) for row in returns]
    if any(row.ndim != 1 for row in rows):
        return xp.stack(rows)
    width = max(map(len, rows))
    return xp.stack([xp.concatenate([row, xp.full(width - len(row), np.nan)]) for row in rows])


def _warn_of_padding(shipped: Array, cells: Array, seen: Array) -> None:
    """Zeros in the place of periods to come would count as service without a failure."""
    if cells.ndim > 2 or not seen[-1].any() or (seen != seen[0]).any() or not shipped.any():
        return
    lot, period = np.indices(cells.shape)
    future = lot + period >= cells.shape[1]
    exposed = (shipped[:, None] * ~future).sum(axis=0)
    expected = (shipped[:, None] * (future & seen) * cells.sum(axis=0) / np.maximum(exposed, 1)).sum()
    if expected >= _TELLING and not cells[future].any():
        message = (
            "the later lots end in a triangle of zeros, which count as periods in service without a return: if those "
            "periods are still to come, leave them out or write NaN"
        )
        warnings.warn(message, stacklevel=4)
