"""Priors on the natural scale: weak defaults, checks against the free parameters, and their density."""

import functools
from collections.abc import Callable, Iterable, Mapping

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxrel.bayes._numpyro._bridge import density_of, is_numpyro
from jaxrel.distributions import Deterministic, Distribution, LogNormal, Normal
from jaxrel.distributions.internal import atoms_of
from jaxrel.inference import FitResult
from jaxrel.inference.internal import solution_of
from jaxrel.numerics.internal import (
    ParameterSpace,
    PyTree,
    Simplex,
    as_float,
    closure_converted,
    interior,
    is_traced,
    suggest,
)

Limits = list[tuple[str, ArrayLike, ArrayLike]]  # the name of a parameter, and two values between which it must lie
LogDensity = Callable[[PyTree], ArrayLike]
Prior = Mapping[str, Distribution | LogDensity] | LogDensity

_LOG_SPREAD = 3.0
_STANDARD_ERRORS = 100.0
DEFAULT_PRIORS = (
    f"Default priors are centred on the estimate: lognormal with sigma {_LOG_SPREAD:g} for a positive parameter, "
    f"and otherwise normal with a spread of {_STANDARD_ERRORS:g} standard errors."
)


def default_priors(
    result: FitResult, given: Mapping[str, Distribution | LogDensity] | None = None
) -> dict[str, Distribution | LogDensity]:
    """A prior for each free parameter of a fit, for `posterior`: those `given`, and weak proper ones for the rest.

    A positive parameter gets a lognormal law whose median is the estimate and whose sigma is 3, so 95% of it lies
    within a factor of 360. Any other gets a normal law around the estimate, with a sigma of 100 standard errors. These
    are the same in any unit of time, but they are centred on the data: with a handful of failures, state your own.

    Args:
        result: One fit that has an estimate. Give `posterior` the same `fixed` and `shared`.
        given: Priors by name. One serves a whole shared group.

    >>> from jaxrel import Exponential, Sample, fit
    >>> prior = default_priors(fit(Exponential, Sample.from_times([100.0, 300.0])))["scale"]
    >>> round(float(prior.ppf(0.5)), 6), float(prior.sigma)
    (200.0, 3.0)
    """
    if not isinstance(result, FitResult):
        raise TypeError(f"default_priors takes the result of fit or maximize, not a {type(result).__name__}")
    if result.status.ndim or not result.converged:
        raise ValueError("default_priors needs one fit that has an estimate: without one, state the priors")
    priors, problem = dict(given or {}), solution_of(result).problem
    for name in dict(problem.edges).keys() - priors.keys():
        raise ValueError(f"{name} starts the support, and has no standard error to scale a default prior: state one")
    for slot in (slot for slot in problem.space.slots if priors.keys().isdisjoint(slot.names)):
        name, span = slot.names[0], slot.constraint
        value, stderr = result.params[name], result.stderr[name]
        if isinstance(span, Simplex):
            raise ValueError(f"{name} holds shares, which have no default prior: state one")
        if (span.lower, span.upper, span.closed) == (0, np.inf, False):
            priors[name] = LogNormal(as_float(np.log(value)), as_float(_LOG_SPREAD))
        elif np.isfinite(stderr).all():
            priors[name] = Normal(value, _STANDARD_ERRORS * stderr)
        else:
            raise ValueError(f"{name} has no standard error to scale a default prior: state one")
    return priors


