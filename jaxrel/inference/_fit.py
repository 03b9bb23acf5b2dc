"""`fit` and `maximize`."""

import dataclasses
import functools
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, Unpack, cast, overload

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxrel.data import Observations
from jaxrel.data.internal import is_data
from jaxrel.distributions.internal import Fittable
from jaxrel.inference._engine._diagnosis import check_kernels
from jaxrel.inference._engine._peaks import STARTS_FOR_PEAKS, wants_several_starts
from jaxrel.inference._engine._problem import FallbackStarts, Problem
from jaxrel.inference._engine._setup import (
    Restrictions,
    check_causes,
    check_options,
    check_single,
    count_of_starts,
    edges_of,
    restrict,
    restricted_names,
    start_of,
    step_limit,
    template_of,
)
from jaxrel.inference._engine._starts import guess, has_guess, placeholder, quick_guess, spread_starts, starting_model
from jaxrel.inference._engine._status import FitWarning, Status, has_estimate
from jaxrel.inference._engine._time_unit import has_free_rates, in_suitable_unit
from jaxrel.inference._likelihood import Likelihood, kernel_of, pairs
from jaxrel.inference._model import Model, is_law, is_model
from jaxrel.inference._result import FitResult
from jaxrel.numerics.internal import (
    PyTree,
    Tuned,
    as_float,
    closure_converted,
    is_traced,
    lazy_filter_jit,
    with_values,
)

if TYPE_CHECKING:
    import optax

F = TypeVar("F", bound=Fittable)

_MOST_FOR_ONE_START = 2  # with more parameters a likelihood often has several peaks, so every start is searched


class FitOptions(Restrictions, total=False):
    """The keyword options of `fit`, `fit_many` and `maximize`."""

    optimizer: "optax.GradientTransformation | None"
    max_steps: int | None
    starts: int | None
    key: jax.Array | None


@overload
def fit(model: type[F] | F, sample: Observations, **options: Unpack[FitOptions]) -> FitResult[F]: ...
@overload
def fit(model: PyTree, sample: PyTree, **options: Unpack[FitOptions]) -> FitResult[PyTree]: ...
def fit(model: PyTree, sample: PyTree, **options: Unpack[FitOptions]) -> FitResult:
    """Fit a model by maximum likelihood: find the parameters at which `log_likelihood(model, sample)` peaks.

    If no estimate exists, or none is found, the result says why, its estimates are NaN, and outside `jit` a
    `FitWarning` is given. The fit works under `jit` and `vmap`, and is differentiable in the data and in fixed values.

    The search, by `newton` on an unconstrained scale, has converged when it is within about 1e-7 standard errors of a
    peak (1e-3 in float32), the Hessian is definite, and its determinant has changed by under 2% over a full step. The
    last test tells a peak from a drift to infinity. None of this depends on the unit of time. Another optimiser must
    come within 0.01 standard errors by itself, and Newton's method then supplies the last digits.

    A family of your own with one or two parameters starts from the member whose cumulative hazard matches the data's at
    a few times. Only if that fails are four more searches run, from the best of 512 trial points. With more parameters,
    or with restrictions, those four always run: pass a law with values to start there instead.

    A model that holds a mixture or competing risks is searched from 32 starts, and a peak at which a narrow component
    rests on a few close failures is passed over, unless the given start leads to it. Under `jit` or `vmap`, as in a
    batch, only the given start is searched: pass `starts` for more.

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
        starts: Searches to run from scattered starts, of which the highest peak wins. The first is from the model.
        key: Scatters the starts. The default is `jax.random.key(0)`.

    >>> from jaxrel import Exponential, Sample
    >>> result = fit(Exponential, Sample.from_times([100.0, 250.0, 400.0], event=[1, 1, 0]))
    >>> round(float(result.params["scale"]), 6)
    375.0
    """
    if any(member.batch_shape for _, member in pairs(model, sample)):
        raise ValueError("the sample has batch axes: use fit_many")
    check_causes(model, sample)
    fitter = Fitter.of(model, options).for_single(options, sample)
    for (part, data), was_class in zip(pairs(fitter.problem.template, sample), fitter.guessed, strict=True):
        if isinstance(part, Model) and was_class and not is_traced(data):  # an instance has been asked
            part.check_possible(data)
        if isinstance(part, Model) and not (options.get("fixed") or options.get("shared") or is_traced(part, data)):
            part.check(data)
    result = with_data(_run(fitter, padded := in_standard_sizes(sample)), sample)
    if not is_traced(result):
        check_kernels(result.model, padded)
    _warned(result)
    for part, data in pairs(result.model, sample):
        if (
            isinstance(part, Model)
            and not is_traced(result)
            and result.converged
            and (caveat := part.fit_warning(data))
        ):
            warnings.warn(f"{result._title}: {caveat}", FitWarning, stacklevel=2)
    return result


