"""Draws from a law centred on the mode: weighted to the posterior, or taken as its normal approximation."""

import math

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri

from jaxrel.bayes._exact._peak import IMPROPER, Peak, Points
from jaxrel.bayes._exact._points import even_uniforms
from jaxrel.numerics._precision import epsilon

_FREEDOM = 4  # even, so that a chi-squared variable is a sum of exponential ones
_LEAST_EFFECTIVE = 100
_HEAVIEST_TAIL = 0.7
_TEST_DRAWS = 256
_MOST_DIVERGENCE = 0.02  # for each parameter: about that of an exponential law with ten failures


def importance(peak: Peak, key: jax.Array, draws: int) -> Points:
    """Self-normalised importance sampling from Student's t law, whose tails outlast those of most posteriors."""
    uniform = even_uniforms(key, draws, peak.size + _FREEDOM // 2)
    chi_squared = -2 * jnp.log(uniform[:, peak.size :]).sum(axis=1, keepdims=True)
    z = ndtri(uniform[:, : peak.size]) * jnp.sqrt(_FREEDOM / chi_squared)
    power = (_FREEDOM + peak.size) / 2
    constant = math.lgamma(power) - math.lgamma(_FREEDOM / 2) - peak.size / 2 * math.log(_FREEDOM * math.pi)
    proposal = constant - peak.log_volume - power * jnp.log1p((z**2).sum(axis=1) / _FREEDOM)

    x = peak.place(z)
    density, decays = _with_far_probes(peak, x)
    ratios = density - proposal
    x, log_weights = peak.without_weightless(x, ratios)
    # Hill's estimate of the weights' tail index. When it is large, the effective size is itself not to be believed.
    largest = jax.lax.top_k(ratios, min(draws, int(3 * math.sqrt(draws))))[0]
    effective = 1 / jnp.exp(2 * log_weights).sum()
    checks = {
        IMPROPER: decays,
        f"there are under {_LEAST_EFFECTIVE} effective draws: take more, or use 'nuts'": effective >= _LEAST_EFFECTIVE,
        "a few draws carry much of the weight, so the posterior reaches beyond the proposal: use 'quadrature' or "
        "'nuts'": largest.mean() - largest[-1] <= _HEAVIEST_TAIL,
    }
    return Points(x, log_weights, checks, {"log_evidence": jax.nn.logsumexp(ratios) - math.log(draws)}, effective)


def laplace(peak: Peak, key: jax.Array, draws: int) -> Points:
    """The normal law at the mode, judged by its Kullback-Leibler divergence from the posterior on a few draws."""
    z = ndtri(even_uniforms(key, max(draws, _TEST_DRAWS), peak.size))
    x = peak.place(z)
    density, decays = _with_far_probes(peak, jnp.concatenate([peak.mode[None], x[:_TEST_DRAWS]]))
    ratios = density[1:] + (z[:_TEST_DRAWS] ** 2).sum(axis=1) / 2
    divergence = jax.nn.logsumexp(ratios) - math.log(_TEST_DRAWS) - ratios.mean()
    checks = {
        IMPROPER: decays,
        "the posterior is too far from normal for Laplace's approximation: use 'importance', 'quadrature' or "
        "'nuts'": divergence <= _MOST_DIVERGENCE * peak.size,
    }
    log_evidence = density[0] + peak.log_volume + peak.size / 2 * math.log(2 * math.pi)
    return Points(x[:draws], None, checks, {"log_evidence": log_evidence})


def _with_far_probes(peak: Peak, x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The log density at `x`, and whether it has died away far out along each parameter, alone and with the others."""
    lines = jnp.concatenate([jnp.eye(peak.size) * jnp.diagonal(peak.root), peak.root @ peak.root.T])
    lines = lines.at[peak.size :].divide(jnp.linalg.norm(peak.root, axis=1, keepdims=True))
    lines = jnp.concatenate([lines, -lines])
    reach = jnp.minimum(1e6, 0.25 / peak.travel(peak.mode + lines))
    density = peak.evaluate(jnp.concatenate([x, peak.mode + reach[:, None] * lines]))
    near, far = density[: len(x)], density[len(x) :]
    return near, (far + jnp.log(reach) <= near.max() + 0.6 * math.log(epsilon())).all()
