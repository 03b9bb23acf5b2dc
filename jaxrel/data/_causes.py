"""Causes of failure as users write them: labels or indices, and nothing on the rows of units that still run."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxrel.data._checks import MOST_CAUSES, columns_of
from jaxrel.numerics.internal import is_traced, suggest

_UNKNOWN = (-1, "-1")


def with_coded_causes(
    given: Mapping[str, Any], declared: Iterable[Hashable] | None
) -> tuple[Mapping[str, Any], tuple[Hashable, ...]]:
    """The columns of a sample with indices for causes, and the labels that these stand for, if there are any."""
    cause, labels = given["cause"], _distinct(declared)
    if cause is None:
        if labels:
            raise ValueError("cause_labels names the values of cause=, which is not given")
        return given, ()
    xp, columns = columns_of({**given, "cause": None})
    rows = next(iter(columns.values())).shape
    failed = columns["upper"] < np.inf if "upper" in columns else columns.get("event", np.ones(rows)) != 0
    failed = failed & (columns.get("count", 1) != 0)
    cells: Any = jnp.asarray(cause) if is_traced(cause) else _cells(cause)
    if cells.ndim > len(rows):  # flags
        return given, labels
    if cells.shape != rows[len(rows) - cells.ndim :]:
        return {**given, "cause": np.zeros(cells.shape)}, labels  # for the caller to name the fault in its length
    if is_traced(cells):
        cells = jnp.broadcast_to(cells, rows)
        return {**given, "cause": jnp.where(jnp.isnan(cells) & ~failed, -1, cells)}, labels
    if cells.dtype.kind in "biuf" and not labels:
        codes = cells.astype(float)
    else:
        # Where it is not known which units failed, any label may be a cause.
        wanted: Any = np.ones(cells.shape, bool) if xp is jnp else failed.reshape(-1, *cells.shape).any(axis=0)
        codes, labels = _coded(cells.astype(object), wanted, labels, _categories(cause))
    codes = np.broadcast_to(codes, rows)
    if xp is np and (bare := np.isnan(codes) & failed).any():
        remedy = "say which units still run with event=" if given.get("event", 0) is None else "give its cause"
        raise ValueError(
            f"row {np.argwhere(bare)[0, -1]}: the unit failed, but its cause is empty: {remedy}, or write -1 if the "
            f"cause is unknown (rows count from 0; {bare.sum():,} in all)"
        )
    return {**given, "cause": xp.where(np.isnan(codes) & ~failed, -1.0, codes)}, labels


def _distinct(declared: Iterable[Hashable] | None) -> tuple[Hashable, ...]:
    labels = () if declared is None else tuple(one.item() if isinstance(one, np.generic) else one for one in declared)
    if isinstance(declared, str) or len(set(labels)) < len(labels) or len(labels) > MOST_CAUSES:
        raise ValueError(f"cause_labels must list at most {MOST_CAUSES} causes, each once, not {declared!r:.200}")
    return labels


def _cells(cause: Any) -> np.ndarray:
    """An array in which text and numbers stay apart, and whatever is missing is None or NaN."""
    if np.ma.isMaskedArray(cause):
        return np.where(np.ma.getmaskarray(cause), None, cause.data.astype(object))  # type: ignore[call-overload]
    cells = np.asarray(cause, object) if isinstance(cause, list | tuple) else np.asarray(cause)
    if cells.dtype == object and hasattr(cause, "isna"):
        return np.where(np.asarray(cause.isna()), None, cells)  # type: ignore[call-overload]
    return cells


def _categories(cause: Any) -> list[Hashable]:
    """Those that a column of pandas, or an Enum of Polars, declares."""
    kind = getattr(cause, "dtype", None)
    found = getattr(kind, "categories", None) if type(kind).__name__ in ("CategoricalDtype", "Enum") else None
    return [] if found is None else list(map(_tidy, found.to_list()))


def _tidy(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip() or None
    return None if cell is None or type(cell).__name__ == "NAType" or cell != cell else cell


def _coded(
    cells: np.ndarray, wanted: np.ndarray, labels: tuple[Hashable, ...], categories: Sequence[Hashable]
) -> tuple[np.ndarray, tuple[Hashable, ...]]:
    """The index of each cell's cause, which is NaN for an empty cell."""
    tidy = np.fromiter(map(_tidy, cells.ravel().tolist()), object, cells.size)
    seen = [cell for cell in dict.fromkeys(tidy[wanted.ravel()].tolist()) if cell is not None and cell not in _UNKNOWN]
    if labels:
        for cell in (cell for cell in seen if cell not in labels):
            row = np.argwhere(wanted & (tidy == cell).reshape(cells.shape))[0, -1]
            raise ValueError(f"row {row}: the cause {cell!r} is not in cause_labels: {suggest(cell, map(str, labels))}")
    elif not all(map(_is_index, seen)):
        idle = set(tidy.tolist()) - set(seen)  # such as "running", on those rows alone
        labels = tuple(one for one in categories if one not in idle) or tuple(sorted(seen, key=str))
        if len(labels) > MOST_CAUSES:
            raise ValueError(
                f"there are {len(labels):,} causes, and at most {MOST_CAUSES}: give the rare ones one label"
            )
    code = {label: at for at, label in enumerate(labels)} if labels else {cell: float(cell) for cell in seen}
    codes = [np.nan if cell is None else code.get(cell, -1) for cell in tidy.tolist()]
    return np.array(codes, float).reshape(cells.shape), labels


def _is_index(cell: object) -> bool:
    if isinstance(cell, str):
        return cell.removesuffix(".0").isdecimal() and float(cell) < MOST_CAUSES
    return hasattr(cell, "__float__")


def shared_labels(each: Iterable[tuple[Hashable, ...]]) -> tuple[Hashable, ...]:
    """The labels of samples that are to be one batch, in which an index must have one meaning."""
    if len(found := {labels for labels in each if labels}) > 1:
        raise ValueError(
            f"these samples label their causes differently, {list(found)[:2]}: give all the same cause_labels="
        )
    return next(iter(found), ())


def never_seen(bits: Any, count: Any, labels: Sequence[Hashable], causes: int) -> str:
    """Which of so many causes no failure is known to have, as a clause. It is empty if each has one."""
    known = set(np.unique(np.asarray(bits)[np.asarray(count) != 0]).tolist())
    unseen = [repr(labels[at]) if at < len(labels) else str(at) for at in range(causes) if 2.0**at not in known]
    return f"no failure has the cause {' or '.join(unseen)}" if unseen else ""