def maximize(
    loglik_fn: Callable[[Any], jax.Array],
    start: Any,
    *,
    units: ArrayLike = jnp.nan,
    **options: Unpack[FitOptions],
) -> FitResult:
    """Maximise a log-likelihood of any pytree, with the engine and the options of `fit`.

    Fields declared with `positive` and its like keep their ranges; other leaves are free, unless `bounds` names them.
    The result is differentiable in whatever `loglik_fn` closes over. Each call traces it: to repeat one with new data,
    put it in a function under `jit` or `batch`. `units` is the sample size, without which BIC and AICc are NaN.

    >>> result = maximize(lambda p: 7 * jnp.log(p["rate"]) - 2 * p["rate"], {"rate": 1.0})
    >>> round(float(result.params["rate"]), 6)
    3.5
    """
    fitter = Fitter.of(start_of(start, "maximize"), options, from_data=False)
    # What the function closes over becomes an argument, so that derivatives reach it and no stale value is reused.
    objective = closure_converted(lambda model: as_float(loglik_fn(model)), fitter.problem.template)
    if (shape := jax.eval_shape(objective, fitter.problem.template).shape) != ():
        raise ValueError(f"the log-likelihood must be a scalar, not of shape {shape}: sum it")

    def search(template: Any) -> FitResult:
        problem = dataclasses.replace(fitter.problem, objective=objective, template=template)
        return _run(dataclasses.replace(fitter, problem=problem).for_single(options, None), None)

    result = search(template := fitter.problem.template)
    if has_free_rates(template) and (is_traced(result.status) or not has_estimate(result.status)):
        # Traced, the first search goes unused and is never compiled.
        rescaled = in_suitable_unit(template, lambda model: objective(with_values(model, fitter.fixed)))
        result = search(with_values(rescaled, fitter.fixed))
    with jax.debug_nans(False):  # here NaN says that the size is not known
        units = as_float(units)
    return _warned(dataclasses.replace(result, units=units, _objective=objective))


