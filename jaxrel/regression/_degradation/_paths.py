"""Readings of many units over time."""

import dataclasses
import zlib
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.data.internal import Column, columns_of
from jaxrel.numerics.internal import Array, as_float, is_traced, merged

_NAME_BYTES = 48
_PADDED_TO = 8


class Steps(NamedTuple):
    """What happened between each reading and the next. A step of weight 0 has a harmless age and duration."""

    age: jax.Array
    duration: jax.Array
    change: jax.Array
    weight: jax.Array


class DegradationPaths(Observations):
    """Readings of wear on many units. Build them with `from_rows` or `from_arrays`.

    Attributes:
        time: A row for each unit, and a column for each reading in order of time. A path shorter than the rest repeats
            its last reading, which `seen` tells from a real one.
        value: The readings, in the same shape.
        count: The weight of each path. The bootstrap draws these, so it resamples whole paths.

    >>> paths = DegradationPaths.from_rows(unit=list("babab"), time=[2, 0, 0, 3, 1], value=[9, 10, 10, 7, 9.5])
    >>> paths.names, paths.value.tolist()
    (['b', 'a'], [[10.0, 9.5, 9.0], [10.0, 7.0, 7.0]])
    """

    time: jax.Array
    value: jax.Array
    count: jax.Array
    _names: jax.Array  # as bytes: were they static, each set of names would compile afresh, and none would stack

    @classmethod
    def from_rows(cls, *, unit: Column, time: Column, value: Column, initial: float | None = None) -> Self:
        """Paths from one row for each reading, in any order. Units may have any labels, and any times of their own.

        `initial` adds a reading of that value at time 0 to each unit that has none there. `value` may be traced, and
        may have batch axes in front.

        A repeated or negative time, or a missing value, raises a ValueError that names the unit and the row.
        """
        if is_traced(unit, time):
            raise TypeError(
                "rows are sorted by unit and time, so these cannot be traced: use DegradationPaths.from_arrays"
            )
        labels = _labels(unit)
        time, (xp, columns) = columns_of({"time": time})[1]["time"], columns_of({"value": value})
        value = columns["value"]
        if time.shape != (len(labels),) or value.shape[-1] != len(labels):
            raise ValueError(f"unit, time and value differ in length: {len(labels)}, {time.shape} and {value.shape}")
        positions = {label: position for position, label in enumerate(dict.fromkeys(labels))}
        names, owner = list(positions), np.array([positions[label] for label in labels])
        rules = {"the time is not a finite number": ~np.isfinite(time), "the time is negative": time < 0}
        if xp is np:
            rules["the value is not a finite number"] = np.sum(~np.isfinite(value).reshape(-1, len(time)), axis=0) > 0
        for problem, broken in rules.items():
            for row in np.flatnonzero(broken):
                raise ValueError(f"unit {labels[row]}, row {row}: {problem} (time {time[row]:g}; rows count from 0)")
        if initial is not None:
            if not is_traced(initial) and not np.isfinite(initial):
                raise ValueError(f"initial must be a finite number, not {initial}")
            xp, lacking = jnp if is_traced(initial) else xp, np.setdiff1d(owner, owner[time == 0])
            owner, time = np.append(owner, lacking), np.append(time, np.zeros(len(lacking)))
            value = xp.concatenate([value, xp.full((*value.shape[:-1], len(lacking)), initial)], axis=-1)
        (time,) = merged(time)
        order = np.lexsort((time, owner))
        stored = time[order].astype(jnp.result_type(float))
        for first in np.flatnonzero((np.diff(owner[order]) == 0) & (np.diff(stored) == 0)):
            row, other = order[first : first + 2]
            raise ValueError(
                f"unit {labels[row]}: the time {time[row]:g} is repeated, in rows {row} and {other} (counted from 0). "
                "Keep one reading or their mean, or give different units different labels"
            )
        sizes = np.bincount(owner)
        index = order[(np.cumsum(sizes) - sizes)[:, None] + np.minimum(np.arange(sizes.max()), sizes[:, None] - 1)]
        return cls._of(time[index], value[..., index], names)

    @classmethod
    def from_arrays(cls, time: Column, value: Column) -> Self:
        """Paths from `value[..., unit, reading]`, and rising times that may be shared. Either may be traced."""
        xp, columns = columns_of({"time": time, "value": value})
        time, value = columns["time"], columns["value"]
        if value.ndim < 2:
            raise ValueError(
                "value needs a row for each unit and a column for each reading; or use DegradationPaths.from_rows"
            )
        gap, change = xp.diff(time, prepend=-np.inf), xp.diff(value, prepend=0.0)
        rules = {
            "a time or value is not a finite number": ~xp.isfinite(time + value),
            "a time is negative": time < 0,
            "the times do not rise": gap < 0,
            "a time is repeated with another value": (gap == 0) & (change != 0),
        }
        for problem, broken in rules.items():
            if xp is np and broken.any():
                *_, unit, reading = np.argwhere(broken)[0]
                raise ValueError(f"unit {unit}, reading {reading}: {problem} (both count from 0)")
            value = xp.where(broken, np.nan, value)
        return cls._of(time, value, None)

    @classmethod
    def _of(cls, time: Array, value: Array, names: list[str] | None) -> Self:
        xp = jnp if is_traced(time, value) else np
        codes = np.zeros((value.shape[-2], _NAME_BYTES if names else 1), np.uint8)
        for code, name in zip(codes, names or (), strict=False):
            text = _shortened(name).encode()
            code[: len(text)] = list(text)
        shape = value.shape[:-1]
        time, codes = xp.broadcast_to(time, value.shape), np.broadcast_to(codes, (*shape, codes.shape[-1]))
        return cls(as_float(time), as_float(value), as_float(np.ones(shape)), jnp.asarray(codes))

    def with_count(self, count: jax.Array) -> Self:
        return dataclasses.replace(self, count=count)

    @property
    def names(self) -> list[str]:
        """The label of each unit as text, in the order of their first rows. Unlabelled units count from 0."""
        if self.batch_shape:
            raise ValueError("these paths have batch axes: take one member first")
        codes = np.asarray(self._names)
        return [bytes(code).rstrip(b"\0").decode() or str(position) for position, code in enumerate(codes)]

    @property
    def seen(self) -> jax.Array:
        """Which entries of `time` and `value` are readings, and not padding."""
        return jnp.diff(self.time, prepend=-jnp.inf) != 0

    def readings(self, unit: object) -> tuple[np.ndarray, np.ndarray]:
        """The times and values of the unit that has this label."""
        names, name = self.names, _shortened(_text(unit))
        if name not in names:
            raise ValueError(f"there is no unit {name}: the labels begin {', '.join(names[:5])}")
        time, value = (np.asarray(column)[names.index(name)] for column in (self.time, self.value))
        seen = np.diff(time, prepend=-np.inf) != 0
        return time[seen], value[seen]

    def describe(self) -> str:
        readings = np.sum(np.asarray(self.count)[..., None] * np.asarray(self.seen))
        return f"{float(self.units):,.10g} paths, {readings:,.10g} readings"

    def _steps(self) -> Steps:
        duration = jnp.diff(self.time)
        weight = jnp.where(duration != 0, self.count[..., None], 0.0)
        age, change = (jnp.where(weight > 0, x, 0.0) for x in (self.time[..., :-1], jnp.diff(self.value)))
        return Steps(age, jnp.where(weight > 0, duration, self.time.max()), change, weight)

    def _is_invalid(self) -> jax.Array:
        return (self.count == 0).all() | (~jnp.isfinite(self.time + self.value) & (self.count[:, None] != 0)).any()

    def response_data(self) -> Self:
        return dataclasses.replace(self, _names=self._names[..., :0])

    def in_standard_size(self) -> Self:
        units, readings = ((0, -size % _PADDED_TO) for size in self.time.shape)
        time, value = (jnp.asarray(np.pad(x, (units, readings), "edge")) for x in (self.time, self.value))
        names = np.zeros((len(time), _NAME_BYTES), np.uint8)
        return type(self)(time, value, jnp.asarray(np.pad(self.count, units)), jnp.asarray(names))


def _labels(unit: Column) -> list[str]:
    labels = np.asarray(unit, object)
    if labels.ndim != 1:
        raise ValueError(f"unit needs one label for each row, not shape {labels.shape}")
    texts = [_text(label) for label in labels]
    for row, (label, text) in enumerate(zip(labels, texts, strict=True)):
        if not text.strip() or (not isinstance(label, str) and text in ("None", "nan", "<NA>", "NaT")):
            raise ValueError(f"row {row}: the unit is missing (rows count from 0)")
    return texts


def _text(label: object) -> str:
    """A label as text. A whole number is the same unit whether it was read as an integer or as a float."""
    return str(int(label) if isinstance(label, float | np.floating) and float(label).is_integer() else label)


def _shortened(name: str) -> str:
    """A name that fits its bytes. A long one loses its middle to a checksum, so that it stays distinct."""
    if len(text := name.encode()) < _NAME_BYTES:
        return name
    return f"{text[:18].decode(errors='ignore')}~{zlib.crc32(text):08x}~{text[-18:].decode(errors='ignore')}"
