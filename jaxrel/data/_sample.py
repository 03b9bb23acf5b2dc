"""`Sample`: lifetimes with any mix of censoring and truncation."""

import dataclasses
import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import ModuleType
from typing import Any, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data._causes import shared_labels, with_coded_causes
from jaxrel.data._checks import cause_column, columns_of, refuse_bad_rows, with_exact_ties
from jaxrel.data._nevada import nevada_rows
from jaxrel.data._observations import Observations, rows_of
from jaxrel.data._plain import plain_on_accelerator, plain_on_host
from jaxrel.numerics.internal import Array, Tree, as_float, is_staged, is_traced, on_accelerator

Column = ArrayLike | Sequence[object]

# The optional columns, and what a row holds where one is absent.
_ABSENT = {"count": 1.0, "entry": -np.inf, "cutoff": np.inf, "causes": 0.0}
_SMALL_SIZES = (128, 512, 2048)
_ROUND_SIZES = (16, 20, 25, 32, 40, 50, 64, 80, 100, 125)  # times any power of ten
_KINDS = {"exact": "failed", "right": "right-censored", "left": "left-censored", "interval": "interval-censored"}


class Sample(Observations):
    """Rows that each say: `count` units failed in (`lower`, `upper`], or exactly at `lower` if the two are equal.

    Build one with `from_times` or `from_intervals`. The last axis runs over rows, and any others are batch axes.
    Concrete data are checked at once, and an error names the row. A bad traced row gives a NaN likelihood. `len` and
    indexing count and give members of a batch, or rows of a single sample. Ages on one row that differ only by
    rounding are made equal.

    Attributes:
        lower: The age that the row's units are known to have reached, or -inf.
        upper: The age by which they had failed, or inf.
        cause_labels: If causes were given as labels, these, in the order of the components of a `CompetingRisks`.

    >>> sample = Sample.from_times([120.0, 340.0, 500.0], event=[1, 1, 0], count=[1, 1, 8])
    >>> int(sample.units), int(sample.failures)
    (10, 2)
    """

    lower: jax.Array
    upper: jax.Array
    _optional: dict[str, jax.Array]
    _kinds: frozenset[str] = eqx.field(static=True)  # the kinds of row that may be present: no others are computed
    # The kinds that only rows of count 0 have, which new counts may bring into use.
    _idle_kinds: frozenset[str] = eqx.field(static=True, default=frozenset(), kw_only=True)
    # In a search no derivative is taken in the counts, so none is prepared.
    _counts_held: bool = eqx.field(static=True, default=False, kw_only=True)
    cause_labels: tuple[Hashable, ...] = eqx.field(static=True, default=(), kw_only=True)

    @classmethod
    def from_times(
        cls,
        time: Column,
        event: Column | None = None,
        count: Column | None = None,
        entry: Column | None = None,
        *,
        cutoff: Column | None = None,
        cause: Column | None = None,
        cause_labels: Sequence[Hashable] | None = None,
        signed: bool = False,
    ) -> Self:
        """Exact and right-censored lifetimes.

        Args:
            time: The age at failure, or when last seen running.
            event: 1 for a failure and 0 for a unit still running. By default every unit failed.
            count: The units on the row. A count of 0 pads a ragged batch, and such a row may hold anything.
            entry: Left truncation: the age from which the unit was observed. -inf for none.
            cutoff: Right truncation: the unit is in the sample only because it failed by this age. inf for none.
            cause: For `CompetingRisks`: the label or the index of the component that failed, or -1 if unknown. A unit
                that still runs needs none. For a partly known cause, a flag for each component, along one more axis.
            cause_labels: The labels in the order of the components. By default: a column's categories, or else sorted.
            signed: Allow negative values, such as logarithms of lifetimes.
        """
        given = {"time": time, "event": event, "count": count, "entry": entry, "cutoff": cutoff, "cause": cause}
        if (ends := plain_on_accelerator(given)) is not None:
            return cls(ends.lower, ends.upper, {}, ends.kinds)
        coded, labels = with_coded_causes(given, cause_labels)
        xp, columns = columns_of(coded)
        columns = with_exact_ties(xp, columns, "time")
        time_, event_ = columns.pop("time"), columns.pop("event", None)
        if xp is np and not columns and (ends := plain_on_host(time_, event_)) is not None:
            return cls(ends.lower, ends.upper, {}, ends.kinds)
        rules = {"the time is not a finite number": ~xp.isfinite(time_)}
        if event_ is not None:
            rules["the event must be 1 (failed) or 0 (still running)"] = (event_ != 0) & (event_ != 1)
        upper = time_ if event_ is None else xp.where(event_ == 0, np.inf, time_)
        kinds = {"exact"} if event_ is None else {"exact", "right", *(["interval"] if "cutoff" in columns else [])}
        return cls._checked(xp, time_, upper, columns, rules, kinds, signed, labels)

    @classmethod
    def from_intervals(
        cls,
        lower: Column,
        upper: Column,
        count: Column | None = None,
        entry: Column | None = None,
        *,
        cutoff: Column | None = None,
        cause: Column | None = None,
        cause_labels: Sequence[Hashable] | None = None,
        signed: bool = False,
    ) -> Self:
        """Lifetimes known to lie in (`lower`, `upper`]. The other arguments are those of `from_times`.

        Equal ends give an exact failure, `upper` = inf a right-censored row and `lower` = -inf a left-censored one.
        A left-censored row with an `entry` failed between `entry` and `upper`.
        """
        given = {"lower": lower, "upper": upper, "count": count, "entry": entry, "cutoff": cutoff, "cause": cause}
        coded, labels = with_coded_causes(given, cause_labels)
        xp, columns = columns_of(coded)
        columns = with_exact_ties(xp, columns, "upper", "lower")
        low, high = columns.pop("lower"), columns.pop("upper")
        rules = {
            "an end is NaN: write an open end as -inf or inf": xp.isnan(low) | xp.isnan(high),
            "lower is above upper": low > high,
            "lower cannot be inf, nor upper -inf": (low == np.inf) | (high == -np.inf),
        }
        return cls._checked(xp, low, high, columns, rules, {"exact", "right", "left", "interval"}, signed, labels)

    @classmethod
    def from_nevada(
        cls,
        shipped: Column,
        returns: Column,
        *,
        ages: Literal["interval", "end"] = "interval",
        first: ArrayLike = 1.0,
        limit: ArrayLike | None = None,
    ) -> Self:
        """Warranty returns by lot, with ages in periods. The rest of each lot is still running after its last period.

        Args:
            shipped: The units of each lot.
            returns: `returns[i][k]` units of lot i came back in its (k + 1)-th period of service. A lot's row stops,
                or goes on with NaN, at the periods that it has not reached: 0 is a period without returns.
            ages: With "interval" those units failed in (k, k + 1], and with "end" at exactly k + 1.
            first: The length of the first period: 0.5 if lots are shipped all through it. Later ages move to suit.
            limit: The age at which the warranty ends. No failure is seen after it, so older lots are suspended there.

        >>> Sample.from_nevada([100, 120], [[1, 3], [2]]).describe()
        '220 units: 214 right-censored, 6 interval-censored'
        """
        return cls.from_intervals(*nevada_rows(shipped, returns, ages, first, limit))

    @classmethod
    def _checked(
        cls,
        xp: ModuleType,
        lower: Array,
        upper: Array,
        columns: dict[str, Array],
        rules: dict[str, Array],
        kinds: set[str],
        signed: bool,
        labels: tuple[Hashable, ...] = (),
    ) -> Self:
        if not signed:
            negative = (lower < 0) & (lower > -np.inf) | (upper < 0)
            rules["the time is negative (pass signed=True if the values are not ages)"] = negative
        shown = {"lower": lower, "upper": upper, **columns}
        if (entry := columns.get("entry")) is not None:
            rules["the entry must be an age, or -inf for none"] = xp.isnan(entry) | (
                (entry < 0) & (entry > -np.inf) & (not signed)
            )
            left_early = (upper == np.inf) & (lower > -np.inf) & (entry > lower)
            rules["the entry is after the exit"] = left_early | (entry > upper) | ((entry == upper) & (lower < upper))
            lower = xp.maximum(lower, entry)
        if (cutoff := columns.get("cutoff")) is not None:
            missed = (
                ~(cutoff >= lower) | ((cutoff == lower) & (lower < upper)) | (cutoff <= columns.get("entry", -np.inf))
            )
            rules["the cutoff must be after the entry and not before the failure"] = missed
            upper = xp.minimum(upper, cutoff)
        if (causes := columns.get("causes")) is not None:
            rules["the cause must be the index of a component, or -1 if unknown; list codes in cause_labels="] = (
                xp.isnan(causes)
            )
            columns["causes"] = xp.where(upper == np.inf, 0.0, causes)
        used: Array | bool = True
        if (count := columns.get("count")) is not None:
            used = count != 0
            rules["the count must be a finite number, at least 0"] = ~(xp.isfinite(count) & (count >= 0))

        bad, idle = refuse_bad_rows(rules, used, shown), set[str]()
        if bad is not None:
            lower = jnp.where(bad, jnp.nan, lower)
        else:
            if count is not None and count.ndim == 1 and not count.any():
                raise ValueError("the sample is empty: every count is 0")
            found = {kind: rows for kind, rows in row_kinds(lower, upper).items() if kind in kinds and rows.any()}
            kinds = {kind for kind, rows in found.items() if (rows & used).any()} or {"exact"}
            idle = found.keys() - kinds
            columns = {name: column for name, column in columns.items() if (column != _ABSENT[name]).any()}
        arrays = as_float(lower), as_float(upper), jax.tree.map(as_float, columns)
        return cls(*arrays, frozenset(kinds), _idle_kinds=frozenset(idle), cause_labels=labels)

    @classmethod
    def stack(cls, members: Sequence["Sample"]) -> Self:
        """One batch from samples of any sizes and kinds. The shorter ones are padded with rows of count 0."""
        if not members or any(not isinstance(sample, Sample) or sample.batch_shape for sample in members):
            raise ValueError("Sample.stack needs one or more Samples without batch axes")
        rows = max(sample.rows for sample in members)
        names = {name for sample in members for name in sample._optional}
        names |= {"count" for sample in members if sample.rows < rows}
        kinds = frozenset().union(*(sample._kinds for sample in members))
        idle = frozenset().union(*(sample._idle_kinds for sample in members)) - kinds
        xp = jnp if is_traced(members) else np
        padded = [sample._padded_columns(rows, names) for sample in members]
        arrays = jax.tree.map(lambda *parts: as_float(xp.stack(parts)), *padded)
        return cls(*arrays, kinds, _idle_kinds=idle, cause_labels=shared_labels(one.cause_labels for one in members))  # type: ignore[call-arg]

    def in_standard_size(self) -> "Sample":
        if self.batch_shape:  # one of a round size is not even copied
            rows = _round_size(self.rows)
            return self if rows == self.rows else self._padded(rows, {"count"})
        return self._single_in_standard_size()

    def _single_in_standard_size(self) -> "Sample":
        rows = next((size for size in _SMALL_SIZES if size >= self.rows), None)
        if rows is None:
            return self._padded(_round_size(self.rows), {"count"})
        if "interval" in self._kinds and "causes" not in self._optional:  # the other kinds add little to its cost
            return dataclasses.replace(self, _kinds=frozenset(_KINDS))._padded(rows, {"count"})
        return self._padded(rows, {"count"})

    def _padded(self, rows: int, names: set[str]) -> "Sample":
        return Sample(*self._padded_columns(rows, names | set(self._optional)), self._kinds)

    def _padded_columns(self, rows: int, names: set[str]) -> tuple[Array, Array, dict[str, Array]]:
        """`lower`, `upper` and the named optional columns, with the last row repeated at count 0."""
        xp = jnp if is_traced(self) or (self.batch_shape and on_accelerator()) else np
        widths = [(0, 0)] * len(self.batch_shape) + [(0, rows - self.rows)]

        def padded(column: Array, mode: str = "edge") -> Array:
            return xp.pad(xp.asarray(column), widths, mode)

        absent = {name: xp.broadcast_to(np.float64(_ABSENT[name]), self.lower.shape) for name in names}
        optional = {
            name: padded(column, "constant" if name == "count" else "edge")
            for name, column in (absent | self._optional).items()
        }
        return padded(self.lower), padded(self.upper), optional

    def _column(self, name: str) -> jax.Array:
        if name in self._optional:
            return self._optional[name]
        if is_traced(self.lower) or is_staged():
            return jnp.full_like(self.lower, _ABSENT[name])
        return as_float(np.full(self.lower.shape, _ABSENT[name]))  # which compiles nothing

    @property
    def time(self) -> jax.Array:
        """The age at failure, or when last seen running. It is NaN for a failure whose exact age is not known."""
        return jnp.where((self.lower == self.upper) | (self.upper == jnp.inf), self.lower, jnp.nan)

    @property
    def event(self) -> jax.Array:
        """Whether each row is known to have failed, at an exact time or not."""
        return self.upper < jnp.inf

    def columns(self) -> dict[str, jax.Array]:
        """The arguments from which `from_times` builds this sample, or `from_intervals` if some row may need it.

        Optional columns are given if a row uses them. `cause` is an index, or flags if a concrete row allows several.

        >>> list(Sample.from_times([5.0, 8.0], event=[1, 0], count=[1, 3]).columns())
        ['time', 'event', 'count']
        """
        timed = self._kinds | self._idle_kinds <= {"exact", "right"}
        found = {"time": self.time, "event": self.event} if timed else {"lower": self.lower, "upper": self.upper}
        found |= {name: self._optional[name] for name in ("count", "entry", "cutoff") if name in self._optional}
        return found | ({"cause": cause_column(self.cause_bits)} if "causes" in self._optional else {})

    @property
    def count(self) -> jax.Array:
        """The units on each row. 0 marks padding."""
        return self._column("count")

    @property
    def entry(self) -> jax.Array:
        """The age from which each row was observed (left truncation), or -inf."""
        return self._column("entry")

    @property
    def cutoff(self) -> jax.Array:
        """The age by which a unit had to fail to be recorded (right truncation), or inf."""
        return self._column("cutoff")

    @property
    def cause_bits(self) -> jax.Array:
        """The causes that each row allows, as the sum of 2^j over components j. 0 is any cause."""
        return self._column("causes")

    @property
    def features(self) -> frozenset[str]:
        """What the rows may hold, known even while they are traced, so that a formula can leave out the rest.

        The kinds of row are "exact", "right", "left" and "interval". The columns are "count", "entry", "cutoff" and
        "causes".
        """
        return self._kinds.union(self._optional)

    def rows_by_kind(self) -> dict[str, jax.Array]:
        """Masks that split the rows into "exact", "right", "left" and "interval". Padding is among them."""
        return row_kinds(self.lower, self.upper)

    @property
    def rows(self) -> int:
        """The number of rows, padding included."""
        return self.lower.shape[-1]

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.lower.shape[:-1]

    @property
    def failures(self) -> jax.Array:
        """The number of units known to have failed, at an exact time or not."""
        return jnp.where(self.upper < jnp.inf, self.count, 0.0).sum(axis=-1)

    def __getitem__(self, index: int | slice | ArrayLike | tuple[object, ...] | list[int]) -> Self:
        """Members of a batch, or rows of a single sample."""
        return rows_of(self, self.lower.shape, index)

    def __len__(self) -> int:
        return len(self.lower)

    def with_count(self, count: jax.Array) -> Self:
        kinds, optional = self._kinds | self._idle_kinds, {**self._optional, "count": count}
        return dataclasses.replace(self, _optional=optional, _kinds=kinds, _idle_kinds=frozenset())

    def describe(self) -> str:
        count = np.asarray(self.count)
        kinds = row_kinds(np.asarray(self.lower), np.asarray(self.upper))
        parts = {_KINDS[kind]: count[rows].sum() for kind, rows in kinds.items()}
        parts["left-truncated"] = count[np.asarray(self.entry) > -np.inf].sum()
        parts["right-truncated"] = count[np.asarray(self.cutoff) < np.inf].sum()
        shown = ", ".join(f"{units:,.10g} {kind}" for kind, units in parts.items() if units)
        return f"{count.sum():,.10g} units: {shown}"

    def resampled(self, key: jax.Array) -> Self:
        if "count" in self._optional:
            return dataclasses.replace(self, _optional=super().resampled(key)._optional)  # padding stays padding
        return self.with_count(
            jnp.zeros_like(self.lower).at[jax.random.randint(key, (self.rows,), 0, self.rows)].add(1.0)
        )

    def __repr__(self) -> str:
        if is_traced(self) or self.batch_shape or not isinstance(self.lower, jax.Array | np.ndarray):
            return f"Sample(shape={np.shape(self.lower)})"
        return f"Sample({self.rows} rows: {float(self.units):g} units, {float(self.failures):g} failures)"


