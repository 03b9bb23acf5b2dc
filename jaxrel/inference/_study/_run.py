"""Monte Carlo studies of estimators."""

import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from typing import TypedDict, Unpack

import equinox as eqx
import jax
import numpy as np
from jax.typing import ArrayLike

from jaxrel.data import Scheme
from jaxrel.distributions import Distribution
from jaxrel.inference._engine._setup import check_options
from jaxrel.inference._engine._starts import placeholder
from jaxrel.inference._engine._status import FitWarning
from jaxrel.inference._model import Model, is_model
from jaxrel.inference._study._cautions import cautions
from jaxrel.inference._study._estimators import Estimator, MaximumLikelihood
from jaxrel.inference._study._replicate import Plan, Replicate, scheme_for
from jaxrel.inference._study._result import Case, StudyResult, StudyTable, merge, result_of, tally
from jaxrel.numerics.internal import (
    Arrays,
    Chunk,
    Divide,
    PyTree,
    Report,
    Span,
    check_level,
    in_turn,
    lazy_filter_jit,
    over_spans,
    parameters_of,
    spans,
    suggest,
    whole_number,
    with_values,
)

# The most replicates whose estimates are in memory at once.
MOST_IN_CHUNK = 2**17

Quantities = Mapping[str, Callable[[PyTree], ArrayLike]] | Callable[[PyTree], Mapping[str, ArrayLike]]


class StudyOptions(TypedDict, total=False):
    """The keyword options of `study` and `study_table`."""

    replicates: int
    quantities: Quantities | None
    parameters: bool
    level: float
    model: PyTree
    known: Sequence[str]
    shared: Sequence[Sequence[str]]
    ordered: Sequence[Sequence[str]]
    bounds: Mapping[str, tuple[float, float]] | None
    progress: Callable[[int, int], None] | None


def study(
    truth: PyTree,
    scheme: PyTree,
    *,
    key: jax.Array,
    estimator: Estimator | None = None,
    **options: Unpack[StudyOptions],
) -> StudyResult:
    """Simulate tests of a known model under a `scheme`, estimate from each, and compare with the `truth`.

    Replicate i is `scheme.sample(fold_in(key, i), truth)`, and its fit starts from the data, not from the truth.
    Replicates without an estimate are counted in the result, and a warning gives their causes.

    Args:
        truth: A law or a `Model` with values, or a dict or list of them.
        scheme: A `Scheme`, which is run for each law, or a dict or list of them that matches `truth`.
        key: The source of all random numbers.
        estimator: `MaximumLikelihood()` by default; `FittedBy`, `bayes.Bayesian`, or any function of a `Trial`.

    Keyword Args:
        replicates: The number of simulated tests, 1,000 by default.
        quantities: Scalar functions of the model by name, or one function that returns a dict of scalars.
        parameters: Whether to study the parameters too, as is the default.
        level: The level of the intervals, 0.95 by default.
        model: What to fit, as for `fit`, in place of the families of `truth`. A combined law needs it as a start.
            With another family, only `quantities` are compared.
        known: Parameters that the estimators are told, and hold at their true values.
        shared: As for `fit`, like `ordered` and `bounds`.
        progress: Called with `(done, total)` as replicates finish.
    """
    chosen = MaximumLikelihood() if estimator is None else estimator
    (result,) = study_in_chunks({"": truth}, {"": scheme}, None, {"": chosen}, key, options).results.values()
    return result


def study_table(
    truths: Mapping[str, PyTree],
    schemes: Mapping[str, PyTree],
    *,
    key: jax.Array,
    sizes: Sequence[int] | None = None,
    estimators: Mapping[str, Estimator] | None = None,
    **options: Unpack[StudyOptions],
) -> StudyTable:
    """`study` for every combination of a true law, a scheme, a size and an estimator, each known by its label.

    With `sizes`, each of `schemes` is a function from a size to a scheme, and size n draws from `fold_in(key, n)`.
    All estimators see the same replicates, and all laws and schemes the same random numbers, so adding a case changes
    no other. Laws that differ only in their numbers share one compilation. The options are those of `study`.
    """
    return study_in_chunks(truths, schemes, sizes, estimators, key, options)


