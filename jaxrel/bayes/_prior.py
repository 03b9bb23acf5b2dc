"""Priors on the natural scale: checked against the free parameters, and evaluated."""

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from jaxrel.distributions import Deterministic, Distribution
from jaxrel.distributions.internal import atoms_of
from jaxrel.numerics.internal import ParameterSpace, Simplex, as_float, closure_converted, interior, is_traced, suggest

LogDensity = Callable[[Any], Any]
Prior = Mapping[str, Distribution | LogDensity] | LogDensity


def checked_prior(prior: Prior, template: Any, layout: ParameterSpace, fixed: Iterable[str]) -> Prior:
    """One function of the model, or one prior for each free parameter under the first of its names."""
    if not isinstance(prior, Mapping):
        if isinstance(prior, type) or not callable(prior):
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
    checked: dict[str, Any] = {}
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
        elif callable(entry) and not isinstance(entry, type):
            checked[name] = scalar_function(functools.partial(_summed, entry), value, f"the prior of {name}")
        else:
            raise TypeError(
                f"the prior of {name} must be a law with values, such as Gamma(2.0, 1.0), or a function for its log "
                f"density, not {entry!r}"
            )
    return checked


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


def scalar_function(fn: LogDensity, example: Any, title: str) -> Callable[[Any], jax.Array]:
    """`fn` as a pytree that holds what it closes over, so that no stale value is reused."""
    converted = closure_converted(lambda value: as_float(fn(value)), example)
    if (shape := jax.eval_shape(converted, example).shape) != ():
        raise ValueError(f"{title} must be a scalar, not of shape {shape}: sum it")
    arrays, rest = eqx.partition(converted, eqx.is_array)
    leaves, structure = jax.tree.flatten(rest)
    return _Closure(arrays, tuple(leaves), structure)


class _Closure(eqx.Module):
    """A converted function with arrays for its only leaves, so that plain `jit` and `vmap` can return it."""

    arrays: Any
    rest: tuple[Any, ...] = eqx.field(static=True)
    structure: Any = eqx.field(static=True)

    def __call__(self, value: Any) -> jax.Array:
        return eqx.combine(self.arrays, jax.tree.unflatten(self.structure, self.rest))(jax.tree.map(as_float, value))


def supports(prior: Prior) -> list[tuple[str, Any, Any]]:
    """The name and the ends of the support of each prior that is a law."""
    entries = prior.items() if isinstance(prior, Mapping) else ()
    return [(name, *law.support()) for name, law in entries if isinstance(law, Distribution)]


def log_prior(prior: Prior, model: Any, layout: ParameterSpace) -> jax.Array:
    """The log density of the free parameters. A law for a pair of shares is that of the first."""
    if not isinstance(prior, Mapping):
        return prior(model)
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