def _round_size(rows: int) -> int:
    return next(size * 10**power for power in itertools.count() for size in _ROUND_SIZES if size * 10**power >= rows)


def row_kinds(lower: Array, upper: Array) -> dict[str, Any]:
    """Masks that split the rows. A NaN counts as exact, so that it reaches the likelihood."""
    spans, ends = lower < upper, upper < np.inf
    starts = lower > -np.inf
    return {"exact": ~spans, "right": spans & ~ends, "left": spans & ends & ~starts, "interval": spans & ends & starts}


def optional_columns(sample: Sample) -> Mapping[str, jax.Array]:
    """The columns among `features`, as they are held. Unlike the properties, this makes no array for an absent one."""
    return sample._optional


def retimed(sample: Sample, fn: Callable[[jax.Array], jax.Array]) -> Sample:
    """The sample with a rising function applied to each of its ages. Exact failures stay exact."""
    lower = fn(sample.lower)
    upper = jnp.where(sample.lower == sample.upper, lower, fn(sample.upper))
    limits = {name: fn(column) for name, column in sample._optional.items() if name in ("entry", "cutoff")}
    return dataclasses.replace(sample, lower=lower, upper=upper, _optional=sample._optional | limits)


def counts_are_held(sample: Sample) -> bool:
    """Whether `with_counts_held` has marked the sample."""
    return sample._counts_held


def with_counts_held(data: Tree) -> Tree:
    """Any pytree of data, with a promise in each of its samples that no derivative is taken in the counts."""

    def is_sample(node: object) -> bool:
        return isinstance(node, Sample)

    return jax.tree.map(
        lambda node: dataclasses.replace(node, _counts_held=True) if is_sample(node) else node, data, is_leaf=is_sample
    )


def check_sample(sample: object) -> None:
    if not isinstance(sample, Sample):
        holds_one = isinstance(getattr(sample, "sample", None), Sample)
        remedy = "pass its .sample" if holds_one else "build one with Sample.from_times"
        raise TypeError(f"expected a Sample, not a {type(sample).__name__}: {remedy}")
