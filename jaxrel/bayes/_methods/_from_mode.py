"""The methods that start from the posterior's mode and need no Markov chain."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri

from jaxrel.bayes._methods._conjugate import NOT_CONJUGATE, conjugate
from jaxrel.bayes._methods._kink import Place, peak_of, smooth_or_kinked
from jaxrel.bayes._methods._peak import IMPROPER, Peak, Points, even_uniforms
from jaxrel.bayes._result import Posterior, faults_of, with_verdict
from jaxrel.bayes._target import Target
from jaxrel.numerics.internal import as_float, epsilon, is_traced, lazy_filter_jit

_NO_PEAK = (
    "the density has no peak that could be found: the posterior may be improper, or the data invalid or outside the "
    "law's support. Use a firmer prior, give any edge of a prior in bounds=, or pass a better start"
)
_NO_SMOOTH_PEAK = f"{_NO_PEAK.replace('no peak', 'no smooth peak')}. A peak that is a kink needs another method"
METHODS = "conjugate", "quadrature", "importance", "laplace"
_WEIGHTED = "quadrature", "importance"  # these need only a rough centre and spread
_FREEDOM = 4  # even, so that a chi-squared variable is a sum of exponential ones
_LEAST_EFFECTIVE = 100
_HEAVIEST_TAIL = 0.7
_TEST_DRAWS = 256
_PROBE_RADII = (8.0, 12.0, 18.0, 27.0, 40.0)  # standard deviations from the mode
_MOST_REMOTE = 0.02
_MOST_DIVERGENCE = 0.02  # for each parameter: about that of an exponential law with ten failures
_LEAST_NODES = {1: 4096, 2: 46368}
_REACH = 1e6  # standard deviations
_TOLERANCE = 1e-3


@lazy_filter_jit
def _newton(target: Target) -> Place:
    mode = target.mode()
    root = jnp.linalg.cholesky(mode.covariance)
    return Place(mode.x, jnp.where(jnp.isnan(root), 0, root), mode.converged)


@lazy_filter_jit
def _from_peak(method: str, target: Target, place: Place, key: jax.Array, draws: int) -> Posterior:
    peak = peak_of(target, place.centre, place.root)
    if method == "conjugate":
        points = conjugate(peak, key, draws, target.space)
    else:
        points = {"importance": _importance, "laplace": _laplace, "quadrature": _quadrature}[method](peak, key, draws)

    # Only the first failure is told, since the later ones follow from it.
    failures, sound = {}, jnp.array(True)
    for message, holds in {_NO_PEAK if method in _WEIGHTED else _NO_SMOOTH_PEAK: place.found, **points.checks}.items():
        failures[message], sound = sound & ~holds, sound & holds
    diagnostics = jax.tree.map(lambda value: jnp.where(sound, value, jnp.nan), points.results)
    cautions = {}
    if points.effective_draws is not None:
        diagnostics["ess"] = points.effective_draws
        cautions["there are under 400 effective draws: take more"] = points.effective_draws < 400
    found = Posterior._of(target, points.x, method=method, log_weights=points.log_weights)
    return dataclasses.replace(with_verdict(found, failures, cautions), diagnostics=diagnostics)


def from_mode(method: str, target: Target, key: jax.Array, draws: int) -> Posterior:
    """The posterior by one of `METHODS`."""
    place = _newton(target)
    found = _from_peak(method, target, smooth_or_kinked(target, place) if method in _WEIGHTED else place, key, draws)
    if not is_traced(mismatch := faults_of(found).get(NOT_CONJUGATE, False)) and mismatch:
        raise ValueError(NOT_CONJUGATE)
    return found


def _importance(peak: Peak, key: jax.Array, draws: int) -> Points:
    """Self-normalised importance sampling from Student's t law, whose tails outlast those of most posteriors."""
    uniform = even_uniforms(key, draws, peak.size + _FREEDOM // 2)
    chi_squared = -2 * jnp.log(uniform[:, peak.size :]).sum(axis=1, keepdims=True)
    z = ndtri(uniform[:, : peak.size]) * jnp.sqrt(_FREEDOM / chi_squared)
    power = (_FREEDOM + peak.size) / 2
    constant = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - peak.size / 2 * math.log(_FREEDOM * math.pi)
    proposal = constant - peak.log_volume - power * jnp.log1p((z**2).sum(axis=1) / _FREEDOM)

    density, _, checks = _probed(peak, z)
    ratios = density - proposal
    x, log_weights = peak.without_weightless(peak.place(z), ratios)
    # Hill's estimate of the weights' tail index. When it is large, the effective size is itself not to be believed.
    largest = jax.lax.top_k(ratios, min(draws, int(3 * math.sqrt(draws))))[0]
    effective = 1 / jnp.exp(2 * log_weights).sum()
    checks |= {
        f"there are under {_LEAST_EFFECTIVE} effective draws: take more, or use 'nuts'": effective >= _LEAST_EFFECTIVE,
        "a few draws carry much of the weight, so the posterior reaches beyond the proposal: use 'quadrature' or "
        "'nuts'": largest.mean() - largest[-1] <= _HEAVIEST_TAIL,
    }
    return Points(x, log_weights, checks, {"log_evidence": jax.nn.logsumexp(ratios) - math.log(draws)}, effective)


def _laplace(peak: Peak, key: jax.Array, draws: int) -> Points:
    """The normal law at the mode, judged by its Kullback-Leibler divergence from the posterior on a few draws."""
    z = ndtri(even_uniforms(key, max(draws, _TEST_DRAWS), peak.size))
    density, height, checks = _probed(peak, z[:_TEST_DRAWS])
    ratios = density + (z[:_TEST_DRAWS] ** 2).sum(axis=1) / 2
    divergence = jax.nn.logsumexp(ratios) - math.log(_TEST_DRAWS) - ratios.mean()
    checks |= {
        "the posterior is too far from normal for Laplace's approximation: use 'importance', 'quadrature' or "
        "'nuts'": divergence <= _MOST_DIVERGENCE * peak.size,
    }
    log_evidence = height + peak.log_volume + peak.size / 2 * math.log(2 * math.pi)
    return Points(peak.place(z[:draws]), None, checks, {"log_evidence": log_evidence})


def _probed(peak: Peak, z: jax.Array) -> tuple[jax.Array, jax.Array, dict[str, jax.Array]]:
    """The log density at `z` and at the mode, and checks that there is no mass where few draws go.

    The probes run out along each parameter, both with the others held and with them following its correlations.
    """
    held = jax.scipy.linalg.solve_triangular(peak.root, jnp.eye(peak.size), lower=True).T
    lines = jnp.concatenate([held, -held, peak.root, -peak.root])
    lines /= jnp.linalg.norm(lines, axis=1, keepdims=True)
    reach = jnp.minimum(1e6, 0.25 / peak.travel(peak.place(lines)))
    probes = [radius * lines for radius in _PROBE_RADII]
    points = jnp.concatenate([z, *probes, reach[:, None] * lines, jnp.zeros((1, peak.size))])
    density, radius = peak.evaluate(peak.place(points)), jnp.linalg.norm(points, axis=1)
    # The log of the mass in a unit step of log radius, on the scale of the peak's own mass.
    mass = density - density[-1] + jnp.log(radius)
    checks = {
        IMPROPER: (mass[-len(lines) - 1 :] <= 0.6 * math.log(epsilon())).all(),
        "the posterior has a second peak or a long tail where few draws go: use 'quadrature' or 'nuts', and ordered= "
        "for a mixture": ((radius < 0.99 * _PROBE_RADII[0]) | (mass <= math.log(_MOST_REMOTE))).all(),
    }
    return density[: len(z)], density[-1], checks


def _quadrature(peak: Peak, key: jax.Array, draws: int) -> Points:
    """Equal steps in u, where sinh(u) counts standard deviations from the mode.

    The first pass spans all that floats can hold, and the second only the part where the first found mass.
    """
    if peak.size not in _LEAST_NODES:
        raise ValueError(f"quadrature takes one or two free parameters, not {peak.size}: use 'importance' or 'nuts'")
    unit = as_float(_lattice(max(draws, _LEAST_NODES[peak.size]), peak.size))
    spacing = len(unit) ** (-1 / peak.size)

    def sweep(box: jax.Array, _: None) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        width = box[1] - box[0]
        u = box[:1] + width[None] * unit
        x = peak.place(jnp.sinh(u))
        stretch = jnp.log(jnp.cosh(u) * width[None]).sum(axis=1)
        terms = peak.evaluate(x) + stretch + peak.log_volume - math.log(len(u))
        # The depth is well beyond rounding, since moments weigh the tails more than probabilities do.
        held = (terms > terms.max() + 1.5 * math.log(epsilon()))[:, None]
        ends = jnp.stack([jnp.where(held, u, jnp.inf).min(axis=0), jnp.where(held, u, -jnp.inf).max(axis=0)])
        remote = (peak.travel(x) > 0.25) | (jnp.abs(u) > math.asinh(_REACH / 10)).any(axis=1)
        stray = jnp.where(remote, jax.nn.softmax(terms), 0.0).sum()
        return ends + 2 * spacing * jnp.stack([-width, width]), (u, x, terms, stray)

    whole = math.asinh(_REACH) * jnp.stack([-jnp.ones(peak.size), jnp.ones(peak.size)])
    _, (u, x, terms, stray) = jax.lax.scan(sweep, whole, length=2)
    nodes, log_weights = peak.without_weightless(x[-1], terms[-1])

    # The even and the odd nodes are two rules. Their disagreement bounds the error of the two together.
    weights, edge = jnp.exp(log_weights), (jnp.abs(unit - 0.5) > 0.5 - spacing).any(axis=1)
    moments = weights[:, None] * jnp.concatenate([jnp.ones_like(u[-1]), u[-1], u[-1] ** 2], axis=1)
    error = jnp.abs(moments[::2].sum(axis=0) - moments[1::2].sum(axis=0)).max() + jnp.where(edge, weights, 0.0).sum()
    checks = {
        IMPROPER: stray.max() <= epsilon() ** 0.6,
        "the nodes do not resolve the density: raise draws to 100,000, give any edge of a prior in bounds=, or use "
        "'nuts'": error <= _TOLERANCE,
    }
    return Points(nodes, log_weights, checks, {"log_evidence": jax.nn.logsumexp(terms[-1]), "error": error})


def _lattice(least: int, size: int) -> np.ndarray:
    """At least `least` nodes in one or two dimensions. Those at even places, and at odd, are each a rule by themselves.

    In the plane this is a Fibonacci lattice. Unlike a grid, it repeats no coordinate, so it resolves quantiles finely.
    """
    if size == 1:
        count = least + least % 2
        return (np.arange(count)[:, None] + 0.5) / count
    step, count = 1, 2
    while count < least or count % 2:
        step, count = count, step + count
    return (np.outer(np.arange(count), [1, step]) % count + 0.5) / count
