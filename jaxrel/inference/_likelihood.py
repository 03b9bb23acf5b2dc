"""The log-likelihood of laws for censored and truncated samples."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self, overload

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Observations, Sample
from jaxrel.data.internal import check_sample, counts_are_held, with_counts_held
from jaxrel.distributions import Distribution, Kernel
from jaxrel.distributions.internal import Fittable, draws_shape, row_terms, unpaired
from jaxrel.inference._model import Model, checked_rows, is_kind, is_law, is_model, with_padding_masked
from jaxrel.numerics.internal import (
    PyTree,
    held,
    held_at_zero,
    parameters_of,
    plus_empty_rows,
    quickened,
    sum_to_second_order,
    without_slope_at_zero,
)

_FORMULAS = ("log_likelihood", "row_log_likelihood", "logpdf", "logsf", "logcdf", "log_interval", "support")


@overload
def log_likelihood(model: PyTree, sample: PyTree, *, pointwise: Literal[False] = False) -> jax.Array: ...
@overload
def log_likelihood(model: PyTree, sample: PyTree, *, pointwise: bool) -> PyTree: ...
def log_likelihood(model: PyTree, sample: PyTree, *, pointwise: bool = False) -> PyTree:
    """The sum over rows of count * log(P(row) / P(entry < T <= cutoff)).

    P(row) is the density of the time (not of its log) for an exact failure, and P(lower < T <= upper) otherwise. A
    batch of samples gives one value each. A dict, list or tuple of laws takes one of samples, and gives the sum. A
    `Model` gives its own. At a count of 0 the derivative in that count is the row's term, which need not be finite.

    A parameter of a law has one value, or one for each row. Shapes that would pair each of those with every row, such
    as (n, 1) for n rows, raise a ValueError.

    With `pointwise` the result is the terms of the sum, counts included, in an array shaped like `sample.count`. That
    is one for each row of a sample, and one for each unit of a panel or of histories, each path, or each cluster.
    Several laws then give an array each, arranged as they are. The derivative in a count of 0 is then NaN.

    >>> from jaxrel import Exponential
    >>> round(float(log_likelihood(Exponential(1.0), Sample.from_times([1.0, 3.0], event=[1, 0]))), 9)
    -4.0
    >>> print(log_likelihood(Exponential(2.0), Sample.from_times([1.0, 3.0], event=[0, 0]), pointwise=True))
    [-0.5 -1.5]
    """
    if not pointwise:
        return Likelihood(sample)(model)
    return for_each_sample(
        lambda part, data: without_slope_at_zero(unit_terms(part, data) * data.count, data.count), model, sample
    )


def for_each_sample(fn: Callable[[Any, Any], PyTree], model: PyTree, data: PyTree) -> PyTree:
    """`fn` of each law or `Model` and its data, arranged like the model."""
    found = [fn(*pair) for pair in pairs(model, data)]
    return jax.tree.unflatten(jax.tree.structure(model, is_leaf=is_model), found)


def unit_terms(model: Distribution | Model, data: Observations) -> jax.Array:
    """The log-likelihood of one unit on each row, and 0 on a row of count 0."""
    _refuse_family(model)

    def each(data: Any) -> jax.Array:
        terms = model.row_log_likelihood(data)
        if isinstance(model, Distribution) and jnp.size(terms) > data.count.size:
            raise ValueError(unpaired(model, draws_shape(model, ()), data))
        return checked_rows(model, terms, data)

    for _ in () if isinstance(model, Distribution) else data.batch_shape:
        each = jax.vmap(each)
    return each(data)


def _refuse_family(model: Distribution | Model) -> None:
    if isinstance(model, type):
        raise TypeError(f"a likelihood needs a law with values, such as {model.__name__}(...), not the family itself")


class Likelihood(eqx.Module):
    """A log-likelihood as a function of the model. It is a pytree, so new data need no new compilation."""

    data: PyTree
    general: bool = eqx.field(static=True, default=True)
    counts_held: bool = eqx.field(static=True, default=False)
    quick: bool = eqx.field(static=True, default=False)  # are the formulas of a search `quickened`?

    def __call__(self, model: PyTree) -> jax.Array:
        data = with_counts_held(self.data) if self.counts_held else self.data
        terms = [self._one_sample(law, sample) for law, sample in pairs(model, data)]
        return sum(terms[1:], terms[0])

    def for_search(self) -> Self:
        """A quicker form that is right only in its value and its first two forward derivatives in the model."""
        return dataclasses.replace(self, general=False, counts_held=True)

    def _one_sample(self, model: Distribution | Model, data: PyTree) -> jax.Array:
        _refuse_family(model)
        kernel = None if self.general else kernel_of(model, data)
        if isinstance(model, Distribution):
            if kernel:
                return kernel.log_likelihood(model, data)
            quick = self.quick and not self.general
            return _quickly(model, data) if quick else _of_law(model, data, guarded=self.general)
        plain = with_padding_masked(type(model)) if self.counts_held else type(model).log_likelihood
        each = functools.partial(kernel.log_likelihood if kernel else plain, model)
        for _ in data.batch_shape:
            each = jax.vmap(each)
        return each(data)


def kernel_of(model: Fittable, data: Observations) -> Kernel | None:
    """The model's fast kernel, if it covers the data and no subclass has replaced a formula that it stands for."""
    latest = next(own for own in map(vars, type(model).__mro__) if own.keys() & {"fast_kernel", *_FORMULAS})
    kernel = model.fast_kernel(data) if "fast_kernel" in latest else None
    if kernel and isinstance(data, Sample) and data.features - {"count", *kernel.covers}:
        return None
    return kernel


