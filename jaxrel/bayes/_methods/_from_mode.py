"""The methods that start from the posterior's mode and need no Markov chain."""

import functools
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp

from jaxrel.bayes._methods._conjugate import NOT_CONJUGATE, conjugate
from jaxrel.bayes._methods._importance import importance, laplace
from jaxrel.bayes._methods._kink import Place, peak_of, smooth_or_kinked
from jaxrel.bayes._methods._quadrature import quadrature
from jaxrel.bayes._result import Posterior
from jaxrel.bayes._target import Target
from jaxrel.numerics.internal import is_traced

_NO_PEAK = (
    "the density has no peak that could be found: the posterior may be improper, or the data invalid or outside the "
    "law's support. Use a firmer prior, give any edge of a prior in bounds=, or pass a better start"
)
_NO_SMOOTH_PEAK = f"{_NO_PEAK.replace('no peak', 'no smooth peak')}. A peak that is a kink needs another method"
_WEIGHTED = "quadrature", "importance"  # these need only a rough centre and spread


@eqx.filter_jit
def _newton(target: Target) -> Place:
    mode = target.mode()
    root = jnp.linalg.cholesky(mode.covariance)
    return Place(mode.x, jnp.where(jnp.isnan(root), 0, root), mode.converged)


@eqx.filter_jit
def _from_peak(method: str, target: Target, place: Place, key: jax.Array, draws: int) -> Posterior:
    peak = peak_of(target, place.centre, place.root)
    if method == "conjugate":
        points = conjugate(peak, key, draws, target.space)
    else:
        points = {"importance": importance, "laplace": laplace, "quadrature": quadrature}[method](peak, key, draws)

    # Only the first failure is told, since the later ones follow from it.
    failures, sound = {}, jnp.array(True)
    for message, holds in {_NO_PEAK if method in _WEIGHTED else _NO_SMOOTH_PEAK: place.found, **points.checks}.items():
        failures[message], sound = sound & ~holds, sound & holds
    diagnostics = jax.tree.map(lambda value: jnp.where(sound, value, jnp.nan), points.results)
    cautions = {}
    if points.effective_draws is not None:
        diagnostics["ess"] = points.effective_draws
        cautions["there are under 400 effective draws: take more"] = points.effective_draws < 400
    options = {"failures": failures, "cautions": cautions, "diagnostics": diagnostics}
    return Posterior._of(target, points.x, method=method, log_weights=points.log_weights, **options)


def _run(method: str, target: Target, key: jax.Array, draws: int) -> Posterior:
    place = _newton(target)
    found = _from_peak(method, target, smooth_or_kinked(target, place) if method in _WEIGHTED else place, key, draws)
    if not is_traced(mismatch := found._faults.get(NOT_CONJUGATE, False)) and mismatch:
        raise ValueError(NOT_CONJUGATE)
    return found


METHODS: dict[str, Callable[[Target, jax.Array, int], Posterior]] = {
    method: functools.partial(_run, method) for method in ("conjugate", "quadrature", "importance", "laplace")
}
