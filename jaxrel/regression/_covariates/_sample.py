"""`CovariateSample`: lifetimes with the conditions of each row."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import Column, check_sample, numeric_column, refuse_bad_rows, refuse_missing, rows_of
from jaxrel.numerics.internal import Array, Numbers, as_float, is_traced, suggest

Setting = Mapping[str, Numbers]  # a value of each covariate or stress


class Frame(Protocol):
    """A table of pandas or Polars."""

    @property
    def columns(self) -> Iterable[str]: ...

    def __getitem__(self, name: str, /) -> Any: ...


class WithConditions(Observations):
    """Lifetimes, and the conditions under which the units of each row ran."""

    sample: Sample

    @property
    def count(self) -> jax.Array:
        """The weight of each row: that of the sample."""
        return self.sample.count

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self.sample.batch_shape

    def with_count(self, count: jax.Array) -> Self:
        return dataclasses.replace(self, sample=self.sample.with_count(count))

    def response_data(self) -> Sample:
        return self.sample


class CovariateSample(WithConditions):
    """A `Sample` with named covariates: one value of each for every row. Build one with `from_sample`.

    Attributes:
        sample: The lifetimes.
        covariates: A column for each name, of the shape of the sample.

    >>> data = CovariateSample.from_sample(Sample.from_times([90.0, 35.0, 12.0]), {"volts": [10, 20, 30]})
    >>> data.describe()
    '3 units: 3 failed; covariates volts'
    """

    covariates: dict[str, jax.Array]

    @classmethod
    def from_sample(cls, sample: Sample, covariates: Mapping[str, Column] | Frame) -> Self:
        """Join a sample to a dict of columns, or to a pandas or Polars frame. A batch may share one set of rows.

        NaN, inf, text and categories raise a ValueError: code categories with `indicators`. A bad value that is traced
        gives its fit the status `INVALID_DATA`.
        """
        check_sample(sample)
        columns, shape = numeric_columns(covariates), sample.lower.shape
        for name, column in columns.items():
            if column.shape != shape[len(shape) - column.ndim :]:
                raise ValueError(f"the covariate {name} has shape {column.shape}, but the sample has shape {shape}")
        xp = jnp if is_traced(sample, columns) else np
        columns = {name: xp.broadcast_to(column, shape) for name, column in columns.items()}
        if xp is np:  # a bad traced row makes the likelihood NaN instead
            rules = {f"the covariate {name} is not a finite number": ~np.isfinite(x) for name, x in columns.items()}
            refuse_bad_rows(rules, np.asarray(sample.count) != 0, columns)
        return cls(sample, {name: as_float(column) for name, column in columns.items()})

    @classmethod
    def stack(cls, members: Sequence[Self]) -> Self:
        if not members or not all(isinstance(member, cls) for member in members):
            raise ValueError("CovariateSample.stack needs one or more CovariateSamples")
        if len(names := {tuple(sorted(member.covariates)) for member in members}) > 1:
            raise ValueError(f"these samples cannot be stacked, since their covariates differ: {sorted(names)}")
        sample = Sample.stack([member.sample for member in members])
        xp = jnp if is_traced(members) else np
        columns = (member._padded_covariates(sample.rows) for member in members)
        return cls(sample, jax.tree.map(lambda *parts: as_float(xp.stack(parts)), *columns))

    def _padded_covariates(self, rows: int) -> dict[str, Array]:
        xp = jnp if is_traced(self) else np
        extra = rows - self.sample.rows
        return {name: xp.pad(xp.asarray(column), (0, extra), "edge") for name, column in self.covariates.items()}

    def __getitem__(self, index: object) -> Self:
        """Members of a batch, or rows of a single sample."""
        return rows_of(self, self.sample.lower.shape, index)

    def columns(self) -> dict[str, jax.Array]:
        """The sample's `columns` and then the covariates, as one table."""
        return joined(self.sample.columns(), self.covariates)

    def describe(self) -> str:
        return f"{self.sample.describe()}; covariates {', '.join(self.covariates) or 'none'}"

    def resampled(self, key: jax.Array) -> Self:
        return dataclasses.replace(self, sample=self.sample.resampled(key))

    def in_standard_size(self) -> Self:
        sample = self.sample if is_traced(self.sample) else self.sample.in_standard_size()
        return dataclasses.replace(self, sample=sample, covariates=self._padded_covariates(sample.rows))

    def _filled_covariates(self) -> dict[str, jax.Array]:
        """The covariates, with those of a real row in place of whatever the padding holds."""
        if "count" not in self.sample.features:
            return {name: jnp.asarray(x) for name, x in self.covariates.items()}
        used = self.count != 0
        return {name: jnp.where(used, x, jnp.asarray(x)[jnp.argmax(used)]) for name, x in self.covariates.items()}