def _quickly(law: Distribution, sample: Sample) -> jax.Array:
    """The log-likelihood to second order in the parameters, at a small share of the cost for each row."""
    leaves, structure = jax.tree.flatten(law)
    places = [parameter.leaf for parameter in parameters_of(law)]
    if type(law).row_log_likelihood is not Distribution.row_log_likelihood or any(map(np.ndim, leaves)) or not places:
        return _of_law(law, sample, guarded=False)
    others = held(leaves)

    def rows(values: list[jax.Array]) -> jax.Array:
        own = dict(enumerate(others)) | dict(zip(places, values, strict=True))
        terms = row_terms(jax.tree.unflatten(structure, own.values()), sample, guarded=False)
        return terms * sample.count if "count" in sample.features else terms

    return sum_to_second_order(jax.jit(quickened(rows)), [leaves[place] for place in places])


def _of_law(law: Distribution, sample: Sample, *, guarded: bool) -> jax.Array:
    if type(law).row_log_likelihood is Distribution.row_log_likelihood:
        terms = law.row_log_likelihood(sample) if guarded else row_terms(law, sample, guarded=False)
    else:
        terms = checked_rows(law, law.row_log_likelihood(sample), sample)
    if "count" not in sample.features:
        return jnp.sum(terms, axis=-1)
    if counts_are_held(sample):
        return jnp.sum(terms * sample.count, axis=-1)
    return plus_empty_rows(
        jnp.sum(terms * held_at_zero(sample.count), axis=-1), _empty_terms, sample.count, law, sample
    )


def pairs(model: PyTree, data: PyTree) -> list[tuple[PyTree, PyTree]]:
    """Each law or family of a model with its sample, in the order of the model's leaves."""
    if isinstance(model, Mapping) and model:
        if not isinstance(data, Mapping) or set(model) != set(data):
            found = f"samples named {list(data)}" if isinstance(data, Mapping) else f"a {type(data).__name__}"
            raise ValueError(f"laws named {list(model)} need a dict of samples with the same names, not {found}")
        return [pair for name in sorted(model) for pair in pairs(model[name], data[name])]
    if isinstance(model, list | tuple) and model:
        if not isinstance(data, list | tuple) or len(model) != len(data):
            raise ValueError(f"a sequence of {len(model)} laws needs a sequence of as many samples")
        return [pair for law, sample in zip(model, data, strict=True) for pair in pairs(law, sample)]
    if is_kind(model, Model):
        if not isinstance(data, model.data_type):
            name = model.__name__ if isinstance(model, type) else type(model).__name__
            raise TypeError(f"the data of {name} are a {model.data_type.__name__}, not a {type(data).__name__}")
        return [(model, data)]
    if not is_law(model):
        raise TypeError(f"expected a Distribution, such as Weibull or Weibull(1.5, 100.0), not {model!r}")
    check_sample(data)
    return [(model, data)]


def _empty_terms(law: Distribution, sample: Sample) -> jax.Array:
    return law.row_log_likelihood(sample.with_count(jnp.where(sample.count == 0, 1.0, 0.0)))
