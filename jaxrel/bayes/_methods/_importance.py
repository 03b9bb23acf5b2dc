"""Draws from a law centred on the mode: weighted to the posterior, or taken as its normal approximation."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jaxrel.bayes._methods._peak import IMPROPER, Peak, Points
from jaxrel.bayes._methods._points import even_uniforms
from jaxrel.numerics.internal import epsilon

_FREEDOM = 4  # even, so that a chi-squared variable is a sum of exponential ones
_LEAST_EFFECTIVE = 100
_HEAVIEST_TAIL = 0.7
_TEST_DRAWS = 256
_RINGS = (8.0, 12.0, 18.0, 27.0, 40.0)  # standard deviations from the mode
_MOST_REMOTE = 0.02
_MOST_DIVERGENCE = 0.02  # for each parameter: about that of an exponential law with ten failures


def importance(peak: Peak, key: jax.Array, draws: int) -> Points:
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


def laplace(peak: Peak, key: jax.Array, draws: int) -> Points:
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
    rings = [radius * lines for radius in _RINGS]
    points = jnp.concatenate([z, *rings, reach[:, None] * lines, jnp.zeros((1, peak.size))])
    density, radius = peak.evaluate(peak.place(points)), jnp.linalg.norm(points, axis=1)
    # The log of the mass in a unit step of log radius, on the scale of the peak's own mass.
    mass = density - density[-1] + jnp.log(radius)
    checks = {
        IMPROPER: (mass[-len(lines) - 1 :] <= 0.6 * math.log(epsilon())).all(),
        "the posterior has a second peak or a long tail where few draws go: use 'quadrature' or 'nuts', and ordered= "
        "for a mixture": ((radius < 0.99 * _RINGS[0]) | (mass <= math.log(_MOST_REMOTE))).all(),
    }
    return density[: len(z)], density[-1], checks