def joined(first: Mapping[str, jax.Array], second: Mapping[str, jax.Array]) -> dict[str, jax.Array]:
    """Two sets of columns as one, in which none may hide another."""
    for name in first.keys() & second.keys():
        raise ValueError(f"the covariate {name} has the name of another column: read the attributes instead")
    return {**first, **second}


def indicators(name: str, labels: Column, *, reference: object = None) -> dict[str, np.ndarray]:
    """Code categories as columns of 0 and 1 named `name_label`: one for each label but `reference`.

    Each coefficient then compares its category with the reference, which by default is the first in sorted order.

    >>> indicators("maker", ["A", "B", "C", "A"])
    {'maker_B': array([0., 1., 0., 0.]), 'maker_C': array([0., 0., 1., 0.])}
    """
    values = np.asarray(labels, object)
    refuse_missing(f"the category {name}", labels)
    levels = sorted(set(values.flat), key=lambda label: (isinstance(label, str), label))
    if len(levels) < 2:
        raise ValueError(f"{name} needs two or more categories to have an effect, and has {levels}")
    reference = levels[0] if reference is None else reference
    if reference not in levels:
        raise ValueError(f"{name} has no category {reference!r}: {suggest(reference, map(str, levels))}")
    return {f"{name}_{level}": (values == level).astype(float) for level in levels if level != reference}


def numeric_columns(covariates: Mapping[str, Column] | Frame) -> dict[str, Array]:
    """A dict or a frame as a dict of float arrays."""
    if not isinstance(covariates, Mapping) and not hasattr(covariates, "columns"):
        raise TypeError(f"covariates are named columns, such as {{'volts': [...]}}, not a {type(covariates).__name__}")
    columns = {}
    for name in covariates if isinstance(covariates, Mapping) else covariates.columns:
        if not isinstance(name, str):
            raise TypeError(f"the name of a covariate must be a string, not {name!r}")
        column = covariates[name]
        if not is_traced(column):
            _refuse_categories(name, column)
        columns[name] = numeric_column(np, f"the covariate {name}", column)
    return columns


def _refuse_categories(name: str, column: Column) -> None:
    if isinstance(column, np.ndarray | jax.Array) and column.dtype.kind in "biuf":
        return
    text = next((value for value in np.asarray(column, object).flat if isinstance(value, str | bytes)), None)
    if text is not None or str(getattr(column, "dtype", "")) == "category":
        raise ValueError(
            f"the covariate {name} holds {'categories' if text is None else f'text, such as {text!r}'}: convert it to "
            f"numbers, or code its categories with the columns of jaxrel.regression.indicators({name!r}, column)"
        )


def settings_of(names: Iterable[str], given: Setting | None, named: Setting) -> dict[str, jax.Array]:
    """The arguments of `at` as arrays. A dict may hold columns that the model does not use, but keywords may not."""
    names, found = list(names), {**({} if given is None else given), **named}
    for name in named:
        if name not in names:
            raise ValueError(f"the model has no covariate {name!r}: {suggest(name, names)}")
    if missing := [name for name in names if name not in found]:
        spare = [name for name in found if name not in names]
        hint = f" ({suggest(missing[0], spare)})" if spare else ""
        raise ValueError(f"no value is given for the covariate {', '.join(map(repr, missing))}{hint}")
    settings = numeric_columns({name: found[name] for name in names})
    for name, value in settings.items():
        if not is_traced(value) and not np.isfinite(value).all():
            raise ValueError(f"the covariate {name} must be finite, not {value[~np.isfinite(value)][0]}")
    return {name: as_float(value) for name, value in settings.items()}
