"""`fit_many`, and the ways in which a batch of fits is run."""

import dataclasses
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, Unpack, overload

import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.data import Sample
from jaxrel.data.internal import is_data
from jaxrel.inference._engine._diagnosis import check_kernels
from jaxrel.inference._engine._search import MOST_FORWARD
from jaxrel.inference._engine._setup import (
    check_causes,
)
from jaxrel.inference._engine._status import Status
from jaxrel.inference._fit import F, FitOptions, Fitter, in_standard_sizes, with_data
from jaxrel.inference._likelihood import kernel_of, pairs
from jaxrel.inference._model import is_law, is_model
from jaxrel.inference._result import FitResult
from jaxrel.numerics import batch
from jaxrel.numerics.internal import (
    PyTree,
    Report,
    Tree,
    few_on_host,
    is_staged,
    is_traced,
    on_accelerator,
    power_of_two_above,
    quickens,
)

_ROWS_IN_CHUNK = 2**14  # a few columns of this length fit the cache of a core
_FEWEST_RETRIED = 16  # members; fewer are padded, so that their number seldom needs a new compilation


@overload
def fit_many(
    model: type[F] | F, samples: PyTree, *, progress: Report | None = None, **options: Unpack[FitOptions]
) -> FitResult[F]: ...
@overload
def fit_many(
    model: PyTree, samples: PyTree, *, progress: Report | None = None, **options: Unpack[FitOptions]
) -> FitResult[PyTree]: ...
def fit_many(
    model: PyTree, samples: PyTree, *, progress: Callable[[int, int], None] | None = None, **options: Unpack[FitOptions]
) -> FitResult:
    """`fit` for each sample of a batch. Every field of the result gains the batch axes.

    A member without an estimate has NaN and its own `status`, and neither raises nor warns.

    Args:
        model: As for `fit`. A start is shared by all members.
        samples: A `Sample` with batch axes, a list of samples of any sizes, or a dict of these that matches `model`.
        progress: Called with `(done, total)` as fits finish.
    """
    return _fit_many(_fit_each, model, samples, progress, options)


def fit_few_lazily(
    model: PyTree, samples: PyTree, *, progress: Report | None, **options: Unpack[FitOptions]
) -> FitResult:
    """`fit_many` that compiles nothing for a few members."""

    def fit_each(fitter: Fitter, data: PyTree, progress: Report | None) -> FitResult:
        found = few_on_host(fitter, data)
        if found is None:
            return _fit_each(fitter, data, progress)
        if progress:
            progress(len(found.status), len(found.status))
        return found

    return _fit_many(fit_each, model, samples, progress, options)


def _fit_many(
    fit_each: Callable[..., FitResult], model: PyTree, samples: PyTree, progress: Report | None, options: FitOptions
) -> FitResult:
    samples = _stacked(model, samples)
    shapes = {sample.batch_shape for _, sample in pairs(model, samples)}
    if len(shapes) > 1 or not (shape := min(shapes)):
        raise ValueError(f"fit_many needs samples with the same batch axes, not {sorted(shapes)}; for one, use fit")
    check_causes(model, samples)
    fitter = Fitter.of(model, options)
    kernels = [part.fast_kernel(data) for part, data in pairs(fitter.problem.template, samples)]
    fitter = dataclasses.replace(fitter, short_sums=all(kernel and kernel.short_sums for kernel in kernels))
    padded = jax.tree.map(
        lambda one: in_standard_sizes(one) if isinstance(one, Sample) else one, samples, is_leaf=is_data
    )
    if len(shape) > 1:
        padded = jax.tree.map(lambda leaf: leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :]), padded)
    results = fit_each(fitter, padded, progress)
    if any(kernel and not kernel.tested for kernel in kernels) and not is_traced(results):
        check_kernels(*jax.tree.map(operator.itemgetter(jnp.argmax(results.converged)), (results.model, padded)))
    if len(shape) > 1:
        results = jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results)
    return with_data(results, samples)


def _fit_each(fitter: Fitter, data: Any, progress: Report | None) -> FitResult:
    """Laws without a start get a quick attempt first. The members that it leaves unsettled are fitted as by `fit`."""
    if not quickens() or is_staged() or is_traced(fitter, data):
        return batch(fitter, progress=progress)(data)
    if not fitter.falls_back:
        return batch(fitter, chunk=_chunk_for_kernels(fitter, data), progress=progress)(data)
    results = batch(dataclasses.replace(fitter, quick=True, short_sums=True), progress=progress)(data)
    if is_traced(results):  # a formula closes over a value that is being differentiated
        return batch(fitter)(data)
    (failed,) = np.nonzero(~np.isin(results.status, (Status.CONVERGED, Status.INVALID_DATA)))
    if not len(failed):
        return results
    members = np.resize(failed, max(len(failed), _FEWEST_RETRIED))
    if on_accelerator():
        members = np.resize(members, power_of_two_above(len(members)))
        return _with_members(results, members, batch(fitter)(_members(data, members)))

    def merged(leaf: jax.Array, again: jax.Array) -> jax.Array:
        whole = np.array(leaf)
        whole[failed] = np.asarray(again)[: len(failed)]
        return jax.device_put(whole)

    return jax.tree.map(merged, results, batch(fitter)(jax.tree.map(lambda leaf: np.asarray(leaf)[members], data)))


@jax.jit
def _members(tree: Tree, members: np.ndarray) -> Tree:
    return jax.tree.map(lambda leaf: leaf[members], tree)


@jax.jit
def _with_members(tree: Tree, members: np.ndarray, new: Tree) -> Tree:
    """A member that is repeated has the same new values each time."""
    return jax.tree.map(lambda leaf, values: leaf.at[members].set(values), tree, new)


def _chunk_for_kernels(fitter: Fitter, data: Any) -> int | None:
    """Members in a CPU's chunk of plain short sums. `batch` would go by the largest array, which is never stored."""
    if on_accelerator():
        return None
    problem = fitter.problem
    plain = fitter.starts == 1 and problem.optimizer is None and problem.space.size <= MOST_FORWARD
    kernels = [kernel_of(*pair) for pair in pairs(problem.template, data)]
    if not (plain and fitter.short_sums and all(kernels)):
        return None
    if asked := [kernel.chunk for kernel in kernels if kernel and kernel.chunk]:
        return min(asked)
    rows = max(math.prod(leaf.shape[1:]) for leaf in jax.tree.leaves(data))
    return 2 ** max(0, math.floor(math.log2(_ROWS_IN_CHUNK / rows)))


def _stacked(model: Any, samples: Any) -> Any:
    if isinstance(model, Mapping) and isinstance(samples, Mapping):
        return {name: _stacked(model.get(name), member) for name, member in samples.items()}
    if is_model(model) and isinstance(samples, list | tuple):
        return (Sample if is_law(model) else model.data_type).stack(samples)
    return samples