def checked_prior(prior: Prior, template: PyTree, layout: ParameterSpace, fixed: Iterable[str]) -> Prior:
    """One function of the model, or one prior for each free parameter under the first of its names."""
    if not isinstance(prior, Mapping):
        if isinstance(prior, type) or not callable(prior) or is_numpyro(prior):
            raise TypeError(
                f"prior must be a dict with an entry for each of {', '.join(slot.names[0] for slot in layout.slots)}, "
                f"or a function of the model that gives the log density, not {prior!r}"
            )
        return scalar_function(prior, template, "the log prior")
    for name in prior:
        if name in fixed:
            raise ValueError(f"{name} is fixed, so it cannot also have a prior")
        if name not in layout.ranges:
            raise ValueError(f"the prior names {name!r}, which is no parameter: {suggest(name, layout.ranges)}")
    checked: dict[str, Distribution | LogDensity] = {}
    for slot in layout.slots:
        given, name = [name for name in slot.names if name in prior], slot.names[0]
        if not given:
            raise ValueError(f"{name} has no prior: give it a law or a function for its log density, or fix it")
        if len(given) > 1:
            raise ValueError(f"{', '.join(given)} are shared, so they take one prior, under any one of the names")
        entry, value = prior[given[0]], jax.tree.leaves(template)[slot.leaves[0]]
        if isinstance(entry, Distribution):
            _check_law(name, entry, slot.shape, shares=isinstance(slot.constraint, Simplex))
            checked[name] = entry
        elif is_numpyro(entry):
            density, lower, upper = density_of(name, entry, slot.shape, shares=isinstance(slot.constraint, Simplex))
            checked[name] = _Supported(
                scalar_function(density, value, f"the prior of {name}"), (as_float(lower), as_float(upper))
            )
        elif callable(entry) and not isinstance(entry, type):
            checked[name] = scalar_function(functools.partial(_summed, entry), value, f"the prior of {name}")
        else:
            raise TypeError(
                f"the prior of {name} must be a law with values, such as Gamma(2.0, 1.0), or a function for its log "
                f"density, not {entry!r}"
            )
    return checked


class _Supported(eqx.Module):
    """A log density with the ends of its support."""

    density: LogDensity
    ends: tuple[ArrayLike, ArrayLike]

    def __call__(self, value: jax.Array) -> ArrayLike:
        return self.density(value)

    def support(self) -> tuple[ArrayLike, ArrayLike]:
        return self.ends


def _summed(fn: LogDensity, value: jax.Array) -> jax.Array:
    return jnp.sum(fn(value))


def _check_law(name: str, law: Distribution, shape: tuple[int, ...], *, shares: bool) -> None:
    if shares and shape[-1] != 2:
        raise ValueError(
            f"{name} holds {shape[-1]} shares, so its prior is a function of them all, such as "
            "lambda shares: jax.scipy.stats.dirichlet.logpdf(shares, concentration)"
        )
    own = jax.eval_shape(type(law).logpdf, law, 1.0)
    if own.shape not in ((), () if shares else shape):
        raise ValueError(f"{name} has shape {shape}, but its prior holds laws of shape {own.shape}")
    if any(not is_traced(atom) and np.isfinite(atom).any() for atom in atoms_of(law)) or isinstance(law, Deterministic):
        raise ValueError(f"the prior of {name} has a point mass, but must have a density: hold a value with fixed=")


def scalar_function(fn: LogDensity, example: PyTree, title: str) -> Callable[[PyTree], jax.Array]:
    """`fn` as a pytree that holds what it closes over, so that no stale value is reused."""
    converted = closure_converted(lambda value: as_float(fn(value)), example)
    if (shape := jax.eval_shape(converted, example).shape) != ():
        raise ValueError(f"{title} must be a scalar, not of shape {shape}: sum it")
    return converted


def supports(prior: Prior) -> Limits:
    """The name and the ends of the support of each prior that is a law."""
    entries = prior.items() if isinstance(prior, Mapping) else ()
    return [(name, *law.support()) for name, law in entries if isinstance(law, Distribution | _Supported)]


def log_prior(prior: Prior, model: PyTree, layout: ParameterSpace) -> jax.Array:
    """The log density of the free parameters. A law for a pair of shares is that of the first."""
    if not isinstance(prior, Mapping):
        return as_float(prior(model))
    total, leaves = as_float(0.0), jax.tree.leaves(model)
    for slot in layout.slots:
        entry, value = prior[slot.names[0]], leaves[slot.leaves[0]]
        if isinstance(entry, Distribution):
            total += _logpdf(entry, value[..., 0] if isinstance(slot.constraint, Simplex) else value).sum()
        else:
            total += entry(value)
    return total


@interior()
def _logpdf(law: Distribution, value: jax.Array) -> jax.Array:
    """`law.logpdf` without the guard for gradients outside the support, where no method goes. It compiles quicker."""
    if (formula := getattr(type(law).logpdf, "formula", None)) is None:
        return law.logpdf(value)
    lower, upper = law.support()
    return jnp.where((value < lower) | (value > upper), -jnp.inf, formula(law, value))
