"""`fit`, `fit_many` and `maximize`."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict, Unpack

import equinox as eqx
import jax
import jax.numpy as jnp
import optax
from jax.typing import ArrayLike

from jaxrel.data import Observations, Sample
from jaxrel.data._observations import is_data
from jaxrel.data._schemes import whole_number
from jaxrel.distributions import CompetingRisks
from jaxrel.distributions._location_scale import LocationScale
from jaxrel.inference._concave import has_profile, profile_start
from jaxrel.inference._likelihood import Likelihood, pairs
from jaxrel.inference._model import Model, is_law, is_model
from jaxrel.inference._problem import Problem
from jaxrel.inference._reserve import Reserve
from jaxrel.inference._result import FitResult
from jaxrel.inference._starts import guess, has_guess, placeholder, quick_guess, spread_starts, starting_model
from jaxrel.inference._status import FitWarning, Status
from jaxrel.numerics import batch, warn_if_float32
from jaxrel.numerics._parameters import ParameterSpace, parameters_of, suggest, with_values
from jaxrel.numerics._precision import as_float, is_traced

_STARTS_WITHOUT_A_GUESS = 4
_MOST_FOR_ONE_START = 2  # with more parameters a likelihood often has several peaks, so every start is searched
_SMALL_SIZES = (128, 512, 2048)
_ROUND_SIZES = (16, 20, 25, 32, 40, 50, 64, 80, 100, 125)  # times any power of ten


class FitOptions(TypedDict, total=False):
    """The keyword options of `fit`, `fit_many` and `maximize`."""

    fixed: Mapping[str, ArrayLike] | None
    shared: Sequence[Sequence[str]]
    ordered: Sequence[Sequence[str]]
    bounds: Mapping[str, tuple[float, float]] | None
    optimizer: optax.GradientTransformation | None
    max_steps: int | None
    starts: int | None
    key: jax.Array | None


def fit(model: Any, sample: Any, **options: Unpack[FitOptions]) -> FitResult:
    """Fit a law by maximum likelihood.

    If no estimate exists, or none is found, the result says why, its estimates are NaN, and outside `jit` a
    `FitWarning` is given. The fit works under `jit` and `vmap`, and is differentiable in the data and in fixed values.

    Args:
        model: A family, whose start comes from the data; a law to start from; a `Model`; or a dict, list or
            tuple of these.
        sample: A `Sample` or the `Model`'s data, or a dict, list or tuple of them that matches `model`.

    Keyword Args:
        fixed: Values to hold, by name: `{"shape": 2.0}`. Names are those of `result.params`.
        shared: Groups of parameters that are equal: `[["life.shape", "repair.shape"]]`.
        ordered: Groups of parameters that ascend: `[["cheap.scale", "dear.scale"]]`.
        bounds: Narrower ranges, by name: `{"shape": (1, 10)}`. They are open, so no estimate lies on one.
        optimizer: An Optax optimiser in place of `newton`. It works on logarithms of positive parameters.
        max_steps: The most evaluations for each start: 400 by default, and 20,000 for another optimiser.
        starts: Searches to run side by side from scattered starts, for a likelihood with several peaks.
        key: Scatters the starts. The default is `jax.random.key(0)`.

    >>> from jaxrel import Exponential
    >>> result = fit(Exponential, Sample.from_times([100.0, 250.0, 400.0], event=[1, 1, 0]))
    >>> round(float(result.params["scale"]), 6)
    375.0
    """
    if any(member.batch_shape for _, member in pairs(model, sample)):
        raise ValueError("the sample has batch axes: use fit_many")
    _check_causes(model, sample)
    fitter = _Fitter.of(model, options)
    for part, data in pairs(fitter.problem.template, sample):
        if isinstance(part, Model) and not is_traced(data):
            part._check_possible(data)
        if isinstance(part, Model) and not (options.get("fixed") or options.get("shared") or is_traced(part, data)):
            part.check(data)
    return _warned(_with_data(_run(fitter, _in_standard_sizes(sample)), sample))


def fit_many(
    model: Any, samples: Any, *, progress: Callable[[int, int], None] | None = None, **options: Unpack[FitOptions]
) -> FitResult:
    """`fit` for each sample of a batch. Every field of the result gains the batch axes.

    A member without an estimate has NaN and its own `status`, and neither raises nor warns.

    Args:
        model: As for `fit`. A start is shared by all members.
        samples: A `Sample` with batch axes, a list of samples of any sizes, or a dict of these that matches `model`.
        progress: Called with `(done, total)` as fits finish.

    >>> from jaxrel import Exponential
    >>> results = fit_many(Exponential, Sample.from_times([[1.0, 3.0], [5.0, 5.0]], event=[[1, 1], [0, 0]]))
    >>> results.converged.tolist(), results.params["scale"].round(6).tolist()
    ([True, False], [2.0, nan])
    """
    samples = _stacked(model, samples)
    shapes = {sample.batch_shape for _, sample in pairs(model, samples)}
    if len(shapes) > 1 or not (shape := min(shapes)):
        raise ValueError(f"fit_many needs samples with the same batch axes, not {sorted(shapes)}; for one, use fit")
    _check_causes(model, samples)
    fitter = _Fitter.of(model, options)
    padded = jax.tree.map(_in_round_size, samples, is_leaf=is_data)
    if len(shape) == 1:
        return _with_data(batch(fitter, progress=progress)(padded), samples)
    flat = jax.tree.map(lambda leaf: leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :]), padded)
    results = batch(fitter, progress=progress)(flat)
    return _with_data(jax.tree.map(lambda leaf: leaf.reshape(shape + leaf.shape[1:]), results), samples)


def maximize(
    loglik_fn: Callable[[Any], jax.Array],
    start: Any,
    *,
    observations: ArrayLike = jnp.nan,
    **options: Unpack[FitOptions],
) -> FitResult:
    """Maximise a log-likelihood of any pytree, with the engine and the options of `fit`.

    Fields declared with `positive` and its like keep their ranges; other leaves are free, unless `bounds` names them.
    The result is differentiable in whatever `loglik_fn` closes over. Each call compiles: to repeat one with new data,
    put it in a function under `jit` or `batch`. `observations` is the sample size for BIC and AICc.

    >>> result = maximize(lambda p: 7 * jnp.log(p["rate"]) - 2 * p["rate"], {"rate": 1.0})
    >>> round(float(result.params["rate"]), 6)
    3.5
    """
    if any(isinstance(leaf, type) for leaf in jax.tree.leaves(start)):
        raise TypeError("maximize starts from values, such as Weibull(1.5, 100.0), not from a family")
    fitter = _Fitter.of(jax.tree.map(as_float, start), options, from_data=False)
    # What the function closes over becomes an argument, so that derivatives reach it and no stale value is reused.
    objective = eqx.filter_closure_convert(lambda model: as_float(loglik_fn(model)), fitter.problem.template)
    if (shape := jax.eval_shape(objective, fitter.problem.template).shape) != ():
        raise ValueError(f"the log-likelihood must be a scalar, not of shape {shape}: sum it")
    fitter = dataclasses.replace(fitter, problem=dataclasses.replace(fitter.problem, objective=objective))
    return _warned(dataclasses.replace(_run(fitter, None), observations=as_float(observations), _objective=objective))


class _Fitter(eqx.Module):
    """One fit as a function of the data. As a pytree it is compiled once for a structure, whatever its values."""

    problem: Problem
    fixed: dict[str, jax.Array]
    key: jax.Array | None
    guessed: tuple[bool, ...] = eqx.field(static=True)  # for each law: was it given as a family?
    starts: int = eqx.field(static=True)
    in_reserve: bool = eqx.field(static=True, default=False)  # are the starts tried only if a quick guess fails?

    @classmethod
    def of(cls, model: Any, options: FitOptions, *, from_data: bool = True) -> "_Fitter":
        warn_if_float32()
        for name in options.keys() - FitOptions.__annotations__.keys():
            raise TypeError(f"there is no option {name!r}: {suggest(name, FitOptions.__annotations__)}")
        laws = jax.tree.leaves(model, is_leaf=is_model)
        template = jax.tree.map(lambda law: placeholder(law) if isinstance(law, type) else law, model, is_leaf=is_model)
        fixed, bounds = dict(options.get("fixed") or {}), options.get("bounds")
        shared, ordered = options.get("shared", ()), options.get("ordered", ())
        restricted = {*fixed, *(bounds or ()), *(name for group in (*shared, *ordered) for name in group)}
        edges = {name: index for name, index in _edges(template).items() if from_data and name not in restricted}
        space = ParameterSpace.of(template, fixed=[*fixed, *edges], shared=shared, ordered=ordered, bounds=bounds)
        starts, max_steps = options.get("starts"), options.get("max_steps")
        small = all(map(is_law, laws)) and all(
            has_guess(law) or len(placeholder(law).params) <= _MOST_FOR_ONE_START
            for law in laws
            if isinstance(law, type)
        )
        if starts is None:
            starts = _STARTS_WITHOUT_A_GUESS if any(isinstance(law, type) and not has_guess(law) for law in laws) else 1
        problem = Problem(
            Likelihood(None),
            with_values(template, fixed),
            space,
            restricted=bool(restricted),
            edges=tuple(edges.items()),
            optimizer=options.get("optimizer"),
            max_steps=None if max_steps is None else whole_number("max_steps", max_steps),
        )
        guessed = tuple(isinstance(law, type) for law in laws)
        values = {name: as_float(value) for name, value in fixed.items()}
        in_reserve = options.get("starts") is None and starts > 1 and small and not restricted
        return cls(problem, values, options.get("key"), guessed, whole_number("starts", starts), in_reserve)

    @property
    def _sums_rows(self) -> bool:
        """Tells `batch` that the work is mostly short sums."""
        return all(isinstance(law, LocationScale) for law in jax.tree.leaves(self.problem.template, is_leaf=is_model))

    def __call__(self, data: Any) -> FitResult:
        problem, key = self.problem, jax.random.key(0) if self.key is None else self.key
        start, observations = problem.template, as_float(jnp.nan)
        if data is not None:
            problem = problem.with_data(data)
            start = self._start(jax.lax.stop_gradient(data), key, quick_guess if self.in_reserve else guess)
            observations = as_float(sum(sample.units for _, sample in pairs(start, data)))
        if self.in_reserve:
            reserve = Reserve(eqx.Partial(self._scattered_starts, problem, data, key), self.starts)
            return FitResult._of(problem, problem.solve(problem.space.to_start(start)[None], reserve), observations)
        # A guess knows nothing of restrictions, which can leave it far from any good point.
        improve = problem.restricted and any(self.guessed)
        starts = spread_starts(problem, problem.space.to_start(start), self.starts, key, improve=improve)
        return FitResult._of(problem, problem.solve(starts), observations)

    def _scattered_starts(self, problem: Problem, data: Any, key: jax.Array) -> jax.Array:
        start = problem.space.to_start(self._start(data, key, guess))
        return spread_starts(problem, start, self.starts, key, improve=False)

    def _start(self, data: Any, key: jax.Array, guess: Callable[..., Any]) -> Any:
        laws, structure = [], jax.tree.structure(self.problem.template, is_leaf=is_model)
        for (law, sample), guessed in zip(pairs(self.problem.template, data), self.guessed, strict=True):
            if not guessed and is_law(law) and jax.eval_shape(type(law).logsf, law, 1.0).shape:
                raise ValueError(f"a fit starts from one law, not from arrays of parameters: {law}")
            start = starting_model(law, sample, guessed, key, guess)
            if guessed and not self.problem.restricted and self.problem.optimizer is None and has_profile(law, sample):
                start = profile_start(start, sample)
            laws.append(start)
        return with_values(jax.tree.unflatten(structure, laws), self.fixed)


def _edges(template: Any) -> dict[str, int]:
    """The full name of each parameter that starts a support, and the position of its law in the model."""
    names = iter(parameter.name for parameter in parameters_of(template))
    found = {}
    for index, law in enumerate(jax.tree.leaves(template, is_leaf=is_model)):
        for parameter, name in zip(parameters_of(law), names, strict=False):
            if is_law(law) and parameter.name == law._edge_parameter():
                found[name] = index
    return found


def _check_causes(model: Any, data: Any) -> None:
    """Name a row whose cause the law lacks while that is possible: under `jit` it only makes the likelihood NaN."""
    for law, sample in pairs(model, data):
        if isinstance(law, CompetingRisks) and "causes" in sample.optional:
            law._check_causes(sample.optional["causes"])


def _with_data(result: FitResult, data: Any) -> FitResult:
    """Give the result its data, for intervals. Done outside `jit`, this copies nothing."""
    return dataclasses.replace(result, _objective=Likelihood(data))


@eqx.filter_jit
def _run(fitter: _Fitter, data: Any) -> FitResult:
    return fitter(data)


def _in_standard_sizes(data: Any) -> Any:
    """Samples padded to a few sizes, since compiling for each would take far longer than fitting the padding."""

    def padded(sample: Observations) -> Observations:
        if is_traced(sample):
            return sample
        if not isinstance(sample, Sample):
            return sample._in_standard_size()
        rows = next((size for size in _SMALL_SIZES if size >= sample.rows), None)
        if rows is None:
            return sample._padded(_round_size(sample.rows), {"count"})
        if "interval" in sample.kinds and "causes" not in sample.optional:  # the other kinds add little to its cost
            sample = dataclasses.replace(sample, kinds=sample.kinds | {"exact", "right", "left"})
        return sample._padded(rows, {"count"})

    return jax.tree.map(padded, data, is_leaf=is_data)


def _in_round_size(samples: Observations) -> Observations:
    """A batch padded so that nearby sizes share a compilation. One of a round size, as most are, is not even copied."""
    if not isinstance(samples, Sample):
        return samples
    rows = _round_size(samples.rows)
    return samples if rows == samples.rows or is_traced(samples) else samples._padded(rows, {"count"})


def _round_size(rows: int) -> int:
    return next(size * 10**power for power in itertools.count() for size in _ROUND_SIZES if size * 10**power >= rows)


def _stacked(model: Any, samples: Any) -> Any:
    if isinstance(model, Mapping) and isinstance(samples, Mapping):
        return {name: _stacked(model.get(name), member) for name, member in samples.items()}
    if is_model(model) and isinstance(samples, list | tuple):
        return (Sample if is_law(model) else model.data_type).stack(samples)
    return samples


def _warned(result: FitResult) -> FitResult:
    if not is_traced(result.status) and int(result.status) != Status.CONVERGED:
        warnings.warn(f"{result._title}: {result.message}", FitWarning, stacklevel=3)
    return result
