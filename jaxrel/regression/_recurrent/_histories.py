"""`EventHistories`: the ages at which repairable units failed, and for how long each was observed."""

import dataclasses
from collections.abc import Sequence
from typing import Literal, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations
from jaxrel.data.internal import Column, columns_of, numbered, refuse_bad_rows
from jaxrel.numerics.internal import Array, as_float, is_traced, merged
from jaxrel.regression._labels import members_of, require_several, standard_size


class EventHistories(Observations):
    """The events of one or many units, each observed over the ages (`entry`, `end`].

    Build them with `from_rows` or `from_intervals`.

    Attributes:
        time: The age of each row.
        events: How many happened at that age.
        unit: The index of the row's unit. Units are in the order of their sorted labels.
        entry: For each unit, the age at which its observation began.
        end: For each unit, the age at which its observation ended.
        stopped_by_event: For each unit, whether its last event ended observation.
        count: The weight of each unit. The bootstrap draws these, so it resamples whole units. `len` and
            indexing also go by unit.

    >>> EventHistories.from_rows(unit=["a", "a", "a", "b"], time=[40, 90, 100, 100], event=[1, 2, 0, 0]).describe()
    '2 units: 3 events in a total time of 200'
    """

    time: jax.Array
    events: jax.Array
    unit: jax.Array
    entry: jax.Array
    end: jax.Array
    stopped_by_event: jax.Array
    count: jax.Array

    @classmethod
    def from_rows(
        cls,
        *,
        unit: Column | None = None,
        time: Column,
        event: Column | None = None,
        entry: Column = 0.0,
        end: Column | None = None,
    ) -> Self:
        """Histories from rows in any order. A unit with no row of event 0, and no `end`, is observed to its last event.

        Ages that differ only by rounding are made equal.

        Args:
            unit: A label for each row, shared by the members of a batch. By default there is one unit.
            time: The unit's age, not the time since its last event.
            event: The number of events at that age, by default 1. A 0 marks the end of the unit's observation.
            entry: The age from which the unit was observed: one number, or its value on each of its rows.
            end: The age to which it was observed, in the same form, in place of rows of event 0.
        """
        xp, columns = columns_of({"time": time, "event": 1 if event is None else event, "entry": entry, "end": end})
        ages = [name for name in ("time", "entry", "end") if name in columns]
        columns |= dict(zip(ages, merged(*(columns[name] for name in ages)), strict=True))
        age, events, since = columns["time"], columns["event"].astype(float), columns["entry"]
        index = np.zeros(age.shape[-1], int) if unit is None else numbered("unit", unit, age.shape[-1])
        units = int(index.max()) + 1

        def greatest(column: Array) -> Array:
            empty = xp.full((*age.shape[:-1], units), -np.inf)
            if xp is jnp:
                return empty.at[..., index].max(column)
            np.fmax.at(empty.T, index, column.T)
            return empty

        until = columns.get("end", greatest(age)[..., index])
        marked = greatest(xp.where(events == 0, age, -np.inf))
        mark = marked[..., index]
        whole = xp.isfinite(events) & (events >= 0) & (events == xp.floor(events))
        rules = {
            "the time is not a finite number": ~xp.isfinite(age),
            "the time is negative": age < 0,
            "the event must be a whole number of events, or 0 for the end of observation": ~whole,
            "the entry must be a finite age, at least 0": ~(xp.isfinite(since) & (since >= 0)),
            "the end is not a finite number": ~xp.isfinite(until),
            "the entry differs between the rows of one unit": since != greatest(since)[..., index],
            "the end differs between the rows of one unit": until != greatest(until)[..., index],
            "an event must come after the entry, which is 0 unless given": (events > 0) & (age <= since),
            "the entry is after the end of observation": since > age,
            "the time is after the end": age > until,
            "the event is after the row of event 0 that ends its unit's observation": (mark > -np.inf) & (age > mark),
            "the row of event 0 and `end` disagree on when observation ended": (mark > -np.inf) & (mark != until),
        }
        if (bad := refuse_bad_rows(rules, True, columns)) is not None:
            age, events = jnp.where(bad, jnp.nan, age), jnp.where(bad, 1.0, events)
        stopped = (marked == -np.inf) & (end is None)
        rows = as_float(age), as_float(events), jnp.asarray(np.broadcast_to(index, age.shape))
        ends = as_float(greatest(since)), as_float(greatest(until))
        return cls(*rows, *ends, jnp.asarray(stopped), as_float(np.ones(stopped.shape)))

    @classmethod
    def from_intervals(
        cls,
        *,
        unit: Column | None = None,
        start: Column,
        stop: Column,
        event: Column,
        gaps: Literal["idle", "unobserved"] | None = None,
    ) -> Self:
        """Histories from concrete rows of ages (`start`, `stop`], in any order, as R's `Surv(start, stop, event)`.

        A unit is observed from its first start to its last stop. Rows of one unit may not overlap.

        Args:
            unit: A label for each row. By default there is one unit.
            start: The unit's age at the start of the row.
            stop: Its age at the end.
            event: The number of events at `stop`, which may be 0 on any row.
            gaps: What a gap between a unit's rows means. By default it is an error. An "idle" unit did not age, as
                during a repair, so the gap is closed. An "unobserved" one aged and may have failed, so each stretch
                becomes a unit that enters late. Robust errors and the bootstrap take those to be independent.

        >>> EventHistories.from_intervals(start=[0, 40], stop=[40, 100], event=[1, 0]).describe()
        '1 unit: 1 events in a total time of 100'
        """
        if gaps not in (None, "idle", "unobserved"):
            raise ValueError(f"gaps must be 'idle' or 'unobserved', not {gaps!r}")
        xp, columns = columns_of({"start": start, "stop": stop, "event": event})
        if xp is jnp or columns["stop"].ndim > 1:
            raise TypeError("from_intervals takes one set of concrete rows: for a batch or under jit, use from_rows")
        (begin, finish), events = merged(columns["start"], columns["stop"]), columns["event"].astype(float)
        index = np.zeros(len(events), int) if unit is None else numbered("unit", unit, len(events))
        order = np.lexsort((finish, begin, index))
        follows, before = np.diff(index[order], prepend=-1) == 0, np.roll(finish[order], 1)
        gap, back = np.where(follows, begin[order], 0.0) - np.where(follows, before, 0.0), np.argsort(order)
        rules = {
            "the ages must be finite, with 0 <= start <= stop": ~((begin >= 0) & (begin <= finish) & (finish < np.inf)),
            "the event must be a whole number of events, or 0": ~((events >= 0) & (events == np.floor(events))),
            "the row overlaps another of its unit: give ages, and not times since the last event": gap[back] < 0,
            "there is a gap before this row of its unit: pass gaps='idle' if the unit did not age in it, or "
            "gaps='unobserved' if it did": (gap[back] > 0) & (gaps is None),
        }
        refuse_bad_rows(rules, True, columns)
        begins = ~follows | ((gap > 0) & (gaps == "unobserved"))
        index, first = np.cumsum(begins) - 1, np.flatnonzero(begins)
        idle = np.cumsum(np.where(begins, 0.0, gap))
        time, entry = finish[order] - (idle - idle[first][index]), begin[order][first][index]
        events = events[order]
        kept = (events > 0) | np.roll(begins, -1)
        return cls.from_rows(unit=index[kept], time=time[kept], event=events[kept], entry=entry[kept])

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        if members and all(isinstance(member, cls) and not member.batch_shape for member in members):
            rows = max(len(member.time) for member in members)
            members = [member._padded(rows, len(member.count)) for member in members]
        return super().stack(members)

    @property
    def _weights(self) -> jax.Array:
        """The events of each row, times the count of its unit."""
        return self.events * jnp.take_along_axis(self.count, self.unit, axis=-1)

    def with_count(self, count: jax.Array) -> Self:
        return dataclasses.replace(self, count=count)

    def _rows(self, index: object) -> Self:
        chosen, rows, unit = members_of(self.unit, len(self), index)
        by_unit = (column[chosen] for column in (self.entry, self.end, self.stopped_by_event, self.count))
        return type(self)(self.time[rows], self.events[rows], jnp.asarray(unit), *by_unit)

    def describe(self) -> str:
        count, events, unit, entry, end = map(np.asarray, (self.count, self.events, self.unit, self.entry, self.end))
        units = f"{count.sum():,.10g} unit{'s' * bool(count.sum() != 1)}"
        return f"{units}: {events @ count[unit]:,.10g} events in a total time of {count @ (end - entry):,.6g}"

    def _padded(self, rows: int, units: int) -> Self:
        xp = jnp if is_traced(self) else np

        def grown(name: str, size: int) -> jax.Array:
            column = xp.asarray(getattr(self, name))
            mode = "constant" if name in ("events", "count") else "edge"
            return jnp.asarray(xp.pad(column, (0, size - len(column)), mode))

        by_row = (grown(name, rows) for name in ("time", "events", "unit"))
        return type(self)(*by_row, *(grown(name, units) for name in ("entry", "end", "stopped_by_event", "count")))

    def in_standard_size(self) -> Self:
        return self._padded(standard_size(len(self.time), 128), standard_size(len(self.count), 32))

    def resampled(self, key: jax.Array) -> Self:
        return require_several("units", self, super().resampled(key))


def require_one_set(histories: EventHistories, caller: str) -> None:
    if not isinstance(histories, EventHistories):
        raise TypeError(f"{caller} needs EventHistories, not a {type(histories).__name__}: see its from_rows")
    if histories.batch_shape:
        raise ValueError(f"{caller} takes one set of histories, without batch axes")
