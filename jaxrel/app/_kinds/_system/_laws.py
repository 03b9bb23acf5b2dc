"""The laws of a `system` run: their estimate, bootstrap refits and posterior draws, as rows of free parameters."""

import dataclasses
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxrel.app._kinds._laws import build_prior
from jaxrel.app._kinds._system._records import Records
from jaxrel.app._kinds._system._schema import SystemConfig
from jaxrel.data import Sample
from jaxrel.distributions import Distribution, LogNormal, Normal
from jaxrel.inference import FitResult, FitWarning, fit, maximize
from jaxrel.inference.internal import has_guess
from jaxrel.numerics.internal import Arrays, Chunk, Divide, Report, Span, as_float, spans

Refit = Callable[[Records], FitResult]

_REFITS_IN_CHUNK = 100
_LOG_SPREAD = 3.0
_STANDARD_ERRORS = 100.0
DEFAULT_PRIORS = (
    f"Default priors are centred on the estimate: lognormal with sigma {_LOG_SPREAD:g} for a positive parameter, "
    f"and otherwise normal with a spread of {_STANDARD_ERRORS:g} standard errors."
)


class Draws(NamedTuple):
    """Rows of free parameters, and their weights unless these are equal."""

    rows: np.ndarray
    weights: np.ndarray | None = None


def row_of(result: FitResult, laws: Any) -> np.ndarray:
    """The free parameters of some laws, on a new last axis and in the order of the fit's labels."""
    leaves = jax.tree.leaves(laws)
    return np.stack([np.asarray(leaves[slot.leaves[0]]) for slot in result._settings.space.slots], axis=-1)


def laws_at(result: FitResult, row: jax.Array) -> dict[str, Distribution]:
    """The fitted laws with other free parameters. Those that are shared stay one value, for closed forms to see."""
    leaves, structure = jax.tree.flatten(result.model)
    for slot, value in zip(result._settings.space.slots, row, strict=True):
        for leaf in slot.leaves:
            leaves[leaf] = value
    return jax.tree.unflatten(structure, leaves)


def estimate_laws(config: SystemConfig, samples: dict[str, Sample], records: Records) -> tuple[FitResult, Refit]:
    """The fit, and the compiled function that made it, for use on other records."""

    @jax.jit
    def search(start: Any, records: Records) -> FitResult:
        return dataclasses.replace(maximize(records.loglik, start, **config.restrictions()), _objective=None)

    model = config.model()
    if all(map(has_guess, model.values())):
        start = records.guess()
        if (result := search(start, records)).converged:
            return result, partial(search, start)
    # `fit` takes longer to compile, but it tries many starts and can name what is wrong with the records.
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        result = fit(model, samples, **config.restrictions())
    return result, partial(search, result._problem.model(result._start_near_estimate()))


def bootstrap(
    config: SystemConfig,
    records: Records,
    refit: Refit,
    measure: Callable[[np.ndarray], np.ndarray],
    divide: Divide,
    progress: Report | None,
) -> np.ndarray:
    """`measure` of the free parameters of each refit of resampled units. They are NaN if it has no estimate."""

    def compute(span: Span, report: Report) -> Arrays:
        generators = [np.random.default_rng([config.seed, index]) for index in range(span.start, span.stop)]
        results = (refit(records.resampled(generator)) for generator in counted(generators, report))
        return {"measures": np.array([measure(row_of(result, result.model)) for result in results])}

    chunks = [
        Chunk(f"bootstrap-{span.start}-{span.stop}", span.stop - span.start, partial(compute, span))
        for span in spans(config.bootstrap, _REFITS_IN_CHUNK)
    ]
    return np.concatenate([part["measures"] for part in divide(chunks, progress)])


def counted(items: Sequence[Any], report: Callable[[int, int], None] | None) -> Iterator[Any]:
    """The items, with progress reported after each."""
    for done, item in enumerate(items, 1):
        yield item
        if report:
            report(done, len(items))


def causes(config: SystemConfig, samples: dict[str, Sample], result: FitResult) -> list[str]:
    """Why there is no estimate. A joint fit cannot tell which law is at fault, so each is tried alone."""
    found = []
    for name, family in config.model().items():
        with warnings.catch_warnings(action="ignore", category=FitWarning):
            alone = fit(family, samples[name], fixed=config.laws[name].fixed)
        if not alone.converged:
            found.append(f"No estimate of {name}{' from its own records' * bool(config.shared)}: {alone.message}")
    return found or [f"No estimate of the laws together: {result.message}"]


def _priors(config: SystemConfig, result: FitResult) -> dict[str, Distribution]:
    """The stated priors, and for the rest proper ones that move with the estimate when the unit of time changes."""
    stated, priors = config.priors(), {}
    for slot in result._settings.space.slots:
        name = slot.names[0]
        value, stderr = result.params[name], result.stderr[name]
        if given := [stated[member] for member in slot.names if member in stated]:
            priors[name] = build_prior(given[0])
        elif (slot.constraint.lower, slot.constraint.upper, slot.constraint.closed) == (0, np.inf, False):
            priors[name] = LogNormal(as_float(np.log(value)), as_float(_LOG_SPREAD))
        elif np.isfinite(stderr):
            priors[name] = Normal(value, _STANDARD_ERRORS * stderr)
        else:
            raise ValueError(f"{name} has no standard error to scale a default prior: state one, or posterior.draws: 0")
    return priors


def draw_posterior(config: SystemConfig, records: Records, result: FitResult) -> tuple[Draws | None, str]:
    """Posterior draws, unless they failed their checks, and the verdict."""
    from jaxrel.bayes import posterior_of

    options = config.posterior.model_dump() | config.restrictions()
    sample = partial(posterior_of, records.loglik, result.model, _priors(config, result), **options)
    found = jax.jit(lambda key: sample(key=key))(jax.random.key(config.seed))  # one compilation in place of many
    weights = None if found.log_weights is None else np.exp(np.asarray(found.log_weights))
    return Draws(row_of(result, found.models), weights) if found.converged else None, found.message