class Fitter(Tuned):
    """One fit as a function of the data. As a pytree it is compiled once for a structure, whatever its values."""

    problem: Problem
    fixed: dict[str, jax.Array]
    key: jax.Array | None
    guessed: tuple[bool, ...] = eqx.field(static=True)  # for each law: was it given as a family?
    starts: int = eqx.field(static=True)
    falls_back: bool = eqx.field(static=True, default=False)  # are the starts tried only if a quick guess fails?
    quick: bool = eqx.field(static=True, default=False)  # is that guess the only start, with formulas `quickened`?

    @classmethod
    def of(cls, model: Any, options: FitOptions, *, from_data: bool = True) -> "Fitter":
        check_options(options, FitOptions.__annotations__)
        laws, template = jax.tree.leaves(model, is_leaf=is_model), template_of(model)
        restricted, starts = restricted_names(options), count_of_starts(model, options)
        edges = {name: index for name, index in edges_of(template).items() if from_data and name not in restricted}
        small = all(map(is_law, laws)) and all(
            has_guess(law) or len(placeholder(law).params) <= _MOST_FOR_ONE_START
            for law in laws
            if isinstance(law, type)
        )
        problem = Problem(
            Likelihood(None),
            *restrict(template, options, held=edges),
            restricted=bool(restricted),
            edges=tuple(edges.items()),
            optimizer=options.get("optimizer"),
            max_steps=step_limit(options),
        )
        guessed = tuple(isinstance(law, type) for law in laws)
        values = {name: as_float(value) for name, value in (options.get("fixed") or {}).items()}
        falls_back = options.get("starts") is None and starts > 1 and small and not restricted
        return cls(problem, values, options.get("key"), guessed, starts, falls_back)

    def for_single(self, options: FitOptions, data: Any) -> "Fitter":
        """With the starts that one fit can afford, if the model is known to need them and the caller set none."""
        if options.get("starts") is not None or not wants_several_starts(self.problem.template, self, data):
            return self
        problem = dataclasses.replace(self.problem, skips_spikes=True)
        return dataclasses.replace(self, problem=problem, starts=STARTS_FOR_PEAKS, falls_back=False)

    def __call__(self, data: Any) -> FitResult:
        problem, key = self.problem, jax.random.key(0) if self.key is None else self.key
        start, units = problem.template, as_float(0.0)  # without data, `maximize` sets the units
        if data is not None:
            problem = problem.with_data(data, quick=self.quick)
            data = cast(Likelihood, problem.objective).data  # as the models have prepared them
            first = functools.partial(quick_guess, quick=self.quick) if self.falls_back else guess
            start = self._start(jax.lax.stop_gradient(data), key, first)
            units = as_float(sum(sample.units for _, sample in pairs(start, data)))
        if self.falls_back:
            fallback = FallbackStarts(eqx.Partial(self._scattered_starts, problem, data, key), self.starts)
            found = problem.solve(problem.space.to_start(start)[None], None if self.quick else fallback)
            return FitResult._of(problem, found, units)
        # A guess knows nothing of restrictions, which can leave it far from any good point.
        improve = problem.restricted and any(self.guessed)
        starts = spread_starts(problem, problem.space.to_start(start), self.starts, key, improve=improve)
        return FitResult._of(problem, problem.solve(starts), units)

    def _scattered_starts(self, problem: Problem, data: Any, key: jax.Array) -> jax.Array:
        start = problem.space.to_start(self._start(data, key, guess))
        return spread_starts(problem, start, self.starts, key, improve=False)

    def _start(self, data: Any, key: jax.Array, guess: Callable[..., Any]) -> Any:
        laws, structure = [], jax.tree.structure(self.problem.template, is_leaf=is_model)
        for (law, sample), guessed in zip(pairs(self.problem.template, data), self.guessed, strict=True):
            if not guessed:
                check_single(law)
            start = starting_model(law, sample, guessed, key, guess)
            kernel, plain = kernel_of(law, sample), not self.problem.restricted and self.problem.optimizer is None
            if guessed and plain and kernel and kernel.refine:
                start = kernel.refine(start, sample)
            laws.append(start)
        return with_values(jax.tree.unflatten(structure, laws), self.fixed)


def with_data(result: FitResult, data: Any) -> FitResult:
    """Give the result its data, for intervals. Done outside `jit`, this copies nothing."""
    return dataclasses.replace(result, _objective=Likelihood(data))


@lazy_filter_jit
def _run(fitter: Fitter, data: Any) -> FitResult:
    return fitter(data)


def in_standard_sizes(data: Any) -> Any:
    """Samples padded to a few sizes, since compiling for each would take far longer than fitting the padding."""
    return jax.tree.map(
        lambda sample: sample if is_traced(sample) else sample.in_standard_size(), data, is_leaf=is_data
    )


def _warned(result: FitResult) -> FitResult:
    if not is_traced(result.status) and int(result.status) != Status.CONVERGED:
        warnings.warn(f"{result._title}: {result.message}", FitWarning, stacklevel=3)
    return result