def study_in_chunks(
    laws: Mapping[str, PyTree],
    schemes: Mapping[str, PyTree],
    sizes: Sequence[int] | None,
    estimators: Mapping[str, Estimator] | None,
    key: jax.Array,
    options: StudyOptions,
    *,
    divide: Divide = in_turn,
    most_in_chunk: int = MOST_IN_CHUNK,
    restate: Callable[[], tuple[Mapping[str, Estimator], StudyOptions]] | None = None,
) -> StudyTable:
    """`study_table`, from chunks of replicates that `divide` gets done.

    `restate` is a pytree that gives the estimators and options again. Studies in which only its arrays differ share
    a compilation.
    """
    estimators = {"likelihood": MaximumLikelihood()} if estimators is None else estimators
    for name, given in {"truths": laws, "schemes": schemes, "estimators": estimators}.items():
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"{name} must be a dict with a label for each, and hold at least one")
    if sizes is not None and not len(sizes):
        raise ValueError("sizes must hold at least one size")
    plan = _plan(estimators, options)
    if (replicates := whole_number("replicates", options.get("replicates", 1000), least=0)) < 2:
        raise ValueError(f"a study needs at least 2 replicates, got {replicates}")
    designs = _designs(schemes, sizes)
    if isinstance(named := options.get("quantities"), Mapping):
        for law in laws.values():
            _check_names(law, named)
    # Pairs, since a dict would come out of `jit` sorted.
    derive = lazy_filter_jit(lambda law: list(plan.derived(law).items()) if plan.derived else [])
    truths = {label: _truth(plan, law, derive) for label, law in laws.items()}
    cases = [Case(law, scheme, size, name) for law in laws for scheme, size in designs for name in estimators]
    planned = (lambda: plan) if restate is None else eqx.Partial(_plan_of, restate)
    cuts, chunks = spans(replicates, most_in_chunk), []
    for number, case in enumerate(cases):
        law, truth = laws[case.law], truths[case.law]
        own_key = key if case.size is None else jax.random.fold_in(key, case.size)
        scheme = scheme_for(law, designs[case.scheme, case.size])
        replicate = Replicate(planned, case.estimator, tuple(truth), law, scheme, own_key)
        outcomes = over_spans(replicate, cuts)
        for span in cuts:
            compute = partial(_tally_span, outcomes, truth, span)
            chunks.append(Chunk(f"case{number}-{span.start}-{span.stop}", span.stop - span.start, compute))
    tallies, results = iter(divide(chunks, options.get("progress"))), {}
    for case in cases:
        whole = reduce(merge, itertools.islice(tallies, len(cuts)))
        results[case] = result_of(truths[case.law], whole, plan.level)
        for caution in cautions(case, results[case]):
            warnings.warn(caution, FitWarning, stacklevel=3)
    return StudyTable(results)


def _tally_span(outcomes: Callable[..., PyTree], truth: Mapping[str, float], span: Span, report: Report) -> Arrays:
    return tally(truth, outcomes(span, report))


def _plan_of(restate: Callable[[], tuple[Mapping[str, Estimator], StudyOptions]]) -> Plan:
    return _plan(*restate())


def _plan(estimators: Mapping[str, Estimator], options: StudyOptions) -> Plan:
    check_options(options, StudyOptions.__annotations__)
    for estimator in estimators.values():
        if isinstance(estimator, type) or not callable(estimator):
            raise TypeError(f"an estimator is a function of a Trial, such as MaximumLikelihood(), not {estimator!r}")
    check_level(level := options.get("level", 0.95))
    quantities, known = options.get("quantities"), options.get("known", ())
    return Plan(
        model=options.get("model"),
        level=level,
        known=(known,) if isinstance(known, str) else tuple(known),
        options={name: value for name, value in options.items() if name in ("shared", "ordered", "bounds") and value},
        parameters=options.get("parameters", True),
        derived=partial(_derived, quantities) if quantities else None,
        estimators=dict(estimators),
    )


def _derived(quantities: Quantities, model: PyTree) -> dict[str, PyTree]:
    if isinstance(quantities, Mapping):
        return {name: function(model) for name, function in quantities.items()}
    if not isinstance(found := quantities(model), Mapping):
        raise TypeError("quantities must be a dict of functions, or a function that returns a dict")
    return dict(found)


def _designs(schemes: Mapping[str, PyTree], sizes: Sequence[int] | None) -> dict[tuple[str, int | None], PyTree]:
    for label, scheme in schemes.items():
        if (callable(scheme) and not isinstance(scheme, Scheme)) == (sizes is None):
            raise ValueError(f"the scheme {label!r} must be a Scheme, or with sizes= a function from a size to one")
    if sizes is None:
        return {(label, None): scheme for label, scheme in schemes.items()}
    whole = [whole_number("each size", size) for size in sizes]
    return {(label, size): scheme(size) for label, scheme in schemes.items() for size in whole}


def _check_names(law: PyTree, quantities: Mapping[str, object]) -> None:
    if clash := quantities.keys() & {parameter.name for parameter in parameters_of(law)}:
        raise ValueError(f"the quantity {min(clash)!r} has the name of a parameter")


def _check_family(law: Distribution | Model) -> None:
    """Refuse a law that its class and its parameters do not describe, since the class is all that a fit is given."""
    if isinstance(law, Model):
        return
    try:
        plain = with_values(placeholder(type(law)), law.params)
    except TypeError:
        plain = None
    if not eqx.tree_equal(*jax.tree.map(lambda leaf: np.asarray(leaf).tolist(), (plain, law))):
        raise ValueError(
            f"this {type(law).__name__} has parts or settings that its class lacks: pass a start as model="
        )


def _truth(plan: Plan, law: PyTree, derive: Callable[[PyTree], list[tuple[str, jax.Array]]]) -> dict[str, float]:
    if not all(isinstance(one, Distribution | Model) for one in jax.tree.leaves(law, is_leaf=is_model) or [None]):
        raise TypeError(f"the truth must be a law, such as Weibull(1.5, 100.0), or a dict of laws, not {law!r}")
    names = [parameter.name for parameter in parameters_of(law)]
    for name in set(plan.known) - set(names):
        raise ValueError(f"there is no parameter {name!r} to be known: {suggest(name, names)}")
    if plan.model is None:
        jax.tree.map(_check_family, law, is_leaf=is_model)
    derived = dict(derive(law))
    if plan.parameters:
        _check_names(law, derived)
    truth = plan.studied_parameters(law) | derived
    if not truth:
        raise ValueError("there is nothing to study: give quantities, or leave a parameter of the true family unknown")
    for name, value in truth.items():
        if np.ndim(value):
            raise ValueError(f"{name} must be a scalar, but has shape {np.shape(value)}")
        if np.isnan(value):
            raise ValueError(f"the true value of {name} is NaN")
    return {name: float(value) for name, value in truth.items()}
